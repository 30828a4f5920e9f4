"""Work that no phone waits for. Under load it is done in batches, which cost far less."""

from collections.abc import Callable

from twisted.logger import Logger

from imscore.stack.timers import Timer, Timers

#: Chores in one second that are done at once, and the seconds that further ones may wait.
AT_ONCE = 60
BATCH_INTERVAL = 0.2

_log = Logger(namespace="imscore")


class Chores:
    def __init__(self, timers: Timers) -> None:
        self._timers = timers
        self._waiting: dict[Callable[[], object], None] = {}
        self._timer: Timer | None = None
        self._second = self._count = self._count_before = 0

    def do(self, chore: Callable[[], object]) -> None:
        """One that is already waiting is not done twice."""
        second = int(self._timers.now())
        if second != self._second:
            self._count_before = self._count if second == self._second + 1 else 0
            self._second, self._count = second, 0
        self._count += 1
        if self._count <= AT_ONCE >= self._count_before and not self._waiting:
            chore()
            return
        self._waiting[chore] = None
        if self._timer is None:
            self._timer = self._timers.after(BATCH_INTERVAL, self.flush)

    def flush(self) -> None:
        waiting, self._waiting, self._timer = self._waiting, {}, None
        for chore in waiting:
            with _log.failuresHandled("a chore has failed"):
                chore()
