"""One SIP element's transaction layer, over its transports."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, Protocol

from twisted.internet.defer import Deferred
from twisted.logger import Logger

from imscore.sip import Request, Response
from imscore.sip.message import new_token
from imscore.sip.parser import ParseError, parse
from imscore.sip.uri import bracketed
from imscore.stack.client import ClientTransaction
from imscore.stack.flow import Flow
from imscore.stack.server import COOKIE, Remains, ServerTransaction, key_of
from imscore.stack.settings import SipSettings
from imscore.stack.timers import Timers
from imscore.stack.tls import Tls
from imscore.stack.transports import Transports

#: Server transactions at one time. Most are kept for 32 seconds.
MAX_TRANSACTIONS = 500_000

_BRANCH = re.compile(r";\s*+branch\s*+=\s*+([^\s;,]++)", re.I)

_log = Logger(namespace="imscore")


class Handler(Protocol):
    """The transaction user."""

    def request(self, transaction: ServerTransaction) -> None:
        """A new request other than ACK and CANCEL. An INVITE left unanswered gets 100."""

    def ack(self, request: Request, flow: Flow) -> None:
        """The ACK for a 2xx."""

    def flow_closed(self, flow: Flow) -> None: ...

    def unparsable(self, error: ParseError, flow: Flow) -> None:
        """The sender has had its error, if it can be given one."""


class Endpoint:
    def __init__(
        self,
        reactor: Any,
        handler: Handler,
        timers: Timers,
        settings: SipSettings | None = None,
        tls: Tls | None = None,
    ) -> None:
        self._handler, self.timers = handler, timers
        self.servers: dict[str, ServerTransaction | Remains] = {}
        self.clients: dict[tuple[str, str], ClientTransaction] = {}
        #: Each sees every message first, and keeps it from this endpoint by returning True.
        self.taps: list[Callable[[bytes, Flow], bool]] = []
        self.transports = transports = Transports(
            reactor, self, timers, settings or SipSettings(), tls
        )
        self.listen, self.flow_to = transports.listen, transports.flow_to
        self.is_local = transports.is_local

    @property
    def port(self) -> int:
        return self.transports.port

    @property
    def transactions(self) -> int:
        return len(self.servers) + len(self.clients)

    def stop(self) -> Deferred[Any]:
        self.servers.clear()
        self.clients.clear()
        return self.transports.stop()

    def send(
        self,
        request: Request,
        flow: Flow,
        on_response: Callable[[Response], None],
        branch_suffix: str = "",
    ) -> ClientTransaction:
        """`on_response` is not called before this returns."""
        branch = COOKIE + new_token() + branch_suffix
        return ClientTransaction(self, branch, _with_via(request, flow, branch), flow, on_response)

    def send_ack(self, request: Request, flow: Flow, token: str = "") -> Request:
        """The ACK for a 2xx, which has no transaction. Returns it as it was sent.

        With the same `token` it has the same branch, and so is seen to be a repeat.
        """
        sent = _with_via(request, flow, COOKIE + (token or new_token()))
        flow.send(bytes(sent))
        return sent

    # What the transports call

    def received(self, data: bytes, flow: Flow) -> None:
        try:
            for tap in self.taps:
                if tap(data, flow):
                    return
            try:
                message = parse(data)
            except ParseError as error:
                self._refuse(error, flow)
                return
            if isinstance(message, Request):
                self._requested(message, flow)
            else:
                self._responded(message)
        except Exception:
            _log.failure("a message from {flow} could not be handled", flow=flow)

    def closed(self, flow: Flow) -> None:
        for transaction in [each for each in self.clients.values() if each.flow == flow]:
            transaction.flow_closed()
        self._handler.flow_closed(flow)

    def _refuse(self, error: ParseError, flow: Flow) -> None:
        if error.request:
            flow.send(bytes(error.request.response(error.status, error.why)))
        self._handler.unparsable(error, flow)

    def _responded(self, response: Response) -> None:
        """Nobody can guess the branch, so a response may come from anywhere."""
        branch = _BRANCH.search(response.headers["Via"][0])
        transaction = branch and self.clients.get((branch[1], response.cseq.method))
        if transaction:
            transaction.received(response)

    def _requested(self, request: Request, flow: Flow) -> None:
        method = request.method
        if method == "ACK":
            invite = self.servers.get(key_of(request, "INVITE", flow))
            if not (isinstance(invite, ServerTransaction) and invite.acknowledged(request)):
                self._handler.ack(request, flow)
            return
        key = key_of(request, method, flow)
        if known := self.servers.get(key):
            known.repeated()
            return
        if len(self.servers) >= MAX_TRANSACTIONS and method not in ("BYE", "CANCEL"):
            refusal = request.response(503, "there are too many requests")
            flow.send(bytes(refusal.with_header("Retry-After", 1)))
            return
        transaction = self.servers[key] = ServerTransaction(self, key, request, flow)
        if method == "CANCEL":
            self._cancel(transaction)
        else:
            self._handler.request(transaction)
            transaction.begun()

    def _cancel(self, cancel: ServerTransaction) -> None:
        invite = self.servers.get(key_of(cancel.received, "INVITE", cancel.flow))
        if isinstance(invite, ServerTransaction):
            invite.cancelled(cancel)
        elif invite:
            cancel.respond(cancel.request.response(200))
        else:
            cancel.respond(cancel.request.response(481, "there is no such INVITE to cancel"))


def _with_via(request: Request, flow: Flow, branch: str) -> Request:
    sent_by = f"{bracketed(flow.local_host)}:{flow.local_port}"
    via = f"SIP/2.0/{flow.transport.upper()} {sent_by};branch={branch};rport"
    headers = {"Via": (), **request.headers}
    headers["Via"] = (via, *headers["Via"])
    return request.rebuilt(headers, request.body)
