"""Transfers in the calls of a user who has shared identities, whoever made the call."""

from imscore.appserver import Call, Exchange, Follower, Network
from imscore.profile.sharing import NOT_ALLOWED
from imscore.sip import Address
from imscore_mid.authorization import additional_identity, unauthorized
from imscore_mid.referrals import Referrals


class Transferor(Follower):
    """A REFER in the user's dialog keeps to the dialog's identity (4.6.7.2.2.2)."""

    def __init__(
        self, call: Call, network: Network, referrals: Referrals, identity: Address | None = None
    ) -> None:
        self.call, self._network = call, network
        self._identity, self._referrals = identity, referrals

    def in_dialog(self, exchange: Exchange) -> None:
        request, network, call = exchange.request, self._network, self.call
        if request.method != "REFER":
            return
        if not exchange.at_sender:
            leg, target = exchange.sender.peer, request.address("Refer-To")
            is_softphone = leg and leg.device and leg.device.kind == "softphone"
            if self._identity and target and is_softphone:
                self._referrals.store(call.user.user, target.uri, self._identity)
            return
        named = additional_identity(network, request.address("Additional-Identity"))
        user = network.subscriber(call.user.user) or call.user  # as provisioned now
        if named and not user.owns(named.uri) and (why := unauthorized(network, user, named.uri)):
            call.note(why, "TS 24.174 4.6.7.2.2.2")
            exchange.reject(403, NOT_ALLOWED)
        elif named != self._identity:
            exchange.request = request.with_headers({"Additional-Identity": self._identity})
