"""A reactor in memory: a fake clock, with UDP and TCP between whoever listens on it.

Nothing arrives until `settle()`. Set `network.meddle` to lose, repeat or delay datagrams:
it gets each `Packet` and returns the delays of its copies, so `[]` loses it and `[0]` is normal.
"""

import errno
from collections import deque
from itertools import count
from typing import NamedTuple

from twisted.internet import error
from twisted.internet.address import IPv4Address, IPv6Address
from twisted.internet.task import Clock
from twisted.python.failure import Failure

#: 2026-01-05 12:00 UTC, a Monday.
START = 1767614400.0
_MAX_DELIVERIES = 200_000


class Packet(NamedTuple):
    time: float
    transport: str
    source: tuple
    target: tuple
    data: bytes


class Network(Clock):
    def __init__(self):
        super().__init__()
        self.rightNow = START
        #: All that was sent, whether or not it arrived.
        self.packets = []
        self.meddle = None
        #: The addresses of each name.
        self.hosts, self.nameResolver = {}, self
        self._in_flight = deque()
        self._udp, self._tcp = {}, {}
        self._ports = count(40000)

    def settle(self):
        """Deliver all that is in flight, and all that this causes, in no time."""
        for _ in range(_MAX_DELIVERIES):
            if self._in_flight:
                action, *arguments = self._in_flight.popleft()
                action(*arguments)
            elif self.calls and min(call.getTime() for call in self.calls) <= self.seconds():
                super().advance(0)
            else:
                return
        raise AssertionError("the network does not come to rest")

    def advance(self, seconds):
        """Let time pass, so that each timer fires at its own moment."""
        end = self.seconds() + seconds
        self.settle()
        while self.calls and (due := min(call.getTime() for call in self.calls)) <= end + 1e-6:
            self.rightNow = max(due, self.rightNow)
            self.settle()
        self.rightNow = max(end, self.rightNow)

    def later(self, action, *arguments):
        self._in_flight.append((action, *arguments))

    def resolveHostName(self, receiver, name, portNumber=0):
        for host in self.hosts.get(name, ()):
            self.later(receiver.addressResolved, _address("TCP", (host, portNumber)))
        self.later(receiver.resolutionComplete)

    def listenUDP(self, port, protocol, interface="", maxPacketSize=8192):
        listener = _DatagramPort(self, "UDP", self._udp, interface, port, protocol)
        protocol.makeConnection(listener)
        return listener

    def listenTCP(self, port, factory, backlog=50, interface=""):
        listener = _Port(self, "TCP", self._tcp, interface, port, factory)
        factory.doStart()
        return listener

    def connectTCP(self, host, port, factory, timeout=30, bindAddress=None):
        own = bindAddress[0] if bindAddress else "::1" if ":" in host else "127.0.0.1"
        connector = _Connector(self, (own, next(self._ports)), (host, port), factory)
        self.later(connector.connect)
        return connector

    def _send(self, packet):
        self.packets.append(packet)
        for delay in self.meddle(packet) if self.meddle else [0]:
            if delay:
                self.callLater(delay, self._deliver, packet)
            else:
                self.later(self._deliver, packet)

    def _deliver(self, packet):
        if listener := _find(self._udp, packet.target):
            listener.owner.datagramReceived(packet.data, packet.source)


def _find(table, address):
    host, port = address
    return table.get(address) or table.get(("::" if ":" in host else "0.0.0.0", port))


def _address(kind, address):
    return (IPv6Address if ":" in address[0] else IPv4Address)(kind, *address)


class _Port:
    def __init__(self, network, kind, table, host, port, owner):
        self.network, self.kind, self.table, self.owner = network, kind, table, owner
        self.address = (host or "0.0.0.0", port or next(network._ports))
        if self.address in table:
            raise error.CannotListenError(host, port, OSError(errno.EADDRINUSE, "in use"))
        table[self.address] = self

    def getHost(self):
        return _address(self.kind, self.address)

    def stopListening(self):
        if self.table.get(self.address) is self:
            del self.table[self.address]
            self.owner.doStop()


class _DatagramPort(_Port):
    def write(self, data, address):
        if len(data) > 65507:
            raise OSError(errno.EMSGSIZE, "message too long")
        host, port = self.address
        source = ({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
        self.network._send(Packet(self.network.seconds(), "udp", source, tuple(address), data))


class _Connector:
    def __init__(self, network, source, target, factory):
        self.network, self.source, self.target, self.factory = network, source, target, factory
        self.is_wanted = True

    def disconnect(self):
        self.is_wanted = False

    stopConnecting = disconnect

    def connect(self):
        listener = self.is_wanted and _find(self.network._tcp, self.target)
        server = listener and listener.owner.buildProtocol(_address("TCP", self.source))
        if not server:
            self.factory.clientConnectionFailed(self, Failure(error.ConnectionRefusedError()))
            return
        client = self.factory.buildProtocol(_address("TCP", self.target))
        near = _Pipe(self.network, self.source, self.target, client)
        far = _Pipe(self.network, self.target, self.source, server)
        near.other, far.other = far, near
        server.makeConnection(far)
        client.makeConnection(near)


class _Pipe:
    """One end of a connection."""

    def __init__(self, network, own, peer, protocol):
        self.network, self.own, self.peer, self.protocol = network, own, peer, protocol
        self.connected, self.disconnecting = True, False

    def getHost(self):
        return _address("TCP", self.own)

    def getPeer(self):
        return _address("TCP", self.peer)

    def write(self, data):
        if data and self.connected and not self.disconnecting:
            network = self.network
            network.packets.append(Packet(network.seconds(), "tcp", self.own, self.peer, data))
            network.later(self.other._receive, data)

    def writeSequence(self, pieces):
        self.write(b"".join(pieces))

    def loseConnection(self):
        self.disconnecting = True
        self.network.later(self._close)
        self.network.later(self.other._close)

    abortConnection = loseConnection

    def _ignore(self, *arguments):
        """Memory has no buffers to fill and no options to set."""

    registerProducer = unregisterProducer = pauseProducing = resumeProducing = _ignore
    stopProducing = setTcpNoDelay = setTcpKeepAlive = _ignore

    def _receive(self, data):
        if self.connected:
            self.protocol.dataReceived(data)

    def _close(self):
        if self.connected:
            self.connected = False
            self.protocol.connectionLost(Failure(error.ConnectionDone()))
