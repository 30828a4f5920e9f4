"""The small productions of RFC 3261 section 25 that many header values share."""

import re
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

#: Parameters in their written order. A parameter without a value has "".
Params = tuple[tuple[str, str], ...]

TOKEN = r"[A-Za-z0-9.!%*_+`'~-]++"
QUOTED = r'"(?:[^"\\]++|\\.)*+"'

is_token = re.compile(TOKEN).fullmatch
_PARAM = re.compile(rf'[ \t]*+;[ \t]*+({TOKEN})(?:[ \t]*+=[ \t]*+({QUOTED}|[^\s;,"]++))?', re.S)
_PARAMS = re.compile(rf"(?>{_PARAM.pattern})*+[ \t]*+", re.S)
_LIST_ITEM = re.compile(rf'(?:[^,"<]++|{QUOTED}|<[^>]*+>|["<].*+)++', re.S)
_ESCAPED = re.compile(r"\\(.)", re.S)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")

_REMEMBERED_VALUES = 512
_REMEMBERED_LENGTH = 256


class SipSyntaxError(ValueError):
    """A message, or a value read from one, breaks the grammar."""


def malformed(what: str, text: str) -> SipSyntaxError:
    return SipSyntaxError(f"malformed {what}: {text[:80]!r}")


class _Remembered(dict[str, T]):
    def __init__(self, parse: Callable[[str], T]) -> None:
        self._parse = parse

    def __missing__(self, text: str) -> T:
        result = self._parse(text)
        if len(text) <= _REMEMBERED_LENGTH:
            if len(self) >= _REMEMBERED_VALUES:
                self.clear()
            self[text] = result
        return result


def remembered(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Share recent results of a pure parser: one call repeats the same values in every message."""
    return _Remembered(parse).__getitem__


def number(text: str, what: str, limit: int = 2**32 - 1) -> int:
    """A decimal number from 0 to `limit`."""
    digits = text.lstrip("0") or text[:1]
    if not (digits.isascii() and digits.isdigit() and len(digits) <= 20 and int(digits) <= limit):
        raise malformed(what, text)
    return int(digits)


def quote(text: str) -> str:
    """Any text as a quoted-string. Control characters become spaces."""
    return '"' + _CONTROL.sub(" ", text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def unquote(text: str) -> str:
    if len(text) > 1 and text[0] == '"' == text[-1]:
        return _ESCAPED.sub(r"\1", text[1:-1])
    return text


def split_list(text: str) -> list[str]:
    """The items of a comma-separated value; commas in quotes or angle brackets do not count."""
    if "," not in text:
        return [only] if (only := text.strip(" \t")) else []
    return [stripped for item in _LIST_ITEM.findall(text) if (stripped := item.strip(" \t"))]


def parse_params(text: str) -> Params:
    """Header parameters, `;name=value` repeated. Quoted values keep their quotes."""
    if not _PARAMS.fullmatch(text):
        raise malformed("parameters", text)
    return tuple(_PARAM.findall(text.rstrip(" \t")))


def format_params(params: Params) -> str:
    text = ""
    for name, value in params:
        text += f";{name}={value}" if value else f";{name}"
    return text


def find_param(params: Params, name: str) -> str | None:
    """The value of the parameter with this lower-case name, or None."""
    for key, value in params:
        if key == name or key.lower() == name:
            return value
    return None


def drop_params(params: Params, *names: str) -> Params:
    return tuple([param for param in params if param[0].lower() not in names])


def set_param(params: Params, name: str, value: str) -> Params:
    return (*drop_params(params, name.lower()), (name, value))
