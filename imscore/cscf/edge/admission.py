"""The way in for initial requests: is it acceptable, who sent it, and where does it start?"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.edge import loops, rules
from imscore.cscf.edge.arrival import Arrival
from imscore.cscf.edge.incoming import Incoming
from imscore.cscf.edge.overload import Overload
from imscore.cscf.edge.party import Party
from imscore.cscf.edge.peers import flow_to, same_address
from imscore.cscf.refusal import Refusal, refusal
from imscore.cscf.routing.hosted import host_services
from imscore.cscf.settings import PSAP
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Request, Response, Uri
from imscore.sip.message import Headers
from imscore.stack import Flow, ServerTransaction
from imscore.trace.record import P_CSCF

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf

_ALLOW = (
    "INVITE, ACK, CANCEL, BYE, OPTIONS, REGISTER, MESSAGE, PRACK, UPDATE, INFO, REFER, NOTIFY, "
    "SUBSCRIBE, PUBLISH"
)
_MMTEL = "urn:urn-7:3gpp-service.ims.icsi.mmtel"


class Admission:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self._overload = Overload(core)
        self.no_relay = f"this core serves {core.home.domain} and relays for nobody else"

    def admit(self, transaction: ServerTransaction) -> None:
        try:
            self._admit(transaction)
        except Exception as error:
            self.refuse(transaction, refusal(transaction.request, error))

    def refuse(self, transaction: ServerTransaction, response: Response) -> None:
        """Answer a request that was not let in, or that the core answers without a session."""
        core, flow = self._core, transaction.flow
        trace = core.journal.open(transaction.request)
        party = core.peers.at(flow) or Party(trace.caller, flow)
        Arrival(transaction, party, trace).respond(response)
        core.journal.close(trace, response)

    def is_transit(self, request: Request, flow: Flow) -> bool:
        """Whether a stranger wants a request carried between two foreign domains."""
        core, sender = self._core, request.from_.uri
        return not (
            core.registrations.users_on(flow)
            or core.home.contains(request.uri)
            or core.home.contains(sender)
            or (sender.scheme == "tel" or _is_anonymous(sender))
            or core.peers.at(flow)
        )

    def _admit(self, transaction: ServerTransaction) -> None:
        core, request, flow = self._core, transaction.request, transaction.flow
        if request.method == "OPTIONS" and not request.uri.user and self._is_core(request.uri):
            transaction.respond(request.response(200).with_header("Allow", _ALLOW))
            return
        route = request.address("Route")
        is_return = route and core.isc.is_return(route.uri)
        if (
            request.method == "INVITE"
            and not is_return
            and (busy := self._overload.refusal(request))
        ):
            transaction.respond(busy)
            return
        core.store.refresh()
        _check(request)
        if route and is_return:
            core.isc.resume(transaction, route.uri)
        elif peer := core.peers.at(flow):
            self._from_peer(transaction, peer, route)
        elif route and _says_orig(route) and (server := self._server_on(request, flow)):
            self._on_behalf(transaction, server)
        elif self.is_transit(request, flow):
            raise Refusal(403, self.no_relay)
        elif request.method == "REGISTER":
            core.registrar.register(transaction)
        elif request.method == "SUBSCRIBE" and (
            server := self._server_on(request, flow, request.uri)
        ):
            session = self._session(transaction, server, rules.inbound(request, server))
            session.start(core.router.route)
        else:
            loops.check(request, False, core.instance)
            self._from_phone(transaction)

    def _is_core(self, uri: Uri) -> bool:
        return self._core.home.contains(uri) or self._core.home.service_name(uri) is not None

    # Phones

    def _from_phone(self, transaction: ServerTransaction) -> None:
        core, request = self._core, transaction.request
        users = core.registrations.users_on(transaction.flow)
        user = core.store.subscribers.get(next(iter(users))) if len(users) == 1 else None
        if len(users) > 1:
            named = map(core.store.subscribers.find, self._claims(request))
            user = next((each for each in named if each and each.user in users), None)
        if user:
            self._from_user(transaction, user)
        else:
            judged = partial(self._authenticated, transaction)
            core.authenticator.authenticate(request, transaction.flow.host, judged)

    def _authenticated(self, transaction: ServerTransaction, who: Subscriber | Response) -> None:
        try:
            if isinstance(who, Response):
                self.refuse(transaction, who)
            else:
                self._from_user(transaction, who)
        except Exception as error:
            self.refuse(transaction, refusal(transaction.request, error))

    def _from_user(self, transaction: ServerTransaction, user: Subscriber) -> None:
        core, request = self._core, transaction.request
        claims = self._claims(request)
        if not (user.owns(claims[-1]) or _is_anonymous(claims[-1])):
            raise Refusal(403, f"From is not an identity of {user.user}, who sent this request")
        identity = next(filter(user.owns, claims), user.uri)
        device = core.registrations.sender(user.user, transaction.flow, request.contact)
        party = Party(user.user, transaction.flow, "phone", False, user.user, device)
        headers = rules.inbound(request, party)
        asserted = user.asserted(identity)
        headers["P-Asserted-Identity"] = (", ".join([f"<{uri}>" for uri in asserted]),)
        if device:
            headers["Feature-Caps"] = device.capability
        if headers.pop("P-Preferred-Service", None) == (_MMTEL,):
            headers["P-Asserted-Service"] = (_MMTEL,)
        forged = not user.option(PSAP) and _drop_psap_callback(headers)
        session = self._session(transaction, party, headers)
        if forged:
            session.trace.note(P_CSCF, "only a PSAP may mark a callback", "RFC 7090 5.3")
        served = identity if identity.scheme == "tel" else asserted[0]
        session.start(partial(core.router.originate, user, served))

    def _claims(self, request: Request) -> list[Uri]:
        """The identities that the sender gives, the preferred ones first and From last."""
        named = (*request.addresses("P-Preferred-Identity"), request.from_)
        return [self._core.home.identity(address.uri) for address in named]

    # Servers and peers

    def _from_peer(
        self, transaction: ServerTransaction, peer: Party, route: Address | None
    ) -> None:
        core, request = self._core, transaction.request
        loops.check(request, peer.trusted, core.instance)
        if request.method == "REGISTER":
            if not peer.trusted or core.home.service_name(request.uri) is None:
                raise Refusal(403, "a peer cannot register users here")
            # A third-party REGISTER. The state that services need comes with each P-Served-User.
            self.refuse(transaction, request.response(200))
            return
        service = core.home.service_name(route.uri) if route else None
        if service is not None or (route and _says_orig(route)):
            if not peer.trusted:
                raise Refusal(403, "only a trusted peer may act for a user of this network")
            if service is None:
                self._on_behalf(transaction, peer)
            else:
                host_services(core, transaction, peer, service)
            return
        target = core.home.identity(request.uri)
        if target.is_sip and not core.home.contains(target):
            raise Refusal(403, self.no_relay)
        headers = rules.inbound(request, peer)
        if not peer.trusted:
            self._check_foreign_from(request)
            _drop_psap_callback(headers)
        headers.pop("P-Served-User", None)
        self._session(transaction, peer, headers).start(core.router.terminate)

    def _check_foreign_from(self, request: Request) -> None:
        """Our own users' names come back only on calls that they are making."""
        core = self._core
        user = core.store.subscribers.find(core.home.identity(request.from_.uri))
        if user and all(call.call_id != request.call_id for call in core.calls.of(user.user)):
            raise Refusal(403, "an untrusted peer cannot call under the name of a user here")

    def _server_on(self, request: Request, flow: Flow, about: Uri | None = None) -> Party | None:
        """The application server on this flow, if the iFC of the user concerned name it."""
        core = self._core
        user = core.store.subscribers.find(core.home.identity(about or _served(request)))
        for criterion in user.criteria if user else ():
            server = criterion.server
            outside = core.home.service_name(server) is None
            if outside and same_address(flow, flow_to(core.endpoint, server)):
                return core.isc.party(server, flow)
        return None

    def _on_behalf(self, transaction: ServerTransaction, party: Party) -> None:
        """TS 24.229 5.4.3.2: `orig` in the topmost Route starts an originating pass."""
        core, request = self._core, transaction.request
        identity = core.home.identity(_served(request))
        user = core.store.subscribers.find(identity)
        if user is None:
            raise Refusal(404, "the served user is not a subscriber here")
        headers = rules.inbound(request, party)
        asserted = ", ".join(f"<{uri}>" for uri in user.asserted(identity))
        headers.setdefault("P-Asserted-Identity", (asserted,))
        session = self._session(transaction, party, headers)
        session.start(partial(core.router.originate, user, identity))

    def _session(self, transaction: ServerTransaction, party: Party, headers: Headers) -> Incoming:
        headers.pop("Route", None)
        return Incoming(self._core, transaction, party, headers)


