"""The phone's blocking face, for scripts that read like a ladder:

alice.calls(bob)
bob.expect("INVITE").reply(486)
alice.expect(181)
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

from imscore.lab.call import Call
from imscore.lab.exchange import Extras, Received
from imscore.lab.phone import Phone, Target
from imscore.lab.stage import Stage, staged
from imscore.sip import Request, Response

#: Seconds that a phone on real sockets waits for a message, and for there to be none.
PATIENCE = 5.0
QUIET = 0.3


class Unexpected(AssertionError):
    """A phone did not get what its script expected."""


class ScriptedPhone(Phone):
    """Keeps what arrives until the script asks for it.

    Routine messages are passed over unless asked for by method: 100, ACK, PRACK, OPTIONS within
    a call, and the 2xx to BYE, NOTIFY and PRACK.
    """

    def __init__(self, stage: Stage, user: str, server: tuple[str, int], **options: Any) -> None:
        #: Everything that has arrived, and the part of it that the script has not taken yet.
        self.log: list[Received] = []
        self.inbox: list[Received] = []
        self.patience = PATIENCE
        super().__init__(stage, user, server, **options)

    def heard_of(self, received: Received) -> None:
        self.log.append(received)
        self.inbox.append(received)
        self.stage.stir()

    @property
    def call(self) -> Call:
        """The newest call that has not ended."""
        if not self.stage.wait(lambda: self.live_calls, 0):
            raise self._failure("a call in progress")
        return self.live_calls[-1]

    def register(
        self,
        expires: int = 3600,
        *,
        refresh: bool = True,
        expect: int = 200,
        **extras: Unpack[Extras],
    ) -> Response:
        """Register, answering a challenge, and return the final response."""
        __tracebackhide__ = True
        finals: list[Response] = []

        def done(response: Response) -> None:
            finals.append(response)
            self.stage.stir()

        self.stage.run(lambda: self.registration.send(expires, refresh, extras, done))
        self.until(lambda: finals, "a response to REGISTER")
        if finals[0].status != expect:
            got = Received(self, finals[0])
            raise Unexpected(f"{self.user} expected {expect} to REGISTER but got {got!r}")
        return finals[0]

    def unregister(self, **extras: Unpack[Extras]) -> Response:
        return self.register(0, **extras)

    def expect(
        self,
        what: str | int,
        method: str | None = None,
        *,
        call: Call | None = None,
        timeout: float | None = None,
    ) -> Received:
        """Take the next message (of one call, if given), which must be this method or status."""
        __tracebackhide__ = True

        def take() -> Received | None:
            considered = [each for each in self.inbox if call in (None, each.call)]
            for position, received in enumerate(considered):
                if _matches(received, what, method):
                    for passed in considered[: position + 1]:
                        self.inbox.remove(passed)
                    return received
                if not _is_routine(received):
                    raise self._failure(_wanted(what, method))
            return None

        return self._take(take, _wanted(what, method), timeout)

    def wait_for(
        self,
        what: str | int,
        method: str | None = None,
        *,
        call: Call | None = None,
        timeout: float | None = None,
    ) -> Received:
        """Take the first such message, whatever came before it. The others stay."""
        __tracebackhide__ = True

        def take() -> Received | None:
            for received in self.inbox:
                if call in (None, received.call) and _matches(received, what, method):
                    self.inbox.remove(received)
                    return received
            return None

        return self._take(take, _wanted(what, method), timeout)

    def expect_nothing(self, seconds: float = QUIET) -> None:
        __tracebackhide__ = True
        if self.stage.wait(lambda: not all(map(_is_routine, self.inbox)), seconds):
            raise self._failure("nothing")

    def drain(self) -> list[Received]:
        """Take all that has arrived, and return what is not routine."""
        self.stage.wait(lambda: True, 0)
        return [each for each in self._take_all(lambda _: True) if not _is_routine(each)]

    def until(
        self, condition: Callable[[], object], what: str, timeout: float | None = None
    ) -> None:
        __tracebackhide__ = True
        if not self.stage.wait(condition, self.patience if timeout is None else timeout):
            raise self._failure(what)

    def connects(
        self, callee: ScriptedPhone, dialling: Target | None = None, **extras: Unpack[Extras]
    ) -> tuple[Call, Call]:
        """Call a phone and have it answer. Returns our side of the call and theirs."""
        __tracebackhide__ = True
        ours = self.calls(dialling or callee, **extras)
        theirs = callee.expect("INVITE").answer()
        self.wait_for(200, "INVITE", call=ours)
        callee.wait_for("ACK", call=theirs)
        self._take_all(lambda each: each.call is ours and isinstance(each.message, Response))
        return ours, theirs

    def hangs_up(self, **extras: Unpack[Extras]) -> None:
        self.call.hang_up(**extras)

    def _take(
        self, take: Callable[[], Received | None], wanted: str, timeout: float | None
    ) -> Received:
        __tracebackhide__ = True
        taken: list[Received] = []

        def attempt() -> bool:
            taken.extend(filter(None, [self.stage.run(take)]))
            return bool(taken)

        try:
            self.until(attempt, wanted, timeout)
        except Unexpected as failure:  # without the frames of the reactor's thread
            raise failure.with_traceback(None) from None
        return taken[0]

    @staged
    def _take_all(self, is_wanted: Callable[[Received], bool]) -> list[Received]:
        taken = list(filter(is_wanted, self.inbox))
        self.inbox = [each for each in self.inbox if not is_wanted(each)]
        return taken

    def _failure(self, wanted: str) -> Unexpected:
        came = [repr(each) for each in self.inbox if not _is_routine(each)]
        routine = [repr(each) for each in self.inbox if _is_routine(each)]
        text = f"{self.user} expected {wanted} but got {', then '.join(came) or 'nothing'}"
        return Unexpected(f"{text} (passed over: {', '.join(routine)})" if routine else text)


def _wanted(what: str | int, method: str | None) -> str:
    if isinstance(what, str) and what.isdigit():
        raise ValueError(f"a status is a number: {what}, not {what!r}")
    return f"{what} to {method}" if method else str(what)


def _matches(received: Received, what: str | int, method: str | None) -> bool:
    message = received.message
    if isinstance(message, Request):
        return message.method == what
    if message.status != what:
        return False
    # A bare 200 must not be satisfied by the answer to some earlier BYE.
    return message.cseq.method == method if method else what == 100 or not _is_routine(received)


def _is_routine(received: Received) -> bool:
    message = received.message
    if isinstance(message, Request):
        is_probe = message.method == "OPTIONS" and bool(message.to.tag)
        return is_probe or message.method in ("ACK", "PRACK")
    is_receipt = message.is_success and message.cseq.method in ("BYE", "NOTIFY", "PRACK")
    return is_receipt or message.status == 100
