"""Settings: declared beside the code that uses them, read from TOML and `--set`."""

from __future__ import annotations

import dataclasses
import difflib
import json
import math
import re
import textwrap
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

from imscore.files import decode_text

#: Bytes in a settings file.
MAX_FILE_SIZE = 1 << 20

T = TypeVar("T")
S = TypeVar("S", bound="Section")

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class SettingError(ValueError):
    """One sentence that says what is wrong with a setting or an option."""


@dataclass(frozen=True)
class Option(Generic[T]):
    """A value that the operator may set. Its type is that of its default.

    A service declares one for what differs by subscriber; `setting` makes one for the whole core.
    """

    name: str
    default: T
    doc: str
    within: tuple[float, float] | None = None
    choices: tuple[str, ...] | None = None

    @property
    def expects(self) -> str:
        """What is allowed, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        kind = _KINDS.get(type(self.default), "a list of texts")
        return kind + (f" from {self.within[0]} to {self.within[1]}" if self.within else "")

    def check(self, value: object) -> T:
        """A value from TOML or JSON, in the option's own type."""
        kind, found = type(self.default), value
        if kind is float and type(value) is int and abs(value) < 1e300:
            found = float(value)
        elif kind is tuple and isinstance(value, list):
            found = tuple(value)
        if type(found) is not kind or not self._allows(found):
            shown = json.dumps(value, default=str, ensure_ascii=False)[:60]
            raise SettingError(f"{self.name} must be {self.expects}, not {shown}")
        return found

    def parse(self, text: str) -> T:
        """A value as it is typed on a command line, where quotes and brackets are optional."""
        kind, text = type(self.default), text.strip()
        value: object = text
        try:
            if kind is bool:
                value = _FLAGS[text.lower()]
            elif kind in (int, float):
                value = float(text) if kind is float else int(text)
            elif kind is tuple:
                value = _split_list(text)
            elif text[:1] in ("'", '"'):
                value = _literal(text)
        except (KeyError, ValueError, RecursionError):
            pass  # check() says what was expected
        return self.check(value)

    def _allows(self, value: object) -> bool:
        if isinstance(value, tuple):
            return all(isinstance(item, str) for item in value)
        if isinstance(value, int | float):
            low, high = self.within or (-math.inf, math.inf)
            return low <= value <= high and abs(value) != math.inf
        return not self.choices or value in self.choices


def setting(
    default: T,
    doc: str,
    *,
    within: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
) -> T:
    """Declare a field of a `Section`: a bool, int, float, str or tuple of str."""
    option = Option("", default, doc, within, choices)
    return dataclasses.field(default=default, metadata={"option": option})


@dataclass(frozen=True)
class Section:
    """One TOML table, as a frozen dataclass. Further rules raise SettingError in __post_init__."""

    section: ClassVar[str]
    #: Whether the user writes any number of tables `[section.NAME]` instead of one `[section]`.
    named: ClassVar[bool] = False


class Settings:
    """The values of every section. A section that was not given has its defaults."""

    def __init__(self, *sections: Section) -> None:
        self._plain: dict[type[Section], Section] = {type(each): each for each in sections}
        self._named: dict[type[Section], dict[str, Section]] = {}

    def __getitem__(self, section: type[S]) -> S:
        if section not in self._plain:
            self._plain[section] = section()
        return cast(S, self._plain[section])

    def named(self, section: type[S]) -> dict[str, S]:
        return cast(dict[str, S], self._named.get(section, {}))

    @classmethod
    def load(
        cls,
        sections: Iterable[type[Section]],
        file: Path | None = None,
        overrides: Iterable[str] = (),
    ) -> Self:
        """Read the file, then each `section.key=value`. Raises SettingError."""
        reader = _Reader(sections)
        if file is not None:
            try:
                reader.read(_read_toml(file))
            except SettingError as error:
                raise SettingError(f"{file}: {error}") from None
        for override in overrides:
            reader.override(override)
        settings = cls()
        for (section, name), values in reader.tables.items():
            if not section.named:
                settings._plain[section] = section(**values)
                continue
            try:
                settings._named.setdefault(section, {})[name] = section(**values)
            except SettingError as error:
                raise SettingError(f"[{section.section}.{name}]: {error}") from None
        return settings


