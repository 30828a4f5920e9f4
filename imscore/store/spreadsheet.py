"""Subscribers as CSV: read as spreadsheets save it, written so that they leave it alone."""

from __future__ import annotations

import csv
import io
import json
import re
import shlex
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from imscore.files import decode_text
from imscore.settings import Option, SettingError, unknown
from imscore.store.account import Account, SubscriberError, new_account

MAX_FILE_SIZE = 256 << 20
MAX_COLUMNS = 256

AKA_COLUMNS = ("k", "op", "opc", "amf", "sqn")
COLUMNS = (
    *("user", "password", "number", "aliases", "profile", "options", "private_identity"),
    *(*AKA_COLUMNS, "hashes"),
)
_SYNONYMS = {"username": "user", "user_name": "user", "msisdn": "number", "ki": "k"}
_SYNONYMS |= {"impi": "private_identity", "imsi": "private_identity"}
_HASH = re.compile(r"(\S+)/(?:(MD5)=([0-9a-f]{32})|(SHA-256)=([0-9a-f]{64}))")
#: What a spreadsheet would run as a formula, or rewrite as a number or a date.
_AT_RISK = re.compile(
    r"[=+\-@\s']|(?![1-9][0-9]{0,10}$)[0-9]|(?:true|false)$"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-.]?[0-9]{1,4}$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    line: int
    cells: Mapping[str, str] = field(repr=False)

    @property
    def user(self) -> str:
        return self.cells["user"]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except SubscriberError as error:
            raise type(error)(f"line {self.line}: {error}") from None

    def applied(
        self, old: Account | None, domain: str, options: Mapping[str, Option[Any]]
    ) -> Account:
        """An empty cell clears its field, except that an empty password changes nothing."""
        cells = self.cells
        with self.blamed():
            fields: dict[str, Any] = {
                name: cells[name]
                for name in ("number", "profile", "private_identity")
                if name in cells
            }
            if "aliases" in cells:
                fields["aliases"] = [a for a in cells["aliases"].split(",") if a.strip()]
            if "options" in cells:
                fields["options"] = parse_options(_words(cells["options"]), options)
            if cells.keys() & {"k", "op", "opc"} or any(cells.get(name) for name in AKA_COLUMNS):
                aka: dict[str, Any] = {name: cells[name] for name in AKA_COLUMNS if cells.get(name)}
                if re.fullmatch(r"[0-9]{1,15}", aka.get("sqn", "")):
                    aka["sqn"] = int(aka["sqn"])
                fields["aka"] = aka or None
            password = cells.get("password")
            if password or "hashes" in cells:
                fields["password"] = password or None
            account = (old or new_account(self.user, domain)).changed(fields, options)
            if not password and cells.get("hashes"):
                account = account.with_hashes(_hashes(cells["hashes"], account))
            return account


def parse_options(pairs: Iterable[str], declared: Mapping[str, Option[Any]]) -> dict[str, Any]:
    """Options typed as `name=value`. An empty value stands for the default."""
    options = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if name not in declared:
            raise SubscriberError(unknown("option", name, declared))
        if not equals:
            raise SubscriberError(f"the option {name} needs a value, as in {name}=VALUE")
        try:
            options[name] = declared[name].parse(text) if text else None
        except SettingError as error:
            raise SubscriberError(f"the option {error}") from None
    return options


def read(data: bytes) -> Iterator[Row]:
    """Row by row. Raises SubscriberError, with the line."""
    records = _records(data)
    line, header = next(records, (1, []))
    if not header:
        raise SubscriberError("the file is empty")
    with Row(line, {}).blamed():
        columns = _columns(header)
    lines: dict[str, int] = {}  # by user
    for line, cells in records:
        row = Row(line, _by_column(columns, cells))
        with row.blamed():
            if any(cell for n, cell in enumerate(cells) if not "".join(columns[n : n + 1])):
                raise SubscriberError(
                    "a cell has no column in the header; put quotes around text with a separator"
                )
            if not row.user:
                raise SubscriberError("the cell in the column user is empty")
            if row.user in lines:
                raise SubscriberError(f"{row.user[:80]!r} is on line {lines[row.user]} too")
        lines[row.user] = line
        yield row


class _Echo:
    """A file that has a CSV writer return each row."""

    def write(self, row: str) -> str:
        return row


