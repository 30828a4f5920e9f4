"""The requests that a call sends, and what their responses do to it (RFC 3261 13.2 and 14.1)."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from random import uniform
from typing import TYPE_CHECKING

from imscore.lab.dialog import WITH_CONTACT, Dialog
from imscore.lab.exchange import Extras, Sent, dressed
from imscore.lab.session import Session
from imscore.sip import Request, Response, sdp

if TYPE_CHECKING:
    from imscore.lab.call import Call


class Uac:
    def __init__(self, call: Call, first_cseq: int) -> None:
        self._call, self._phone = call, call.phone
        self.last_invite: Sent | None = None
        #: Sends the ACK that the phone has left to its script.
        self.owed_ack: Callable[[Extras], None] | None = None
        self._next_cseq = count(first_cseq).__next__
        # By To tag and CSeq, because each branch of a fork answers for itself.
        self._acks: dict[tuple[str, int], Request | None] = {}
        self._rseqs: dict[tuple[str, int], int] = {}

    def start(self, first: Request, extras: Extras) -> Sent:
        """Send the request that makes the dialog."""
        if first.method == "INVITE":
            return self._invite(first, extras)
        return Sent(self._phone, dressed(first, extras), self._first_responded, self._next_cseq)

    def send(self, dialog: Dialog, method: str, extras: Extras) -> Sent:
        call, request = self._call, dialog.request(method, self._next_cseq())
        if method in WITH_CONTACT:
            request = self._phone.introduced(request)
        if method == "INVITE":
            return self._invite(request, extras)

        def responded(response: Response) -> None:
            if response.is_success and method == "UPDATE":
                dialog.refresh_target(response)
                self._take_answer(request, response)
            self._phone.receive(response, call)

        request = call.with_sdp(request, extras, lambda: None)
        sent = Sent(self._phone, request, responded, self._next_cseq)
        if method == "BYE" and dialog is call.dialog:
            call.end()
        return sent

    def _invite(self, request: Request, extras: Extras) -> Sent:
        call = self._call

        def responded(response: Response) -> None:
            self._invite_responded(sent, response)
            if response.status == 491 and request.to.tag and "491" not in self._phone.manual:
                delay = uniform(2.1, 4) if call.is_caller else uniform(0, 2)  # RFC 3261 14.1
                call.after(round(delay, 1), lambda: call.reinvite(**extras))

        request = call.with_sdp(request, extras, call.media.offer)
        sent = self.last_invite = Sent(self._phone, request, responded, self._next_cseq)
        return sent

    def _first_responded(self, response: Response) -> None:
        call = self._call
        if response.is_success:
            call.dialog = call.dialog or Dialog.as_client(call.first, response)
            if call.state == "early":
                call.state = "established"
        elif response.is_final:
            call.end()
        self._phone.receive(response, call)

    def _invite_responded(self, sent: Sent, response: Response) -> None:
        call, request = self._call, sent.request
        is_first = not request.to.tag
        if is_first and call.state == "early":
            call.response = response
        dialog = Dialog.as_client(request, response) if is_first else call.require_dialog()
        if response.is_success:
            if _key(response) in self._acks:
                if ack := self._acks[_key(response)]:
                    self._phone.endpoint.send_ack(ack, self._phone.flow)
                return
            self._accepted(request, response, dialog)
        elif response.is_final:
            if is_first or response.status in (408, 481):
                call.end()
        elif response.to.tag and response.status > 100:
            if is_first and call.state == "early" and response.status != 199:
                call.dialog = dialog
                self._take_answer(request, response)
            if response.lists("Require", "100rel") and not self._prack(dialog, response):
                return
        self._phone.receive(response, call)
        if is_first and response is sent.final and call.on_final:
            call.on_final(response)

    def _prack(self, dialog: Dialog, response: Response) -> bool:
        """Acknowledge a reliable response (RFC 3262 4), unless it is a retransmission."""
        rseq = int(response.get("RSeq") or 0)
        if rseq <= self._rseqs.get(_key(response), 0):
            return False
        self._rseqs[_key(response)] = rseq
        if "PRACK" not in self._phone.manual:
            self.send(dialog, "PRACK", {"headers": {"RAck": f"{rseq} {response.cseq}"}})
        return True

    def _accepted(self, request: Request, response: Response, dialog: Dialog) -> None:
        call, phone = self._call, self._phone
        is_surplus = not request.to.tag and call.state != "early"  # from a second branch of a fork
        offer = None if sdp.sdp_of(request) else sdp.sdp_of(response)

        def acknowledge(extras: Extras) -> None:
            ack = dialog.request("ACK", response.cseq.number)
            ack = ack.with_header("Proxy-Authorization", *request.lines("Proxy-Authorization"))
            if offer and is_surplus:
                ack = ack.with_body(sdp.MEDIA_TYPE, Session().answer(*phone.address, offer))
            else:
                ack = call.with_sdp(ack, extras, lambda: offer and call.media.answer(offer))
            self._acks[_key(response)] = ack
            if not is_surplus:
                self.owed_ack = None
            phone.endpoint.send_ack(ack, phone.flow)
            if is_surplus or (call.leaving is not None and call.state != "ended"):
                self.send(dialog, "BYE", {})

        self._acks[_key(response)] = None
        if not is_surplus:
            if call.state == "early":
                call.dialog, call.state = dialog, "established"
            dialog.refresh_target(response)
            self._take_answer(request, response)
        if "ACK" in phone.manual and not is_surplus:
            self.owed_ack = acknowledge
        else:
            acknowledge({})

    def _take_answer(self, request: Request, response: Response) -> None:
        call = self._call
        if call.note_sdp(response) and sdp.sdp_of(request):
            call.media.session.accept(call.remote_sdp)


def _key(response: Response) -> tuple[str, int]:
    return response.to.tag, response.cseq.number
