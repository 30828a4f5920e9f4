"""The link between whoever sends a request on and whoever serves it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from imscore.appserver import Branch
from imscore.cscf.refusal import refusal
from imscore.sip import Request, Response
from imscore.sip.address import tag_of

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.routing.session import Session

#: The next step for a request. It answers through the link, and sets the link's `on_cancel`.
Serve = Callable[[Request, "Link"], object]


class Link(Branch):
    """What a transaction is at the wire, between two hops inside the process."""

    __slots__ = (
        "_on_response", "depth", "early_tags", "is_cancelled", "on_cancel", "request", "session",
        "status",
    )  # fmt: skip

    def __init__(
        self,
        session: Session,
        request: Request,
        on_response: Callable[[Link, Response], None],
        depth: int = 0,
    ) -> None:
        self.session, self.request = session, request
        self._on_response: Callable[[Link, Response], None] | None = on_response
        self.on_cancel: Callable[[str | None], None] | None = None
        self.status, self.depth = 0, depth
        self.early_tags = ()
        self.is_cancelled = False

    @property
    def is_pending(self) -> bool:
        return self.status < 200 and self._on_response is not None

    def start(self, serve: Serve) -> None:
        self.session.core.scheduler.run(self.hand_to, serve, self.request)

    def hand_to(self, serve: Serve, request: Request) -> None:
        """Whatever goes wrong in the next step, the link gets its final response."""
        if self.is_cancelled:
            self.respond(request.response(487))
            return
        try:
            self.session.spend(self.depth)
            serve(request, self)
        except Exception as error:
            self.respond(refusal(request, error))

    def respond(self, response: Response) -> None:
        status, listener = response.status, self._on_response
        if listener is None or (self.status >= 200 and not self._succeeds_again(status)):
            if 200 <= status < 300:
                self.session.discard(response)
            return
        self.status = status
        if status >= 200:
            self.on_cancel = None
        elif (tag := tag_of(response.headers["To"][0])) not in self.early_tags:
            self.early_tags += (tag,)
        listener(self, response)

    def cancel(self, reason: str | None = None) -> None:
        if self.status < 200 and not self.is_cancelled and self.request.method == "INVITE":
            self.is_cancelled = True
            # So that a phone hears the CANCEL before a new INVITE that takes this one's place.
            self.session.core.scheduler.run_first(self._cancel, reason)

    def abandon(self, reason: str | None = None) -> None:
        if self.status < 200:
            self.ignore()
            self.cancel(reason)

    def ignore(self) -> None:
        """Whoever answers from now on is hung up."""
        self._on_response = None

    def leg(self, response: Response) -> DialogLeg | None:
        return self.session.callees.get(response.to_tag)

    def _succeeds_again(self, status: int) -> bool:
        """Only an INVITE can, when two forks answer (RFC 3261 16.7 step 10)."""
        return self.status < 300 and 200 <= status < 300 and self.request.method == "INVITE"

    def _cancel(self, reason: str | None) -> None:
        if self.on_cancel:
            self.on_cancel(reason)
