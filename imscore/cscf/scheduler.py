"""Run to completion: no hook is entered while another is running."""

from collections import deque
from collections.abc import Callable
from typing import TypeVarTuple

from twisted.logger import Logger

from imscore.stack.timers import Timer, Timers

Arguments = TypeVarTuple("Arguments")

_log = Logger(namespace="imscore")


class Scheduler:
    """Inner hops are plain calls, so a branch could otherwise fail before its sibling is made."""

    def __init__(self, timers: Timers) -> None:
        self.now = timers.now
        self._timers = timers
        self._queue: deque[tuple[Callable[..., object], tuple[object, ...]]] = deque()
        self._running = False

    def run(self, action: Callable[[*Arguments], object], *arguments: *Arguments) -> None:
        """Now if nothing is running, else right after what is."""
        queue = self._queue
        queue.append((action, arguments))
        if self._running:
            return
        self._running = True
        try:
            while queue:
                step, given = queue.popleft()
                try:
                    step(*given)
                except Exception:
                    _log.failure("a step of a call failed")
        finally:
            self._running = False

    def run_first(self, action: Callable[[*Arguments], object], *arguments: *Arguments) -> None:
        """As `run`, but ahead of what is waiting."""
        if self._running:
            self._queue.appendleft((action, arguments))
        else:
            self.run(action, *arguments)

    def after(
        self, seconds: float, action: Callable[[*Arguments], object], *arguments: *Arguments
    ) -> Timer:
        return self._timers.after(seconds, self.run, action, *arguments)
