"""The little of SDP (RFC 4566, RFC 3264) that a core which never touches media needs."""

import re
from collections.abc import Callable
from typing import NamedTuple

from imscore.sip.body import find_part
from imscore.sip.grammar import SipSyntaxError
from imscore.sip.message import Message

MEDIA_TYPE = "application/sdp"

_LINE = re.compile(r"^([a-z])=([^\r\n]*)", re.M)
_MEDIA = re.compile(rb"^m=([A-Za-z0-9-]+)", re.M)
_ORIGIN = re.compile(rb"^o=(\S++) (\S++) ([0-9]{1,20}+) ([^\r\n]*+)", re.M)
_DIRECTION = re.compile(rb"^a=(sendrecv|sendonly|recvonly|inactive)(?:\r?\n|\Z)", re.M)
_MEDIA_START = re.compile(rb"^(?=m=)", re.M)
_PORT = re.compile(rb"^(m=\S++) [0-9]++", re.M)
# The random ones of WebRTC have no @, and stay.
_NAMING_CNAME = re.compile(rb"^a=ssrc:[0-9]++ cname:[^\r\n@]*+@[^\r\n]*+\r?\n", re.M)


class Origin(NamedTuple):
    """The o= line. Within one dialog only its version may change (RFC 3264 8)."""

    user: bytes
    session: bytes
    version: int
    address: bytes


def sdp_of(message: Message) -> bytes | None:
    return find_part(message, MEDIA_TYPE) if message.body else None


def readable_sdp(message: Message) -> bytes | None:
    """For those who pass a message on: a broken multipart body is for its receiver to refuse."""
    try:
        return find_part(message, MEDIA_TYPE) if message.body else None
    except SipSyntaxError:
        return None


def lines(sdp: bytes) -> list[tuple[str, str]]:
    """Each line as its type letter and its value."""
    return _LINE.findall(sdp.decode("utf-8", "replace"))


def media(sdp: bytes) -> list[str]:
    """The media field of each m= line, such as "audio"."""
    return [kind.decode().lower() for kind in _MEDIA.findall(sdp)]


def origin(sdp: bytes) -> Origin | None:
    match = _ORIGIN.search(sdp)
    return Origin(match[1], match[2], int(match[3]), match[4]) if match else None


def with_origin(sdp: bytes, new: Origin) -> bytes:
    return _ORIGIN.sub(lambda _: b"o=%s %s %d %s" % new, sdp, count=1)


def direction(sdp: bytes) -> str:
    """The direction of the first stream."""
    found = _DIRECTION.findall(b"".join(_MEDIA_START.split(sdp)[:2]))
    return str(found[-1].decode()) if found else "sendrecv"


def with_direction(sdp: bytes, new: str) -> bytes:
    """Every stream set to sendrecv, sendonly, recvonly or inactive."""
    session, *streams = _MEDIA_START.split(_DIRECTION.sub(b"", sdp))
    attribute = b"\r\na=%s\r\n" % new.encode()
    return session + b"".join(stream.rstrip(b"\r\n") + attribute for stream in streams)


def without_username(sdp: bytes) -> bytes:
    """Some phones put their account's name in the o= line, or in a CNAME."""
    sdp = _NAMING_CNAME.sub(b"", sdp)
    old = origin(sdp)
    return with_origin(sdp, old._replace(user=b"-")) if old else sdp


def refusing(offer: bytes) -> bytes:
    """An answer that refuses every stream (RFC 3264 6)."""
    return _PORT.sub(rb"\1 0", without_username(offer))


def edited(message: Message, edit: Callable[[bytes], bytes]) -> bytes:
    """The message's body with its SDP changed, wherever in the body that is."""
    old = sdp_of(message)
    return message.body.replace(old, edit(old), 1) if old else message.body
