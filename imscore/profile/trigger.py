"""Service point triggers: the single conditions of a filter criterion (TS 29.228 B.2.3)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

from imscore.sip import Request, SipSyntaxError, sdp
from imscore.sip.grammar import split_list
from imscore.sip.names import USUAL

#: Matching time grows with the text times this, and never faster.
MAX_PATTERN_STEPS = 1000

_SPECIAL = re.compile(r"[\\^$.|?*+()\[\]{}]")
_BEYOND_HOST = re.compile(r"[@;=]")
_REGISTRATION_TYPES = ("initial", "refresh", "deregistration")


class SessionCase(IntEnum):
    ORIGINATING = 0
    TERMINATING = 1
    TERMINATING_UNREGISTERED = 2
    ORIGINATING_UNREGISTERED = 3
    ORIGINATING_CDIV = 4

    def describe(self) -> str:
        return f"{self.value} ({self.name.lower().replace('_', ' ')})"


class Occasion(NamedTuple):
    request: Request
    case: SessionCase
    #: Of a REGISTER: 0 initial, 1 refresh, 2 deregistration.
    registration_type: int | None


class Pattern:
    """A regular expression that takes linear time. Raises ValueError for a bad one."""

    def __init__(self, source: str, *, is_name: bool = False) -> None:
        """A name must match as a whole, in any case; other text anywhere, as written."""
        self.source, self._is_name = source, is_name
        self._compiled = _compile(source, is_name) if _SPECIAL.search(source) else None

    def __str__(self) -> str:
        return f"/{self.source}/"

    def finds(self, texts: Iterable[str]) -> bool:
        if self._compiled:
            match = self._compiled.fullmatch if self._is_name else self._compiled.search
            return any(match(text.encode("utf-8", "surrogateescape")) for text in texts)
        if self._is_name:
            return self.source.lower() in map(str.lower, texts)
        return any(self.source in text for text in texts)


def _compile(source: str, ignore_case: bool) -> re.Pattern[bytes]:
    import re2  # type: ignore[import-untyped]

    options = re2.Options()
    options.log_errors, options.never_capture = False, True
    options.case_sensitive = not ignore_case
    options.encoding = re2.Options.Encoding.LATIN1  # a header may hold any bytes
    try:
        compiled = re2.compile(source.encode(), options)
    except re2.error as error:
        (cause,) = error.args
        cause = cause.decode(errors="replace") if isinstance(cause, bytes) else cause
        raise ValueError(cause) from None
    if compiled.programsize > MAX_PATTERN_STEPS:
        raise ValueError(f"it takes more than {MAX_PATTERN_STEPS} steps per character")
    return compiled  # type: ignore[no-any-return]


class Trigger(Protocol):
    """`str()` words it for the trace."""

    def holds(self, occasion: Occasion) -> bool: ...


@dataclass(frozen=True)
class Method:
    method: str
    registration_types: frozenset[int] = frozenset()

    def __str__(self) -> str:
        types = " or ".join(_REGISTRATION_TYPES[each] for each in sorted(self.registration_types))
        return f"Method {self.method}" + (f" with RegistrationType {types}" if types else "")

    def holds(self, occasion: Occasion) -> bool:
        types = self.registration_types
        return occasion.request.method == self.method and (
            not types or occasion.registration_type in types
        )


@dataclass(frozen=True)
class InCase:
    case: SessionCase

    def __str__(self) -> str:
        return f"SessionCase {self.case.describe()}"

    def holds(self, occasion: Occasion) -> bool:
        return occasion.case == self.case


@dataclass(frozen=True)
class RequestUri:
    """Table F.1 compares the host and port of a SIP URI, and the number of a tel URI.

    A pattern with @, ; or = was written for a core that compares the whole URI, and gets that.
    """

    pattern: Pattern

    def __str__(self) -> str:
        part = "" if self._wants_whole_uri else " (host and port, or tel number)"
        return f"RequestURI {self.pattern}{part}"

    def holds(self, occasion: Occasion) -> bool:
        uri = occasion.request.uri
        if self._wants_whole_uri:
            return self.pattern.finds([str(uri)])
        if not uri.is_sip:
            return self.pattern.finds([uri.user])
        return self.pattern.finds([uri.host if uri.port is None else f"{uri.host}:{uri.port}"])

    @property
    def _wants_whole_uri(self) -> bool:
        return bool(_BEYOND_HOST.search(self.pattern.source))


@dataclass(frozen=True)
class SipHeader:
    header: Pattern
    content: Pattern | None

    @staticmethod
    def name_pattern(source: str) -> Pattern:
        """Messages know their headers by the long names only."""
        return Pattern(USUAL.get(source.lower(), source), is_name=True)

    def __str__(self) -> str:
        return f"SIPHeader {self.header.source}{_with(self.content)}"

    def holds(self, occasion: Occasion) -> bool:
        headers = occasion.request.headers
        lines = [line for name in headers if self.header.finds([name]) for line in headers[name]]
        if self.content is None:
            return bool(lines)
        # Several values on one line mean the same as one on each (RFC 3261 7.3.1).
        items = (item for line in lines if "," in line for item in split_list(line))
        return self.content.finds(lines) or self.content.finds(items)


@dataclass(frozen=True)
class SessionDescription:
    line: Pattern
    content: Pattern | None

    def __str__(self) -> str:
        return f"SessionDescription line {self.line.source}{_with(self.content)}"

    def holds(self, occasion: Occasion) -> bool:
        try:
            lines = sdp.lines(sdp.sdp_of(occasion.request) or b"")
        except SipSyntaxError:
            return False
        kinds = {kind for kind in {kind for kind, _ in lines} if self.line.finds([kind])}
        values = [value for kind, value in lines if kind in kinds]
        return bool(values) if self.content is None else self.content.finds(values)


@dataclass(frozen=True)
class Negated:
    trigger: Trigger

    def __str__(self) -> str:
        return f"not {self.trigger}"

    def holds(self, occasion: Occasion) -> bool:
        return not self.trigger.holds(occasion)


def reads_message(trigger: Trigger) -> bool:
    """Whether it depends on more than method, session case and registration type."""
    plain = trigger.trigger if isinstance(trigger, Negated) else trigger
    return not isinstance(plain, Method | InCase)


def _with(content: Pattern | None) -> str:
    return f" with Content {content}" if content else ""
