"""Multi-identity (TS 24.174)."""

from imscore.appserver import Call, Change, Network, Service
from imscore_mid.originating import Originating
from imscore_mid.referrals import Referrals
from imscore_mid.review import review
from imscore_mid.settings import MidSettings
from imscore_mid.terminating import Terminating

__all__ = ["MultiIdentity"]

_METHODS = frozenset({"INVITE", "MESSAGE", "REFER"})


class MultiIdentity(Service):
    sections = (MidSettings,)

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        referrals = Referrals(network)
        self._originating = Originating(network, referrals)
        self._terminating = Terminating(network, referrals)

    def originating(self, call: Call) -> None:
        if call.request.method in _METHODS:
            self._originating.serve(call)

    def terminating(self, call: Call) -> None:
        if call.request.method in _METHODS:
            self._terminating.serve(call)

    def review(self, change: Change) -> None:
        review(change)
