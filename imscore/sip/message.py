"""Requests and responses. A message never changes: each `with_...` method returns a new one.

Headers are kept as text, by their usual name, and a value is parsed only when it is read;
reading a malformed one raises SipSyntaxError. Content-Length is written, never stored.
"""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from os import urandom
from typing import Self

from imscore.sip.address import Address, parse_address, tag_of
from imscore.sip.grammar import quote, remembered, split_list
from imscore.sip.history import HistoryEntry
from imscore.sip.names import KNOWN, PHRASES, USUAL
from imscore.sip.uri import Uri
from imscore.sip.values import CSeq, Value, Via, parse_cseq, parse_via

#: The lines of each header, in order. Known names must be in their usual spelling.
Headers = dict[str, tuple[str, ...]]

WITHHOLDING = frozenset({"id", "header", "user"})

_ECHOED = ("Via", "From", "To", "Call-ID", "CSeq")
_LINE_BREAK = re.compile(r"[\r\n]")
_PRIVACY_SEPARATOR = re.compile(r"[;,\s]+")
_MAX_WARNING = 300


def new_token() -> str:
    """An unguessable word, for tags, branches and Call-IDs."""
    return urandom(8).hex()


class Message:
    # Not an ABC, because that would slow every isinstance.
    __slots__ = ("body", "headers")

    headers: Headers
    body: bytes

    @property
    @abstractmethod
    def start_line(self) -> str: ...

    @abstractmethod
    def rebuilt(self, headers: Headers, body: bytes) -> Self:
        """The same start line over other headers and another body."""

    def __bytes__(self) -> bytes:
        lines = [self.start_line]
        for name, values in self.headers.items():
            for line in values:
                lines.append(f"{name}: {line}")
        lines += f"Content-Length: {len(self.body)}", "", ""
        head = "\r\n".join(lines)
        if not head.count("\n") == head.count("\r") == len(lines) - 1:
            # Whatever a value was built from, it must not start a header of its own.
            head = "\r\n".join([_LINE_BREAK.sub(" ", line) for line in lines])
        return head.encode("utf-8", "surrogateescape") + self.body

    def __str__(self) -> str:
        return bytes(self).decode("utf-8", "replace")

    def __repr__(self) -> str:
        return f"<{self.start_line}>"

    # Reading

    def __contains__(self, name: str) -> bool:
        return (name if name in KNOWN else self._key(name)) in self.headers

    def lines(self, name: str) -> tuple[str, ...]:
        """Each line of a header as it was written."""
        return self.headers.get(name if name in KNOWN else self._key(name), ())

    def get(self, name: str) -> str | None:
        """The first line of a header."""
        lines = self.headers.get(name if name in KNOWN else self._key(name))
        return lines[0] if lines else None

    def values(self, name: str) -> list[str]:
        """The items of a comma-separated header, over all its lines."""
        items: list[str] = []
        for line in self.headers.get(name if name in KNOWN else self._key(name), ()):
            items += split_list(line)
        return items

    def value(self, name: str) -> Value | None:
        line = self.get(name)
        return None if line is None else Value.parse(line)

    def addresses(self, name: str) -> list[Address]:
        return list(map(parse_address, self.values(name)))

    def address(self, name: str) -> Address | None:
        """The first address of a header."""
        for line in self.headers.get(name if name in KNOWN else self._key(name), ()):
            for item in split_list(line):
                return parse_address(item)
        return None

    def lists(self, name: str, token: str) -> bool:
        """Whether a header such as Supported or Require has this token."""
        return token.lower() in map(str.lower, self.values(name))

    @property
    def from_(self) -> Address:
        return parse_address(self.headers["From"][0])

    @property
    def to(self) -> Address:
        return parse_address(self.headers["To"][0])

    @property
    def from_tag(self) -> str:
        return tag_of(self.headers["From"][0])

    @property
    def to_tag(self) -> str:
        """Empty outside a dialog."""
        return tag_of(self.headers["To"][0])

    @property
    def call_id(self) -> str:
        return self.headers["Call-ID"][0]

    @property
    def cseq(self) -> CSeq:
        return parse_cseq(self.headers["CSeq"][0])

    @property
    def via(self) -> Via:
        """The topmost Via."""
        line = self.headers["Via"][0]
        return parse_via(next(iter(split_list(line)), "") if "," in line else line)

    @property
    def contact(self) -> Address | None:
        return self.address("Contact")

    @property
    def content_type(self) -> str:
        """The media type in lower case, without parameters; "" when there is none."""
        lines = self.headers.get("Content-Type")
        return _media_type(lines[0]) if lines else ""

    @property
    def privacy(self) -> frozenset[str]:
        """The values of the Privacy header (RFC 3323), in lower case."""
        lines = self.headers.get("Privacy")
        if not lines:
            return frozenset()
        return frozenset(_PRIVACY_SEPARATOR.split(";".join(lines).lower())) - {""}

    @property
    def withholds_identity(self) -> bool:
        """Whether Privacy asks to hide the sender (RFC 3323 4.2, RFC 3325 9.3)."""
        return "Privacy" in self.headers and not WITHHOLDING.isdisjoint(self.privacy)

    @property
    def history_info(self) -> list[HistoryEntry]:
        return [HistoryEntry.parse(item) for item in self.values("History-Info")]

    # Deriving

    def with_header(self, name: str, *values: object) -> Self:
        """With one line for each value in place of the header; no values removes it."""
        headers = self.headers.copy()
        key = name if name in KNOWN else self._key(name)
        if values:
            headers[key] = tuple(map(str, values))
        else:
            headers.pop(key, None)
        return self.rebuilt(headers, self.body)

    def with_headers(self, changes: Mapping[str, object]) -> Self:
        """With several one-line headers replaced; None removes one."""
        headers = self.headers.copy()
        for name, value in changes.items():
            key = name if name in KNOWN else self._key(name)
            if value is None:
                headers.pop(key, None)
            else:
                headers[key] = (str(value),)
        return self.rebuilt(headers, self.body)

    def with_list(self, name: str, items: Sequence[object]) -> Self:
        """With a comma-separated header on one line; no items removes it."""
        return self.with_header(name, ", ".join(map(str, items))) if items else self.without(name)

    def adding(self, name: str, value: object) -> Self:
        return self.with_header(name, *self.lines(name), value)

    def without(self, *names: str) -> Self:
        if KNOWN.issuperset(names) and self.headers.keys().isdisjoint(names):
            return self
        return self.with_headers(dict.fromkeys(names))

    def with_privacy(self, *values: str) -> Self:
        """With these Privacy values added, which withdraws a `none`."""
        return self.with_header("Privacy", ";".join(sorted((self.privacy - {"none"}) | {*values})))

    def with_body(self, content_type: str | None, body: bytes) -> Self:
        return self.rebuilt(self.with_headers({"Content-Type": content_type}).headers, body)

    def _key(self, name: str) -> str:
        folded = name.lower()
        return USUAL.get(folded) or next((n for n in self.headers if n.lower() == folded), name)


