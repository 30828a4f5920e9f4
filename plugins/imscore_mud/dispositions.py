"""The Call-Disposition of a call that the served user did not answer (TS 24.174 A.4.4)."""

from imscore.profile.calllog import Disposition
from imscore.sip import SipSyntaxError, Value
from imscore.sip.grammar import split_list


def of_failure(status: int) -> Disposition:
    if status in (486, 600):
        return "BUSY"
    nobody_there = status in (408, 480, 487) or status < 400 or 500 <= status < 600
    return "LEFT_MESSAGE" if nobody_there else "REJECTED"


def of_cancel(reason: str | None) -> Disposition:
    """By its Reason (RFC 3326): a call that a colleague took is not a missed call."""
    cause = _sip_cause(reason) if reason else ""
    if cause == "200":
        return "ANSWERED"
    if cause == "408":
        return "LEFT_MESSAGE"
    return "REJECTED" if cause in ("600", "603") else "HUNG_UP"


def _sip_cause(reason: str) -> str:
    try:
        reasons = [Value.parse(each) for each in split_list(reason)]
    except SipSyntaxError:
        return ""
    return next((each.param("cause") or "" for each in reasons if each.word.upper() == "SIP"), "")
