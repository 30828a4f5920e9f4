"""How messages say that a call is waiting (TS 24.615 4.4)."""

from imscore.sip import Request, Response
from imscore.sip.body import Part, parts, with_parts

_INDICATION = Part(
    "application/vnd.3gpp.cw+xml",
    b'<?xml version="1.0"?>\r\n'
    b'<ims-cw xmlns="urn:3gpp:ns:cw:1.0"><communication-waiting-indication/></ims-cw>',
)
_CALL_WAITING = "urn:alert:service:call-waiting"


def with_indication(invite: Request) -> Request:
    others = [part for part in parts(invite) if part.media_type != _INDICATION.media_type]
    return with_parts(invite, [*others, _INDICATION])


def has_notification(ringing: Response) -> bool:
    return any(map(_is_call_waiting, _alerts(ringing)))


def with_notification(ringing: Response) -> Response:
    """Once, and in the angle brackets that RFC 3261 demands and table A.1-2 leaves out."""
    others = [alert for alert in _alerts(ringing) if not _is_call_waiting(alert)]
    return ringing.with_header("Alert-Info", ",".join([f"<{_CALL_WAITING}>", *others]))


def _alerts(ringing: Response) -> list[str]:
    """Split without parsing: the other values are none of our business, even if malformed."""
    return [alert for line in ringing.lines("Alert-Info") for alert in line.split(",") if alert]


def _is_call_waiting(alert: str) -> bool:
    return alert.partition(";")[0].strip("<> \t").lower() == _CALL_WAITING
