"""A subscriber's services: as a form, and as the two XML documents."""

import re
from collections.abc import Callable
from functools import partial
from hashlib import sha256

from lxml import etree

from imscore.console import form
from imscore.console.exchange import Exchange
from imscore.console.operations import Operations
from imscore.console.pages.view import View
from imscore.console.refusal import REFUSALS, Refusal
from imscore.console.router import Routes
from imscore.profile import xml
from imscore.profile.sharing import sharing_of
from imscore.web import HttpError

_ENCODING = re.compile(r"""\A(\s*+<\?xml\s[^>]*?encoding\s*+=\s*+["'])[^"']*+""")


class ServicePages:
    def __init__(self, view: View, operations: Operations) -> None:
        self._view, self._do = view, operations
        user = "/subscribers/<user>"
        self.routes: Routes = {
            user: {"GET": self._form, "POST": self._save},
            f"{user}/sharing": {"GET": self._sharing, "POST": self._share},
            f"{user}/simservs": self._editor(
                "simservs", operations.simservs, operations.write_simservs
            ),
            f"{user}/ifc": self._editor("ifc", operations.ifc, operations.write_ifc),
            f"{user}/ifc/reset": {"POST": self._reset_ifc},
        }

    def _form(self, exchange: Exchange, user: str, refusal: Refusal | None = None) -> bytes:
        subscriber = self._do.subscriber(user)
        document = subscriber.simservs
        values = form.read(document.root)
        is_retry = refusal and exchange.field("version") == _version(document.data)
        return self._view.page(
            exchange,
            "services",
            refusal,
            subscriber=subscriber,
            values={name: exchange.field(name) for name in values} if is_retry else values,
            others=form.other_rules(document.root),
            shared=[xml.text(each) for each in form.shared_identities(document.root)],
            version=_version(document.data),
            lab=self._do.lab,
        )

    def _save(self, exchange: Exchange, user: str) -> bytes:
        """With the user's own rights, so that it refuses what XCAP would."""
        subscriber = self._do.subscriber(user)
        try:
            _require_current(exchange, subscriber.simservs.data, "The form now shows it.")
            shown = form.read(subscriber.simservs.root)
            if (typed := {name: exchange.field(name) for name in shown}) != shown:
                self._do.documents.edit(subscriber, partial(form.write, typed, subscriber.domain))
        except REFUSALS as error:
            return self._form(exchange, user, Refusal.of(error).without_line())
        return exchange.redirect(exchange.path, done="saved")

    def _sharing(self, exchange: Exchange, user: str, refusal: Refusal | None = None) -> bytes:
        subscriber = self._do.subscriber(user)
        return self._view.page(
            exchange,
            "sharing",
            refusal,
            subscriber=subscriber,
            sharing=sharing_of(subscriber),
        )

    def _share(self, exchange: Exchange, user: str) -> bytes:
        change = self._do.unshare if exchange.field("stop") else self._do.share
        try:
            change(exchange.field("identity") or user, exchange.field("user") or user)
        except REFUSALS as error:
            return self._sharing(exchange, user, Refusal.of(error))
        return exchange.redirect(exchange.path, done="saved")

    def _editor(
        self, kind: str, read: Callable[[str], bytes], write: Callable[[str, bytes], None]
    ) -> dict[str, Callable[..., bytes]]:
        def show(exchange: Exchange, user: str, refusal: Refusal | None = None) -> bytes:
            return self._view.page(
                exchange,
                "editor",
                refusal,
                subscriber=self._do.subscriber(user),
                kind=kind,
                text=_typed(exchange) if refusal else _as_text(read(user)),
                version=_version(read(user)),
                is_default=self._do.store.documents.get(user, kind) is None,
            )

        def save(exchange: Exchange, user: str) -> bytes:
            try:
                _require_current(exchange, read(user), "Save again to replace it with this.")
                write(user, _ENCODING.sub(r"\1UTF-8", _typed(exchange)).encode())
            except REFUSALS as error:
                return show(exchange, user, Refusal.of(error))
            return exchange.redirect(exchange.path, done="saved")

        return {"GET": show, "POST": save}

    def _reset_ifc(self, exchange: Exchange, user: str) -> bytes:
        self._do.reset_ifc(user)
        return exchange.redirect(f"/subscribers/{user}/ifc", done="saved")


def _version(document: bytes) -> str:
    return sha256(document).hexdigest()[:24]


def _require_current(exchange: Exchange, document: bytes, advice: str) -> None:
    """A page that has been open for long must not undo what a phone has set since."""
    if exchange.field("version") != _version(document):
        raise HttpError(409, f"Not saved: the document has changed meanwhile. {advice}")


def _typed(exchange: Exchange) -> str:
    return exchange.field("text", strip=False).replace("\r\n", "\n")


def _as_text(document: bytes) -> str:
    try:
        if b"\0" not in document:
            return document.decode("utf-8-sig")
    except UnicodeDecodeError:
        pass
    return etree.tostring(xml.parse(document).getroottree(), encoding="unicode")
