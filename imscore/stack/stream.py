"""SIP over TCP and TLS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from twisted.internet.error import ConnectionClosed
from twisted.internet.interfaces import IHandshakeListener
from twisted.internet.protocol import ClientFactory, Factory, Protocol
from twisted.logger import Logger
from twisted.python.failure import Failure
from zope.interface import implementer

from imscore.stack.connections import LINGER, Connection, Connections
from imscore.stack.door import is_secure
from imscore.stack.flow import Flow
from imscore.stack.framing import PING, PONG, Framer

_log = Logger(namespace="imscore")


class Dialled(Flow):
    """The way to a server that the operator has named: it connects whenever it has to."""

    __slots__ = ("_connect", "_name", "_table")

    def __init__(
        self, way: Flow, table: Connections, connect: Callable[[Connection], Any], name: str
    ) -> None:
        """`name` is what the server's certificate must say, if it is reached over TLS."""
        super().__init__(way.transport, way.host, way.port, way.local_host, way.local_port)
        self.alive, self._table, self._connect = True, table, connect
        self._name = name.lower() if way.transport == "tls" else ""

    def send(self, data: bytes) -> bool:
        connection = self._table.find(self, self._name)
        if connection is None:
            connection = Connection(self._table, self)
            connection.verified_name = self._name
            self._table.add(connection)
            connection.connector = self._connect(connection)
        return connection.send(data)


class Acceptor(Factory):
    noisy = False

    def __init__(self, table: Connections, way: Callable[[str, Any], Flow]) -> None:
        self._table, self._way = table, way

    def buildProtocol(self, addr: Any) -> Protocol:
        return _Accepted(self._table, self._way)


class Dialler(ClientFactory):
    noisy = False

    def __init__(
        self,
        table: Connections,
        connection: Connection,
        wrap: Callable[[Protocol], Protocol] | None,
    ) -> None:
        self._table, self._connection, self._wrap = table, connection, wrap

    def buildProtocol(self, addr: Any) -> Protocol:
        protocol = _Opened(self._table, self._connection)
        return self._wrap(protocol) if self._wrap else protocol

    def clientConnectionFailed(self, connector: Any, reason: Failure) -> None:
        self._table.lost(self._connection)

    clientConnectionLost = clientConnectionFailed


class _Stream(Protocol):
    _connection: Connection

    def __init__(self, table: Connections) -> None:
        self._table, self._framer = table, Framer()

    def dataReceived(self, data: bytes) -> None:
        connection, framer, completed = self._connection, self._framer, False
        if framer.is_lost:
            return
        for message in framer.feed(data):
            if not connection.alive:
                return
            completed = True
            if message == PING:
                connection.send(PONG)
            else:
                self._table.receiver.received(message, connection)
        connection.heard(completed, not framer.is_idle)
        if framer.is_lost:
            connection.close(after=LINGER)

    def connectionLost(self, reason: Failure | None = None) -> None:
        connection = self._connection
        if reason and connection.transport == "tls" and not reason.check(ConnectionClosed):
            where, why = f"{connection.host}:{connection.port}", reason.getErrorMessage()[:200]
            _log.warn("TLS with {where} has failed: {why}", where=where, why=why)
        self._table.lost(connection)


class _Accepted(_Stream):
    def __init__(self, table: Connections, way: Callable[[str, Any], Flow]) -> None:
        super().__init__(table)
        self._way = way

    def connectionMade(self) -> None:
        way = self._way("tls" if is_secure(self.transport) else "tcp", self.transport)
        self._connection = Connection(self._table, way)
        self._table.accept(self._connection, self.transport)


@implementer(IHandshakeListener)
class _Opened(_Stream):
    def __init__(self, table: Connections, connection: Connection) -> None:
        super().__init__(table)
        self._connection = connection

    def connectionMade(self) -> None:
        self._connection.opened(self.transport)

    def handshakeCompleted(self) -> None:
        self._connection.heard(completed=True, is_partway=False)
