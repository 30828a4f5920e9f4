"""Rendering, and the share of the process that open pages may take."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from functools import cached_property, wraps
from importlib.resources import files
from time import thread_time
from typing import TYPE_CHECKING, Any

from imscore.console.exchange import Exchange
from imscore.console.refusal import Refusal
from imscore.files import GUESSED_ENCODING
from imscore.trace import describe, search
from imscore.trace.redact import printable
from imscore.trace.words import brief
from imscore.web import HttpError, header_of

if TYPE_CHECKING:
    from jinja2 import Environment

#: The part of the process's time that all pages together may use to keep themselves current.
LIVE_SHARE = 0.02

_PACKAGE = "imscore.console"
_STATIC = {
    "console.css": "text/css; charset=utf-8",
    "console.js": "text/javascript; charset=utf-8",
    "icon.svg": "image/svg+xml",
}
#: What a redirect may say has happened. A link cannot put words of its own on a page.
_DONE = {
    "saved": "Saved. It applies from the next call.",
    "added": "The subscriber is added.",
    "removed": "The subscriber is removed.",
    "deregistered": "The device is deregistered. A phone may register again by itself.",
    "imported": "Imported: {added} added, {updated} updated.",
    "guessed": "Imported: {added} added, {updated} updated. " + GUESSED_ENCODING,
}


class View:
    def __init__(self, reactor: Any, domain: str) -> None:
        self._reactor, self._domain = reactor, domain
        self._resting_until = 0.0

    def page(
        self, exchange: Exchange, name: str, refusal: Refusal | None = None, **values: Any
    ) -> bytes:
        """A page; with a refusal, the form that was sent, to be put right."""
        done = "" if refusal else _DONE.get(exchange.text("done"), "")
        counts = {count: exchange.number(count, 0) for count in ("added", "updated") if done}
        html = self._templates.get_template(f"{name}.html").render(
            values,
            refusal=refusal,
            done=done.format(**counts),
            path=exchange.path,
            domain=self._domain,
            now=self._reactor.seconds(),
        )
        return exchange.send(html, "text/html", refusal.status if refusal else 200)

    def refuse(self, exchange: Exchange, refusal: Refusal) -> bytes:
        if refusal.status == 401:
            return self.page(exchange, "sign-in", refusal, tried=bool(exchange.text("token")))
        return self.page(exchange, "refused", refusal)

    def live(self, handler: Callable[..., bytes]) -> Callable[..., bytes]:
        """A page that the script fetches again and again. After each time the console rests,
        the longer the more it took, and meanwhile answers 204: nothing new."""

        @wraps(handler)
        def rationed(exchange: Exchange, **variables: str) -> bytes:
            if not header_of(exchange.request, "X-Refresh"):
                return handler(exchange, **variables)
            if self._reactor.seconds() < self._resting_until:
                return exchange.nothing()
            before = thread_time()
            body = handler(exchange, **variables)
            self._resting_until = self._reactor.seconds() + (thread_time() - before) / LIVE_SHARE
            return body

        return rationed

    @cached_property
    def _templates(self) -> Environment:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        templates = Environment(
            loader=PackageLoader(_PACKAGE),
            autoescape=True,
            undefined=StrictUndefined,
            auto_reload=False,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        filters: dict[str, Callable[..., str]] = {
            "printable": printable,
            "brief": brief,
            "clock": lambda time: f"{datetime.fromtimestamp(time):%H:%M:%S}",
            "day": lambda time: f"{datetime.fromtimestamp(time):%Y-%m-%d}",
            "duration": _duration,
            "caller_name": describe.caller_name,
        }
        templates.filters.update(filters)
        templates.tests |= {"failed": search.has_failed, "active": search.is_active}
        return templates


def static(exchange: Exchange, name: str) -> bytes:
    if name not in _STATIC:
        raise HttpError(404, "Nothing is served at this path.")
    return exchange.send((files(_PACKAGE) / "static" / name).read_bytes(), _STATIC[name])


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(max(int(seconds), 0), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"
