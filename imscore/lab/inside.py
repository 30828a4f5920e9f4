"""A phone inside the core's process. Its messages cross a cord in place of a socket, so it needs
no port, nobody else can reach or imitate it, and it costs nothing while idle."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from imscore.lab.media import Media
from imscore.lab.phone import Phone
from imscore.lab.stage import Stage
from imscore.sip import Address
from imscore.sip.message import new_token
from imscore.stack import Flow
from imscore.stack.addresses import literal
from imscore.trace.record import P_CSCF, S_CSCF, Hop

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding
    from imscore.lab.call import Call

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_CSCFS = (P_CSCF, S_CSCF)


class Cord(Flow):
    """As reliable as TCP, and shown as that. It is equal to no real flow."""

    __slots__ = ("_deliver",)

    def __init__(
        self, far: tuple[str, int], near: tuple[str, int], deliver: Callable[[bytes], object]
    ) -> None:
        super().__init__("tcp", *far, *near)
        self.alive, self._deliver, self._key = True, deliver, f"cord {new_token()}"

    def send(self, data: bytes) -> bool:
        if self.alive:
            self._deliver(data)
        return self.alive


class InsidePhone(Phone):
    """Registered for as long as it is open. `port` only tells it from others in a trace.

    What it sends reaches the core at once; what the core sends waits for the reactor's next turn.
    """

    def __init__(self, stage: Stage, cscf: Cscf, user: str, port: int, **options: Any) -> None:
        self.cscf = cscf
        bound = cscf.endpoint.transports.host
        server = _LOOPBACK.get(bound, bound), cscf.endpoint.port
        super().__init__(stage, user, server, domain=cscf.home.domain, port=port, **options)
        contact = Address(self.location, "", self.features)
        contact = contact.with_param("+sip.instance", f'"<{self.instance}>"')
        self.binding: Binding = cscf.registrations.provide(user, contact, self._down)

    def plug_in(self, host: str, port: int) -> tuple[str, int]:
        own, core = (self.server[0], port), self.cscf.endpoint
        self._up = Cord(self.server, own, lambda data: core.received(data, self._down))
        self._down = Cord(own, self.server, self._arrives)
        return self.server  # a phone that sends straight to our Contact reaches the core

    @property
    def flow(self) -> Flow:
        return self._up

    def pull_cord(self) -> None:
        """Stay registered, but out of reach."""
        self._up.alive = self._down.alive = False

    def close(self) -> None:
        for call in self.live_calls[:]:
            call.hang_up()
        self.pull_cord()
        super().close()
        self.cscf.registrations.drop(self.binding)
        self.cscf.endpoint.closed(self._down)

    def other_leg(self, call: Call) -> DialogLeg | None:
        """The core's dialog with whoever we are talking to now."""
        leg = self.cscf.dialogs.find(call.id) if call.dialog else None
        return leg.peer if leg else None

    def open_media(self, call: Call) -> Media:
        host = _unmapped(self._own_host(call))
        interface = self.cscf.endpoint.transports.interface_for(host)
        return Media(self.stage, host, partial(self._signaller, call), interface)

    def _arrives(self, data: bytes) -> None:
        self.timers.after(0, self.endpoint.received, data, self._up)

    def _own_host(self, call: Call) -> str:
        """A core that listens everywhere is known to each party by another address."""
        cscf = self.cscf
        if leg := self.other_leg(call):
            return leg.party.flow.local_host
        callee = cscf.store.subscribers.find(call.first.uri)
        flows = [device.flow for device in cscf.registrations.of(callee.user)] if callee else []
        # A call of ours that goes elsewhere was asked for by somebody who is talking to us.
        flows += [leg.party.flow for leg in map(self.other_leg, self.live_calls[::-1]) if leg]
        return next((f.local_host for f in flows if not isinstance(f, Cord)), self.server[0])

    def _signaller(self, call: Call, named: str) -> str | None:
        """Audio goes to the host that the signalling comes from, whichever the SDP names."""
        leg = self.other_leg(call)
        if leg is None:
            return None
        party = leg.party
        if isinstance(party.flow, Cord):
            return named if self.cscf.endpoint.is_local(named, None) else None
        if party.kind == "server":  # it may be a proxy, with the phone behind it
            heard = (e for e in leg.trace.events if isinstance(e, Hop) and e.target in _CSCFS)
            if any(hop.wire and _unmapped(hop.wire.host) == named for hop in heard):
                return named
        return _unmapped(party.flow.host)


def _unmapped(host: str) -> str:
    """An IPv6 socket shows an IPv4 party as ::ffff:a.b.c.d."""
    return str(getattr(literal(host), "ipv4_mapped", None) or host)
