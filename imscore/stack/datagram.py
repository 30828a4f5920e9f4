"""SIP over UDP."""

from __future__ import annotations

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet.protocol import DatagramProtocol

from imscore.stack import stun
from imscore.stack.addresses import unmapped
from imscore.stack.flow import Flow, Receiver

#: Room for a burst while the reactor is busy. The system may grant less.
RECEIVE_BUFFER = 2 * 1024 * 1024
_REMEMBERED_FLOWS = 50_000


class DatagramFlow(Flow):
    __slots__ = ("_address", "_socket")

    def __init__(self, owner: Datagrams, host: str, port: int, local: tuple[str, int]) -> None:
        super().__init__("udp", host, port, *local)
        self.alive, self._socket = True, owner
        self._address = f"::ffff:{host}" if owner.is_dual_stack and ":" not in host else host, port

    def send(self, data: bytes) -> bool:
        write = self._socket.write
        if write is None:
            return False
        try:
            write(data, self._address)
        except BlockingIOError:
            pass  # as good as lost on the way
        except OSError:
            return False
        return True


class Datagrams(DatagramProtocol):
    noisy = False

    def __init__(self, receiver: Receiver, local: Callable[[str], tuple[str, int]]) -> None:
        self._receiver, self._local = receiver, local
        self.is_dual_stack = False
        self.write: Callable[[bytes, tuple[str, int]], object] | None = None
        self._flows: dict[tuple[str, int], DatagramFlow] = {}

    def startProtocol(self) -> None:
        port: Any = self.transport
        self.write = port.write
        with suppress(AttributeError, OSError):
            handle = port.getHandle()
            self.write = handle.sendto  # Twisted would check the address again each time
            handle.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)

    def stopProtocol(self) -> None:
        self.write = None

    def flow(self, address: tuple[str, int]) -> DatagramFlow:
        flow = self._flows.get(address)
        if flow is None:
            if len(self._flows) >= _REMEMBERED_FLOWS:
                self._flows.clear()
            host, port = unmapped(address[0]), address[1]
            flow = self._flows[address] = DatagramFlow(self, host, port, self._local(host))
        return flow

    def datagramReceived(self, datagram: bytes, addr: tuple[str, int]) -> None:
        # Phones keep a NAT open with empty lines, NULs or a short word.
        if len(datagram) <= 8:
            return
        flow = self._flows.get(addr) or self.flow(addr)
        if datagram[0] > 1:
            self._receiver.received(datagram, flow)
        elif response := stun.answer(datagram, flow.host, flow.port):
            flow.send(response)
