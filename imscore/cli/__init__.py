"""The `imscore` command. A subcommand's module is imported only when it is used."""

from __future__ import annotations

import os
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from imscore.settings import SettingError
from imscore.store import Store, StoreError, SubscriberError

#: The module of this package that has each command in its `commands`.
_MODULES = {
    "subscriber": "subscriber",
    "share": "share",
    "unshare": "share",
    "call": "lab",
    "demo": "lab",
    "check": "check",
    "trace": "trace",
    "backup": "upkeep",
    "token": "upkeep",
    "settings": "upkeep",
}


class Target:
    """The database that the command line names; every command gets it by `click.pass_obj`."""

    def __init__(self, db: Path, domain: str | None) -> None:
        self.db, self.domain = db, domain

    @cached_property
    def store(self) -> Store:
        """Made if it is missing, and closed when the command ends."""
        is_new = not self.db.exists()
        store = Store.open(self.db, self.domain)
        click.get_current_context().find_root().call_on_close(store.close)
        if is_new:
            click.echo(f"Made {self.db} for {store.domain}, with the demo subscribers.", err=True)
        return store

    @property
    def admin_token(self) -> str:
        return os.environ.get("IMSCORE_ADMIN_TOKEN") or self.store.admin_token


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        commands: list[click.Command] = import_module(f"{__name__}.{_MODULES[cmd_name]}").commands
        return next((command for command in commands if command.name == cmd_name), None)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (StoreError, SubscriberError, SettingError) as error:
            raise click.ClickException(str(error)) from None
        except click.NoSuchOption as error:
            if (name := error.option_name) not in ("--db", "--domain"):
                raise
            raise click.UsageError(
                f"{name} goes first, as in `imscore {name} ... COMMAND`"
            ) from None


@click.group("imscore", cls=_LazyGroup)
@click.option(
    "--db",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    default="imscore.db",
    show_default=True,
    help="The core's database.",
)
@click.option("--domain", metavar="NAME", help="The home domain of a new database.")
@click.version_option(package_name="imscore")
@click.pass_context
def main(context: click.Context, db: Path, domain: str | None) -> None:
    """Manage and try an imscore. Start the core itself with `twistd -n imscore`."""
    context.obj = Target(db, domain)
