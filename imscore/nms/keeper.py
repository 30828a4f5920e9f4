"""The call log's clockwork: it writes queued calls and lets old entries expire."""

from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime

from imscore.nms.alarm import Alarm
from imscore.nms.settings import CallLogSettings
from imscore.store import StoreError
from imscore.store.calllog import Box, CallLog
from imscore.store.calllog.log import BATCH

#: Seconds for which ended calls are gathered into one transaction, and between tries at it.
FLUSH_DELAY = 0.1
#: Seconds between two searches for entries that have expired.
SWEEP_INTERVAL = 60

_DAY = 24 * 3600


class Keeper:
    def __init__(
        self,
        reactor: IReactorTime,
        log: CallLog,
        settings: CallLogSettings,
        changed: Callable[[str], None],
    ) -> None:
        self._reactor, self._log, self._settings, self._changed = reactor, log, settings, changed
        self._flush = Alarm(reactor, self._write)
        self._sweep = Alarm(reactor, self._expire)
        self._overdue: list[Box] = []

    def start(self) -> None:
        self._log.keeper = self
        self._write()
        self._expire()

    def stop(self) -> None:
        self._log.close()
        self._log.keeper = None
        self._flush.cancel()
        self._sweep.cancel()

    def now(self) -> float:
        return self._reactor.seconds()

    def pending(self) -> None:
        if not self._flush.is_set:
            self._flush.set(FLUSH_DELAY)

    def changed(self, user: str) -> None:
        self._changed(user)

    def _write(self) -> None:
        try:
            if self._log.flush():
                self._flush.set(0)
        except StoreError:  # the database has said why, once
            self._flush.set(FLUSH_DELAY)

    def _expire(self) -> None:
        """One batch in each turn of the reactor."""
        days, keep = self._settings.retention_days, self._settings.max_entries
        before = self.now() - days * _DAY if days else float("-inf")
        try:
            self._overdue = self._overdue or self._log.overdue(before, keep)
            if self._overdue and self._overdue[-1].expire(before, keep, BATCH) < BATCH:
                self._overdue.pop()
        except StoreError:
            self._overdue = []
        self._sweep.set(0 if self._overdue else SWEEP_INTERVAL)
