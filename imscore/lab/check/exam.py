"""One run of checks on one device. Whatever a check leaves behind is cleared before the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from twisted.internet.defer import CancelledError, Deferred
from twisted.logger import Logger

from imscore.lab.check.catalogue import Check, Scenario
from imscore.lab.check.examiner import Examiner
from imscore.lab.check.sitting import HESITATION, PATIENCE, Person, Sitting
from imscore.lab.check.verdicts import PASS, Fail, Finding, Inconclusive
from imscore.lab.stage import Stage
from imscore.sip import SipSyntaxError
from imscore.sip.message import new_token
from imscore.trace.record import P_CSCF
from imscore.trace.redact import printable

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding

#: Seconds for which a run goes on when nobody asks how it is doing.
LEASE = 10
_MAX_DETAIL = 400

_log = Logger(namespace="imscore")


class Played(NamedTuple):
    """What a scenario returned, or the Finding that it raised."""

    outcome: object
    examiner: Examiner | None = None


class Exam:
    """`state` goes from "running" to "finished" or "stopped"."""

    def __init__(
        self, stage: Stage, cscf: Cscf, device: Binding, checks: Sequence[Check], person: Person
    ) -> None:
        self.id, self.user, self.state = new_token(), device.user, "running"
        self._stage, self._cscf, self._device = stage, cscf, device
        self._checks, self._person = checks, person
        self._others = [each for each in cscf.registrations.of(self.user) if each is not device]
        self._results: list[dict[str, Any]] = []
        self._played: dict[Scenario, Played] = {}
        self._examiners: list[Examiner] = []
        self._is_lost = False
        self._timer = cscf.timers.after(LEASE, self.stop)
        self._running = Deferred.fromCoroutine(self._run())

    def describe(self) -> dict[str, Any]:
        """The messages are left out until the end, because a client polls this."""
        device, person, is_running = self._device, self._person, self.state == "running"
        if is_running:
            self._timer.cancel()
            self._timer = self._cscf.timers.after(LEASE, self.stop)
        return {
            "id": self.id,
            "user": self.user,
            "state": self.state,
            "device": {
                "id": device.token,
                "user_agent": printable(device.user_agent),
                "contact": printable(str(device.contact.uri)),
                "transport": device.flow.transport,
            },
            "planned": [check.name for check in self._checks],
            "prompt": person.prompt and {"number": person.prompts, "text": person.prompt},
            "checks": [each | {"sent": []} if is_running else each for each in self._results],
        }

    def stop(self) -> None:
        """Hang up, and keep the verdicts so far."""
        self._running.cancel()

    def close(self) -> None:
        self.stop()
        self._timer.cancel()
        self._played.clear()
        while self._examiners:
            self._examiners.pop().close()

    async def _run(self) -> None:
        state = "stopped"
        try:
            for check in self._checks:
                began = self._cscf.timers.now()
                if check.scenario not in self._played:
                    self._played[check.scenario] = await self._play(check.scenario)
                self._judge(check, self._played[check.scenario], began)
            state = "finished"
        except CancelledError:
            pass
        except Exception:
            _log.failure("the check of {user} has gone wrong", user=self.user)
        self.state = state
        self._timer.cancel()
        self._timer = self._cscf.timers.after(PATIENCE, self.close)  # the BYEs may need repeating

    async def _play(self, scenario: Scenario) -> Played:
        if self._examiners and not self._is_lost:
            await self._let_calls_end(self._examiners[-1])
        if not await self._find_phone():
            return Played(Inconclusive("the phone does not respond"))
        sitting = self._sitting()
        examiner = sitting.examiner
        try:
            outcome = await scenario(sitting)
        except (Finding, SipSyntaxError) as finding:
            outcome = finding
        finally:
            examiner.dismiss()
            if examiner.trace:
                examiner.trace.release()
        return Played(outcome, examiner)

    async def _let_calls_end(self, examiner: Examiner) -> None:
        sitting = Sitting(examiner, self._person)
        await sitting.until(lambda: examiner.is_settled)
        await sitting.pause(0.1)  # some phones free their line only after their last response

    def _judge(self, check: Check, played: Played, began: float) -> None:
        outcome, examiner = played
        try:
            if isinstance(outcome, Exception):
                raise outcome
            verdict, detail = PASS, check.judge(outcome)
        except Finding as finding:
            verdict, detail = finding.verdict, str(finding)
        except SipSyntaxError as error:
            verdict, detail = Fail.verdict, f"a malformed message ({error})"
        detail, trace = printable(detail)[:_MAX_DETAIL], examiner and examiner.trace
        if trace:
            trace.note(P_CSCF, f"check {check.name}: {verdict}: {detail}", check.clause)
            trace.outcome = trace.outcome or f"check {check.name}: {verdict}"
        self._cscf.journal.log(f"check {self.user} {check.name}: {verdict}")
        self._results.append(
            {
                "name": check.name,
                "title": check.title,
                "clause": check.clause,
                "verdict": verdict,
                "detail": detail,
                "seconds": round(self._cscf.timers.now() - began, 2),
                "call": trace.id if trace else None,
                "sent": examiner.transcript[:] if examiner else [],
            }
        )

    async def _find_phone(self) -> bool:
        """A phone that has hung or crashed gets time to recover, or to be started again."""
        now = self._cscf.timers.now
        deadline = now() + (0 if self._is_lost else self._person.wait)
        try:
            while not await self._responds():
                if now() >= deadline:
                    self._is_lost = True
                    return False
                if self._person.prompt is None:
                    self._person.ask("The phone does not respond. Restart it, if it has hung.")
        finally:
            self._person.prompt = None
        self._is_lost = False
        return True

    async def _responds(self) -> bool:
        """Every user agent answers OPTIONS (RFC 3261 11). A restarted one has a new binding."""
        devices = [d for d in self._cscf.registrations.of(self.user) if d not in self._others]
        self._device = devices[-1] if devices else self._device
        examiner = Examiner(self._stage, self._cscf, self._device, traced=False)
        try:
            if not devices:
                await Sitting(examiner, self._person).pause(HESITATION)
                return False
            examiner.sends_request(examiner.delivers("OPTIONS", "network"))
            return bool(await Sitting(examiner, self._person).until(lambda: examiner.heard, 2))
        finally:
            examiner.close()

    def _sitting(self) -> Sitting:
        """Its examiner stays to the end of the run, to see off what a slow phone sends late."""
        self._examiners.append(Examiner(self._stage, self._cscf, self._device))
        return Sitting(self._examiners[-1], self._person)
