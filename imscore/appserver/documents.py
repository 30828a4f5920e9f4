"""The one way to change a user's simservs document, so that every writer meets the same checks."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Protocol

from lxml import etree
from lxml.etree import _Element

from imscore.profile import xml
from imscore.profile.simservs import Simservs, validate
from imscore.profile.subscriber import Subscriber
from imscore.store import Store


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
    """Raises XmlError, Invalid or StoreError, and then has changed nothing."""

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
        validate(root)
        with self._store.transaction():
            user = self._current(user)
            change = Change(user, user.simservs, root, by_operator)
            for reviewer in self._reviewers:
                reviewer.review(change)
            data = etree.tostring(change.new, xml_declaration=True, encoding="UTF-8")
            self._store.documents.put(user.user, "simservs", data)
        return self.read(user)

    def edit(
        self, user: Subscriber, amend: Callable[[_Element], object], by_operator: bool = False
    ) -> Simservs:
        """Let `amend` change a copy of the document's root, and write that."""
        with self._store.transaction():
            root = deepcopy(self.read(user).root)
            amend(root)
            return self.write(user, root, by_operator)

    def _current(self, user: Subscriber) -> Subscriber:
        """A Subscriber is a snapshot, which a write makes stale."""
        self._store.refresh()
        return self._store.subscribers.get(user.user) or user
