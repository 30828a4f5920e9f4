"""The way to a server that is given by name. The lookup runs beside the reactor, never in it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

from twisted.logger import Logger

from imscore.sip.uri import bracketed
from imscore.stack.flow import Flow

#: Seconds after which a name is looked up again. Meanwhile, and if that fails, its address stays.
REFRESH_AFTER = 60
#: Seconds after which a lookup counts as failed: a little less than a transaction waits.
#: Twisted's resolver never answers if the system's raises anything but gaierror.
LOOKUP_DEADLINE = 30
#: Beyond it the name that was first looked up is forgotten.
MAX_NAMES = 10_000

_HOST_NAME = re.compile(r"(?:[a-z0-9_-]{1,63}+(?:\.|\Z))++")
_log = Logger(namespace="imscore")


@dataclass
class _Entry:
    address: str | None = None
    due: float = -inf
    waiting: list[Callable[[str | None], None]] = field(default_factory=list)


class Names:
    def __init__(self, reactor: Any, is_reachable: Callable[[str], bool]) -> None:
        self._reactor, self._is_reachable = reactor, is_reachable
        self._entries: dict[str, _Entry] = {}
        self._lookups: set[_Lookup] = set()

    def address(self, name: str) -> str | None:
        """What is known now. A lookup is begun if one is due."""
        name = name.lower()
        if name == "localhost":  # RFC 6761 6.3
            return "127.0.0.1" if self._is_reachable("127.0.0.1") else "::1"
        entry = self._entry(name)
        if entry.due <= self._reactor.seconds():
            self._look_up(name, entry)
        return entry.address

    def when_known(self, name: str, then: Callable[[str | None], None]) -> None:
        """`then` gets the address, or None, but not before this returns."""
        entry = self._entry(name.lower())
        entry.waiting.append(then)
        if entry.due != inf:
            self._look_up(name.lower(), entry)

    def clear(self) -> None:
        """Nobody hears of the lookups under way."""
        while self._lookups:
            self._lookups.pop().abandon()

    def _entry(self, name: str) -> _Entry:
        if name not in self._entries:
            if len(self._entries) >= MAX_NAMES:
                del self._entries[next(iter(self._entries))]
            self._entries[name] = _Entry()
        return self._entries[name]

    def _look_up(self, name: str, entry: _Entry) -> None:
        def found(addresses: list[str]) -> None:
            self._lookups.discard(lookup)
            usable = [each for each in addresses if self._is_reachable(each)]
            if usable and entry.address not in usable:
                entry.address = usable[0]
            elif not usable:
                _log.warn("{name} has no address that this core can reach", name=name)
            entry.due = self._reactor.seconds() + REFRESH_AFTER
            waiting, entry.waiting = entry.waiting, []
            for then in waiting:
                then(entry.address)

        entry.due = inf
        lookup = _Lookup(self._reactor, name, found)
        self._lookups.add(lookup)


class _Lookup:
    """Twisted's IResolutionReceiver. `found` is called once, and not before this is made."""

    def __init__(self, reactor: Any, name: str, found: Callable[[list[str]], None]) -> None:
        self._reactor, self._found = reactor, found
        self._addresses: list[str] = []
        self._timer = reactor.callLater(0, self._begin, name)

    def abandon(self) -> None:
        timer, self._timer = self._timer, None
        if timer.active():
            timer.cancel()

    def resolutionBegan(self, resolution: object) -> None:
        """Twisted cannot cancel it."""

    def addressResolved(self, address: Any) -> None:
        self._addresses.append(address.host)

    def resolutionComplete(self) -> None:
        if self._timer:
            self.abandon()
            self._found(self._addresses)

    def _begin(self, name: str) -> None:
        if _HOST_NAME.fullmatch(name):
            self._timer = self._reactor.callLater(LOOKUP_DEADLINE, self.resolutionComplete)
            self._reactor.nameResolver.resolveHostName(self, name)
        else:  # the resolver would raise
            self.resolutionComplete()


class Unresolved(Flow):
    """What is sent waits for the lookup. Then this becomes the flow to the address found."""

    __slots__ = ("_failed", "_names", "_provisional", "_target", "_to", "_waiting")

    def __init__(
        self, named: Flow, names: Names, to: Callable[[str], Flow], failed: Callable[[Flow], None]
    ) -> None:
        super().__init__(
            named.transport, named.host, named.port, named.local_host, named.local_port
        )
        self.alive, self._names, self._to, self._failed = True, names, to, failed
        self._provisional = _own_address(self)
        self._target: Flow | None = None
        self._waiting: list[bytes] = []

    def send(self, data: bytes) -> bool:
        if self._target:
            # A core on all addresses learns only with the server's which one to call its own.
            head, gap, body = data.partition(b"\r\n\r\n")
            head = head.replace(self._provisional, _own_address(self))
            return self._target.send(head + gap + body)
        if not self._waiting:
            self._names.when_known(self.host, self._resolved)
        if data not in self._waiting:
            self._waiting.append(data)
        return True

    def _resolved(self, address: str | None) -> None:
        waiting, self._waiting = self._waiting, []
        if address:
            self._target = target = self._to(address)
            self.host, self.local_host, self._key = target.host, target.local_host, target._key
        if not (address and all(map(self.send, waiting))):
            self._failed(self)


def _own_address(flow: Flow) -> bytes:
    return f"{bracketed(flow.local_host)}:{flow.local_port}".encode()
