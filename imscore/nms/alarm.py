"""A timer that is set again and again."""

from collections.abc import Callable

from twisted.internet.interfaces import IDelayedCall, IReactorTime


class Alarm:
    def __init__(self, reactor: IReactorTime, action: Callable[[], None]) -> None:
        self._reactor, self._action = reactor, action
        self._call: IDelayedCall | None = None

    @property
    def is_set(self) -> bool:
        return self._call is not None

    def set(self, seconds: float) -> None:
        self.cancel()
        self._call = self._reactor.callLater(max(seconds, 0), self._ring)

    def cancel(self) -> None:
        if self._call is not None:
            self._call.cancel()
            self._call = None

    def _ring(self) -> None:
        self._call = None
        self._action()
