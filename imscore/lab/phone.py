"""A SIP user agent that does what any phone does by itself, and leaves the rest to its owner."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Unpack
from uuid import uuid4

from imscore.lab import proxy
from imscore.lab.call import Call
from imscore.lab.dialog import WITH_CONTACT
from imscore.lab.exchange import Extras, M, Received, Sent, dressed
from imscore.lab.media import Media
from imscore.lab.registration import Registration
from imscore.lab.stage import Stage, staged
from imscore.sip import Address, DialogId, Request, Response, SipSyntaxError, Uri
from imscore.sip.grammar import Params
from imscore.sip.message import new_token
from imscore.stack import Endpoint, Flow, ServerTransaction
from imscore.stack.timers import Timers

MMTEL = ("+g.3gpp.icsi-ref", '"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"')

_ALLOW = "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, PRACK, INFO, REFER, NOTIFY, MESSAGE"
_DIALOG_FORMING = ("INVITE", "SUBSCRIBE", "REFER")
_ANSWERED_AT_ONCE = ("re-INVITE", "BYE", "UPDATE", "PRACK", "INFO", "NOTIFY", "MESSAGE", "OPTIONS")
_AUTOMATIC = (*_ANSWERED_AT_ONCE, "CANCEL", "ACK", "Replaces", "491")
_ENDED_CALLS_KEPT = 32


class Phone:
    """Every request goes to `server`, and every message that arrives to `self.heard_of`.

    `manual` names what the phone is not to do by itself: answer a method ("re-INVITE" for an
    INVITE within a call), end a call on "CANCEL", send "ACK" or "PRACK", act on "Replaces", or
    try again after a "491".
    """

    def __init__(
        self,
        stage: Stage,
        user: str,
        server: tuple[str, int],
        *,
        domain: str = "ims.test",
        password: str | None = "secret",
        login: str | None = None,
        name: str = "",
        kind: str = "softphone",
        transport: str = "udp",
        host: str = "127.0.0.1",
        port: int = 0,
        instance: str | None = None,
        gruu: bool = False,
        supported: Sequence[str] = ("replaces",),
        features: Params = (),
        manual: Iterable[str] = (),
    ) -> None:
        if kind not in ("softphone", "ims"):
            raise ValueError(f"kind must be 'softphone' or 'ims', not {kind!r}")
        if transport not in ("udp", "tcp"):
            raise ValueError(f"transport must be 'udp' or 'tcp', not {transport!r}")
        self.manual = set(manual)
        if not self.manual.issubset(_AUTOMATIC):
            raise ValueError(f"manual must be a set of {', '.join(_AUTOMATIC)}, not {manual!r}")
        self.stage, self.server, self.transport = stage, server, transport
        self.user, self.domain, self.name, self.kind = user, domain, name, kind
        self.uri = Uri.sip(user, domain)
        self.password = password
        self.login = login or (f"{user}@{domain}" if kind == "ims" else user)
        self.instance = uuid4().urn if instance is None else instance
        self.supported = (*supported, "gruu") if gruu else tuple(supported)
        self.features = (MMTEL, *features) if kind == "ims" else features
        self.registration = Registration(self)
        self.timers = Timers(stage.reactor)
        self.endpoint = Endpoint(stage.reactor, _Handler(self), self.timers)
        #: The calls that have not ended, oldest first.
        self.live_calls: list[Call] = []
        self._ended_calls: deque[Call] = deque()
        self._dialogs: dict[tuple[str, str], Call] = {}
        self.address = stage.run(lambda: self.plug_in(host, port))
        #: The URI at which this very phone listens.
        self.location = Uri.sip(user, *self.address)
        if transport == "tcp":
            self.location = self.location.with_param("transport", "tcp")

    def __repr__(self) -> str:
        return f"<phone {self.user}>"

    @property
    def flow(self) -> Flow:
        return self.endpoint.flow_to(self.transport, *self.server)

    def resolve(self, target: Target) -> Uri:
        """The URI for a phone, a URI, or a name or number in the home domain."""
        if isinstance(target, Phone):
            return target.uri
        return target if isinstance(target, Uri) else dialled(target, self.domain)

    # What its owner does

    @staged
    def calls(self, target: Target, **extras: Unpack[Extras]) -> Call:
        """Send an INVITE with an offer, or with `body=b""` without one."""
        return self.opens("INVITE", target, **extras)

    @staged
    def opens(self, method: str, target: Target, **extras: Unpack[Extras]) -> Call:
        """Start a dialog with INVITE, SUBSCRIBE or REFER."""
        headers = dict(extras.pop("headers", {}))
        if "From" in headers:
            headers["From"] = _tagged(headers["From"])
        call = Call(self, dressed(self._new(method, target), {"headers": headers}), None)
        self._add(call)
        call.start(extras)
        return call

    @staged
    def sends(self, method: str, target: Target, **extras: Unpack[Extras]) -> Sent:
        """Send a request that starts no dialog."""
        request = dressed(self._new(method, target), extras)
        return self.sends_request(request.with_header("From", _tagged(request.from_)))

    @staged
    def sends_request(self, request: Request) -> Sent:
        """Send a request as it is, with a Via added."""
        return Sent(self, request, self.receive)

    def texts(self, target: Target, text: str, **extras: Unpack[Extras]) -> Sent:
        extras["body"] = text
        return self.sends("MESSAGE", target, **extras)

    @staged
    def close(self) -> None:
        """Vanish, as if the power had gone."""
        for call in self.live_calls[:]:
            call.end()
        self.endpoint.stop()
        self.timers.clear()

    # What a subclass may change

    def plug_in(self, host: str, port: int) -> tuple[str, int]:
        """Start listening. Returns the address for our Contact."""
        self.endpoint.listen(host, port)
        return host, self.endpoint.port

    def heard_of(self, received: Received) -> None:
        """Called for each message but retransmissions, after any automatic reaction."""

    def open_media(self, call: Call) -> Media:
        return Media(self.stage, self.address[0])

    # What its calls use

    def introduced(self, message: M) -> M:
        """The message with our Contact and capabilities."""
        gruu = self.registration.gruu if "gruu" in self.supported else None
        contact = Address(gruu or self.location, "", self.features)
        message = message.with_header("Contact", contact)
        if message.cseq.method != "INVITE":
            return message
        return message.with_header("Allow", _ALLOW).with_list("Supported", self.supported)

    def know(self, call: Call, tag: str) -> None:
        self._dialogs[call.first.call_id, tag] = call

    def retire(self, call: Call) -> None:
        """An ended call is remembered for a while, because NOTIFYs and 2xx may still come."""
        self.live_calls.remove(call)
        self._ended_calls.append(call)
        if len(self._ended_calls) > _ENDED_CALLS_KEPT:
            oldest = self._ended_calls.popleft()
            self._dialogs = {key: c for key, c in self._dialogs.items() if c is not oldest}

    def receive(self, message: Request | Response, call: Call | None = None) -> None:
        self.heard_of(Received(self, message, call))

    def _add(self, call: Call) -> None:
        self.live_calls.append(call)
        self.know(call, call.tag)

    def _new(self, method: str, target: Target) -> Request:
        request = Request.new(method, Address(self.uri, self.name), self.resolve(target))
        if self.kind == "ims" and (registered := self.registration.response):
            outbound = Address(Uri.sip("", *self.server).with_param("lr"))
            request = request.with_header("Route", outbound, *registered.values("Service-Route"))
        return self.introduced(request) if method in WITH_CONTACT else request

    # What arrives

    def _requested(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        call = self._dialogs.get((request.call_id, request.to.tag))
        method, status = request.method, 200
        if call:
            status = call.uas.requested(transaction)
            method = "re-INVITE" if method == "INVITE" else method
        elif request.to.tag and proxy.is_routed_through(self, request):
            proxy.forward(self, transaction, request, record_route=False)
            self.receive(request)
            return
        elif request.to.tag:
            status = 481
        elif method in _DIALOG_FORMING:
            call = Call(self, request, transaction)
            self._add(call)
        received = Received(self, request, call, transaction)
        if request.method == "INVITE":
            transaction.on_cancel = lambda cancel: self._cancelled(received, cancel)
        if method not in self.manual:
            if status >= 300 or method in _ANSWERED_AT_ONCE:
                received.reply(status)
            elif method == "INVITE" and "Replaces" in request:
                self._replace(received)
        self.heard_of(received)

    def _cancelled(self, invite: Received, cancel: Request) -> None:
        if "CANCEL" not in self.manual:
            invite.reply(487)
        self.receive(cancel, invite.call)

    def _replace(self, invite: Received) -> None:
        """RFC 3891 3"""
        if "replaces" not in self.supported or "Replaces" in self.manual:
            return
        named = DialogId.from_replaces(invite.get("Replaces"))
        old = self._dialogs.get((named.call_id, named.local_tag))
        if old is None or old.dialog is None or old.id != named:
            invite.reply(481)
        elif old.state == "ended":
            invite.reply(603)
        elif old.state == "early" and not old.is_caller:
            invite.reply(481)
        elif old.state == "established" and invite.value("Replaces").param("early-only") == "":
            invite.reply(486)
        else:
            invite.answer()
            old.hang_up()

    def _acknowledged(self, ack: Request) -> None:
        call = self._dialogs.get((ack.call_id, ack.to.tag))
        if call:
            call.uas.acknowledged(ack)
        elif proxy.is_routed_through(self, ack):
            self.endpoint.send_ack(proxy.onward(self, ack), self.flow)
        self.receive(ack, call)


Target = Phone | Uri | str


class _Handler:
    """What the endpoint calls."""

    def __init__(self, phone: Phone) -> None:
        self._phone = phone

    def request(self, transaction: ServerTransaction) -> None:
        try:
            self._phone._requested(transaction)
        except SipSyntaxError as error:
            transaction.respond(transaction.request.response(400, str(error)))

    def ack(self, request: Request, flow: Flow) -> None:
        self._phone._acknowledged(request)

    def flow_closed(self, flow: Flow) -> None:
        """The next request opens a new connection."""

    def unparsable(self, error: Exception, flow: Flow) -> None:
        """A phone keeps no log."""


def dialled(text: str, domain: str) -> Uri:
    """The URI for a URI, for `user@host`, or for a name or number in the domain."""
    if ":" in text.partition("@")[0]:
        return Uri.parse(text)
    return Uri.parse(f"sip:{text}") if "@" in text else Uri.sip(text, domain)


def _tagged(sender: object) -> Address:
    address = Address.parse(str(sender))
    return address if address.tag else address.with_param("tag", new_token())
