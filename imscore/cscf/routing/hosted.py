"""The built-in services as an application server of another S-CSCF."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from imscore.cscf.edge import rules
from imscore.cscf.edge.incoming import Incoming
from imscore.cscf.edge.outgoing import Outgoing
from imscore.cscf.edge.served import says_orig, served_user, session_case
from imscore.cscf.refusal import Refusal
from imscore.cscf.routing.chain import Chain
from imscore.cscf.routing.delivery import shaped
from imscore.profile.ifc import Criterion, SessionCase
from imscore.sip import Address, Request, Uri

if TYPE_CHECKING:
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.cscf.routing.link import Link
    from imscore.profile.subscriber import Subscriber
    from imscore.stack import ServerTransaction

#: For a registered user, and for one who is not.
_CASES = {
    "orig": (SessionCase.ORIGINATING, SessionCase.ORIGINATING_UNREGISTERED),
    "term": (SessionCase.TERMINATING, SessionCase.TERMINATING_UNREGISTERED),
    "orig-cdiv": (SessionCase.ORIGINATING_CDIV, SessionCase.ORIGINATING_CDIV),
}


@dataclass(frozen=True)
class _AnyDevice:
    """Stands for the served user's devices, which only the other S-CSCF knows."""

    user: str
    kind: Literal["ims", "softphone"]
    contact: Address
    instance: str = ""
    user_agent: str = ""
    token: str = ""


def host_services(core: Cscf, transaction: ServerTransaction, peer: Party, service: str) -> None:
    """Run one service, or with "" those in the user's iFC, then send the request back."""
    request = transaction.request
    served = served_user(request)
    if served is None:
        raise Refusal(400, "a request for a service needs a P-Served-User header")
    identity = core.home.identity(served.uri)
    user = core.store.subscribers.find(identity)
    if user is None:
        raise Refusal(404, "the served user is not a subscriber here")
    if service and core.services.get(service) is None:
        raise Refusal(404, f"no service named {service} is installed")
    registered = (served.param("regstate") or "reg").lower() != "unreg"
    word = session_case(served) or _implied_case(core, request, user)
    case = _CASES[word][0 if registered else 1]
    scscf = replace(peer, kind="server")
    routes_back = request.values("Route")[1:]

    def finish(request: Request, link: Link) -> None:
        party = scscf
        if chain.hook == "terminating" and user.owns(request.uri):
            party = replace(scscf, user=user.user)
            device = _AnyDevice(user.user, core.registrations.kind(user, "ims"), Address(identity))
            request = shaped(chain.followers, device, request) or request
        elif chain.hook != "terminating" and not service:
            request = request.without("Additional-Identity")  # as at the end of our own pass
        request = request.with_headers({"P-Served-User": served}).with_list("Route", routes_back)
        Outgoing(request, link, party)

    chain = Chain(core, user, identity, case, registered, finish)
    if chain.hook == "originating" and core.home.is_emergency(core.home.identity(request.uri)):
        chain.criteria = ()
    elif service:
        # What follows its failure is for the other S-CSCF's iFC to say.
        server = Uri.sip("", f"{service}.{core.home.services_host}")
        chain.criteria = (Criterion(0, server, terminate_on_failure=True),)
    else:
        chain.criteria = tuple(c for c in user.criteria if core.services.named(c.server))
    if chain.hook == "terminating":
        chain.replaces = core.router.named_leg(request, user)
    caller = replace(scscf, user=user.user) if chain.hook == "originating" else scscf
    headers = rules.inbound(request, scscf)
    del headers["Route"]
    session = Incoming(core, transaction, caller, headers)
    session.scscf = scscf
    session.start(chain.start)


def _implied_case(core: Cscf, request: Request, user: Subscriber) -> str:
    """RFC 5502 makes `sescase` optional."""
    route = request.address("Route")
    if route and says_orig(route):
        return "orig"
    if user.owns(core.home.identity(request.uri)):
        return "term"
    raise Refusal(400, "P-Served-User must give the session case")
