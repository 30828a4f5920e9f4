"""The SQLite connection: transactions, waiting for locks, and errors that name their cause."""

from __future__ import annotations

import os
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from tempfile import mkstemp
from typing import Any

import sqlite_utils

#: Seconds that a write waits for another process's lock.
PATIENCE = 10.0
#: Bytes that the -wal file is cut back to after a large write. Ordinary use needs half as many.
MAX_IDLE_WAL = 8 << 20

_CAUSES = {
    sqlite3.SQLITE_BUSY: "is locked by another program",
    sqlite3.SQLITE_LOCKED: "is locked by another program",
    sqlite3.SQLITE_READONLY: "is read-only",
    sqlite3.SQLITE_FULL: "cannot be written because the disk is full",
    sqlite3.SQLITE_IOERR: "met a disk error (the disk may be full)",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check its permissions and those of its folder",
    sqlite3.SQLITE_CORRUPT: "is damaged; restore it from a backup or move it away",
    sqlite3.SQLITE_NOTADB: "is damaged or no database at all; restore it or move it away",
}


class StoreError(Exception):
    """One sentence that says why the database cannot be used just now. Nothing was changed."""


class Database:
    """One connection, in WAL mode: a commit survives the death of the process without an fsync."""

    def __init__(self, path: str | Path) -> None:
        self.path = str(path)
        self.patience = PATIENCE
        #: Told what the operator must know, such as that writes fail, and that they work again.
        self.report: Callable[[str], None] = lambda sentence: None
        self._trouble: str | None = None
        self._out_of_patience = False
        self._changes_before = 0
        self._endings: list[Callable[[bool], None]] = []
        self._functions: dict[str, Callable[..., Any]] = {}
        self._file = self.path if self.path == ":memory:" else os.path.abspath(path)
        if os.path.isdir(self._file):
            raise StoreError(f"the database {self.path} is a folder; name a file in it")
        if self.path != ":memory:":
            # It will hold keys, so only its owner may read it.
            with self._explained(), suppress(FileExistsError):
                os.close(os.open(os.path.realpath(path), os.O_CREAT | os.O_EXCL, 0o600))
        self.connect()

    def connect(self) -> None:
        """Also after `close`, since a connection must not be carried across a fork."""
        with self._explained():
            self._connection = sqlite3.connect(self._file, timeout=0, isolation_level=None)
        for name, function in self._functions.items():
            self.define(name, function)
        try:
            self.query("PRAGMA synchronous = NORMAL")
            self.query("PRAGMA foreign_keys = ON")
            self.query(f"PRAGMA journal_size_limit = {MAX_IDLE_WAL}")
            # Or each statement of a long transaction would write its undo log to a file in /tmp.
            self.query("PRAGMA temp_store = MEMORY")
        except StoreError:
            self.close()
            raise

    def query(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        """The rows of a SELECT, as tuples."""
        try:
            return self._run(sql, values, wait=True).fetchall()
        except sqlite3.Error as error:
            raise self._error(error) from None

    def execute(self, sql: str, values: Sequence[object] = (), wait: bool = True) -> sqlite3.Cursor:
        """Write. Outside a transaction the statement is committed on return."""
        connection = self._connection
        try:
            if not connection.in_transaction:
                self._changes_before = connection.total_changes
            cursor = self._run(sql, values, wait)
        except sqlite3.Error as error:
            raise self._failed(error) from None
        self._out_of_patience = False
        # A statement that changes no row succeeds on a full disk too.
        has_written = connection.total_changes > self._changes_before
        if self._trouble and has_written and not connection.in_transaction:
            self._trouble = None
            self.report(f"the database {self.path} can be written again")
        return cursor

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> int:
        """Inside a transaction: one statement for each row. Returns how many rows they changed."""
        try:
            return self._connection.executemany(sql, rows).rowcount
        except sqlite3.Error as error:
            raise self._failed(error) from None

    def define(self, name: str, function: Callable[..., Any]) -> None:
        """Make a pure function available in SQL."""
        self._functions[name] = function
        self._connection.create_function(name, -1, function, deterministic=True)

    @contextmanager
    def transaction(self, wait: bool = True) -> Iterator[None]:
        """All or nothing. An inner transaction that fails undoes only its own part."""
        inner = self._connection.in_transaction
        self.execute("SAVEPOINT part" if inner else "BEGIN IMMEDIATE", wait=wait)
        earlier = len(self._endings)
        try:
            yield
            self.execute("RELEASE part" if inner else "COMMIT")
        except BaseException:
            with suppress(sqlite3.Error):  # after some errors SQLite has rolled back already
                for sql in ("ROLLBACK TO part", "RELEASE part") if inner else ("ROLLBACK",):
                    self._connection.execute(sql)
            self._end(earlier, committed=False)
            raise
        if not inner:
            self._end(0, committed=True)

    @contextmanager
    def synced_transaction(self) -> Iterator[None]:
        """One that outlives a power cut too. It waits for the disk, so it is not for calls."""
        is_inner = self._connection.in_transaction
        syncing = nullcontext() if is_inner else self._pragma("synchronous", "FULL", "NORMAL")
        with syncing, self.transaction():
            yield

    def when_ended(self, callback: Callable[[bool], None]) -> None:
        """Inside a transaction: have `callback(committed)` called once its fate is known."""
        self._endings.append(callback)

    def migrate(self, sets: Iterable[sqlite_utils.Migrations], then: Callable[[], None]) -> None:
        """Bring the schema up to date and, if it was not, call `then` in the same transaction."""
        sets = list(sets)
        with self._explained():
            tables = {name for (name,) in self.query("SELECT name FROM sqlite_master")}
            applied = set()
            if sqlite_utils.Migrations.migrations_table in tables:
                applied = set(self.query("SELECT migration_set, name FROM _sqlite_migrations"))
            if tables and {name for name, _ in applied}.isdisjoint(each.name for each in sets):
                raise StoreError(f"the database {self.path} belongs to another program")
            blank = sqlite_utils.Database(memory=True, execute_plugins=False)
            with closing(blank):
                known = {(each.name, step.name) for each in sets for step in each.pending(blank)}
            if applied - known or self.query("PRAGMA user_version") != [(0,)]:
                raise StoreError(
                    f"the database {self.path} is from a newer release of imscore; "
                    "upgrade imscore or use another --db"
                )
            self._use_wal()
            if known - applied:
                # To change a table SQLite drops it, which must not delete rows that refer to it.
                with self._pragma("foreign_keys", "OFF", "ON"), self.synced_transaction():
                    # Only under our lock: sqlite-utils would not wait for another program's.
                    db = sqlite_utils.Database(
                        self._connection, recursive_triggers=False, execute_plugins=False
                    )
                    for each in sets:
                        each.apply(db)
                    then()

    def verify(self) -> None:
        """Read every page, so that damage shows now and not in the middle of a call."""
        if self.query("PRAGMA quick_check(1)") != [("ok",)]:
            raise StoreError(f"the database {self.path} {_CAUSES[sqlite3.SQLITE_CORRUPT]}")

    def backup(self, target: Path) -> None:
        """Copy one consistent state, whoever else is writing. `target` appears only when whole."""
        ours = [os.path.realpath(self._file) + suffix for suffix in ("", "-wal", "-shm")]
        if os.path.realpath(target) in ours:
            raise StoreError(f"{target} is the database itself; give the backup another name")
        if os.path.exists(f"{target}-wal"):  # SQLite would apply it to the copy, and so damage that
            raise StoreError(
                f"{target} is in use, or was left by a crash ({target.name}-wal exists); "
                "give the backup another name"
            )
        self.verify()
        try:
            descriptor, partial = mkstemp(dir=target.parent, prefix=f".{target.name}.")
            os.close(descriptor)
            try:
                with closing(sqlite3.connect(partial)) as copy:
                    self._connection.backup(copy)
                    copy.execute("PRAGMA journal_mode = DELETE")
                os.replace(partial, target)
            finally:
                Path(partial).unlink(missing_ok=True)
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise StoreError(f"the backup {target} cannot be written: {cause}") from None

    def close(self) -> None:
        self._connection.close()

    def _run(self, sql: str, values: Sequence[object], wait: bool) -> sqlite3.Cursor:
        try:
            return self._connection.execute(sql, values)
        except sqlite3.OperationalError as error:
            # Once waiting has failed, fail at once: a lock that stays must not stall every request.
            if _code(error) != sqlite3.SQLITE_BUSY or not wait or self._out_of_patience:
                raise
        self._connection.execute(f"PRAGMA busy_timeout = {int(self.patience * 1000)}")
        try:
            return self._connection.execute(sql, values)
        except sqlite3.OperationalError:
            self._out_of_patience = True
            raise
        finally:
            self._connection.execute("PRAGMA busy_timeout = 0")

    def _use_wal(self) -> None:
        """For this one statement SQLite does not wait for a writer, whatever its busy_timeout."""
        deadline = time.monotonic() + self.patience
        while True:
            try:
                self._connection.execute("PRAGMA journal_mode = WAL").fetchall()
                return
            except sqlite3.OperationalError as error:
                if _code(error) != sqlite3.SQLITE_BUSY:
                    return  # a read-only file stays as it is
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.01)

    @contextmanager
    def _pragma(self, name: str, meanwhile: str, usual: str) -> Iterator[None]:
        """For those that cannot be changed inside a transaction."""
        self.query(f"PRAGMA {name} = {meanwhile}")
        try:
            yield
        finally:
            self.query(f"PRAGMA {name} = {usual}")

    def _end(self, first: int, committed: bool) -> None:
        due, self._endings = self._endings[first:], self._endings[:first]
        for callback in due:
            callback(committed)

    def _failed(self, error: sqlite3.Error) -> StoreError:
        explained = self._error(error)
        if self._trouble != str(explained):
            self._trouble = str(explained)
            self.report(self._trouble)
        return explained

    def _error(self, error: sqlite3.Error) -> StoreError:
        cause = _CAUSES.get(_code(error), f"cannot be used: {error}")
        if _code(error) == sqlite3.SQLITE_READONLY:
            cause += self._why_read_only()
        return StoreError(f"the database {self.path} {cause}")

    def _why_read_only(self) -> str:
        """SQLite gives its other files the database's mode, and they keep it after a chmod."""
        needed = (f"{self._file}-wal", f"{self._file}-shm", os.path.dirname(self._file))
        barred = [path for path in needed if os.path.exists(path) and not os.access(path, os.W_OK)]
        return f"; it also needs to write {' and '.join(barred)}" if barred else ""

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._error(error) from None
        except OSError as error:
            raise StoreError(f"the database {self.path} cannot be made: {error.strerror}") from None


def _code(error: sqlite3.Error) -> int:
    """The primary result code."""
    code: int = getattr(error, "sqlite_errorcode", 0)
    return code & 0xFF
