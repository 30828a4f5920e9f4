"""Digest authentication (RFC 7616, RFC 3261 22, RFC 8760) for both SIP and HTTP."""

import hashlib
import hmac
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from os import urandom

from imscore.sip.grammar import malformed, quote, split_list, unquote

#: Hash functions by the name that a challenge gives them.
ALGORITHMS = {"MD5": "md5", "SHA-256": "sha256"}

#: Nonces in use that are remembered against replay. Beyond it the oldest become stale.
MAX_USED_NONCES = 100_000
_MAX_NONCE_COUNT = 4096


class Verdict(Enum):
    ACCEPTED = "accepted"
    STALE = "the nonce is expired, unknown or already used"
    WRONG = "the password is wrong"


def hashed(algorithm: str, *fields: str | bytes) -> str:
    """H(a:b:...) in hex. AKAv1-MD5 hashes like MD5."""
    data = (f if isinstance(f, bytes) else f.encode("utf-8", "surrogateescape") for f in fields)
    name = ALGORITHMS[algorithm.upper().removeprefix("AKAV1-")]
    return hashlib.new(name, b":".join(data)).hexdigest()


def ha1(algorithm: str, login: str, realm: str, password: str | bytes) -> str:
    return hashed(algorithm, login, realm, password)


def parse_digest(header: str) -> dict[str, str]:
    """The fields of a Digest challenge or of Digest credentials; empty for any other scheme."""
    scheme, _, rest = header.replace("\t", " ").strip().partition(" ")
    if scheme.lower() != "digest":
        return {}
    fields = {}
    for item in split_list(rest):
        name, equals, value = item.partition("=")
        if not equals:
            raise malformed("digest field", name)
        fields[name.strip().lower()] = unquote(value.strip())
    return fields


def algorithm_of(fields: Mapping[str, str]) -> str:
    return fields.get("algorithm", "MD5").upper()


def expected_response(fields: Mapping[str, str], secret: str, method: str, body: bytes) -> str:
    """The response that the holder of the HA1 `secret` computes from these fields."""
    algorithm, qop = algorithm_of(fields), fields.get("qop")
    covered = [hashed(algorithm, body)] if qop == "auth-int" else []
    ha2 = hashed(algorithm, method, fields.get("uri", ""), *covered)
    counted = [fields.get("nc", ""), fields.get("cnonce", ""), qop] if qop else []
    return hashed(algorithm, secret, fields.get("nonce", ""), *counted, ha2)


def proves(fields: Mapping[str, str], secret: str, method: str, body: bytes) -> bool:
    given = fields.get("response", "").lower().encode("utf-8", "replace")
    return hmac.compare_digest(expected_response(fields, secret, method, body).encode(), given)


def answer(
    challenge: str, login: str, password: str | bytes, method: str, uri: str, body: bytes = b""
) -> str:
    """A client's credentials for one use of a challenge."""
    asked = parse_digest(challenge)
    fields = {name: value for name, value in asked.items() if name in ("realm", "nonce", "opaque")}
    fields |= {"username": login, "uri": uri, "algorithm": asked.get("algorithm", "MD5")}
    if "qop" in asked:
        qop = "auth" if "auth" in split_list(asked["qop"]) else "auth-int"
        fields |= {"qop": qop, "nc": "00000001", "cnonce": urandom(8).hex()}
    secret = ha1(algorithm_of(fields), login, asked.get("realm", ""), password)
    fields["response"] = expected_response(fields, secret, method, body)
    bare = ("algorithm", "qop", "nc")
    return "Digest " + ", ".join(f"{n}={v if n in bare else quote(v)}" for n, v in fields.items())


class Challenger:
    """The server's side. Nonces are signed, so a challenge costs no memory until it is answered."""

    def __init__(
        self,
        realm: str,
        now: Callable[[], float],
        algorithms: Sequence[str] = ("MD5",),
        lifetime: float = 300,
        qop: str = "auth",
    ) -> None:
        self.realm = realm
        self.algorithms = algorithms
        self._now, self._lifetime, self._qop = now, lifetime, qop
        self._key = urandom(32)
        self._used: OrderedDict[str, int] = OrderedDict()  # a bit for each count seen
        self._forgotten_until = -1.0

    def challenges(self, stale: bool = False) -> list[str]:
        """One header value for each algorithm."""
        stamp = f"{int(self._now() * 1000):012x}{urandom(6).hex()}"
        front = f'Digest realm={quote(self.realm)}, nonce="{stamp}{self._signature(stamp)}"'
        back = f'qop="{self._qop}"' + (", stale=true" if stale else "")
        return [f"{front}, algorithm={algorithm}, {back}" for algorithm in self.algorithms]

    def verify(
        self, fields: Mapping[str, str], secrets: Mapping[str, str], method: str, body: bytes
    ) -> Verdict:
        """Judge credentials against the login's HA1 for each algorithm."""
        algorithm = algorithm_of(fields)
        secret = secrets.get(algorithm) if algorithm in self.algorithms else None
        if secret is None or not proves(fields, secret, method, body):
            return Verdict.WRONG
        count = fields.get("nc", "") if fields.get("qop") else "0"
        return Verdict.ACCEPTED if self._spend(fields.get("nonce", ""), count) else Verdict.STALE

    def _signature(self, stamp: str) -> str:
        return hashlib.blake2s(stamp.encode(), key=self._key, digest_size=12).hexdigest()

    def _spend(self, nonce: str, count: str) -> bool:
        if not (nonce.isascii() and hmac.compare_digest(nonce[24:], self._signature(nonce[:24]))):
            return False
        oldest = max(self._now() - self._lifetime, self._forgotten_until)
        try:
            position = int(count[:16], 16)
        except ValueError:
            return False
        seen = self._used.get(nonce, 0)
        if (
            _issued(nonce) <= oldest
            or not 0 <= position <= _MAX_NONCE_COUNT
            or seen >> position & 1
        ):
            return False
        self._used[nonce] = seen | 1 << position
        while _issued(next(iter(self._used))) <= oldest or len(self._used) > MAX_USED_NONCES:
            forgotten, _ = self._used.popitem(last=False)
            self._forgotten_until = max(self._forgotten_until, _issued(forgotten))
        return True


def _issued(nonce: str) -> float:
    return int(nonce[:12], 16) / 1000
