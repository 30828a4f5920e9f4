"""From bytes to a message (RFC 3261 7). Only what a transaction needs is checked here."""

import re

from imscore.sip.address import tag_of
from imscore.sip.grammar import SipSyntaxError, is_token, malformed, remembered
from imscore.sip.message import Headers, Request, Response
from imscore.sip.names import KNOWN, USUAL
from imscore.sip.uri import Uri, parse_uri
from imscore.sip.values import parse_cseq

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
    lines = text.split("\r\n")
    start = lines.pop(0)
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
        return _message(start, headers, _body(headers, body, MAX_MESSAGE - len(head) - 4))
    except SipSyntaxError as error:
        status = error.status if isinstance(error, ParseError) else 400
        raise ParseError(status, str(error), _answerable(start, headers)) from None


@remembered
def _field(line: str) -> tuple[str, tuple[str]]:
    """The name and the value in a line; no name and the whole line, if it is no header."""
    name, colon, value = line.partition(":")
    key = USUAL.get(name)
    if key is None or not colon:
        name = name.rstrip(" \t")
        if not (colon and is_token(name)):
            return "", (line,)
        key = USUAL.get(name.lower(), name)
    return key, (value.strip(" \t"),)


def _read_headers(lines: list[str]) -> tuple[Headers, str | None]:
    """The headers, and the first line that is none."""
    headers: Headers = dict(map(_field, lines))
    if len(headers) == len(lines) and KNOWN.issuperset(headers):
        return headers, None
    headers = {}
    spellings: dict[str, str] = {}
    for name, value in map(_field, lines):
        if name not in KNOWN:
            name = spellings.setdefault(name.lower(), name)
        headers[name] = headers[name] + value if name in headers else value
    return headers, headers.pop("", (None,))[0]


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
    message = _start_line(start).rebuilt(headers, body)
    for name in _SINGLE:
        lines = headers.get(name, ())
        if len(lines) != 1 or not lines[0]:
            raise SipSyntaxError(f"a message needs exactly one {name} header")
    if "Via" not in headers:
        raise SipSyntaxError("a message needs a Via header")
    tag_of(headers["From"][0])
    tag_of(headers["To"][0])
    cseq = parse_cseq(headers["CSeq"][0])
    if isinstance(message, Request):
        _ = message.via
        if cseq.method != message.method:
            raise SipSyntaxError("the method in CSeq is not that of the request")
        if len(headers.get("Max-Forwards", ())) > 1:
            raise SipSyntaxError("there is more than one Max-Forwards")
    return message


@remembered
def _start_line(line: str) -> Request | Response:
    """A message without headers."""
    if match := _STATUS_LINE.fullmatch(line):
        return Response(int(match[1]), match[2] or "", {})
    words = line.split(" ")
    if len(words) != 3 or not is_token(words[0]) or not _VERSION.fullmatch(words[2]):
        raise malformed("start line", line)
    if words[2].upper() != "SIP/2.0":
        raise ParseError(505, "only SIP/2.0 is supported")
    return Request(words[0], parse_uri(words[1]), {})


def _answerable(start: str, headers: Headers) -> Request | None:
    method = start.partition(" ")[0]
    if "Via" in headers and is_token(method) and method != "ACK":
        return Request(method, _NO_URI, headers)
    return None
