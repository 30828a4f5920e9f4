"""SIP over WebSocket (RFC 7118), once the handshake is done."""

from __future__ import annotations

from typing import Any

from twisted.internet.protocol import Protocol
from twisted.python.failure import Failure
from wsproto.connection import Connection as Frames
from wsproto.connection import ConnectionState, ConnectionType
from wsproto.events import BytesMessage, CloseConnection, Event, Message, Ping, TextMessage
from wsproto.frame_protocol import CloseReason

from imscore.sip.parser import MAX_MESSAGE
from imscore.stack.connections import Connection, Connections
from imscore.stack.flow import Flow
from imscore.stack.framing import PING, PONG


class WebSocketConnection(Connection):
    __slots__ = ("frames",)

    def __init__(self, table: Connections, way: Flow) -> None:
        super().__init__(table, way)
        self.frames = Frames(ConnectionType.SERVER)

    def send(self, data: bytes) -> bool:
        """Text if it can be, for that is what a script in a browser takes best (4.2)."""
        if not self.is_open:
            return False
        try:
            self.emit(TextMessage(data.decode()))
        except UnicodeDecodeError:
            self.emit(BytesMessage(bytearray(data)))
        return self.alive

    @property
    def is_open(self) -> bool:
        """After a Close frame of either side, wsproto raises for any other frame."""
        return self.frames.state is ConnectionState.OPEN

    def emit(self, event: Event) -> None:
        self.write(self.frames.send(event))

    def close(self, after: float = 0) -> None:
        """Without a Close frame a browser reports a failure (RFC 6455 7.1.5)."""
        if self.is_open:
            self.emit(CloseConnection(CloseReason.NORMAL_CLOSURE))
        super().close(after)


class WebSocket(Protocol):
    def __init__(self, table: Connections, way: Flow) -> None:
        self._table, self._connection = table, WebSocketConnection(table, way)
        self._message = bytearray()

    def connectionMade(self) -> None:
        self._table.accept(self._connection, self.transport)
        # A page may connect long before its user logs in, and the handshake was a whole message.
        self._connection.heard(completed=True, is_partway=False)

    def dataReceived(self, data: bytes) -> None:
        connection, completed = self._connection, False
        if not connection.is_open:
            return
        connection.frames.receive_data(data)
        for event in connection.frames.events():
            if not connection.alive:
                return
            if isinstance(event, Message):
                self._take(event)
                completed = completed or event.message_finished
            elif isinstance(event, Ping):
                connection.emit(event.response())
            elif isinstance(event, CloseConnection):  # also for a frame that breaks the protocol
                connection.emit(event.response())
                connection.close()
                return
        connection.heard(completed, bool(self._message))

    def connectionLost(self, reason: Failure | None = None) -> None:
        self._table.lost(self._connection)

    def _take(self, piece: Message[Any]) -> None:
        """Of a message that is too large, only enough is kept for the parser to see that."""
        data = piece.data.encode() if isinstance(piece.data, str) else piece.data
        self._message += data[: MAX_MESSAGE + 1 - len(self._message)]
        if piece.message_finished:
            message, self._message = bytes(self._message), bytearray()
            if message == PING:
                self._connection.send(PONG)
            elif message.strip():
                self._table.receiver.received(message, self._connection)
