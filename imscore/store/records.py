"""Tables of JSON records that the call path writes, and reads only at start."""

import json
from contextlib import suppress
from typing import Any

from imscore.store.database import Database, StoreError

#: Writes that are kept for later while the database refuses them. Beyond it the oldest are lost.
MAX_POSTPONED = 100_000

Record = dict[str, Any]

_encode = json.JSONEncoder(check_circular=False, separators=(",", ":")).encode


class Records:
    """Each write is committed on return, or raises StoreError."""

    def __init__(self, database: Database, table: str) -> None:
        self._database, self._table = database, table
        self._save = f"REPLACE INTO {table} VALUES (?, ?)"
        self._drop = f"DELETE FROM {table} WHERE key = ?"

    def load(self) -> dict[str, Record]:
        rows = self._database.query(f"SELECT key, record FROM {self._table}")
        return {key.decode("utf-8", "surrogatepass"): json.loads(text) for key, text in rows}

    def save(self, key: str, record: Record) -> None:
        self._write(key, _encode(record))

    def drop(self, key: str) -> None:
        self._write(key, None)

    def _write(self, key: str, text: str | None, wait: bool = True) -> None:
        raw = key.encode("utf-8", "surrogatepass")  # keys are made of what phones sent
        if text is None:
            self._database.execute(self._drop, (raw,), wait)
        else:
            self._database.execute(self._save, (raw, text), wait)


class PatientRecords(Records):
    """Writes never raise and never wait: a later `flush` writes what the database refuses."""

    def __init__(self, database: Database, table: str) -> None:
        super().__init__(database, table)
        self._postponed: dict[str, str | None] = {}

    def flush(self) -> None:
        if self._postponed:
            with suppress(StoreError):
                with self._database.transaction(wait=False):
                    for key, text in self._postponed.items():
                        super()._write(key, text)
                self._postponed.clear()

    def drop_later(self, key: str) -> None:
        """With the next `flush`."""
        self._postpone(key, None)

    def _write(self, key: str, text: str | None, wait: bool = False) -> None:
        self._postponed.pop(key, None)
        try:
            super()._write(key, text, wait)
        except StoreError:
            self._postpone(key, text)

    def _postpone(self, key: str, text: str | None) -> None:
        self._postponed[key] = text
        if len(self._postponed) > MAX_POSTPONED:
            del self._postponed[next(iter(self._postponed))]
