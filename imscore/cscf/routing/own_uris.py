"""Short-lived URIs that lead to a service: the ECT and CDIV session identifiers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from imscore.sip import Request, Uri
from imscore.sip.message import new_token

if TYPE_CHECKING:
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.cscf.routing.link import Link, Serve
    from imscore.cscf.routing.session import Session
    from imscore.stack.timers import Timer
    from imscore.trace.record import Trace

#: Beyond it the oldest is revoked.
MAX_OWN_URIS = 10_000


@dataclass(slots=True)
class Issued:
    uri: Uri
    serve: Serve
    story: Trace
    scscf: Party | None
    table: dict[str, Issued]
    timer: Timer | None = None

    def revoke(self) -> None:
        self.table.pop(self.uri.user, None)
        if self.timer:
            self.timer.cancel()


class OwnUris:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self._issued: dict[str, Issued] = {}

    def issue(self, service: str, session: Session, serve: Serve, seconds: float) -> Issued:
        if len(self._issued) >= MAX_OWN_URIS:
            next(iter(self._issued.values())).revoke()
        uri = Uri.sip(f"{service}-{new_token()}{new_token()}", self._core.home.domain)
        issued = Issued(uri, serve, session.trace, session.scscf, self._issued)
        issued.timer = self._core.scheduler.after(seconds, issued.revoke)
        self._issued[uri.user] = issued
        return issued

    def knows(self, uri: Uri) -> bool:
        return uri.user in self._issued and uri.host == self._core.home.domain

    def serve(self, request: Request, link: Link) -> bool:
        if not self.knows(request.uri):
            return False
        issued, session = self._issued[request.uri.user], link.session
        self._core.tracer.merge(session.trace, issued.story)
        session.scscf = session.scscf or issued.scscf
        issued.serve(request, link)
        return True
