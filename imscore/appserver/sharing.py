"""The operator's side of TS 24.174 4.3.1: sharing an identity, and withdrawing it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from lxml import etree

from imscore.appserver.documents import Documents, copy_of
from imscore.profile import sharing
from imscore.profile.identity import identity_key, typed_uri
from imscore.profile.simservs import Invalid
from imscore.profile.subscriber import Subscriber
from imscore.profile.xml import XmlError
from imscore.sip import Uri
from imscore.store import Store, SubscriberError


class Outcome(NamedTuple):
    """The two parties as the documents name them."""

    identity: Uri
    user: Uri
    changed: bool
    #: The party who is no subscriber here: their own network must write their side.
    foreign: Uri | None


def set_sharing(store: Store, identity: str, user: str, shared: bool) -> Outcome:
    """Write or remove the user's Shared-identity and the owner's Delegated-user, both or neither.

    Each party is a name, a number or a URI. Raises SubscriberError or StoreError.
    """
    with store.transaction():
        identity_uri, owner = _party(store, identity, must_exist=shared)
        user_uri, delegate = _party(store, user, must_exist=shared)
        if owner is None and delegate is None:
            raise SubscriberError(f"neither {identity_uri} nor {user_uri} is a subscriber here")
        if owner and delegate and owner.user == delegate.user:
            raise SubscriberError(f"{identity_uri} is already an identity of {owner.user}")
        changed, keeps_another = False, False
        if delegate:
            user_uri = delegate.uri
            is_it = partial(sharing.same_identity, identity_uri, owner=owner, domain=store.domain)
            changed = _write(store, delegate, sharing.SHARED_IDENTITY, identity_uri, is_it, shared)
            keeps_another = owner is not None and any(
                owner.owns(each.uri) and not is_it(each.uri)
                for each in sharing.sharing_of(delegate).identities
            )
        if owner and (shared or not keeps_another):
            is_them = partial(_is_user, user_uri, delegate, store.domain)
            changed |= _write(store, owner, sharing.DELEGATED_USER, user_uri, is_them, shared)
    foreign = user_uri if delegate is None else identity_uri if owner is None else None
    return Outcome(identity_uri, user_uri, changed, foreign)


def _party(store: Store, text: str, must_exist: bool) -> tuple[Uri, Subscriber | None]:
    uri = typed_uri(text, store.domain)
    if uri is None or not uri.user or not (uri.is_sip or uri.scheme == "tel"):
        raise SubscriberError(f"{text[:80]!r} is no user name, number, sip URI or tel URI")
    subscriber = store.subscribers.find(uri := uri.bare)
    if subscriber is None and must_exist and uri.host.lower() == store.domain:
        raise SubscriberError(f"there is no subscriber {text[:80]!r}")
    return uri, subscriber


def _is_user(uri: Uri, user: Subscriber | None, domain: str, other: Uri) -> bool:
    return user.owns(other) if user else identity_key(uri, domain) == identity_key(other, domain)


def _write(
    store: Store, holder: Subscriber, tag: str, uri: Uri, is_it: Callable[[Uri], bool], wanted: bool
) -> bool:
    """One side. An element that is already there keeps its place and its Activated."""
    root = copy_of(holder.simservs.root)
    service = root.find(sharing.MULTI_IDENTITY)
    if service is None:
        service = root.makeelement(sharing.MULTI_IDENTITY, active="true")
        sharing.insert(root, service)
    found = [e for e in service.iterchildren(tag) if (named := sharing.uri_in(e)) and is_it(named)]
    if bool(found) == wanted:
        return False
    for element in found:
        service.remove(element)
    if wanted:
        etree.SubElement(service, tag, Activated="true").text = str(uri)
        service[:] = sorted(service, key=lambda each: each.tag == sharing.DELEGATED_USER)
    if len(service):
        etree.indent(service, level=1)
    else:
        root.remove(service)
    try:
        sharing.check(service)
        Documents(store, ()).write(holder, root, by_operator=True)
    except (Invalid, XmlError) as error:
        raise SubscriberError(f"the document of {holder.user} cannot take it: {error}") from None
    return True
