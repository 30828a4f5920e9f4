"""`imscore trace`: a call's ladder in the terminal."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click
from click.core import ParameterSource

from imscore.cli import Target, output
from imscore.cli.client import Client, Refused
from imscore.trace.layout import DETAILS

_POLL_SECONDS = 0.25
#: Calls that each poll looks at: the newest, and as many older ones that have not ended.
_WATCHED = 50
#: What each way of showing takes. Without one of these, a ladder is printed.
_TAKES = {
    "--list": ("--all",),
    "--pcap": ("ID", "--inner"),
    "--follow": ("ID", "--all", "--detail", "--messages"),
}
_LADDER_TAKES = ("ID", "--detail", "--messages")


@click.command()
@click.argument("id", required=False)
@click.option("--follow", "-f", is_flag=True, help="Print as it happens: one call, or all new.")
@click.option("--list", "listing", is_flag=True, help="List the calls, with their ids.")
@click.option("--all", "everything", is_flag=True, help="List or follow every kind of request.")
@click.option(
    "--detail",
    type=click.Choice(DETAILS),
    default="acted",
    show_default=True,
    help="Only the wire; also the services that acted; every service and iFC.",
)
@click.option("--messages", "-m", is_flag=True, help="Print each message in full.")
@click.option("--pcap", type=output.FILE, help="Write a capture to this file instead.")
@click.option("--inner", is_flag=True, help="Put the hops inside the core into the capture.")
@click.pass_obj
def trace(
    target: Target,
    id: str | None,
    follow: bool,
    listing: bool,
    everything: bool,
    detail: str,
    messages: bool,
    pcap: Path | None,
    inner: bool,
) -> None:
    """Print the ladder of call ID, or of the newest call."""
    _refuse_what_would_be_ignored(click.get_current_context())
    client, show = Client(target), "all" if everything else "calls"
    id = id and id.removeprefix("#")
    if listing:
        _list(client.get("/api/calls", show=show)["calls"])
    elif pcap is not None:
        capture = client.get(_path(id or "latest", "pcap"), inner=inner)
        output.write(target, pcap, capture)
    elif not follow:
        text = client.get(_path(id or "latest", "text"), detail=detail, messages=messages)
        click.echo(text, nl=False)
    else:
        follower = _Follower(client, detail=detail, messages=messages)
        with suppress(KeyboardInterrupt):
            follower.one(id) if id else follower.all(show)


def _refuse_what_would_be_ignored(context: click.Context) -> None:
    given = [
        each.opts[0] if isinstance(each, click.Option) else each.human_readable_name
        for each in context.command.params
        if context.get_parameter_source(each.name or "") is ParameterSource.COMMANDLINE
    ]
    way = next((name for name in given if name in _TAKES), "")
    for name in given:
        if name == way or name in _TAKES.get(way, _LADDER_TAKES):
            continue
        if way:
            raise click.UsageError(f"{way} and {name} do not go together")
        needed = " or ".join(other for other, takes in _TAKES.items() if name in takes)
        raise click.UsageError(f"{name} needs {needed}")
    if "ID" in given and "--all" in given:
        raise click.UsageError("ID and --all do not go together")


def _path(id: str, view: str) -> str:
    return f"/api/calls/{quote(id, safe='', errors='replace')}/{view}"


def _list(calls: list[dict[str, Any]]) -> None:
    for call in reversed(calls):
        who = f"{call['method']} {call['caller']} -> {call['callee']}"
        click.echo(f"{call['id']:>5}  {call['started']}  {who}: {call['outcome'] or 'in progress'}")
    if not calls:
        click.echo("There has been no call yet; `imscore demo` makes some.", err=True)


class _Follower:
    """Prints each row once, and the lanes again whenever they are not those printed last."""

    def __init__(self, client: Client, **view: object) -> None:
        self._client, self._view = client, view
        self._printed_until: dict[str, float] = {}
        self._heading: tuple[str, str] | None = None

    def one(self, id: str) -> None:
        while not (call := self._print(id))["ended"]:
            id = call["id"]
            time.sleep(_POLL_SECONDS)

    def all(self, show: str) -> None:
        known = {id: state for id, state in self._states(show, []).items() if state[1]}
        click.echo("Waiting for calls. Ctrl-C stops.", err=True)
        while True:
            states = self._states(show, [id for id, state in known.items() if not state[1]])
            for id in sorted(states, key=int):
                if states[id] != known.get(id):
                    with suppress(Refused):  # pushed out by newer ones
                        states[id] = (states[id][0], self._print(id)["ended"])
            known = states
            self._printed_until = {i: t for i, t in self._printed_until.items() if i in known}
            time.sleep(_POLL_SECONDS)

    def _states(self, show: str, unfinished: list[str]) -> dict[str, tuple[int, str | None]]:
        calls = self._client.get("/api/calls", show=show, limit=_WATCHED)["calls"]
        for id in set(unfinished[:_WATCHED]) - {call["id"] for call in calls}:
            with suppress(Refused):
                calls.append(self._client.get(_path(id, "rows"), after="inf"))
        return {call["id"]: (call["events_kept"], call["ended"]) for call in calls}

    def _print(self, id: str) -> dict[str, Any]:
        after = self._printed_until.get(id, "")
        call: dict[str, Any] = self._client.get(_path(id, "rows"), after=after, **self._view)
        self._printed_until[call["id"]] = call["until"]
        if call["rows"]:
            if self._heading != (heading := (call["id"], call["lanes"])):
                click.echo(f"\n{call['headline']}\n\n{call['lanes']}", nl=False)
                self._heading = heading
            click.echo(call["rows"], nl=False)
            call["ended"] = None  # the last responses come a moment after the end
        elif call["ended"]:
            click.echo(f"#{call['id']} has ended: {call['outcome']}")
        return call


commands: list[click.Command] = [trace]
