"""Outside application servers: the ISC interface (TS 24.229 5.4.3.2 to 5.4.3.4)."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.edge import rules
from imscore.cscf.edge.incoming import Incoming
from imscore.cscf.edge.outgoing import Outgoing
from imscore.cscf.edge.party import Party
from imscore.cscf.edge.peers import flow_to
from imscore.cscf.home import own_uri
from imscore.cscf.refusal import Refusal
from imscore.cscf.routing.link import Link
from imscore.cscf.settings import IscSettings
from imscore.sip import Request, Response, Uri
from imscore.sip.message import new_token

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.routing.chain import Chain
    from imscore.profile.ifc import Criterion
    from imscore.stack import Flow, ServerTransaction

_TOKEN_PREFIX = "odi-"


class Isc:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self.timeout = core.settings[IscSettings].timeout
        #: By original dialog identifier, which alone ties a returning request to its chain.
        self.hops: dict[str, ServerHop] = {}

    def party(self, server: Uri, flow: Flow | None = None) -> Party:
        name = server.host if server.port is None else f"{server.host}:{server.port}"
        return Party(f"AS {name}", flow or flow_to(self._core.endpoint, server), "server", True)

    def invoke(
        self, chain: Chain, index: int, criterion: Criterion, request: Request, link: Link
    ) -> None:
        ServerHop(chain, index, criterion, request, link)

    def is_return(self, route: Uri) -> bool:
        return route.user.startswith(_TOKEN_PREFIX + self._core.instance)

    def resume(self, transaction: ServerTransaction, route: Uri) -> None:
        hop = self.hops.get(route.user)
        if hop is None:
            raise Refusal(403, "the original dialog identifier in Route is unknown or has expired")
        hop.came_back(transaction)


class ServerHop:
    """A request at an outside server. It is pending, has shown life, or has failed.

    Only a pending hop can fail, and a failed one loses its token: that settles the race between
    default handling and a server that is merely late.
    """

    def __init__(
        self, chain: Chain, index: int, criterion: Criterion, request: Request, upstream: Link
    ) -> None:
        core = self._core = chain.core
        self._chain, self._index, self._criterion = chain, index, criterion
        self._request, self._upstream = request, upstream
        self._party = core.isc.party(criterion.server)
        self._token = _TOKEN_PREFIX + core.instance + new_token() + new_token()
        self._is_pending = True
        self._timer = core.scheduler.after(core.isc.timeout, self._silent)
        core.isc.hops[self._token] = self
        routes = (
            f"<{criterion.server.with_param('lr')}>",
            f"<{own_uri(self._party.flow, self._token)};lr>",
        )
        self._link = Link(upstream.session, request.with_header("Route", *routes), self._responded)
        upstream.on_cancel = self._link.cancel
        self._link.start(partial(Outgoing, party=self._party))

    def came_back(self, transaction: ServerTransaction) -> None:
        self._shows_life()
        party = self._core.isc.party(self._criterion.server, transaction.flow)
        headers = rules.inbound(transaction.request, party)
        del headers["Route"]
        headers["P-Served-User"] = self._request.headers["P-Served-User"]
        session = Incoming(self._core, transaction, party, headers, self._upstream.session.trace)
        session.start(self._chain.next_step(self._index))

    def _shows_life(self) -> None:
        self._is_pending = False
        self._timer.cancel()

    def _responded(self, link: Link, response: Response) -> None:
        failed = response.status == 408 or 500 <= response.status < 600
        if failed and self._is_pending and not link.is_cancelled:
            self._fail(response)
            return
        self._shows_life()
        if response.is_final:
            self._core.isc.hops.pop(self._token, None)
        self._upstream.respond(response)

    def _silent(self) -> None:
        self._link.abandon()
        self._fail(self._request.response(408, "an application server does not respond"))

    def _fail(self, failure: Response) -> None:
        self._timer.cancel()
        del self._core.isc.hops[self._token]
        upstream = self._upstream
        upstream.on_cancel = None
        if "Warning" not in failure:
            failure = failure.with_warning("an application server has failed")
        if self._chain.survives(self._criterion, upstream, failure):
            upstream.hand_to(self._chain.next_step(self._index), self._request)
