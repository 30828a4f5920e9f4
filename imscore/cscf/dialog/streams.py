"""One SDP session for a party, whoever is at the other end (RFC 3264 8, RFC 3725 7)."""

import re

from imscore.sip import sdp

_STREAM_START = re.compile(rb"^(?=m=)", re.M)


def continuing(description: bytes, last: bytes) -> bytes:
    """With the o= line of the last one that the party was sent; its version rises on a change."""
    origin = sdp.origin(last)
    if origin is None:
        return description
    same = sdp.with_origin(description, origin)
    return (
        same if same == last else sdp.with_origin(same, origin._replace(version=origin.version + 1))
    )


def aligned(description: bytes, own: bytes, *, is_answer: bool) -> bytes:
    """With its streams in the places that they have in the party's own description.

    A stream that the far side lacks is disabled. One that the party lacks can only be offered.
    """
    if sdp.media(description) == sdp.media(own):
        return description
    session, *streams = _STREAM_START.split(description.rstrip(b"\r\n") + b"\r\n")
    placed = []
    for wanted in _STREAM_START.split(own)[1:]:
        match = next((each for each in streams if sdp.media(each) == sdp.media(wanted)), None)
        if match:
            streams.remove(match)
        placed.append(match or sdp.refusing(wanted.splitlines()[0]) + b"\r\nc=IN IP4 0.0.0.0\r\n")
    return b"".join([session, *placed, *([] if is_answer else streams)])
