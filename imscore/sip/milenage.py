"""The Milenage functions (TS 35.206 4.1)."""

from collections.abc import Callable
from typing import NamedTuple

_BITS = 128


class Outputs(NamedTuple):
    """f2, f3, f4, f5 and f5*: all that depends on RAND alone."""

    res: bytes
    ck: bytes
    ik: bytes
    ak: bytes
    resync_ak: bytes


def derive_opc(k: bytes, op: bytes) -> bytes:
    return (_cipher(k)(int.from_bytes(op)) ^ int.from_bytes(op)).to_bytes(16)


class Milenage:
    """The functions of one SIM for one RAND."""

    def __init__(self, k: bytes, opc: bytes, rand: bytes) -> None:
        self._encrypt, self._opc = _cipher(k), int.from_bytes(opc)
        self._temp = self._encrypt(int.from_bytes(rand) ^ self._opc)

    def macs(self, sqn: int, amf: bytes) -> tuple[bytes, bytes]:
        """f1 and f1*: MAC-A, which proves the network, and MAC-S, which proves the SIM."""
        given = int.from_bytes((sqn.to_bytes(6) + amf) * 2)
        out = self._out(given, 64, self._temp)
        return out[:8], out[8:]

    def outputs(self) -> Outputs:
        rounds = ((0, 1), (32, 2), (64, 4), (96, 8))
        out2, ck, ik, out5 = (self._out(self._temp, *each) for each in rounds)
        return Outputs(out2[8:], ck, ik, out2[:6], out5[:6])

    def _out(self, block: int, rotation: int, added: int) -> bytes:
        block ^= self._opc
        rotated = (block << rotation | block >> _BITS - rotation) % (1 << _BITS)
        return (self._encrypt(rotated ^ added) ^ self._opc).to_bytes(16)


def _cipher(key: bytes) -> Callable[[int], int]:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes  # slow to load

    encryptor = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    return lambda block: int.from_bytes(encryptor.update(block.to_bytes(16)))
