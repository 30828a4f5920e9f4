"""The checks on calls: diversion, waiting, hold, identities and devices."""

from collections.abc import Mapping
from typing import NamedTuple

from imscore.lab.call import Call
from imscore.lab.check import transfers
from imscore.lab.check.sitting import DECLINED, HESITATION, Sitting, Unanswered
from imscore.lab.check.verdicts import Fail, Inconclusive, NotSupported, Skipped, refusal, said
from imscore.sip import Address, HistoryEntry, Request, Response, Uri, sdp
from imscore.sip.body import Part
from imscore.sip.values import reason

_WAITING_ALERT = "urn:alert:service:call-waiting"
_WAITING_BODY = Part(
    "application/vnd.3gpp.cw+xml",
    b'<?xml version="1.0"?>\r\n'
    b'<ims-cw xmlns="urn:3gpp:ns:cw:1.0"><communication-waiting-indication/></ims-cw>',
)


async def plain_call(sitting: Sitting) -> str:
    prompts = sitting.person.prompts
    detail = await takes_call(sitting, "a plain INVITE", {})
    if sitting.person.prompts == prompts:
        sitting.person.is_present = False  # the phone answers by itself
    return detail


async def takes_call(sitting: Sitting, what: str, headers: Mapping[str, object]) -> str:
    call = sitting.invite("ann", headers)
    await sitting.answered(call, what)
    await sitting.hang_up(call)
    return sitting.statuses(call)


# Diversion


async def diverted_call(sitting: Sitting) -> str:
    examiner = sitting.examiner
    diverting, target = examiner.party("ben"), examiner.identity.with_param("cause", "302")
    history = _diversion(diverting.uri, target)
    history.append(history[-1].child(examiner.device.contact.uri.without_headers(), "rc"))
    headers = {
        "To": diverting,
        "P-Called-Party-ID": Address(target),
        "History-Info": ", ".join(map(str, history)),
    }
    return await takes_call(sitting, "an INVITE with History-Info and another user in To", headers)


async def forwarded_call(sitting: Sitting) -> str:
    """The callee rings, the network says 181, and the diverted-to user rings and answers."""
    try:
        invite = (await transfers.referred(sitting)).invite
    except (Fail, NotSupported):
        if (dialled := await sitting.dialled()) is None:
            raise Inconclusive("nobody dialled") from None
        invite = dialled
    target = sitting.examiner.party("dee").uri.with_param("cause", "408")
    history = ", ".join(map(str, _diversion(invite.uri, target)))
    invite.reply(180, tag="diverting")
    invite.reply(181, tag="network", headers={"History-Info": history})
    invite.reply(180, tag="diverted-to")
    await sitting.pause()
    call = invite.call
    assert call
    if call.state == "ended":
        raise Fail("it gave up the call after the 181")
    invite.reply(200, tag="diverted-to", headers={"History-Info": history})
    await sitting.acknowledged(call)
    await sitting.pause()
    await sitting.hang_up(call, "the forwarded call")
    return "ACK to the diverted-to party, after 180, 181 and 180 in three early dialogs"


async def diversion_notice(sitting: Sitting) -> str:
    request = sitting.examiner.delivers("MESSAGE", "network")
    request = request.with_body("text/plain", b"This is only a check: no call was diverted.")
    sitting.examiner.sends_request(request)
    return said(await sitting.accepts(request, "a MESSAGE with plain text"))


def _diversion(diverting: Uri, target: Uri) -> list[HistoryEntry]:
    first = HistoryEntry(diverting, (("index", "1"),))
    return [first, first.child(target, "mp")]


# Waiting


class Waited(NamedTuple):
    ringing: Response | None
    is_answered: bool
    story: str


async def second_call(sitting: Sitting) -> Waited:
    return await _waiting_call(sitting, "a second INVITE")


async def waiting_body(sitting: Sitting) -> str:
    what = "an INVITE with the waiting body"
    waited = await _waiting_call(sitting, what, _WAITING_BODY)
    if waited.is_answered:
        return waited.story
    # Only an answer shows whether the offer beside the body was read.
    call = sitting.invite("ben", {}, _WAITING_BODY)
    await sitting.answered(call, what)
    await sitting.hang_up(call)
    return f"180 Ringing in a call; {sitting.statuses(call)} when idle"


