"""Slows password guessing without locking anybody out."""

from collections.abc import Callable

FREE_FAILURES = 5
MAX_DELAY = 2.0
FORGET_AFTER = 300.0
MAX_SOURCES = 10_000


class Throttle:
    """Counts wrong passwords for each login and source address.

    A suspect's right answers wait like the wrong ones, or silence would give the verdict away.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._failures: dict[tuple[str, str], tuple[int, float]] = {}

    def delay(self, login: str, host: str) -> float:
        """Seconds to wait before judging the next attempt."""
        excess = self._count(login, host) - FREE_FAILURES
        return 0.0 if excess < 0 else min(MAX_DELAY, 0.25 * (excess + 1))

    def record(self, login: str, host: str, *, passed: bool) -> None:
        count = self._count(login, host)
        self._failures.pop((login[:128], host), None)
        if not passed:
            self._failures[login[:128], host] = count + 1, self._now()
            if len(self._failures) > MAX_SOURCES:
                del self._failures[next(iter(self._failures))]

    def _count(self, login: str, host: str) -> int:
        count, last = self._failures.get((login[:128], host), (0, 0.0))
        return count if count and self._now() - last < FORGET_AFTER else 0
