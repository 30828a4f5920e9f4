"""What is stored of a subscriber, and the checks on each field that an operator gives."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from imscore.profile.identity import identity_key, number_of
from imscore.profile.subscriber import PROFILES, Subscriber
from imscore.settings import Option, SettingError, unknown
from imscore.sip import SipSyntaxError, Uri, digest

MAX_ALIASES = 32
MAX_PASSWORD = 256
#: Digits in a number without +, such as an extension.
MAX_SHORT_NUMBER = 6
MAX_SQN = (1 << 48) - 1

FIELDS = ("password", "number", "aliases", "profile", "options", "private_identity", "aka")
#: What `describe` adds, which may be sent back and is then ignored.
_DERIVED = ("user", "identities", "virtual", "has_password")

_NAME = re.compile(r"[A-Za-z0-9_+][A-Za-z0-9_+.~-]{0,63}")
_PRIVATE_IDENTITY = re.compile(rf"{_NAME.pattern}@[A-Za-z0-9.-]{{1,253}}")
#: As a spreadsheet leaves it: rounded, or without the zeros that a test network's starts with.
_SPOILT_IMSI = re.compile(r"[0-9.,]+[Ee]\+[0-9]+|[0-9]+\.0+|[1-9][0-9]{11,12}")
_NUMBER = re.compile(rf"\+[1-9][0-9]{{0,14}}|[0-9]{{1,{MAX_SHORT_NUMBER}}}")
_SEPARATORS = re.compile(r"[\s.()\-\u2010-\u2015]")


class SubscriberError(ValueError):
    """One sentence that says what is wrong with a subscriber's data. It never quotes a secret."""


class Conflict(SubscriberError):
    """An identity or a login belongs to another subscriber."""


@dataclass(frozen=True)
class Aka:
    """The Milenage keys of a SIM."""

    k: bytes = field(repr=False)
    opc: bytes = field(repr=False)
    amf: bytes = b"\x80\x00"


@dataclass(frozen=True)
class Account:
    subscriber: Subscriber
    #: HA1 by login, then by algorithm.
    hashes: Mapping[str, Mapping[str, str]] = field(default_factory=dict, repr=False)
    aka: Aka | None = None
    sqn: int = 0

    @property
    def logins(self) -> tuple[str, ...]:
        """Every name by which the subscriber may log in."""
        user, domain = self.subscriber.user, self.subscriber.domain
        private = self.subscriber.private_identity
        forms = (user, f"{user}@{domain}", f"sip:{user}@{domain}")
        return tuple(dict.fromkeys([*forms, private, private.removesuffix(f"@{domain}")]))

    @property
    def names(self) -> set[str]:
        """What must be theirs alone."""
        domain = self.subscriber.domain
        keys = {identity_key(uri, domain) for uri in self.subscriber.identities}
        return keys | {f"login:{login}" for login in self.logins}

    def describe(self) -> dict[str, Any]:
        """As JSON, without secrets. Giving it back as fields changes nothing."""
        subscriber = self.subscriber
        return {
            "user": subscriber.user,
            "number": subscriber.number,
            "aliases": list(subscriber.aliases),
            "profile": subscriber.profile,
            "options": dict(subscriber.options),
            "private_identity": subscriber.private_identity,
            "aka": self.aka and {"amf": self.aka.amf.hex(), "sqn": self.sqn},
            "identities": [str(uri) for uri in subscriber.identities],
            "has_password": bool(self.hashes),
            "virtual": subscriber.is_virtual,
        }

    def changed(self, fields: Mapping[str, Any], options: Mapping[str, Option[Any]]) -> Account:
        """With these fields replaced. One that is None goes back to its default."""
        if not isinstance(fields, Mapping):
            raise SubscriberError("a subscriber is an object with any of: " + ", ".join(FIELDS))
        for name in fields.keys() - {*FIELDS, *_DERIVED}:
            raise SubscriberError(unknown("field", name, FIELDS))
        old = self.subscriber
        checks = {
            "number": ("number", _number),
            "aliases": ("aliases", lambda value: _aliases(value, old.domain)),
            "profile": ("profile", _profile),
            "options": ("options", lambda value: _options(value, options, old.options)),
            "private_identity": ("impi", lambda value: _impi(value, old)),
        }
        values: dict[str, Any] = {
            attribute: check(fields[name])
            for name, (attribute, check) in checks.items()
            if name in fields
        }
        new = replace(self, subscriber=replace(old, **values))
        if "aka" in fields:
            new = new._with_aka(fields["aka"])
        if "password" in fields:
            return new.with_hashes(new._hashed(fields["password"]))
        if new.hashes and not new.aka and not new.hashes.keys() >= set(new.logins):
            raise SubscriberError("give the password again with a new private identity")
        return new.with_hashes({n: h for n, h in new.hashes.items() if n in new.logins})

    def with_hashes(self, hashes: Mapping[str, Mapping[str, str]]) -> Account:
        subscriber = replace(self.subscriber, is_virtual=not (hashes or self.aka))
        return replace(self, subscriber=subscriber, hashes=hashes)

    def _hashed(self, password: object) -> dict[str, dict[str, str]]:
        if password is None:
            return {}
        if not (isinstance(password, str) and 0 < len(password) <= MAX_PASSWORD):
            raise SubscriberError(f"a password is text of 1 to {MAX_PASSWORD} characters")
        if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", password):
            raise SubscriberError("a password cannot hold a line break or control character")
        realm = self.subscriber.domain
        return {
            login: {name: digest.ha1(name, login, realm, password) for name in digest.ALGORITHMS}
            for login in self.logins
        }

    def _with_aka(self, given: object) -> Account:
        if given is None:
            return replace(self, aka=None, sqn=0)
        if not isinstance(given, Mapping):
            raise SubscriberError("aka is an object with k, op or opc, and optionally amf and sqn")
        sizes = {"k": 16, "op": 16, "opc": 16, "amf": 2}
        for name in given.keys() - {*sizes, "sqn"}:
            raise SubscriberError(unknown("aka field", name, [*sizes, "sqn"]))
        keys = {n: _hex(n, given[n], size) for n, size in sizes.items() if given.get(n) is not None}
        secrets = keys.keys() - {"amf"}
        if secrets not in ({"k", "op"}, {"k", "opc"}) and (secrets or not self.aka):
            raise SubscriberError("AKA needs k and either op or opc")
        if "op" in keys:
            from imscore.sip import milenage  # it loads cryptography

            keys["opc"] = milenage.derive_opc(keys["k"], keys.pop("op"))
        aka = replace(self.aka, **keys) if self.aka else Aka(**keys)
        sqn = given.get("sqn") or 0
        if type(sqn) is not int or not 0 <= sqn <= MAX_SQN:
            raise SubscriberError(f"sqn must be a whole number from 0 to {MAX_SQN}")
        # A SIM refuses a sequence number that it has seen, so under one key it never goes back.
        same_sim = self.aka and self.aka.k == aka.k
        return replace(self, aka=aka, sqn=max(sqn, self.sqn) if same_sim else sqn)


