"""Where phones run, and how a blocking script reaches them and waits for them."""

import sys
import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast

from twisted.internet.defer import Deferred, succeed
from twisted.internet.threads import blockingCallFromThread

P = ParamSpec("P")
T = TypeVar("T")

_POLL = 0.05


class Stage:
    """A reactor whose own thread drives the phones. Nothing can be waited for here."""

    def __init__(self, reactor: Any) -> None:
        self.reactor = reactor

    def run(self, action: Callable[[], T]) -> T:
        """Do something in the reactor's thread."""
        return action()

    def wait(self, condition: Callable[[], object], timeout: float) -> bool:
        """Whether the condition came true. It is asked in the script's thread, so it may block."""
        return bool(condition())

    def stir(self) -> None:
        """Something has happened that a script may be waiting for."""


class SimulatedStage(Stage):
    """An in-memory network. Waiting delivers what is in flight, and takes no time."""

    def wait(self, condition: Callable[[], object], timeout: float) -> bool:
        self.reactor.settle()
        return bool(condition())


class LiveStage(Stage):
    """Real sockets, served by a private reactor in a thread of its own.

    So the phones go on answering while the script blocks, and a program that has a reactor or
    an event loop already is not disturbed.
    """

    def __init__(self) -> None:
        if sys.platform == "linux":  # select() fails in a process with over 1,024 open files
            from twisted.internet.pollreactor import PollReactor as Reactor
        else:
            from twisted.internet.selectreactor import SelectReactor as Reactor

        super().__init__(Reactor())
        self.reactor._registerAsIOThread = False  # that title belongs to the global reactor
        self._stirred = threading.Event()
        self._thread = threading.Thread(target=self.reactor.run, args=(False,), daemon=True)
        self._thread.start()

    def run(self, action: Callable[[], T]) -> T:
        __tracebackhide__ = True
        if threading.current_thread() is self._thread:
            return action()
        return self.result(lambda: succeed(action()))

    def result(self, action: Callable[[], Deferred[T]]) -> T:
        """Start something in the reactor's thread, and wait for its end."""
        __tracebackhide__ = True
        if not self._thread.is_alive():
            raise RuntimeError("the phones have been shut down")
        return cast(T, blockingCallFromThread(self.reactor, cast(Any, action)))

    def wait(self, condition: Callable[[], object], timeout: float) -> bool:
        __tracebackhide__ = True
        deadline = time.monotonic() + timeout
        while True:
            self._stirred.clear()
            self.run(lambda: None)  # lets the reactor finish what it is in the middle of
            if condition():
                return True
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            self._stirred.wait(min(left, _POLL))

    def stir(self) -> None:
        self._stirred.set()

    def close(self) -> None:
        if self._thread.is_alive():
            self.reactor.callFromThread(self.reactor.stop)
            self._thread.join()
            self.reactor.waker.connectionLost(None)


class _OnStage(Protocol):
    @property
    def stage(self) -> Stage: ...


S = TypeVar("S", bound=_OnStage)


def staged(method: Callable[Concatenate[S, P], T]) -> Callable[Concatenate[S, P], T]:
    """Make a method safe to call from a script's thread."""

    @wraps(method)
    def on_stage(self: S, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self.stage.run(lambda: method(self, *args, **kwargs))

    return on_stage
