"""Outside application servers: the ISC interface (TS 24.229 5.4.3.2 to 5.4.3.4)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import TYPE_CHECKING

from imscore.cscf.edge import rules
from imscore.cscf.edge.incoming import Incoming
from imscore.cscf.edge.outgoing import Outgoing
from imscore.cscf.edge.party import Party
from imscore.cscf.edge.peers import flow_to, is_at, way_back
from imscore.cscf.home import own_uri
from imscore.cscf.refusal import Refusal
from imscore.cscf.routing.link import Link
from imscore.cscf.routing.session import DIALOG_FORMING
from imscore.cscf.settings import IscSettings
from imscore.profile.identity import identity_key
from imscore.sip import Request, Response, Uri
from imscore.sip.message import new_token
from imscore.sip.uri import bracketed
from imscore.stack.timers import TIMEOUT

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.routing.chain import Chain
    from imscore.profile.ifc import Criterion
    from imscore.stack import Flow, ServerTransaction

#: How often one request may come back, from all servers together. A B2BUA may reset Max-Forwards.
MAX_RETURNS = 100

_TOKEN_PREFIX = "odi-"


class Isc:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self.timeout = core.settings[IscSettings].timeout
        #: By original dialog identifier, which alone ties a returning request to its chain.
        self.hops: dict[str, ServerHop] = {}
        #: Those of them whose server has neither returned the request nor finished with it.
        self.away: set[ServerHop] = set()

    def party(self, server: Uri, sent_on: Flow | None = None) -> Party:
        endpoint = self._core.endpoint
        name = server.host if server.port is None else f"{server.host}:{server.port}"
        flow = way_back(endpoint, sent_on, server) if sent_on else flow_to(endpoint, server)
        return Party(f"AS {name}", flow, "server", True)

    def invoke(
        self, chain: Chain, index: int, criterion: Criterion, request: Request, link: Link
    ) -> None:
        ServerHop(chain, index, criterion, request, link)

    def is_return(self, route: Uri) -> bool:
        """Also for a token from before a restart, but not for that of another core."""
        core = self._core
        return route.user.startswith(_TOKEN_PREFIX) and (
            route.user.startswith(_TOKEN_PREFIX + core.instance)
            or core.endpoint.is_local(route.host, route.port)
        )

    def resume(self, transaction: ServerTransaction, route: Uri) -> None:
        hop = self.hops.get(route.user)
        if hop:
            hop.came_back(transaction)
            return
        flow = transaction.flow
        why = "the original dialog identifier in Route is unknown or has expired"
        sender = Party(f"AS {bracketed(flow.host)}:{flow.port}", flow, "server")
        self._core.admission.answer(transaction, transaction.request.response(403, why), sender)

    def lost_by(self, request: Request, flow: Flow, *, is_peer: bool) -> Party | None:
        """The sender, if it is a server that has just such a request now: this one lost its Route.

        A peer brings other people's calls too, so there the caller must be the same.
        """
        for hop in self._held_like(request, flow):
            if not is_peer or hop.request.from_.uri == request.from_.uri:
                return self.party(hop.server, flow)
        return None

    def check_loop(self, request: Request, flow: Flow) -> None:
        """A server may begin a new request for each one that it gets, and be sent that too."""
        if len(self.away) > MAX_RETURNS and len(self._held_like(request, flow)) > MAX_RETURNS:
            raise Refusal(482, f"the server already has more than {MAX_RETURNS} such requests")

    def _held_like(self, request: Request, flow: Flow) -> list[ServerHop]:
        """The requests of this method and target that are now with the sender of this one."""
        core = self._core

        def key(uri: Uri) -> object:
            return identity_key(core.home.identity(uri), core.home.domain)

        return [
            hop
            for hop in self.away
            if hop.party.flow.port == flow.port
            and hop.request.method == request.method
            and is_at(core.endpoint, flow, hop.server)
            and key(hop.request.uri) == key(request.uri)
        ]


def is_failure(response: Response) -> bool:
    """The responses that may call for default handling."""
    return response.status == 408 or 500 <= response.status < 600


class _Returned(Incoming):
    """A request that a server has sent back."""

    __slots__ = ("is_vouched_for", "returns")

    is_vouched_for: bool
    returns: Iterator[int]


class ServerHop:
    """A request at an outside server. It is pending, has shown life, or has failed.

    Only a pending hop can fail, and a failed one loses its token: that settles the race between
    default handling and a server that is merely late.
    """

    def __init__(
        self, chain: Chain, index: int, criterion: Criterion, request: Request, upstream: Link
    ) -> None:
        core, session = chain.core, upstream.session
        self._core, self._chain, self._index, self._criterion = core, chain, index, criterion
        self.request, self.server, self._upstream = request, criterion.server, upstream
        self.party = core.isc.party(criterion.server)
        self._returns = session.returns if isinstance(session, _Returned) else count(1)
        self._token = _TOKEN_PREFIX + core.instance + new_token() + new_token()
        self._is_pending, self._is_over = True, False
        self._timer = core.scheduler.after(core.isc.timeout, self._silent)
        core.isc.hops[self._token] = self
        core.isc.away.add(self)
        routes = (
            f"<{criterion.server.without_headers().with_param('lr')}>",
            f"<{own_uri(self.party.flow, self._token)};lr>",
        )
        routed = request.with_header("Route", *routes)
        self._link = Link(session, routed, self._responded, upstream.depth + 1)
        upstream.on_cancel = self._link.cancel
        self._link.start(partial(Outgoing, party=self.party))

    def came_back(self, transaction: ServerTransaction) -> None:
        core = self._core
        self._shows_life()
        core.isc.away.discard(self)
        if next(self._returns) > MAX_RETURNS:
            raise Refusal(482, f"servers have returned the request more than {MAX_RETURNS} times")
        party = core.isc.party(self.server, transaction.flow)
        headers = rules.inbound(transaction.request, party)
        del headers["Route"]
        # RFC 8498 4: the session case is ours to say, whatever the server has made of it.
        headers["P-Served-User"] = self.request.headers["P-Served-User"]
        session = _Returned(core, transaction, party, headers, self._upstream.session.trace)
        session.returns, session.scscf = self._returns, self._upstream.session.scscf
        session.is_vouched_for = self._upstream.session.is_vouched_for
        session.start(self._chain.next_step(self._index))

    def _shows_life(self) -> None:
        self._is_pending = False
        self._timer.cancel()

    def _responded(self, link: Link, response: Response) -> None:
        if is_failure(response) and self._is_pending:
            self._fail(response)
            return
        self._shows_life()
        if response.is_final and not self._is_over:
            self._finish(response)
        self._upstream.respond(response)

    def _finish(self, final: Response) -> None:
        """A server may answer first and send the request on later, as after an announcement."""
        self._is_over = True
        self._core.isc.away.discard(self)
        if not final.is_success or not self._upstream.is_pending or self._upstream.is_cancelled:
            self._revoke()
        elif self.request.method in DIALOG_FORMING:
            self._upstream.session.at_end.append(self._revoke)
        else:
            self._core.scheduler.after(TIMEOUT, self._revoke)

    def _revoke(self) -> None:
        del self._core.isc.hops[self._token]

    def _silent(self) -> None:
        self._link.abandon()
        self._fail(self.request.response(408, "an application server does not respond"))

    def _fail(self, failure: Response) -> None:
        self._timer.cancel()
        self._finish(failure)
        upstream = self._upstream
        upstream.on_cancel = None
        if "Warning" not in failure:
            failure = failure.with_warning("an application server has failed")
        if upstream.is_cancelled:
            upstream.respond(self.request.response(487))
        elif self._chain.survives(self._criterion, upstream, failure):
            upstream.hand_to(self._chain.next_step(self._index), self.request)
