"""Max-Forwards, and telling a loop from a spiral (RFC 3261 16.3, RFC 5393 4.2)."""

from zlib import crc32

from imscore.cscf.refusal import Refusal
from imscore.sip import Request, SipSyntaxError
from imscore.sip.grammar import number, remembered
from imscore.sip.message import Headers

_UNSAID = ("70",)


@remembered
def _hops(max_forwards: str) -> int:
    return number(max_forwards or "70", "Max-Forwards")


def check_hops(request: Request) -> None:
    if _hops(request.headers.get("Max-Forwards", _UNSAID)[0]) == 0:
        raise Refusal(483, "Max-Forwards has reached 0")


def count_hop(headers: Headers) -> None:
    try:
        left = _hops(headers.get("Max-Forwards", _UNSAID)[0])
    except SipSyntaxError:
        left = 70  # an ACK or a BYE, which is never refused
    headers["Max-Forwards"] = (str(left and left - 1),)


def mark(request: Request, trusted: bool, salt: str) -> str:
    """The end of our Via branch: a hash of all that decides how the request was routed here.

    History-Info is part of it, so a forwarding loop between networks ends at the diversion limit.
    """
    fields = [salt, request.call_id, str(request.uri), *request.lines("History-Info")]
    fields += request.lines("Additional-Identity")
    if trusted:
        fields += [*request.lines("Route"), *request.lines("P-Served-User")]
    return f"-{crc32(' '.join(fields).encode('utf-8', 'replace')):08x}"


def check(request: Request, trusted: bool, salt: str) -> None:
    vias = request.lines("Via")
    if len(vias) > 1 or "," in vias[0]:
        ours = mark(request, trusted, salt)
        if any(ours in line for line in vias):
            raise Refusal(482, "the request came back to this core unchanged")