async def _waiting_call(sitting: Sitting, what: str, *beside: Part) -> Waited:
    first = await sitting.established()
    second = sitting.invite("ben", {}, *beside)
    reaction = await sitting.reaction(second, what)
    if reaction.status >= 300:
        raise refusal(reaction, what, *DECLINED)
    if first.state == "ended" and not sitting.examiner.final(second.first):
        raise Fail("it dropped the first call when the second came")
    try:
        await sitting.answered(second, what)
    except Unanswered:  # most phones that answer by themselves do so only when idle
        is_answered = False
        story = f"{said(reaction)}, and nobody answered; {await _cancel(sitting, second)}"
    else:
        is_answered = True
        fate = "released" if first.state == "ended" else "held" if first.is_held else "left active"
        story = f"{sitting.statuses(second)}; the first call was {fate}"
        await sitting.hang_up(second, "the second call")
    if first.state != "ended":
        await sitting.hang_up(first, "the first call")
        await sitting.pause()
    responses = sitting.examiner.responses(second.first)
    ringing = next((each for each in responses if each.status == 180), None)
    if ringing is None and not reaction.is_success:
        raise Fail(f"{sitting.statuses(second)} to {what}, but no 180")
    return Waited(ringing, is_answered, story)


def is_presented(waited: Waited) -> str:
    return waited.story


def says_waiting(waited: Waited) -> str:
    if waited.ringing is None:
        raise Skipped("it answers without ringing")
    if not any(_WAITING_ALERT in each.lower() for each in waited.ringing.lines("Alert-Info")):
        raise NotSupported(f"180 without Alert-Info: <{_WAITING_ALERT}>")
    return f"180 with Alert-Info: <{_WAITING_ALERT}>"


# Hold


async def hold(sitting: Sitting) -> str:
    call = await sitting.established()
    held = _direction(await sitting.accepts(call.hold().request, "the re-INVITE that holds"))
    if held not in ("recvonly", "inactive"):
        raise Fail(f"it answered sendonly with {held}")
    await sitting.pause()
    resumed = _direction(await sitting.accepts(call.resume().request, "the re-INVITE that resumes"))
    if resumed != "sendrecv":
        raise Fail(f"it answered sendrecv with {resumed} on being resumed")
    await sitting.hang_up(call)
    return f"200 with {held} when held, 200 with sendrecv when resumed"


def _direction(response: Response) -> str:
    answer = sdp.sdp_of(response)
    return sdp.direction(answer) if answer else "no SDP"


# Identities and devices


async def identity_in(sitting: Sitting) -> str:
    shared = sitting.examiner.party("sales")
    headers = {"To": shared, "Additional-Identity": Address(shared.uri)}
    return await takes_call(sitting, "an INVITE with Additional-Identity", headers)


async def identity_out(sitting: Sitting) -> str:
    invite = await sitting.dialled(" under a shared identity, or plainly if the phone cannot")
    if invite is None:
        raise Inconclusive("nobody dialled")
    invite.reply(486)
    chosen, cscf = invite.address("Additional-Identity"), sitting.examiner.cscf
    if chosen is None:
        raise NotSupported("an INVITE without Additional-Identity")
    user = cscf.store.subscribers.get(sitting.examiner.device.user)
    if not (user and user.owns(cscf.home.identity(invite.from_.uri))):
        raise Fail(f"From is {invite.from_.uri}, which is not the native identity")
    return f"Additional-Identity: {chosen}, with the native identity in From"


async def answered_elsewhere(sitting: Sitting) -> str:
    why, call = reason(200, "Call completed elsewhere"), sitting.invite("ann")
    reaction = await sitting.reaction(call, "a plain INVITE")
    if reaction.is_final:
        kind = Skipped if reaction.is_success else Inconclusive
        raise kind(f"{said(reaction)} without ringing, which leaves nothing to cancel")
    story = await _cancel(sitting, call, why)
    if not (call.response and call.response.is_success):
        return story
    # A phone that answers by itself may still let a second call ring.
    await sitting.pause()
    await sitting.established()
    call = sitting.invite("ben")
    if (await sitting.reaction(call, "a second INVITE")).is_final:
        return story
    return await _cancel(sitting, call, why)


async def _cancel(sitting: Sitting, call: Call, why: str | None = None) -> str:
    """RFC 3261 9.2. A CANCEL that comes too late has no effect, and the caller hangs up."""
    call.cancel(why)
    cancelled = await sitting.final(_last(sitting, "CANCEL"), "the CANCEL")
    is_prompt = await sitting.until(lambda: sitting.examiner.final(call.first), HESITATION)
    final = await sitting.final(call.first, "the cancelled INVITE")
    story = f"{cancelled.status} to the CANCEL, {final.status} to the INVITE"
    if (cancelled.status, final.status) == (200, 487):
        return story
    if not (final.is_success and is_prompt and cancelled.status in (200, 481)):
        raise Fail(story)
    await sitting.accepts(_last(sitting, "BYE"), "the BYE for an answer that came too late")
    return f"its answer crossed the CANCEL: {story}, 200 to the BYE"


def _last(sitting: Sitting, method: str) -> Request:
    for message in reversed(sitting.examiner.told):
        if isinstance(message, Request) and message.method == method:
            return message
    raise Inconclusive(f"the call ended before the {method}")