def write(accounts: Iterable[Account]) -> Iterator[str]:
    """The header, and then row by row."""
    writer = csv.DictWriter(_Echo(), [name for name in COLUMNS if name != "op"])
    yield writer.writeheader()
    for account in accounts:
        subscriber, aka = account.subscriber, account.aka
        cells = {
            "user": subscriber.user,
            "number": subscriber.number or "",
            "aliases": ", ".join(subscriber.aliases),
            "profile": subscriber.profile,
            "options": shlex.join(f"{n}={json.dumps(v)}" for n, v in subscriber.options.items()),
            "private_identity": subscriber.impi or "",
            "hashes": " ".join(
                f"{login}/{algorithm}={ha1}"
                for login, hashes in account.hashes.items()
                for algorithm, ha1 in hashes.items()
            ),
        }
        if aka:
            cells |= {"k": aka.k.hex(), "opc": aka.opc.hex(), "amf": aka.amf.hex()}
            cells["sqn"] = str(account.sqn)
        yield writer.writerow({n: f"'{c}" if _AT_RISK.match(c) else c for n, c in cells.items()})


def _records(data: bytes) -> Iterator[tuple[int, list[str]]]:
    """The cells of each record that is not blank, and the line that it starts on."""
    if len(data) > MAX_FILE_SIZE:
        raise SubscriberError(f"the file is larger than {MAX_FILE_SIZE >> 20} MiB")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise SubscriberError("this is a workbook; save it as CSV first")
    try:
        # A phone hashes an accent as one character (RFC 7616 4), however the file has saved it.
        lines = io.StringIO(unicodedata.normalize("NFC", decode_text(data))).readlines()
    except ValueError as error:
        raise SubscriberError(f"{error}; save it as CSV in UTF-8") from None
    header = next((text for text in lines if text.strip()), "")
    delimiter = max(",;\t|", key=header.count)
    if re.fullmatch(r'"?sep=."?\s*', header, re.IGNORECASE):  # Excel's hint
        lines[lines.index(header)] = ""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            text = "".join(lines[start : reader.line_num])
            if any("\n" in cell for cell in cells) and text.count('"') % 2:
                raise csv.Error("a quote is never closed")
            while cells and not cells[-1]:  # a formatted row is saved with 16,384 cells
                cells.pop()
            if len(cells) > MAX_COLUMNS:
                raise csv.Error(f"a row may have {MAX_COLUMNS} columns at most")
            # Spaces around a cell count only inside quotes.
            cells = [cell if f'"{cell}"' in text else cell.strip() for cell in cells]
            if any(cell.strip() for cell in cells):
                yield start + 1, cells
            start = reader.line_num
    except csv.Error as error:
        raise SubscriberError(f"line {start + 1}: {error}") from None


def _columns(header: list[str]) -> list[str]:
    names = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in header]
    names = [_SYNONYMS.get(name, name) for name in names]
    if "user" not in names:  # say no more: without a header, this line holds a password
        raise SubscriberError("the first line must name the columns, as in user,password,number")
    for name in (name for name in names if name and not name.startswith("#")):
        if name not in COLUMNS:
            why = unknown("column", name, COLUMNS)
            advice = "" if why.endswith("?") else "; to have it ignored, put # before its name"
            raise SubscriberError(why + advice)
        if names.count(name) > 1:
            raise SubscriberError(f"the column {name} appears twice")
    return names


def _by_column(columns: list[str], cells: list[str]) -> dict[str, str]:
    """Without the `'` or `="..."` that keeps a cell text. A password is taken as it stands."""
    padded = (*cells, *[""] * (len(columns) - len(cells)))
    return {
        name: cell if name == "password" else re.sub(r"^'|^=\"(.*)\"$", r"\1", cell.strip())
        for name, cell in zip(columns, padded, strict=False)
    }


def _words(cell: str) -> list[str]:
    try:
        return shlex.split(cell)
    except ValueError:
        raise SubscriberError("a quote in the options is never closed") from None


def _hashes(cell: str, account: Account) -> dict[str, dict[str, str]]:
    hashes: dict[str, dict[str, str]] = {}
    for word in cell.split():
        match = _HASH.fullmatch(word)
        if not match:
            raise SubscriberError("hashes is not as an export wrote it; give a password instead")
        login, algorithm, ha1 = filter(None, match.groups())
        if login not in account.logins:
            raise SubscriberError(
                f"the password hashes are for {login[:80]!r}, and hold only for that name "
                "and domain; give a password instead"
            )
        hashes.setdefault(login, {})[algorithm] = ha1
    return hashes
