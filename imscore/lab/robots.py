"""What each built-in phone does."""

from __future__ import annotations

from itertools import chain, pairwise
from typing import TYPE_CHECKING, ClassVar

from imscore.lab import audio
from imscore.lab.call import Call
from imscore.lab.exchange import Received
from imscore.lab.inside import InsidePhone
from imscore.lab.media import Media
from imscore.lab.session import audio_stream
from imscore.sip import Address, Request, SipSyntaxError, Uri, sdp

if TYPE_CHECKING:
    from imscore.lab.builtin import Lab

TONE = 440
#: Of all built-in phones together.
MAX_CALLS = 32
#: In seconds.
MAX_RINGING, MAX_TALKING, PAUSE = 60, 3600, 3

_ROUND = 10
_PORTS = 7000
#: RFC 4458 2.2
_CAUSES = {
    302: "unconditionally",
    404: "when not logged in",
    408: "on no reply",
    480: "by deflection",
    486: "when busy",
    487: "by deflection while ringing",
    503: "when not reachable",
}


class Robot(InsidePhone):
    """Answers, plays a tone, and lets itself be transferred."""

    title: ClassVar[str]
    number: ClassVar[str] = ""
    purpose: ClassVar[str] = ""

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab.stage, lab.cscf, self.title, _PORTS + int(self.number or 600))
        self.lab = lab

    def invited(self, invite: Received) -> None:
        invite.ring()
        offer = sdp.sdp_of(invite.message)
        if offer and not audio_stream(offer):
            invite.reply(488, headers={"Warning": '305 imscore "plain RTP with PCMU or PCMA only"'})
        else:
            self.answered(self._supervised(invite.answer()))

    def answered(self, call: Call) -> None:
        """We have taken a new call."""

    def speak(self, call: Call, media: Media) -> None:
        media.play(TONE)

    def dial(self, target: Uri) -> Call | None:
        if self.lab.live_calls >= MAX_CALLS:
            return None
        return self._supervised(self.calls(target))

    def open_media(self, call: Call) -> Media:
        media = super().open_media(call)
        self.speak(call, media)
        return media

    def heard_of(self, received: Received) -> None:
        call, transaction = received.call, received.transaction
        if call is None or transaction is None:
            if transaction and transaction.final is None:
                received.reply(405)
        elif transaction.final is not None:
            if transaction.request is call.first and call.state == "established":  # by Replaces
                self._supervised(call)
        elif self.lab.live_calls > MAX_CALLS - (received.method == "REFER"):
            why = f'399 imscore "the built-in phones take {MAX_CALLS} calls at most"'
            received.reply(486, headers={"Warning": why})
        elif received.method == "INVITE":
            self.invited(received)
        elif received.method == "REFER" and self._may_transfer_us(call):
            self._follow(received)
        else:
            received.reply(489 if received.method == "SUBSCRIBE" else 403)

    def person(self, call: Call) -> Uri | None:
        """Who has called, if the network says. Never a built-in phone: two could go on for ever."""
        caller = call.first.address("P-Asserted-Identity")
        user = caller and self.cscf.store.subscribers.find(caller.uri)
        return None if caller is None or (user and self.lab.has(user.user)) else caller.uri

    def _may_transfer_us(self, call: Call) -> bool:
        """A stranger must not make calls in our name."""
        leg = self.other_leg(call)
        return call.first.method == "INVITE" and bool(leg and (leg.user or leg.party.trusted))

    def _follow(self, refer: Received) -> None:
        try:
            target = refer.address("Refer-To")
        except SipSyntaxError:
            target = None
        if target is None:
            refer.reply(400)
        else:
            self._supervised(refer.follow())

    def _supervised(self, call: Call) -> Call:
        """No call rings or lasts for ever, and two built-in phones have nothing to say."""

        def look(age: int) -> None:
            leg = self.other_leg(call)
            is_pointless = call.state == "established" and leg and self.lab.has(leg.user or "")
            if is_pointless or age >= (MAX_RINGING if call.state == "early" else MAX_TALKING):
                call.hang_up()
            else:
                call.after(_ROUND, lambda: look(age + _ROUND))

        call.after(_ROUND, lambda: look(_ROUND))
        return call


