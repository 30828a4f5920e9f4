"""`imscore check` on real softphones.

The expected verdicts follow from what each phone was seen to do with another SIP peer.
"""

import json
import signal
import subprocess
from contextlib import ExitStack

import pytest
from lxml import etree

from tests.support.process import IMSCORE
from tests.support.softphones import Baresip, Linphone, Twinkle

pytestmark = pytest.mark.shared_core

USERS = ("alice", "bob", "carol")

#: What does not pass, with words for what the phone sent.
COMMON = {
    "waiting-alert": ("not supported", "without Alert-Info"),
    "identity-out": ("skipped", "dial"),
    "transfer-target-dialog": ("not supported", "to the REFER"),
}
KNOWN = {
    Baresip: {
        "transfer-hold": ("fail", "without holding"),
        "transfer-referred-by": ("fail", "without Referred-By"),
        "transfer-replaces": ("fail", "malformed"),
        "waiting-body": ("fail", "500"),
        "target-replaces": ("not supported", "420"),
    },
    Linphone: {
        "transfer-notify": ("fail", "no Contact"),
        "waiting-body": ("fail", "without an SDP answer"),
    },
    Twinkle: {
        "transfer-hold": ("fail", "without holding"),
        "waiting-body": ("not supported", "415"),
        "target-replaces": ("fail", "100 Trying"),
    },
}


@pytest.fixture
def check(core):
    """Starts the command, and lets the test read its progress."""

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [*IMSCORE, "--db", core.db, "check", *arguments]
        process = running.enter_context(subprocess.Popen(command, env=core.environment, **pipes))
        running.callback(process.kill)
        return process

    with ExitStack() as running:
        yield start


def read_up_to(process, words):
    text = ""
    while not text.endswith(words):
        text += (character := process.stderr.read(1))
        assert character, f"no {words!r} in {text!r}"


def test_three_softphones_unattended(softphone, check):
    runs = {}
    for kind, user, transport in zip(KNOWN, USERS, ("udp", "tcp", "udp"), strict=True):
        softphone(kind, user, transport, auto_answer=True)
        runs[kind] = check(user, "--unattended", "--format", "json")

    for kind, process in runs.items():
        report = json.loads(process.communicate(timeout=300)[0])
        assert (process.returncode, report["state"], len(report["checks"])) == (1, "finished", 21)
        for result in report["checks"]:
            verdict, words = (COMMON | KNOWN[kind]).get(result["name"], ("pass", ""))
            assert (result["verdict"], words in result["detail"]) == (verdict, True), result


def test_a_person_follows_the_prompts(softphone, check, tmp_path):
    dave, file = softphone(Baresip, "dave"), tmp_path / "report.xml"
    only = ("--only=second-call", "--only=identity-out", "--only=answered-elsewhere")
    process = check("dave", *only, "--format=junit", "--output", file)
    for caller in ("Ann", "Ben"):
        read_up_to(process, f"Answer the call from {caller}.")
        assert caller.lower() in dave.wait_incoming()
        dave.answer()
    read_up_to(process, "Call 600")
    dave.dial("600")

    table = process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert "the first call was held" in " ".join(table.split())  # however it is wrapped
    assert table.endswith("2 pass, 1 not supported\n")
    suite = etree.parse(file).find("testsuite")
    assert [suite.get(count) for count in ("tests", "failures", "skipped")] == ["3", "0", "1"]
    assert "SIP/2.0 487" in suite.findtext("testcase[@name='answered-elsewhere']/system-out")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_command_hangs_up_and_reports(softphone, check, how):
    dave, process = softphone(Baresip, "dave"), check("dave", "--format=junit")
    read_up_to(process, "Answer the call")
    process.send_signal(how)

    suite = etree.fromstring(process.communicate(timeout=60)[0].encode()).find("testsuite")
    assert (process.returncode, suite.get("errors")) == (130, "21")
    dave.wait_closed()


def test_a_user_without_a_phone_is_named(core):
    result = core.cli("check", "sales", check=False)
    assert (result.returncode, result.stderr) == (1, "Error: No phone is registered as sales.\n")
