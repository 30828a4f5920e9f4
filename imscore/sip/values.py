"""Header values other than addresses."""

from __future__ import annotations

import re
from typing import NamedTuple

from imscore.sip.grammar import (
    TOKEN,
    Params,
    find_param,
    format_params,
    malformed,
    number,
    parse_params,
    quote,
    remembered,
    set_param,
    unquote,
)
from imscore.sip.uri import parse_host_port

_VIA = re.compile(
    rf"({TOKEN})\s*+/\s*+({TOKEN})\s*+/\s*+({TOKEN})\s++"
    r"(\[[^\]]*+\]|[^\s;:]++)(?:\s*+:\s*+([0-9]++))?(.*+)",
    re.S,
)


class Value(NamedTuple):
    """`word;params`, as in Reason, Event, Content-Type, Subscription-State and Feature-Caps."""

    word: str
    params: Params = ()

    @staticmethod
    def parse(text: str) -> Value:
        return _parse_value(text)

    def __str__(self) -> str:
        return self.word + format_params(self.params)

    def param(self, name: str) -> str | None:
        """The value for a lower-case name, unquoted: "" for a flag, None when absent."""
        value = find_param(self.params, name)
        return value and unquote(value)

    def with_param(self, name: str, value: str = "") -> Value:
        return Value(self.word, set_param(self.params, name, value))


@remembered
def _parse_value(text: str) -> Value:
    word, semicolon, params = text.partition(";")
    return Value(word.strip(" \t"), parse_params(semicolon + params))


def reason(cause: int, text: str = "", protocol: str = "SIP") -> str:
    """A Reason header's value (RFC 3326)."""
    return f"{protocol};cause={cause}" + (f";text={quote(text)}" if text else "")


class DialogId(NamedTuple):
    """A dialog as one of its two parties knows it (RFC 3261 12)."""

    call_id: str
    local_tag: str
    remote_tag: str

    @staticmethod
    def from_replaces(text: str) -> DialogId:
        """The dialog as the receiver of the Replaces header knows it (RFC 3891 3)."""
        return _dialog_id("Replaces", text, "to-tag", "from-tag")

    @staticmethod
    def from_target_dialog(text: str) -> DialogId:
        """The dialog as the receiver of the Target-Dialog header knows it (RFC 4538 4)."""
        return _dialog_id("Target-Dialog", text, "local-tag", "remote-tag")

    @property
    def mirrored(self) -> DialogId:
        """As the other party knows it."""
        return DialogId(self.call_id, self.remote_tag, self.local_tag)

    def as_replaces(self) -> str:
        return f"{self.call_id};to-tag={self.local_tag};from-tag={self.remote_tag}"

    def as_target_dialog(self) -> str:
        return f"{self.call_id};local-tag={self.local_tag};remote-tag={self.remote_tag}"


def _dialog_id(header: str, text: str, local: str, remote: str) -> DialogId:
    value = Value.parse(text)
    local_tag, remote_tag = find_param(value.params, local), find_param(value.params, remote)
    if not (value.word and local_tag and remote_tag):
        raise malformed(header, text)
    return DialogId(value.word, local_tag, remote_tag)


class CSeq(NamedTuple):
    number: int
    method: str

    def __str__(self) -> str:
        return f"{self.number} {self.method}"


@remembered
def parse_cseq(text: str) -> CSeq:
    words = text.split()
    if len(words) != 2:
        raise malformed("CSeq", text)
    return CSeq(number(words[0], "CSeq"), words[1])


class Via(NamedTuple):
    transport: str
    host: str
    port: int | None = None
    params: Params = ()

    def __str__(self) -> str:
        port = "" if self.port is None else f":{self.port}"
        return f"SIP/2.0/{self.transport} {self.host}{port}{format_params(self.params)}"

    @property
    def branch(self) -> str:
        return find_param(self.params, "branch") or ""

    def param(self, name: str) -> str | None:
        return find_param(self.params, name)

    def with_param(self, name: str, value: str = "") -> Via:
        return Via(self.transport, self.host, self.port, set_param(self.params, name, value))


@remembered
def parse_via(text: str) -> Via:
    match = _VIA.fullmatch(text)
    if not match:
        raise malformed("Via", text)
    _, _, transport, host, port, params = match.groups()
    host, port = parse_host_port(f"{host}:{port}" if port else host)
    return Via(transport.upper(), host, port, parse_params(params))
