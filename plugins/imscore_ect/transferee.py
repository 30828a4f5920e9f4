"""The transferee's AS (4.5.2.7): it sees to it that the new INVITE says who referred it."""

from __future__ import annotations

from itertools import takewhile

from imscore.appserver import Call, Network
from imscore.profile.identity import identity_key
from imscore.sip import Request, SipSyntaxError, Uri
from imscore_ect.settings import TransferSettings
from imscore_ect.target import Target

#: Beyond it the oldest is forgotten.
MAX_REFERRALS = 10_000


class Referrals:
    """The REFERs that users were sent and have not followed yet."""

    def __init__(self, network: Network) -> None:
        self._network = network
        #: Referred-By and when it lapses, by user and Refer-To. Oldest first.
        self._stored: dict[tuple[str, str], tuple[str, float]] = {}

    def store(self, user: str, refer: Request) -> None:
        """4.5.2.7.2. A referrer who withholds their name is not named to the target either."""
        try:
            target = Target.of(refer)
        except SipSyntaxError:
            return  # for the transferee to refuse
        referred_by = refer.get("Referred-By")
        if target.method != "INVITE" or not referred_by or "user" in refer.privacy:
            return
        key = self._key(user, target.uri)
        lifetime = self._network.settings(TransferSettings).uri_lifetime
        self._stored.pop(key, None)
        self._stored[key] = referred_by, self._network.now() + lifetime
        if len(self._stored) > MAX_REFERRALS:
            del self._stored[next(iter(self._stored))]

    def complete(self, call: Call) -> None:
        """4.5.2.7.3, with the policy that a wrong Referred-By is replaced."""
        if not self._stored:
            return
        self._forget_lapsed()
        stored = self._stored.pop(self._key(call.user.user, call.request.uri), None)
        if stored and call.request.get("Referred-By") != stored[0]:
            call.note("Referred-By is set to that of the REFER", "TS 24.629 4.5.2.7.3")
            call.request = call.request.with_header("Referred-By", stored[0])

    def _forget_lapsed(self) -> None:
        """Or one REFER that is never followed would cost every later call a look-up."""
        now = self._network.now()
        for key in list(takewhile(lambda key: self._stored[key][1] <= now, self._stored)):
            del self._stored[key]

    def _key(self, user: str, uri: Uri) -> tuple[str, str]:
        return user, identity_key(self._network.at_home(uri), self._network.domain)
