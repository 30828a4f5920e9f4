"""A request's visit to one built-in service."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from twisted.logger import Logger

from imscore.appserver import Branch, Call, Follower, OwnUri
from imscore.cscf.refusal import refusal
from imscore.cscf.routing.fork import Fork
from imscore.cscf.routing.link import Link, Serve
from imscore.cscf.routing.session import DIALOG_FORMING, Originated
from imscore.sip import Request, Response, SipSyntaxError, Uri
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.routing.chain import Chain
    from imscore.stack.timers import Timer

_log = Logger(namespace="imscore")


class ServiceFailure(Exception):
    """A built-in service is not installed, or its hook has raised."""


class Visit(Fork, Call):
    __slots__ = (
        "_chain", "_follower", "_index", "_is_taken", "_timers", "case", "identity", "name",
        "registered", "request", "trace", "user",
    )  # fmt: skip

    def __init__(
        self, chain: Chain, name: str, request: Request, upstream: Link, index: int | None
    ) -> None:
        """`index` is the criterion that follows; None for a request to the service's own URI."""
        Fork.__init__(self, upstream)
        self._chain, self.name, self.request, self._index = chain, name, request, index
        self.user, self.identity = chain.user, chain.identity
        self.case, self.registered = chain.case, chain.registered
        self.trace = upstream.session.trace
        self._follower: Follower | None = None
        self._timers: tuple[Timer, ...] = ()
        self._is_taken = False

    @staticmethod
    def of(follower: Follower) -> Visit:
        return follower.call  # type: ignore[return-value]  # `cast` would be one more call

    def run(self, hook: Callable[[Call], None] | None = None) -> Request | None:
        """Call the hook. Returns the request if the service wants nothing more to do with it."""
        name = self.name
        if hook is None:
            service = self._chain.core.services.get(name)
            if service is None:
                raise ServiceFailure(f"no service named {name} is installed")
            hook = getattr(service, self._chain.hook)
        self.trace.hop(S_CSCF, name, self.request)
        try:
            hook(self)
        except SipSyntaxError as error:
            self.respond(refusal(self.request, error))
        except Exception as error:
            self._withdraw(error)
        if self._is_taken:
            return None
        if self._follower or self._timers:
            self.forward()
            return None
        self.trace.hop(name, S_CSCF, self.request)
        return self.request

    # What a service reads

    @property
    def is_vouched_for(self) -> bool:
        return self._upstream.session.is_vouched_for

    @property
    def replaces(self) -> DialogLeg | None:
        return self._chain.replaces

    @property
    def final(self) -> Response | None:
        return self._final

    @property
    def is_cancelled(self) -> bool:
        return self._upstream.is_cancelled

    @property
    def diverted_to(self) -> Uri | None:
        return self._chain.diverted_to

    @property
    def originated_as(self) -> Uri | None:
        return self._chain.originated_as

    @property
    def stands_for(self) -> Uri | None:
        return self._upstream.session.stands_for

    @property
    def refused_by(self) -> str | None:
        return self._chain.refused_by

    # What a service does

    def note(self, text: str, clause: str = "") -> None:
        self.trace.note(self.name, text, clause)

    def follow(self, follower: Follower) -> None:
        self._follower = follower
        self._chain.followers.append(follower)
        self._upstream.session.at_end.append(self._end)

    def forward(self, request: Request | None = None) -> Link:
        chain, index = self._chain, self._index
        serve = partial(_leave_own_uri, chain) if index is None else chain.next_step(index)
        return self._send_on(request or self.request, serve)

    def route(self, request: Request) -> Link:
        return self._send_on(request, self._chain.core.router.route)

    def originate_as(self, identity: Uri, request: Request) -> Link:
        self._chain.originated_as = identity
        request = request.with_header("P-Served-User", f"<{identity}>")
        return self._send_on(request, partial(self._chain.core.router.originate_as, identity))

    def respond(self, response: Response) -> None:
        if response.is_final:
            self._is_taken = True
            if response.status >= 300:
                self._chain.refused_by = self.name
        if self._final is None:
            self._pass_up(response)

    def wait(self) -> None:
        self._is_taken = True
        self._upstream.on_cancel = self._cancelled

    def after(self, seconds: float, action: Callable[[], None]) -> Timer:
        timer = self._chain.core.scheduler.after(seconds, self._fire, action)
        self._timers += (timer,)
        if self._final or self.is_cancelled:
            timer.cancel()
        return timer

    def hide_callee(self) -> None:
        self._upstream.session.hides_callee = True

    def own_uri(self, invoked: Callable[[Call], None], seconds: float) -> OwnUri:
        session = self._upstream.session
        serve = partial(_invoked, self._chain, self.name, invoked)
        return session.core.router.own_uris.issue(self.name, session, serve, seconds)

    def send(
        self, request: Request, on_response: Callable[[Branch, Response], None] | None = None
    ) -> Link:
        def responded(link: Link, response: Response) -> None:
            self.trace.hop(S_CSCF, self.name, response)
            if on_response:
                on_response(link, response)

        core = self._chain.core
        session = Originated(core, request, self.trace, responded if on_response else None)
        session.scscf = self._upstream.session.scscf
        self.trace.hop(self.name, S_CSCF, request)
        return session.start(core.router.route)

    def tell(self, recipient: Uri, text: str) -> None:
        self._chain.core.delivery.tell(self.name, recipient, text, within=self._upstream.session)

    # The fork, with the follower's say in it

    def _send_on(self, request: Request, serve: Serve) -> Link:
        self._is_taken = True
        self._best = None  # what failed before the service tried something else is history
        self.trace.hop(self.name, S_CSCF, request)
        return self.branch(request, serve)

    def _reviewed(self, link: Link, response: Response) -> Response | None:
        self.trace.hop(S_CSCF, self.name, response)
        passed: Response | None = response
        if self._follower:
            try:
                passed = self._follower.response(link, response)
            except Exception:
                self.report()
        if passed is not response and response.is_success and not (passed and passed.is_success):
            link.session.discard(response)
        return passed

    def _cancelled(self, why: str | None) -> None:
        self._stop_timers()
        if self._follower:
            self.guarded(self._follower.cancelled, why)
        super()._cancelled(why)

    def _pass_up(self, response: Response) -> None:
        status, is_first = response.status, self._final is None
        if not (is_first or 200 <= status < 300):
            return
        self.trace.hop(self.name, S_CSCF, response)
        if status < 200:
            self._upstream.respond(response)
            return
        if self._timers:
            self._stop_timers()
        follower, leg = self._follower, None
        if follower and status < 300 and self.request.method in DIALOG_FORMING:
            leg = self._served_leg(response.to_tag)
            if leg:
                leg.watch(follower)
        Fork._pass_up(self, response)
        if follower and leg and not leg.is_closed:
            self.guarded(follower.answered, leg)
        elif follower and is_first and not leg:
            self.guarded(follower.ended, None)

    def _served_leg(self, tag: str) -> DialogLeg | None:
        session = self._upstream.session
        callee = session.callees.get(tag)
        if callee and (self._index is None or self._chain.hook != "originating"):
            return callee
        return session.caller_leg(tag) or callee

    def _fire(self, action: Callable[[], None]) -> None:
        if self._final is None and not self.is_cancelled:
            try:
                action()
            except Exception as error:
                self.respond(refusal(self.request, error))
            self._settle()

    def _end(self) -> None:
        """The session does not wait for the responses of branches that were abandoned."""
        if self._final is None and self._follower:
            self._final = self.request.response(487)
            self.guarded(self._follower.ended, None)
        self._unfollow()

    def _unfollow(self) -> None:
        if self._follower:
            self._chain.followers.remove(self._follower)
            self._follower = None

    def _stop_timers(self) -> None:
        for timer in self._timers:
            timer.cancel()
        self._timers = ()

    # A service's fault stays its own

    def guarded(self, hook: Callable[..., object], *arguments: object) -> None:
        try:
            hook(*arguments)
        except Exception:
            self.report()

    def report(self) -> None:
        _log.failure("the service {name} has failed", name=self.name)
        self.note("failed; the log says where")

    def _withdraw(self, error: Exception) -> None:
        """Undo what the hook had begun, so that default handling starts from the request."""
        self.report()
        if self._final is None:
            self._stop_timers()
            for link in self._links:
                link.abandon()
                link.is_cancelled = True
            self._unfollow()
            self._upstream.on_cancel = None
            raise ServiceFailure(f"the service {self.name} has failed") from error


def _invoked(
    chain: Chain, name: str, hook: Callable[[Call], None], request: Request, link: Link
) -> None:
    try:
        forwarded = Visit(chain, name, request, link, None).run(hook)
    except ServiceFailure as failure:
        link.respond(request.response(500, str(failure)))
        return
    if forwarded:
        link.hand_to(partial(_leave_own_uri, chain), forwarded)


def _leave_own_uri(chain: Chain, request: Request, link: Link) -> None:
    link.session.stands_for = request.uri
    chain.core.router.route(request, link)
