"""The calls that are never diverted."""

from imscore.appserver import Call, Network
from imscore.sip import Request, SipSyntaxError
from imscore_cdiv.settings import DiversionSettings


def exemption(call: Call, network: Network) -> tuple[str, str] | None:
    """Why this is one of them, and the clause that says so."""
    if call.replaces:
        return "not diverted: it takes the place of a call that the user has", "RFC 3891 3"
    if "Additional-Identity" in call.request:
        return "not diverted: it is for an identity that the user shares", "TS 24.174 4.6.11"
    if call.is_psap_callback:
        return "a PSAP callback is not diverted", "TS 24.604 4.5.2.6.0"
    is_recall = call.is_vouched_for and _is_marked_as_recall(call.request)
    if is_recall and network.settings(DiversionSettings).exempt_recalls:
        return "a call completion recall is not diverted", "TS 24.604 4.6.12"
    return None


def _is_marked_as_recall(request: Request) -> bool:
    """RFC 6910 marks it in the Request-URI, in Call-Info, or in both."""
    if (request.uri.param("m") or "").upper() in ("BS", "NR", "NL"):
        return True
    try:
        purposes = [each.param("purpose") or "" for each in request.addresses("Call-Info")]
    except SipSyntaxError:
        return False
    return "call-completion" in map(str.lower, purposes)
