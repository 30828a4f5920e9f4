"""A port that takes TLS beside its plain protocol, so that neither needs a port of its own."""

from __future__ import annotations

from typing import Any

from twisted.internet.protocol import Factory, Protocol
from twisted.protocols.policies import ProtocolWrapper
from twisted.python.failure import Failure

from imscore.stack.timers import Timer, Timers
from imscore.stack.tls import Tls

#: Connections to one port that have not sent a byte. Beyond it the oldest is closed.
MAX_SILENT = 500
#: Seconds in which a connection must send its first byte.
FIRST_BYTE_DEADLINE = 30
#: The first byte of a TLS handshake record. No request of SIP or HTTP begins with it.
_HANDSHAKE = 0x16


class Door(Factory):
    noisy = False

    def __init__(self, inner: Factory, tls: Tls, timers: Timers) -> None:
        self._inner, self._tls, self._timers = inner, tls, timers
        self._silent: dict[Any, Timer] = {}  # by transport, oldest first

    def startFactory(self) -> None:
        self._inner.doStart()

    def stopFactory(self) -> None:
        for wire in list(self._silent):
            self._turn_away(wire)
        self._inner.doStop()

    def buildProtocol(self, addr: Any) -> Protocol:
        return _Newcomer(self)

    def await_byte(self, wire: Any) -> None:
        self._silent[wire] = self._timers.after(FIRST_BYTE_DEADLINE, self._turn_away, wire)
        if len(self._silent) > MAX_SILENT:
            self._turn_away(next(iter(self._silent)))

    def let_in(self, wire: Any, data: bytes) -> None:
        self.forget(wire)
        protocol: Any = self._inner.buildProtocol(wire.getPeer())
        if data[0] == _HANDSHAKE:
            protocol = self._tls.server(protocol)
        hand_over(wire, protocol)
        protocol.dataReceived(data)

    def forget(self, wire: Any) -> None:
        if timer := self._silent.pop(wire, None):
            timer.cancel()

    def _turn_away(self, wire: Any) -> None:
        self.forget(wire)
        wire.abortConnection()


class _Newcomer(Protocol):
    def __init__(self, door: Door) -> None:
        self._door = door

    def connectionMade(self) -> None:
        self._door.await_byte(self.transport)

    def dataReceived(self, data: bytes) -> None:
        self._door.let_in(self.transport, data)

    def connectionLost(self, reason: Failure | None = None) -> None:
        self._door.forget(self.transport)


def is_secure(wire: Any) -> bool:
    return isinstance(wire, ProtocolWrapper)


def hand_over(wire: Any, protocol: Protocol) -> None:
    """From now on the transport serves this protocol, as after Twisted's own HTTP upgrades."""
    if is_secure(wire):
        wire.wrappedProtocol = protocol
    else:
        wire.protocol = protocol
    protocol.makeConnection(wire)
