"""Client transactions (RFC 3261 17.1, RFC 6026 7.2).

state       INVITE                                      other methods
Calling     repeated (A) until a response or B          repeated (E) until a final or F
Proceeding  waits; a CANCEL may now be sent             repeated every T2
Completed   3xx-6xx; each repeat is ACKed, until D      over: a repeat matches nothing
Accepted    each 2xx is passed up, until M
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from imscore.sip import Message, Request, Response
from imscore.stack.flow import Flow
from imscore.stack.server import Observer
from imscore.stack.timers import T1, T2, TIMEOUT, Timer

if TYPE_CHECKING:
    from imscore.stack.endpoint import Endpoint

#: RFC 3261 18.1.1: bytes of a request that are sure to fit into one packet.
ONE_PACKET = 1300
MAX_DATAGRAM = 65507


class ClientTransaction:
    """`on_response` gets every response as it came, and always a final one."""

    __slots__ = (
        "_cancel", "_data", "_endpoint", "_fallback", "_interval", "_key", "_left", "_on_response",
        "_status", "_timer", "failed_locally", "flow", "observer", "request",
    )  # fmt: skip

    def __init__(
        self,
        endpoint: Endpoint,
        branch: str,
        request: Request,
        flow: Flow,
        on_response: Callable[[Response], None],
    ) -> None:
        """`request` has our Via."""
        self._endpoint, self._on_response = endpoint, on_response
        #: Whether the final response is made up: 408 for silence, 503 or 513 if it cannot be sent.
        self.failed_locally = False
        self.observer: Observer | None = None
        self._key = branch, request.method
        self._status = 0
        self._cancel: Request | None = None
        self._fallback: tuple[Request, Flow] | None = None
        endpoint.clients[self._key] = self
        self._timer: Timer
        self._data = b""
        if flow.for_large and len(bytes(request)) > ONE_PACKET:
            self._fallback = request, flow
            ours, *others = request.headers["Via"]
            request = request.with_header("Via", ours.replace("/UDP", "/TCP", 1), *others)
            flow = flow.for_large
        self._start(request, flow)

    def cancel(self, reason: str | None = None) -> None:
        """RFC 3261 9.1: the CANCEL waits for a provisional response."""
        if self.request.method == "INVITE" and self._status < 200 and self._cancel is None:
            self._cancel = self._sibling("CANCEL", self.request).with_headers({"Reason": reason})
            if self._status:
                self._send_cancel(self._cancel)

    def end_if_accepted(self) -> None:
        """Before timer M, for a caller that expects no further 2xx."""
        if 200 <= self._status < 300:
            self._end()

    # What the endpoint calls

    def received(self, response: Response) -> None:
        status, before = response.status, self._status
        if before >= 200:
            if before >= 300 and status >= 300:
                self.flow.send(self._data)
            elif 200 <= status < 300:
                self._on_response(response)
            return
        self._status = status
        if self.request.method != "INVITE":
            if status >= 200:
                self._conclude(response)
                return
        elif status >= 300:
            self._complete(response)
            return
        elif status >= 200:
            self._data, self.observer = b"", None
            self._set_timer(TIMEOUT, self._end)
        elif not before:
            self._timer.cancel()
            if self._cancel:
                self._on_response(response)
                self._send_cancel(self._cancel)
                return
        self._on_response(response)

    def flow_closed(self) -> None:
        if self._fallback and not self._cancel and not self._status:
            self._timer.cancel()
            fallback, self._fallback = self._fallback, None
            self._start(*fallback)
        elif self._cancel or not (self._status and self.flow.alive):
            # Otherwise a server has the request, and connects to us to respond (RFC 3261 18.2.2).
            self._fail(503)

    def _start(self, request: Request, flow: Flow) -> None:
        self.request, self.flow, self._data = request, flow, bytes(request)
        is_udp = flow.transport == "udp"
        self._interval, self._left = T1 if is_udp else TIMEOUT, TIMEOUT
        if is_udp and len(self._data) > MAX_DATAGRAM:
            self._timer = self._endpoint.timers.after(0, self._fail, 513)
        else:
            self._transmit()

    def _transmit(self) -> None:
        after = self._endpoint.timers.after
        if not self.flow.send(self._data):
            self._timer = after(0, self._fail, 503)
        elif self._left <= self._interval:
            self._timer = after(self._left, self._fail, 408)
        else:
            self._timer = after(self._interval, self._retransmit)

    def _retransmit(self) -> None:
        self._left -= self._interval
        self._interval *= 2
        if self.request.method != "INVITE" and (self._status or self._interval > T2):
            self._interval = T2
        self._transmit()

    def _complete(self, failure: Response) -> None:
        ack, observer = self._sibling("ACK", failure), self.observer
        self._data, self.observer = bytes(ack), None
        self.flow.send(self._data)
        self._set_timer(TIMEOUT if self.flow.transport == "udp" else 0, self._end)
        on_response, self._on_response = self._on_response, _ignore
        on_response(failure)
        if observer:
            observer(ack, True)

    def _send_cancel(self, cancel: Request) -> None:
        def responded(response: Response) -> None:
            if observer and not transaction.failed_locally:
                observer(response, False)

        observer = self.observer
        transaction = ClientTransaction(self._endpoint, self._key[0], cancel, self.flow, responded)
        self._set_timer(TIMEOUT, self._fail, 408)
        if observer:
            observer(cancel, True)

    def _sibling(self, method: str, addressed: Message) -> Request:
        """The ACK or CANCEL that shares our branch (RFC 3261 17.1.1.3, 9.1)."""
        ours = self.request.headers
        headers = {
            "Via": ours["Via"][:1],
            "Max-Forwards": ("70",),
            **({"Route": ours["Route"]} if "Route" in ours else {}),
            "From": ours["From"],
            "To": addressed.headers["To"],
            "Call-ID": ours["Call-ID"],
            "CSeq": (f"{self.request.cseq.number} {method}",),
        }
        return Request(method, self.request.uri, headers)

    def _fail(self, status: int) -> None:
        if self._status < 200:
            self._status, self.failed_locally = status, True
            self._conclude(self.request.response(status))

    def _conclude(self, final: Response) -> None:
        on_response = self._on_response
        self._end()
        on_response(final)

    def _end(self) -> None:
        self._on_response, self.observer = _ignore, None
        self._timer.cancel()
        self._endpoint.clients.pop(self._key, None)

    def _set_timer(self, seconds: float, action: Callable[..., None], *arguments: object) -> None:
        self._timer.cancel()
        self._timer = self._endpoint.timers.after(seconds, action, *arguments)


def _ignore(response: Response) -> None:
    """Takes the place of a listener that has heard all, so that it can be freed."""
