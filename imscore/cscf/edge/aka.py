"""IMS-AKA challenges and their answers (RFC 3310, TS 24.229 5.4.1.2)."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from imscore.cscf.refusal import Refusal
from imscore.sip import Request, aka
from imscore.sip.digest import Verdict, ha1, proves
from imscore.sip.grammar import quote
from imscore.store import Store
from imscore.store.subscribers import Login

#: Unanswered challenges of one user. Beyond it the oldest is forgotten, once it is a second old.
MAX_CHALLENGES = 32


class _Issued(NamedTuple):
    keys: aka.Keys
    vector: aka.Vector
    at: float


class AkaChallenger:
    def __init__(self, store: Store, now: Callable[[], float], lifetime: float) -> None:
        self._subscribers, self._realm = store.subscribers, store.domain
        self._now, self._lifetime = now, lifetime
        self._issued: dict[str, dict[str, _Issued]] = {}  # by user, then by nonce

    def challenge(self, login: Login) -> str:
        """Raises StoreError: a sequence number is on disk before it is used."""
        assert login.aka
        user = login.subscriber.user
        issued = self._issued.setdefault(user, {})
        if len(issued) >= MAX_CHALLENGES:
            oldest = next(iter(issued))
            if issued[oldest].at + 1 > self._now():
                raise Refusal(503, "too many AKA challenges are unanswered", {"Retry-After": 1})
            del issued[oldest]
        vector = aka.fresh_vector(login.aka, self._subscribers.next_sqn(user))
        issued[vector.nonce] = _Issued(login.aka, vector, self._now())
        realm, nonce = quote(self._realm), quote(vector.nonce)
        return f'Digest realm={realm}, nonce={nonce}, algorithm={aka.ALGORITHM}, qop="auth"'

    def verify(self, login: Login, fields: Mapping[str, str], request: Request) -> Verdict:
        """A vector serves once. After a resynchronisation the verdict is STALE: challenge again."""
        assert login.aka
        user = login.subscriber.user
        issued = self._issued.get(user, {}).pop(fields["nonce"], None)
        if not self._issued.get(user):
            self._issued.pop(user, None)
        if issued is None or issued.keys != login.aka or issued.at + self._lifetime <= self._now():
            return Verdict.STALE
        if "auts" in fields:  # the response beside it is made without a secret, so proves nothing
            sqn = aka.sqn_of_sim(login.aka, issued.vector.rand, fields["auts"])
            if sqn is None:
                return Verdict.WRONG
            self._subscribers.resync(user, sqn)
            return Verdict.STALE
        if not fields.get("response"):  # TS 33.102 6.3.3: the MAC in AUTN is not the SIM's own
            raise Refusal(
                403, "the SIM has rejected the challenge, so its K or OP is not the core's"
            )
        secret = ha1("MD5", fields["username"], self._realm, issued.vector.xres)
        is_right = proves({**fields, "algorithm": "MD5"}, secret, request.method, request.body)
        return Verdict.ACCEPTED if is_right else Verdict.WRONG
