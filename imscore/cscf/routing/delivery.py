"""The end of a terminating pass: forking to the user's devices (TS 24.229 5.4.3.3)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.edge import rules
from imscore.cscf.edge.outgoing import Outgoing
from imscore.cscf.edge.party import Party
from imscore.cscf.refusal import Refusal
from imscore.cscf.registration.devices import one_per_instance
from imscore.cscf.routing.fork import Fork
from imscore.cscf.routing.session import Originated, Session
from imscore.cscf.routing.visit import Visit
from imscore.sip import Address, Request, Response, Uri
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.appserver import Device, Follower
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding
    from imscore.cscf.routing.chain import Chain
    from imscore.cscf.routing.link import Link
    from imscore.profile.subscriber import Subscriber
    from imscore.trace.record import Trace

#: The core's own answer to a request about a user, such as PUBLISH of presence.
EventServer = Callable[["Subscriber", Request, "Link"], None]


class Delivery:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        #: By method and event package.
        self.event_servers: dict[tuple[str, str], EventServer] = {}

    def deliver(self, chain: Chain, request: Request, link: Link) -> None:
        if request.method in ("PUBLISH", "SUBSCRIBE") and self._serve_event(chain, request, link):
            return
        user, leg = chain.user, chain.replaces
        asserted = rules.asserting(user.asserted(chain.identity))
        called = chain.identity if self._core.registrations.by_temporary_gruu(request.uri) else None
        request = request.with_header("P-Called-Party-ID", f"<{called or request.uri}>")
        if leg and leg.is_masked:  # the sender was never to know who this is
            link.session.hides_callee, asserted = True, ()
        if leg and not leg.party.device:
            Outgoing(request.with_uri(leg.contact.uri), link, leg.party, asserted)
            return
        devices = [leg.party.device] if leg and leg.party.device else self._devices(user, request)
        fork = DeviceFork(link, chain.followers)
        if not [fork.offer(user, device, request, asserted) for device in devices].count(True):
            raise Refusal(480, "none of the called user's devices can take the request")

    def tell(
        self,
        service: str,
        recipient: Uri,
        text: str,
        device: Binding | None = None,
        within: Session | None = None,
    ) -> None:
        """A text MESSAGE from a service. For a user here it is no matter for their iFC."""
        core = self._core
        sender = Address(Uri.sip(service, core.home.services_host))
        request = Request.new("MESSAGE", sender, recipient).with_header(
            "P-Asserted-Identity", sender
        )
        request = request.with_body("text/plain", text.encode("utf-8", "replace"))
        if not text.isascii():
            request = request.with_header("Content-Type", "text/plain;charset=UTF-8")
        if within:
            session = Originated(core, request, within.trace)
            session.scscf = within.scscf
        else:
            trace = core.journal.open(request)
            session = Originated(core, request, trace, partial(self._told, trace))
        session.trace.hop(service, S_CSCF, request)
        user = None if session.scscf else core.store.subscribers.find(recipient)
        session.start(partial(self._to_devices, user, device) if user else core.router.route)

    def _told(self, trace: Trace, link: Link, response: Response) -> None:
        if response.is_final:
            self._core.journal.close(trace, response)

    def _to_devices(
        self, user: Subscriber, only: Binding | None, request: Request, link: Link
    ) -> None:
        fork = DeviceFork(link, ())
        for device in [only] if only else self._devices(user, request):
            fork.offer(user, device, request, ())

    def _serve_event(self, chain: Chain, request: Request, link: Link) -> bool:
        event = request.value("Event")
        server = self.event_servers.get((request.method, event.word.lower() if event else ""))
        if server:
            server(chain.user, request, link)
        elif request.method == "PUBLISH":
            raise Refusal(489, "only presence can be published", {"Allow-Events": "presence"})
        return server is not None

    def _devices(self, user: Subscriber, request: Request) -> Sequence[Binding]:
        registrations, uri = self._core.registrations, request.uri
        devices: Sequence[Binding] = registrations.of(user.user)
        if not devices:
            raise Refusal(480, "the called user is not registered")
        if uri.param("gr") is not None:
            named = [device for device in devices if device.has_gruu(uri)]
            devices = [device for device in devices if any(map(device.is_same_phone, named))]
            if not devices:
                raise Refusal(480, "the device that this GRUU names is not registered")
        if "Replaces" in request and request.method == "INVITE":
            # Some softphones would ring for it as for a new call, and one would hang.
            devices = [device for device in devices if device.kind == "ims"]
            if not devices:
                raise Refusal(481, "Replaces names no live dialog of the called user")
        return one_per_instance(devices)


class DeviceFork(Fork):
    __slots__ = ("_devices", "_followers", "_offered")

    def __init__(self, upstream: Link, followers: Sequence[Follower]) -> None:
        super().__init__(upstream)
        self._followers = followers
        self._devices: dict[Link, Binding] = {}

    def offer(
        self, user: Subscriber, device: Binding, request: Request, asserted: tuple[str, ...]
    ) -> bool:
        """Make a branch for the device, unless a service skips it."""
        self._offered = user, request, asserted
        contact = device.contact.uri.without_headers()
        if "History-Info" in request:
            request = _with_contact_entry(request, user, contact, len(self._devices) + 1)
        offered = shaped(self._followers, device, request.with_uri(contact))
        if offered is None:
            return False
        if device.path:
            offered = offered.with_header("Route", *device.path)
        serve = partial(Outgoing, party=Party.of(device), asserted=asserted)
        self._devices[self.branch(offered, serve)] = device
        return True

    def _reviewed(self, link: Link, response: Response) -> Response | None:
        device = self._devices.pop(link, None) if response.status >= 200 else None
        if device and response.status >= 300 and not link.is_cancelled:
            if response.status in (408, 430) and (spare := device.spare):  # RFC 5626 7
                user, request, asserted = self._offered
                if self.offer(user, spare, request, asserted):
                    return None
            for follower in reversed(_active(self._followers)):
                Visit.of(follower).guarded(follower.device_failed, device, response)
        return response


def shaped(followers: Sequence[Follower], device: Device, request: Request) -> Request | None:
    """The request after each service's hook for a device branch."""
    for follower in _active(followers):
        try:
            offered = follower.device(device, request)
        except Exception:
            Visit.of(follower).report()
            continue
        if offered is None:
            return None
        request = offered
    return request


def _active(followers: Sequence[Follower]) -> list[Follower]:
    return [each for each in followers if each.call.final is None and not each.call.is_cancelled]


def _with_contact_entry(request: Request, user: Subscriber, contact: Uri, position: int) -> Request:
    """RFC 7044 9.1 and 9.2: the target, if whoever chose it made no entry, then its contact."""
    entries = request.history_info
    if entries and not user.owns(entries[-1].uri) and entries[-1].uri.bare != request.uri.bare:
        entries.append(entries[-1].child(request.uri, "mp"))
    if entries:
        entries.append(entries[-1].child(contact, "rc", position))
    return request.with_list("History-Info", entries)
