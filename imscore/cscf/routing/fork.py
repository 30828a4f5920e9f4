"""A response context (RFC 3261 16.7): several branches, one answer."""

from __future__ import annotations

from abc import ABC, abstractmethod

from imscore.cscf.routing.link import Link, Serve
from imscore.sip import Request, Response
from imscore.sip.values import reason

_ANSWERED_ELSEWHERE = reason(200, "Call completed elsewhere")

#: Within a class, first what the caller can act on, then what a user decided, last mere silence.
_RANK = {401: 0, 407: 0, 420: 0, 484: 0, 486: 1, 415: 2, 408: 4, 487: 5}


class Fork(ABC):
    __slots__ = ("_best", "_final", "_links", "_upstream")

    def __init__(self, upstream: Link) -> None:
        self._upstream = upstream
        #: Those without a final response.
        self._links: list[Link] = []
        self._best: Response | None = None
        self._final: Response | None = None

    def branch(self, request: Request, serve: Serve) -> Link:
        upstream = self._upstream
        link = Link(upstream.session, request, self._responded, upstream.depth + 1)
        self._links.append(link)
        if self._final or upstream.is_cancelled:
            link.is_cancelled = True
        else:
            upstream.on_cancel = self._cancelled
        link.start(serve)
        return link

    def _responded(self, link: Link, response: Response) -> None:
        is_final = response.status >= 200
        if is_final and link in self._links:
            self._links.remove(link)
        passed = self._reviewed(link, response)
        if passed and passed.status < 300:
            self._pass_up(passed)
        elif passed:
            self._failed(passed)
        if is_final and self._final is None:
            self._settle()

    @abstractmethod
    def _reviewed(self, link: Link, response: Response) -> Response | None:
        """What a branch's response is to count as; None drops it."""

    def _cancelled(self, why: str | None) -> None:
        for link in self._links:
            link.cancel(why)
        self._settle()

    def _failed(self, response: Response) -> None:
        status = response.status
        if self._best is None or _rank(response) < _rank(self._best):
            self._best = response
        elif status in (401, 407) and self._best.status in (401, 407):
            self._best = _with_challenges_of(response, self._best)
        if status >= 600:
            for link in self._links:
                link.cancel(reason(status, response.phrase))

    def _settle(self) -> None:
        """Send the best failure once no branch is pending."""
        if self._final is None and not any(link.is_pending for link in self._links):
            if self._upstream.is_cancelled and (self._best is None or self._best.status != 487):
                self._best = self._upstream.request.response(487)
            if self._best:
                self._pass_up(self._best)

    def _pass_up(self, response: Response) -> None:
        if response.status >= 200 and self._final is None:
            self._final = response
            for link in self._links:
                if response.status < 300:
                    link.cancel(_ANSWERED_ELSEWHERE)
                else:
                    link.abandon()
        self._upstream.respond(response)


def _rank(response: Response) -> tuple[int, int]:
    status = response.status
    return (0 if status >= 600 else status // 100), _RANK.get(status, 3)


def _with_challenges_of(other: Response, best: Response) -> Response:
    """RFC 3261 16.7 step 7: the caller's next try must be able to satisfy every branch."""
    for name in ("WWW-Authenticate", "Proxy-Authenticate"):
        best = best.with_header(name, *best.lines(name), *other.lines(name))
    return best
