"""One initial request, from where it enters the core to wherever it leaves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

from imscore.cscf.refusal import Refusal
from imscore.cscf.routing.link import Link, Serve
from imscore.sip import Request, Response, Uri
from imscore.sip.message import new_token
from imscore.sip.values import reason

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.stack.timers import Timer
    from imscore.trace.record import Trace

DIALOG_FORMING = frozenset({"INVITE", "SUBSCRIBE", "REFER"})

#: RFC 3261 16.6 step 11: more than three minutes without a provisional response.
TIMER_C = 185
#: Longer than timer F, so that it only catches a service that never answers.
NON_INVITE_PATIENCE = 40
#: Branches of one request, over all its forks, services and diversions.
MAX_BRANCHES = 500
#: Services that one branch may wait on in a row. A response climbs them on Python's stack.
MAX_DEPTH = 150


class Session(ABC):
    """It is over once it has its final response and its dialogs have closed.

    Its parts then let go of each other, so that memory is freed without the garbage collector.
    """

    __slots__ = (
        "_branches", "_holds", "_timer", "at_end", "callees", "core", "hides_callee", "loop_mark",
        "origin", "request", "scscf", "stands_for", "token", "trace",
    )  # fmt: skip

    def __init__(self, core: Cscf, request: Request, trace: Trace) -> None:
        self.core, self.request, self.trace = core, request, trace
        #: The user part of our Record-Route, and of a masked Contact.
        self.token = new_token()
        self.loop_mark = ""
        #: Who sent it. None for the core's own, and for one that a server has returned.
        self.origin: Party | None = None
        #: The parties that have responded with a dialog, by To tag.
        self.callees: dict[str, DialogLeg] = {}
        self.hides_callee = False
        #: The peer that does the routing, when only our services were asked for.
        self.scscf: Party | None = None
        #: Where a service has sent it on to, if it was for that service's own URI.
        self.stands_for: Uri | None = None
        self.at_end: list[Callable[[], None]] = []
        self._branches = self._holds = 0
        self._timer: Timer | None = None

    def start(self, serve: Serve) -> Link:
        link = Link(self, self.request, self._responded)
        self.hold()
        self._begin(link)
        link.start(serve)
        return link

    def hold(self) -> None:
        self._holds += 1

    def release(self) -> None:
        self._holds -= 1
        while self.at_end and not self._holds:
            self.at_end.pop()()

    def spend(self, depth: int) -> None:
        self._branches += 1
        if depth > MAX_DEPTH:
            raise Refusal(482, f"the request has passed more than {MAX_DEPTH} services")
        if self._branches > MAX_BRANCHES:
            raise Refusal(440, f"the request has made more than {MAX_BRANCHES} branches")

    @property
    def is_vouched_for(self) -> bool:
        return self.origin is not None and self.origin.trusted and self.stands_for is None

    @property
    def charging_vector(self) -> str:
        core = self.core
        return f"icid-value={core.instance}-{self.trace.id};orig-ioi={core.home.domain}"

    def caller_leg(self, tag: str) -> DialogLeg | None:
        """The caller's side of the dialog with this To tag; None if a service is the caller."""
        return None

    def repeat(self, tag: str) -> None:  # noqa: B027
        """The callee has repeated its 2xx: pass it to the caller again, if that is a party."""

    def discard(self, answer: Response) -> None:
        """A 2xx has come that nobody wants any more."""
        callee = self.callees.get(answer.to_tag)
        if callee and not callee.is_closed and not (callee.peer and callee.peer.is_confirmed):
            caller = callee.peer
            callee.hang_up(reason(487, "The call was answered too late"))
            callee.end()
            if caller:
                caller.end()

    @abstractmethod
    def _deliver(self, link: Link, response: Response) -> None: ...

    def _begin(self, link: Link) -> None:
        self._restart_timer(link)
        self.at_end.append(link.ignore)

    def _responded(self, link: Link, response: Response) -> None:
        is_first_final = response.status >= 200 and self._timer is not None
        if response.status < 200:
            self._restart_timer(link)
        elif self._timer:
            self._timer.cancel()
            self._timer = None
        self._deliver(link, response)
        if is_first_final:
            self.release()

    def _restart_timer(self, link: Link) -> None:
        if self._timer:
            self._timer.cancel()
        seconds = TIMER_C if self.request.method == "INVITE" else NON_INVITE_PATIENCE
        self._timer = self.core.scheduler.after(seconds, self._expired, link)

    def _expired(self, link: Link) -> None:
        link.abandon(reason(408, "Timer C"))
        timeout = self.request.response(408, "no final response came in time (timer C)")
        self.core.scheduler.run(self._responded, link, timeout)  # once the services know why


class Originated(Session):
    """A request that the core, or one of its services, sends by itself."""

    __slots__ = ("_on_response",)

    def __init__(
        self,
        core: Cscf,
        request: Request,
        trace: Trace,
        on_response: Callable[[Link, Response], None] | None = None,
    ) -> None:
        super().__init__(core, request, trace)
        self._on_response = on_response

    def _deliver(self, link: Link, response: Response) -> None:
        leg = self.callees.get(response.to_tag)
        if leg and response.status < 300:
            leg.presented = response
        if self._on_response:
            self._on_response(link, response)
        elif response.is_success:
            self.discard(response)
