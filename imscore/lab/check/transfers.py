"""The checks on transfer (TS 24.629). Ann transfers the phone to Cy, or Ben to the phone."""

import re
from typing import NamedTuple

from imscore.lab.call import Call
from imscore.lab.check.sitting import Sitting
from imscore.lab.check.verdicts import Fail, NotSupported, refusal, said
from imscore.lab.exchange import Received
from imscore.lab.session import audio_stream
from imscore.sip import Address, DialogId, Request, sdp
from imscore.sip.message import new_token

_STATUS_LINE = re.compile(rb"SIP/2\.0 ([1-6][0-9][0-9])\b")


class Transfer(NamedTuple):
    sitting: Sitting
    #: The call with the transferor, and the dialog of the REFER, which may be the same.
    original: Call
    subscription: Call
    referrer: Address
    invite: Received

    @property
    def notifies(self) -> list[Request]:
        return self.sitting.examiner.requests(self.subscription, "NOTIFY")

    @property
    def outcome(self) -> Request | None:
        """The NOTIFY that reports a final response."""
        return next((each for each in self.notifies if _reported(each) >= 200), None)


async def referred(
    sitting: Sitting, *uri_headers: tuple[str, str], is_outside: bool = False
) -> Transfer:
    """In a call, the phone gets a REFER and calls the target, who has not responded yet."""
    examiner, original = sitting.examiner, await sitting.established()
    target, referrer = examiner.dialable("cy"), Address(examiner.party("ann").uri)
    for name, value in uri_headers:
        target = target.with_header(name, value)
    headers: dict[str, object] = {"Refer-To": Address(target), "Referred-By": referrer}
    if is_outside:
        headers |= {"Target-Dialog": original.id.mirrored.as_target_dialog(), "Require": "tdialog"}
        subscription = examiner.starts(examiner.delivers("REFER", "ann", headers))
        refer = subscription.first
    else:
        subscription, refer = original, original.request("REFER", headers=headers).request

    def progress() -> object:
        final = examiner.final(refer)
        return examiner.invites or examiner.garbled or (final and not final.is_success)

    await sitting.helped("Accept the transfer, if the phone asks.", progress)
    response = await sitting.final(refer, "the REFER")
    if not response.is_success:
        raise refusal(response, "the REFER", 403, 603, *([404, 481] if is_outside else []))
    if not examiner.invites:
        then = examiner.garbled[0] if examiner.garbled else "no INVITE"
        raise Fail(f"{said(response)} to the REFER, then {then}")
    invite = examiner.invites[0]
    called = invite.uri
    if called.headers or called.user != target.user:
        raise Fail(f"an INVITE whose Request-URI is {called}")
    return Transfer(sitting, original, subscription, referrer, invite)


async def _completed(transfer: Transfer) -> Transfer:
    sitting, invite = transfer.sitting, transfer.invite
    invite.ring()
    await sitting.pause()
    if invite.call and invite.call.state == "ended":
        raise Fail("it cancelled the call to the target")
    call = invite.answer()
    await sitting.acknowledged(call)
    await sitting.until(lambda: transfer.outcome)
    transfer.original.hang_up()
    await sitting.pause()
    await sitting.hang_up(call, "the call with the target")
    return transfer


def _reported(notify: Request) -> int:
    match = _STATUS_LINE.match(notify.body)
    return int(match[1]) if match else 0


# As the transferee


async def blind(sitting: Sitting) -> Transfer:
    return await _completed(await referred(sitting))


def calls_target(transfer: Transfer) -> str:
    return "it accepted the REFER, called the target, and kept that call"


def holds_transferor(transfer: Transfer) -> str:
    for request in transfer.sitting.examiner.requests(transfer.original, "INVITE", "UPDATE"):
        direction = sdp.direction(sdp.sdp_of(request) or b"")
        if direction in ("sendonly", "inactive"):
            return f"{request.method} with {direction} to the transferor"
    raise Fail("it called the target without holding the transferor")


def names_referrer(transfer: Transfer) -> str:
    named = transfer.invite.address("Referred-By")
    if named is None:
        raise Fail("an INVITE without Referred-By")
    if not named.uri.equivalent(transfer.referrer.uri):
        raise Fail(f"an INVITE with another Referred-By: {named}")
    return "an INVITE with the REFER's Referred-By"


