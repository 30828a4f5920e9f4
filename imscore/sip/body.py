"""Multipart bodies (RFC 5621, RFC 2046 5.1)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from imscore.sip.grammar import Params, SipSyntaxError, find_param
from imscore.sip.message import Message, new_token
from imscore.sip.values import Value

M = TypeVar("M", bound=Message)

MAX_DEPTH = 4
_CONTENT_HEADERS = ("Content-Disposition", "Content-Encoding", "Content-Language", "Content-ID")


class Part(NamedTuple):
    """One body with its Content-Type, and any further headers that describe it."""

    content_type: str
    content: bytes
    headers: Params = ()

    @property
    def media_type(self) -> str:
        return self.content_type.partition(";")[0].strip().lower()


def parts(message: Message) -> list[Part]:
    """The parts of a multipart/mixed body; any other body as the only part."""
    if not message.body:
        return []
    described = tuple((name, line) for name in _CONTENT_HEADERS for line in message.lines(name))
    whole = Part(message.get("Content-Type") or "", message.body, described)
    return _split(whole) if whole.media_type == "multipart/mixed" else [whole]


def find_part(message: Message, media_type: str) -> bytes | None:
    """The content of the first body of this type, however it is nested."""
    if message.content_type == media_type:
        return message.body or None
    leaves = (leaf for part in parts(message) for leaf in _leaves(part, MAX_DEPTH))
    return next((leaf.content for leaf in leaves if leaf.media_type == media_type), None)


def with_parts(message: M, bodies: Sequence[Part]) -> M:
    """The message with these bodies: one as it is, several as multipart/mixed."""
    message = message.without(*_CONTENT_HEADERS)
    if not bodies:
        return message.with_body(None, b"")
    if len(bodies) == 1:
        (only,) = bodies
        return message.with_headers(dict(only.headers)).with_body(only.content_type, only.content)
    boundary = new_token()  # never quoted: that crashes Linphone
    body = b""
    for part in bodies:
        fields = (("Content-Type", part.content_type), *part.headers)
        head = f"--{boundary}\r\n" + "".join(f"{name}: {value}\r\n" for name, value in fields)
        body += head.encode("utf-8", "surrogateescape") + b"\r\n" + part.content + b"\r\n"
    body += f"--{boundary}--\r\n".encode()
    return message.with_body(f"multipart/mixed;boundary={boundary}", body)


def _leaves(part: Part, depth: int) -> Iterator[Part]:
    if not part.media_type.startswith("multipart/"):
        yield part
    elif depth == 0:
        raise SipSyntaxError(f"multipart bodies may nest {MAX_DEPTH} deep at most")
    else:
        for inner in _split(part):
            yield from _leaves(inner, depth - 1)


def _split(whole: Part) -> list[Part]:
    boundary = Value.parse(whole.content_type).param("boundary")
    if not boundary:
        raise SipSyntaxError("a multipart body has no boundary")
    delimiter = b"\r\n--" + boundary.encode("utf-8", "surrogateescape")
    found: list[Part] = []
    for chunk in (b"\r\n" + whole.content).split(delimiter)[1:]:
        if chunk.startswith(b"--"):
            return found
        head, _, content = chunk.partition(b"\r\n\r\n")
        text = head.decode("utf-8", "surrogateescape").replace("\r\n ", " ").replace("\r\n\t", " ")
        lines = (line.partition(":") for line in text.split("\r\n")[1:])
        fields = tuple((name.strip(), value.strip()) for name, _, value in lines)
        others = tuple(field for field in fields if field[0].lower() != "content-type")
        found.append(Part(find_param(fields, "content-type") or "text/plain", content, others))
    raise SipSyntaxError("a multipart body has no closing boundary")
