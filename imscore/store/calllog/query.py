"""Search criteria and sort orders of OMA NMS, as SQL. Users' text is only ever a parameter."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from imscore.store.calllog.entry import COLUMNS, column_of, pack_flags

# Values that ignore case, and values that sort as numbers.
_CASELESS = ("direction", "context")
_NUMERIC = ("duration", "status")

_PAIRS = "json_each(nullif(extra, ''))"
_NAME, _VALUE = "json_extract(value, '$[0]')", "json_extract(value, '$[1]')"

Operator = Literal["And", "Or", "Not"]
SortValue = str | int


class Sql(NamedTuple):
    text: str
    params: Sequence[str | float] = ()


class Order(NamedTuple):
    """Sort by the first value of an attribute."""

    attribute: str
    descending: bool


EVERYTHING = Sql("1")
NOTHING = Sql("0")


def has_flag(flag: str, present: bool = True) -> Sql:
    test = "LIKE" if present else "NOT LIKE"
    return Sql(f"flags {test} ? ESCAPE '!'", [_pattern(pack_flags([flag]))])


def has_attribute(name: str, value: str) -> Sql:
    column = column_of(name)
    equals = "= ? COLLATE NOCASE" if column in _CASELESS else "= ?"
    tests = [_in_extra(Sql(f"{_NAME} = ? COLLATE NOCASE AND {_VALUE} {equals}", [name, value]))]
    if column and value:
        tests.insert(0, Sql(f"{column} {equals}", [value]))
    return combined("Or", tests)


def has_text(text: str, whole_word: bool = False) -> Sql:
    """Whether the value of any attribute holds the text, in any case."""
    expression = rf"(?<!\w){re.escape(text)}(?!\w)" if whole_word else re.escape(text)

    def test(value: str) -> Sql:
        # LIKE knows only the case of ASCII. Python is slow, so it sees only likely values.
        like = Sql(f"{value} LIKE ? ESCAPE '!'", [_pattern(text)])
        beyond_ascii = Sql(f"length({value}) < length(CAST({value} AS BLOB))")
        tests = [like if text.isascii() else beyond_ascii]
        if whole_word or not text.isascii():
            tests.append(Sql(f"calllog_matches(?, {value})", [expression]))
        return combined("And", tests)

    return combined("Or", [*map(test, COLUMNS.values()), _in_extra(test(_VALUE))])


def matches(expression: str, value: str | None) -> bool | None:
    """The SQL function `calllog_matches`."""
    return None if value is None else re.search(expression, value, re.IGNORECASE) is not None


def stored_within(earliest: float | None, before: float | None) -> Sql:
    bounds = (("stored >= ?", earliest), ("stored < ?", before))
    return combined("And", [Sql(test, [time]) for test, time in bounds if time is not None])


def created_after(modseq: int) -> Sql:
    # The + keeps SQLite from taking this for the range to read, in place of a search's slice.
    return Sql("+number > ?", [modseq])


def combined(operator: Operator, tests: Iterable[Sql]) -> Sql:
    """`Not` negates the conjunction of all."""
    tests = list(tests) or [EVERYTHING]
    text = (" OR " if operator == "Or" else " AND ").join(f"({test.text})" for test in tests)
    params = [param for test in tests for param in test.params]
    return Sql(f"NOT ({text})" if operator == "Not" else text, params)


def sort_key(attribute: str) -> Sql:
    """Never NULL: an entry without the attribute sorts as "", or as 0 among numbers."""
    column = column_of(attribute)
    other = f"SELECT {_VALUE} FROM {_PAIRS} WHERE {_NAME} = ? COLLATE NOCASE"
    text = f"CASE WHEN extra = '' THEN '' ELSE coalesce(({other}), '') END"
    if column:
        text = f"CASE WHEN {column} != '' THEN {column} ELSE {text} END"
    return Sql(f"CAST({text} AS INTEGER)" if column in _NUMERIC else text, [attribute])


def beyond(keys: Sequence[tuple[str, bool]], values: Sequence[SortValue]) -> Sql:
    """The rows that sort after the one with these values. A key is (column, descending)."""
    (column, descending), value = keys[0], values[0]
    later = Sql(f"{column} {'<' if descending else '>'} ?", [value])
    if len(keys) == 1:
        return later
    tied = combined("And", [Sql(f"{column} = ?", [value]), beyond(keys[1:], values[1:])])
    return combined("Or", [later, tied])


def _in_extra(test: Sql) -> Sql:
    """NULL, for "unknown", where the attributes were erased with their entry."""
    found = f"EXISTS (SELECT 1 FROM {_PAIRS} WHERE {test.text})"
    return Sql(f"CASE WHEN extra = '' THEN 0 WHEN extra != '' THEN {found} END", test.params)


def _pattern(text: str) -> str:
    return "%" + re.sub(r"[!%_]", r"!\g<0>", text) + "%"
