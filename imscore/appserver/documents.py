"""The one way to change a user's simservs document, so that every writer meets the same checks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

from lxml import etree
from lxml.etree import _Element

from imscore.profile import xml
from imscore.profile.simservs import Simservs, validate
from imscore.profile.structure import CP, SS

if TYPE_CHECKING:
    from imscore.profile.subscriber import Subscriber
    from imscore.store import Store

SIMSERVS, COMMON_POLICY = SS[1:-1], CP[1:-1]

#: Android copies a document's prefixes into its selectors, but binds only these.
_PREFIXES = {SIMSERVS: (None, "ss"), COMMON_POLICY: ("cp",)}
_DELETED = "simservs-deleted"


@dataclass
class Change:
    """A write under review. `new` is the root of the document to be stored."""

    user: Subscriber
    old: Simservs
    new: _Element
    by_operator: bool


class Reviewer(Protocol):
    """A service's say in its part of the document."""

    def review(self, change: Change) -> None:
        """Raise Invalid to refuse the change, or amend `change.new`."""

    def capabilities(self, user: Subscriber) -> Iterable[_Element]:
        """The read-only `*-serv-cap` elements of TS 24.623."""


class Documents:
    """A write raises XmlError, Invalid or StoreError, and then has changed nothing."""

    def __init__(self, store: Store, reviewers: Sequence[Reviewer]) -> None:
        self._store, self._reviewers = store, reviewers

    def read(self, user: Subscriber) -> Simservs:
        return self._current(user).simservs

    def capabilities(self, user: Subscriber) -> list[_Element]:
        return [element for each in self._reviewers for element in each.capabilities(user)]

    def write(
        self, user: Subscriber, document: _Element | bytes, by_operator: bool = False
    ) -> Simservs:
        """Replace the whole document. It is on disk when this returns."""
        root = xml.parse(document) if isinstance(document, bytes) else document
        before = serialize(root)
        for element in list(root.iterchildren(SS + "*")):
            if is_capability(element.tag):  # another network's, in a document saved from there
                root.remove(element)
        validate(root)
        with self._store.transaction():
            user = self._current(user)
            change = Change(user, user.simservs, root, by_operator)
            for reviewer in self._reviewers:
                reviewer.review(change)
            data = serialize(_with_usual_prefixes(change.new))
            if data == before and isinstance(document, bytes):
                data = as_sent(document, root)
            xml.parse(data)  # never store what the size limit would not let us read
            self._store.documents.put(user.user, "simservs", data)
            self._store.documents.delete(user.user, _DELETED)
        return self.read(user)

    def edit(
        self, user: Subscriber, amend: Callable[[_Element], object], by_operator: bool = False
    ) -> Simservs:
        """Let `amend` change a copy of the document's root, and write that."""
        with self._store.transaction():
            root = copy_of(self.read(user).root)
            amend(root)
            return self.write(user, root, by_operator)

    def delete(self, user: Subscriber) -> None:
        """Until the next write, the defaults apply, together with what the operator owns."""
        with self._store.transaction():
            self.write(user, self._store.documents.default("simservs"))
            self._store.documents.put(user.user, _DELETED, b"")

    def is_deleted(self, user: Subscriber) -> bool:
        return self._store.documents.get(user.user, _DELETED) is not None

    def _current(self, user: Subscriber) -> Subscriber:
        """A Subscriber is a snapshot, which a write makes stale."""
        self._store.refresh()
        return self._store.subscribers.get(user.user) or user


def is_capability(name: str) -> bool:
    return name.endswith("-serv-cap")


def copy_of(root: _Element) -> _Element:
    """With the comments around it."""
    return deepcopy(root.getroottree()).getroot()


def serialize(root: _Element) -> bytes:
    text = etree.tostring(root.getroottree(), encoding="UTF-8")
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + text + b"\n"


def as_sent(data: bytes, root: _Element) -> bytes:
    """The text that `root` was read from, if every client can read that as UTF-8."""
    is_utf8 = (root.getroottree().docinfo.encoding or "").upper() == "UTF-8" and b"\0" not in data
    return data if is_utf8 and data.startswith(b"<") else serialize(root)


def _with_usual_prefixes(root: _Element) -> _Element:
    if all(e.prefix in usual for uri, usual in _PREFIXES.items() for e in root.iter(f"{{{uri}}}*")):
        return root
    return _respelled(root, etree.Element)


def _respelled(source: _Element, make: Callable[..., _Element]) -> _Element:
    namespace = etree.QName(source).namespace or ""
    bindings = {p: uri for p, uri in source.nsmap.items() if uri not in _PREFIXES and p != "cp"}
    if namespace in (SIMSERVS, ""):
        bindings[None] = namespace
    element = make(source.tag, source.attrib, nsmap=bindings | {"cp": COMMON_POLICY})
    element.text, element.tail = source.text, source.tail
    for child in source:
        if isinstance(child.tag, str):
            _respelled(child, partial(etree.SubElement, element))
        else:
            element.append(deepcopy(child))
    return element
