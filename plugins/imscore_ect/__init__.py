"""Explicit communication transfer (TS 24.629)."""

from __future__ import annotations

from imscore.appserver import Call, Leg, Network, Service
from imscore.profile.subscriber import Subscriber
from imscore.sip import DialogId, Request, Uri
from imscore_ect.in_path import Calling, InPath, served_calls
from imscore_ect.order import IS_CALLBACK, NOT_ALLOWED, NoTransfer, Unanswered, same_party
from imscore_ect.refer import OutOfDialog
from imscore_ect.settings import ALLOWED, TransferSettings
from imscore_ect.transferee import Referrals
from imscore_ect.transferor import Transferor

__all__ = ["Transfer"]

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
            call.follow(Calling(call, self))
        elif call.request.method == "REFER" and (named := call.request.get("Target-Dialog")):
            self._referred_outside(call, DialogId.from_target_dialog(named))

    def terminating(self, call: Call) -> None:
        if call.request.method == "INVITE":
            call.follow(InPath(call, self))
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
            return Transferor(network, leg, served_calls(leg) or [call], self.unanswered)

        refer = OutOfDialog(call, lambda again: transferor().requested(again))
        uri = call.request.uri
        is_public = uri.param("gr") is None and same_party(network, uri, leg.other.uri)
        if is_public or leg.leads_to_peer(uri):
            transferor().requested(refer)
        else:
            why = "the REFER is not for the device in the call that Target-Dialog names"
            transferor().refuse(refer, NoTransfer(why, _SEPARATE_DIALOG))


def _is_party(user: Subscriber, leg: Leg) -> bool:
    return user.user in (leg.user, *(call.user.user for call in served_calls(leg)))
