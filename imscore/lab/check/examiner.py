"""The phone that plays all other parties of one check.

It uses the graded device's own flow, and takes what comes back before the core reads it. So no
service adapts or repairs anything in either direction, and no setting of the user's is touched.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from secrets import token_hex
from typing import TYPE_CHECKING

from imscore.cscf.home import own_uri
from imscore.lab.call import Call
from imscore.lab.exchange import Received, dressed
from imscore.lab.media import Media
from imscore.lab.phone import Phone
from imscore.lab.stage import Stage
from imscore.sip import Address, Message, Request, Response, Uri, sdp
from imscore.sip.body import Part, with_parts
from imscore.sip.message import Headers, new_token
from imscore.sip.parser import ParseError, parse
from imscore.stack import Flow
from imscore.trace.record import P_CSCF, Trace
from imscore.trace.redact import message_lines, printable

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding

#: What a person dials to call the examiner.
NUMBER = "600"
#: Messages that are taken from the phone in one check, and the characters shown of each.
MAX_MESSAGES, MAX_SHOWN = 200, 8192


class Examiner(Phone):
    def __init__(self, stage: Stage, cscf: Cscf, device: Binding, *, traced: bool = True) -> None:
        self.cscf, self.device = cscf, device
        self.identity = Uri.sip(device.user, cscf.home.domain)
        #: What went each way, without retransmissions.
        self.told: list[Message] = []
        self.heard: list[Message] = []
        #: What the phone sent, as text; and why some of it could not be read.
        self.transcript: list[str] = []
        self.garbled: list[str] = []
        #: The INVITEs with which the phone has started calls.
        self.invites: list[Received] = []
        self.trace: Trace | None = None
        self.on_news: Callable[[], None] | None = None
        #: Whether a call to NUMBER is for us.
        self.takes_number = False
        self._traced, self._is_dismissed = traced, False
        self._seen: set[bytes] = set()
        self._dialled: set[str] = set()
        self._flow = _Watched(device.flow, self._sending)
        # Each party's URI holds our name, so it is in every message that is meant for us.
        super().__init__(
            stage,
            f"check-{token_hex(6)}",
            (device.flow.host, device.flow.port),
            domain=cscf.home.domain,
            password=None,
            manual={"Replaces"},
        )
        self.location = Uri.parse(own_uri(device.flow, self.user))
        cscf.endpoint.taps.append(self._tap)

    def plug_in(self, host: str, port: int) -> tuple[str, int]:
        return self._flow.local_host, self._flow.local_port

    @property
    def flow(self) -> Flow:
        return self._flow

    def open_media(self, call: Call) -> Media:
        """It only takes in the phone's audio."""
        host = self._flow.local_host
        return Media(self.stage, host, interface=self.cscf.endpoint.transports.interface_for(host))

    def party(self, name: str) -> Address:
        return Address(Uri.sip(f"{name}.{self.user}", self.domain), name.title())

    def dialable(self, name: str) -> Uri:
        """A party's URI as this phone can call it."""
        headers: Headers = {"Refer-To": (f"<{self.party(name).uri}>",)}
        self.device.readdress(headers)
        return Address.parse(headers["Refer-To"][0]).uri

    def delivers(self, method: str, sender: str, headers: Mapping[str, object] = {}) -> Request:
        """An initial request as an S-CSCF would hand it to the device (TS 24.229 5.4.3.3)."""
        usual = {
            "From": self.party(sender).with_param("tag", new_token()),
            "To": Address(self.identity),
            "Route": list(self.device.path),
            "P-Asserted-Identity": self.party(sender),
            "P-Called-Party-ID": Address(self.identity),
        }
        request = self._new(method, self.device.contact.uri)
        return dressed(request, {"headers": {**usual, **headers}})

    def starts(self, request: Request, *beside_offer: Part) -> Call:
        """Start a dialog with a request from `delivers`."""
        call = Call(self, request, None)
        self._add(call)
        if beside_offer:
            whole = with_parts(request, [Part(sdp.MEDIA_TYPE, call.media.offer()), *beside_offer])
            call.start({"body": whole.body, "content_type": whole.lines("Content-Type")[0]})
        else:
            call.start({})
        return call

    def responses(self, request: Request) -> list[Response]:
        """Those that the phone itself has sent: the stack makes up others for silence."""
        return [
            message
            for message in self.heard
            if isinstance(message, Response)
            and (message.call_id, message.cseq) == (request.call_id, request.cseq)
        ]

    def final(self, request: Request) -> Response | None:
        return next((each for each in self.responses(request) if each.is_final), None)

    def requests(self, call: Call, *methods: str) -> list[Request]:
        """Those that the phone has sent within a call."""
        return [
            message
            for message in self.heard
            if isinstance(message, Request)
            and message.method in methods
            and message.call_id == call.first.call_id
            and message.to.tag
        ]

    @property
    def is_settled(self) -> bool:
        """Whether every call is over, and the phone has answered all that it was asked."""
        asked = (each for each in self.told if isinstance(each, Request) and each.method != "ACK")
        return not self.live_calls and all(map(self.final, asked))

    def dismiss(self) -> None:
        """End all calls, also those that a slow phone has yet to answer or to make."""
        self._is_dismissed, self.takes_number = True, False
        for call in self.live_calls[:]:
            call.hang_up()

    def close(self) -> None:
        self.cscf.endpoint.taps.remove(self._tap)
        super().close()

    def heard_of(self, received: Received) -> None:
        message = received.message
        if not isinstance(message, Request) or received.transaction is None:
            return
        if message.method == "INVITE" and not message.to.tag and not self._is_dismissed:
            self.invites.append(received)
        elif received.transaction.final is None:
            received.reply(480 if message.method == "INVITE" else 403)

    def _tap(self, data: bytes, flow: Flow) -> bool:
        # A large request may come over a connection of its own, so only the host must be right.
        is_named = flow.host == self._flow.host and self.user.encode() in data
        if not (is_named or (flow == self._flow and (self.takes_number or self._dialled))):
            return False
        try:
            message: Message | ParseError = parse(data)
        except ParseError as error:
            message = error
        if not (is_named or (isinstance(message, Message) and self._is_dialled(message))):
            return False
        if len(self.transcript) < MAX_MESSAGES:
            if data not in self._seen:
                self._seen.add(data)
                self._keep(message, data, flow)
            self.endpoint.received(data, _Watched(flow, self._sending))
            if self.on_news:
                self.on_news()
        return True

    def _is_dialled(self, message: Message) -> bool:
        is_invite = isinstance(message, Request) and message.method == "INVITE"
        if is_invite and self.takes_number and message.to.uri.user == NUMBER:
            self._dialled.add(message.call_id)
        return message.call_id in self._dialled

    def _keep(self, message: Message | ParseError, data: bytes, flow: Flow) -> None:
        if isinstance(message, ParseError):
            lines = [printable(line.decode(errors="replace")) for line in data.splitlines()]
            self.garbled.append(f"a malformed message ({message.why[:200]})")
        else:
            lines = message_lines(message)
            self.heard.append(message)
            self._record(self.device.user, P_CSCF, message, flow)
        self.transcript.append("\n".join(lines)[:MAX_SHOWN])

    def _sending(self, data: bytes, flow: Flow) -> None:
        if data not in self._seen:
            self._seen.add(data)
            try:
                message = parse(data)
            except ParseError:
                return  # the refusal of a malformed request echoes its headers
            self.told.append(message)
            self._record(P_CSCF, self.device.user, message, flow)

    def _record(self, source: str, target: str, message: Message, flow: Flow) -> None:
        if self.trace is None and self._traced and isinstance(message, Request):
            self.trace = self.cscf.tracer.begin(message)
            self.trace.caller, self.trace.callee = "check", self.device.user
            self.trace.hold()
        if self.trace:
            self.trace.hop(source, target, message, flow)


class _Watched(Flow):
    """Equal to the flow that it stands for."""

    __slots__ = ("_flow", "_watcher")

    def __init__(self, flow: Flow, watcher: Callable[[bytes, Flow], None]) -> None:
        super().__init__(flow.transport, flow.host, flow.port, flow.local_host, flow.local_port)
        self._flow, self._watcher, self.alive = flow, watcher, flow.alive

    def send(self, data: bytes) -> bool:
        self._watcher(data, self._flow)
        return self._flow.send(data)
