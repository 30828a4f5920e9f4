"""Explicit communication transfer (TS 24.629)."""

from __future__ import annotations

from imscore.appserver import Call, Exchange, Follower, Leg, Network, Service
from imscore.profile.subscriber import Subscriber
from imscore.sip import DialogId, Request, Uri
from imscore_ect.order import IS_CALLBACK, NOT_ALLOWED, NoTransfer, Unanswered, same_party
from imscore_ect.refer import InDialog, OutOfDialog
from imscore_ect.settings import ALLOWED, TransferSettings
from imscore_ect.transferee import Referrals
from imscore_ect.transferor import Transferor

_SEPARATE_DIALOG = "TS 24.629 4.5.2.4.1.2.1"


class Transfer(Service):
    sections = (TransferSettings,)
    options = (ALLOWED,)

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.referrals = Referrals(network)
        self.unanswered: Unanswered = {}

    def originating(self, call: Call) -> None:
        if call.request.method == "INVITE":
            self.referrals.complete(call)
            call.follow(_Calling(call, self))
        elif call.request.method == "REFER" and (named := call.request.get("Target-Dialog")):
            self._referred_outside(call, DialogId.from_target_dialog(named))

    def terminating(self, call: Call) -> None:
        if call.request.method == "INVITE":
            call.follow(_InPath(call, self))
        elif call.request.method == "REFER" and call.replaces:
            self.referrals.store(call.user.user, call.request)

    def bars(self, user: Subscriber, target: Uri, request: Request | None) -> str | None:
        """The core asks about a REFER in a call that began before a restart."""
        if request is None or request.method != "REFER" or not request.to.tag:
            return None
        leg = self.network.leg(DialogId(request.call_id, request.from_.tag, request.to.tag))
        if leg and leg.is_psap_callback:
            return IS_CALLBACK
        return None if user.option(ALLOWED) else NOT_ALLOWED

    def _referred_outside(self, call: Call, named: DialogId) -> None:
        network = self.network
        # RFC 4538 has the tags as the receiver knows them, but senders often give their own.
        legs = filter(None, map(network.leg, (named.mirrored, named)))
        leg = next((leg for leg in legs if leg.in_call and _is_party(call.user, leg)), None)
        if leg is None:
            call.note("Target-Dialog names no call of the served user's", _SEPARATE_DIALOG)
            call.reject(481, "Target-Dialog names no call of the sender's")
            return
        leg.relate(call)
        if leg.id == named:
            call.request = call.request.with_header(
                "Target-Dialog", named.mirrored.as_target_dialog()
            )

        def transferor() -> Transferor:
            return Transferor(network, leg, _served_calls(leg) or [call], self.unanswered)

        refer, uri = (
            OutOfDialog(call, lambda again: transferor().requested(again)),
            call.request.uri,
        )
        is_public = uri.param("gr") is None and same_party(network, uri, leg.other.uri)
        if is_public or leg.leads_to_peer(uri):
            transferor().requested(refer)
        else:
            why = "the REFER is not for the device in the call that Target-Dialog names"
            transferor().refuse(refer, NoTransfer(why, _SEPARATE_DIALOG))


class _InPath(Follower):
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
        elif (calls := _served_calls(leg))[-1] is self.call:
            service = self._service
            Transferor(service.network, leg, calls, service.unanswered).requested(
                InDialog(exchange)
            )


class _Calling(_InPath):
    """The served user may ask for a transfer to this callee before the latter has answered."""

    def __init__(self, call: Call, service: Transfer) -> None:
        self.call, self._service = call, service
        self._key = call.request.call_id, call.request.from_.tag
        service.unanswered[self._key] = call.forward()

    def answered(self, leg: Leg | None) -> None:
        self._service.unanswered.pop(self._key, None)

    ended = answered


def _served_calls(leg: Leg) -> list[Call]:
    return [each.call for each in leg.watchers(_InPath) if each.serves(leg)]


def _is_party(user: Subscriber, leg: Leg) -> bool:
    return user.user in (leg.user, *(call.user.user for call in _served_calls(leg)))
