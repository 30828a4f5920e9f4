"""Who the transfer target is told about: the transferee as caller, the transferor as referrer."""

from __future__ import annotations

from typing import NamedTuple

from imscore.appserver import Call, Leg, Network, Role
from imscore.profile.ifc import SessionCase
from imscore.profile.policy import asserted_identities
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Request, Uri
from imscore.sip.address import ANONYMOUS
from imscore.sip.message import WITHHOLDING

_TERMINATING = (SessionCase.TERMINATING, SessionCase.TERMINATING_UNREGISTERED)


class Referrer(NamedTuple):
    """The transferor in Referred-By (4.5.2.4.1.2.3 steps 4 and 5, 4.5.2.4.2.1 steps 2 and 3)."""

    address: Address
    is_private: bool
    #: Whose other identities are valid too; None if only the one in `address` is.
    owner: Subscriber | None

    @staticmethod
    def of(network: Network, call: Call, leg: Leg, refer: Request) -> Referrer:
        """`call` is the one being transferred, as the transferor's AS saw it."""
        user = call.user
        # TS 24.174 4.6.7.2: a call to a shared identity is transferred under that identity.
        shared = call.request.address("Additional-Identity") if call.case in _TERMINATING else None
        own = next(filter(user.owns, asserted_identities(refer)), user.asserted(call.identity)[0])
        referrer = Referrer(
            Address(shared.uri if shared else own),
            _transferor_withholds(network, call, leg, refer),
            None if shared else user,
        )
        return referrer._replace(address=referrer._verified(network, refer))

    def named_in(self, network: Network, request: Request) -> Request:
        request = request.with_header("Referred-By", self._verified(network, request))
        return request.with_privacy("user") if self.is_private else request

    def _verified(self, network: Network, request: Request) -> Address:
        given = request.address("Referred-By")
        if given and self.owner and self.owner.owns(uri := network.at_home(given.uri)):
            return given._replace(uri=uri).without_params("tag")  # Linphone copies its From
        return self.address


class Caller(NamedTuple):
    """The transferee, as they presented themselves in the call being transferred."""

    address: Address
    asserted: tuple[Uri, ...]
    is_private: bool

    @staticmethod
    def of(network: Network, call: Call, transferor: Leg, transferee: Leg) -> Caller:
        request = call.request
        if call.case in _TERMINATING and transferee.id.call_id == request.call_id:
            # What the AS saw: the transferor's later services may have overridden the privacy.
            address = request.from_.without_params("tag")
            return Caller(address, (*asserted_identities(request),), _withholds(request.privacy))
        asserted = transferee.asserted
        user = network.subscriber(transferee.user) if transferee.user else None
        if _withholds(transferee.privacy) or (
            user and _always_withholds(network, user, transferee)
        ):
            return Caller(ANONYMOUS, asserted, True)
        known = transferor.other if user else transferee.own
        return Caller(Address(asserted[0] if asserted else known.uri), asserted, False)

    def kept_private(self, invite: Request) -> Request:
        """4.6.5. From goes with it, because that is what phones show."""
        if not self.is_private:
            return invite
        shown = invite.from_.showing(self.address.uri, self.address.name)
        return invite.with_privacy("id").with_header("From", shown)


def _transferor_withholds(network: Network, call: Call, leg: Leg, refer: Request) -> bool:
    if _withholds(refer.privacy):
        return True
    if leg.device and not leg.asserted:  # a service has kept it from the transferee
        return True
    # TS 24.174 4.5.3.3 d) 2) withholds the user behind a shared identity, not that identity.
    hides_only_delegate = (
        leg.is_caller
        and not any(map(call.user.owns, leg.asserted))
        and leg.peer is not None
        and call.user.owns(leg.peer.other.uri)
    )
    if _withholds(leg.privacy) and not hides_only_delegate:
        return True
    return "none" not in refer.privacy and _always_withholds(network, call.user, leg)


def _always_withholds(network: Network, user: Subscriber, leg: Leg) -> bool:
    """By their settings, unless they have chosen otherwise for this call."""
    roles = (Role.CALLER,) if leg.is_caller else (Role.CALLER, Role.CALLEE)
    return "none" not in leg.privacy and any(network.wants_privacy(user, role) for role in roles)


def _withholds(privacy: frozenset[str]) -> bool:
    return not WITHHOLDING.isdisjoint(privacy)
