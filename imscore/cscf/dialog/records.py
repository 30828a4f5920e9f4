"""A call as it is stored, so that it can go on after a restart. Its services are not stored."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from imscore.cscf.dialog.leg import DialogLeg
from imscore.cscf.edge.party import Party
from imscore.cscf.routing.visit import Visit
from imscore.profile.calllog import CallRecord, OpenCall
from imscore.sip import Address, DialogId, Request
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf

#: Requests that merely pass are not stored, so a party may have seen higher numbers.
_CSEQ_GAP = 10_000


def dump(leg: DialogLeg) -> dict[str, Any]:
    party, flow = leg.party, leg.party.flow
    return {
        "token": leg.token,
        "id": leg.id,
        "addresses": leg.addresses,
        "contact": str(leg.contact),
        "routes": leg.routes,
        "cseq": leg.cseq,
        "caller": leg.is_caller,
        "masked": leg.is_masked,
        "callback": leg.is_psap_callback,
        "sdp": leg.sdp_sent.decode("latin-1") if leg.keeps_origin and leg.sdp_sent else None,
        "party": (party.name, party.kind, party.trusted, party.user),
        "flow": (flow.transport, flow.host, flow.port),
        "device": party.device.token if party.device else None,
        "unlogged": leg.unlogged or _open_calls(leg),
    }


def _open_calls(leg: DialogLeg) -> list[OpenCall]:
    """One for each user, though a diversion may have led the call past them twice."""
    calls: dict[str, OpenCall] = {}
    for follower in leg.followers:
        try:
            if call := follower.open_call(leg):
                calls.setdefault(call.record.user, call)
        except Exception:
            Visit.of(follower).report()
    return list(calls.values())


def load(core: Cscf, stored: list[dict[str, Any]]) -> list[DialogLeg]:
    """The caller's and the callee's leg, paired and in their call, with a trace of their own."""
    first = stored[0]
    caller, callee = map(Address.parse, first["addresses"][:: 1 if first["caller"] else -1])
    invite = Request.new("INVITE", caller, callee.uri).with_header("Call-ID", first["id"][0])
    trace = core.journal.open(invite)
    trace.status, trace.answered, trace.outcome = 200, trace.started, "answered before a restart"
    trace.note(S_CSCF, "the call began before the core was restarted")
    legs = []
    for each in stored:
        name, kind, trusted, user = each["party"]
        device = core.registrations.by_token(each["device"])
        transports = core.endpoint.transports
        reach = transports.former_flow if kind == "phone" else transports.flow_to
        party = Party(name, reach(*each["flow"]), kind, trusted, user, device)
        own, other = each["addresses"]
        id, contact = DialogId(*each["id"]), Address.parse(each["contact"])
        leg = DialogLeg(core, trace, each["token"], party, id, (own, other), contact)
        leg.set_routes(tuple(each["routes"]))
        leg.cseq, leg.cseq_gap = each["cseq"], _CSEQ_GAP
        leg.is_caller, leg.is_masked = each["caller"], each["masked"]
        leg.is_psap_callback = each.get("callback", False)
        leg.unlogged = tuple(
            OpenCall(CallRecord(*record), answered) for record, answered in each.get("unlogged", ())
        )
        if each["sdp"]:
            leg.keeps_origin = True
            leg.sdp_shown = leg.sdp_sent = each["sdp"].encode("latin-1")
        leg.confirm(invite.response(200))
        legs.append(leg)
    legs[0].pair(legs[1])
    trace.release()
    return legs
