"""One pass through a served user's initial filter criteria (TS 24.229 5.4.3.2 and 5.4.3.3)."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.routing.link import Link, Serve
from imscore.cscf.routing.visit import ServiceFailure, Visit
from imscore.profile.ifc import Criterion, SessionCase
from imscore.sip import Request, Response, Uri
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.appserver import Follower
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.element import Cscf
    from imscore.profile.subscriber import Subscriber

#: For each session case: its name in the trace, its P-Served-User parameter, the service's hook.
_CASES = {
    SessionCase.ORIGINATING: ("originating", "sescase=orig", "originating"),
    SessionCase.ORIGINATING_UNREGISTERED: (
        "originating unregistered",
        "sescase=orig",
        "originating",
    ),
    SessionCase.TERMINATING: ("terminating", "sescase=term", "terminating"),
    SessionCase.TERMINATING_UNREGISTERED: (
        "terminating unregistered",
        "sescase=term",
        "terminating",
    ),
    SessionCase.ORIGINATING_CDIV: ("originating after diversion", "orig-cdiv", "diverted"),
}


class Chain:
    """What all the services and servers of one pass share."""

    __slots__ = (
        "_arrived", "_finish", "case", "core", "criteria", "diverted_to", "followers", "hook",
        "identity", "originated_as", "refused_by", "registered", "replaces", "user",
    )  # fmt: skip

    def __init__(
        self,
        core: Cscf,
        user: Subscriber,
        identity: Uri,
        case: SessionCase,
        registered: bool,
        finish: Serve | None = None,
    ) -> None:
        """`finish` takes the place of routing and delivery, where another S-CSCF does those."""
        self.core, self.user, self.identity = core, user, identity
        self.case, self.registered, self._finish = case, registered, finish
        self.criteria: tuple[Criterion, ...] = user.criteria
        self.hook = _CASES[case][2]
        self.followers: list[Follower] = []
        self.replaces: DialogLeg | None = None
        self.diverted_to: Uri | None = None
        self.originated_as: Uri | None = None
        self.refused_by: str | None = None

    def start(self, request: Request, link: Link) -> None:
        regstate = "reg" if self.registered else "unreg"
        served_user = f"<{self.identity}>;{_CASES[self.case][1]};regstate={regstate}"
        self._arrived = request = request.with_header("P-Served-User", served_user)
        self.resume(0, request, link)

    def resume(self, index: int, request: Request, link: Link) -> None:
        """Go on from a criterion. Services that only forward are passed within this one call."""
        core, trace, case = self.core, link.session.trace, self.case
        case_name, user = _CASES[case][0], self.user.user
        terminating = self.hook == "terminating"
        while True:
            if terminating and request.uri is not self._arrived.uri and self._is_diverted(request):
                self._divert(request, link)
                return
            if index == len(self.criteria):
                self._leave(request, link)
                return
            criterion = self.criteria[index]
            index += 1
            verdict = criterion.check(request, case, self.registered)
            trace.check(user, case_name, verdict)
            if not verdict.matched:
                continue
            name = core.services.named(criterion.server)
            if name is None:
                core.isc.invoke(self, index, criterion, request, link)
                return
            try:
                forwarded = Visit(self, name, request, link, index).run()
            except ServiceFailure as failure:
                if not self.survives(criterion, link, request.response(500, str(failure))):
                    return
                continue
            if forwarded is None:
                return
            request = forwarded

    def next_step(self, index: int) -> Serve:
        return partial(self.resume, index)

    def survives(self, criterion: Criterion, link: Link, failure: Response) -> bool:
        """Default handling. If it ends the session, the failure goes to the caller."""
        ends = criterion.terminate_on_failure
        handling = "the session is terminated" if ends else "the session continues"
        text = f"{criterion.server} has failed with {failure.status}; by its iFC {handling}"
        link.session.trace.note(S_CSCF, text, "TS 24.229 5.4.3.2")
        if ends:
            link.respond(failure)
        return not ends

    def _is_diverted(self, request: Request) -> bool:
        """Another spelling of the served user is no diversion; forwarding to oneself is one."""
        arrived, uri = self._arrived, self.core.home.identity(request.uri)
        if not self.user.owns(uri):
            return uri != arrived.uri
        return uri.param("cause") is not None and (
            uri.param("cause") != arrived.uri.param("cause")
            or len(request.values("History-Info")) != len(arrived.values("History-Info"))
        )

    def _divert(self, request: Request, link: Link) -> None:
        self.diverted_to = request.uri
        if self._finish:
            self._finish(request, link)
            return
        text = f"the target has changed, so {self.user.user}'s services after diversion apply"
        link.session.trace.note(S_CSCF, text, "RFC 8498 4")
        case = SessionCase.ORIGINATING_CDIV
        Chain(self.core, self.user, self.identity, case, self.registered).start(request, link)

    def _leave(self, request: Request, link: Link) -> None:
        if self._finish:
            self._finish(request, link)
        elif self.hook == "terminating":
            self.core.delivery.deliver(self, request.without("P-Served-User"), link)
        else:
            # Left in, it would tell the callee's services that a shared identity was called.
            self.core.router.route(request.without("Additional-Identity"), link)
