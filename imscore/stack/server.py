"""Server transactions (RFC 3261 17.2, RFC 6026 7.1).

state       INVITE                                      other methods
Proceeding  a repeat gets the last provisional again    the same
Completed   3xx-6xx, repeated (G) until the ACK or H    a repeat gets the final again, until J
Confirmed   further ACKs are absorbed, until I
Accepted    2xx; repeats are absorbed, until L
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from imscore.sip import Message, Request, Response
from imscore.sip.grammar import drop_params, find_param, split_list
from imscore.sip.message import new_token
from imscore.sip.values import Via
from imscore.stack.flow import Flow
from imscore.stack.timers import T1, T2, T4, TIMEOUT, Timer

if TYPE_CHECKING:
    from imscore.stack.endpoint import Endpoint

#: Is told of each message, outgoing or not, that a transaction sends or absorbs by itself.
Observer = Callable[[Message, bool], None]

COOKIE = "z9hG4bK"


class Remains:
    """What is kept of a finished transaction. It is small, for there are very many."""

    __slots__ = ("_data", "_flow")

    def __init__(self, flow: Flow, data: bytes) -> None:
        self._flow, self._data = flow, data

    def repeated(self) -> None:
        if self._data:
            self._flow.send(self._data)


class ServerTransaction:
    __slots__ = (
        "_data", "_endpoint", "_is_acknowledged", "_key", "_tag", "_timer", "final", "flow",
        "observer", "on_cancel", "received", "request",
    )  # fmt: skip

    def __init__(self, endpoint: Endpoint, key: str, received: Request, flow: Flow) -> None:
        self._endpoint, self._key, self.flow = endpoint, key, flow
        #: As it arrived, and with its source noted in the topmost Via.
        self.received, self.request = received, stamped(received, flow)
        #: The status of the first final response.
        self.final: int | None = None
        self.on_cancel: Callable[[Request], None] | None = None
        self.observer: Observer | None = None
        self._data, self._tag = b"", ""
        self._timer: Timer | None = None
        self._is_acknowledged = False

    def respond(self, response: Response) -> None:
        """After a final response only further 2xx to an INVITE are sent."""
        status, is_invite = response.status, self.request.method == "INVITE"
        if self.final is not None:
            if is_invite and self.final < 300 and 200 <= status < 300:
                self.flow.send(bytes(response))
            return
        self._data = bytes(response)
        self.flow.send(self._data)
        if status < 200:
            self._tag = response.to_tag or self._tag
            return
        self.final, self.on_cancel = status, None
        if is_invite and status >= 300:
            self._tag = response.to_tag
            self._await_ack(T1 if self.flow.transport == "udp" else TIMEOUT, TIMEOUT)
        elif is_invite:
            self._finish(TIMEOUT, b"")
        else:
            self._finish(TIMEOUT if self.flow.transport == "udp" else 0, self._data)

    # What the endpoint calls

    def begun(self) -> None:
        """The handler has seen the request."""
        if not self._data and self.request.method == "INVITE":
            trying = self.request.response(100)
            if "Timestamp" in self.request.headers:
                trying = trying.with_header("Timestamp", self.request.get("Timestamp"))
            self.respond(trying)
            self._observe(trying, True)

    def repeated(self) -> None:
        if self._data:
            self.flow.send(self._data)

    def acknowledged(self, ack: Request) -> bool:
        """Whether the ACK is this transaction's, which that for a 2xx is not."""
        if self.final is None or self.final < 300:
            return False
        if not self._is_acknowledged:
            self._is_acknowledged, self._data = True, b""
            self._observe(ack, False)
            self.observer = None
            self._set_timer(T4 if self.flow.transport == "udp" else 0, self._end)
        return True

    def cancelled(self, cancel: ServerTransaction) -> None:
        """RFC 3261 9.2. The 487 is the handler's to send, unless it has set no `on_cancel`."""
        accepted = cancel.request.response(200, tag=self._tag or new_token())
        self._observe(cancel.received, False)
        self._observe(accepted, True)
        cancel.respond(accepted)
        on_cancel, self.on_cancel = self.on_cancel, _ignore
        if self.final is not None:
            return
        if on_cancel:
            on_cancel(cancel.request)
        else:
            self.respond(self.request.response(487, tag=self._tag))

    def _await_ack(self, interval: float, left: float) -> None:
        def expired() -> None:
            if left <= interval:
                self._end()
            else:
                self.repeated()
                self._await_ack(min(2 * interval, T2), left - interval)

        self._set_timer(min(interval, left), expired)

    def _finish(self, seconds: float, data: bytes) -> None:
        self.observer = None
        table = self._endpoint.servers
        if seconds and self._key in table:
            table[self._key] = Remains(self.flow, data)
            self._endpoint.timers.after_about(seconds, table.pop, self._key, None)
        else:
            self._end()

    def _end(self) -> None:
        self._endpoint.servers.pop(self._key, None)

    def _set_timer(self, seconds: float, action: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._endpoint.timers.after(seconds, action)

    def _observe(self, message: Message, outgoing: bool) -> None:
        if self.observer:
            self.observer(message, outgoing)


def key_of(request: Request, method: str, flow: Flow) -> str:
    """RFC 3261 17.2.3, for `method`. Nobody on another host can touch a transaction."""
    via = request.via
    branch = via.branch
    if len(branch) <= len(COOKIE) or not branch.startswith(COOKIE):  # RFC 2543
        branch = f"{branch} {request.uri} {request.from_.tag} {request.cseq.number}"
    return f"{branch} {via.host}:{via.port} {method} {flow.host} {request.call_id}"


def stamped(request: Request, flow: Flow) -> Request:
    """RFC 3261 18.2.1 and RFC 3581 4."""
    via = request.via
    source = f";received={flow.host}"
    if find_param(via.params, "rport") is not None:
        source = f";rport={flow.port}{source}"
    elif via.host.strip("[]") == flow.host and via.param("received") is None:
        return request
    own = f"{Via(*via[:3], drop_params(via.params, 'rport', 'received'))}{source}"
    lines = request.headers["Via"]
    if "," in lines[0]:
        own = ", ".join([own, *split_list(lines[0])[1:]])
    return request.rebuilt({**request.headers, "Via": (own, *lines[1:])}, request.body)


def _ignore(cancel: Request) -> None:
    """A second CANCEL, with another branch or after the first has been forgotten."""
