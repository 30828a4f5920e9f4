"""The sockets of one element: UDP, TCP and TLS on the same port."""

from __future__ import annotations

from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.internet.error import CannotListenError

from imscore.sip.parser import MAX_MESSAGE
from imscore.stack.addresses import is_own, literal, source_towards, unmapped
from imscore.stack.connections import Connection, Connections
from imscore.stack.datagram import DatagramFlow, Datagrams
from imscore.stack.door import Door
from imscore.stack.flow import Flow, Receiver
from imscore.stack.names import Names, Unresolved
from imscore.stack.settings import SipSettings
from imscore.stack.stream import Acceptor, Dialled, Dialler
from imscore.stack.timers import Timers
from imscore.stack.tls import Tls

#: Seconds for a connection to open; and for one that is only tried before UDP.
CONNECT_TIMEOUT, TRY_TIMEOUT = 10, 1

_FREE_PORT_TRIES = 20
_BACKLOG = 512
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Transports:
    def __init__(
        self,
        reactor: Any,
        receiver: Receiver,
        timers: Timers,
        settings: SipSettings,
        tls: Tls | None,
    ) -> None:
        self._reactor, self._timers, self.tls = reactor, timers, tls
        self.host, self.port = "127.0.0.1", 0
        self._advertised = settings.advertised
        self._datagrams = Datagrams(receiver, self._local)
        self.connections = Connections(receiver, timers, settings)
        self.names = Names(reactor, self._can_reach)
        self._listeners: list[Any] = []
        #: Every port on which SIP comes in, WebSocket's too.
        self._ports: set[int] = set()

    def listen(self, host: str, port: int) -> None:
        """Port 0 picks one that is free for both UDP and TCP. Raises CannotListenError."""
        self.host, acceptor = host, Acceptor(self.connections, self.way_of)
        self._datagrams.is_dual_stack = host == "::"
        for tries_left in reversed(range(1 if port else _FREE_PORT_TRIES)):
            tcp = self._listen_tcp(port, acceptor)
            self.port = tcp.getHost().port
            try:
                udp = self._reactor.listenUDP(self.port, self._datagrams, host, MAX_MESSAGE)
            except CannotListenError:
                tcp.stopListening()
                if not tries_left:
                    raise
            else:
                self._listeners, self._ports = [tcp, udp], {self.port}
                break
        if self.tls:
            self.tls.hosts += {_LOOPBACK_OF.get(host, host), self._local("127.0.0.1")[0]}
            if self.tls.port not in (0, self.port):
                self.listen_also(self.tls.port, acceptor)

    def listen_also(self, port: int, factory: Any) -> int:
        """A further TCP port, with and without TLS, such as HTTP's. Returns its number."""
        self._listeners.append(self._listen_tcp(port, factory))
        port = self._listeners[-1].getHost().port
        self._ports.add(port)
        return port

    def stop(self) -> Deferred[Any]:
        self.names.clear()
        self.connections.close()
        listeners, self._listeners = self._listeners, []
        return DeferredList([maybeDeferred(each.stopListening) for each in listeners])

    def flow_to(self, transport: str | None, host: str, port: int) -> Flow:
        """The way to a server, by address or by name. Nothing is opened until something is sent.

        Without a transport it is UDP, but TCP is tried first for a large request.
        """
        towards = partial(self._flow_to, transport, host, port)
        if address := literal(host) or self.names.address(host):
            return towards(str(address))
        named = Flow(transport or "udp", host, port, *self._local(host))
        return Unresolved(named, self.names, towards, self.connections.receiver.closed)

    def former_flow(self, transport: str, host: str, port: int) -> Flow:
        """A flow that the other party opened before a restart. Only UDP survives that."""
        if transport == "udp":
            return self._datagrams.flow((host, port))
        return Flow(transport, host, port, *self._local(host))

    def own_flow(self) -> Flow:
        """The way to ourselves."""
        return self._datagrams.flow((_LOOPBACK_OF.get(self.host, self.host), self.port))

    def way_of(self, transport: str, wire: Any) -> Flow:
        """The addresses of a connection that has come in."""
        peer, own = wire.getPeer(), wire.getHost()
        local = unmapped(own.host), own.port
        if self._advertised:
            host, sip_port = self._local(peer.host)
            local = host, sip_port if own.port == self.port else own.port
        return Flow(transport, unmapped(peer.host), peer.port, *local)

    def is_local(self, host: str, port: int | None) -> bool:
        """Whether we listen there, or say that we do. No port means ours."""
        if self._advertised and str(literal(host) or host.lower()) == self._advertised[0]:
            return port in (None, self._advertised[1], *self._ports)
        if port is not None and port not in self._ports:
            return False
        bound = literal(self.host)
        assert bound
        if host.lower() == "localhost":
            return bound.is_loopback or bound.is_unspecified
        address = literal(host)
        if address is None:
            return False
        return address == bound or (bound.is_unspecified and is_own(address))

    def interface_for(self, announced: str) -> str:
        """Where to listen so as to be reached at a flow's `local_host`, which may be a NAT's."""
        if not self._advertised:
            return announced
        return "0.0.0.0" if self.host == "::" and ":" not in announced else self.host

    def _listen_tcp(self, port: int, factory: Any) -> Any:
        door = Door(factory, self.tls, self._timers) if self.tls else factory
        return self._reactor.listenTCP(port, door, _BACKLOG, self.host)

    def _flow_to(self, transport: str | None, name: str, port: int, host: str) -> Flow:
        if transport == "tcp" or (transport == "tls" and self.tls):
            return self._dialled(transport, name, host, port, CONNECT_TIMEOUT)
        address = literal(host)
        if transport or (address and address.is_loopback):  # loopback's MTU is known to be large
            return self.former_flow(transport or "udp", host, port)
        flow = DatagramFlow(self._datagrams, host, port, self._local(host))
        flow.for_large = self._dialled("tcp", name, host, port, TRY_TIMEOUT)
        return flow

    def _dialled(self, transport: str, name: str, host: str, port: int, timeout: float) -> Flow:
        def connect(connection: Connection) -> Any:
            wrap = partial(self.tls.client, host=name) if self.tls and transport == "tls" else None
            # The server knows us by the address that we listen on.
            is_ours = self.host not in _LOOPBACK_OF and self._can_reach(host)
            dialler = Dialler(self.connections, connection, wrap)
            source = (self.host, 0) if is_ours else None
            return self._reactor.connectTCP(host, port, dialler, timeout, source)

        way = Flow(transport, host, port, *self._local(host))
        return Dialled(way, self.connections, connect, name)

    def _can_reach(self, host: str) -> bool:
        return self.host == "::" or (":" in host) == (":" in self.host)

    def _local(self, remote: str) -> tuple[str, int]:
        if self._advertised:
            return self._advertised[0], self._advertised[1] or self.port
        if self.host in _LOOPBACK_OF:
            return source_towards(remote) or self.host, self.port
        return self.host, self.port
