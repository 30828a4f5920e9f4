"""Multi-device (TS 24.174). The S-CSCF rings all of a user's devices; this keeps their call log."""

from imscore.appserver import Call, Network, Service
from imscore.profile.sharing import dialled
from imscore_mud.entries import Incoming, Outgoing, Ringing

__all__ = ["MultiDevice"]


class MultiDevice(Service):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._ringing: dict[str, Ringing] = {}

    def originating(self, call: Call) -> None:
        code = dialled(call.request.uri)
        # An emergency call comes here only behind a prefix, and is no more logged than any other.
        if call.request.method == "INVITE" and not (code and self.network.is_emergency(code[1])):
            call.follow(Outgoing(call, self.network))

    def terminating(self, call: Call) -> None:
        if call.request.method == "INVITE":
            call.follow(Incoming(call, self.network, self._ringing))
