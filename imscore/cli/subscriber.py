"""`imscore subscriber ...`. It writes to the database, where a running core sees it at once."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import click
from tabulate import tabulate

from imscore.cli import Target
from imscore.profile.subscriber import PROFILES
from imscore.settings import encoding_of
from imscore.store import Store, SubscriberError, spreadsheet

_FIELD_OPTIONS = (
    click.option("--password", help="With - it is asked for, and stays out of the shell history."),
    click.option("--number", help="Such as +12025550105, or a short number."),
    click.option("--alias", "aliases", multiple=True, help="A further name, number or URI."),
    click.option("--profile", type=click.Choice(PROFILES), help="The kind of their devices."),
    click.option(
        "--option", "options", multiple=True, metavar="NAME=VALUE", help="An operator option."
    ),
    click.option("--private-identity", "--imsi", help="An IMSI, or name@realm."),
    click.option("--k", metavar="HEX", help="The AKA key."),
    click.option("--op", metavar="HEX", help="The AKA operator key."),
    click.option("--opc", metavar="HEX", help="The derived operator key, instead of --op."),
    click.option("--amf", metavar="HEX", help="The AKA management field.  [default: 8000]"),
    click.option("--sqn", type=int, help="The last AKA sequence number that was used."),
)
_as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, as the admin API does."
)


def _field_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_FIELD_OPTIONS):
        command = option(command)
    return command


@click.group()
def subscriber() -> None:
    """Add, change, list, import and export subscribers."""


@subscriber.command()
@click.argument("user")
@_field_options
@click.pass_obj
def add(target: Target, /, user: str, **given: Any) -> None:
    """Add USER. Without a password or AKA keys they are a virtual identity."""
    store = target.store
    fields = _fields(store, given)
    with store.transaction():
        if store.subscribers.get(user):
            raise SubscriberError(f"{user} exists already; change them with `subscriber set`")
        store.subscribers.put(user, fields)
    added = _described(store, user)
    note = ", a virtual identity that cannot register" if added["virtual"] else ""
    click.echo(f"Added {added['identities'][0]}{note}.")


@subscriber.command("set")
@click.argument("user")
@_field_options
@click.option("--no-aka", is_flag=True, help="Remove the AKA keys.")
@click.pass_obj
def set_(target: Target, /, user: str, no_aka: bool, **given: Any) -> None:
    """Change USER. An empty value clears a field or an option; --alias replaces all aliases."""
    store = target.store
    fields = _fields(store, given) | ({"aka": None} if no_aka else {})
    if not fields:
        raise click.UsageError("say what to change, such as --password or --number")
    with store.transaction():
        options = _described(store, user)["options"] | fields.get("options", {})
        store.subscribers.put(user, fields | {"options": options})
    click.echo(f"Changed {user}.")


@subscriber.command()
@click.argument("users", metavar="USER...", nargs=-1, required=True)
@click.pass_obj
def remove(target: Target, users: tuple[str, ...]) -> None:
    """Remove subscribers, with their documents, registrations and call log."""
    with target.store.transaction():
        for user in dict.fromkeys(users):
            _described(target.store, user)
            target.store.subscribers.remove(user)
    click.echo(f"Removed {', '.join(users)}.")


@subscriber.command("list")
@_as_json
@click.pass_obj
def list_(target: Target, as_json: bool) -> None:
    """List the subscribers."""
    described = list(target.store.subscribers.describe_all())
    rows = (
        (each["user"], each["number"], _credentials(each), ", ".join(each["aliases"]))
        for each in described
    )
    headers = ("USER", "NUMBER", "LOGIN", "ALIASES")
    click.echo(
        json.dumps({"subscribers": described}, indent=2) if as_json else _table(rows, headers)
    )


@subscriber.command()
@click.argument("user")
@_as_json
@click.pass_obj
def show(target: Target, user: str, as_json: bool) -> None:
    """Show USER, without secrets."""
    described = _described(target.store, user)
    rows = [
        ("user", user),
        *(("identity", uri) for uri in described["identities"]),
        ("private identity", described["private_identity"]),
        ("login", _credentials(described)),
        *((name.upper(), value) for name, value in (described["aka"] or {}).items()),
        ("profile", described["profile"]),
        *((name, json.dumps(value)) for name, value in described["options"].items()),
    ]
    click.echo(json.dumps(described, indent=2) if as_json else _table(rows))


@subscriber.command("options")
def options_() -> None:
    """List the operator options that --option can set."""
    from imscore.core import options

    rows = ((each.name, json.dumps(each.default), each.doc) for each in options())
    click.echo(_table(rows, ("OPTION", "DEFAULT", "MEANING")))


@subscriber.command("import")
@click.argument("file", type=click.File("rb"))
@click.pass_obj
def import_(target: Target, file: IO[bytes]) -> None:
    """Add or update the subscribers in a CSV FILE: all of them or, after an error, none."""
    data = file.read(spreadsheet.MAX_FILE_SIZE + 1)
    _declare_options(target.store)
    try:
        added, updated = target.store.subscribers.import_csv(data)
    except SubscriberError as error:
        raise SubscriberError(f"nothing was imported from {file.name}: {error}") from None
    if encoding_of(data) == "cp1252":
        click.echo(
            f"{file.name} is not UTF-8 and was read as Windows-1252. If a password with accents "
            "fails, save the file as UTF-8 and import it again.",
            err=True,
        )
    click.echo(f"Imported {added + updated} subscribers: {added} new, {updated} updated.")


@subscriber.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path), required=False)
@click.pass_obj
def export(target: Target, file: Path | None) -> None:
    """Write every subscriber as CSV, with password hashes and AKA keys, to FILE or the screen."""
    data = target.store.subscribers.export_csv().encode()
    if file is None or str(file) == "-":
        click.echo(data, nl=False)
        return
    if file.exists() and file.samefile(target.db):
        raise click.ClickException(f"{file} is the database itself; give the export another name")
    try:
        with open(file, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
            if file.is_file():
                file.chmod(0o600)  # it may have been there before
            stream.write(data)
    except OSError as error:
        raise click.ClickException(f"{file} cannot be written: {error.strerror}") from None


def _fields(store: Store, given: dict[str, Any]) -> dict[str, Any]:
    """Command-line options as the fields of `subscribers.put`."""
    fields = {name: value for name, value in given.items() if value not in (None, ())}
    if aka := {name: fields.pop(name) for name in spreadsheet.AKA_COLUMNS if name in fields}:
        fields["aka"] = aka
    if fields.get("password") == "-":
        fields["password"] = click.prompt("Password", hide_input=True, err=True)
    elif fields.get("password") == "":
        fields["password"] = None
    if "aliases" in fields:
        fields["aliases"] = [alias for alias in fields["aliases"] if alias]
    if "options" in fields:
        _declare_options(store)
        fields["options"] = spreadsheet.parse_options(fields["options"], store.subscribers.options)
    return fields


def _declare_options(store: Store) -> None:
    from imscore.core import options  # it loads Twisted and every service

    store.subscribers.declare(options())


def _described(store: Store, user: str) -> dict[str, Any]:
    described = store.subscribers.describe(user)
    if described is None:
        raise SubscriberError(f"there is no subscriber {user!r} in {store.database.path}")
    return described


def _credentials(described: dict[str, Any]) -> str:
    kinds = {"password": described["has_password"], "AKA": described["aka"]}
    return ", ".join(kind for kind, has in kinds.items() if has) or "none (virtual)"


def _table(rows: Any, headers: tuple[str, ...] = ()) -> str:
    table: str = tabulate(rows, headers, tablefmt="plain", disable_numparse=True)
    return table


commands: list[click.Command] = [subscriber]
