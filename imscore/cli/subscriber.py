"""`imscore subscriber ...`. It writes to the database, where a running core sees it at once."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import click
from tabulate import tabulate

from imscore.cli import Target, output
from imscore.files import GUESSED_ENCODING, encoding_of
from imscore.profile.identity import typed_uri
from imscore.profile.subscriber import PROFILES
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
    """Add, change, list, import and export subscribers.

    A USER who exists may be named by an alias, a number, name@domain or a URI too.
    """


@subscriber.command()
@click.argument("user")
@_field_options
@click.pass_obj
def add(target: Target, /, user: str, **given: Any) -> None:
    """Add USER. Without a password or AKA keys they are a virtual identity."""
    store = target.store
    user, fields = _new_name(user, store.domain), _fields(store, given)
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
    fields = _fields(store, given)
    if no_aka and fields.setdefault("aka", None):
        raise click.UsageError("--no-aka does not go with new AKA keys")
    if not fields:
        raise click.UsageError("say what to change, such as --password or --number")
    with store.transaction():
        old = _described(store, user)
        options = old["options"] | fields.get("options", {})
        store.subscribers.put(old["user"], fields | {"options": options})
    click.echo(f"Changed {old['user']}.")


@subscriber.command()
@click.argument("users", metavar="USER...", nargs=-1, required=True)
@click.pass_obj
def remove(target: Target, users: tuple[str, ...]) -> None:
    """Remove subscribers, with their documents, registrations and call log."""
    store = target.store
    with store.transaction():
        names = dict.fromkeys(_described(store, user)["user"] for user in users)
        for name in names:
            store.subscribers.remove(name)
    click.echo(f"Removed {', '.join(names)}.")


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
        ("user", described["user"]),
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
        click.echo(GUESSED_ENCODING, err=True)
    click.echo(f"Imported {added + updated} subscribers: {added} new, {updated} updated.")


@subscriber.command()
@click.argument("file", type=output.FILE, default="-")
@click.pass_obj
def export(target: Target, file: Path) -> None:
    """Write every subscriber as CSV, with password hashes and AKA keys, to FILE or the screen."""
    output.write(target, file, target.store.subscribers.export_csv().encode(), private=True)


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


def _new_name(typed: str, domain: str) -> str:
    """The name in an address of the home domain. All else is for the store to judge."""
    uri = typed_uri(typed, domain) if "@" in typed else None
    return uri.username if uri and uri.is_sip and uri.host.lower() == domain else typed


def _described(store: Store, user: str) -> dict[str, Any]:
    found = store.subscribers.identify(user)
    described = store.subscribers.describe(found.user) if found else None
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