class _Reader:
    """Gathers checked values by section and table name. Several classes may share a section."""

    def __init__(self, sections: Iterable[type[Section]]) -> None:
        self._sections = list(sections)
        self._named = {each.section: each for each in self._sections if each.named}
        self.tables: dict[tuple[type[Section], str], dict[str, Any]] = {}

    def read(self, table: Mapping[str, object], path: tuple[str, ...] = ()) -> None:
        if len(path) == 2 and path[0] in self._named:
            self.tables.setdefault((self._named[path[0]], path[1]), {})
        elif len(path) == 1 and not table:
            names = [each.section for each in self._sections]
            if path[0] not in names:
                raise SettingError(unknown("section", path[0], names))
        for key, value in table.items():
            is_table = not path or (len(path) == 1 and path[0] in self._named)
            if isinstance(value, dict) and is_table:
                self.read(value, (*path, key))
            else:
                values, field, option = self._find(".".join((*path, key)))
                values[field] = option.check(value)

    def override(self, text: str) -> None:
        name, equals, value = text.partition("=")
        if not equals:
            raise SettingError(f"a setting is given as section.key=value, not as {text!r}")
        values, field, option = self._find(name.strip())
        values[field] = option.parse(value)

    def _find(self, name: str) -> tuple[dict[str, Any], str, Option[Any]]:
        table = name.partition(".")[2].rpartition(".")[0]
        known = {
            option.name: (section, field, option)
            for section in self._sections
            for field, option in _options(section, table or "NAME").items()
        }
        if name not in known or (known[name][0].named and not table):
            raise SettingError(unknown("setting", name, known))
        section, field, option = known[name]
        return self.tables.setdefault((section, table), {}), field, option


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The sentence for a name that does not exist, with the likeliest one that does."""
    names = list(known)
    key = name.rpartition(".")[2].lower()
    close = difflib.get_close_matches(name.lower()[:200], names, n=1, cutoff=0.8)
    close = close or [each for each in names if each.rpartition(".")[2] == key]
    close = close or difflib.get_close_matches(name.lower()[:200], names, n=1)
    hint = f"; did you mean {close[0]}?" if close else ""
    return f"there is no {what} {name[:80]!r}{hint}"


def reference(sections: Iterable[type[Section]]) -> str:
    """Every setting with its default, as commented TOML."""
    tables: dict[str, list[str]] = {}
    for section in sorted(sections, key=lambda each: each.section):
        off = "# " if section.named else ""
        lines = tables.setdefault(f"{off}[{_table(section, 'NAME')}]", [])
        for field, option in _options(section, "NAME").items():
            limits = f" ({option.expects})" if option.within or option.choices else ""
            lines += textwrap.wrap(
                option.doc + limits,
                100,
                initial_indent="# ",
                subsequent_indent="# ",
                break_on_hyphens=False,
            )
            lines.append(f"{off}{field} = {json.dumps(option.default)}")
    head = (
        "# Every setting of imscore, with its default. Copy what you want to change into a file\n"
        "# for --config, or give it as --set section.key=value.\n"
    )
    return head + "".join("\n".join(["", name, *lines, ""]) for name, lines in tables.items())


def _literal(text: str) -> object:
    """A value as JSON or TOML writes it."""
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    return tomllib.loads(f"value = {text}")["value"]


def _split_list(text: str) -> object:
    """A list of quoted strings, or what a shell leaves of one: `[a, b]` or `a,b`."""
    if re.match(r"""\[\s*["']""", text):
        return _literal(text)
    if text[:1] + text[-1:] == "[]" and not re.match(r"\[[0-9A-Fa-f]*:[0-9A-Fa-f:.]*\]", text):
        text = text[1:-1]  # the brackets are not those of an IPv6 address
    return [item.strip() for item in text.split(",") if item.strip()]


def _read_toml(file: Path) -> dict[str, object]:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_SIZE + 1)
        if len(data) > MAX_FILE_SIZE:
            raise ValueError(f"it is larger than {MAX_FILE_SIZE} bytes")
        return tomllib.loads(text := decode_text(data))
    except OSError as error:
        raise SettingError(f"cannot be read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        # In ASCII, so that a pasted curly quote or no-break space shows.
        at = re.search(r"at line (\d+)", str(error))
        line = ": " + ascii(text.split("\n")[int(at[1]) - 1][:80]) if at else ""
        raise SettingError(f"cannot be read as TOML: {error}{line}") from None
    except (ValueError, RecursionError) as error:
        raise SettingError(f"cannot be read as TOML: {error}") from None


def _table(section: type[Section], name: str) -> str:
    return f"{section.section}.{name}" if section.named else section.section


def _options(section: type[Section], table: str) -> dict[str, Option[Any]]:
    """By field, each under its full name."""
    prefix = _table(section, table)
    return {
        field.name: dataclasses.replace(field.metadata["option"], name=f"{prefix}.{field.name}")
        for field in dataclasses.fields(section)
        if "option" in field.metadata
    }
