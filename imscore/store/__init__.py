"""Everything that outlives the process, in one SQLite file. The only package with SQL."""

from __future__ import annotations

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imscore.store import calllog, schema
from imscore.store import demo as demo_data
from imscore.store.account import Aka, Conflict, SubscriberError
from imscore.store.changes import Changes
from imscore.store.database import Database, StoreError
from imscore.store.documents import Documents
from imscore.store.records import PatientRecords, Records
from imscore.store.subscribers import Login, Subscribers

__all__ = ["Aka", "Conflict", "Login", "Store", "StoreError", "SubscriberError"]

DEFAULT_DOMAIN = "ims.test"
_LABEL = r"[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?"
_DOMAIN = re.compile(rf"(?=.{{1,240}}$){_LABEL}(?:\.{_LABEL})*")


class Store:
    def __init__(self, database: Database) -> None:
        self.database = database
        rows = database.query("SELECT domain, secret, admin_token FROM core")
        if not rows:
            raise StoreError(f"the database {database.path} is damaged: it names no domain")
        self.domain: str = rows[0][0]
        #: A random key for signing what must still be valid after a restart.
        self.secret: bytes = rows[0][1]
        self.admin_token: str = rows[0][2]
        self._changes = Changes(database)
        self.documents: Documents = Documents(
            database, self._changes, self.domain, lambda user: self.subscribers.is_provided(user)
        )
        self.subscribers: Subscribers = Subscribers(
            database, self._changes, self.domain, self.documents
        )
        self.bindings = Records(database, "bindings")
        self.dialogs = PatientRecords(database, "dialogs")
        self.calllog = calllog.CallLog(database, self.dialogs.flush)

    @classmethod
    def open(cls, path: str | Path, domain: str | None = None, demo: bool = True) -> Store:
        """Open a database, or make it for `domain`. Raises StoreError."""
        if domain is not None and not _DOMAIN.fullmatch(domain := domain.lower()):
            raise StoreError(f"the domain {domain[:80]!r} must be a host name, such as ims.test")
        database = Database(path)

        def fill() -> None:
            if not database.query("SELECT 1 FROM core"):
                database.execute(
                    "INSERT INTO core (domain, secret, admin_token) VALUES (?, ?, ?)",
                    (domain or DEFAULT_DOMAIN, secrets.token_bytes(32), secrets.token_hex(16)),
                )
                if demo:
                    new = cls(database)
                    demo_data.populate(new.subscribers, new.documents, new.domain)

        try:
            database.migrate([schema.migrations, calllog.migrations], then=fill)
            store = cls(database)
            if domain not in (None, store.domain):
                raise StoreError(
                    f"the database {path} was made for the domain {store.domain}; "
                    f"use another --db for {domain}"
                )
        except BaseException:
            database.close()
            raise
        return store

    def refresh(self) -> None:
        """Drop what is cached if another process changed it. If that cannot be told, keep it."""
        with suppress(StoreError):
            self._changes.refresh()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Group writes, all or nothing. What is read inside is current and stays so."""
        with self.database.synced_transaction():
            self._changes.refresh()
            yield

    @property
    def core_url(self) -> str | None:
        """Where the core that runs on this database serves HTTP. It is stale after a crash."""
        url: str | None = self.database.query("SELECT url FROM core")[0][0]
        return url

    @core_url.setter
    def core_url(self, url: str | None) -> None:
        self.database.execute("UPDATE core SET url = ?", (url,))

    def demo_passwords(self) -> dict[str, str]:
        """The demo subscribers who still have their published password, with it."""
        return demo_data.passwords_in_use(self.subscribers)

    def close(self) -> None:
        self.dialogs.flush()
        self.calllog.close()
        self.database.close()
