"""A user's service settings: the simservs document of TS 24.623."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar, cast

from lxml.etree import _Element

from imscore.profile import xml
from imscore.profile.structure import SS
from imscore.profile.structure import Invalid as Invalid
from imscore.profile.structure import validate as validate

T = TypeVar("T")


class Simservs:
    """A stored, and so valid, document. It is shared: never change its elements."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._views: dict[object, object] = {}

    @cached_property
    def root(self) -> _Element:
        return xml.parse(self.data)

    def element(self, service: str) -> _Element | None:
        return self.root.find(SS + service)

    def read(self, parser: Callable[[Simservs], T]) -> T:
        """A service's typed view of the document, made once."""
        try:
            return cast(T, self._views[parser])
        except KeyError:
            view = self._views[parser] = parser(self)
            return view


def is_active(service: _Element | None, absent: bool = False) -> bool:
    """The `active` attribute of a service, or `absent` where the document lacks the service."""
    return absent if service is None else bool(xml.boolean(service.get("active", "true")))