def notifies(transfer: Transfer) -> str:
    """RFC 3515 2.4.4 to 2.4.7. A NOTIFY refreshes the target, so it names one (RFC 6665 3.2)."""
    last = transfer.outcome
    if last is None:
        raise Fail("no NOTIFY with the target's final response")
    faults = []
    for notify in transfer.notifies:
        event = notify.value("Event")
        if not (event and event.word.lower() == "refer"):
            faults.append("no Event: refer")
        if notify.content_type != "message/sipfrag" or not _reported(notify):
            faults.append("no status line as message/sipfrag")
        faults += [f"no {name}" for name in ("Subscription-State", "Contact") if name not in notify]
    if not 200 <= _reported(last) < 300:
        faults.append(f"{_reported(last)} for a call that was answered")
    state = last.get("Subscription-State")
    words = (state or "").replace(" ", "").lower().split(";")
    if state and not (words[0] == "terminated" and "reason=noresource" in words):
        faults.append(f"Subscription-State: {state} at the end")
    if faults:
        raise Fail("NOTIFY with " + "; ".join(dict.fromkeys(faults)))
    return "NOTIFY with " + ", ".join(str(_reported(each)) for each in transfer.notifies)


async def assured(sitting: Sitting) -> str:
    transfer = await referred(sitting)
    original = transfer.original
    transfer.invite.ring()
    await sitting.pause()
    if transfer.invite.call and transfer.invite.call.state != "ended":
        transfer.invite.reply(486)
    await sitting.until(lambda: transfer.outcome or original.state == "ended")
    await sitting.pause()
    if original.state == "ended":
        raise NotSupported("BYE to the transferor, though the target was busy")
    if transfer.outcome is None or _reported(transfer.outcome) < 300:
        raise Fail("no NOTIFY that the target was busy")
    if not await sitting.until(lambda: not original.is_held):
        raise Fail("it left the transferor on hold after the target was busy")
    await sitting.pause()
    await sitting.hang_up(original, "the call with the transferor")
    return f"NOTIFY with {_reported(transfer.outcome)}; the call with the transferor goes on"


async def with_replaces(sitting: Sitting) -> str:
    consultation = DialogId(f"{new_token()}@{sitting.examiner.domain}", new_token(), new_token())
    wanted = ("Replaces", consultation.as_replaces()), ("Require", "replaces")
    transfer = await referred(sitting, *wanted)
    replaces = transfer.invite.get("Replaces")
    if replaces is None:
        raise Fail("an INVITE without Replaces")
    if DialogId.from_replaces(replaces) != consultation:
        raise Fail(f"an INVITE with another Replaces: {replaces}")
    await _completed(transfer)
    required = "and" if transfer.invite.lists("Require", "replaces") else "but not"
    return f"an INVITE with Replaces, {required} Require: replaces"


async def outside_dialog(sitting: Sitting) -> str:
    return calls_target(await _completed(await referred(sitting, is_outside=True)))


async def third_party_control(sitting: Sitting) -> str:
    call = await sitting.established()
    what = "a re-INVITE without an offer"
    response = await sitting.accepts(call.reinvite(body=b"").request, what)
    if not audio_stream(sdp.sdp_of(response) or b""):
        raise Fail(f"{said(response)} to {what} has no offer of G.711 audio")
    await sitting.pause()
    await sitting.hang_up(call)
    return f"{said(response)} with an offer to {what}"


# As the transfer target


async def target(sitting: Sitting) -> str:
    call = sitting.invite("ben", {"Referred-By": Address(sitting.examiner.party("ann").uri)})
    await sitting.answered(call, "an INVITE with Referred-By")
    await sitting.hang_up(call)
    return sitting.statuses(call)


async def replaced(sitting: Sitting) -> str:
    """RFC 3891 3"""
    consultation, what = await sitting.established(), "an INVITE with Replaces"
    headers = {
        "Replaces": consultation.id.mirrored.as_replaces(),
        "Require": "replaces",
        "Referred-By": Address(sitting.examiner.party("ann").uri),
    }
    call = sitting.invite("ben", headers)
    await sitting.answered(call, what)
    if not await sitting.until(lambda: consultation.state == "ended"):
        raise Fail(f"{sitting.statuses(call)} to {what}, but no BYE for the replaced call")
    await sitting.hang_up(call, "the new call")
    return f"{sitting.statuses(call)}, and BYE for the replaced call"