class Request(Message):
    __slots__ = ("method", "uri")

    def __init__(self, method: str, uri: Uri, headers: Headers, body: bytes = b"") -> None:
        self.method = method
        self.uri = uri
        self.headers = headers
        self.body = body

    @classmethod
    def new(cls, method: str, sender: Address, target: Uri) -> Request:
        """A request outside any dialog, with a fresh Call-ID and From tag."""
        headers: Headers = {
            "Max-Forwards": ("70",),
            "From": (str(sender.with_param("tag", new_token())),),
            "To": (f"<{target.without_headers()}>",),
            "Call-ID": (new_token() + new_token(),),
            "CSeq": (f"1 {method}",),
        }
        return cls(method, target.without_headers(), headers)

    @property
    def start_line(self) -> str:
        return f"{self.method} {self.uri} SIP/2.0"

    def rebuilt(self, headers: Headers, body: bytes) -> Request:
        return Request(self.method, self.uri, headers, body)

    def with_uri(self, uri: Uri) -> Request:
        return Request(self.method, uri, self.headers, self.body)

    def response(self, status: int, why: str = "", *, tag: str = "") -> Response:
        """A response to this request. `why` becomes a Warning; a To without a tag gets one."""
        headers = {name: self.headers[name] for name in _ECHOED if name in self.headers}
        if status > 100 and "To" in headers and not _has_tag(headers["To"][0]):
            headers["To"] = (f"{headers['To'][0]};tag={tag or new_token()}",)
        response = Response(status, PHRASES.get(status, "Unknown"), headers)
        return response.with_warning(why) if why else response


class Response(Message):
    __slots__ = ("phrase", "status")

    def __init__(self, status: int, phrase: str, headers: Headers, body: bytes = b"") -> None:
        self.status = status
        self.phrase = phrase
        self.headers = headers
        self.body = body

    @property
    def start_line(self) -> str:
        return f"SIP/2.0 {self.status} {self.phrase}"

    def rebuilt(self, headers: Headers, body: bytes) -> Response:
        return Response(self.status, self.phrase, headers, body)

    def with_status(self, status: int) -> Response:
        return Response(status, PHRASES.get(status, "Unknown"), self.headers, self.body)

    def with_warning(self, why: str) -> Response:
        return self.adding("Warning", f"399 imscore {quote(why[:_MAX_WARNING])}")

    @property
    def is_final(self) -> bool:
        return self.status >= 200

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    def has_reason(self, protocol: str, cause: int) -> bool:
        """Whether a Reason header (RFC 3326) gives this cause."""
        reasons = map(Value.parse, self.values("Reason"))
        return any(
            reason.word.lower() == protocol.lower() and reason.param("cause") == str(cause)
            for reason in reasons
        )


@remembered
def _media_type(content_type: str) -> str:
    return content_type.partition(";")[0].strip().lower()


def _has_tag(to: str) -> bool:
    # Textual, because a 400 must also be built for a To that does not parse.
    return ";tag=" in to.rpartition(">")[2].replace(" ", "").replace("\t", "").lower()
