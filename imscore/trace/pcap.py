"""A trace as a capture file. The packets are made up around the messages, with stars for secrets.

TLS and WebSocket appear as plain SIP over TCP, so that they can be read. Lanes that have no IP
address get one from 192.0.2.0/24 (RFC 5737): the P-CSCF .1, the S-CSCF .2, others as they appear.
"""

from collections import Counter
from collections.abc import Iterator
from ipaddress import ip_address
from struct import pack
from typing import NamedTuple

from imscore.trace.layout import CSCFS, at_party
from imscore.trace.record import Hop, Trace
from imscore.trace.redact import redacted

_TCP, _UDP = 6, 17
_ETHERNET = 1
_SIP_PORT = 5060
_MAX_PAYLOAD = 65_000
_SNAPSHOT_LENGTH = 262_144
_PUSH_AND_ACK = 0x18


class _Socket(NamedTuple):
    address: bytes
    port: int


def capture(trace: Trace, *, inner: bool = False) -> Iterator[bytes]:
    """The file, piece by piece. `inner` adds the hops between CSCFs and built-in services."""
    hops = [e for e in trace.events if isinstance(e, Hop) and (inner or at_party(e))]
    yield pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAPSHOT_LENGTH, _ETHERNET)
    network = _Network()
    for hop in hops:
        seconds, microseconds = divmod(round(hop.time * 1e6), 1_000_000)
        for frame in network.frames(hop):
            yield pack("<IIII", seconds, microseconds, len(frame), len(frame)) + frame


class _Network:
    def __init__(self) -> None:
        self._invented = {name: number for number, name in enumerate(CSCFS, 1)}
        self._sent: Counter[tuple[_Socket, _Socket]] = Counter()

    def frames(self, hop: Hop) -> Iterator[bytes]:
        source, target = self._sockets(hop)
        data = redacted(hop.message)
        is_stream = hop.wire is not None and hop.wire.transport in ("tcp", "tls", "ws", "wss")
        if not is_stream and len(data) <= _MAX_PAYLOAD:
            header = pack("!HHHH", source.port, target.port, 8 + len(data), 0)
            yield _frame(source, target, _UDP, header + data)
            return
        for at in range(0, len(data), _MAX_PAYLOAD):
            segment = data[at : at + _MAX_PAYLOAD]
            numbers = 1 + self._sent[source, target], 1 + self._sent[target, source]
            self._sent[source, target] += len(segment)
            header = pack("!HHII", source.port, target.port, *numbers)
            header += pack("!BBHHH", 5 << 4, _PUSH_AND_ACK, 0xFFFF, 0, 0)
            yield _frame(source, target, _TCP, header + segment)

    def _sockets(self, hop: Hop) -> tuple[_Socket, _Socket]:
        wire = hop.wire
        if wire is None:
            return self._socket(hop.source, _SIP_PORT), self._socket(hop.target, _SIP_PORT)
        # Wireshark would read the usual ports of the other transports as TLS or HTTP.
        is_plain = wire.transport in ("udp", "tcp")
        ours = self._socket(wire.local_host, wire.local_port if is_plain else _SIP_PORT)
        theirs = self._socket(wire.host, wire.port if is_plain or wire.port != 5061 else _SIP_PORT)
        if len(ours.address) != len(theirs.address):
            ours, theirs = _as_ipv6(ours), _as_ipv6(theirs)
        return (ours, theirs) if hop.source in CSCFS else (theirs, ours)

    def _socket(self, host: str, port: int) -> _Socket:
        try:
            return _Socket(ip_address(host.strip("[]")).packed, port)
        except ValueError:
            number = self._invented.setdefault(host, len(self._invented) % 254 + 1)
            return _Socket(bytes((192, 0, 2, number)), port)


def _as_ipv6(socket: _Socket) -> _Socket:
    mapped = (bytes(10) + b"\xff\xff" + socket.address)[-16:]
    return _Socket(mapped, socket.port)


def _frame(source: _Socket, target: _Socket, protocol: int, segment: bytes) -> bytes:
    addresses = source.address + target.address
    pseudo_header = addresses + pack("!HH", protocol, len(segment))
    at = 16 if protocol == _TCP else 6
    segment = segment[:at] + _checksum(pseudo_header + segment) + segment[at + 2 :]
    if len(source.address) == 16:
        header = pack("!HIHBB", 0x86DD, 6 << 28, len(segment), protocol, 64)
    else:
        header = pack("!BBHHHBB", 0x45, 0, 20 + len(segment), 0, 0x4000, 64, protocol)
        header = b"\x08\x00" + header + _checksum(header + addresses)
    return bytes(12) + header + addresses + segment


def _checksum(data: bytes) -> bytes:
    """RFC 1071: a ones' complement sum of 16-bit words is the whole number modulo 0xFFFF."""
    return pack("!H", 0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF)
