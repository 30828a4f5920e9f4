"""All boxes, and the queue between the end of a call and the database."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from imscore.profile.calllog import CallRecord
from imscore.store.calllog.box import Box
from imscore.store.calllog.entry import ANSWERED, CALL_LOG, pack_flags
from imscore.store.calllog.query import matches
from imscore.store.database import Database, StoreError

#: Calls that wait in memory while the database refuses them. Later ones are lost, and reported.
MAX_PENDING = 100_000
#: Entries written or expired in one transaction.
BATCH = 500
#: Characters kept of a party's URI or a device's name.
MAX_VALUE = 512

# SQLite does all the work for an entry. The parameters are its place among the user's new
# entries, the time, and then the fields of CallRecord. A user who has gone has no box to match.
_DATE = "strftime('%Y-%m-%dT%H:%M:%SZ', ?7, 'unixepoch')"
_INSERT = f"""
    INSERT INTO calllog_entries (
        box, number, modseq, stored, direction, caller, callee, date, started, disposition, status,
        duration, media, device, diverted_to, context, extra, flags)
    SELECT box, modseq + ?1, modseq + ?1, ?2, ?4, substr(?5, 1, {MAX_VALUE}),
        substr(?6, 1, {MAX_VALUE}), {_DATE}, {_DATE}, ?8, ?9, ?10, ?11, substr(?12, 1, {MAX_VALUE}),
        substr(?13, 1, {MAX_VALUE}), 'X-Call-History', '',
        CASE ?8 WHEN 'ANSWERED' THEN '{pack_flags([CALL_LOG, ANSWERED])}'
            ELSE '{pack_flags([CALL_LOG])}' END
    FROM calllog_boxes WHERE user = ?3
"""
_ADVANCE = "UPDATE calllog_boxes SET modseq = modseq + ?2, entries = entries + ?2 WHERE user = ?1"


class Keeper(Protocol):
    """Whoever has a clock: it flushes the queue in good time, and tells devices of changes."""

    def now(self) -> float: ...

    def pending(self) -> None:
        """The queue is no longer empty."""

    def changed(self, user: str) -> None: ...


class CallLog:
    def __init__(self, database: Database, before: Callable[[], None] = lambda: None) -> None:
        """`before` drops the stored calls that have ended: a restart would log them again."""
        self._database, self._before = database, before
        self._pending: list[CallRecord] = []
        self.keeper: Keeper | None = None
        #: Calls that were not logged because the queue was full.
        self.lost = 0
        database.define("calllog_matches", matches)

    def append(self, record: CallRecord) -> None:
        """Queue a call. Never waits and never raises."""
        if len(self._pending) < MAX_PENDING:
            self._pending.append(record)
            if len(self._pending) == 1 and self.keeper:
                self.keeper.pending()
        else:
            self.lost += 1
            if self.lost % MAX_PENDING == 1:
                self._database.report(f"the call log's queue is full; calls lost: {self.lost}")

    def flush(self, wait: bool = False) -> bool:
        """Write one batch, and say whether more wait. After a StoreError the batch waits too."""
        if batch := self._pending[:BATCH]:
            self._before()
            try:
                users = self._write(batch, wait)
            except UnicodeEncodeError:  # a phone sent bytes that are not UTF-8
                users = self._write([_mended(record) for record in batch], wait)
            del self._pending[:BATCH]
            for user in users:
                self._changed(user)
        return bool(self._pending)

    def close(self) -> None:
        try:
            while self.flush(wait=True):
                pass
        except StoreError as error:
            self._database.report(f"{error}; calls lost from the call log: {len(self._pending)}")
            self._pending.clear()

    def box(self, user: str) -> Box | None:
        """A stored subscriber's box, with the calls that have just ended."""
        with suppress(StoreError):
            self.flush()
        return next(iter(self._boxes("user = ?", user)), None)

    def exists(self, box: Box) -> bool:
        return bool(self._boxes("user = ? AND epoch = ?", box.user, box.epoch))

    def overdue(self, before: float, keep: int) -> list[Box]:
        """The boxes with more than `keep` entries, or with one stored before that time."""
        oldest = "SELECT stored FROM calllog_entries WHERE box = boxes.box ORDER BY number LIMIT 1"
        return self._boxes(f"entries > 0 AND (entries > ? OR ({oldest}) < ?)", keep, before)

    def records(self, kind: str) -> list[tuple[Box, dict[str, Any]]]:
        """What `Box.save` has kept, in all boxes."""
        rows = self._database.query(
            "SELECT user, box, epoch, record FROM calllog_records JOIN calllog_boxes USING (box)"
            " WHERE kind = ?",
            (kind,),
        )
        return [(self._box(*row[:3]), json.loads(row[3])) for row in rows]

    def _write(self, batch: list[CallRecord], wait: bool) -> Counter[str]:
        now = self.keeper.now() if self.keeper else time.time()
        counts: Counter[str] = Counter()
        rows = []
        for record in batch:
            counts[record.user] = place = counts.get(record.user, 0) + 1
            rows.append((place, now, *record))
        with self._database.transaction(wait):
            self._database.execute_many(_INSERT, rows)
            self._database.execute_many(_ADVANCE, counts.items())
        return counts

    def _changed(self, user: str) -> None:
        if self.keeper:
            self.keeper.changed(user)

    def _boxes(self, where: str, *values: object) -> list[Box]:
        sql = f"SELECT user, box, epoch FROM calllog_boxes AS boxes WHERE {where}"
        return [self._box(*row) for row in self._database.query(sql, values)]

    def _box(self, user: str, key: int, epoch: str) -> Box:
        return Box(self._database, user, key, epoch, self._changed)


def _mended(record: CallRecord) -> CallRecord:
    return CallRecord._make(
        field.encode(errors="replace").decode() if isinstance(field, str) else field
        for field in record
    )
