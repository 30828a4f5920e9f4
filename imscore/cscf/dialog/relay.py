"""A request inside a dialog: from its sender, past the services, to the other party."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from imscore.appserver import Exchange, Follower
from imscore.cscf.dialog import refers, subscriptions
from imscore.cscf.dialog.contacts import TARGET_REFRESH
from imscore.cscf.dialog.transmission import Transmission
from imscore.cscf.edge import loops, rules
from imscore.cscf.edge.arrival import Arrival
from imscore.cscf.journal import described
from imscore.cscf.refusal import Refusal, refusal
from imscore.cscf.routing.visit import Visit
from imscore.sip import Request, Response
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.stack import ServerTransaction
    from imscore.stack.timers import Timer

#: Seconds in which a service must answer a request that it has taken over.
PATIENCE = 32

ResponseHook = Callable[[Response], Response | None]


class Relay(Exchange):
    __slots__ = (
        "_arrival", "_at_sender", "_final", "_hooks", "_is_taken", "_receiver", "_sdp_before",
        "_sender", "_timer", "_visit", "request",
    )  # fmt: skip

    def __init__(self, sender: DialogLeg, transaction: ServerTransaction) -> None:
        received = transaction.request
        headers = rules.inbound(received, sender.party)
        if "Priority" in headers and not _may_mark_callback(sender):
            rules.drop_psap_callback(headers)
        self.request = received.rebuilt(headers, received.body)
        self._arrival = Arrival(transaction, sender.party, sender.trace, self.request)
        self._sender = sender
        self._receiver: DialogLeg | None = None
        self._visit: Visit | None = None
        self._hooks: tuple[tuple[Visit | None, ResponseHook], ...] = ()
        self._timer: Timer | None = None
        self._final: Response | None = None
        self._at_sender, self._is_taken = True, False
        self._sdp_before = sender.sdp
        sender.invites += received.method == "INVITE"
        sender.subscriptions.begin(received)

    def run(self) -> None:
        try:
            self._admit()
            sender, peer = self._sender, self._sender.peer
            if self._passes(sender.followers[:]):
                self._at_sender = False
                if self._passes(peer.followers[::-1] if peer else []):
                    self._forward()
        except Exception as error:
            self._visit = None
            self.respond(refusal(self.request, error))

    @property
    def sender(self) -> DialogLeg:
        return self._sender

    @property
    def at_sender(self) -> bool:
        return self._at_sender

    def take(self) -> None:
        self._is_taken = True
        transaction = self._arrival.transaction
        if transaction.final is None and self._timer is None:
            expired = partial(self.reject, 500, "a service has not answered in time")
            self._timer = self._sender.core.scheduler.after(PATIENCE, expired)
            transaction.on_cancel = lambda _: self.respond(self.request.response(487))

    def on_response(self, hook: ResponseHook) -> None:
        self._hooks = ((self._visit, hook), *self._hooks)

    def respond(self, response: Response, on_ack: Callable[[Request], None] | None = None) -> None:
        self._is_taken = True
        sender, transaction = self._sender, self._arrival.transaction
        if transaction.final is not None:
            return
        if self._visit:
            sender.trace.hop(self._visit.name, S_CSCF, response)
        sender.keeps_origin = sender.keeps_origin or bool(response.body)
        sent = self._answer(response)
        if response.status >= 400:
            line = f"{self.request.method[:40]} in call {sender.trace.story.id}: {described(sent)}"
            sender.core.journal.log(line)
        if self.request.method == "INVITE" and response.is_success:
            sender.acks.insist(sent, transaction, on_ack)
        elif self.request.method == "BYE" and response.is_final and self._receiver is None:
            sender.end()

    def _admit(self) -> None:
        sender, request, method = self._sender, self.request, self.request.method
        cseq = request.cseq.number
        if method != "BYE":  # a hang-up is right whenever it comes
            if cseq <= sender.last_received:
                raise Refusal(500, "the CSeq is not above that of the request before")
            if sender.was_call and not sender.in_call and method not in ("NOTIFY", "SUBSCRIBE"):
                raise Refusal(481, "the call has ended")
            loops.check_hops(request)
            if "Proxy-Require" in request.headers:
                rules.check_proxy_require(request)
        sender.last_received = max(cseq, sender.last_received)
        sender.take(request, method)
        if method == "REFER":
            self.request = refers.admitted(sender, request)
        elif method == "NOTIFY" and sender.peer:
            self.request = sender.peer.subscriptions.as_known(request)

    def _passes(self, followers: list[Follower]) -> bool:
        """Only a service that acts gets hops in the trace."""
        trace = self._sender.trace
        for follower in followers:
            self._visit = visit = Visit.of(follower)
            before, mark = self.request, trace.mark()
            follower.in_dialog(self)
            if self._is_taken or self.request is not before:
                trace.hop_after(mark, S_CSCF, visit.name, before)
                if self._is_taken:
                    return False
                trace.hop(visit.name, S_CSCF, self.request)
        self._visit = None
        return True

    def _forward(self) -> None:
        sender, request, method = self._sender, self.request, self.request.method
        receiver = sender.peer
        if receiver is None:
            if sender.notifier:
                sender.notifier(self)
                return
            if method in ("BYE", "OPTIONS"):
                self.respond(request.response(200))
                return
            if method == "INVITE" and sender.in_call:
                raise Refusal(491, "the other party of the call is being changed")
            raise Refusal(480 if sender.in_call else 481, "the dialog has no other party")
        if method == "INVITE" and (sender.acks.is_cores_turn or receiver.acks.is_cores_turn):
            raise Refusal(491, "a re-INVITE of the core's is under way")
        self._receiver = receiver
        if method == "BYE" and receiver.acks.are_outstanding:
            receiver.acks.send()  # the BYE has overtaken the ACK
        if method == "SUBSCRIBE":
            request = sender.subscriptions.as_seen(request)
        transmission = Transmission(receiver, request, self._responded)
        if method == "BYE":
            sender.end_with_peer()
            return
        if method == "INVITE":
            self._arrival.transaction.on_cancel = transmission.cancel
            transmission.on_repeat = self._repeat
        elif method == "REFER":
            sender.subscriptions.renumber(request.cseq.number, receiver.cseq)
        if receiver.cseq != request.cseq.number or method == "INVITE":
            sender.core.dialogs.save(sender)

    def _responded(self, response: Response) -> None:
        sender, receiver, original = self._sender, self._receiver, response
        assert receiver
        if response.status in (401, 407) and self.request.method == "BYE":
            sender.linger_with(receiver)
        for visit, hook in self._hooks:
            self._visit = visit
            if visit:
                sender.trace.hop(S_CSCF, visit.name, response)
            passed = hook(response)
            if passed is None:
                if original.is_final:
                    self.take()
                break
            response = passed
            if visit:
                sender.trace.hop(visit.name, S_CSCF, response)
        else:
            self._visit = None
            if self._arrival.transaction.final is None:
                self._answer(response)
                if self.request.method == "INVITE" and response.is_success:
                    if sender.was_call and not sender.in_call:
                        receiver.acks.send()
                    else:
                        sender.acks.pass_on(self.request.cseq.number, receiver)

    def _answer(self, response: Response) -> Response:
        sender, arrival = self._sender, self._arrival
        received, peer = arrival.request, self._receiver or sender.peer
        headers = rules.outbound(response, sender.party)
        for name in ("Via", "From", "To", "Call-ID", "CSeq"):
            headers[name] = received.headers[name]
        headers.pop("Record-Route", None)
        if peer and peer.is_masked:
            peer.conceal(headers)
        body = response.body
        if response.status < 300 and received.method != "OPTIONS":
            body = sender.shown_body(response, is_answer=bool(received.body))
            if received.method in TARGET_REFRESH and "Contact" not in headers:
                headers["Contact"] = (sender.contact_shown(),)
        sent = rules.as_ours(response.rebuilt(headers, body))
        if response.is_final:
            sender.invites -= received.method == "INVITE"
            arrival.transaction.on_cancel = None
            if self._timer:
                self._timer.cancel()
            self._final = sent
            if response.status >= 300 and received.body and received.method in ("INVITE", "UPDATE"):
                sender.sdp = self._sdp_before
        arrival.respond(sent, response)
        if response.is_final and received.method in subscriptions.METHODS:
            sender.subscriptions.settle(received, response)
        return sent

    def _repeat(self) -> None:
        if self._final and self._final.is_success:
            self._arrival.transaction.respond(self._final)


def _may_mark_callback(sender: DialogLeg) -> bool:
    return sender.party.trusted or (sender.is_caller and sender.is_psap_callback)
