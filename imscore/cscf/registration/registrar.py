"""REGISTER (RFC 3261 10.3, TS 24.229 5.4.1), with Path, Service-Route and GRUUs."""

from __future__ import annotations

from email.utils import formatdate
from functools import partial
from typing import TYPE_CHECKING
from urllib.parse import unquote

from imscore.appserver import Registration, RegistrationKind
from imscore.cscf.edge.arrival import Arrival
from imscore.cscf.edge.party import Party
from imscore.cscf.home import own_uri
from imscore.cscf.refusal import Refusal, refusal
from imscore.cscf.registration.devices import Binding, instance_of
from imscore.cscf.settings import RegistrarSettings
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Request, Response, Uri
from imscore.sip.grammar import quote

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.stack import Flow, ServerTransaction

DEFAULT_EXPIRES = 3600
_EXTENSIONS = frozenset({"path", "gruu", "outbound"})

#: What a REGISTER did, device by device.
Changes = dict[RegistrationKind, list[Binding]]


class Registrar:
    def __init__(self, core: Cscf) -> None:
        self._core, self._table = core, core.registrations
        self._settings = core.settings[RegistrarSettings]

    def register(self, transaction: ServerTransaction) -> None:
        core, request = self._core, transaction.request
        if not core.home.contains(request.uri):
            raise Refusal(403, core.admission.no_relay)
        if request.to.uri.scheme not in ("sip", "sips", "tel"):
            raise Refusal(400, "only a sip, sips or tel URI can be registered")
        if unknown := [tag for tag in request.values("Require") if tag.lower() not in _EXTENSIONS]:
            raise Refusal(420, "an extension is not supported", {"Unsupported": ", ".join(unknown)})
        judged = partial(self._authenticated, transaction)
        core.authenticator.authenticate(request, transaction.flow.host, judged)

    def _authenticated(self, transaction: ServerTransaction, who: Subscriber | Response) -> None:
        core, request, flow = self._core, transaction.request, transaction.flow
        if isinstance(who, Response):
            core.admission.refuse(transaction, who)
            return
        changes: Changes = {}
        try:
            named = core.home.identity(request.to.uri)
            if not (who.owns(named) or _is_temporary_identity(named, who)):
                raise Refusal(403, f"To is not an identity of {who.user}, who has logged in")
            self._apply(who, request, flow, changes)
            response = self._accepted(who, request, flow)
        except Exception as error:
            response = refusal(request, error)
        trace = core.journal.open(request)
        Arrival(transaction, Party(trace.caller, flow), trace).respond(response)
        core.journal.close(trace, response, _summary(changes))
        for kind, devices in changes.items():
            core.third_party.explain(Registration(who, kind, tuple(devices), request), trace)
            self._table.announce(who, kind, devices, request, response)

    def _apply(self, user: Subscriber, request: Request, flow: Flow, changes: Changes) -> None:
        """Everything is checked before the first binding changes."""
        table = self._table
        if any(device.built_in for device in table.of(user.user)):
            raise Refusal(403, "this user is a built-in phone")
        wanted = self._wanted(user, request)
        for contact, _ in wanted:
            old = self._existing(user, contact)
            if old and old.call_id == request.call_id and old.cseq >= request.cseq.number:
                raise Refusal(400, "the CSeq is not above that of the REGISTER before")
        added = sum(bool(seconds and not self._existing(user, c)) for c, seconds in wanted)
        # A device whose connection has closed gives way to the same user's new one.
        dead = [device for device in table.of(user.user) if added and not device.flow.alive]
        if added and len(table.of(user.user)) - len(dead) + added > self._settings.max_devices:
            raise Refusal(403, f"a user may register {self._settings.max_devices} devices at most")
        for contact, seconds in wanted:
            old = self._existing(user, contact)
            if seconds:
                stale = old or (dead.pop() if dead else None)
                new = self._binding(user, request, flow, contact, seconds)
                new.is_refreshed = old is not None
                device = table.put(new, stale)
                kind = RegistrationKind.REFRESH if old else RegistrationKind.FIRST
                changes.setdefault(kind, []).append(device)
            elif old:
                table.drop(old)
                changes.setdefault(RegistrationKind.DEREGISTERED, []).append(old)

    def _wanted(self, user: Subscriber, request: Request) -> list[tuple[Address, int]]:
        """Each contact with the seconds granted; 0 removes it."""
        asked, limits = request.get("Expires"), self._settings
        if "*" in (items := request.values("Contact")):
            if len(items) > 1 or _seconds(asked) != 0:
                raise Refusal(400, "Contact: * must stand alone, with Expires: 0")
            return [(device.contact, 0) for device in self._table.of(user.user)]
        if len(items) > 2 * limits.max_devices:
            raise Refusal(403, f"a user may register {limits.max_devices} devices at most")
        wanted = []
        for contact in request.addresses("Contact"):
            seconds = _seconds(contact.param("expires") or asked)
            if 0 < seconds < limits.min_expires:
                raise Refusal(
                    423, "the registration is too brief", {"Min-Expires": limits.min_expires}
                )
            if not contact.uri.is_sip:
                raise Refusal(400, "a Contact must be a SIP URI")
            if seconds and instance_of(contact) and contact.uri.equivalent(request.to.uri):
                # RFC 5627 5.1
                raise Refusal(403, "a Contact must not be the address of record itself")
            plain = contact.without_params("expires", "pub-gruu", "temp-gruu")
            wanted.append((plain, min(seconds, limits.max_expires)))
        return wanted

    def _existing(self, user: Subscriber, contact: Address) -> Binding | None:
        """The same instance (RFC 5626 6), or else the same URI."""
        devices, instance = self._table.of(user.user), instance_of(contact)
        for device in devices if instance else ():
            same_flow_id = device.contact.param("reg-id") == contact.param("reg-id")
            if device.instance == instance and same_flow_id:
                return device
        return next((d for d in devices if d.contact.uri.equivalent(contact.uri)), None)

    def _binding(
        self, user: Subscriber, request: Request, flow: Flow, contact: Address, seconds: int
    ) -> Binding:
        has_mmtel = "mmtel" in unquote(contact.param("+g.3gpp.icsi-ref") or "").lower()
        is_ims = has_mmtel or self._core.authenticator.has_used_aka(request)
        has_gruus = _wants_gruus(request) and instance_of(contact)
        return Binding(
            self._table,
            user.user,
            contact,
            flow,
            path=tuple(request.values("Path")),
            guessed_kind="ims" if is_ims else "softphone",
            user_agent=(request.get("User-Agent") or "")[:200],
            uses_address=request.to.uri.is_sip and request.to.uri.host.lower() != user.uri.host,
            identity=str(self._registered(user, request)),
            gruu_cseq=request.cseq.number if has_gruus else None,
            call_id=request.call_id,
            cseq=request.cseq.number,
            expires_at=self._core.scheduler.now() + seconds,
        )

    def _registered(self, user: Subscriber, request: Request) -> Uri:
        """The identity in To, as the implicit registration set writes it."""
        named = self._core.home.identity(request.to.uri)
        forms = user.asserted(named)
        return forms[-1] if named.scheme == "tel" else forms[0]

    def _accepted(self, user: Subscriber, request: Request, flow: Flow) -> Response:
        now, domain = self._core.scheduler.now(), self._core.home.domain
        wants_gruus = _wants_gruus(request)
        registered = user.asserted(self._core.home.identity(request.to.uri))[0]
        contacts = []
        for device in self._table.of(user.user):
            contact = device.contact.with_param("expires", str(round(device.expires_at - now)))
            if wants_gruus and device.instance:
                contact = contact.with_param("pub-gruu", quote(str(device.public_gruu(registered))))
                contact = contact.with_param("temp-gruu", quote(str(device.temporary_gruu(domain))))
            contacts.append(contact)
        response = request.response(200).with_header("Contact", *contacts)
        response = response.with_header("Date", formatdate(now, usegmt=True))
        if not contacts:
            return response
        response = response.with_header("Path", *request.lines("Path"))
        if request.lists("Supported", "outbound") and "reg-id" in "".join(request.lines("Contact")):
            response = response.with_header("Require", "outbound")
        return response.with_headers(
            {
                "Service-Route": f"<{own_uri(flow, 'orig')};lr>",
                "P-Associated-URI": ", ".join(f"<{uri}>" for uri in user.identities),
            }
        )


def _is_temporary_identity(uri: Uri, user: Subscriber) -> bool:
    """TS 23.003 13.4B: a phone with only a USIM registers its private identity as a SIP URI."""
    return uri.is_sip and f"{uri.username}@{uri.host}".lower() == user.private_identity.lower()


def _wants_gruus(request: Request) -> bool:
    return request.lists("Supported", "gruu") or request.lists("Require", "gruu")


def _seconds(text: str | None) -> int:
    """RFC 3261 20.10: a malformed value counts as the default."""
    digits = (text or "").strip()
    return int(digits[:12]) if digits.isascii() and digits.isdigit() else DEFAULT_EXPIRES


def _summary(changes: Changes) -> str:
    lines = []
    for kind, devices in changes.items():
        for device in devices:
            flow = device.flow
            where = f"{flow.transport.upper()} {flow.host}:{flow.port}"
            about = ", ".join(filter(None, (where, device.kind, device.user_agent)))
            lines.append(f"{kind.value} ({about})")
    return "; ".join(lines) or "bindings listed, none changed"
