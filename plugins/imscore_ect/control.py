"""Transfer by third-party call control (4.5.2.4.1.2.2A, RFC 3725).

The target is called with the transferee's last description, so that nobody's 2xx waits for an
answer while it rings. Once both legs are established, flow I joins them:

    transferee            AS                 target
        |<-- INVITE ------|                    |
        |--- 200 offer -->|--- INVITE offer -->|
        |<-- ACK answer --|<-- 200 answer -----|
        |                 |--- ACK ----------->|

Until then each keeps its peer, so a failure at any step leaves the calls as they were.
"""

from __future__ import annotations

from imscore.appserver import Branch, Exchange, Follower, Leg, Network, Timer
from imscore.sip import Address, Request, Response, sdp
from imscore.sip.values import reason
from imscore_ect.notifier import Notifier
from imscore_ect.order import Order
from imscore_ect.reinvite import PATIENCE, Hold, Reinvite, offering
from imscore_ect.session_uri import Transferred

#: Seconds that the transferor has to hang up by themselves after the transfer.
GRACE = 2
_CLAUSE = "TS 24.629 4.5.2.4.1.2.2A"
_ALLOW = "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, INFO, REFER, NOTIFY"


class Control(Follower):
    """Watches every leg of the transfer for as long as it is under way."""

    def __init__(self, network: Network, order: Order, notifier: Notifier) -> None:
        super().__init__(order.call)
        self.order = order
        self._network, self._notifier = network, notifier
        self._transferor, self._transferee = order.transferor, order.transferee
        self._target: Leg | None = None
        #: The transferor's side of the consultation call, and the SDP that the target has of it.
        self._consulting: Leg | None = None
        self._consulted_sdp: bytes | None = None
        self._branch: Branch | None = None
        self._hold: Hold | None = None
        self._step: Reinvite | None = None
        self._timer: Timer | None = None
        self._is_over = False

    def start(self, why: str) -> None:
        self.call.note(f"third-party call control: {why}", _CLAUSE)
        if consultation := self.order.consultation:
            self._consulting, self._target = consultation
        for leg in self._legs():
            leg.watch(self)
        self._notifier.report(100)
        if self._target:
            self._join(self._target)
        else:
            self._hold = Hold(self._network, self._transferor)
            self._call_target()

    def cancel(self, why: str) -> None:
        self._fail(487, why)

    # Calling the target

    def _call_target(self) -> None:
        order = self.order
        caller, target = order.caller, order.target
        invite = Request.new("INVITE", caller.address, target.uri)
        invite = invite.with_list("P-Asserted-Identity", [*map(Address, caller.asserted)])
        invite = invite.with_headers({"Allow": _ALLOW, "Expires": target.expires})
        if description := self._transferee.sdp:
            offer = sdp.with_direction(sdp.without_username(description), "sendrecv")
            invite = invite.with_body(sdp.MEDIA_TYPE, offer)
        invite = caller.kept_private(order.referrer.named_in(self._network, invite))
        self._branch = self.call.send(invite, self._target_responded)
        if target.expires is not None:
            self._limit(target.expires, 487, "The transfer has expired")

    def _target_responded(self, branch: Branch, response: Response) -> None:
        leg = branch.leg(response) if response.is_success else None
        if leg and (self._is_over or self._target):  # a second device has answered too
            self._network.hang_up(leg, reason(200, "Call completed elsewhere"))
        elif leg:
            self._target = leg
            leg.watch(self)
            self._network.ack(leg)
            self._join(leg)
        elif response.is_final:
            status = 502 if response.is_success else response.status
            self._fail(status, "The transfer target has not taken the call")
        elif response.status == 180 and not self._is_over:
            self._notifier.report(180)

    # Joining the two

    def _join(self, target: Leg) -> None:
        network, transferee = self._network, self._transferee

        def offered(response: Response) -> None:
            offer = sdp.readable_sdp(response) if response.is_success else None
            if offer and not self._is_over:
                self._step = Reinvite(network, target, lambda: passing_on(offer), answered)
                return
            if response.is_success:
                network.ack(transferee)
            self._fail(_failure(response), "The transferee has made no offer")

        def passing_on(offer: bytes) -> Request:
            self._consulted_sdp = target.sdp_shown
            return self._from_core(target, offering(target, sdp.without_username(offer)))

        def answered(response: Response) -> None:
            answer = sdp.readable_sdp(response) if response.is_success else None
            if response.is_success:
                network.ack(target)
            if answer and not self._is_over:
                network.ack(transferee, sdp.without_username(answer))
                self._succeed(target)
                return
            self._fail(_failure(response), "The transfer target has not accepted the offer")
            if response.is_success and (before := self._consulted_sdp):
                Reinvite(network, target, lambda: offering(target, before))

        self._limit(PATIENCE, 408, "The two parties could not be joined in time")
        asking = self._from_core(transferee, transferee.request("INVITE"))
        self._step = Reinvite(network, transferee, lambda: asking, offered)

    def _from_core(self, leg: Leg, invite: Request) -> Request:
        """The transferor's Contact is about to lead nowhere, so the core's takes its place."""
        referrer = self.order.referrer
        referred_by = None if referrer.is_private else referrer.address
        return invite.with_headers({"Contact": leg.core_contact, "Referred-By": referred_by})

    # What the parties do meanwhile

    def in_dialog(self, exchange: Exchange) -> None:
        request, sender = exchange.request, exchange.sender
        if request.method == "BYE" and sender in (self._transferor, self._consulting):
            self.call.note("the transferor has left; the transfer goes on", _CLAUSE)
            exchange.respond(request.response(200))
        elif request.method == "SUBSCRIBE" and sender is self._notifier.leg:
            self._notifier.resubscribed(exchange)
        elif request.method == "REFER" and sender is not self._notifier.leg:
            exchange.reject(491, "a transfer of this call is under way")
        elif self._target and (
            request.method == "INVITE" or (request.method == "UPDATE" and request.body)
        ):
            exchange.reject(491, "the other party of the call is being changed")

    def ended(self, leg: Leg | None) -> None:
        if leg is self._transferee:
            self._fail(487, "The transferee has hung up")
        elif leg is self._target:
            self._fail(487, "The transfer target has hung up")
        elif leg is self._transferor:
            self._transferee.join(None)
        elif leg is self._consulting and self._target:
            self._target.join(None)

    # The outcome

    def _succeed(self, target: Leg) -> None:
        self._finish()
        self._transferee.join(target)
        target.watch(Transferred(self.call, self._network))
        self.call.note("the transferee and the target are joined", "RFC 3725 4.1")
        self._notifier.report(200, self._release_transferor)

    def _release_transferor(self) -> None:
        network, why = self._network, reason(200, "Call transferred")
        if self._consulting:
            network.hang_up(self._consulting, why)
        if self._transferor.in_call:
            network.after(GRACE, lambda: network.hang_up(self._transferor, why))

    def _fail(self, status: int, why: str) -> None:
        if self._is_over:
            return
        self._finish()
        self.call.note(f"the transfer has failed with {status}: {why.lower()}", _CLAUSE)
        network, cause = self._network, reason(status, why)
        if self._branch:
            self._branch.abandon(cause)
        # An offer that the target has not answered gets the answer of the call as it was.
        if self._target:
            network.ack(self._transferee)
        if not self._transferor.in_call:
            network.hang_up(self._transferee, cause)
        if self._target and not (self._consulting and self._consulting.in_call):
            network.hang_up(self._target, cause)
        self._notifier.report(status, self._hold.resume if self._hold else None)

    def _finish(self) -> None:
        self._is_over = True
        if self._step:
            self._step.stop()
        if self._hold:
            self._hold.stop()
        if self._timer:
            self._timer.cancel()
        for leg in self._legs():
            leg.unwatch(self)

    def _limit(self, seconds: float, status: int, why: str) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._network.after(seconds, lambda: self._fail(status, why))

    def _legs(self) -> list[Leg]:
        parties = self._transferor, self._transferee, self._consulting, self._target
        return [leg for leg in (*parties, self._notifier.leg) if leg]


def _failure(response: Response) -> int:
    """A 2xx without the description that it owes is as good as a refusal."""
    return 488 if response.is_success else response.status
