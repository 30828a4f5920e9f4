"""History-Info entries (RFC 7044) with the cause parameter of RFC 4458."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from imscore.sip.address import ANONYMOUS, Address
from imscore.sip.grammar import Params, find_param
from imscore.sip.uri import Uri

_CAUSE = re.compile(r"[0-9]{3}")
_INDEX = re.compile(r"[0-9]++(?:\.[0-9]++)*+")


@dataclass(frozen=True, slots=True)
class HistoryEntry:
    """One target that a request has had. `params` holds index, and mp, rc or np."""

    uri: Uri
    params: Params = ()
    name: str = ""

    @staticmethod
    def parse(text: str) -> HistoryEntry:
        address = Address.parse(text)
        return HistoryEntry(address.uri, address.params, address.name)

    def __str__(self) -> str:
        return str(Address(self.uri, self.name, self.params))

    def child(self, uri: Uri, relation: str, position: int = 1) -> HistoryEntry:
        """The entry of a target derived from this one; `relation` is mp, rc or np."""
        index = self.index or "1"
        return HistoryEntry(uri, (("index", f"{index}.{position}"), (relation, index)))

    def with_uri(self, uri: Uri) -> HistoryEntry:
        return replace(self, uri=uri)

    @property
    def index(self) -> str:
        """Empty if it is missing or malformed, so that no further index is derived from it."""
        index = find_param(self.params, "index") or ""
        return index if _INDEX.fullmatch(index) else ""

    @property
    def mp(self) -> str | None:
        return find_param(self.params, "mp")

    @property
    def rc(self) -> str | None:
        return find_param(self.params, "rc")

    @property
    def cause(self) -> int | None:
        """Why the request was diverted to this target."""
        cause = self.uri.param("cause")
        return int(cause) if cause and _CAUSE.fullmatch(cause) else None

    @property
    def reason(self) -> str | None:
        """The response with which this target failed."""
        return self.uri.header("Reason")

    @property
    def is_private(self) -> bool:
        return "history" in (self.uri.header("Privacy") or "").lower()

    def made_private(self, domain: str) -> HistoryEntry:
        """Marked for anonymising at the edge. Only a SIP URI can carry the mark."""
        return self.with_uri(self.uri.as_sip(domain).with_header("Privacy", "history"))

    def anonymised(self) -> HistoryEntry:
        """RFC 7044 10.1.2. Index, cause and Reason stay: they say why, not who."""
        uri = ANONYMOUS.uri
        if self.cause:
            uri = uri.with_param("cause", str(self.cause))
        if self.reason:
            uri = uri.with_header("Reason", self.reason)
        return HistoryEntry(uri, self.params)
