"""`imscore call` and `imscore demo`."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from secrets import token_hex
from typing import Any, NamedTuple

import click

from imscore.cli import Target
from imscore.cli.client import Client, Refused

#: Seconds for one story, with those that others have queued before it.
_STORY_TIMEOUT = 180


class _Theatre(NamedTuple):
    """A core that plays stories. `titles` are by name."""

    titles: dict[str, str]
    play: Callable[[str], dict[str, Any]]
    url: str | None = None


@click.command()
@click.argument("user")
@click.option(
    "--from", "caller", default="echo", show_default=True, help="The built-in phone that calls."
)
@click.pass_obj
def call(target: Target, user: str, caller: str) -> None:
    """Have a built-in phone ring USER.

    USER is a name, an alias, a number or a URI.
    """
    report = Client(target).request("POST", "/api/lab/calls", {"user": user, "caller": caller})
    line = f"{report['caller']} calls {report['callee']}: {report['outcome']}"
    if report["status"] >= 300:
        raise click.ClickException(f"{line}; see `imscore trace {report['call']}`")
    click.echo(f"{line}. `imscore trace {report['call']}` shows the call.")


@click.command()
@click.argument("name", default="")
@click.option("--list", "only_list", is_flag=True, help="Name the stories and play none.")
@click.pass_obj
def demo(target: Target, name: str, only_list: bool) -> None:
    """Play stories, and print their ladders.

    Those that start with NAME, or all, are played on the core that runs on the database,
    or else on one of their own.
    """
    with _theatre(target) as theatre:
        names = [each for each in theatre.titles if each.startswith(name)]
        if not names:
            known = ", ".join(theatre.titles)
            raise click.UsageError(f"there is no story {name!r}; there are {known}")
        if only_list:
            for each in names:
                click.echo(f"{each:<24}{theatre.titles[each]}")
            return
        failed = [each for each in names if not _play(theatre, each)]
    if theatre.url:
        click.echo(f"The traces stay in the core at {theatre.url}.")
    if failed:
        raise click.ClickException(f"these stories went wrong: {', '.join(failed)}")
    click.echo(f"{len(names)} of {len(names)} stories went as specified.")


def _play(theatre: _Theatre, name: str) -> bool:
    click.secho(f"== {name}: {theatre.titles[name]}\n", bold=True)
    report = theatre.play(name)
    click.echo("\n".join([report["ladder"], *report["remarks"]]))
    if report["passed"]:
        click.secho(f"{name}: passed\n", fg="green")
    else:
        click.secho(f"{name}: FAILED: {report['error']}\n", fg="red")
    return bool(report["passed"])


@contextmanager
def _theatre(target: Target) -> Iterator[_Theatre]:
    if running := _running_core(target):
        yield running
        return
    from imscore.core import Core
    from imscore.lab.stage import LiveStage
    from imscore.settings import Settings
    from imscore.store import Store

    def start() -> Core:
        store = Store.open(":memory:", target.domain, demo=False)
        token = token_hex()
        core = Core(stage.reactor, store, Settings(), sip_port=0, http_port=0, admin_token=token)
        core.start()
        return core

    with closing(LiveStage()) as stage:
        core = stage.run(start)
        try:
            titles = {story.name: story.title for story in core.lab.stories}
            yield _Theatre(titles, lambda name: stage.result(lambda: core.lab.play(name)))
        finally:
            stage.result(core.stop)


def _running_core(target: Target) -> _Theatre | None:
    try:
        client = Client(target)
        stories = client.get("/api/lab")["stories"]
    except Refused:
        raise
    except click.ClickException:
        return None
    return _Theatre(
        {story["name"]: story["title"] for story in stories},
        lambda name: client.request("POST", f"/api/lab/stories/{name}", timeout=_STORY_TIMEOUT),
        client.url,
    )


commands: list[click.Command] = [call, demo]
