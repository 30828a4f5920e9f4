"""One user's call log. Every change takes the box's next mod-sequence."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, Literal, NamedTuple

from imscore.store.calllog.entry import CONTENT, Entry, pack_flags, unpack
from imscore.store.calllog.query import EVERYTHING, Order, SortValue, Sql, beyond, sort_key
from imscore.store.database import Database

#: Changes of a box that a restart token may lie behind; older tombstones are dropped.
MAX_REPLAY = 100_000
#: Mod-sequences that one statement reads, so that calls are served during a long search.
SLICE = 2000
#: A test with more parameters than these takes longer for each entry, and gets smaller slices.
_SIMPLE = 8

_ENTRY = f"number, modseq, gone, {CONTENT}"
_NUMBER = re.compile(r"0|[1-9][0-9]{0,17}")

#: Where an entry stands in a sort order: its sort values, then its number.
Position = Sequence[SortValue]


class Replay(NamedTuple):
    """The present state of what changed between two mod-sequences, oldest change first."""

    entries: list[Entry]
    until: int


class Box:
    """Writes never wait for a lock: they raise StoreError, and have then changed nothing."""

    def __init__(
        self, database: Database, user: str, key: int, epoch: str, changed: Callable[[str], None]
    ) -> None:
        self._database, self._key, self._changed = database, key, changed
        self.user, self.epoch = user, epoch

    @property
    def modseq(self) -> int:
        """That of the newest change."""
        return self._counter("modseq")

    @property
    def size(self) -> int:
        return self._counter("entries")

    def name(self, modseq: int) -> str:
        """A mod-sequence as an object id or a token, which no other box ever gives out."""
        return f"{self.epoch}-{modseq}"

    def named(self, name: str) -> int | None:
        epoch, _, digits = name.partition("-")
        return int(digits) if epoch == self.epoch and _NUMBER.fullmatch(digits) else None

    def entries(self, numbers: Sequence[int]) -> list[Entry]:
        """Those that exist, in the order asked for."""
        rows = self._database.query(
            f"SELECT {_ENTRY} FROM calllog_entries"
            " WHERE box = ? AND number IN (SELECT value FROM json_each(?))",
            (self._key, json.dumps(numbers)),
        )
        found = {row[0]: unpack(row) for row in rows}
        return [found[number] for number in numbers if number in found]

    def newest(self, limit: int) -> list[Entry]:
        rows = self._database.query(
            f"SELECT {_ENTRY} FROM calllog_entries WHERE box = ? ORDER BY number DESC LIMIT ?",
            (self._key, limit),
        )
        return [unpack(row) for row in rows]

    def search(
        self,
        where: Sql,
        orders: Sequence[Order],
        newest_first: bool,
        after: Position | None,
        limit: int,
    ) -> Iterator[list[Position]]:
        """The first `limit` matches after a position. Each step reads one slice of the box and
        gives the best so far; the last gives the answer. Age settles what `orders` leave tied."""
        keys = [(f"key{n}", order.descending) for n, order in enumerate(orders)]
        keys.append(("number", newest_first))
        values = [sort_key(order.attribute) for order in orders]
        selected = "".join(f"{value.text} AS key{n}, " for n, value in enumerate(values))
        # The + keeps SQLite from taking the position for the range to read, in place of the slice.
        onward = beyond([(f"+{key}", down) for key, down in keys], after) if after else EVERYTHING
        ordering = ", ".join(f"{key} {'DESC' if down else 'ASC'}" for key, down in keys)
        sql = (
            f"SELECT {selected} number FROM calllog_entries WHERE box = ? AND number > ?"
            f" AND number <= ? AND ({where.text}) AND ({onward.text})"
            f" ORDER BY {ordering} LIMIT ?"
        )
        names = [name for value in values for name in value.params]
        best: list[Position] = []
        size, last = _slice_for(where), int(after[-1]) if after and not orders else None
        for start in self._slices(size, newest_first, last):
            params = (self._key, start, start + size, *where.params, *onward.params, limit)
            best += self._database.query(sql, (*names, *params))
            for n, (_, descending) in reversed(list(enumerate(keys))):
                best.sort(key=itemgetter(n), reverse=descending)
            del best[limit:]
            yield best
            if len(best) == limit and not orders:
                return

    def can_replay(self, since: int) -> bool:
        return 0 <= self.modseq - since <= MAX_REPLAY

    def changes(self, since: int, where: Sql, limit: int) -> Replay:
        """At most `limit`, from one slice. A tombstone passes a test that it cannot decide."""
        until = min(self.modseq, since + _slice_for(where))
        changed = "calllog_entries INDEXED BY calllog_changed"
        parts = (
            ("calllog_entries", "number", "modseq = number AND ({})"),
            (changed, "modseq", "modseq > number AND ({})"),
            ("calllog_tombstones", "modseq", "({}) IS NOT 0"),
        )
        rows = []
        for table, key, test in parts:
            rows += self._database.query(
                f"SELECT {_ENTRY} FROM {table} WHERE box = ? AND {key} > ? AND {key} <= ?"
                f" AND {test.format(where.text)} ORDER BY {key} LIMIT ?",
                (self._key, since, until, *where.params, limit),
            )
        entries = [unpack(row) for row in sorted(rows, key=itemgetter(1))[:limit]]
        return Replay(entries, entries[-1].modseq if len(entries) == limit else until)

    def vanished(self, limit: int) -> list[Entry]:
        """The newest tombstones."""
        rows = self._database.query(
            f"SELECT {_ENTRY} FROM calllog_tombstones WHERE box = ? ORDER BY modseq DESC LIMIT ?",
            (self._key, limit),
        )
        return [unpack(row) for row in rows]

    def add(self, contents: Sequence[Sequence[str | None]], now: float) -> range:
        """Store what `pack` made. Returns the numbers of the new entries."""
        with self._database.transaction(wait=False):
            numbers = self._advance(len(contents), growth=len(contents))
            self._database.execute_many(
                f"INSERT INTO calllog_entries (box, number, modseq, stored, {CONTENT})"
                f" VALUES (?, ?, ?, ?, ?{', ?' * CONTENT.count(',')})",
                [(self._key, n, n, now, *each) for n, each in zip(numbers, contents, strict=True)],
            )
        return numbers

    def set_flags(self, flags: Mapping[int, Sequence[str]]) -> None:
        """Replace the flags of these entries."""
        with self._database.transaction(wait=False):
            self._database.execute_many(
                "UPDATE calllog_entries SET modseq = ?, flags = ? WHERE box = ? AND number = ?",
                [
                    (modseq, pack_flags(flags[number]), self._key, number)
                    for modseq, number in zip(self._advance(len(flags)), flags, strict=True)
                ],
            )

    def remove(self, numbers: Sequence[int], how: Literal["deleted", "expired"]) -> None:
        """Leave a tombstone for each of these entries, which must exist.

        It keeps for filters what names nobody, and the flags if they never changed.
        """
        kept = "direction, disposition, media, context, correlation_id, correlation_tag"
        with self._database.transaction(wait=False):
            modseqs = self._advance(len(numbers), growth=-len(numbers))
            self._database.execute_many(
                "INSERT INTO calllog_tombstones (box, number, modseq, gone, stored, flags, extra,"
                f" {kept}) SELECT box, number, ?, ?, stored,"
                f" CASE modseq WHEN number THEN flags END, CASE extra WHEN '' THEN '' END, {kept}"
                " FROM calllog_entries WHERE box = ? AND number = ?",
                [(seq, how, self._key, n) for seq, n in zip(modseqs, numbers, strict=True)],
            )
            self._database.execute_many(
                "DELETE FROM calllog_entries WHERE box = ? AND number = ?",
                [(self._key, number) for number in numbers],
            )
            self._database.execute(
                "DELETE FROM calllog_tombstones WHERE box = ? AND modseq <= ?",
                (self._key, self.modseq - MAX_REPLAY),
            )

    def expire(self, before: float, keep: int, limit: int) -> int:
        """Remove the oldest entries, if stored too long ago or too many. Returns how many."""
        oldest = self._database.query(
            "SELECT number, stored FROM calllog_entries WHERE box = ? ORDER BY number LIMIT ?",
            (self._key, limit),
        )
        excess = self.size - keep
        due = [number for n, (number, stored) in enumerate(oldest) if n < excess or stored < before]
        self.remove(due, "expired")
        return len(due)

    def save(self, kind: str, id: str, record: Mapping[str, Any]) -> None:
        """Keep a subscription or a channel with the box."""
        self._database.execute(
            "REPLACE INTO calllog_records SELECT box, ?, ?, ? FROM calllog_boxes WHERE box = ?",
            (kind, id, json.dumps(record), self._key),
            wait=False,
        )

    def drop(self, kind: str, id: str) -> None:
        self._database.execute(
            "DELETE FROM calllog_records WHERE box = ? AND kind = ? AND id = ?",
            (self._key, kind, id),
            wait=False,
        )

    def _counter(self, column: str) -> int:
        rows = self._database.query(
            f"SELECT {column} FROM calllog_boxes WHERE box = ?", (self._key,)
        )
        return int(rows[0][0]) if rows else 0

    def _advance(self, count: int, growth: int = 0) -> range:
        """Take the next mod-sequences."""
        first = self.modseq + 1
        self._database.execute(
            "UPDATE calllog_boxes SET modseq = modseq + ?, entries = entries + ? WHERE box = ?",
            (count, growth, self._key),
        )
        self._database.when_ended(lambda committed: self._changed(self.user) if committed else None)
        return range(first, first + count)

    def _slices(self, size: int, newest_first: bool, after: int | None) -> Sequence[int]:
        """The numbers just below each slice that can hold an entry after this one."""
        [(oldest,)] = self._database.query(
            "SELECT min(number) FROM calllog_entries WHERE box = ?", (self._key,)
        )
        low, high = (oldest or self.modseq + 1) - 1, self.modseq
        if newest_first:
            high = high if after is None else min(high, after - 1)
            return range(high - size, low - size, -size)
        return range(max(low, after or 0), high, size)


def _slice_for(where: Sql) -> int:
    return max(1, SLICE * _SIMPLE // max(len(where.params), _SIMPLE))
