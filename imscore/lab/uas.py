"""The requests that a call receives, and its responses to them (RFC 3261 13.3 and 14.2)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.lab.dialog import WITH_CONTACT, Dialog
from imscore.lab.exchange import Extras
from imscore.lab.session import audio_stream
from imscore.sip import Request, Response, sdp
from imscore.stack.timers import T1, T2, TIMEOUT

if TYPE_CHECKING:
    from imscore.lab.call import Call
    from imscore.stack import ServerTransaction
    from imscore.stack.timers import Timer


class Uas:
    def __init__(self, call: Call, first: ServerTransaction | None) -> None:
        self._call, self._phone = call, call.phone
        self._last_invite = first
        #: The CSeq of our 2xx, and the timer that repeats it.
        self._unacknowledged: tuple[int, Timer] | None = None
        self._has_offered = False

    @property
    def open_invite(self) -> ServerTransaction | None:
        """The INVITE that waits for our final response."""
        invite = self._last_invite
        return invite if invite and invite.final is None else None

    @property
    def awaits_ack(self) -> bool:
        return self._unacknowledged is not None

    def requested(self, transaction: ServerTransaction) -> int:
        """Take in a request within the dialog. Returns the status that it deserves."""
        call, request = self._call, transaction.request
        if call.dialog is None and request.method == "NOTIFY":  # it overtook the 2xx
            call.dialog = Dialog.as_server(request, call.tag)
        dialog = call.dialog
        # A transfer's subscription outlives the call (RFC 5057 5.1).
        if dialog is None or (call.state == "ended" and request.method != "NOTIFY"):
            return 481
        if request.from_.tag != dialog.remote.tag:
            return 200 if call.state == "early" and request.method != "BYE" else 481
        if request.cseq.number < dialog.remote_cseq:
            return 500
        dialog.remote_cseq = request.cseq.number
        offer = sdp.sdp_of(request)
        if request.method == "INVITE":
            if call.last_invite and call.last_invite.final is None:
                return 491
            if self.open_invite:
                return 500
            self._last_invite = transaction
        if request.method in ("INVITE", "UPDATE"):
            if offer and not audio_stream(offer):
                return 488
            call.note_sdp(request)
            dialog.refresh_target(request)
        elif request.method == "BYE":
            if invite := self.open_invite:
                self.respond(invite, 487, "", {})
            call.end()
        return 202 if request.method == "REFER" else 200

    def respond(
        self, transaction: ServerTransaction, status: int, tag: str, extras: Extras
    ) -> None:
        call, request = self._call, transaction.request
        is_first = request is call.first
        if is_first and tag and status < 300:
            self._phone.know(call, tag)
            if call.state == "early":
                call.tag, call.dialog = tag, Dialog.as_server(request, tag)
        response = request.response(status, tag=tag or call.tag)
        if 100 < status < 300 and request.method in WITH_CONTACT:
            response = self._phone.introduced(response)
            if is_first:
                response = response.with_header("Record-Route", *request.lines("Record-Route"))
        if request.method == "SUBSCRIBE" and status < 300:
            response = response.with_header("Expires", request.get("Expires") or 3600)
        offer = sdp.sdp_of(request)

        def description() -> bytes | None:
            if status not in (183, 200) or request.method not in ("INVITE", "UPDATE"):
                return None
            if offer:
                return call.media.answer(offer)
            return call.media.offer() if (request.method, status) == ("INVITE", 200) else None

        response = call.with_sdp(response, extras, description)
        transaction.respond(response)
        if response.is_success:
            if is_first and call.state == "early":
                call.state = "established"
            if request.method == "INVITE":
                self._has_offered = not offer
                self._await_ack(transaction, response, T1, TIMEOUT)
        elif is_first and response.is_final:
            call.end()

    def acknowledged(self, ack: Request) -> None:
        call = self._call
        if self._unacknowledged and self._unacknowledged[0] == ack.cseq.number:
            self.stop_awaiting_ack()
            if self._has_offered and call.note_sdp(ack):
                call.media.session.accept(call.remote_sdp)
            if call.leaving is not None:
                call.hang_up(**call.leaving)

    def stop_awaiting_ack(self) -> None:
        if self._unacknowledged:
            self._unacknowledged[1].cancel()
            self._unacknowledged = None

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
                self._call.hang_up()

        self.stop_awaiting_ack()
        timer = self._phone.timers.after(min(interval, left), expired)
        self._unacknowledged = response.cseq.number, timer
