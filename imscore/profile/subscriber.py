"""A subscriber: their identities, operator options, filter criteria and service settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

from imscore.profile.identity import identity_key, number_of
from imscore.settings import Option
from imscore.sip import Uri

if TYPE_CHECKING:
    from imscore.profile.ifc import Criterion
    from imscore.profile.simservs import Simservs

T = TypeVar("T")

PROFILES = ("auto", "ims", "softphone")


class Source(Protocol):
    """Where a subscriber's documents come from, when they are first needed."""

    def criteria(self, user: str) -> tuple[Criterion, ...]: ...

    def simservs(self, user: str) -> Simservs: ...


@dataclass(frozen=True)
class Subscriber:
    """Immutable: after a change the store hands out a new one."""

    user: str
    domain: str
    number: str | None = None
    #: Further registered identities, each a name, a number or a URI.
    aliases: tuple[str, ...] = ()
    profile: str = "auto"
    #: Without credentials: has services but cannot register.
    is_virtual: bool = False
    options: Mapping[str, object] = field(default_factory=dict, hash=False)
    #: The private identity, where it is not `user@domain`.
    impi: str | None = None
    source: Source | None = field(default=None, compare=False, repr=False)

    @cached_property
    def uri(self) -> Uri:
        return Uri.sip(self.user, self.domain)

    @property
    def private_identity(self) -> str:
        return self.impi or f"{self.user}@{self.domain}"

    @cached_property
    def identities(self) -> tuple[Uri, ...]:
        """The implicit registration set, with the default public identity first."""
        names = (self.user, *filter(None, [self.number]), *self.aliases)
        forms = (uri for name in names for uri in self._forms(name))
        return tuple(dict.fromkeys([self.uri, *forms]))

    def owns(self, uri: Uri) -> bool:
        return identity_key(uri, self.domain) in self._asserted

    def asserted(self, uri: Uri) -> tuple[Uri, ...]:
        """P-Asserted-Identity for one of their identities: a SIP URI, then its tel URI if any.

        For a URI that is not theirs, that of their default identity.
        """
        key = identity_key(uri, self.domain)
        if key not in self._asserted or (uri.scheme == "tel" and key[4:] == self.number):
            key = identity_key(self.uri, self.domain)
        return self._asserted[key]

    def option(self, option: Option[T]) -> T:
        return cast(T, self.options.get(option.name, option.default))

    @cached_property
    def criteria(self) -> tuple[Criterion, ...]:
        """Somebody who has been removed has none."""
        return self.source.criteria(self.user) if self.source else ()

    @cached_property
    def simservs(self) -> Simservs:
        if self.source is None:
            raise LookupError(f"{self.user} has no documents, being in no store")
        return self.source.simservs(self.user)

    @cached_property
    def _asserted(self) -> dict[str, tuple[Uri, ...]]:
        """By identity key. The user name pairs with the number; an alias stands alone."""
        pairs = {}
        for name in (*self.aliases, *filter(None, [self.number])):
            forms = self._forms(name)
            pairs[identity_key(forms[0], self.domain)] = forms[::-1]
        own = self._forms(self.number or self.user)[:-1]
        return pairs | {identity_key(self.uri, self.domain): (self.uri, *own)}

    def _forms(self, name: str) -> tuple[Uri, ...]:
        """The SIP URI that a name stands for, after its tel URI if it is a number."""
        uri = Uri.parse(name) if ":" in name else Uri.sip(name, self.domain)
        number = number_of(uri, self.domain)
        if number is None:
            return (uri,)
        if number[0] == "+":
            tel = Uri("tel", number)
            return tel, tel.as_sip(self.domain)
        local = Uri("tel", number, params=(("phone-context", self.domain),))
        return local, Uri.sip(number, self.domain)
