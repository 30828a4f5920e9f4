"""The STUN server that keep-alives need on a SIP port (RFC 5626 8, RFC 5389). No I/O."""

import struct
from ipaddress import ip_address

_BINDING_REQUEST, _BINDING_SUCCESS, _XOR_MAPPED_ADDRESS = 0x0001, 0x0101, 0x0020
_COOKIE = 0x2112A442
_HEADER_SIZE = 20


def answer(datagram: bytes, host: str, port: int) -> bytes | None:
    """The response to a Binding request from this address; None for anything else."""
    size = len(datagram) - _HEADER_SIZE
    if size < 0 or size % 4:
        return None
    if struct.unpack_from("!HHI", datagram) != (_BINDING_REQUEST, size, _COOKIE):
        return None
    mask, address = datagram[4:_HEADER_SIZE], ip_address(host)  # the cookie and the transaction
    value = struct.pack("!HH", 1 if address.version == 4 else 2, port ^ _COOKIE >> 16)
    value += bytes(a ^ b for a, b in zip(address.packed, mask, strict=False))
    attribute = struct.pack("!HH", _XOR_MAPPED_ADDRESS, len(value)) + value
    return struct.pack("!HH", _BINDING_SUCCESS, len(attribute)) + mask + attribute
