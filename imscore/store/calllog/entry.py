"""What a box holds."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

SEEN = "\\Seen"
ANSWERED = "\\Answered"
#: Every entry has this flag; devices subscribe with it as their filter (TS 24.174 A.4.2).
CALL_LOG = "$CPM_CallLog_EnCall"

#: The attributes of a call and their columns. Any other attribute is kept in `extra`, as JSON.
COLUMNS = {
    "Direction": "direction",
    "Date": "date",
    "From": "caller",
    "To": "callee",
    "Call-Disposition": "disposition",
    "Call-Duration": "duration",
    "Call-Type": "media",
    "Call-Timestamp": "started",
    "Message-Context": "context",
    "participating-device": "device",
    "SIP-Status": "status",
    "Diverted-To": "diverted_to",
}
_BY_LOWER_NAME = {name.lower(): column for name, column in COLUMNS.items()}

#: The columns that `pack` fills.
CONTENT = ", ".join(("flags", "correlation_id", "correlation_tag", "extra", *COLUMNS.values()))

Attributes = dict[str, list[str]]


class Entry(NamedTuple):
    """One object of a box. Once it is gone, only what identifies it is left."""

    #: The mod-sequence of its creation, so later entries have higher numbers.
    number: int
    modseq: int
    flags: tuple[str, ...]
    attributes: Attributes
    correlation_id: str | None
    correlation_tag: str | None
    #: "deleted", "expired", or None while it exists.
    gone: str | None

    @property
    def seen(self) -> bool:
        return SEEN.lower() in map(str.lower, self.flags)

    def attribute(self, name: str) -> str:
        """The first value under a name as `COLUMNS` spells it, or ""."""
        return next(iter(self.attributes.get(name, ())), "")


def column_of(attribute: str) -> str | None:
    return _BY_LOWER_NAME.get(attribute.lower())


def pack_flags(flags: Iterable[str]) -> str:
    """With a space on either side of each, so that LIKE finds a whole flag."""
    return f" {' '.join(flags)} "


def pack(
    flags: Iterable[str],
    attributes: Attributes,
    correlation_id: str | None,
    correlation_tag: str | None,
) -> tuple[str | None, ...]:
    columns = dict.fromkeys(COLUMNS.values(), "")
    extra: list[tuple[str, str | None]] = []
    for name, values in attributes.items():
        column = column_of(name)
        if column and len(values) == 1 and values[0]:
            columns[column] = values[0]
        else:
            extra += [(name, value) for value in values] or [(name, None)]
    packed = json.dumps(extra) if extra else ""
    return pack_flags(flags), correlation_id, correlation_tag, packed, *columns.values()


def unpack(row: Sequence[Any]) -> Entry:
    """From the columns number, modseq, gone and `CONTENT`."""
    number, modseq, gone, flags, correlation_id, correlation_tag, extra, *values = row
    if gone:
        return Entry(number, modseq, (), {}, correlation_id, correlation_tag, gone)
    attributes = {name: [value] for name, value in zip(COLUMNS, values, strict=True) if value}
    for name, value in json.loads(extra) if extra else ():
        attributes.setdefault(name, []).extend([] if value is None else [value])
    return Entry(
        number, modseq, tuple(flags.split()), attributes, correlation_id, correlation_tag, None
    )
