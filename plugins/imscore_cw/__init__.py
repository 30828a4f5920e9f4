"""Communication waiting (TS 24.615): whether a new call rings, waits or finds the user busy."""

from imscore.appserver import Call, Device, Network, Service, UserCall
from imscore_cw.offer import BUSY, CLAUSE, Offer
from imscore_cw.settings import NOTIFY_CALLER, WaitingSettings, is_switched_on

__all__ = ["Waiting"]


class Waiting(Service):
    sections = (WaitingSettings,)
    options = (NOTIFY_CALLER,)

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._settings = network.settings(WaitingSettings)

    def terminating(self, call: Call) -> None:
        if not _is_new_call(call):
            return
        offer = Offer(call, self.network, self._settings.timer)
        if call.user.simservs.read(is_switched_on):
            call.follow(offer)
        others = self._other_calls(call)
        if not others:
            return
        is_at_stake = len(others) >= self._limit(call) or self._devices_to_ring(call, others)
        if is_at_stake and any(other.leg for other in others):
            call.note("checks first that the user's other calls still exist")
            call.wait()
            # Each judgement has a turn of its own, so that of two new calls one sees the other.
            self.network.probe(call.user, lambda: self._judge_soon(offer))
        else:
            self._judge(offer)

    def is_busy(self, call: Call) -> bool:
        return _is_new_call(call) and len(self._other_calls(call)) >= self._limit(call)

    def _judge_soon(self, offer: Offer) -> None:
        offer.call.after(0, lambda: self._judge(offer))

    def _judge(self, offer: Offer) -> None:
        call = offer.call
        others, limit = self._other_calls(call), self._limit(call)
        has = f"the user has {len(others)} call{'' if len(others) == 1 else 's'}"
        if len(others) >= limit:
            is_on = call.user.simservs.read(is_switched_on)
            why = f"cw.max_calls is {limit}" if is_on else "waiting is switched off"
            call.note(f"busy (NDUB): {has}, and {why}", "TS 24.615 4.6.8.2")
            call.reject(486, BUSY)
            return
        if others:
            call.note(f"the call waits: {has} (approaching NDUB)", CLAUSE)
            offer.is_network_based, offer.devices = True, self._devices_to_ring(call, others)
        call.forward()

    def _other_calls(self, call: Call) -> list[UserCall]:
        return [each for each in self.network.calls(call.user) if _counts(each, call)]

    def _limit(self, call: Call) -> int:
        return self._settings.max_calls if call.user.simservs.read(is_switched_on) else 1

    def _devices_to_ring(self, call: Call, others: list[UserCall]) -> list[Device]:
        """TS 24.174 4.6.5; none stands for all. A GRUU has chosen its device already."""
        if self._settings.offer_to == "all" or call.request.uri.param("gr") is not None:
            return []
        registered = self.network.devices(call.user)
        return [device for other in others for device in other.devices if device in registered]


def _counts(other: UserCall, call: Call) -> bool:
    if other.leg is None:
        # The user may have made this very call, or be getting it under another identity too.
        return other.call_id != call.request.call_id
    return not any(leg.is_silent for leg in (other.leg, other.leg.peer) if leg)


def _is_new_call(call: Call) -> bool:
    return call.request.method == "INVITE" and call.replaces is None
