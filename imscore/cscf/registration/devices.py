"""Bindings: each user's registered devices, in memory and in the database."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import quote, unquote

from imscore.appserver import Registration, RegistrationKind
from imscore.cscf.edge.rules import TOKEN_CAPABILITY
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Request, Response, Uri
from imscore.sip.message import Headers, new_token
from imscore.sip.uri import bracketed
from imscore.stack.addresses import literal
from imscore.stack.framing import PING
from imscore.stack.settings import SipSettings
from imscore.store import StoreError

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.stack import Flow
    from imscore.stack.timers import Timer

Kind = Literal["ims", "softphone"]

_TEMPORARY = "tgruu."
_STORED = (
    "user", "path", "guessed_kind", "user_agent", "uses_address", "call_id", "cseq", "expires_at",
    "token", "gruu_secret", "gruu_cseq", "identity", "is_refreshed",
)  # fmt: skip


@dataclass(eq=False, slots=True)
class Binding:
    """One device. A refresh changes it in place, so that its calls can follow it."""

    table: Registrations
    user: str
    contact: Address
    flow: Flow
    path: Sequence[str] = ()
    guessed_kind: Kind = "softphone"
    user_agent: str = ""
    #: Whether its account names the core's address in place of the home domain.
    uses_address: bool = False
    call_id: str = ""
    cseq: int = 0
    expires_at: float = float("inf")
    token: str = field(default_factory=new_token)
    gruu_secret: str = field(default_factory=new_token)
    #: The CSeq of the REGISTER that got its temporary GRUU; None if it has not asked for GRUUs.
    gruu_cseq: int | None = None
    #: The public identity that it has named; the user's others are registered implicitly.
    identity: str = ""
    is_refreshed: bool = False
    built_in: bool = False
    timer: Timer | None = None
    keepalive: Timer | None = None

    @property
    def kind(self) -> Kind:
        return self.table.kind(self.table.subscriber(self.user), self.guessed_kind)

    @property
    def instance(self) -> str:
        return instance_of(self.contact)

    @property
    def reg_id(self) -> str | None:
        """Tells the flows of one instance apart (RFC 5626 4.2)."""
        return self.contact.param("reg-id")

    @property
    def spare(self) -> Binding | None:
        """The next older open flow of the same phone."""
        older = takewhile(lambda other: other is not self, self.table.of(self.user))
        same = [other for other in older if other.flow.alive and other.is_same_phone(self)]
        return same[-1] if same else None

    def is_same_phone(self, other: Binding) -> bool:
        return other is self or other.instance.lower() == self.instance.lower() != ""

    @property
    def is_behind_nat(self) -> bool:
        """It sends from another address than the one that it takes for its own."""
        own = literal(self.contact.uri.host)
        return own is not None and str(own) != self.flow.host and not self.path

    @property
    def capability(self) -> tuple[str]:
        """The Feature-Caps that tell services which device has acted."""
        return (f'*;{TOKEN_CAPABILITY}="<{self.token}>"',)

    def public_gruu(self, identity: Uri) -> Uri:
        return identity.with_param("gr", quote(self.instance, safe=":", errors="replace"))

    def temporary_gruu(self, domain: str) -> Uri:
        return Uri.sip(_TEMPORARY + self.gruu_secret, domain).with_param("gr")

    def has_gruu(self, uri: Uri) -> bool:
        if named := uri.param("gr"):
            return unquote(named).lower() == self.instance.lower()
        return self.has_temporary_gruu(uri)

    def has_temporary_gruu(self, uri: Uri) -> bool:
        return uri.user == _TEMPORARY + self.gruu_secret

    def readdress(self, headers: Headers) -> None:
        """A phone that knows the core only by its address could not call a URI in the domain."""
        if self.uses_address:
            target = Address.parse(headers["Refer-To"][0])
            if target.uri.host == self.table.domain:
                uri = target.uri._replace(
                    host=bracketed(self.flow.local_host), port=self.flow.local_port
                )
                headers["Refer-To"] = (str(target._replace(uri=uri)),)


def instance_of(contact: Address) -> str:
    return (contact.param("+sip.instance") or "").strip('"<>')


def one_per_instance(devices: Sequence[Binding]) -> Sequence[Binding]:
    """RFC 5626 7: of the flows of one phone, the newest that is open."""
    if len(devices) == 1:
        return devices
    chosen: dict[str, Binding] = {}
    for device in devices:
        instance = device.instance.lower() or device.token
        if instance not in chosen or device.flow.alive:
            chosen[instance] = device
    return list(chosen.values())


class Registrations:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self.domain, self.subscriber = core.home.domain, core.store.subscribers.get
        self._nat_keepalive = core.settings[SipSettings].nat_keepalive
        self._by_user: dict[str, tuple[Binding, ...]] = {}
        self._by_flow: dict[Flow, set[str]] = {}
        self._by_token: dict[str, Binding] = {}
        self._by_gruu: dict[str, Binding] = {}
        #: Told of every change, once it is stored and acknowledged.
        self.listeners: list[Callable[[Registration], None]] = []
        core.store.subscribers.watch(self._subscriber_changed)

    def __len__(self) -> int:
        return len(self.all())

    def all(self) -> list[Binding]:
        """Without the built-in phones."""
        return [device for device in self._by_token.values() if not device.built_in]

    def of(self, user: str) -> tuple[Binding, ...]:
        return self._by_user.get(user, ())

    def users_on(self, flow: Flow) -> Collection[str]:
        return self._by_flow.get(flow, ())

    def by_token(self, token: str | None) -> Binding | None:
        return self._by_token.get(token or "")

    def by_temporary_gruu(self, uri: Uri) -> Binding | None:
        if uri.user.startswith(_TEMPORARY) and uri.host == self.domain:
            return self._by_gruu.get(uri.user.removeprefix(_TEMPORARY))
        return None

    def sender(self, user: str, flow: Flow, contact: Address | None) -> Binding | None:
        """The device of a user that has sent a request, which may have come off its flow."""
        devices = self.of(user)
        on_flow = [device for device in devices if device.flow == flow]
        if len(on_flow) == 1:
            return on_flow[0]
        nearby = on_flow or [device for device in devices if device.flow.host == flow.host]
        if contact:
            for device in nearby:
                if device.contact.uri.bare == contact.uri.bare or device.has_gruu(contact.uri):
                    return device
        return on_flow[-1] if on_flow else None

    def kind(self, user: Subscriber | None, guess: Kind) -> Kind:
        for profile in (user.profile if user else "auto", self._core.devices.profile):
            if profile != "auto":
                return "ims" if profile == "ims" else "softphone"
        return guess

    # Changes. Those that are stored raise StoreError, and then nothing has changed.

    def provide(self, user: str, contact: Address, flow: Flow) -> Binding:
        """A permanent binding in memory only, for a built-in phone."""
        device = Binding(self, user, contact, flow, user_agent="imscore", built_in=True)
        self._index(device)
        return device

    def put(self, new: Binding, old: Binding | None) -> Binding:
        """Store a binding. If it refreshes `old`, that object lives on with the new values."""
        if old:
            new.token = old.token
            if new.call_id == old.call_id:  # RFC 5627 5.1
                new.gruu_secret = old.gruu_secret
                if None not in (old.gruu_cseq, new.gruu_cseq):
                    new.gruu_cseq = old.gruu_cseq
        record: dict[str, Any] = {name: getattr(new, name) for name in _STORED}
        record["contact"] = str(new.contact)
        record["flow"] = new.flow.transport, new.flow.host, new.flow.port
        self._core.store.bindings.save(new.token, record)
        if old:
            self._unindex(old)
            for name in (*_STORED, "contact", "flow"):
                setattr(old, name, getattr(new, name))
        self._index(old or new)
        return old or new

    def drop(self, device: Binding) -> None:
        if not device.built_in:
            self._core.store.bindings.drop(device.token)
        self._unindex(device)

    def announce(
        self,
        user: Subscriber,
        kind: RegistrationKind,
        devices: Sequence[Binding],
        request: Request | None = None,
        response: Response | None = None,
    ) -> None:
        event = Registration(user, kind, tuple(devices), request, response)
        for listener in self.listeners:
            self._core.scheduler.run(listener, event)

    def deactivate(self, user: str, token: str | None = None) -> int:
        """Network-initiated deregistration of one device, or of all. Returns how many went."""
        devices = [d for d in self.of(user) if not d.built_in and token in (None, d.token)]
        self._retire(devices, RegistrationKind.DEACTIVATED)
        return len(devices)

    def restore(self) -> None:
        for record in self._core.store.bindings.load().values():
            flow = self._core.endpoint.transports.former_flow(*record["flow"])
            stored = {name: record[name] for name in _STORED if name in record}
            self._index(
                Binding(self, contact=Address.parse(record["contact"]), flow=flow, **stored)
            )
        self._subscriber_changed(None)

    def flow_closed(self, flow: Flow) -> None:
        """Whoever connects from that port next is somebody else. The bindings stay, unreachable."""
        self._by_flow.pop(flow, None)

    def _retire(self, devices: Sequence[Binding], kind: RegistrationKind) -> None:
        for device in devices:
            try:
                self.drop(device)
            except StoreError:
                self._unindex(device)  # the record goes when it is next loaded
        if devices:
            name = devices[0].user
            self._core.journal.log(f"REGISTER {name}: {kind.value} ({devices[0].contact.uri})")
            self.announce(self.subscriber(name) or Subscriber(name, self.domain), kind, devices)

    def _subscriber_changed(self, user: str | None) -> None:
        subscribers = self._core.store.subscribers
        for name in [user] if user else subscribers.without_credentials(self._by_user):
            if self.of(name) and ((now := self.subscriber(name)) is None or now.is_virtual):
                self.deactivate(name)

    def _index(self, device: Binding) -> None:
        self._by_user[device.user] = (*self.of(device.user), device)
        self._by_token[device.token] = self._by_gruu[device.gruu_secret] = device
        if device.flow.alive:
            self._by_flow.setdefault(device.flow, set()).add(device.user)
        if not device.built_in:
            # Whole seconds, so that bindings share the timer queue of their duration.
            remaining = max(round(device.expires_at - self._core.scheduler.now()), 0)
            expired = RegistrationKind.EXPIRED
            device.timer = self._core.scheduler.after(remaining, self._retire, [device], expired)
            device.flow.keep(remaining)
            if self._nat_keepalive and device.flow.transport == "udp" and device.is_behind_nat:
                self._keep_open(device, is_due=False)

    def _keep_open(self, device: Binding, is_due: bool = True) -> None:
        """A NAT forgets a UDP flow within a minute, and many phones send nothing to prevent it."""
        if is_due:
            device.flow.send(PING)
        device.keepalive = self._core.scheduler.after(self._nat_keepalive, self._keep_open, device)

    def _unindex(self, device: Binding) -> None:
        for timer in filter(None, (device.timer, device.keepalive)):
            timer.cancel()
        self._by_user[device.user] = tuple(d for d in self.of(device.user) if d is not device)
        if not self._by_user[device.user]:
            del self._by_user[device.user]
        del self._by_token[device.token], self._by_gruu[device.gruu_secret]
        users = self._by_flow.get(device.flow, set())
        if not any(
            other.flow == device.flow and other.flow.alive for other in self.of(device.user)
        ):
            users.discard(device.user)
        if not users:
            self._by_flow.pop(device.flow, None)
