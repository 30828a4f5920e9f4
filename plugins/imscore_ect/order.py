"""Whether a REFER invokes the service, and whether the transferor may have it (4.5.2.4.1.2)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from imscore.appserver import Branch, Call, Leg, Network
from imscore.profile.identity import identity_key
from imscore.profile.subscriber import Subscriber
from imscore.sip import DialogId, Request, Uri
from imscore_ect.identity import Caller, Referrer
from imscore_ect.settings import ALLOWED
from imscore_ect.target import Target

IS_CALLBACK = "a PSAP callback cannot be transferred"
NOT_ALLOWED = "the subscriber may not transfer calls"

#: The INVITEs that served users have sent and that are still pending, by Call-ID and From tag.
Unanswered = dict[tuple[str, str], Branch]


class Refused(Exception):
    def __init__(self, status: int, why: str, clause: str) -> None:
        super().__init__(why)
        self.status, self.why, self.clause = status, why, clause


class NoTransfer(Refused):
    """The service does not apply, so the operator's policy decides."""

    def __init__(self, why: str, clause: str) -> None:
        super().__init__(403, why, clause)


class Consultation(NamedTuple):
    """The two legs of the transferor's call with the target."""

    transferor: Leg
    target: Leg


class Ringing(NamedTuple):
    """A consultation call that the target has not answered. The transfer takes its place."""

    transferor: Leg
    invite: Branch


class Order(NamedTuple):
    """A transfer request that has passed every check."""

    #: The call being transferred, as the transferor's AS saw it.
    call: Call
    transferor: Leg
    transferee: Leg
    target: Target
    consultation: Consultation | None
    ringing: Ringing | None
    referrer: Referrer
    caller: Caller


def examine(
    network: Network,
    call: Call,
    users: Sequence[Subscriber],
    transferor: Leg,
    refer: Request,
    target: Target,
    unanswered: Unanswered,
) -> Order:
    """`users` are the transferor and any identity that they act as. Raises Refused."""
    transferee = transferor.peer
    if transferee is None or not (transferor.in_call and transferee.in_call):
        raise Refused(481, "the call has no other party to transfer", "TS 24.629 4.5.2.4.1.2")
    consultation, ringing, called = None, None, [target.uri]
    if target.replaces:
        leg = _consulting(network, users, transferor, target.replaces)
        if leg.peer and leg.in_call and leg.peer.in_call:
            consultation = Consultation(leg, leg.peer)
            # Refer-To may be a mere Contact, which no barring rule names.
            called = [leg.other.uri, *([] if leg.leads_to_peer(target.uri) else called)]
        elif leg.is_caller and (invite := unanswered.get((leg.id.call_id, leg.id.local_tag))):
            # RFC 3891 3 lets nobody replace a call that rings at the target: it is called anew.
            target = target._replace(uri=invite.request.uri, replaces=None)
            ringing, called = Ringing(leg, invite), [target.uri]
        else:
            raise Refused(403, "the call that Replaces names is not established", "RFC 3891 3")
    involved = [transferor, *_calls_with(network, users, target.uri)]
    involved += [consultation.transferor] if consultation else []

    if any(leg.is_psap_callback for leg in involved):
        raise Refused(403, IS_CALLBACK, "TS 24.629 4.5.2.4.1.2.2")
    if any(leg.is_emergency_caller for leg in involved):
        raise Refused(403, "an emergency call cannot be transferred", "TS 24.629 4.5.2.1")
    if target.method != "INVITE":
        raise NoTransfer("Refer-To does not ask for an INVITE", "TS 24.629 4.5.2.4.1.2.2")
    if any(leg.peer and leg.peer.contact.param("isfocus") is not None for leg in involved):
        raise NoTransfer("transfer does not apply to a conference focus", "TS 24.629 4.6.6")
    for user in users:
        if not user.option(ALLOWED):
            raise Refused(403, NOT_ALLOWED, "TS 24.629 4.3.1")
        # Rules about media are held against the call that would be handed over.
        for uri in called:
            if why := network.bars(user, network.at_home(uri), call.request):
                raise Refused(403, f"the transfer target is barred: {why}", "TS 24.629 4.6.9")

    referrer = Referrer.of(network, call, transferor, refer)
    caller = Caller.of(network, call, transferor, transferee)
    return Order(call, transferor, transferee, target, consultation, ringing, referrer, caller)


def same_party(network: Network, one: Uri, other: Uri) -> bool:
    one, other = network.at_home(one), network.at_home(other)
    user = network.subscriber(one)
    if user:
        return user.owns(other)
    return identity_key(one, network.domain) == identity_key(other, network.domain)


def _consulting(
    network: Network, users: Sequence[Subscriber], transferor: Leg, replaces: DialogId
) -> Leg:
    """The transferor's side of the call that Replaces names."""
    leg = network.leg(replaces.mirrored)
    owners = [transferor.user] if transferor.user else [user.user for user in users]
    if leg is None or leg.user not in owners or leg.id == transferor.id or leg is transferor.peer:
        raise Refused(403, "Replaces names no other call of the transferor's", "RFC 3891 3")
    return leg


def _calls_with(network: Network, users: Sequence[Subscriber], uri: Uri) -> list[Leg]:
    """The users' established calls with the party at this URI."""

    def is_with(leg: Leg) -> bool:
        names = (leg.other.uri, *((leg.peer.contact.uri, *leg.peer.asserted) if leg.peer else ()))
        return any(same_party(network, uri, name) for name in names)

    legs = (each.leg for user in users for each in network.calls(user))
    return [leg for leg in legs if leg and is_with(leg)]