class Echo(Robot):
    title, number, purpose = "echo", "601", "returns your audio"

    def speak(self, call: Call, media: Media) -> None:
        media.echoes = True


class Tone(Robot):
    title, number, purpose = "tone", "602", f"plays {TONE} Hz"


class Busy(Robot):
    title, number, purpose = "busy", "603", "is always busy"

    def invited(self, invite: Received) -> None:
        invite.reply(486)


class NoAnswer(Robot):
    title, number, purpose = "noanswer", "604", "rings and never answers"

    def invited(self, invite: Received) -> None:
        invite.ring()


class Unreachable(Robot):
    title, number, purpose = "unreachable", "605", "is registered but cannot be reached"

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self.pull_cord()


class Deflect(Robot):
    title, number, purpose = "deflect", "606", "deflects your call to echo"

    def invited(self, invite: Received) -> None:
        invite.reply(302, headers={"Contact": Address(self.resolve(Echo.title))})


class Voicemail(Robot):
    title, number, purpose = "voicemail", "607", "tells you who diverted the call, and why"

    def speak(self, call: Call, media: Media) -> None:
        media.play(chain(audio.tone(1000, 1), audio.tone(0)))

    def answered(self, call: Call) -> None:
        text = f"This is voicemail. {_diversions(call.first)}"
        if caller := self.person(call):
            self.texts(caller, text)
        else:  # the call itself is the only way to somebody who withholds their identity
            call.after(0.5, lambda: call.request("MESSAGE", body=text))


class Transfer(Robot):
    title, number, purpose = "transfer", "608", "answers, then transfers you to echo"

    def answered(self, call: Call) -> None:
        call.after(PAUSE, lambda: call.refer(Echo.title))

    def heard_of(self, received: Received) -> None:
        super().heard_of(received)
        message, call = received.message, received.call
        if call and message.cseq.method == "NOTIFY" and received.text.startswith("SIP/2.0 2"):
            call.hang_up()


class Callback(Robot):
    title, number, purpose = "callback", "609", "hangs up and calls you back"

    def answered(self, call: Call) -> None:
        call.after(1, call.hang_up)
        if caller := self.person(call):
            call.on_end = lambda: self._call_back(caller)

    def _call_back(self, caller: Uri) -> None:
        self.timers.after(PAUSE - 1, self.dial, caller)


class Waiting(Robot):
    title, number, purpose = "waiting", "610", "answers, then has echo call you too"

    def answered(self, call: Call) -> None:
        if caller := self.person(call):
            call.after(PAUSE, lambda: self.lab.robots.get(Echo.title, self).dial(caller))


class Announcer(Robot):
    """RFC 4240 3, for two tones: `sip:annc@domain;play=success`, and `failure`."""

    title = "annc"

    def speak(self, call: Call, media: Media) -> None:
        called = call.first.address("P-Called-Party-ID")
        notes = [(330, 0.4), (0, 0.1)] * 3
        if called and called.uri.param("play") == "success":
            notes = [(660, 0.3), (880, 1.2)]
        media.play(chain.from_iterable(audio.tone(*note) for note in notes))

    def answered(self, call: Call) -> None:
        call.after(2, call.hang_up)


ROBOTS = (
    Echo, Tone, Busy, NoAnswer, Unreachable, Deflect, Voicemail, Transfer, Callback, Waiting,
    Announcer,
)  # fmt: skip


def _diversions(invite: Request) -> str:
    try:
        entries = invite.history_info
    except SipSyntaxError:
        return "The call's History-Info cannot be read."
    by_index = {entry.index: entry for entry in entries}
    sentences = []
    for before, entry in pairwise(entries):
        if entry.cause and entry.rc is None:
            diverter = by_index.get(entry.mp or "", before).uri
            who = "Somebody" if diverter.host == "anonymous.invalid" else diverter.username
            why = _CAUSES.get(entry.cause, "for another reason")
            sentences.append(f"{who} diverted your call {why} (cause {entry.cause}).")
    return " ".join(sentences) or "Your call was not diverted."
