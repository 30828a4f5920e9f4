"""All legs, by the id under which their party knows them."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.dialog import records
from imscore.cscf.dialog.relay import Relay
from imscore.sip import DialogId, Request, Response

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.element import Cscf
    from imscore.profile.subscriber import Subscriber
    from imscore.stack import Flow, ServerTransaction

#: NOTIFYs that may wait for the 2xx which they have overtaken.
MAX_EARLY_NOTIFIES = 8


class Dialogs:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        # Several legs share an id when a call passes an outside proxy and comes back.
        self._legs: dict[DialogId, list[DialogLeg]] = {}
        self._early_notifies: dict[tuple[str, str], list[ServerTransaction]] = {}

    def __len__(self) -> int:
        """Two legs that are each other's peer count as one dialog."""
        legs = [leg for sharing in self._legs.values() for leg in sharing]
        return len(legs) - sum(leg.peer is not None for leg in legs) // 2

    @property
    def legs(self) -> int:
        """Quickly, and so with those that share an id as one."""
        return len(self._legs)

    def add(self, leg: DialogLeg) -> None:
        self._legs.setdefault(leg.id, []).append(leg)

    def remove(self, leg: DialogLeg) -> None:
        sharing = self._legs[leg.id]
        sharing.remove(leg)
        if not sharing:
            del self._legs[leg.id]

    def find(self, id: DialogId) -> DialogLeg | None:
        """Of several, the one that is nearest to the party itself."""
        sharing = self._legs.get(id)
        return (
            min(sharing, key=lambda leg: (leg.user is None, leg.party.trusted)) if sharing else None
        )

    # Requests from the wire

    def receive(self, transaction: ServerTransaction) -> None:
        core, request, flow = self._core, transaction.request, transaction.flow
        leg = self._sender_of(request, flow)
        if leg is None:
            waiting = self._early_notifies.get((request.call_id, request.to_tag))
            is_early = request.method == "NOTIFY"
            if is_early and waiting is not None and len(waiting) < MAX_EARLY_NOTIFIES:
                waiting.append(transaction)
            elif core.admission.is_transit(request, flow) and not core.home.contains(
                request.to.uri
            ):
                transaction.respond(request.response(403, core.admission.no_relay))
            else:
                transaction.respond(request.response(481, "the core knows no such dialog"))
        elif self._comes_from(leg, request, flow):
            Relay(leg, transaction).run()
        elif leg.party.kind == "phone":
            judged = partial(self._authenticated, leg, transaction)
            core.authenticator.authenticate(request, flow, judged)
        else:
            self._authenticated(leg, transaction, None)

    def receive_ack(self, ack: Request, flow: Flow) -> None:
        leg = self._sender_of(ack, flow)
        if leg is None or _is_for_another_pass(leg, ack, flow):
            return
        # An ACK cannot be challenged, and may follow an INVITE that was.
        if self._comes_from(leg, ack, flow) or flow.host == leg.party.flow.host:
            leg.acks.received(ack)

    def _authenticated(
        self, leg: DialogLeg, transaction: ServerTransaction, who: Subscriber | Response | None
    ) -> None:
        if transaction.final is not None:  # cancelled while its login was slowed down
            return
        if isinstance(who, Response):
            transaction.respond(who)
        elif who is None or who.user != leg.user or leg.is_closed:
            transaction.respond(transaction.request.response(403, "the dialog is not the sender's"))
        else:
            _follow_move(leg, transaction.flow)
            Relay(leg, transaction).run()

    def _sender_of(self, request: Request, flow: Flow) -> DialogLeg | None:
        sharing = self._legs.get(DialogId(request.call_id, request.from_tag, request.to_tag))
        if not sharing or len(sharing) == 1:
            return sharing[0] if sharing else None
        route = (request.get("Route") or "").partition(",")[0]
        return max(sharing, key=lambda leg: (leg.token in route, leg.party.flow == flow))

    def _comes_from(self, leg: DialogLeg, request: Request, flow: Flow) -> bool:
        core, party = self._core, leg.party
        if flow == party.flow:
            return True
        users = core.registrations.users_on(flow)
        if party.kind == "phone":
            if leg.user in users:
                _follow_move(leg, flow)
            return leg.user in users
        # A server may use another port, or a connection of its own, but must know our Route.
        nearby = flow.host == party.flow.host or core.endpoint.is_local(flow.host, flow.port)
        return nearby and not users and leg.token in "".join(request.lines("Route"))

    def expect_notify(self, request: Request) -> None:
        """A NOTIFY may overtake the 2xx to a SUBSCRIBE or REFER (RFC 6665 4.1.2.4)."""
        self._early_notifies.setdefault((request.call_id, request.from_tag), [])

    def release_notify(self, request: Request) -> None:
        for transaction in self._early_notifies.pop((request.call_id, request.from_tag), ()):
            self._core.scheduler.run(self.receive, transaction)

    # Calls outlive the process

    def save(self, leg: DialogLeg) -> None:
        peer = leg.peer
        if leg.in_call and peer and peer.in_call:
            leg.record = peer.record = leg.record or f"{leg.token} {leg.id.remote_tag}"
            self._core.store.dialogs.save(leg.record, {"legs": [*map(records.dump, (leg, peer))]})

    def forget(self, leg: DialogLeg) -> None:
        if leg.record:
            # A record that outlives its call by a crash does no harm: probing finds it dead.
            self._core.store.dialogs.drop_later(leg.record)
            self._core.chores.do(self._core.store.dialogs.flush)
            leg.record = ""
            if leg.peer:
                leg.peer.record = ""

    def restore(self) -> None:
        for key, record in self._core.store.dialogs.load().items():
            for leg in records.load(self._core, record["legs"]):
                leg.record = key


def _is_for_another_pass(leg: DialogLeg, ack: Request, flow: Flow) -> bool:
    """Of the same call, and one that has ended. Taken as this leg's, it would circle for ever."""
    if flow == leg.party.flow and leg.party.kind == "phone":
        return False
    return "Route" in ack and leg.token not in "".join([ack.uri.user, *ack.lines("Route")])


def _follow_move(leg: DialogLeg, flow: Flow) -> None:
    """The phone has a new address, unless it has merely sent one large request over TCP."""
    if not leg.party.flow.alive or flow.transport == leg.party.flow.transport:
        leg.party.flow = flow
