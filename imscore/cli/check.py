"""`imscore check`. The core runs the checks; this shows how they go, and writes the report."""

import shutil
import signal
import time
from pathlib import Path
from typing import Any

import click

from imscore.cli import Target, output
from imscore.cli.client import Client
from imscore.lab.check import report

_PATH = "/api/lab/checks"
_POLL = 0.2
_INTERRUPTED = 130


def _list_checks(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from imscore.lab.check.catalogue import CHECKS  # it loads Twisted

        for each in CHECKS:
            click.echo(f"{each.name:24}{each.clause:21}{each.title}")
        context.exit()


@click.command()
@click.argument("user")
@click.option("--only", metavar="CHECK", multiple=True, help="Run just this one; may be repeated.")
@click.option("--skip", metavar="CHECK", multiple=True, help="Leave this out; may be repeated.")
@click.option("--device", metavar="ID", help="Of several; by default the last to register.")
@click.option("--unattended", is_flag=True, help="Nobody is at the phone: it answers by itself.")
@click.option(
    "--wait",
    type=click.IntRange(1, 600),
    metavar="SECONDS",
    help="For a person to act, or a hung phone to come back.  [default: 25]",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", *report.FORMATS]),
    default="table",
    show_default=True,
)
@click.option(
    "--output",
    "-o",
    "file",
    type=output.FILE,
    default="-",
    help="Write the report here, and print the table.",
)
@click.option("--messages", is_flag=True, help="Add all that the phone sent to the table.")
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_checks,
    help="List the checks and exit.",
)
@click.pass_obj
def check(target: Target, /, form: str, file: Path, messages: bool, **order: Any) -> None:
    """Grade USER's registered phone against the specifications.

    USER is a name, an alias, a number or a URI.
    Exits with 1 if a check fails or is inconclusive. The user's settings are not touched.
    """
    output.require_writable(target, file)  # now, and not after minutes at the phone
    client = Client(target)
    run = client.request("POST", _PATH, {k: v for k, v in order.items() if v is not None})
    path = f"{_PATH}/{run['id']}"
    usual_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run = _follow(client, path, run)
        status = 0 if report.is_clean(run) else 1
    except KeyboardInterrupt:
        run, status = client.request("DELETE", path), _INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, usual_handler)
    click.echo(err=True)
    table = report.as_table(run, shutil.get_terminal_size((140, 24)).columns, messages)
    text = table if form == "table" else report.FORMATS[form](run)
    if file != output.STDOUT:
        click.echo(table, nl=False)
    output.write(target, file, text.encode())
    click.get_current_context().exit(status)


def _follow(client: Client, path: str, run: Any) -> Any:
    """Show progress and prompts on standard error until the run is over."""
    click.echo(f"Checking {report.heading(run)}", err=True)
    planned, begun, ended, prompted = run["planned"], 0, 0, 0
    while True:
        for result in run["checks"][ended:]:
            ended += 1
            if begun < ended:
                _begin(planned, ended)
            click.echo(result["verdict"], err=True)
        if run["state"] != "running":
            return run
        if begun <= ended:
            begun = ended + 1
            _begin(planned, begun)
        if run["prompt"] and run["prompt"]["number"] > prompted:
            prompted = run["prompt"]["number"]
            click.secho(f"\n  >>> {run['prompt']['text']} ", bold=True, nl=False, err=True)
        time.sleep(_POLL)
        run = client.get(path)


def _begin(planned: list[str], number: int) -> None:
    click.echo(f"[{number:2}/{len(planned)}] {planned[number - 1]} ... ", nl=False, err=True)


commands: list[click.Command] = [check]
