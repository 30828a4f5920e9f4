"""What every view of a trace goes through: secrets are blanked, control characters disarmed."""

import re

from imscore.sip import Message

_AUTH_HEADER = re.compile(
    rb"^((?:Proxy-|WWW-)?Authenticat(?:e|ion-Info)|(?:Proxy-)?Authorization)[ \t]*+:"
    rb"(?:.|\n[ \t])*+",
    re.I | re.M,
)
_AUTH_SECRETS = (
    re.compile(rb'\b(?:response|rspauth|auts|ck|ik)\s*+=\s*+"?([^",\s]++)', re.I),
    re.compile(rb"\A[\w-]*Authorization\s*+:\s*+(?!Digest\b)\S++\s++(\S++)", re.I),  # Basic, Bearer
)
_OTHER_SECRETS = (
    re.compile(rb'\bsips?:[^:@\s<>"]{1,256}+:([^:;@\s<>"]++)@', re.I),  # a password in a URI
    re.compile(rb"\binline:([A-Za-z0-9+/=]{16,}+)"),  # an SRTP master key (RFC 4568)
    # SDP's other secrets: ICE's password (RFC 8839), a key (RFC 4566 5.12), MIKEY (RFC 4567)
    re.compile(rb"^(?:a=ice-pwd:|k=(?:clear|base64):|a=key-mgmt: ?\w++ )([^\r\n]++)", re.M),
)
# C0 and C1 controls, line separators, direction overrides, and what XML cannot hold.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def redacted(message: Message) -> bytes:
    """The message as sent, with stars for secrets. Lengths stay, so nested messages stay valid."""
    data = _AUTH_HEADER.sub(lambda header: _blank(header[0], _AUTH_SECRETS), bytes(message))
    return _blank(data, _OTHER_SECRETS)


def message_lines(message: Message) -> list[str]:
    text = redacted(message).decode("utf-8", "backslashreplace")
    return [_escaped(line) for line in re.split(r"\r?\n", text.rstrip("\r\n"))]


def printable(text: str) -> str:
    """One line that cannot move a cursor or give away a password in a URI."""
    data = _blank(text.encode("utf-8", "backslashreplace"), _OTHER_SECRETS)
    return _escaped(data.decode())


def _escaped(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _blank(data: bytes, secrets: tuple[re.Pattern[bytes], ...]) -> bytes:
    for secret in secrets:
        data = secret.sub(_stars, data)
    return data


def _stars(match: re.Match[bytes]) -> bytes:
    start, end = (at - match.start() for at in match.span(1))
    return match[0][:start] + b"*" * (end - start) + match[0][end:]
