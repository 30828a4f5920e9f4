"""Who may use whose identity: the multi-identity element of simservs (TS 24.174 4.8)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from imscore.profile import xml
from imscore.profile.identity import identity_key
from imscore.profile.simservs import Invalid, Simservs, is_active
from imscore.profile.structure import SS
from imscore.sip import SipSyntaxError, Uri

if TYPE_CHECKING:
    from lxml.etree import _Element

    from imscore.profile.subscriber import Subscriber

MULTI_IDENTITY = SS + "multi-identity"
SHARED_IDENTITY = SS + "Shared-identity"
DELEGATED_USER = SS + "Delegated-user"

#: The text of the Warning in the 403 of 4.5.3.2.1 and 4.5.3.3.
NOT_ALLOWED = "Identity not allowed"
#: Shared identities of one user, and delegated users of one identity.
MAX_GRANTS = 32

_DIALLED = re.compile(r"(?:\*|%2[Aa])7([0-9]{1,2})(?:\*|%2[Aa])(.+)")


class Grant(NamedTuple):
    """A Shared-identity or a Delegated-user. None is activated while the service is inactive."""

    uri: Uri
    activated: bool


class Sharing(NamedTuple):
    """The identities of others that a user may use, and the others who may use the user's."""

    identities: tuple[Grant, ...] = ()
    delegates: tuple[Grant, ...] = ()

    def identity(self, uri: Uri, owner: Subscriber | None, domain: str) -> Grant | None:
        """The Shared-identity for a URI. `owner` is whose it is, if they are a subscriber here."""
        named = (each for each in self.identities if same_identity(each.uri, uri, owner, domain))
        return next(named, None)

    def nth(self, position: int) -> Uri | None:
        """Deactivated identities count too, so that a dial code keeps its meaning."""
        return self.identities[position - 1].uri if 0 < position <= len(self.identities) else None

    def delegate(self, uris: Sequence[Uri], domain: str) -> Grant | None:
        """The Delegated-user for the user who has these identities."""
        keys = {identity_key(uri, domain) for uri in uris}
        return next((g for g in self.delegates if identity_key(g.uri, domain) in keys), None)


def sharing_of(user: Subscriber) -> Sharing:
    return user.simservs.read(_sharing)


def same_identity(one: Uri, other: Uri, owner: Subscriber | None, domain: str) -> bool:
    """A subscriber's name and number are one identity; each of their aliases is another."""
    keys = {identity_key(one, domain), identity_key(other, domain)}
    return len(keys) == 1 or (
        owner is not None and keys == {identity_key(owner.uri, domain), f"tel:{owner.number}"}
    )


def dialled(uri: Uri) -> tuple[int, Uri] | None:
    """N and the target of `*7N*target`, for phones that cannot add a header."""
    match = _DIALLED.fullmatch(uri.user)
    return (int(match[1]), uri._replace(user=match[2])) if match else None


def uri_in(element: _Element) -> Uri | None:
    """The identity that a Shared-identity or a Delegated-user names, if it is one."""
    try:
        uri = Uri.parse(xml.text(element))
    except SipSyntaxError:
        return None
    return uri if uri.user and (uri.is_sip or uri.scheme == "tel") and not uri.headers else None


def insert(root: _Element, service: _Element) -> None:
    """Add a multi-identity element to a document that has none."""
    root.append(service)
    service.tail = None
    if (extensions := root.find(SS + "extensions")) is not None:  # the schema has it last
        extensions.addprevious(service)
    if (before := service.getprevious()) is not None:
        service.tail, before.tail = before.tail, root.text


def check(service: _Element) -> None:
    """Raise Invalid unless a multi-identity element follows 4.8.2."""
    for child in xml.children(service):
        name = xml.name(child)
        if child.tag not in (SHARED_IDENTITY, DELEGATED_USER):
            raise _malformed(f"multi-identity cannot hold {name[:80]}")
        if xml.children(child) or uri_in(child) is None:
            raise _malformed(f"{name} must hold a sip or tel URI, such as sip:sales@ims.test")
        if unknown := sorted(set(map(str, child.attrib)) - {"Activated"}):
            raise _malformed(f"{name} has no attribute {unknown[0][:80]}, only Activated")
        if xml.boolean(child.get("Activated", "true")) is None:
            raise _malformed(f"Activated of {name} must be true or false")
    if xml.boolean(service.get("active", "true")) is None:
        raise _malformed("active of multi-identity must be true or false")
    for tag in (SHARED_IDENTITY, DELEGATED_USER):
        if len(service.findall(tag)) > MAX_GRANTS:
            why = f"multi-identity may hold {tag.removeprefix(SS)} {MAX_GRANTS} times at most"
            raise Invalid("constraint-failure", why)


def _malformed(why: str) -> Invalid:
    return Invalid("schema-validation-error", why)


def _sharing(simservs: Simservs) -> Sharing:
    service = simservs.root.find(MULTI_IDENTITY)
    if service is None:
        return Sharing()
    active = is_active(service)
    identities, delegates = (
        tuple(
            Grant(uri, active and bool(xml.boolean(element.get("Activated", "true"))))
            for element in service.iterchildren(tag)
            if (uri := uri_in(element))
        )
        for tag in (SHARED_IDENTITY, DELEGATED_USER)
    )
    return Sharing(identities, delegates)
