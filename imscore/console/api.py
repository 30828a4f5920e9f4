"""The admin API. openapi.py describes it, and a test holds the two together."""

from __future__ import annotations

import json
from itertools import islice
from typing import Any

from imscore.console.exchange import Exchange
from imscore.console.operations import Operations, registration
from imscore.console.refusal import Refusal
from imscore.console.router import Application
from imscore.files import GUESSED_ENCODING, encoding_of
from imscore.lab.check.grader import Grader
from imscore.trace import describe, ladder, pcap
from imscore.trace.layout import DETAILS
from imscore.trace.search import SHOWS, search
from imscore.trace.svg import Picture
from imscore.web import HttpError


class Api:
    def __init__(self, operations: Operations, grader: Grader) -> None:
        self._do, self._grader = operations, grader
        self._subscribers = operations.store.subscribers
        user, call = "/api/subscribers/<user>", "/api/calls/<id>"
        routes: dict[str, dict[str, Any]] = {
            "/healthz": {"GET": self._health},
            "/metrics": {"GET": self._metrics},
            "/api": {"GET": self._index},
            "/api/openapi.json": {"GET": self._openapi},
            "/api/stats": {"GET": self._stats},
            "/api/subscribers": {"GET": self._accounts},
            "/api/subscribers.csv": {"GET": self._export, "POST": self._import},
            user: {"GET": self._account, "PUT": self._put, "DELETE": self._remove},
            f"{user}/simservs": {"GET": self._simservs, "PUT": self._write_simservs},
            f"{user}/ifc": {"GET": self._ifc, "PUT": self._write_ifc, "DELETE": self._reset_ifc},
            "/api/subscribers/<identity>/delegates/<user>": {
                "PUT": self._share,
                "DELETE": self._unshare,
            },
            "/api/registrations": {"GET": self._registrations},
            "/api/registrations/<user>": {"DELETE": self._deregister},
            "/api/registrations/<user>/<device>": {"DELETE": self._deregister},
            "/api/calls": {"GET": self._calls},
            call: {"GET": self._call},
            f"{call}/pcap": {"GET": self._pcap},
            f"{call}/svg": {"GET": self._svg},
            f"{call}/text": {"GET": self._text},
            f"{call}/rows": {"GET": self._rows},
            "/api/lab": {"GET": self._lab},
            "/api/lab/calls": {"POST": self._ring},
            "/api/lab/stories/<name>": {"POST": self._play},
            "/api/lab/checks": {"POST": self._start_check},
            "/api/lab/checks/<run>": {"GET": self._check, "DELETE": self._stop_check},
        }
        self.application = Application(routes, _refuse, public=("/healthz",), is_pages=False)

    def _health(self, exchange: Exchange) -> bytes:
        return exchange.send("ok\n", "text/plain")  # HTTP is the last port to open

    def _metrics(self, exchange: Exchange) -> bytes:
        from imscore.console import metrics  # it loads prometheus_client

        return exchange.send(metrics.render(self._do.cscf), metrics.CONTENT_TYPE)

    def _index(self, exchange: Exchange) -> bytes:
        paths = (path for path, takes in self.application.routes.items() if "GET" in takes)
        return exchange.json({"paths": [path for path in paths if "<" not in path]})

    def _openapi(self, exchange: Exchange) -> bytes:
        from imscore.console.openapi import description

        return exchange.json(description())

    def _stats(self, exchange: Exchange) -> bytes:
        return exchange.json(self._do.cscf.stats())

    # Subscribers

    async def _accounts(self, exchange: Exchange) -> bytes:
        found = ", ".join(await self._do.paced(map(json.dumps, self._subscribers.describe_all())))
        return exchange.send(f'{{"subscribers": [{found}]}}\n'.encode(), "application/json")

    async def _export(self, exchange: Exchange) -> bytes:
        rows = await self._do.paced(self._subscribers.export_rows())
        return exchange.download("".join(rows), "text/csv", "subscribers.csv")

    async def _import(self, exchange: Exchange) -> bytes:
        added, updated = await self._do.import_csv(exchange.body)
        warning = {"warning": GUESSED_ENCODING} if encoding_of(exchange.body) == "cp1252" else {}
        return exchange.json({"added": added, "updated": updated, **warning})

    def _account(self, exchange: Exchange, user: str) -> bytes:
        return exchange.json(self._do.account(user))

    def _put(self, exchange: Exchange, user: str) -> bytes:
        is_new = self._subscribers.put(user, exchange.json_object())
        return exchange.json(self._do.account(user), 201 if is_new else 200)

    def _remove(self, exchange: Exchange, user: str) -> bytes:
        self._do.remove(user)
        return exchange.nothing()

    def _simservs(self, exchange: Exchange, user: str) -> bytes:
        return exchange.send(self._do.simservs(user), "application/xml")

    def _write_simservs(self, exchange: Exchange, user: str) -> bytes:
        self._do.write_simservs(user, exchange.body)
        return self._simservs(exchange, user)

    def _ifc(self, exchange: Exchange, user: str) -> bytes:
        return exchange.send(self._do.ifc(user), "application/xml")

    def _write_ifc(self, exchange: Exchange, user: str) -> bytes:
        self._do.write_ifc(user, exchange.body)
        return self._ifc(exchange, user)

    def _reset_ifc(self, exchange: Exchange, user: str) -> bytes:
        self._do.reset_ifc(user)
        return exchange.nothing()

    def _share(self, exchange: Exchange, user: str, identity: str) -> bytes:
        self._do.share(identity, user)
        return exchange.nothing()

    def _unshare(self, exchange: Exchange, user: str, identity: str) -> bytes:
        self._do.unshare(identity, user)
        return exchange.nothing()

    # Registrations

    async def _registrations(self, exchange: Exchange) -> bytes:
        found = await self._do.paced(map(registration, self._do.devices()))
        return exchange.json({"registrations": found})

    def _deregister(self, exchange: Exchange, user: str, device: str | None = None) -> bytes:
        self._do.deregister(user, device)
        return exchange.nothing()

    # Calls

    async def _calls(self, exchange: Exchange) -> bytes:
        traces = self._do.cscf.tracer.newest_first()
        found = search(traces, exchange.choice("show", SHOWS, "calls"), exchange.text("q"))
        newest = islice(found, exchange.number("limit", len(traces)))
        return exchange.json({"calls": await self._do.paced(map(describe.summary, newest))})

    async def _call(self, exchange: Exchange, id: str) -> bytes:
        trace = self._do.trace(id)
        summary = json.dumps(describe.summary(trace))
        events = ", ".join(await self._do.paced(map(json.dumps, describe.events(trace))))
        body = f'{summary[:-1]}, "events": [{events}]}}\n'
        return exchange.send(body.encode(), "application/json")

    async def _pcap(self, exchange: Exchange, id: str) -> bytes:
        trace = self._do.trace(id)
        packets = await self._do.paced(pcap.capture(trace, inner=exchange.flag("inner")))
        name = f"call-{trace.id}.pcap"
        return exchange.download(b"".join(packets), "application/vnd.tcpdump.pcap", name)

    def _svg(self, exchange: Exchange, id: str) -> bytes:
        trace = self._do.trace(id)
        picture = Picture(trace, exchange.choice("detail", DETAILS, "acted"))
        return exchange.download(picture.file(), "image/svg+xml", f"call-{trace.id}.svg")

    def _text(self, exchange: Exchange, id: str) -> bytes:
        trace, detail = self._do.trace(id), exchange.choice("detail", DETAILS, "acted")
        text = ladder.render(trace, detail, messages=exchange.flag("messages"))
        return exchange.download(text, "text/plain", f"call-{trace.id}.txt")

    def _rows(self, exchange: Exchange, id: str) -> bytes:
        trace, detail = self._do.trace(id), exchange.choice("detail", DETAILS, "acted")
        try:
            after = float(exchange.text("after") or "-inf")
        except ValueError:
            raise HttpError(400, "after must be the `until` of an earlier answer.") from None
        lanes, rows = ladder.parts(trace, detail, exchange.flag("messages"), after)
        until = max((event.time for event in trace.events), default=trace.started)
        texts = {"headline": ladder.headline(trace), "lanes": lanes, "rows": rows}
        return exchange.json({**describe.summary(trace), **texts, "until": until})

    # The lab

    def _lab(self, exchange: Exchange) -> bytes:
        lab = self._do.lab
        phones = [{"name": p.name, "number": p.number, "purpose": p.purpose} for p in lab.phones]
        stories = [{"name": story.name, "title": story.title} for story in lab.stories]
        return exchange.json({"phones": phones, "stories": stories})

    async def _ring(self, exchange: Exchange) -> bytes:
        asked = exchange.json_object()
        user, caller = asked.pop("user", None), asked.pop("caller", None) or ""
        if asked or not (isinstance(user, str) and isinstance(caller, str)):
            raise HttpError(400, 'Send {"user": "alice"}, and if you like "caller": "echo".')
        return exchange.json(await self._do.ring(user, caller))

    async def _play(self, exchange: Exchange, name: str) -> bytes:
        return exchange.json(await self._do.lab.play(name))

    def _start_check(self, exchange: Exchange) -> bytes:
        order = exchange.json_object()
        if isinstance(order.get("user"), str):
            order["user"] = self._do.name_of(order["user"])
        return exchange.json(self._grader.start(order), 201)

    def _check(self, exchange: Exchange, run: str) -> bytes:
        return exchange.json(self._grader.describe(run))

    def _stop_check(self, exchange: Exchange, run: str) -> bytes:
        return exchange.json(self._grader.interrupt(run))


def _refuse(exchange: Exchange, refusal: Refusal) -> bytes:
    where = {"line": refusal.line} if refusal.line else {}
    return exchange.json({"error": refusal.why, **where}, refusal.status)
