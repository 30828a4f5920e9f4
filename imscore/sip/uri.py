"""sip and sips (RFC 3261 19.1), tel (RFC 3966) and, opaquely, every other scheme."""

from __future__ import annotations

import ipaddress
import re
from typing import NamedTuple
from urllib.parse import quote, unquote

from imscore.sip.grammar import (
    Params,
    drop_params,
    find_param,
    format_params,
    malformed,
    number,
    remembered,
    set_param,
)

_ANY = re.compile(r'([A-Za-z][A-Za-z0-9+.-]*+):([^\x00-\x20\x7f<>"]++)')
_HOST_PORT = re.compile(r"(\[[0-9A-Fa-f:.]++\]|[A-Za-z0-9_.-]++)(?::([0-9]++))?")
_TEL_NUMBER = re.compile(r"\+?(?:[0-9A-Fa-f*#().-]|%23|%2[Aa])++")
_HEADER_SAFE = "[]/?:+$-_.!~*'()"
_USER_SAFE = "&=+$,;?/-_.!~*'()"
_DECISIVE_PARAMS = ("user", "ttl", "method", "maddr", "transport")


class Uri(NamedTuple):
    """A URI. `user` and `params` are as written; `headers` are unescaped.

    In a tel URI `user` is the number, and in any other scheme all that follows the colon.
    """

    scheme: str
    user: str = ""
    host: str = ""
    port: int | None = None
    params: Params = ()
    headers: Params = ()
    password: str | None = None

    @staticmethod
    def parse(text: str) -> Uri:
        return parse_uri(text)

    @staticmethod
    def sip(username: str, host: str, port: int | None = None) -> Uri:
        """A SIP URI for any text as user name and any host, IPv6 included."""
        return Uri("sip", quote(username, _USER_SAFE, errors="replace"), bracketed(host), port)

    def __str__(self) -> str:
        scheme, user, host, port, params, headers, password = self
        if host:
            if password is not None:
                user = f"{user}:{password}"
            text = f"{scheme}:{user}@{host}" if user else f"{scheme}:{host}"
            if port is not None:
                text = f"{text}:{port}"
        else:
            text = f"{scheme}:{user}"
        if params:
            text += format_params(params)
        if headers:
            text += "?" + "&".join(f"{_escape(name)}={_escape(value)}" for name, value in headers)
        return text

    @property
    def is_sip(self) -> bool:
        return self.scheme in ("sip", "sips")

    @property
    def username(self) -> str:
        """The user part, unescaped."""
        return _unescape(self.user) if "%" in self.user else self.user

    @property
    def bare(self) -> Uri:
        """Without password, parameters and headers."""
        return Uri(self.scheme, self.user, self.host, self.port)

    def param(self, name: str) -> str | None:
        """The value for a lower-case name: "" for a bare flag, None when absent."""
        return find_param(self.params, name)

    def with_param(self, name: str, value: str = "") -> Uri:
        return self._replace(params=set_param(self.params, name, value))

    def without_params(self, *names: str) -> Uri:
        return self._replace(params=drop_params(self.params, *names))

    def header(self, name: str) -> str | None:
        return find_param(self.headers, name.lower())

    def with_header(self, name: str, value: str) -> Uri:
        return self._replace(headers=set_param(self.headers, name, value))

    def without_headers(self) -> Uri:
        return self._replace(headers=()) if self.headers else self

    def as_sip(self, domain: str) -> Uri:
        """A tel URI as a SIP URI (RFC 3261 19.1.6); any other URI unchanged."""
        if self.scheme != "tel":
            return self
        params = sorted(
            ((name.lower(), value) for name, value in self.params),
            key=lambda param: (param[0] not in ("isub", "postd"), param[0]),
        )
        user = quote(self.user + format_params(tuple(params)), _USER_SAFE + "%", errors="replace")
        return Uri("sip", user, domain, None, (("user", "phone"),), self.headers)

    def equivalent(self, other: Uri) -> bool:
        """Comparison by RFC 3261 19.1.4."""
        ours, theirs = _folded(self.params), _folded(other.params)
        compared = {*_DECISIVE_PARAMS, *(ours.keys() & theirs.keys())}
        return (
            (self.scheme, self.username, self.password, self.host.lower(), self.port)
            == (other.scheme, other.username, other.password, other.host.lower(), other.port)
            and all(ours.get(name) == theirs.get(name) for name in compared)
            and _folded(self.headers) == _folded(other.headers)
        )


def bracketed(host: str) -> str:
    """A host as URIs and Via write it."""
    return f"[{host}]" if ":" in host and host[0] != "[" else host


@remembered
def parse_host_port(text: str) -> tuple[str, int | None]:
    """`host[:port]`. An IPv6 host keeps its brackets."""
    match = _HOST_PORT.fullmatch(text)
    if not match:
        raise malformed("host", text)
    host = match[1]
    if host[0] == "[":
        host = host.replace(":::", "::")  # RFC 5118 4.10: a fault in RFC 3261's grammar allows it
        try:
            ipaddress.IPv6Address(host[1:-1])
        except ValueError:
            raise malformed("IPv6 address", host) from None
    return host, number(match[2], "port", 65535) if match[2] else None


@remembered
def parse_uri(text: str) -> Uri:
    match = _ANY.fullmatch(text)
    if not match:
        raise malformed("URI", text)
    scheme, rest = match[1].lower(), match[2]
    if scheme == "tel":
        digits, params, headers = _split_tail(rest)
        if not _TEL_NUMBER.fullmatch(digits):
            raise malformed("telephone number", text)
        return Uri(scheme, digits, "", None, params, headers)
    if scheme not in ("sip", "sips"):
        return Uri(scheme, rest)
    user, at, tail = rest.partition("@")
    # Phones leave the @ of a Call-ID unescaped in `sip:host?Replaces=id@host`.
    if not at or "?replaces=" in user.lower():
        user, tail = "", rest
    elif not user or user[0] == ":":
        raise malformed("URI", text)
    user, colon, password = user.partition(":")
    host_port, params, headers = _split_tail(tail)
    host, port = parse_host_port(host_port)
    return Uri(scheme, user, host, port, params, headers, password if colon else None)


def _split_tail(text: str) -> tuple[str, Params, Params]:
    if ";" not in text and "?" not in text:
        return text, (), ()
    front, _, query = text.partition("?")
    first, *rest = front.split(";")
    params = tuple([item.partition("=")[::2] for item in rest if item])
    fields = (item.partition("=") for item in query.split("&") if item)
    headers = tuple([(_unescape(name), _unescape(value)) for name, _, value in fields])
    if any(not name for name, _ in params + headers):
        raise malformed("URI", text)
    return first, params, headers


def _escape(text: str) -> str:
    return quote(text, _HEADER_SAFE, errors="surrogateescape")


def _unescape(text: str) -> str:
    return unquote(text, errors="surrogateescape")


def _folded(params: Params) -> dict[str, str]:
    return {name.lower(): _unescape(value).lower() for name, value in params}
