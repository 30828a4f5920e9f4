"""The checks on calls: diversion, waiting, hold, identities and devices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from imscore.lab.check import transfers
from imscore.lab.check.sitting import DECLINED
from imscore.lab.check.verdicts import Fail, Inconclusive, NotSupported, refusal, said
from imscore.sip import Address, HistoryEntry, Request, Response, Uri, sdp
from imscore.sip.body import Part
from imscore.sip.values import reason

if TYPE_CHECKING:
    from imscore.lab.check.sitting import Sitting

_WAITING_ALERT = "urn:alert:service:call-waiting"
_WAITING_BODY = Part(
    "application/vnd.3gpp.cw+xml",
    b'<?xml version="1.0"?>\r\n'
    b'<ims-cw xmlns="urn:3gpp:ns:cw:1.0"><communication-waiting-indication/></ims-cw>',
)


async def plain_call(sitting: Sitting) -> str:
    detail = await takes_call(sitting, "a plain INVITE", {})
    if not sitting.person.prompts:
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
    ringing: Response
    statuses: str
    first_call: str


async def second_call(sitting: Sitting) -> Waited:
    return await _waiting_call(sitting, "a second INVITE")


async def waiting_body(sitting: Sitting) -> Waited:
    return await _waiting_call(sitting, "an INVITE with the waiting body", _WAITING_BODY)


async def _waiting_call(sitting: Sitting, what: str, *beside: Part) -> Waited:
    first = await sitting.established()
    second = sitting.invite("ben", {}, *beside)
    reaction = await sitting.reaction(second, what)
    if reaction.status >= 300:
        raise refusal(reaction, what, *DECLINED)
    if first.state == "ended" and not sitting.examiner.final(second.first):
        raise Fail("it dropped the first call when the second came")
    await sitting.answered(second, what)
    fate = "released" if first.state == "ended" else "held" if first.is_held else "left active"
    await sitting.hang_up(second, "the second call")
    responses = sitting.examiner.responses(second.first)
    ringing = next((each for each in responses if each.status == 180), None)
    if ringing is None:
        raise Fail(f"{sitting.statuses(second)} to {what}, but no 180")
    return Waited(ringing, sitting.statuses(second), fate)


def is_presented(waited: Waited) -> str:
    return f"{waited.statuses}; the first call was {waited.first_call}"


def says_waiting(waited: Waited) -> str:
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
    examiner, call = sitting.examiner, sitting.invite("ann")
    reaction = await sitting.reaction(call, "a plain INVITE")
    if reaction.is_final:
        raise Inconclusive(f"{said(reaction)} at once, which leaves nothing to cancel")
    call.cancel(reason(200, "Call completed elsewhere"))
    cancelled = await sitting.final(_last(sitting, "CANCEL"), "the CANCEL")
    final = await sitting.final(call.first, "the cancelled INVITE")
    if not final.is_success:
        if (cancelled.status, final.status) != (200, 487):
            raise Fail(f"{said(cancelled)} to the CANCEL, {said(final)} to the INVITE")
        return "200 to the CANCEL, 487 to the INVITE"
    # RFC 3261 9.2: a CANCEL that comes too late has no effect, and the network hangs up.
    if cancelled.status not in (200, 481):
        raise Fail(f"{said(cancelled)} to a CANCEL that crossed its answer")
    if examiner.heard.index(cancelled) < examiner.heard.index(final):
        raise Fail(f"{said(cancelled)} to the CANCEL, but then it answered the call")
    await sitting.accepts(_last(sitting, "BYE"), "the BYE for an answer that came too late")
    return f"its answer crossed the CANCEL: {cancelled.status} to that, 200 to the BYE"


def _last(sitting: Sitting, method: str) -> Request:
    for message in reversed(sitting.examiner.told):
        if isinstance(message, Request) and message.method == method:
            return message
    raise Inconclusive(f"the call ended before the {method}")
