"""Finding the calls whose parties have gone without a BYE."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from imscore.appserver import Registration
from imscore.cscf.dialog.transmission import Transmission
from imscore.sip import Response
from imscore.sip.values import reason
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.element import Cscf
    from imscore.stack import Flow
    from imscore.stack.timers import Timer

#: Seconds in which a party that is there answers a probe.
PROBE_WAIT = 0.5
_SWEEPS_PER_INTERVAL = 4
#: Seconds between a probe's looks at whether its turn has come.
_TURN = 0.1
_DEREGISTERED = reason(480, "The other party has deregistered")
_DISCONNECTED = reason(503, "The other party's connection has closed")


class Liveness:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self._interval = core.devices.probe_interval
        self._sweep_timer: Timer | None = None
        self._probing: dict[DialogLeg, list[Callable[[], None]]] = {}

    def watch(self) -> None:
        """Keep the one timer for all calls running for just as long as there are any."""
        wanted = self._interval and self._core.calls.any_answered
        if wanted and self._sweep_timer is None:
            period = self._interval / _SWEEPS_PER_INTERVAL
            self._sweep_timer = self._core.scheduler.after(period, self._sweep)
        elif not wanted and self._sweep_timer:
            self._sweep_timer.cancel()
            self._sweep_timer = None

    def probe(self, leg: DialogLeg, then: Callable[[], None] | None = None) -> None:
        """OPTIONS in the dialog. Any answer but 408 and 481 shows life (RFC 3261 12.2.1.2)."""

        def responded(response: Response) -> None:
            if not response.is_final:
                return
            leg.heard_at, leg.probed_at = self._core.scheduler.now(), None
            if response.status in (408, 481):
                gone = "does not answer" if response.status == 408 else "no longer knows the call"
                self.release(leg, reason(response.status, f"The other party {gone}"))
            for waiting in self._probing.pop(leg):
                waiting()

        def send() -> None:
            # Overtaken by ours, the other party's request would get 500 (RFC 3261 12.2.2).
            if leg.unanswered:
                self._core.scheduler.after(_TURN, send)
            else:
                Transmission(leg, leg.request("OPTIONS"), responded, quiet=True)
                self._core.dialogs.save(leg)

        is_new = leg not in self._probing
        self._probing.setdefault(leg, []).extend([then] if then else [])
        if is_new:
            leg.probed_at = self._core.scheduler.now()
            send()

    def probe_user(self, user: str, then: Callable[[], None]) -> None:
        own = self._core.calls.legs_of(user)
        legs = {*own, *(leg.peer for leg in own if leg.peer and leg.peer.in_call)}
        waiting = {leg for leg in legs if not leg.is_silent}
        # A caller whose 2xx is lost or still on its way would deny the call.
        waiting = {leg for leg in waiting if leg.acks.repeat_answer is None}

        def finish() -> None:
            waiting.clear()
            for timer in timers:
                timer.cancel()
            then()

        def overdue() -> None:
            """A crash shows as one party's silence, or as a phone that is back as a new device."""
            devices = self._core.registrations.of(user)
            if not any(
                leg.peer not in waiting or (leg in own and set(devices) - {leg.device})
                for leg in waiting
            ):
                finish()

        def answered(leg: DialogLeg) -> None:
            if waiting == {leg}:
                finish()
            waiting.discard(leg)

        for leg in sorted(waiting, key=lambda leg: leg.id):
            self.probe(leg, partial(answered, leg))
        after, patience = self._core.scheduler.after, self._core.devices.unreachable_after
        timers = after(PROBE_WAIT if waiting else 0, overdue), after(patience, finish)

    def release(self, leg: DialogLeg, why: str) -> None:
        """End a call for both parties (TS 24.229 5.4.5.1.2)."""
        if leg.in_call:
            text = f"{leg.party.name} is gone, so the core ends the call ({why})"
            leg.trace.note(S_CSCF, text, "TS 24.229 5.4.5.1.2")
            self._core.journal.log(f"call {leg.trace.story.id}: {text}")
            for each in filter(None, (leg, leg.peer)):
                # Told of the first leg's end, a service may have taken the other in hand.
                if each is leg or not each.is_parked:
                    each.subscriptions.count = 0
                    each.hang_up(why)

    def registration(self, event: Registration) -> None:
        """A device's calls follow it to a new flow, and end when it leaves."""
        if event.kind.is_leaving:
            for attempt, party in self._core.calls.attempts_of(event.user.user):
                if party.device in event.devices:
                    attempt.withdraw(_DEREGISTERED)
        for leg in self._core.calls.legs_of(event.user.user):
            device = leg.party.device
            if device is None or device not in event.devices:
                continue
            if event.kind.is_leaving:
                self.release(leg, _DEREGISTERED)
            elif device.flow != leg.party.flow:
                leg.party.flow = device.flow
                self._core.dialogs.save(leg)

    def flow_closed(self, flow: Flow) -> None:
        for attempt, party in self._core.calls.all_attempts():
            if party.device and party.flow == party.device.flow == flow:
                attempt.withdraw(_DISCONNECTED)
        for leg in self._core.calls.all_legs():
            party = leg.party
            if party.kind != "phone" or party.flow != flow:
                continue
            if party.device and party.device.flow != flow and party.device.flow.alive:
                party.flow = party.device.flow
            else:
                self.release(leg, _DISCONNECTED)

    def _sweep(self) -> None:
        self._sweep_timer = None
        quiet_since = self._core.scheduler.now() - self._interval
        for leg in self._core.calls.all_legs():
            if leg.in_call and leg.heard_at <= quiet_since:
                self.probe(leg)
        self.watch()
