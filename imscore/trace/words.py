"""The words on a ladder: what arrows, addresses and servers are called."""

import re

from imscore.sip import Message, Request, Response
from imscore.sip.uri import bracketed
from imscore.trace.record import Check, Hop
from imscore.trace.redact import printable

_HOLD = re.compile(rb"^a=(?:sendonly|inactive)", re.M)
_TOKEN = re.compile(r"(?<=-)([0-9a-f]{6})[0-9a-f]{18,}+(?=@)")


def labels(message: Message) -> list[str]:
    """Names for an arrow, from the fullest to the shortest."""
    if isinstance(message, Request):
        is_again = message.method == "INVITE" and _is_in_dialog(message)
        return ["re-INVITE" if is_again else printable(message.method)]
    assert isinstance(message, Response)
    status, phrase, method = message.status, printable(message.phrase), method_of(message)
    if method == "INVITE":
        return [f"{status} {phrase}", str(status)]
    return [f"{status} {phrase} ({method})", f"{status} ({method})", str(status)]


def aside(message: Message) -> str:
    """What is worth reading beside an arrow: where a request goes, what it tells, why it failed."""
    if not isinstance(message, Request):
        return printable((message.get("Warning") or "").partition('"')[2].removesuffix('"'))
    if target := message.get("Refer-To"):
        return brief(target)
    if message.method != "CANCEL" and not _is_in_dialog(message):
        return brief(str(message.uri))
    if message.method == "NOTIFY" and message.body.startswith(b"SIP/2.0 "):
        return printable(message.body[:88].splitlines()[0][8:].decode(errors="replace"))
    is_hold = message.method in ("INVITE", "UPDATE") and _HOLD.search(message.body)
    return "hold" if is_hold else printable(message.get("Reason") or "")


def brief(text: str) -> str:
    """Printable, and with only the start of each long random token."""
    return _TOKEN.sub(r"\1…", printable(text))


def server(check: Check) -> str:
    """The short name of a built-in service, or an outside server's URI."""
    name, is_built_in, _ = check.verdict.server_name.partition(".as.")
    return name.removeprefix("sip:") if is_built_in else name


def address(hop: Hop) -> str:
    """The far end of a hop's wire."""
    return "" if hop.wire is None else f"{bracketed(hop.wire.host)}:{hop.wire.port}"


def method_of(message: Message) -> str:
    """Also of a response whose CSeq is malformed."""
    if isinstance(message, Request):
        return message.method
    return printable("".join((message.get("CSeq") or "").split()[-1:]))


def _is_in_dialog(request: Request) -> bool:
    return "tag=" in (request.get("To") or "")
