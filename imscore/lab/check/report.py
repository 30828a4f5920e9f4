"""A run, as the admin API describes it, in the forms that people and CI servers read."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from textwrap import indent, wrap
from typing import Any

from lxml import etree

from imscore.lab.check.verdicts import VERDICTS, Fail, Inconclusive, NotSupported, Skipped

Run = Mapping[str, Any]

_JUNIT = {
    Fail.verdict: "failure",
    Inconclusive.verdict: "error",
    NotSupported.verdict: "skipped",
    Skipped.verdict: "skipped",
}
_NARROWEST = 36


def counts(run: Run) -> dict[str, int]:
    found = Counter(check["verdict"] for check in run["checks"])
    return {verdict: found[verdict] for verdict in VERDICTS}


def is_clean(run: Run) -> bool:
    found = counts(run)
    return run["state"] == "finished" and not (found[Fail.verdict] or found[Inconclusive.verdict])


def heading(run: Run) -> str:
    device = run["device"]
    where = f"{device['contact']} over {device['transport'].upper()}"
    return f"{run['user']}: {device['user_agent'] or 'a phone without User-Agent'} at {where}"


def as_table(run: Run, width: int, with_messages: bool = False) -> str:
    rows = [("Check", "Verdict", "Clause", "Call", "What the phone sent")]
    rows += [
        (each["name"], each["verdict"], each["clause"], each["call"] or "", each["detail"])
        for each in run["checks"]
    ]
    widths = [max(len(row[column]) for row in rows) + 2 for column in range(4)]
    lines = [heading(run), ""]
    for *cells, detail in rows:
        start = "".join(map(str.ljust, cells, widths))
        for part in wrap(detail, max(width - len(start), _NARROWEST), break_on_hyphens=False):
            lines.append(start + part)
            start = " " * len(start)
    totals = [f"{count} {verdict}" for verdict, count in counts(run).items() if count]
    if left := _not_run(run):
        totals.append(f"{len(left)} not run")
    lines += ["", ", ".join(totals)]
    for check in run["checks"] if with_messages else ():
        lines += ["", f"{check['name']}: {check['verdict']}"]
        lines += ["\n" + indent(message, "    ") for message in check["sent"]]
    return "\n".join(lines) + "\n"


def as_json(run: Run) -> str:
    report = {name: run[name] for name in ("user", "device", "state")}
    report |= {"summary": counts(run), "checks": run["checks"], "not_run": _not_run(run)}
    return json.dumps(report, indent=2) + "\n"


def as_junit(run: Run) -> str:
    suites = etree.Element("testsuites")
    suite = etree.SubElement(suites, "testsuite", name=f"imscore check {run['user']}")
    properties = etree.SubElement(suite, "properties")
    for name, value in run["device"].items():
        etree.SubElement(properties, "property", name=name, value=value)
    for check in run["checks"]:
        case = etree.SubElement(suite, "testcase", name=check["name"], classname=check["clause"])
        case.set("time", str(check["seconds"]))
        if tag := _JUNIT.get(check["verdict"]):
            etree.SubElement(case, tag, message=f"{check['verdict']}: {check['detail']}")
        etree.SubElement(case, "system-out").text = "\n\n".join([check["detail"], *check["sent"]])
    for name in _not_run(run):
        case = etree.SubElement(suite, "testcase", name=name, classname="not run", time="0")
        etree.SubElement(case, "error", message="the run was stopped before this check")
    totals = {"tests": "", "failures": "/failure", "errors": "/error", "skipped": "/skipped"}
    for name, path in totals.items():
        suite.set(name, str(len(suite.findall(f"testcase{path}"))))
    suite.set("time", f"{sum(check['seconds'] for check in run['checks']):.2f}")
    return etree.tostring(
        suites, xml_declaration=True, encoding="ASCII", pretty_print=True
    ).decode()


def _not_run(run: Run) -> list[str]:
    return list(run["planned"][len(run["checks"]) :])


#: The forms that programs read.
FORMATS: Mapping[str, Callable[[Run], str]] = {"json": as_json, "junit": as_junit}
