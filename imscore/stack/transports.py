"""The sockets of one element: UDP and TCP on the same port."""

from __future__ import annotations

from typing import Any

from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.internet.error import CannotListenError

from imscore.sip.parser import MAX_MESSAGE
from imscore.stack.addresses import is_own, literal, source_towards
from imscore.stack.datagram import Datagrams
from imscore.stack.flow import Flow, Receiver
from imscore.stack.stream import Dialled, Streams

_FREE_PORT_TRIES = 20
_BACKLOG = 512


class Transports:
    def __init__(self, reactor: Any, receiver: Receiver) -> None:
        self._reactor = reactor
        self.host, self.port = "127.0.0.1", 0
        self._datagrams = Datagrams(receiver, self._local)
        self._streams = Streams(reactor, receiver, self._local)
        self._listeners: list[Any] = []

    def listen(self, host: str, port: int) -> None:
        """Port 0 picks one that is free for both. Raises CannotListenError."""
        self.host = host
        for tries_left in reversed(range(1 if port else _FREE_PORT_TRIES)):
            tcp = self._reactor.listenTCP(port, self._streams, _BACKLOG, host)
            self.port = tcp.getHost().port
            try:
                udp = self._reactor.listenUDP(self.port, self._datagrams, host, MAX_MESSAGE)
            except CannotListenError:
                tcp.stopListening()
                if not tries_left:
                    raise
            else:
                self._listeners = [tcp, udp]
                return

    def stop(self) -> Deferred[Any]:
        self._streams.close()
        listeners, self._listeners = self._listeners, []
        return DeferredList([maybeDeferred(each.stopListening) for each in listeners])

    def flow_to(self, transport: str, host: str, port: int) -> Flow:
        """The way to a server. Nothing is opened until something is sent."""
        if transport == "tcp":
            return Dialled(self._streams, host, port)
        return self.former_flow(transport, host, port)

    def former_flow(self, transport: str, host: str, port: int) -> Flow:
        """A flow that the other party opened before a restart. Only UDP survives that."""
        if transport == "udp":
            return self._datagrams.flow((host, port))
        return Flow(transport, host, port, *self._local(host))

    def own_flow(self) -> Flow:
        """The way to ourselves."""
        own = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return self._datagrams.flow((own, self.port))

    def is_local(self, host: str, port: int | None) -> bool:
        """Whether we listen there. No port means ours."""
        if port not in (None, self.port):
            return False
        bound = literal(self.host)
        assert bound
        if host.lower() == "localhost":
            return bound.is_loopback or bound.is_unspecified
        address = literal(host)
        if address is None:
            return False
        return address == bound or (bound.is_unspecified and is_own(address))

    def _local(self, remote: str) -> tuple[str, int]:
        if self.host in ("0.0.0.0", "::"):
            return source_towards(remote) or self.host, self.port
        return self.host, self.port
