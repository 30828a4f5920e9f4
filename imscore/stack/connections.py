"""All connections, whoever opened them and whatever frames their messages, and their limits."""

from __future__ import annotations

from contextlib import suppress
from math import inf
from typing import Any

from twisted.logger import Logger

from imscore.stack.flow import Flow, Receiver
from imscore.stack.settings import SipSettings
from imscore.stack.timers import TIMEOUT, Timer, Timers

#: Seconds in which a connection's first message, and any that has begun, must be whole.
MESSAGE_DEADLINE = TIMEOUT
#: Bytes that may wait for a party that does not read, beyond the system's buffers.
MAX_UNREAD = 1024 * 1024
#: Seconds that a party is given to read our last words. Closing at once could destroy them.
LINGER = 2

_log = Logger(namespace="imscore")


class Connection(Flow):
    """One connection. What is sent while it is being opened waits."""

    __slots__ = (
        "_due", "_kept_until", "_message_due", "_table", "_timer", "_unread", "_waiting",
        "connector", "heard_at", "verified_name", "wire",
    )  # fmt: skip

    def __init__(self, table: Connections, way: Flow) -> None:
        super().__init__(way.transport, way.host, way.port, way.local_host, way.local_port)
        self.alive, self._table = True, table
        self.wire: Any = None
        #: Only of a connection that we have opened.
        self.connector: Any = None
        #: The name in the server's certificate, if we have opened it with TLS.
        self.verified_name = ""
        self.heard_at = table.timers.now()
        self._waiting: list[bytes] = []
        self._unread: int | None = None
        self._kept_until, self._message_due, self._due = -inf, inf, inf
        self._timer: Timer | None = None

    @property
    def is_kept(self) -> bool:
        return self._kept_until > self._table.timers.now()

    def keep(self, seconds: float) -> None:
        self._kept_until = max(self._kept_until, self._table.timers.now() + seconds)

    def send(self, data: bytes) -> bool:
        self.write(data)
        return self.alive

    def write(self, data: bytes) -> None:
        if self.wire:
            if self._unread is not None:
                self._unread += len(data)
                if self._unread > MAX_UNREAD:
                    self.drop("it does not read what it is sent")
                    return
            self.wire.write(data)
        elif self.alive:
            self._waiting.append(data)

    def opened(self, wire: Any) -> None:
        self.wire = wire
        with suppress(AttributeError, OSError):
            wire.setTcpNoDelay(True)
            wire.setTcpKeepAlive(True)
        wire.registerProducer(self, True)
        waiting, self._waiting = self._waiting, []
        if waiting:
            wire.writeSequence(waiting)
        if self.connector is None or self.verified_name:  # the other side owes us bytes
            self.heard(completed=False, is_partway=True)

    def heard(self, completed: bool, is_partway: bool) -> None:
        """Bytes have come. Those that only trickle do not move the deadline of their message."""
        self.heard_at = self._table.timers.now()
        if completed:
            self._message_due = inf
        if is_partway and self._message_due == inf:
            self._message_due = self.heard_at + MESSAGE_DEADLINE
            if self._message_due < self._due:
                self._set_timer(self._message_due, self._check)

    def close(self, after: float = 0) -> None:
        """Politely, but not waiting for ever."""
        now = self._table.timers.now()
        if after:
            self._set_timer(now + after, self.close)
        elif self.wire:
            self._set_timer(now + LINGER, self.abort)
            self.wire.unregisterProducer()
            self.wire.loseConnection()

    def drop(self, why: str) -> None:
        where = f"{self.transport.upper()} {self.host}:{self.port}"
        _log.info("closed the connection of {where}: {why}", where=where, why=why)
        self.abort()

    def abort(self) -> None:
        wire, was_alive = self.wire, self.alive
        self.stop()
        if wire:
            wire.abortConnection()
        elif was_alive and self.connector:
            self.connector.disconnect()

    def stop(self) -> None:
        self.alive, self.wire = False, None
        if self._timer:
            self._timer.cancel()

    # Twisted's IPushProducer: the transport says when its buffer is full, and when empty again

    def pauseProducing(self) -> None:
        self._unread = self._unread or 0

    def resumeProducing(self) -> None:
        self._unread = None

    def stopProducing(self) -> None:
        """The protocol hears of the loss too."""

    def _check(self) -> None:
        now, patience = self._table.timers.now() + 1e-6, self._table.settings.idle_timeout
        idle_due = inf if self.connector else max(self.heard_at + patience, self._kept_until)
        if self._message_due <= now:
            self.drop(f"no whole message came within {MESSAGE_DEADLINE:.0f} s")
        elif idle_due <= now:
            self.close()
        else:
            self._set_timer(min(self._message_due, idle_due), self._check)

    def _set_timer(self, due: float, action: Any) -> None:
        if self._timer:
            self._timer.cancel()
        timers, self._due = self._table.timers, due
        if self.alive and due != inf:
            self._timer = timers.after(due - timers.now(), action)


class Connections:
    def __init__(self, receiver: Receiver, timers: Timers, settings: SipSettings) -> None:
        self.receiver, self.timers, self.settings = receiver, timers, settings
        self._open: dict[int, Connection] = {}
        # Oldest first. One flow has several if a server connects from the port on which we have
        # called it, or has several names.
        self._by_flow: dict[Flow, list[Connection]] = {}

    def __len__(self) -> int:
        return len(self._open)

    def find(self, flow: Flow, verified_name: str) -> Connection | None:
        """A TLS connection serves only the name for which the server has shown a certificate."""
        same = self._by_flow.get(flow, ())
        return next((each for each in same if each.verified_name == verified_name), None)

    def add(self, connection: Connection) -> None:
        self._open[id(connection)] = connection
        self._by_flow.setdefault(connection, []).append(connection)

    def accept(self, connection: Connection, wire: Any) -> None:
        """When full, the one that is silent longest and has no registration makes way."""
        limit = self.settings.max_connections
        connection.opened(wire)
        for older in [each for each in self._by_flow.get(connection, ()) if not each.connector]:
            self._evict(older, "its address has connected again")
        if len(self._open) >= limit:
            why = f"all {limit} connections are in use (sip.max_connections)"
            spare = [each for each in self._open.values() if not (each.is_kept or each.connector)]
            if not spare:
                connection.drop(why)
                return
            self._evict(min(spare, key=lambda each: each.heard_at), why)
        self.add(connection)

    def lost(self, connection: Connection) -> None:
        connection.stop()
        if self._open.pop(id(connection), None) is None:
            return
        same = self._by_flow.pop(connection)
        if others := [each for each in same if each is not connection]:
            self._by_flow[others[0]] = others
        if same[0] is connection:  # the receiver cannot tell them apart
            self.receiver.closed(connection)

    def close(self) -> None:
        """Without telling the receiver: calls must outlive the process."""
        connections = list(self._open.values())
        self._open.clear()
        self._by_flow.clear()
        for connection in connections:
            connection.abort()

    def _evict(self, connection: Connection, why: str) -> None:
        connection.drop(why)
        self.lost(connection)
