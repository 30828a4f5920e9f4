"""The list of subscribers, and a subscriber's account and call log."""

from collections import Counter
from datetime import datetime
from typing import Any

from imscore.console.exchange import Exchange
from imscore.console.operations import Operations
from imscore.console.pages.view import View
from imscore.console.refusal import REFUSALS, Refusal
from imscore.console.router import Routes
from imscore.files import encoding_of
from imscore.profile.subscriber import PROFILES
from imscore.settings import Option
from imscore.store.calllog.entry import SEEN
from imscore.store.spreadsheet import parse_options
from imscore.trace.redact import printable
from imscore.web import HttpError

PAGE = 50
MAX_LOG = 200


class SubscriberPages:
    def __init__(self, view: View, operations: Operations) -> None:
        self._view, self._do = view, operations
        self._subscribers = operations.store.subscribers
        self.routes: Routes = {
            "/subscribers": {"GET": self._list, "POST": self._add},
            "/import": {"POST": self._import},
            "/subscribers/<user>/account": {"GET": self._account, "POST": self._save},
            "/subscribers/<user>/remove": {"POST": self._remove},
            "/subscribers/<user>/log": {"GET": view.live(self._log), "POST": self._mark},
        }

    def _list(self, exchange: Exchange, refusal: Refusal | None = None) -> bytes:
        text, start = exchange.text("q"), exchange.number("start", 0)
        found, total = self._subscribers.search(text, start, PAGE + 1)
        return self._view.page(
            exchange,
            "subscribers",
            refusal,
            subscribers=found,
            total=total,
            devices=Counter(device.user for device in self._do.devices()),
            typed={name: exchange.field(name) for name in ("user", "number")},
            q=text,
            start=start,
            size=PAGE,
        )

    def _add(self, exchange: Exchange) -> bytes:
        user = exchange.field("user")
        fields = {"number": exchange.field("number"), "password": _password(exchange)}
        try:
            if self._subscribers.describe(user):
                raise HttpError(409, f"There is a subscriber {user} already.")
            self._subscribers.put(user, fields)
        except REFUSALS as error:
            return self._list(exchange, Refusal.of(error))
        return exchange.redirect(f"/subscribers/{user}", done="added")

    async def _import(self, exchange: Exchange) -> bytes:
        try:
            added, updated = await self._do.import_csv(data := exchange.upload("file"))
        except REFUSALS as error:
            return self._list(exchange, Refusal.of(error))
        done = "guessed" if encoding_of(data) == "cp1252" else "imported"
        return exchange.redirect("/subscribers", done=done, added=added, updated=updated)

    def _remove(self, exchange: Exchange, user: str) -> bytes:
        self._do.remove(user)
        return exchange.redirect("/subscribers", done="removed")

    def _account(self, exchange: Exchange, user: str, refusal: Refusal | None = None) -> bytes:
        account, subscriber = self._do.account(user), self._do.subscriber(user)
        options = sorted(self._subscribers.options.values(), key=lambda option: option.name)
        values = {
            "number": account["number"] or "",
            "aliases": ", ".join(account["aliases"]),
            "profile": account["profile"],
            "private_identity": account["private_identity"],
            "amf": account["aka"]["amf"] if account["aka"] else "",
            **{option.name: _typed(account["options"].get(option.name, "")) for option in options},
        }
        return self._view.page(
            exchange,
            "account",
            refusal,
            subscriber=subscriber,
            account=account,
            values={name: exchange.field(name) for name in values} if refusal else values,
            profiles=PROFILES,
            options=[(option, _choices(option), _typed(option.default)) for option in options],
        )

    def _save(self, exchange: Exchange, user: str) -> bytes:
        account, declared = self._do.account(user), self._subscribers.options
        fields: dict[str, Any] = {
            "number": exchange.field("number"),
            "aliases": [each for each in exchange.field("aliases").split(",") if each.strip()],
            "profile": exchange.field("profile"),
            "private_identity": exchange.field("private_identity") or None,
        }
        if _password(exchange) or exchange.field("no_password"):
            fields["password"] = _password(exchange)
        keys = {name: key for name in ("k", "op", "opc", "amf") if (key := exchange.field(name))}
        if keys or exchange.field("no_aka"):
            fields["aka"] = None if exchange.field("no_aka") else keys
        try:
            typed = parse_options((f"{name}={exchange.field(name)}" for name in declared), declared)
            self._subscribers.put(user, {**fields, "options": account["options"] | typed})
        except REFUSALS as error:
            return self._account(exchange, user, Refusal.of(error))
        return exchange.redirect(exchange.path, done="saved")

    def _log(self, exchange: Exchange, user: str) -> bytes:
        subscriber, box = self._do.subscriber(user), self._do.store.calllog.box(user)
        entries = box.newest(MAX_LOG) if box else []
        return self._view.page(
            exchange,
            "log",
            subscriber=subscriber,
            entries=[(entry, _local(entry.attribute("Date"))) for entry in entries],
            total=box.size if box else 0,
        )

    def _mark(self, exchange: Exchange, user: str) -> bytes:
        """As a device would through NMS, so that the user's devices are told."""
        box = self._do.store.calllog.box(self._do.subscriber(user).user)
        seen, unseen = exchange.field("seen"), exchange.field("unseen")
        changed = {}
        for entry in box.newest(MAX_LOG) if box else ():
            if not entry.seen and seen in ("all", str(entry.number)):
                changed[entry.number] = [*entry.flags, SEEN]
            elif entry.seen and unseen == str(entry.number):
                changed[entry.number] = [f for f in entry.flags if f.lower() != SEEN.lower()]
        if box and changed:
            box.set_flags(changed)
        return exchange.redirect(exchange.path)


def _local(date: str) -> str:
    """A device may have stored any text as the date."""
    try:
        return f"{datetime.fromisoformat(date).astimezone():%Y-%m-%d %H:%M:%S}"
    except (ValueError, OverflowError):
        return printable(date[:40])


def _password(exchange: Exchange) -> str | None:
    return exchange.field("password", strip=False) or None


def _choices(option: Option[Any]) -> tuple[str, ...]:
    return ("true", "false") if isinstance(option.default, bool) else option.choices or ()


def _typed(value: object) -> str:
    """As `Option.parse` reads it."""
    if isinstance(value, list | tuple):
        return ", ".join(value)
    return str(value).lower() if isinstance(value, bool) else str(value)
