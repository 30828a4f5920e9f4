"""Re-INVITEs of the AS's own."""

from __future__ import annotations

from collections.abc import Callable
from random import uniform

from imscore.appserver import Leg, Network, Timer
from imscore.sip import Request, Response, sdp

#: Seconds for which a re-INVITE is tried again. A 2xx that waits for its ACK lasts 32.
PATIENCE = 20
_POLL = 0.1
_ON_HOLD = {"sendrecv": "sendonly", "recvonly": "inactive"}


class Reinvite:
    """Waits for its turn in the dialog, and tries again after glare (RFC 3261 14.1)."""

    def __init__(
        self,
        network: Network,
        leg: Leg,
        build: Callable[[], Request | None],
        on_final: Callable[[Response], None] | None = None,
    ) -> None:
        """`build` may find that there is no more need. Without `on_final`, a 2xx gets its ACK."""
        self._network, self._leg, self._build, self._on_final = network, leg, build, on_final
        self._deadline = network.now() + PATIENCE
        self._timer: Timer | None = None
        self._try()

    def stop(self) -> None:
        """Try no more. The response to one that is under way still comes."""
        self._deadline = 0
        if self._timer:
            self._timer.cancel()

    def _try(self) -> None:
        if not self._leg.in_call:
            return
        if self._leg.is_inviting:
            self._again(_POLL)
        elif request := self._build():
            self._network.send(self._leg, request, self._responded)

    def _again(self, seconds: float) -> bool:
        in_time = self._network.now() + seconds < self._deadline
        if in_time:
            self._timer = self._network.after(seconds, self._try)
        return in_time

    def _responded(self, response: Response) -> None:
        if response.status == 491 or (response.status == 500 and "Retry-After" in response):
            # Towards a callee the core stands for the owner of the Call-ID, who waits longer.
            delay = uniform(0, 2) if self._leg.is_caller else uniform(2.1, 4)
            if self._again(round(delay, 2)):
                return
        if self._on_final:
            self._on_final(response)
        elif response.is_success:
            self._network.ack(self._leg)


def offering(leg: Leg, description: bytes) -> Request:
    return leg.request("INVITE").with_body(sdp.MEDIA_TYPE, description)


class Hold:
    """The transferor waits on hold for the outcome (4.5.2.4.1.2.2A, TS 24.610 4.5.2.1)."""

    def __init__(self, network: Network, leg: Leg) -> None:
        self._network, self._leg = network, leg
        self._before = self._held = b""
        self._holding = Reinvite(network, leg, self._hold, self._answered)

    def stop(self) -> None:
        self._holding.stop()

    def resume(self) -> None:
        Reinvite(self._network, self._leg, self._resume)

    def _hold(self) -> Request | None:
        self._before = before = self._leg.sdp_shown or b""
        direction = _ON_HOLD.get(sdp.direction(before)) if before else None
        return offering(self._leg, sdp.with_direction(before, direction)) if direction else None

    def _answered(self, response: Response) -> None:
        if response.is_success:
            self._held = self._leg.sdp_shown or b""
            self._network.ack(self._leg)

    def _resume(self) -> Request | None:
        """Unless the two parties have since agreed on something themselves."""
        is_held = self._held and self._leg.sdp_shown == self._held
        return offering(self._leg, self._before) if is_held else None
