"""The list of calls, one call's ladder, and the buttons that make a call."""

from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any

from imscore.console.exchange import Exchange
from imscore.console.operations import LATEST, Operations
from imscore.console.pages.view import View
from imscore.console.router import Routes
from imscore.trace.changes import arrivals, compare
from imscore.trace.layout import CSCFS, DETAILS, hidden_hops
from imscore.trace.record import Check, Hop, Note, Trace
from imscore.trace.search import SHOWS, search
from imscore.trace.svg import Picture
from imscore.trace.words import address, labels, server
from imscore.web import HttpError, header_of

PAGE = 50


@dataclass
class _Playing:
    """The story that was started last. Its calls are those after the trace `after`."""

    title: str
    after: int
    result: dict[str, Any] | None = None


class CallPages:
    def __init__(self, view: View, operations: Operations) -> None:
        self._view, self._do = view, operations
        self._playing: _Playing | None = None
        self.routes: Routes = {
            "/calls": {"GET": view.live(self._list)},
            "/calls/<id>": {"GET": view.live(self._call)},
            "/calls/<id>/message": {"GET": self._message},
            "/ring": {"POST": self._ring},
            "/story": {"GET": view.live(self._story), "POST": self._play},
        }

    def _list(self, exchange: Exchange) -> bytes:
        show, text = exchange.choice("show", SHOWS, "calls"), exchange.text("q")
        start = exchange.number("start", 0)
        found = search(self._do.cscf.tracer.newest_first(), show, text)
        traces = list(islice(found, start, start + PAGE + 1))
        return self._view.page(
            exchange, "calls", traces=traces, show=show, q=text, start=start, size=PAGE
        )

    def _call(self, exchange: Exchange, id: str) -> bytes:
        return self._ladder(exchange, self._do.latest() if id == LATEST else self._do.trace(id))

    def _story(self, exchange: Exchange) -> bytes:
        if (playing := self._playing) is None:
            return exchange.redirect("/")
        if playing.result:
            traces = map(self._do.cscf.tracer.get, reversed(playing.result["calls"]))
            return self._ladder(exchange, next(filter(None, traces), None), playing)
        trace = self._do.latest()
        is_ours = trace and int(trace.id) > playing.after
        return self._ladder(exchange, trace if is_ours else None, playing)

    def _ladder(
        self, exchange: Exchange, trace: Trace | None, playing: _Playing | None = None
    ) -> bytes:
        detail = exchange.choice("detail", DETAILS, "acted")
        state = trace and (trace.id, len(trace.events), trace.dropped, trace.status, trace.ended)
        version = f"{state} {playing and (playing.after, playing.result is None)}"
        if header_of(exchange.request, "X-Refresh") == version:
            return exchange.nothing()
        values: dict[str, Any] = {"trace": trace, "detail": detail, "version": version}
        if trace:
            link = f"/calls/{trace.id}?detail={detail}&message="
            checks = (event for event in trace.events if isinstance(event, Check))
            passes = groupby(checks, lambda check: (check.user, check.case))
            values |= {
                "halves": Picture(trace, detail, link=link).halves(),
                "notes": [event for event in trace.events if isinstance(event, Note)],
                "passes": [(*key, [(server(c), c.verdict) for c in each]) for key, each in passes],
                "message": exchange.text("message") and _message(exchange, trace),
            }
        return self._view.page(exchange, "call", playing=playing, **values)

    def _message(self, exchange: Exchange, id: str) -> bytes:
        """The panel alone, for the script."""
        return self._view.page(exchange, "message", message=_message(exchange, self._do.trace(id)))

    async def _ring(self, exchange: Exchange) -> bytes:
        rung = await self._do.ring(exchange.field("user"), exchange.field("caller"))
        return exchange.redirect(f"/calls/{rung['call'] or LATEST}")

    def _play(self, exchange: Exchange) -> bytes:
        name, latest = exchange.field("name"), self._do.latest()
        played = self._do.lab.play(name)
        title = next(story.title for story in self._do.lab.stories if story.name == name)
        playing = self._playing = _Playing(title, int(latest.id) if latest else 0)
        played.addCallback(lambda result: setattr(playing, "result", result))
        return exchange.redirect("/story")


def _message(exchange: Exchange, trace: Trace) -> dict[str, Any]:
    index = exchange.number("message", 0)
    hop = trace.events[index] if index < len(trace.events) else None
    if not isinstance(hop, Hop):
        raise HttpError(404, f"Call {trace.id} has no message {index}.")
    detail = exchange.choice("detail", DETAILS, "acted")
    lines = compare(hop, arrivals(trace.events, hidden_hops(trace.events, detail)).get(index))
    return {
        "index": index,
        "label": labels(hop.message)[0],
        "hop": hop,
        "by": "The core" if detail == "wire" and hop.source in CSCFS else hop.source,
        "seconds": hop.time - trace.started,
        "wire": hop.wire and f"{hop.wire.transport.upper()} {address(hop)}",
        "lines": lines,
        "is_changed": any(line.change != "kept" for line in lines),
    }
