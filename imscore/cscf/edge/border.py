"""Initial requests from application servers and from peers, which are known by their address."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.edge import loops, rules
from imscore.cscf.edge.incoming import Incoming
from imscore.cscf.edge.peers import address_of, host_of, is_at, port_of
from imscore.cscf.edge.served import says_orig, served_user, session_case
from imscore.cscf.refusal import Refusal
from imscore.cscf.routing.chain import Chain
from imscore.cscf.routing.hosted import host_services
from imscore.profile.ifc import SessionCase
from imscore.sip import Address, Request, Uri
from imscore.sip.message import Headers

if TYPE_CHECKING:
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.stack import Flow, ServerTransaction


class Border:
    def __init__(self, core: Cscf) -> None:
        self._core = core

    def takes(
        self, transaction: ServerTransaction, route: Address | None, looked_up: tuple[str, ...]
    ) -> bool:
        """Whether a server or a peer has sent the request, or that is not known yet."""
        core, request, flow = self._core, transaction.request, transaction.flow
        peer, is_orig = core.peers.at(flow), route is not None and says_orig(route)
        if not is_orig and self._has_lost_its_route(transaction, route, peer):
            return True
        if peer or is_orig:
            core.isc.check_loop(request, flow)
        if peer is None or (is_orig and not peer.trusted):
            for server in self._servers_concerned(request, flow, is_orig):
                if is_at(core.endpoint, flow, server):
                    self._from_server(transaction, server, is_orig)
                    return True
                if flow.port == port_of(server) and self._looks_up(transaction, server, looked_up):
                    return True
        if peer:
            self._from_peer(transaction, peer, route)
        return peer is not None

    # Application servers

    def _has_lost_its_route(
        self, transaction: ServerTransaction, route: Address | None, peer: Party | None
    ) -> bool:
        """Taken as new, it could be sent to the same server again, and so on for ever."""
        core, request = self._core, transaction.request
        server = core.isc.lost_by(request, transaction.flow, is_peer=peer is not None)
        if server is None or (route and core.home.service_name(route.uri) is not None):
            return False
        why = "a request must come back with the Route that it was sent with"
        core.admission.answer(transaction, request.response(403, why), server)
        return True

    def _servers_concerned(self, request: Request, flow: Flow, is_orig: bool) -> list[Uri]:
        """A server may act for, and send to, those users whose iFC name it."""
        core = self._core
        if request.method == "REGISTER" or (not is_orig and core.registrations.users_on(flow)):
            return []
        about = _originator(request) if is_orig else request.uri
        user = core.store.subscribers.find(core.home.identity(about))
        servers = [criterion.server for criterion in user.criteria] if user else []
        return [server for server in servers if core.services.named(server) is None]

    def _looks_up(
        self, transaction: ServerTransaction, server: Uri, looked_up: tuple[str, ...]
    ) -> bool:
        """A server's first request may come before its name is known. It is admitted anew then."""
        core, name = self._core, host_of(server)
        if name in looked_up or address_of(core.endpoint, server):
            return False
        again = partial(core.scheduler.run, core.admission.admit, transaction, (*looked_up, name))
        core.endpoint.transports.names.when_known(name, lambda _: again())
        return True

    def _from_server(self, transaction: ServerTransaction, server: Uri, is_orig: bool) -> None:
        core, request = self._core, transaction.request
        party = core.isc.party(server, transaction.flow)
        if is_orig:
            loops.check(request, True, core.instance)
            self._on_behalf(transaction, party)
        else:
            headers = rules.inbound(request, party)
            self._session(transaction, party, headers).start(core.router.route)

    def _on_behalf(self, transaction: ServerTransaction, party: Party) -> None:
        """TS 24.229 5.4.3.2: `orig` in the topmost Route starts an originating pass."""
        core, request = self._core, transaction.request
        identity, served = core.home.identity(_originator(request)), served_user(request)
        user = core.store.subscribers.find(identity)
        if user is None:
            raise Refusal(404, "the served user is not a subscriber here")
        headers = rules.inbound(request, party)
        if served and session_case(served) == "orig-cdiv":
            registered = bool(core.registrations.of(user.user))
            chain = Chain(core, user, identity, SessionCase.ORIGINATING_CDIV, registered)
            self._session(transaction, party, headers).start(chain.start)
            return
        headers.setdefault("P-Asserted-Identity", rules.asserting(user.asserted(identity)))
        session = self._session(transaction, party, headers)
        session.start(partial(core.router.originate, user, identity))

    # Peers

    def _from_peer(
        self, transaction: ServerTransaction, peer: Party, route: Address | None
    ) -> None:
        core, request = self._core, transaction.request
        loops.check(request, peer.trusted, core.instance)
        service = core.home.service_name(route.uri) if route else None
        if request.method == "REGISTER":
            self._third_party_register(transaction, peer, service)
        elif service is None and not (route and says_orig(route)):
            self._terminating(transaction, peer)
        elif not peer.trusted:
            raise Refusal(403, "only a trusted peer may act for a user of this network")
        elif service is None:
            self._on_behalf(transaction, peer)
        else:
            host_services(core, transaction, peer, service)

    def _third_party_register(
        self, transaction: ServerTransaction, peer: Party, service: str | None
    ) -> None:
        """Nothing is kept: the state that services need comes with each P-Served-User."""
        core, request = self._core, transaction.request
        if not peer.trusted or (service is None and core.home.service_name(request.uri) is None):
            raise Refusal(403, "a peer cannot register users here")
        accepted = request.response(200).with_headers({"Expires": request.get("Expires")})
        core.admission.answer(transaction, accepted)

    def _terminating(self, transaction: ServerTransaction, peer: Party) -> None:
        core, request = self._core, transaction.request
        target = core.home.identity(request.uri)
        if target.is_sip and not core.home.contains(target):
            raise Refusal(403, core.admission.no_relay)
        headers = rules.inbound(request, peer)
        if not peer.trusted:
            self._check_foreign_from(request)
            rules.drop_psap_callback(headers)
        headers.pop("P-Served-User", None)
        self._session(transaction, peer, headers).start(core.router.terminate)

    def _check_foreign_from(self, request: Request) -> None:
        """Our own users' names come back only on requests that we have sent out under them."""
        core = self._core
        user = core.store.subscribers.find(core.home.identity(request.from_.uri))
        sent = (each.request for each in core.endpoint.clients.values())
        if user and not any(
            ours.call_id == request.call_id and user.owns(ours.from_.uri) for ours in sent
        ):
            raise Refusal(403, "an untrusted peer cannot call under the name of a user here")

    def _session(self, transaction: ServerTransaction, party: Party, headers: Headers) -> Incoming:
        headers.pop("Route", None)
        return Incoming(self._core, transaction, party, headers)


def _originator(request: Request) -> Uri:
    return (served_user(request) or request.address("P-Asserted-Identity") or request.from_).uri
