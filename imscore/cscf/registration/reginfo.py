"""The registration information document (RFC 3680 5), with GRUUs (RFC 5628)."""

import hashlib
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lxml import etree

from imscore.cscf.registration.devices import Binding
from imscore.profile.subscriber import Subscriber
from imscore.sip import Uri

if TYPE_CHECKING:
    from lxml.etree import _Element

MEDIA_TYPE = "application/reginfo+xml"
REGINFO, GRUUINFO = "urn:ietf:params:xml:ns:reginfo", "urn:ietf:params:xml:ns:gruuinfo"

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Reginfo:
    """The full state of an implicit registration set, as TS 24.229 5.4.2.1.2 sends it."""

    def __init__(self, user: Subscriber, version: int, now: float, for_owner: bool) -> None:
        """Only the owner learns temporary GRUUs, which are meant not to point at them."""
        self._user, self._now, self._for_owner = user, now, for_owner
        self._root = etree.Element(
            f"{{{REGINFO}}}reginfo",
            {"version": str(version), "state": "full"},
            {None: REGINFO, "gr": GRUUINFO},  # type: ignore[dict-item]
        )

    def written(self, active: Sequence[Binding], gone: Sequence[Binding], why: str) -> bytes:
        """`why` is the event by which the devices in `gone` have just left."""
        state = "active" if active else "terminated" if gone else "init"
        for identity in self._user.identities:
            attributes = {"aor": str(identity), "id": _id(identity), "state": state}
            registration = _add(self._root, "registration", attributes)
            for device in active:
                self._active(registration, identity, device)
            for device in gone:
                self._contact(registration, identity, device, "terminated", why)
        return etree.tostring(self._root, xml_declaration=True, encoding="UTF-8")

    def _active(self, registration: "_Element", identity: Uri, device: Binding) -> None:
        is_explicit = str(identity) == (device.identity or str(self._user.uri))
        event = "refreshed" if device.is_refreshed else "registered" if is_explicit else "created"
        contact = self._contact(registration, identity, device, "active", event)
        contact.set("expires", str(max(round(min(device.expires_at - self._now, 2**32 - 1)), 0)))
        if device.gruu_cseq is not None:
            public = device.public_gruu(self._user.asserted(identity)[0])
            _add(contact, "pub-gruu", {"uri": str(public)}, namespace=GRUUINFO)
            if self._for_owner:
                uri, first = device.temporary_gruu(self._user.domain), device.gruu_cseq
                attributes = {"uri": str(uri), "first-cseq": str(first)}
                _add(contact, "temp-gruu", attributes, namespace=GRUUINFO)

    def _contact(
        self, registration: "_Element", identity: Uri, device: Binding, state: str, event: str
    ) -> "_Element":
        address = device.contact
        attributes = {
            "id": _id(identity, address.uri, device.token),
            "state": state,
            "event": event,
        }
        if q := address.param("q"):
            attributes["q"] = q
        if device.call_id:
            attributes |= {"callid": device.call_id, "cseq": str(device.cseq)}
        contact = _add(registration, "contact", attributes)
        _add(contact, "uri", {}, str(address.uri))
        if address.name:
            _add(contact, "display-name", {}, address.name)
        for name, value in address.without_params("q").params:
            _add(contact, "unknown-param", {"name": name}, value)
        return contact


def _add(
    parent: "_Element",
    name: str,
    attributes: dict[str, str],
    text: str = "",
    namespace: str = REGINFO,
) -> "_Element":
    """What a phone has sent may hold characters that XML cannot."""
    safe = {key: _NOT_XML.sub("\ufffd", value) for key, value in attributes.items()}
    element = etree.SubElement(parent, f"{{{namespace}}}{name}", safe)
    element.text = _NOT_XML.sub("\ufffd", text) or None
    return element


def _id(*parts: object) -> str:
    return hashlib.blake2s(repr(parts).encode(), digest_size=6).hexdigest()
