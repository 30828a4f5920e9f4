"""The steps that checks are written in. Each waits for a limited time, and raises a Finding."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from twisted.internet.defer import Deferred

from imscore.lab.call import Call
from imscore.lab.check.examiner import NUMBER, Examiner
from imscore.lab.check.verdicts import Fail, Finding, Inconclusive, Skipped, refusal, said
from imscore.lab.exchange import Received
from imscore.lab.session import audio_stream
from imscore.sip import Request, Response, sdp
from imscore.sip.body import Part

T = TypeVar("T")

#: Seconds in which a phone must do what it does by itself.
PATIENCE = 5.0
#: Seconds after which a phone that has not gone on by itself is taken to wait for its user.
HESITATION = 1.0
#: Seconds for which a new call is watched, in case the phone drops it at once.
SETTLING = 0.3

#: What a phone says when its user declines, is busy, or lets it ring.
DECLINED = (408, 480, 486, 600, 603)


class Unanswered(Inconclusive):
    """The phone still rings."""


@dataclass
class Person:
    """Whoever is at the phone, if anybody."""

    #: Seconds that they get for each step.
    wait: float
    is_present: bool
    prompt: str | None = None
    #: How many prompts there have been, so that two alike can be told apart.
    prompts: int = 0

    def ask(self, prompt: str) -> None:
        self.prompt, self.prompts = prompt, self.prompts + 1


class Sitting:
    def __init__(self, examiner: Examiner, person: Person) -> None:
        self.examiner, self.person = examiner, person

    async def until(self, condition: Callable[[], T], seconds: float = PATIENCE) -> T:
        """The condition's value as soon as it is true, or when the time is up."""
        examiner = self.examiner
        deadline = examiner.timers.now() + seconds
        while not (value := condition()) and (left := deadline - examiner.timers.now()) > 1e-3:
            news: Deferred[None] = Deferred()
            timer = examiner.timers.after(left, news.callback, None)
            examiner.on_news = lambda news=news: news.callback(None)
            try:
                await news
            finally:
                examiner.on_news = None
                timer.cancel()
        return value

    async def pause(self, seconds: float = SETTLING) -> None:
        await self.until(lambda: False, seconds)

    async def helped(self, prompt: str, condition: Callable[[], T]) -> T:
        """As `until`, for what a phone may do by itself or leave to its user."""
        person = self.person
        if not person.is_present:
            return await self.until(condition)
        if value := await self.until(condition, HESITATION):
            return value
        person.ask(prompt)
        try:
            return await self.until(condition, person.wait)
        finally:
            person.prompt = None

    async def final(self, request: Request, what: str) -> Response:
        if response := await self.until(lambda: self.examiner.final(request)):
            return response
        raise self.silence(request, what)

    async def accepts(self, request: Request, what: str) -> Response:
        response = await self.final(request, what)
        if not response.is_success:
            raise refusal(response, what)
        return response

    def silence(self, request: Request, what: str) -> Fail:
        if self.examiner.garbled:
            return Fail(f"{self.examiner.garbled[-1]} after {what}")
        if responses := self.examiner.responses(request):
            return Fail(f"{said(responses[-1])} to {what}, then nothing")
        return Fail(f"no response to {what}")

    def statuses(self, call: Call) -> str:
        responses = self.examiner.responses(call.first)
        return ", ".join(dict.fromkeys(said(each) for each in responses if each.status > 100))

    # Calls to the phone

    def invite(self, caller: str, headers: Mapping[str, object] = {}, *beside: Part) -> Call:
        return self.examiner.starts(self.examiner.delivers("INVITE", caller, headers), *beside)

    async def reaction(self, call: Call, what: str) -> Response:
        """The phone's first response to an INVITE, other than 100."""

        def first() -> Response | None:
            return next((r for r in self.examiner.responses(call.first) if r.status > 100), None)

        if response := await self.until(first):
            return response
        raise self.silence(call.first, what)

    async def answered(self, call: Call, what: str) -> None:
        """The phone rings or answers; it is answered with SDP; and the call stays up."""
        reaction = await self.reaction(call, what)
        prompt = f"Answer the call from {call.first.from_.name}."
        final = await self.helped(prompt, lambda: self.examiner.final(call.first))
        if final is None:
            raise Unanswered(f"{said(reaction)}, but nobody answered")
        if final.status in DECLINED:
            raise Inconclusive(f"{self.statuses(call)}: the call was not taken")
        if not final.is_success:
            raise refusal(final, what)
        await self.pause()
        dropped = ", then BYE" if self.examiner.requests(call, "BYE") else ""
        if not audio_stream(sdp.sdp_of(final) or b""):
            raise Fail(f"{self.statuses(call)} without an SDP answer for the audio{dropped}")
        if dropped:
            raise Fail(f"{self.statuses(call)}{dropped} at once")

    async def established(self) -> Call:
        """A plain call from Ann, which is not itself the question."""
        call = self.invite("ann")
        try:
            await self.answered(call, "a plain INVITE")
        except Finding as finding:
            raise Inconclusive(f"no call to begin with: {finding}") from None
        return call

    async def hang_up(self, call: Call, what: str = "the call") -> None:
        """Shows that the phone still has the call."""
        if call.state == "ended":
            raise Fail(f"it has dropped {what}")
        await self.accepts(call.request("BYE").request, f"the BYE for {what}")

    # Calls from the phone

    async def dialled(self, how: str = "") -> Received | None:
        """The INVITE of a call that the person is asked to make."""
        if not self.person.is_present:
            raise Skipped("somebody would have to dial")
        self.examiner.takes_number = True
        invites = await self.helped(f"Call {NUMBER}{how}.", lambda: self.examiner.invites)
        return invites[0] if invites else None

    async def acknowledged(self, call: Call) -> Request:
        if acks := await self.until(lambda: self._acks(call)):
            return acks[0]
        raise Fail("no ACK for the 200")

    def _acks(self, call: Call) -> list[Request]:
        acks = self.examiner.requests(call, "ACK")
        return [ack for ack in acks if ack.to.tag == call.tag]
