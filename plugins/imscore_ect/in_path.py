"""Following every call of the served user's, for the REFER that may come in it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.appserver import Call, Exchange, Follower, Leg
from imscore_ect.refer import InDialog
from imscore_ect.transferor import Transferor

if TYPE_CHECKING:
    from imscore_ect import Transfer


class InPath(Follower):
    """The AS is in the path of all its served user's calls (4.5.2.4.1.1, 4.5.2.7.0)."""

    def __init__(self, call: Call, service: Transfer) -> None:
        self.call, self._service = call, service

    def serves(self, leg: Leg) -> bool:
        """A user who has diverted the call is no party to it."""
        return leg.user == self.call.user.user or self.call.diverted_to is None

    def in_dialog(self, exchange: Exchange) -> None:
        if exchange.request.method != "REFER":
            return
        leg = exchange.sender if exchange.at_sender else exchange.sender.peer
        if leg is None or not self.serves(leg):
            return
        if not exchange.at_sender:
            self._service.referrals.store(leg.user or self.call.user.user, exchange.request)
        elif (calls := served_calls(leg))[-1] is self.call:
            service = self._service
            transferor = Transferor(service.network, leg, calls, service.unanswered)
            transferor.requested(InDialog(exchange))


class Calling(InPath):
    """The served user may ask for a transfer to this callee before the latter has answered."""

    def __init__(self, call: Call, service: Transfer) -> None:
        self.call, self._service = call, service
        self._key = call.request.call_id, call.request.from_.tag
        service.unanswered[self._key] = call.forward()

    def answered(self, leg: Leg | None) -> None:
        self._service.unanswered.pop(self._key, None)

    ended = answered


def served_calls(leg: Leg) -> list[Call]:
    return [each.call for each in leg.watchers(InPath) if each.serves(leg)]
