"""Subscribers: read from the database once, then from memory."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from imscore.profile.identity import identity_key, typed_uri
from imscore.profile.subscriber import Source, Subscriber
from imscore.settings import Option
from imscore.sip import Uri
from imscore.store import spreadsheet
from imscore.store.account import MAX_SQN, Account, Aka, Conflict, SubscriberError, new_account
from imscore.store.changes import Changes, Watcher
from imscore.store.database import Database

#: Names that are remembered as being nobody's. Beyond it they are forgotten and looked up again.
MAX_MISSES = 10_000
#: The low five bits of a sequence number are its index (TS 33.102 C.3.2); we always use one.
_SQN_STEP = 32

_COLUMNS = ("user", "number", "aliases", "profile", "options", "impi", "hashes", "k", "opc", "amf")
_SELECT = f"SELECT {', '.join(_COLUMNS)}, sqn FROM subscribers"
_EACH = "SELECT value FROM json_each(?)"
_UPSERT = (
    f"INSERT INTO subscribers ({', '.join(_COLUMNS)}, sqn) VALUES ({'?, ' * len(_COLUMNS)}?)"
    " ON CONFLICT (user) DO UPDATE SET "
    + ", ".join(f"{column} = excluded.{column}" for column in (*_COLUMNS[1:], "sqn"))
)


@dataclass(frozen=True)
class Login:
    """What proves one login name."""

    subscriber: Subscriber
    #: HA1 by algorithm; empty without a password.
    secrets: Mapping[str, str] = field(repr=False)
    aka: Aka | None


#: A subscriber's row of the table: `_COLUMNS`, then sqn.
_Values = tuple[Any, ...]


class _Packed(NamedTuple):
    """An account as it is written."""

    user: str
    values: _Values
    names: tuple[str, ...]


class CheckedRow(NamedTuple):
    """A row of a CSV file, and what it makes of the subscriber who was stored at the time."""

    row: spreadsheet.Row
    old: _Values | None
    new: _Packed


class Subscribers:
    def __init__(self, database: Database, changes: Changes, domain: str, source: Source) -> None:
        self._database, self._changes = database, changes
        self._domain, self._source = domain, source
        #: The per-subscriber options that exist, by name.
        self.options: dict[str, Option[Any]] = {}
        self._known: dict[str, Account] = {}  # by identity key and by "login:NAME"
        self._provided: dict[str, Account] = {}  # likewise
        self._by_user: dict[str, Account] = {}
        self._misses: set[str] = set()
        changes.caches.append(self._forget)

    def declare(self, options: Iterable[Option[Any]]) -> None:
        self.options |= {option.name: option for option in options}

    def watch(self, callback: Watcher) -> None:
        """Call back when a subscriber or a document of theirs has changed or gone."""
        self._changes.watchers.append(callback)

    def get(self, user: str) -> Subscriber | None:
        account = self._named(f"login:{user}")
        return account.subscriber if account and account.subscriber.user == user else None

    def find(self, uri: Uri) -> Subscriber | None:
        """Whose public identity this is."""
        key = identity_key(uri, self._domain)
        account = self._named(key) if key.startswith(("sip:", "tel:")) else None
        return account.subscriber if account else None

    def identify(self, typed: str) -> Subscriber | None:
        """Whom an operator means by a name, an alias, a number, name@domain or a URI."""
        uri = typed_uri(typed, self._domain)
        return self.find(uri) if uri else None

    def login(self, name: str) -> Login | None:
        """None for an unknown name and for a virtual identity."""
        account = self._named(f"login:{name}")
        if account is None or account.subscriber.is_virtual:
            return None
        return Login(account.subscriber, account.hashes.get(name, {}), account.aka)

    def without_credentials(self, users: Iterable[str]) -> list[str]:
        """Those who are not stored with a password or keys. For thousands, quicker than `get`."""
        rows = self._database.query(
            f"{_EACH} WHERE NOT EXISTS (SELECT 1 FROM subscribers"
            " WHERE user = value AND (hashes != '{}' OR k IS NOT NULL))",
            (json.dumps(list(users)),),
        )
        return [user for (user,) in rows]

    def all(self) -> list[Subscriber]:
        """Those in the database, by name."""
        return [account.subscriber for account in self._accounts()]

    def search(self, text: str, start: int, limit: int) -> tuple[list[Subscriber], int]:
        """Some of those whose name, number or aliases hold the text, by name; and how many do."""
        where = "WHERE instr(lower(user || ' ' || ifnull(number, '') || ' ' || aliases), ?)"
        query, wanted = self._database.query, text.lower()
        [(total,)] = query(f"SELECT count(*) FROM subscribers {where}", (wanted,))
        rows = query(f"{_SELECT} {where} ORDER BY user LIMIT ? OFFSET ?", (wanted, limit, start))
        return [self._account(row).subscriber for row in rows], total

    def describe(self, user: str) -> dict[str, Any] | None:
        """A stored subscriber as JSON, without secrets."""
        account = self._stored(user)
        return account.describe() if account else None

    def describe_all(self) -> Iterator[dict[str, Any]]:
        return (account.describe() for account in self._accounts())

    def put(self, user: str, fields: Mapping[str, Any]) -> bool:
        """Add a subscriber (True) or change one (False). Fields that are left out stay.

        Raises SubscriberError.
        """
        with self._changes.to(user):
            old = self._stored(user)
            account = (old or new_account(user, self._domain)).changed(fields, self.options)
            packed = _pack(account)
            if not self._write([packed]):
                self._refuse_taken_name(packed)
        return old is None

    def remove(self, user: str) -> bool:
        """Remove a stored subscriber and their documents; False if there is none."""
        if self._stored(user) is None:
            return False
        with self._changes.to(user):
            self._database.execute("DELETE FROM subscribers WHERE user = ?", (user,))
        return True

    def import_csv(self, data: bytes) -> tuple[int, int]:
        """Add or update every row, or none. Returns how many were new and how many were not."""
        return self.import_checked(list(self.check_csv(data)))

    def check_csv(self, data: bytes) -> Iterator[CheckedRow]:
        """The slow part of an import. It holds no lock, so anything may happen between rows."""
        return (self._checked(row, self._values(row.user)) for row in spreadsheet.read(data))

    def import_checked(self, rows: Sequence[CheckedRow]) -> tuple[int, int]:
        """The quick part: one transaction. A row whose subscriber has changed is applied anew."""
        users = json.dumps([each.new.user for each in rows])
        with self._changes.to(None):
            found = self._database.query(f"{_SELECT} WHERE user IN ({_EACH})", (users,))
            stored = {values[0]: values for values in found}
            changed = []
            for each in rows:
                if (old := stored.get(each.new.user)) != each.old:
                    each = self._checked(each.row, old)
                if each.new.values != old:
                    changed.append(each)
            if not self._write([each.new for each in changed]):
                for each in changed:
                    with each.row.blamed():
                        self._refuse_taken_name(each.new)
        return len(rows) - len(stored), len(stored)

    def export_csv(self) -> str:
        return "".join(self.export_rows())

    def export_rows(self) -> Iterator[str]:
        return spreadsheet.write(self._accounts())

    def next_sqn(self, user: str) -> int:
        """A sequence number that has not been used. It is committed before it is returned."""
        with self._database.transaction():
            account = self._stored(user)
            if account is None:
                raise SubscriberError(f"there is no subscriber {user!r}")
            sqn = (account.sqn + _SQN_STEP) & MAX_SQN
            self.resync(user, sqn)
        return sqn

    def resync(self, user: str, sqn: int) -> None:
        """Go on from the highest sequence number that the SIM has accepted."""
        self._database.execute("UPDATE subscribers SET sqn = ? WHERE user = ?", (sqn, user))

    def provide(self, subscriber: Subscriber, password: str | None = None) -> None:
        """Add a subscriber in memory only. Where a stored one has the same name, that one wins."""
        account = Account(replace(subscriber, source=self._source))
        account = account.changed({"password": password}, {})
        self._unprovide(subscriber.user)
        self._provided |= dict.fromkeys(account.names, account)
        self._changes.announce(subscriber.user)

    def withdraw(self, user: str) -> None:
        """Undo `provide`."""
        self._unprovide(user)
        self._changes.announce(user)

    def is_provided(self, user: str) -> bool:
        name = f"login:{user}"
        return name in self._provided and self._stored(user) is None

    def _unprovide(self, user: str) -> None:
        self._provided = {n: a for n, a in self._provided.items() if a.subscriber.user != user}

    def _named(self, name: str) -> Account | None:
        account = self._known.get(name)
        if account is not None or name in self._misses:
            return account
        if len(name) > 400 or not name.isascii():
            return None
        rows = self._database.query(f"{_SELECT} JOIN names USING (user) WHERE name = ?", (name,))
        if rows:
            account = self._account(rows[0])
        elif (account := self._provided.get(name)) and self._stored(account.subscriber.user):
            account = None
        if account is None:
            if len(self._misses) >= MAX_MISSES:
                self._misses.clear()
            self._misses.add(name)
            return None
        # One object under all of a user's names, and a fresh one after each change.
        user = account.subscriber.user
        if user not in self._by_user:
            self._by_user[user] = (
                account if rows else replace(account, subscriber=replace(account.subscriber))
            )
        self._known[name] = self._by_user[user]
        return self._known[name]

    def _forget(self, user: str | None) -> None:
        self._misses.clear()
        if user is None:
            self._known.clear()
            self._by_user.clear()
            return
        stale = self._by_user.pop(user, None)
        # A stored subscriber may have taken a name from a provided one.
        for name in (*(stale.names if stale else ()), *self._provided):
            self._known.pop(name, None)

    def _stored(self, user: str) -> Account | None:
        values = self._values(user)
        return self._account(values) if values else None

    def _values(self, user: str) -> _Values | None:
        rows = self._database.query(f"{_SELECT} WHERE user = ?", (user,)) if user.isascii() else []
        return rows[0] if rows else None

    def _checked(self, row: spreadsheet.Row, old: _Values | None) -> CheckedRow:
        account = row.applied(self._account(old) if old else None, self._domain, self.options)
        return CheckedRow(row, old, _pack(account))

    def _accounts(self) -> Iterator[Account]:
        """As they are now, each parsed only when it is asked for."""
        return map(self._account, self._database.query(f"{_SELECT} ORDER BY user"))

    def _account(self, row: _Values) -> Account:
        user, number, aliases, profile, options, impi, hashes, k, opc, amf, sqn = row
        subscriber = Subscriber(
            user,
            self._domain,
            number,
            tuple(json.loads(aliases)),
            profile,
            is_virtual=hashes == "{}" and k is None,
            options={n: tuple(v) if type(v) is list else v for n, v in json.loads(options).items()},
            impi=impi,
            source=self._source,
        )
        return Account(subscriber, json.loads(hashes), Aka(k, opc, amf) if k else None, sqn)

    def _write(self, accounts: Sequence[_Packed]) -> bool:
        """Whether all got their names. One that is wanted twice goes to whoever was first."""
        write = self._database.execute_many
        # All let go first, so that two subscribers can swap numbers.
        write("DELETE FROM names WHERE user = ?", [(each.user,) for each in accounts])
        write(_UPSERT, [each.values for each in accounts])
        claims = [(name, each.user) for each in accounts for name in each.names]
        return write("INSERT OR IGNORE INTO names VALUES (?, ?)", claims) == len(claims)

    def _refuse_taken_name(self, account: _Packed) -> None:
        for name, owner in self._database.query(
            f"SELECT name, user FROM names WHERE name IN ({_EACH}) AND user != ?"
            " ORDER BY name DESC",
            (json.dumps(account.names), account.user),
        ):
            raise Conflict(f"{name.replace('login:', 'the login ')} already belongs to {owner}")


def _pack(account: Account) -> _Packed:
    subscriber, aka = account.subscriber, account.aka
    values = (
        *(subscriber.user, subscriber.number, json.dumps(subscriber.aliases), subscriber.profile),
        *(json.dumps(subscriber.options), subscriber.impi, json.dumps(account.hashes)),
        *((aka.k, aka.opc, aka.amf) if aka else (None, None, None)),
        account.sqn,
    )
    return _Packed(subscriber.user, values, tuple(account.names))