def new_account(user: str, domain: str) -> Account:
    if not _NAME.fullmatch(user):
        raise SubscriberError(
            f"the user name {user[:80]!r} must be 1 to 64 letters, digits or _+.~- "
            "(such as alice, without the domain)"
        )
    return Account(Subscriber(user, domain, is_virtual=True))


def _number(given: object) -> str | None:
    if given is None or given == "":
        return None
    if not isinstance(given, str):
        raise SubscriberError('a number is text, such as "+12025550101"')
    number = _SEPARATORS.sub("", given).removeprefix("tel:")
    if _NUMBER.fullmatch(number):
        return number
    if re.fullmatch(r"[0-9][0-9,]*[Ee]\+?[0-9]+|[1-9][0-9]+", number):
        raise SubscriberError(
            f"the number {given[:40]!r} must be + and all its digits; "
            "a spreadsheet keeps them only in a column formatted as text"
        )
    raise SubscriberError(  # not quoted: with columns mixed up, it is a password
        f"the number must be + and up to 15 digits, or a short number of up to {MAX_SHORT_NUMBER}"
    )


def _aliases(given: object, domain: str) -> tuple[str, ...]:
    if given is None:
        return ()
    if not isinstance(given, list | tuple) or not all(isinstance(each, str) for each in given):
        raise SubscriberError("aliases is a list of names, numbers or URIs")
    if len(given) > MAX_ALIASES:
        raise SubscriberError(f"a subscriber may have {MAX_ALIASES} aliases at most")
    return tuple(dict.fromkeys(_alias(each.strip(), domain) for each in given))


def _alias(text: str, domain: str) -> str:
    try:
        uri = Uri.parse(text) if ":" in text else Uri.sip(_SEPARATORS.sub("", text), domain)
    except SipSyntaxError:
        uri = Uri("")
    if number := number_of(uri, domain):
        _number(number)
        return str(uri.bare if uri.param("user") is None else uri) if ":" in text else number
    if ":" not in text and _NAME.fullmatch(text):
        return text
    if ":" in text and uri == Uri("sip", uri.user, uri.host) and _NAME.fullmatch(uri.user):
        return f"sip:{uri.user}@{uri.host.lower()[:253]}"
    raise SubscriberError(
        f"the alias {text[:80]!r} must be a name, a number, sip:name@domain or tel:+number"
    )


def _profile(given: object) -> str:
    profile = given.lower() if isinstance(given, str) else given
    if profile not in (*PROFILES, None, ""):
        raise SubscriberError("profile must be one of " + ", ".join(PROFILES))
    return str(profile or "auto")


def _options(
    given: object, declared: Mapping[str, Option[Any]], old: Mapping[str, object]
) -> dict[str, object]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise SubscriberError('options is an object, such as {"ect.allowed": false}')
    flat: dict[str, object] = {}
    for name, value in given.items():
        nested = isinstance(value, Mapping)
        flat |= {f"{name}.{key}": each for key, each in value.items()} if nested else {name: value}
    options = {}
    for name, value in sorted(flat.items()):
        if value is None:
            continue
        if name in declared:
            try:
                options[name] = declared[name].check(value)
            except SettingError as error:
                raise SubscriberError(f"the option {error}") from None
        elif old.get(name) == value:  # of a service that has since been uninstalled
            options[name] = value
        else:
            raise SubscriberError(unknown("option", name, declared))
    return options


def _impi(given: object, subscriber: Subscriber) -> str | None:
    if given is None or given == "":
        return None
    if isinstance(given, str) and not _SPOILT_IMSI.fullmatch(given):
        impi = given if "@" in given else f"{given}@{subscriber.domain}"
        if _PRIVATE_IDENTITY.fullmatch(impi):
            return None if impi == f"{subscriber.user}@{subscriber.domain}" else impi
    raise SubscriberError(
        "a private identity is name@realm, or all the digits of an IMSI; "
        "a spreadsheet keeps them only in a column formatted as text"
    )


def _hex(name: str, given: object, size: int) -> bytes:
    digits = re.sub(r"^0[xX]|\s", "", given) if isinstance(given, str) else ""
    if not re.fullmatch(rf"[0-9A-Fa-f]{{{2 * size}}}", digits):
        raise SubscriberError(f"{name} must be {2 * size} hexadecimal digits")
    return bytes.fromhex(digits)
