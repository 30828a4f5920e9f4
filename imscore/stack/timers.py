"""Many timers on one delayed call. Nearly all are cancelled, which the reactor does slowly."""

from __future__ import annotations

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from math import ceil, inf
from typing import Any

from twisted.logger import Logger

#: RFC 3261 table 4, in seconds.
T1, T2, T4 = 0.5, 4.0, 5.0
TIMEOUT = 64 * T1

#: Cancelled timers that may wait in the heap beyond as many as are live.
_SLACK = 200
#: Sums of floats may fall just short of a deadline.
_EPSILON = 1e-6

_Batch = list[tuple[Callable[..., object], tuple[object, ...]]]

_log = Logger(namespace="imscore")


class Timer:
    __slots__ = ("_action", "_arguments", "_timers")

    def __init__(
        self, timers: Timers, action: Callable[..., object], arguments: tuple[object, ...]
    ) -> None:
        self._timers = timers
        self._action: Callable[..., object] | None = action
        self._arguments = arguments

    def cancel(self) -> None:
        """Harmless when it has already fired or been cancelled."""
        if self._action is not None:
            self._action, self._arguments = None, ()
            timers = self._timers
            timers._live -= 1
            if not timers._live or len(timers._heap) > 2 * timers._live + _SLACK:
                timers._tidy()


class Timers:
    def __init__(self, reactor: Any) -> None:
        self.now: Callable[[], float] = reactor.seconds
        self._reactor = reactor
        self._heap: list[tuple[float, int, Timer]] = []
        self._order = count()
        self._live = 0
        self._alarm: Any = None
        self._alarm_at = inf
        self._batches: dict[float, _Batch] = {}

    def __len__(self) -> int:
        return self._live

    def after(self, seconds: float, action: Callable[..., object], *arguments: object) -> Timer:
        timer, due = Timer(self, action, arguments), self.now() + seconds
        heappush(self._heap, (due, next(self._order), timer))
        self._live += 1
        if due < self._alarm_at:
            self._set_alarm(due)
        return timer

    def after_about(
        self, seconds: float, action: Callable[..., object], *arguments: object
    ) -> None:
        """Up to a quarter of a second later, so that many actions share one timer."""
        now = self.now()
        due = ceil((now + seconds) * 4) / 4
        if due not in self._batches:
            self._batches[due] = []
            self.after(due - now, self._run_batch, due)
        self._batches[due].append((action, arguments))

    def clear(self) -> None:
        self._batches.clear()
        for _, _, timer in self._heap[:]:
            timer.cancel()

    def _run_batch(self, due: float) -> None:
        for action, arguments in self._batches.pop(due):
            action(*arguments)

    def _tidy(self) -> None:
        self._heap[:] = [entry for entry in self._heap if entry[2]._action]
        heapify(self._heap)
        if not self._live:
            self._set_alarm(inf)

    def _set_alarm(self, due: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm, self._alarm_at = None, due
        if due != inf:
            self._alarm = self._reactor.callLater(max(due - self.now(), 0), self._ring)

    def _ring(self) -> None:
        heap, now = self._heap, self.now() + _EPSILON
        self._alarm, self._alarm_at = None, -inf  # so that no action sets it meanwhile
        while heap and (heap[0][0] <= now or heap[0][2]._action is None):
            timer = heappop(heap)[2]
            action, arguments = timer._action, timer._arguments
            if action is not None:
                timer.cancel()
                try:
                    action(*arguments)
                except Exception:
                    _log.failure("a timer has failed")
        self._set_alarm(heap[0][0] if heap else inf)
