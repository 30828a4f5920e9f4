"""The ACKs for 2xx responses on one leg, which no transaction takes care of (RFC 3261 13)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from imscore.cscf.dialog.transmission import addressed
from imscore.cscf.edge import rules
from imscore.sip import Request, Response, sdp
from imscore.sip.message import new_token
from imscore.sip.values import reason
from imscore.stack.timers import T1, T2, TIMEOUT

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.stack import ServerTransaction
    from imscore.stack.timers import Timer

#: The INVITEs in each direction whose 2xx or ACK may still be repeated.
_REMEMBERED = 4


class Acks:
    __slots__ = (
        "_expected", "_leg", "_offered", "_owed", "_own", "_repeating", "_token", "_unseen", "cseq",
        "is_cores_turn", "repeat_answer",
    )  # fmt: skip

    def __init__(self, leg: DialogLeg) -> None:
        self._leg = leg
        # Towards the party: its newest INVITE, its 2xx if still unacknowledged, our own last ACKs.
        self.cseq = 0
        self._offered = False
        self._owed: Response | None = None
        self._own: tuple[Request, ...] = ()
        self._token = ""
        #: Whether a re-INVITE of the core's own is under way, its ACK included.
        self.is_cores_turn = False
        # From the party: what to do with its ACKs, by CSeq, and the one that has not come yet.
        self._expected: dict[int, Callable[[Request], None]] = {}
        self._unseen: int | None = None
        self._repeating: Timer | None = None
        #: Sends a caller the 2xx of its first INVITE again, until its ACK shows that it has that.
        self.repeat_answer: Callable[[], None] | None = None

    @property
    def are_outstanding(self) -> bool:
        return self._owed is not None or self._unseen is not None

    @property
    def is_awaited(self) -> bool:
        """Whether the party has yet to acknowledge a 2xx of its peer's."""
        return self._unseen is not None and self._repeating is None

    def stop(self) -> None:
        self._expected.clear()
        self._seen()

    # Towards the party

    def invited(self, invite: Request) -> None:
        self.cseq, self._offered = invite.cseq.number, bool(invite.body)

    def owe(self, answer: Response) -> None:
        self._owed = answer

    def send(self, answer: bytes | None = None) -> None:
        """An ACK of the core's own, if one is owed. An offer that nobody answers is refused."""
        leg, owed = self._leg, self._owed
        if owed is None:
            return
        if answer is None and not self._offered and owed.body and leg.sdp:
            answer = leg.sdp_shown or sdp.refusing(leg.sdp)
        ack = leg.request("ACK")
        if answer:
            leg.keeps_origin = True
            ack = ack.with_body(sdp.MEDIA_TYPE, answer)
        self.is_cores_turn = False
        self._own = (*self._own, self._transmit(owed.cseq.number, ack))[-_REMEMBERED:]

    def repeat(self, cseq: int) -> bool:
        """The party has repeated a 2xx: send the ACK again if it was the core's own."""
        ack = next((own for own in self._own if own.cseq.number == cseq), None)
        if ack:
            self._to_wire(cseq, ack)
        return ack is not None

    def _transmit(self, cseq: int, ack: Request) -> Request:
        leg = self._leg
        sent = addressed(leg, ack, cseq)
        on_wire = self._to_wire(cseq, sent)
        if self._owed and self._owed.cseq.number == cseq:
            self._owed = None
            leg.party.told(leg.trace, on_wire, ack)
        return sent

    def _to_wire(self, cseq: int, ack: Request) -> Request:
        """Each ACK for one 2xx is the same message (13.2.2.4). SIPp drops a call on another."""
        leg, self._token = self._leg, self._token or new_token()
        return leg.core.endpoint.send_ack(ack, leg.next_flow, f"{self._token}.{cseq}")

    def _relay(self, cseq: int, ack: Request) -> None:
        if not (self._own and self.repeat(cseq)):
            self._transmit(cseq, ack)

    # From the party

    def pass_on(self, cseq: int, receiver: DialogLeg) -> None:
        """The ACK for the party's INVITE acknowledges the receiver's 2xx."""
        theirs = receiver.acks
        owed = theirs._owed.cseq.number if theirs._owed else theirs.cseq
        self._expect(cseq, lambda ack: receiver.acks._relay(owed, ack))

    def insist(
        self,
        answer: Response,
        transaction: ServerTransaction,
        on_ack: Callable[[Request], None] | None = None,
    ) -> None:
        """The core has answered by itself, so it repeats the 2xx until the ACK (13.3.1.4)."""
        cseq = answer.cseq.number

        def acknowledged(ack: Request) -> None:
            del self._expected[cseq]
            if on_ack:
                on_ack(ack)

        def again(interval: float, waited: float) -> None:
            if waited >= TIMEOUT:
                self._seen()
                self._leg.core.liveness.release(self._leg, reason(408, "No ACK"))
                return
            if waited:
                transaction.respond(answer)
            after = self._leg.core.scheduler.after
            self._repeating = after(interval, again, min(2 * interval, T2), waited + interval)

        self._expect(cseq, acknowledged)
        again(T1, 0)

    def received(self, on_wire: Request) -> None:
        leg, cseq = self._leg, on_wire.cseq.number
        action = self._expected.get(cseq)
        if action is None:
            return
        ack = on_wire.rebuilt(rules.inbound(on_wire, leg.party), on_wire.body)
        if cseq == self._unseen:
            self._seen()
            leg.party.heard(leg.trace, on_wire, ack)
            leg.take(ack, "ACK")
        action(ack)

    def _expect(self, cseq: int, action: Callable[[Request], None]) -> None:
        self._seen()
        self._expected[cseq], self._unseen = action, cseq
        if len(self._expected) > _REMEMBERED:
            del self._expected[next(iter(self._expected))]

    def _seen(self) -> None:
        self._unseen = self.repeat_answer = None
        if self._repeating:
            self._repeating.cancel()
            self._repeating = None
