"""REGISTER (RFC 3261 10.3, TS 24.229 5.4.1), with Path, Service-Route and GRUUs."""

from __future__ import annotations

from collections.abc import Sequence
from email.utils import formatdate
from functools import partial
from typing import TYPE_CHECKING
from urllib.parse import unquote

from imscore.appserver import Registration, RegistrationKind
from imscore.cscf.edge.arrival import Arrival
from imscore.cscf.edge.party import Party
from imscore.cscf.home import own_uri
from imscore.cscf.refusal import Refusal, refusal
from imscore.cscf.registration.contacts import Wish, wishes_of
from imscore.cscf.registration.devices import Binding, instance_of
from imscore.cscf.registration.extensions import check_required
from imscore.cscf.settings import RegistrarSettings
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Request, Response, Uri
from imscore.sip.grammar import quote

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.stack import Flow, ServerTransaction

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
        check_required(request)
        judged = partial(self._authenticated, transaction)
        core.authenticator.authenticate(request, transaction.flow, judged)

    def _authenticated(self, transaction: ServerTransaction, who: Subscriber | Response) -> None:
        core, request, flow = self._core, transaction.request, transaction.flow
        if isinstance(who, Response):
            core.admission.answer(transaction, who)
            return
        changes: Changes = {}
        try:
            named = core.home.identity(request.to.uri)
            if not (who.owns(named) or _is_temporary_identity(named, who)):
                raise Refusal(403, f"To is not an identity of {who.user}, who has logged in")
            wishes = wishes_of(request, self._table.of(who.user), self._settings)
            self._apply(who, request, flow, wishes, changes)
            response = self._accepted(who, request, flow)
            if any(wish.reg_id for wish in wishes) and request.lists("Supported", "outbound"):
                response = response.with_header("Require", "outbound")
        except Exception as error:
            response = refusal(request, error)
        trace = core.journal.open(request)
        Arrival(transaction, Party(trace.caller, flow), trace).respond(response)
        core.journal.close(trace, response, _summary(changes))
        for kind, devices in changes.items():
            core.third_party.explain(Registration(who, kind, tuple(devices), request), trace)
            self._table.announce(who, kind, devices, request, response)

    def _apply(
        self, user: Subscriber, request: Request, flow: Flow, wishes: list[Wish], changes: Changes
    ) -> None:
        table, devices = self._table, self._table.of(user.user)
        self._check(request, wishes, devices)
        staying = [wish for wish in wishes if wish.seconds]
        # A device whose connection has closed gives way to the same user's new one.
        dead = [device for device in devices if not device.flow.alive]
        dead = [d for d in dead if all(wish.binding_in(devices) is not d for wish in staying)]
        stored = []
        for wish in staying:
            old = wish.binding_in(table.of(user.user))
            new = self._binding(user, request, flow, *wish)
            new.is_refreshed = old is not None
            stored.append(table.put(new, old or (dead.pop() if dead else None)))
            kind = RegistrationKind.REFRESH if old else RegistrationKind.FIRST
            changes.setdefault(kind, []).append(stored[-1])
        # A phone that has moved removes its old Contact beside the new one, which must stay.
        for wish in wishes:
            others = [device for device in table.of(user.user) if device not in stored]
            if not wish.seconds and (old := wish.binding_in(others)):
                table.drop(old)
                changes.setdefault(RegistrationKind.DEREGISTERED, []).append(old)

    def _check(self, request: Request, wishes: list[Wish], devices: Sequence[Binding]) -> None:
        """Everything is checked before the first binding changes."""
        if any(device.built_in for device in devices):
            raise Refusal(403, "this user is a built-in phone")
        remaining, added = {device for device in devices if device.flow.alive}, 0
        for wish in sorted(wishes, key=lambda wish: wish.seconds):  # removals first
            old = wish.binding_in(devices)
            if old is None:
                added += bool(wish.seconds)
            elif old.call_id == request.call_id and old.cseq >= request.cseq.number:
                raise Refusal(400, "the CSeq is not above that of the REGISTER before")
            elif wish.seconds:
                remaining.add(old)
            else:
                remaining.discard(old)
        if added and len(remaining) + added > self._settings.max_devices:
            raise Refusal(403, f"a user may register {self._settings.max_devices} devices at most")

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
        response = response.with_header("Path", *request.lines("Path"))
        if not contacts:
            return response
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


def _summary(changes: Changes) -> str:
    lines = []
    for kind, devices in changes.items():
        for device in devices:
            flow = device.flow
            where = f"{flow.transport.upper()} {flow.host}:{flow.port}"
            about = ", ".join(filter(None, (where, device.kind, device.user_agent)))
            lines.append(f"{kind.value} ({about})")
    return "; ".join(lines) or "bindings listed, none changed"
