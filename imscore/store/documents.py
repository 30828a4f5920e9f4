"""Subscribers' XML documents, as bytes and parsed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

from imscore.files import etc_file
from imscore.profile.ifc import Criteria, parse_criteria
from imscore.profile.simservs import Simservs
from imscore.profile.xml import XmlError
from imscore.store.account import SubscriberError
from imscore.store.changes import Changes
from imscore.store.database import Database

_Shelf = dict[tuple[str, str], bytes]  # one user's documents, by kind and name


class Documents:
    """Kinds are "simservs", "ifc" and "resource-lists". Whoever writes has validated the data."""

    def __init__(
        self, database: Database, changes: Changes, domain: str, is_provided: Callable[[str], bool]
    ) -> None:
        self._database, self._changes = database, changes
        self._domain, self._is_provided = domain, is_provided
        self._shared_sets: Mapping[int, Criteria] = {}
        self._cached: dict[str, _Shelf] = {}
        self._in_memory: dict[str, _Shelf] = {}  # of subscribers who are not stored
        changes.caches.append(self._forget)

    def get(self, user: str, kind: str, name: str = "") -> bytes | None:
        """None also for a user who is on the default document."""
        return self._shelf(user).get((kind, name))

    def names(self, user: str, kind: str) -> list[str]:
        return sorted(name for each, name in self._shelf(user) if each == kind)

    def put(self, user: str, kind: str, data: bytes, name: str = "") -> None:
        if self._is_provided(user):
            self._in_memory.setdefault(user, {})[kind, name] = data
            self._changes.announce(user)
            return
        with self._changes.to(user):
            if not self._database.query("SELECT 1 FROM subscribers WHERE user = ?", (user,)):
                raise SubscriberError(f"there is no subscriber {user!r}")
            self._database.execute(
                "REPLACE INTO documents VALUES (?, ?, ?, ?)", (user, kind, name, data)
            )

    def delete(self, user: str, kind: str, name: str = "") -> bool:
        """Whether there was one. For simservs and iFC the default applies again."""
        if self.get(user, kind, name) is None:
            return False
        if self._is_provided(user):
            del self._in_memory[user][kind, name]
            self._changes.announce(user)
            return True
        with self._changes.to(user):
            self._database.execute(
                "DELETE FROM documents WHERE (user, kind, name) = (?, ?, ?)", (user, kind, name)
            )
        return True

    def default(self, kind: str) -> bytes:
        """The "simservs" or "ifc" of a user who has none of their own."""
        return etc_file(f"{kind}.xml").read_bytes().replace(b"{domain}", self._domain.encode())

    def share_criteria(self, sets: Mapping[int, Criteria]) -> None:
        """Define the shared iFC sets that a profile may name by number."""
        self._shared_sets = sets
        self._changes.announce(None)

    def parse_criteria(self, data: bytes) -> Criteria:
        """With this core's shared sets. Raises XmlError."""
        return parse_criteria(data, self._shared_sets)

    def criteria(self, user: str) -> Criteria:
        """A shared set may have gone since the profile was stored. Calls then go on without it."""

        def report(fault: XmlError) -> None:
            self._database.report(f"the iFC of {user}, {fault}; see the setting isc.shared_ifc")

        data = self.get(user, "ifc")
        if data is None:
            return self._default_criteria
        return parse_criteria(data, self._shared_sets, report)

    def simservs(self, user: str) -> Simservs:
        data = self.get(user, "simservs")
        return self._default_simservs if data is None else Simservs(data)

    @cached_property
    def _default_criteria(self) -> Criteria:
        return self.parse_criteria(self.default("ifc"))

    @cached_property
    def _default_simservs(self) -> Simservs:
        return Simservs(self.default("simservs"))

    def _shelf(self, user: str) -> _Shelf:
        shelf = self._cached.get(user)
        if shelf is None:
            if user in self._in_memory and self._is_provided(user):
                return self._in_memory[user]
            sql = "SELECT kind, name, data FROM documents WHERE user = ?"
            rows = self._database.query(sql, (user,))
            shelf = self._cached[user] = {(kind, name): data for kind, name, data in rows}
        return shelf

    def _forget(self, user: str | None) -> None:
        if user is None:
            self._cached.clear()
        else:
            self._cached.pop(user, None)
            if user in self._in_memory and not self._is_provided(user):
                del self._in_memory[user]
