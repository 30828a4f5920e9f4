"""What subscriptions and channels share: they belong to a box, outlive a restart, and run out."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Generic, TypeVar

from twisted.internet.interfaces import IReactorTime

from imscore.nms.alarm import Alarm
from imscore.nms.errors import RequestError, missing, refused
from imscore.nms.exchange import Exchange
from imscore.nms.wire import Content
from imscore.store import StoreError
from imscore.store.calllog import Box, CallLog

#: Subscriptions of one user, and as many channels.
MAX_LEASES = 64
#: Seconds granted to a client that names none, and at most.
USUAL_LIFETIME = 24 * 3600
MAX_LIFETIME = 7 * 24 * 3600

L = TypeVar("L", bound="Lease")


def granted(seconds: int | None) -> int:
    return min(seconds or USUAL_LIFETIME, MAX_LIFETIME)


class Lease:
    def __init__(self, leases: Leases[Any], box: Box, record: Content) -> None:
        self.reactor, self._leases, self.box = leases.reactor, leases, box
        #: All that is kept on disk: `id`, `expires`, `asked` (the request) and the state.
        self.record = record
        self.id: str = record["id"]
        self._expiry = Alarm(self.reactor, self.expire)
        self._expiry.set(record["expires"] - self.reactor.seconds())

    @property
    def remaining(self) -> int:
        seconds: float = self.record["expires"] - self.reactor.seconds()
        return max(1, round(seconds))

    def update(self, essential: bool = True, **changes: object) -> None:
        """An essential change happens only if it reaches the disk, else raises StoreError."""
        record = self.record | changes
        with suppress(*(() if essential else (StoreError,))):
            self.box.save(self._leases.kind, self.id, record)
        self.record = record
        if "expires" in changes:
            self._expiry.set(record["expires"] - self.reactor.seconds())

    def expire(self) -> None:
        with suppress(StoreError):  # what stays on disk ends again after the next start
            self.box.drop(self._leases.kind, self.id)
        self._leases.forget(self)

    def close(self) -> None:
        """Stop all activity."""
        self._expiry.cancel()


class Leases(Generic[L]):
    def __init__(
        self, reactor: IReactorTime, kind: str, make: Callable[[Leases[L], Box, Content], L]
    ) -> None:
        self.reactor, self.kind, self._make = reactor, kind, make
        self._by_user: dict[str, dict[str, L]] = {}

    def __iter__(self) -> Iterator[L]:
        return iter([lease for leases in self._by_user.values() for lease in leases.values()])

    def load(self, log: CallLog) -> None:
        for box, record in log.records(self.kind):
            lease = self._add(box, record)
            if record["expires"] <= self.reactor.seconds():
                lease.expire()

    def of(self, user: str) -> list[L]:
        return list(self._by_user[user].values()) if user in self._by_user else []

    def find(self, box: Box, id: str) -> L | None:
        return self._by_user.get(box.user, {}).get(id)

    def get(self, box: Box, id: str) -> L:
        if lease := self.find(box, id):
            return lease
        raise missing()

    def open(self, box: Box, asked: Content, seconds: int, **state: object) -> tuple[L, bool]:
        """A new lease and True; or, for a repeated request, the one that it made and False."""
        others, correlator = self.of(box.user), asked["clientCorrelator"]
        for other in others if correlator else ():
            if other.record["asked"] == asked:
                return other, False
            if other.record["asked"]["clientCorrelator"] == correlator:
                raise RequestError("SVC0005", correlator, "clientCorrelator")
        if len(others) >= MAX_LEASES:
            raise refused(f"a user may have at most {MAX_LEASES} {self.kind}s; delete one")
        id, expires = secrets.token_hex(8), self.reactor.seconds() + seconds
        record = {"id": id, "expires": expires, "asked": asked, **state}
        box.save(self.kind, id, record)
        return self._add(box, record), True

    def delete(self, exchange: Exchange, id: str) -> bytes:
        lease = self.get(exchange.box, id)
        lease.box.drop(self.kind, id)
        self.forget(lease)
        return exchange.done()

    def forget(self, lease: L) -> None:
        """Take it out of memory only."""
        leases = self._by_user[lease.box.user]
        del leases[lease.id]
        if not leases:
            del self._by_user[lease.box.user]
        lease.close()

    def _add(self, box: Box, record: Content) -> L:
        lease = self._make(self, box, record)
        self._by_user.setdefault(box.user, {})[lease.id] = lease
        return lease
