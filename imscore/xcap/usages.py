"""The application usages (RFC 4825 5): where each keeps its documents, and what it accepts."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from lxml import etree
from lxml.builder import ElementMaker

from imscore.appserver.documents import (
    COMMON_POLICY,
    SIMSERVS,
    Documents,
    as_sent,
    is_capability,
    serialize,
)
from imscore.profile import xml
from imscore.profile.lists import RESOURCE_LISTS
from imscore.profile.simservs import Invalid
from imscore.profile.structure import OCP, SEQUENCES, SS
from imscore.profile.subscriber import Subscriber
from imscore.store import Store
from imscore.xcap.lists import validate_lists
from imscore.xcap.nodes import Habits
from imscore.xcap.provision import with_all_services
from imscore.xcap.selector import Selector, Step, parse_selector

MAX_LIST_DOCUMENTS = 16
MAX_NAME = 128

_OMA_POLICY = OCP[1:-1]
_XCAP_CAPS = "urn:ietf:params:xml:ns:xcap-caps"


class Usage(ABC):
    """`name` is the path of a document below the user's home directory, or the global one."""

    auid: ClassVar[str]
    media_type: ClassVar[str]
    #: Those that it validates; the first is the default document namespace.
    namespaces: ClassVar[tuple[str, ...]]
    #: The tree that holds its documents, and the name that clients usually give theirs.
    tree: ClassVar[str] = "users"
    usual_name: ClassVar[str] = "index"

    def has_name(self, name: str) -> bool:
        """Whether a document can have this name."""
        return name == self.usual_name

    def selector(self, text: str, query: str) -> Selector:
        return parse_selector(text, query, self.namespaces[:1])

    def computed(self, user: Subscriber, selector: Selector) -> bytes | None:
        """A document to select in, if the selector is for a read-only part that is not stored."""
        return None

    @abstractmethod
    def load(self, user: Subscriber, name: str) -> bytes | None: ...


class WritableUsage(Usage):
    habits: ClassVar[Habits]

    @abstractmethod
    def save(self, user: Subscriber, name: str, data: bytes) -> None:
        """Raises XmlError or Invalid."""

    @abstractmethod
    def delete(self, user: Subscriber, name: str) -> None: ...


class SimservsUsage(WritableUsage):
    """TS 24.623. One document for all of a user's identities."""

    auid = "simservs.ngn.etsi.org"
    media_type = "application/vnd.etsi.simservs+xml"
    namespaces = (SIMSERVS, COMMON_POLICY, _OMA_POLICY)
    usual_name = "simservs.xml"
    habits = Habits(
        {None: SIMSERVS, "ss": SIMSERVS, "cp": COMMON_POLICY, "ocp": _OMA_POLICY},
        SEQUENCES,
    )

    def __init__(self, documents: Documents, lists_all_services: bool) -> None:
        self._documents, self._lists_all_services = documents, lists_all_services

    def has_name(self, name: str) -> bool:
        return name in ("simservs.xml", "simservs")

    def selector(self, text: str, query: str) -> Selector:
        """Handsets leave out the prefix of common policy, and some the step to the root."""
        selector = parse_selector(text, query, self.namespaces)
        first = selector.steps[0].names
        if not first or first[0].endswith("}simservs"):
            return selector
        root = Step("simservs", (SS + "simservs",))
        return replace(selector, steps=(root, *selector.steps))

    def computed(self, user: Subscriber, selector: Selector) -> bytes | None:
        if not any(is_capability(name) for step in selector.steps[1:2] for name in step.names):
            return None
        root = ElementMaker(namespace=SIMSERVS, nsmap={None: SIMSERVS})("simservs")
        for element in self._documents.capabilities(user):
            root.append(etree.fromstring(etree.tostring(element)))
        return serialize(root)

    def load(self, user: Subscriber, name: str) -> bytes | None:
        data = self._documents.read(user).data
        if self._documents.is_deleted(user):
            return None
        return with_all_services(data, self.habits) if self._lists_all_services else data

    def save(self, user: Subscriber, name: str, data: bytes) -> None:
        self._documents.write(user, data)

    def delete(self, user: Subscriber, name: str) -> None:
        self._documents.delete(user)


class ResourceListsUsage(WritableUsage):
    """RFC 4826: the lists that an `external-list` condition refers to."""

    auid = "resource-lists"
    media_type = "application/resource-lists+xml"
    namespaces = (RESOURCE_LISTS,)
    habits = Habits({None: RESOURCE_LISTS})

    def __init__(self, store: Store) -> None:
        self._shelf = store.documents

    def has_name(self, name: str) -> bool:
        return 0 < len(name) <= MAX_NAME and name.isprintable() and "/" not in name

    def load(self, user: Subscriber, name: str) -> bytes | None:
        return self._shelf.get(user.user, self.auid, name)

    def save(self, user: Subscriber, name: str, data: bytes) -> None:
        root = xml.parse(data)
        validate_lists(root)
        if len({name, *self._shelf.names(user.user, self.auid)}) > MAX_LIST_DOCUMENTS:
            why = f"a user may have {MAX_LIST_DOCUMENTS} resource-lists documents at most"
            raise Invalid("constraint-failure", why)
        data = as_sent(data, root)
        xml.parse(data)  # never store what the size limit would not let us read
        self._shelf.put(user.user, self.auid, data, name)

    def delete(self, user: Subscriber, name: str) -> None:
        self._shelf.delete(user.user, self.auid, name)


class CapabilitiesUsage(Usage):
    """RFC 4825 12."""

    auid = "xcap-caps"
    media_type = "application/xcap-caps+xml"
    namespaces = (_XCAP_CAPS,)
    tree = "global"

    def __init__(self, others: Sequence[Usage]) -> None:
        make, usages = ElementMaker(namespace=_XCAP_CAPS, nsmap={None: _XCAP_CAPS}), [self, *others]
        root = make(
            "xcap-caps",
            make.auids(*(make.auid(usage.auid) for usage in usages)),
            make.extensions(),
            make.namespaces(*(make.namespace(uri) for usage in usages for uri in usage.namespaces)),
        )
        etree.indent(root)
        self._data = serialize(root)

    def load(self, user: Subscriber, name: str) -> bytes | None:
        return self._data
