"""A request inside a dialog, on its way to one party."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.dialog import subscriptions
from imscore.cscf.dialog.contacts import TARGET_REFRESH, along
from imscore.cscf.edge import rules
from imscore.cscf.home import own_uri
from imscore.cscf.routing.session import TIMER_C
from imscore.sip import Request, Response
from imscore.stack.timers import T1

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.stack.timers import Timer

#: Times that a BYE is tried again, after the 2xx, on a caller who does not know the call yet.
_REMINDERS = 6


class Transmission:
    __slots__ = (
        "_inside", "_is_done", "_is_heard", "_is_quiet", "_leg", "_on_response", "_reminders",
        "_sdp_before", "_timer", "on_repeat", "transaction",
    )  # fmt: skip

    def __init__(
        self,
        leg: DialogLeg,
        request: Request,
        on_response: Callable[[Response], None],
        *,
        quiet: bool = False,
        reminders: tuple[Callable[[], None], ...] | None = None,
    ) -> None:
        """`on_response` gets each response but 100, once. A quiet request is not traced."""
        core = leg.core
        self._leg, self._inside, self._on_response = leg, request, on_response
        self._is_quiet, self._is_done, self._is_heard = quiet, False, False
        leg.unanswered += 1
        self._timer: Timer | None = None
        if reminders is None and request.method == "BYE" and leg.acks.repeat_answer:
            reminders = (leg.acks.repeat_answer,) * _REMINDERS
        self._reminders = reminders
        #: Called when the party repeats a 2xx whose ACK is another party's to send.
        self.on_repeat: Callable[[], None] | None = None
        # The sender's own number, unless the core has used it up on this leg.
        leg.cseq = max(leg.cseq + 1, request.cseq.number or leg.cseq + leg.cseq_gap)
        leg.cseq_gap = 0
        self._sdp_before = leg.sdp_shown
        sent = addressed(leg, request, leg.cseq)
        leg.subscriptions.begin(request)
        self.transaction = core.endpoint.send(
            sent, leg.next_flow, lambda response: core.scheduler.run(self._responded, response)
        )
        if not quiet:
            leg.party.told(leg.trace, self.transaction.request, request)
        if request.method == "INVITE":
            leg.invites += 1
            leg.acks.invited(sent)
            self.transaction.observer = partial(leg.party.observe, leg.trace)
            self._timer = core.scheduler.after(TIMER_C, self.transaction.cancel, None)

    def cancel(self, cancel: Request) -> None:
        self.transaction.cancel(", ".join(cancel.lines("Reason")) or None)

    def _responded(self, on_wire: Response) -> None:
        leg, status = self._leg, on_wire.status
        if not self._is_heard:
            self._is_heard = True
            leg.unanswered -= 1
        if self._is_done:
            if not leg.acks.repeat(on_wire.cseq.number) and self.on_repeat:
                self.on_repeat()
            return
        if status == 100:
            leg.party.heard(leg.trace, on_wire)
            return
        response = on_wire.rebuilt(rules.inbound(on_wire, leg.party), on_wire.body)
        if self.transaction.failed_locally:
            response = self._inside.response(408, "the other party cannot be reached")
        elif not self._is_quiet:
            leg.party.heard(leg.trace, on_wire, response)
        request = self._inside
        if status == 500 and request.method == "BYE" and leg.cseq > on_wire.cseq.number:
            # A later request has overtaken it (RFC 3261 12.2.2), and the party must still hang up.
            Transmission(leg, request, self._on_response)
            return
        if status == 481 and self._reminders:
            # It has overtaken the 2xx (RFC 3261 15), and the caller would be left in the call.
            self._reminders[0]()
            again = partial(Transmission, reminders=self._reminders[1:])
            leg.core.scheduler.after(T1, again, leg, request, self._on_response)
            return
        if status < 300:
            leg.take(response, request.method)
        elif request.body and request.method in ("INVITE", "UPDATE"):
            leg.sdp_shown = self._sdp_before
        if status >= 200:
            self._is_done = True
            if self._timer:
                self._timer.cancel()
                leg.invites -= 1
                if status < 300:
                    leg.acks.owe(on_wire)
        elif self._timer:  # RFC 3261 16.7 step 2
            self._timer.cancel()
            self._timer = leg.core.scheduler.after(TIMER_C, self.transaction.cancel, None)
        is_own_invite = request.method == "INVITE" and not request.cseq.number
        if status == 500 and is_own_invite and leg.in_call and leg.cseq > on_wire.cseq.number:
            Transmission(leg, request, self._on_response)  # overtaken too, and not refused
            return
        self._on_response(response)
        if status < 200 or request.method == "BYE":
            return
        if request.method in subscriptions.METHODS:
            leg.subscriptions.settle(request, response)
        if self._timer and status < 300 and not leg.in_call and leg.was_call:
            leg.acks.send()  # the call ended meanwhile, so nobody else will
        elif status in (408, 481) and leg.in_call and not self._is_quiet:
            leg.core.liveness.probe(leg)


def addressed(leg: DialogLeg, request: Request, cseq: int) -> Request:
    """The request with the dialog as this party knows it, and with the edge rules applied."""
    party, peer, method = leg.party, leg.peer, request.method
    headers = rules.onward(request, party, leg.core.home.domain)
    headers["To"], headers["From"] = leg.addresses[:1], leg.addresses[1:]
    headers["Call-ID"] = (leg.id.call_id,)
    headers["CSeq"] = (f"{cseq} {method}",)
    headers.pop("Record-Route", None)
    if method == "NOTIFY" and leg.is_caller and not leg.was_call:
        # RFC 6665 4.3: the subscriber takes its route set from here, and not from the 2xx.
        ours = f"<{own_uri(party.flow, leg.token)};lr>"
        headers["Record-Route"] = (ours, *(peer.routes if peer else ()))
    headers.pop("Route", None)
    if peer is None:
        headers.pop("Contact", None)
    elif peer.is_masked:
        peer.conceal(headers)
    if method in TARGET_REFRESH and "Contact" not in headers:
        headers["Contact"] = (leg.contact_shown(),)  # Linphone's NOTIFY has none; Twinkle insists
    if party.kind == "phone":
        headers.pop("Additional-Identity", None)  # in a dialog, nobody may have checked it
    if method == "PRACK" and "RAck" in headers:
        headers["RAck"] = (f"{headers['RAck'][0].partition(' ')[0]} {leg.acks.cseq} INVITE",)
    target = leg.contact.uri.without_headers()
    if party.device and target.params and target.param("gr") is not None:
        target = party.device.contact.uri.without_headers()  # RFC 5627 6.1
    if leg.routes:
        target, headers["Route"] = along(leg.routes, target)
    return Request(method, target, headers, leg.shown_body(request, is_answer=method == "ACK"))
