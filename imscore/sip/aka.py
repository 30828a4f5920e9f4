"""The network's side of AKA (TS 33.102 6.3) and its form in digest (RFC 3310)."""

import hmac
import re
from base64 import b64decode, b64encode
from os import urandom
from typing import NamedTuple, Protocol

from imscore.sip.milenage import Milenage

ALGORITHM = "AKAv1-MD5"

#: Whether a nonce has the shape of ours: RAND and AUTN in base64.
is_nonce = re.compile(r"[A-Za-z0-9+/]{43}=").fullmatch


class Keys(Protocol):
    @property
    def k(self) -> bytes: ...

    @property
    def opc(self) -> bytes: ...

    @property
    def amf(self) -> bytes: ...


class Vector(NamedTuple):
    """An authentication vector, less CK and IK, which only IPsec would use."""

    rand: bytes
    autn: bytes
    xres: bytes

    @property
    def nonce(self) -> str:
        return b64encode(self.rand + self.autn).decode()


def vector(keys: Keys, sqn: int, rand: bytes) -> Vector:
    sim = Milenage(keys.k, keys.opc, rand)
    outputs, (mac, _) = sim.outputs(), sim.macs(sqn, keys.amf)
    concealed = (sqn ^ int.from_bytes(outputs.ak)).to_bytes(6)
    return Vector(rand, concealed + keys.amf + mac, outputs.res)


def fresh_vector(keys: Keys, sqn: int) -> Vector:
    """Its RES has no zero byte: clients that keep it in a C string, as SIPp does, would cut it."""
    while 0 in (made := vector(keys, sqn, urandom(16))).xres:
        pass
    return made


def sqn_of_sim(keys: Keys, rand: bytes, auts: str) -> int | None:
    """The sequence number in an `auts` field, or None if this SIM did not make it (6.3.5)."""
    try:
        token = b64decode(auts, validate=True)
    except ValueError:
        return None
    if len(token) != 14:
        return None
    sim = Milenage(keys.k, keys.opc, rand)
    sqn = int.from_bytes(token[:6]) ^ int.from_bytes(sim.outputs().resync_ak)
    _, mac = sim.macs(sqn, amf=bytes(2))  # 6.3.3: a dummy AMF of zeros
    return sqn if hmac.compare_digest(mac, token[6:]) else None
