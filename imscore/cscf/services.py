"""The installed services, and the network as each of them sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

from imscore.appserver import Call, Device, Leg, Network, Registration, Role, Service, UserCall
from imscore.appserver.documents import Documents
from imscore.cscf.dialog.leg import DialogLeg
from imscore.cscf.edge.rules import registration_token
from imscore.cscf.registration.devices import Binding
from imscore.settings import Section
from imscore.sip import DialogId, Message, Request, Response, Uri
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from lxml.etree import _Element

    from imscore.cscf.element import Cscf
    from imscore.profile.calllog import CallRecord
    from imscore.profile.subscriber import Subscriber
    from imscore.stack.timers import Timer

S = TypeVar("S", bound=Section)


class Services:
    def __init__(self, core: Cscf, installed: Mapping[str, type[Service]]) -> None:
        self._core = core
        self._services = {
            name: kind(ServiceNetwork(core, name)) for name, kind in installed.items()
        }
        self.get = self._services.get
        self._by_host = {f"{name}.{core.home.services_host}": name for name in installed}
        self.documents = Documents(core.store, list(self._services.values()))

    def named(self, server: Uri) -> str | None:
        """The name of the built-in service at a ServerName; None for an outside server."""
        return self._by_host.get(server.host) or self._core.home.service_name(server)

    def of(self, user: Subscriber) -> Iterator[Service]:
        """Those that the user's iFC name."""
        names = dict.fromkeys(self.named(criterion.server) or "" for criterion in user.criteria)
        return filter(None, map(self.get, names))

    def registration(self, event: Registration) -> None:
        for service in self.of(event.user):
            self._core.scheduler.run(service.registration, event)


class ServiceNetwork(Network):
    def __init__(self, core: Cscf, name: str) -> None:
        self._core, self._name = core, name
        self.domain = core.home.domain

    def settings(self, section: type[S]) -> S:
        return self._core.settings[section]

    def now(self) -> float:
        return self._core.scheduler.now()

    def after(self, seconds: float, action: Callable[[], None]) -> Timer:
        return self._core.scheduler.after(seconds, action)

    def subscriber(self, who: str | Uri) -> Subscriber | None:
        subscribers = self._core.store.subscribers
        return subscribers.get(who) if isinstance(who, str) else subscribers.find(self.at_home(who))

    def at_home(self, uri: Uri) -> Uri:
        return self._core.home.identity(uri)

    def is_emergency(self, uri: Uri) -> bool:
        return self._core.home.is_emergency(self.at_home(uri))

    def resource_lists(self, user: Subscriber, name: str) -> bytes | None:
        return self._core.store.documents.get(user.user, "resource-lists", name)

    def activities(self, user: Subscriber) -> frozenset[str]:
        return self._core.presence.activities(user.user)

    def edit_simservs(self, user: Subscriber, edit: Callable[[_Element], None]) -> None:
        self._core.services.documents.edit(user, edit)

    def log_call(self, record: CallRecord) -> None:
        self._core.store.calllog.append(record)

    def devices(self, user: Subscriber) -> Sequence[Device]:
        return self._core.registrations.of(user.user)

    def device(self, message: Message) -> Device | None:
        return self._core.registrations.by_token(registration_token(message))

    def calls(self, user: Subscriber) -> list[UserCall]:
        return self._core.calls.of(user.user)

    def probe(self, user: Subscriber, then: Callable[[], None]) -> None:
        self._core.liveness.probe_user(user.user, then)

    def leg(self, id: DialogId) -> Leg | None:
        return self._core.dialogs.find(id)

    def bars(self, user: Subscriber, target: Uri, request: Request | None = None) -> str | None:
        answers = (each.bars(user, target, request) for each in self._core.services.of(user))
        return next(filter(None, answers), None)

    def wants_privacy(self, user: Subscriber, role: Role) -> bool:
        return any(each.wants_privacy(user, role) for each in self._core.services.of(user))

    def is_busy(self, call: Call) -> bool:
        return any(each.is_busy(call) for each in self._core.services.of(call.user))

    def tell(self, recipient: Uri, text: str, device: Device | None = None) -> None:
        self._core.delivery.tell(self._name, recipient, text, cast(Binding | None, device))

    def send(
        self, leg: Leg, request: Request, on_response: Callable[[Response], None] | None = None
    ) -> None:
        own = cast(DialogLeg, leg)

        def responded(response: Response) -> None:
            own.trace.hop(S_CSCF, self._name, response)
            if on_response:
                on_response(response)

        own.trace.hop(self._name, S_CSCF, request)
        own.send(request, responded)

    def ack(self, leg: Leg, sdp: bytes | None = None) -> None:
        cast(DialogLeg, leg).acks.send(sdp)

    def hang_up(self, leg: Leg, reason: str | None = None) -> None:
        if leg.in_call:
            self.ack(leg)
            self.send(leg, leg.request("BYE").with_headers({"Reason": reason}))