def _check(request: Request) -> None:
    """RFC 3261 16.3."""
    if request.uri.scheme not in ("sip", "sips", "tel", "urn"):
        raise Refusal(416, "only sip, sips, tel and urn URIs can be called")
    if request.method != "REGISTER":
        loops.check_hops(request)
    if "Proxy-Require" in request or "Require" in request:
        if request.lists("Proxy-Require", "sec-agree") or request.lists("Require", "sec-agree"):
            why = "IPsec and sec-agree are not supported: turn them off in the client"
            raise Refusal(420, why, {"Unsupported": "sec-agree"})
        if required := ", ".join(request.values("Proxy-Require")):
            raise Refusal(420, "no Proxy-Require extension is supported", {"Unsupported": required})


def _served(request: Request) -> Uri:
    named = request.address("P-Served-User") or request.address("P-Asserted-Identity")
    return (named or request.from_).uri


def _says_orig(route: Address) -> bool:
    return route.uri.param("orig") is not None or route.param("orig") is not None


def _is_anonymous(uri: Uri) -> bool:
    return uri.host.lower() == "anonymous.invalid" or uri.user.lower() == "anonymous"


def _drop_psap_callback(headers: Headers) -> bool:
    marked = "Priority" in headers and "psap-callback" in " ".join(headers["Priority"]).lower()
    if marked:
        del headers["Priority"]
    return marked
