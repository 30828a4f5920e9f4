"""What the Contacts of a REGISTER ask for (RFC 3261 10.3, RFC 5626 6, RFC 5627 5.1)."""

from collections.abc import Sequence
from typing import NamedTuple

from imscore.cscf.refusal import Refusal
from imscore.cscf.registration.devices import Binding, instance_of
from imscore.cscf.settings import RegistrarSettings
from imscore.sip import Address, Request

DEFAULT_EXPIRES = 3600


class Wish(NamedTuple):
    contact: Address
    #: Those granted; 0 removes the binding.
    seconds: int

    @property
    def reg_id(self) -> str | None:
        return self.contact.param("reg-id")

    def binding_in(self, devices: Sequence[Binding]) -> Binding | None:
        """A flow is known by instance and reg-id, whatever its URI; anything else by its URI.

        An instance also replaces its own older URI, so the removal of that must find nothing.
        """
        instance = instance_of(self.contact).lower()
        if instance and (self.seconds or self.reg_id):
            for device in devices:
                if (device.instance.lower(), device.reg_id) == (instance, self.reg_id):
                    return device
        by_uri = (device for device in devices if not (self.reg_id and device.reg_id))
        return next((d for d in by_uri if d.contact.uri.equivalent(self.contact.uri)), None)


def wishes_of(
    request: Request, devices: Sequence[Binding], limits: RegistrarSettings
) -> list[Wish]:
    """`devices` are the user's bindings so far. Raises Refusal."""
    asked, items = request.get("Expires"), request.values("Contact")
    if "*" in items:
        if len(items) > 1 or _seconds(asked) != 0:
            raise Refusal(400, "Contact: * must stand alone, with Expires: 0")
        return [Wish(device.contact, 0) for device in devices]
    if len(items) > 2 * limits.max_devices:
        raise Refusal(403, f"a user may register {limits.max_devices} devices at most")
    wishes = []
    for contact in request.addresses("Contact"):
        seconds = _seconds(contact.param("expires") or asked)
        if 0 < seconds < limits.min_expires:
            raise Refusal(423, "the registration is too brief", {"Min-Expires": limits.min_expires})
        has_instance, uri = bool(instance_of(contact)), contact.uri
        if not uri.is_sip:
            raise Refusal(403 if has_instance else 400, "a Contact must be a SIP URI")
        if seconds and has_instance and _leads_back(contact, request, devices):
            raise Refusal(403, "a Contact must not be the address of record or one of its GRUUs")
        contact = contact.without_params("expires", "pub-gruu", "temp-gruu")
        if contact.param("reg-id") is not None and not (has_instance and _keeps_flows(request)):
            contact = contact.without_params("reg-id")
        wishes.append(Wish(contact, min(seconds, limits.max_expires)))
    staying = [wish for wish in wishes if wish.seconds]
    if len(staying) > 1 and any(wish.reg_id for wish in staying):
        raise Refusal(400, "a Contact with reg-id must be the only one that is registered")
    return wishes


def _leads_back(contact: Address, request: Request, devices: Sequence[Binding]) -> bool:
    uri = contact.uri
    return uri.equivalent(request.to.uri) or any(d.has_temporary_gruu(uri) for d in devices)


def _keeps_flows(request: Request) -> bool:
    """Whether the phone's first hop does: the core itself, or a proxy that says so in Path."""
    if len(request.values("Via")) == 1:
        return True
    proxy = request.address("Path")
    return proxy is not None and proxy.uri.param("ob") is not None


def _seconds(text: str | None) -> int:
    """RFC 3261 20.10: a malformed value counts as the default."""
    digits = (text or "").strip()
    return int(digits[:12]) if digits.isascii() and digits.isdigit() else DEFAULT_EXPIRES
