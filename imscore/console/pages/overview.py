"""The first page: how to connect, who has, and what is going on."""

from itertools import islice

from imscore.console.exchange import Exchange
from imscore.console.gate import Gate
from imscore.console.operations import Operations, registration
from imscore.console.pages.view import View
from imscore.console.router import Routes
from imscore.sip.uri import bracketed
from imscore.stack.settings import SipSettings
from imscore.trace.search import is_active, search
from imscore.web import header_of

MAX_DEVICES = 50
MAX_CALLS = 8


class Overview:
    def __init__(self, view: View, operations: Operations, gate: Gate) -> None:
        self._view, self._do, self._gate = view, operations, gate
        self.routes: Routes = {
            "/": {"GET": view.live(self._show)},
            "/deregister": {"POST": self._deregister},
            "/sign-out": {"POST": self._sign_out},
        }

    def _show(self, exchange: Exchange) -> bytes:
        do, request = self._do, exchange.request
        cscf, devices = do.cscf, do.devices()
        traces = cscf.tracer.newest_first()
        active = list(search(traces, "active"))
        ended = (trace for trace in search(traces) if not is_active(trace))
        # The address at which the browser has reached us is one that a phone beside it can use.
        local = request.getHost()
        host = bracketed(local.host.removeprefix("::ffff:"))
        sip_host, sip_port = cscf.settings[SipSettings].advertised or (host, None)
        return self._view.page(
            exchange,
            "overview",
            stats=cscf.stats(),
            devices=[registration(device) for device in devices[:MAX_DEVICES]],
            active=active[:MAX_CALLS],
            active_count=len(active),
            recent=list(islice(ended, max(MAX_CALLS - len(active), 0))),
            server=f"{bracketed(sip_host)}:{sip_port or cscf.endpoint.port}",
            web=header_of(request, "Host") or f"{host}:{local.port}",
            demo=do.store.demo_passwords(),
            lab=do.lab,
        )

    def _deregister(self, exchange: Exchange) -> bytes:
        self._do.deregister(exchange.field("user"), exchange.field("device"))
        return exchange.redirect("/", done="deregistered")

    def _sign_out(self, exchange: Exchange) -> bytes:
        self._gate.sign_out(exchange.request)
        return exchange.redirect("/")
