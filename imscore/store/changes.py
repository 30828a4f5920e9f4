"""Keeps what is cached in memory true to the database."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from imscore.store.database import Database

#: Is given the user who changed, or None for possibly any.
Watcher = Callable[[str | None], None]


class Changes:
    """Caches forget at once, so that a transaction reads its own writes; watchers hear later."""

    def __init__(self, database: Database) -> None:
        self.caches: list[Watcher] = []
        self.watchers: list[Watcher] = []
        self._database = database
        self._seen = self._revision()

    def refresh(self) -> None:
        """Notice what another process wrote."""
        revision = self._revision()
        if revision != self._seen:
            self._seen = revision
            self.announce(None)

    def announce(self, user: str | None) -> None:
        for watcher in (*self.caches, *self.watchers):
            watcher(user)

    @contextmanager
    def to(self, user: str | None) -> Iterator[None]:
        """A transaction that changes one user's data, or that of many."""
        with self._database.synced_transaction():
            self.refresh()
            yield
            revision, before = self._revision(), self._seen
            self._seen = revision
            for cache in self.caches:
                cache(user)
            self._database.when_ended(lambda committed: self._ended(user, committed, before))

    def _ended(self, user: str | None, committed: bool, before: int) -> None:
        if committed:
            for watcher in self.watchers:
                watcher(user)
        else:
            self._seen = min(self._seen, before)
            for cache in self.caches:
                cache(None)

    def _revision(self) -> int:
        revision: int = self._database.query("SELECT revision FROM core")[0][0]
        return revision
