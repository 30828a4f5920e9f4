"""A flow (RFC 5626 3.1): the way to one party, over one transport."""

from __future__ import annotations

from typing import Protocol


class Flow:
    """Flows to the same address over the same transport are equal. This plain one is dead."""

    __slots__ = (
        "_key",
        "alive",
        "for_large",
        "host",
        "local_host",
        "local_port",
        "port",
        "transport",
    )

    def __init__(
        self, transport: str, host: str, port: int, local_host: str, local_port: int
    ) -> None:
        self.transport, self.host, self.port = transport, host, port
        #: Our own address, as that party can reach it.
        self.local_host, self.local_port = local_host, local_port
        self.alive = False
        #: The flow to try first for a request that is too large for one packet.
        self.for_large: Flow | None = None
        self._key = f"{transport} {host} {port}"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Flow) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<flow {self._key}>"

    def send(self, data: bytes) -> bool:
        """False if it is certain that nothing was sent."""
        return False

    def keep(self, seconds: float) -> None:
        """The party must stay reachable for so long: do not close its connection as idle."""


class Receiver(Protocol):
    """The layer above the transports."""

    def received(self, data: bytes, flow: Flow) -> None: ...

    def closed(self, flow: Flow) -> None: ...
