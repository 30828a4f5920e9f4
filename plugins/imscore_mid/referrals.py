"""A softphone that is transferred cannot say under which identity it makes the new call."""

from imscore.appserver import Call, Network
from imscore.profile.identity import identity_key
from imscore.sip import Address, Uri

#: Seconds in which the phone must follow a REFER.
LIFETIME = 120


class Referrals:
    """Each user's newest REFER in a call under a shared identity."""

    def __init__(self, network: Network) -> None:
        self._network = network
        #: Its target, the identity, and when it lapses.
        self._newest: dict[str, tuple[str, Address, float]] = {}

    def store(self, user: str, target: Uri, identity: Address) -> None:
        self._newest[user] = self._key(target), identity, self._network.now() + LIFETIME

    def complete(self, call: Call) -> None:
        """Give the INVITE that follows the REFER the identity of the call that is transferred."""
        request, stored = call.request, self._newest.get(call.user.user)
        if stored is None or request.method != "INVITE" or stored[0] != self._key(request.uri):
            return
        _, identity, lapses = self._newest.pop(call.user.user)
        if self._network.now() < lapses and "Additional-Identity" not in request:
            call.note(f"adapted for a softphone: the transferred call stays under {identity.uri}")
            call.request = request.with_header("Additional-Identity", identity)

    def _key(self, uri: Uri) -> str:
        return identity_key(self._network.at_home(uri), self._network.domain)
