"""From bytes to a message (RFC 3261 7). Only what a transaction needs is checked here."""

import re

from imscore.sip.grammar import SipSyntaxError, is_token, malformed
from imscore.sip.message import Headers, Request, Response
from imscore.sip.names import USUAL
from imscore.sip.uri import Uri, parse_uri

MAX_MESSAGE = 64 * 1024
MAX_HEADER_LINES = 500

_FOLD = re.compile(r"\r\n[ \t]++")
_STATUS_LINE = re.compile(r"SIP/2\.0 ([1-6][0-9][0-9])(?: (.*))?", re.I | re.S)
_VERSION = re.compile(r"SIP/[0-9]++\.[0-9]++", re.I)
_SINGLE = ("From", "To", "Call-ID", "CSeq")
_TOO_LARGE = f"a message may have {MAX_MESSAGE} bytes and {MAX_HEADER_LINES} header lines at most"
_NO_URI = Uri("sip", "", "invalid")


class ParseError(SipSyntaxError):
    """`request` has what could be read, if that is enough to send the error to."""

    def __init__(self, status: int, why: str, request: Request | None = None) -> None:
        super().__init__(why)
        self.status, self.why, self.request = status, why, request


def parse(data: bytes) -> Request | Response:
    """One datagram, or one message cut from a stream. Octets beyond the body are ignored."""
    head, _, body = data.lstrip(b"\r\n").partition(b"\r\n\r\n")
    text = head.decode("utf-8", "surrogateescape").rstrip("\r\n")
    start, *lines = text.split("\r\n")
    has_stray_break = not text.count("\n") == text.count("\r") == len(lines)
    headers, fault = _read_headers(lines[:MAX_HEADER_LINES])
    if fault is not None or len(lines) > MAX_HEADER_LINES:  # few phones fold, so look only now
        start, *lines = _FOLD.sub(" ", text).split("\r\n")
        headers, fault = _read_headers(lines[:MAX_HEADER_LINES])
    try:
        if len(data) > MAX_MESSAGE or len(lines) > MAX_HEADER_LINES:
            raise ParseError(513, _TOO_LARGE)
        if has_stray_break:
            raise SipSyntaxError("each line must end with CR LF")
        if fault is not None:
            raise malformed("header line", fault)
        return _checked(_message(start, headers, _body(headers, body, MAX_MESSAGE - len(head) - 4)))
    except SipSyntaxError as error:
        status = error.status if isinstance(error, ParseError) else 400
        raise ParseError(status, str(error), _answerable(start, headers)) from None


def _read_headers(lines: list[str]) -> tuple[Headers, str | None]:
    """The headers, and the first line that is none."""
    headers: Headers = {}
    unknown: dict[str, str] = {}
    fault = None
    for line in lines:
        name, colon, value = line.partition(":")
        key = USUAL.get(name)
        if key is None or not colon:
            name = name.rstrip(" \t")
            if not (colon and is_token(name)):
                fault = line if fault is None else fault
                continue
            key = USUAL.get(name.lower()) or unknown.setdefault(name.lower(), name)
        if key in headers:
            headers[key] += (value.strip(" \t"),)
        else:
            headers[key] = (value.strip(" \t"),)
    return headers, fault


def _body(headers: Headers, rest: bytes, room: int) -> bytes:
    lengths = headers.pop("Content-Length", None)
    if lengths is None:
        return rest
    if lengths == (str(len(rest)),):
        return rest
    if len(lengths) > 1:
        raise SipSyntaxError("there is more than one Content-Length")
    given = lengths[0]
    if not (given.isascii() and given.isdigit()):
        raise malformed("Content-Length", given)
    length = int(given.lstrip("0")[:9] or 0)
    if length > room:
        raise ParseError(513, _TOO_LARGE)
    if length > len(rest):
        raise SipSyntaxError(f"Content-Length is {length}, but the body has {len(rest)} bytes")
    return rest[:length]


def _message(start: str, headers: Headers, body: bytes) -> Request | Response:
    if match := _STATUS_LINE.fullmatch(start):
        return Response(int(match[1]), match[2] or "", headers, body)
    words = start.split(" ")
    if len(words) != 3 or not is_token(words[0]) or not _VERSION.fullmatch(words[2]):
        raise malformed("start line", start)
    if words[2].upper() != "SIP/2.0":
        raise ParseError(505, "only SIP/2.0 is supported")
    return Request(words[0], parse_uri(words[1]), headers, body)


def _checked(message: Request | Response) -> Request | Response:
    headers = message.headers
    for name in _SINGLE:
        lines = headers.get(name, ())
        if len(lines) != 1 or not lines[0]:
            raise SipSyntaxError(f"a message needs exactly one {name} header")
    if "Via" not in headers:
        raise SipSyntaxError("a message needs a Via header")
    _, _, cseq = message.from_tag, message.to_tag, message.cseq
    if isinstance(message, Request):
        _ = message.via
        if cseq.method != message.method:
            raise SipSyntaxError("the method in CSeq is not that of the request")
        if len(headers.get("Max-Forwards", ())) > 1:
            raise SipSyntaxError("there is more than one Max-Forwards")
    return message


def _answerable(start: str, headers: Headers) -> Request | None:
    method = start.partition(" ")[0]
    if "Via" in headers and is_token(method) and method != "ACK":
        return Request(method, _NO_URI, headers)
    return None
