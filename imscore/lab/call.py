"""A call, from either side (RFC 3261 13 to 15). A subscription is one without media."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import count
from random import uniform
from typing import TYPE_CHECKING, Unpack

from imscore.lab.dialog import Dialog
from imscore.lab.exchange import Extras, M, Sent, dressed
from imscore.lab.media import Media
from imscore.lab.session import Session, audio_stream
from imscore.lab.stage import staged
from imscore.sip import Address, DialogId, Message, Request, Response, sdp
from imscore.sip.message import new_token
from imscore.stack.timers import T1, T2, TIMEOUT

if TYPE_CHECKING:
    from imscore.lab.phone import Phone, Target
    from imscore.stack import ServerTransaction
    from imscore.stack.timers import Timer

#: Methods whose requests, and whose positive responses, carry a Contact.
WITH_CONTACT = ("INVITE", "UPDATE", "SUBSCRIBE", "NOTIFY", "REFER")


class Call:
    """`state` goes from "early" through "established" to "ended"."""

    def __init__(self, phone: Phone, first: Request, incoming: ServerTransaction | None) -> None:
        self.phone, self.stage = phone, phone.stage
        self.first = first
        self.is_caller = incoming is None
        self.tag = new_token() if incoming else first.from_.tag
        self.state = "early"
        self.dialog = Dialog.as_server(first, self.tag) if incoming else None
        #: The session descriptions that were last sent and received.
        self.local_sdp = self.remote_sdp = b""
        #: The newest response to the INVITE with which we started the call.
        self.response: Response | None = None
        self.on_final: Callable[[Response], None] | None = None
        self.on_end: Callable[[], None] | None = None
        self._next_cseq = count(1 if incoming else first.cseq.number + 1).__next__
        self._answering = incoming  # the INVITE that we were last sent
        self._inviting: Sent | None = None  # and the one that we last sent
        self._acks: dict[tuple[str, int], Request | None] = {}
        self._owed_ack: Callable[[Extras], None] | None = None
        self._rseqs: dict[tuple[str, int], int] = {}
        self._unacknowledged: tuple[int, Timer] | None = None
        self._timers: list[Timer] = []
        self._offered = False
        self._leaving: Extras | None = None
        if incoming:
            self._note_sdp(first)

    def __repr__(self) -> str:
        other = self.first.to if self.is_caller else self.first.from_
        return f"<{self.state} call of {self.phone.user} with {other.uri}>"

    @cached_property
    def media(self) -> Media:
        return self.stage.run(lambda: self.phone.open_media(self))

    @property
    def id(self) -> DialogId:
        """The dialog as this phone knows it."""
        return self._dialog().id

    @property
    def is_held(self) -> bool:
        """Whether the other party has put the call on hold."""
        return sdp.direction(self.remote_sdp) in ("sendonly", "inactive")

    @property
    def last_invite(self) -> Sent | None:
        """The INVITE that we last sent."""
        return self._inviting

    @property
    def awaits_ack(self) -> bool:
        return self._unacknowledged is not None

    @property
    def is_settled(self) -> bool:
        """Whether no INVITE is under way in either direction, and nothing is due later."""
        is_inviting = any(each and not each.final for each in (self._inviting, self._answering))
        return not (is_inviting or self.awaits_ack or self._timers)

    # What a script does

    @staged
    def request(self, method: str, **extras: Unpack[Extras]) -> Sent:
        """Send any request within the dialog."""
        if method == "INVITE":
            return self.reinvite(**extras)
        return self._request(self._dialog(), method, extras)

    @staged
    def reinvite(self, **extras: Unpack[Extras]) -> Sent:
        """Send a new offer, or with `body=b""` ask for one."""
        request = self._build(self._dialog(), "INVITE")
        return self.invite(request, extras)

    @staged
    def hold(self, **extras: Unpack[Extras]) -> Sent:
        self.media.session.holding = True
        return self.reinvite(**extras)

    @staged
    def resume(self, **extras: Unpack[Extras]) -> Sent:
        self.media.session.holding = False
        return self.reinvite(**extras)

    @staged
    def refer(self, target: Target | Call, **extras: Unpack[Extras]) -> Sent:
        """Transfer the other party: to a target, or in place of us in another of our calls."""
        if isinstance(target, Call):
            other = target._dialog()
            uri = other.target if other.target.param("gr") is not None else other.remote.uri
            uri = uri.as_sip(self.phone.domain)
            uri = uri.with_header("Replaces", other.id.mirrored.as_replaces())
            uri = uri.with_header("Require", "replaces")
        else:
            uri = self.phone.resolve(target)
        headers = {"Refer-To": Address(uri), "Referred-By": Address(self.phone.uri)}
        extras["headers"] = {**headers, **extras.get("headers", {})}
        return self.request("REFER", **extras)

    @staged
    def cancel(self, reason: str | None = None) -> None:
        """Cancel our last INVITE. If an answer to the first one crosses the CANCEL, hang up."""
        if self._inviting is None:
            raise ValueError(f"{self!r} has no INVITE of ours to cancel")
        if self.state == "early":
            self._leaving = {}
        self._inviting.cancel(reason)

    @staged
    def hang_up(self, **extras: Unpack[Extras]) -> None:
        """End the call in whichever way its state asks for: BYE, CANCEL or 603."""
        if self.state == "ended":
            return
        if self.first.method != "INVITE":
            self.end()
        elif self.state == "early" and self.is_caller:
            self.cancel()
        elif self.state == "early" and self._answering:
            self.respond(self._answering, 603, "", extras)
        elif self._unacknowledged:
            self._leaving = extras  # RFC 3261 15: no BYE before the ACK
        else:
            self.request("BYE", **extras)

    @staged
    def ack(self, **extras: Unpack[Extras]) -> None:
        """Acknowledge the last 2xx, on a phone that leaves ACK to the script."""
        if self._owed_ack is None:
            raise ValueError(f"{self!r} has no 2xx to acknowledge")
        self._owed_ack(extras)

    # As a client

    def start(self, extras: Extras) -> Sent:
        if self.first.method == "INVITE":
            sent = self.invite(self.first, extras)
        else:
            request = dressed(self.first, extras)
            sent = Sent(self.phone, request, self._first_responded, self._next_cseq)
        self.first = sent.request
        return sent

    def invite(self, request: Request, extras: Extras) -> Sent:
        def responded(response: Response) -> None:
            self._invite_responded(sent, response)
            if response.status == 491 and request.to.tag and "491" not in self.phone.manual:
                delay = uniform(2.1, 4) if self.is_caller else uniform(0, 2)  # RFC 3261 14.1
                self.after(round(delay, 1), lambda: self.reinvite(**extras))

        request = self._with_sdp(request, extras, self.media.offer)
        sent = self._inviting = Sent(self.phone, request, responded, self._next_cseq)
        return sent

    def _first_responded(self, response: Response) -> None:
        if response.is_success:
            self.dialog = self.dialog or Dialog.as_client(self.first, response)
            self.state = "established" if self.state == "early" else self.state
        elif response.is_final:
            self.end()
        self.phone.receive(response, self)

    def _invite_responded(self, sent: Sent, response: Response) -> None:
        request, key = sent.request, (response.to.tag, response.cseq.number)
        is_first = not request.to.tag
        if is_first and self.state == "early":
            self.response = response
        dialog = Dialog.as_client(request, response) if is_first else self._dialog()
        if response.is_success:
            if key in self._acks:
                if ack := self._acks[key]:
                    self.phone.endpoint.send_ack(ack, self.phone.flow)
                return
            self._accepted(request, response, dialog)
        elif response.is_final:
            if is_first or response.status in (408, 481):
                self.end()
        elif response.to.tag and response.status > 100:
            if is_first and self.state == "early" and response.status != 199:
                self.dialog = dialog
                self._take_answer(request, response)
            if response.lists("Require", "100rel") and not self._prack(dialog, response):
                return
        self.phone.receive(response, self)
        if is_first and response is sent.final and self.on_final:
            self.on_final(response)

    def _prack(self, dialog: Dialog, response: Response) -> bool:
        """Acknowledge a reliable response (RFC 3262 4), unless it is a retransmission."""
        key, rseq = (response.to.tag, response.cseq.number), int(response.get("RSeq") or 0)
        if rseq <= self._rseqs.get(key, 0):
            return False
        self._rseqs[key] = rseq
        if "PRACK" not in self.phone.manual:
            self._request(dialog, "PRACK", {"headers": {"RAck": f"{rseq} {response.cseq}"}})
        return True

    def _accepted(self, request: Request, response: Response, dialog: Dialog) -> None:
        key = (response.to.tag, response.cseq.number)
        is_surplus = not request.to.tag and self.state != "early"  # from a second branch of a fork
        offer = None if sdp.sdp_of(request) else sdp.sdp_of(response)

        def acknowledge(extras: Extras) -> None:
            ack = dialog.request("ACK", response.cseq.number)
            ack = ack.with_header("Proxy-Authorization", *request.lines("Proxy-Authorization"))
            if offer and is_surplus:
                ack = ack.with_body(sdp.MEDIA_TYPE, Session().answer(*self.phone.address, offer))
            else:
                ack = self._with_sdp(ack, extras, lambda: offer and self.media.answer(offer))
            self._acks[key], self._owed_ack = ack, None
            self.phone.endpoint.send_ack(ack, self.phone.flow)
            if is_surplus or (self._leaving is not None and self.state != "ended"):
                self._request(dialog, "BYE", {})

        self._acks[key] = None
        if not is_surplus:
            if self.state == "early":
                self.dialog, self.state = dialog, "established"
            dialog.refresh_target(response)
            self._take_answer(request, response)
        if "ACK" in self.phone.manual and not is_surplus:
            self._owed_ack = acknowledge
        else:
            acknowledge({})

    def _take_answer(self, request: Request, response: Response) -> None:
        if self._note_sdp(response) and sdp.sdp_of(request):
            self.media.session.accept(self.remote_sdp)

    def _request(self, dialog: Dialog, method: str, extras: Extras) -> Sent:
        def responded(response: Response) -> None:
            if response.is_success and method == "UPDATE":
                dialog.refresh_target(response)
                self._take_answer(request, response)
            self.phone.receive(response, self)

        request = self._with_sdp(self._build(dialog, method), extras, lambda: None)
        sent = Sent(self.phone, request, responded, self._next_cseq)
        if method == "BYE" and dialog is self.dialog:
            self.end()
        return sent

    def _build(self, dialog: Dialog, method: str) -> Request:
        request = dialog.request(method, self._next_cseq())
        return self.phone.introduced(request) if method in WITH_CONTACT else request

    # As a server

    def requested(self, transaction: ServerTransaction) -> int:
        """Take in a request within the dialog. Returns the status that it deserves."""
        request = transaction.request
        if self.dialog is None and request.method == "NOTIFY":  # it overtook the 2xx
            self.dialog = Dialog.as_server(request, self.tag)
        dialog = self.dialog
        # A transfer's subscription outlives the call (RFC 5057 5.1).
        if dialog is None or (self.state == "ended" and request.method != "NOTIFY"):
            return 481
        if request.from_.tag != dialog.remote.tag:
            return 200 if self.state == "early" and request.method != "BYE" else 481
        if request.cseq.number < dialog.remote_cseq:
            return 500
        dialog.remote_cseq = request.cseq.number
        offer = sdp.sdp_of(request)
        if request.method == "INVITE":
            if self._inviting and self._inviting.final is None:
                return 491
            if self._answering and self._answering.final is None:
                return 500
            self._answering = transaction
        if request.method in ("INVITE", "UPDATE"):
            if offer and not audio_stream(offer):
                return 488
            self._note_sdp(request)
            dialog.refresh_target(request)
        elif request.method == "BYE":
            if self._answering and self._answering.final is None:
                self.respond(self._answering, 487, "", {})
            self.end()
        return 202 if request.method == "REFER" else 200

    def respond(
        self, transaction: ServerTransaction, status: int, tag: str, extras: Extras
    ) -> None:
        request, is_first = transaction.request, transaction.request is self.first
        if is_first and tag and status < 300:
            self.phone.know(self, tag)
            if self.state == "early":
                self.tag, self.dialog = tag, Dialog.as_server(request, tag)
        response = request.response(status, tag=tag or self.tag)
        if 100 < status < 300 and request.method in WITH_CONTACT:
            response = self.phone.introduced(response)
            if is_first:
                response = response.with_header("Record-Route", *request.lines("Record-Route"))
        if request.method == "SUBSCRIBE" and status < 300:
            response = response.with_header("Expires", request.get("Expires") or 3600)
        offer = sdp.sdp_of(request)

        def description() -> bytes | None:
            if status not in (183, 200) or request.method not in ("INVITE", "UPDATE"):
                return None
            if offer:
                return self.media.answer(offer)
            return self.media.offer() if (request.method, status) == ("INVITE", 200) else None

        response = self._with_sdp(response, extras, description)
        transaction.respond(response)
        if response.is_success:
            if is_first and self.state == "early":
                self.state = "established"
            if request.method == "INVITE":
                self._offered = not offer
                self._await_ack(transaction, response, T1, TIMEOUT)
        elif is_first and response.is_final:
            self.end()

    def _await_ack(
        self, transaction: ServerTransaction, response: Response, interval: float, left: float
    ) -> None:
        """RFC 3261 13.3.1.4"""

        def expired() -> None:
            self._unacknowledged = None
            if left > interval:
                transaction.respond(response)
                self._await_ack(transaction, response, min(2 * interval, T2), left - interval)
            else:
                self.hang_up()

        self._stop_awaiting_ack()
        timer = self.phone.timers.after(min(interval, left), expired)
        self._unacknowledged = response.cseq.number, timer

    def _stop_awaiting_ack(self) -> None:
        if self._unacknowledged:
            self._unacknowledged[1].cancel()
            self._unacknowledged = None

    def acknowledged(self, ack: Request) -> None:
        if self._unacknowledged and self._unacknowledged[0] == ack.cseq.number:
            self._stop_awaiting_ack()
            if self._offered and self._note_sdp(ack):
                self.media.session.accept(self.remote_sdp)
            if self._leaving is not None:
                self.hang_up(**self._leaving)

    # Either side

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        """Do something later, unless the call has ended by then."""

        def due() -> None:
            self._timers.remove(timer)
            action()

        if self.state != "ended":
            timer = self.phone.timers.after(seconds, due)
            self._timers.append(timer)

    @staged
    def end(self) -> None:
        """Forget the call without a word to the other party."""
        if self.state != "ended":
            self.state = "ended"
            self._stop_awaiting_ack()
            while self._timers:
                self._timers.pop().cancel()
            if "media" in vars(self):
                self.media.close()
            self.phone.retire(self)
            if self.on_end:
                self.on_end()

    def _with_sdp(self, message: M, extras: Extras, usual: Callable[[], bytes | None]) -> M:
        if "body" not in extras and (description := usual()):
            message = message.with_body(sdp.MEDIA_TYPE, description)
        message = dressed(message, extras)
        if message.content_type == sdp.MEDIA_TYPE:
            self.local_sdp = message.body
        return message

    def _note_sdp(self, message: Message) -> bool:
        description = sdp.sdp_of(message)
        self.remote_sdp = description or self.remote_sdp
        return bool(description)

    def _dialog(self) -> Dialog:
        if self.dialog is None:
            raise ValueError(f"{self!r} has no dialog yet")
        return self.dialog
