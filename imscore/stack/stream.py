"""SIP over TCP."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet.protocol import ClientFactory, Factory, Protocol
from twisted.python.failure import Failure

from imscore.stack.flow import Flow, Receiver
from imscore.stack.framing import PING, PONG, Framer

CONNECT_TIMEOUT = 10


class Connection(Flow):
    """One connection. What is sent while it is being opened waits."""

    __slots__ = ("_waiting", "connector", "wire")

    def __init__(self, transport: str, host: str, port: int, local: tuple[str, int]) -> None:
        super().__init__(transport, host, port, *local)
        self.alive = True
        self.wire: Any = None
        self.connector: Any = None
        self._waiting: list[bytes] = []

    def send(self, data: bytes) -> bool:
        if self.wire:
            self.wire.write(data)
        elif self.alive:
            self._waiting.append(data)
        return self.alive

    def opened(self, wire: Any) -> None:
        self.wire = wire
        waiting, self._waiting = self._waiting, []
        wire.writeSequence(waiting)

    def abort(self) -> None:
        if self.wire:
            self.wire.abortConnection()
        elif self.alive:
            self.connector.disconnect()


class Dialled(Flow):
    """The way to a server that the operator has named: it connects whenever it has to."""

    __slots__ = ("_streams",)

    def __init__(self, streams: Streams, host: str, port: int) -> None:
        super().__init__(streams.name, host, port, *streams.local(host))
        self.alive, self._streams = True, streams

    def send(self, data: bytes) -> bool:
        return self._streams.connection(self).send(data)


class Streams(Factory):
    """All connections, whoever opened them."""

    noisy = False
    name = "tcp"

    def __init__(
        self, reactor: Any, receiver: Receiver, local: Callable[[str], tuple[str, int]]
    ) -> None:
        self._reactor, self.receiver, self.local = reactor, receiver, local
        self._connections: dict[Flow, Connection] = {}

    def buildProtocol(self, addr: Any) -> _Stream:
        connection = Connection(self.name, addr.host, addr.port, self.local(addr.host))
        self._connections[connection] = connection
        return _Stream(self, connection)

    def connection(self, to: Flow) -> Connection:
        connection = self._connections.get(to)
        if connection is None:
            connection = Connection(self.name, to.host, to.port, (to.local_host, to.local_port))
            self._connections[connection] = connection
            dialler = _Dialler(self, connection)
            connection.connector = self._reactor.connectTCP(
                to.host, to.port, dialler, CONNECT_TIMEOUT
            )
        return connection

    def lost(self, connection: Connection) -> None:
        connection.alive, connection.wire = False, None
        if self._connections.get(connection) is connection:
            del self._connections[connection]
            self.receiver.closed(connection)

    def close(self) -> None:
        """Without telling the receiver: calls must outlive the process."""
        connections, self._connections = self._connections, {}
        for connection in connections.values():
            connection.abort()


class _Dialler(ClientFactory):
    noisy = False

    def __init__(self, streams: Streams, connection: Connection) -> None:
        self._streams, self._connection = streams, connection

    def buildProtocol(self, addr: Any) -> _Stream:
        return _Stream(self._streams, self._connection)

    def clientConnectionFailed(self, connector: Any, reason: Failure) -> None:
        self._streams.lost(self._connection)


class _Stream(Protocol):
    def __init__(self, streams: Streams, connection: Connection) -> None:
        self._streams, self._connection = streams, connection
        self._framer = Framer()

    def connectionMade(self) -> None:
        wire: Any = self.transport
        with suppress(AttributeError, OSError):
            wire.setTcpNoDelay(True)
            wire.setTcpKeepAlive(True)
        self._connection.opened(wire)

    def dataReceived(self, data: bytes) -> None:
        connection = self._connection
        for message in self._framer.feed(data):
            if message == PING:
                connection.send(PONG)
            else:
                self._streams.receiver.received(message, connection)
        if self._framer.is_lost and connection.wire:
            connection.wire.loseConnection()

    def connectionLost(self, reason: Failure | None = None) -> None:
        self._streams.lost(self._connection)
