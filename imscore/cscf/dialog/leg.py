"""The dialog between the core and one party."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, cast
from weakref import proxy

from imscore.appserver import Call, Exchange, Follower, Leg
from imscore.cscf.dialog import streams
from imscore.cscf.dialog.acks import Acks
from imscore.cscf.dialog.contacts import (
    TARGET_REFRESH,
    contact_of,
    first_hop,
    masked_contact,
    routes_beyond,
)
from imscore.cscf.dialog.subscriptions import Subscriptions
from imscore.cscf.dialog.transmission import Transmission
from imscore.cscf.home import own_uri
from imscore.profile.disguise import telling
from imscore.sip import Address, DialogId, Message, Request, Response, Uri, sdp

if TYPE_CHECKING:
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding
    from imscore.cscf.routing.session import Session
    from imscore.cscf.routing.visit import Visit
    from imscore.profile.calllog import OpenCall
    from imscore.sip.message import Headers
    from imscore.stack import Flow
    from imscore.trace.record import Trace

F = TypeVar("F", bound=Follower)


class DialogLeg(Leg):
    """Early, then confirmed; it closes once its call and its subscriptions are over (RFC 5057)."""

    __slots__ = (
        "__weakref__", "_peer", "_session", "acks", "addresses", "caller_as_shown", "contact",
        "core", "cseq", "cseq_gap", "followers", "heard_at", "id", "in_call", "invites",
        "is_caller", "is_closed", "is_confirmed", "is_masked", "is_parked", "is_psap_callback",
        "keeps_origin", "last_received", "notifier", "party", "presented", "probed_at", "record",
        "routes", "sdp", "sdp_sent", "sdp_shown", "subscriptions", "token", "trace", "unanswered",
        "unlogged", "user", "was_call",
    )  # fmt: skip

    def __init__(
        self,
        core: Cscf,
        trace: Trace,
        token: str,
        party: Party,
        id: DialogId,
        addresses: tuple[str, str],
        contact: Address,
    ) -> None:
        """`addresses` are the party's own and the far side's, as the party knows them."""
        self.core, self.trace, self.token, self.party = core, trace, token, party
        self.id, self.addresses, self.contact = id, addresses, contact
        self.user = party.user
        self.routes: tuple[str, ...] = ()
        #: The newest CSeq sent to the party, and the newest from it.
        self.cseq, self.last_received = 0, -1
        #: What a request of the core's own must skip, because `cseq` may be out of date.
        self.cseq_gap = 0
        weakly = proxy(self)  # no cycle, so a closed leg is freed at once
        self.acks, self.subscriptions = Acks(weakly), Subscriptions(weakly)
        self._session: Session | None = None
        self.followers: list[Follower] = []
        self._peer: DialogLeg | None = None
        self.is_caller = self.is_psap_callback = False
        self.is_confirmed = self.in_call = self.was_call = self.is_closed = False
        #: Whether its Contact is hidden from its peer; whether the core owns the o= line it sees.
        self.is_masked = self.keeps_origin = False
        #: Whether a service has taken its peer away, and is to find it another.
        self.is_parked = False
        #: The message that showed this party to the other side, before the edge rules.
        self.presented: Message | None = None
        self.caller_as_shown: tuple[Request, bool] | None = None
        self.sdp = self.sdp_shown = None
        #: As `sdp_shown`, but also if the party has refused it: the next version follows this.
        self.sdp_sent: bytes | None = None
        self.invites = 0
        #: Requests to the party that have had no response at all, and so may be lost.
        self.unanswered = 0
        self.heard_at = 0.0
        self.probed_at: float | None = None
        #: Answers the party's requests where the core itself is the far side, as for reg events.
        self.notifier: Callable[[Exchange], None] | None = None
        self.record = ""
        #: What the followers that it had before a restart would have logged at its end.
        self.unlogged: tuple[OpenCall, ...] = ()
        core.dialogs.add(self)

    @classmethod
    def calling(cls, session: Session, party: Party, received: Request, tag: str) -> DialogLeg:
        """The caller's side, from the request as it was received."""
        headers, sender = received.headers, received.from_
        id = DialogId(received.call_id, sender.tag, tag)
        addresses = headers["From"][0], f"{headers['To'][0]};tag={tag}"
        contact = contact_of(received) or Address(sender.uri)
        leg = cls._within(session, party, id, addresses, contact)
        leg.is_caller, leg.last_received = True, received.cseq.number
        leg.set_routes(tuple(received.values("Record-Route")))
        leg.presented = session.request
        leg.is_psap_callback = _is_psap_callback(session.request)
        leg.sdp = sdp.readable_sdp(received)
        return leg

    @classmethod
    def called(cls, session: Session, party: Party, sent: Request, tag: str) -> DialogLeg:
        """The callee's side, from the request as it was sent."""
        headers = sent.headers
        id = DialogId(sent.call_id, tag, sent.from_tag)
        addresses = f"{headers['To'][0]};tag={tag}", headers["From"][0]
        leg = cls._within(session, party, id, addresses, Address(sent.uri))
        leg.cseq = sent.cseq.number
        leg.is_psap_callback = _is_psap_callback(sent)
        leg.sdp_shown = leg.sdp_sent = sdp.readable_sdp(sent)
        leg.acks.invited(sent)
        return leg

    @classmethod
    def _within(
        cls, session: Session, party: Party, id: DialogId, both: tuple[str, str], contact: Address
    ) -> DialogLeg:
        leg = cls(session.core, session.trace, session.token, party, id, both, contact)
        leg._session = session
        session.hold()
        return leg

    # What services see

    @property
    def own(self) -> Address:
        return Address.parse(self.addresses[0])

    @property
    def other(self) -> Address:
        return Address.parse(self.addresses[1])

    @property
    def peer(self) -> DialogLeg | None:
        return self._peer

    @property
    def device(self) -> Binding | None:
        return self.party.device

    @property
    def asserted(self) -> tuple[Uri, ...]:
        addresses = self.presented.addresses("P-Asserted-Identity") if self.presented else ()
        return tuple(address.uri for address in addresses)

    @property
    def privacy(self) -> frozenset[str]:
        return self.presented.privacy if self.presented else frozenset()

    @property
    def is_emergency_caller(self) -> bool:
        # The far side's To has lost any prefix that the caller's still has.
        home, called = self.core.home, (self.other, self._peer.own if self._peer else self.other)
        return self.is_caller and any(home.is_emergency(home.identity(to.uri)) for to in called)

    @property
    def is_inviting(self) -> bool:
        return self.invites > 0 or self.acks.are_outstanding

    @property
    def is_silent(self) -> bool:
        patience = self.core.devices.unreachable_after
        return self.probed_at is not None and self.core.scheduler.now() >= self.probed_at + patience

    @property
    def core_contact(self) -> str:
        peer = self._peer
        return masked_contact(own_uri(self.party.flow, self.token), peer.contact if peer else None)

    def leads_to_peer(self, uri: Uri) -> bool:
        def device(uri: Uri) -> tuple[Uri, str | None]:
            return self.core.home.identity(uri).bare, uri.param("gr")

        contacts = self.contact_shown(), self.core_contact
        return any(device(uri) == device(Address.parse(each).uri) for each in contacts)

    def request(self, method: str) -> Request:
        headers = {
            "Max-Forwards": ("70",),
            "From": self.addresses[1:],
            "To": self.addresses[:1],
            "Call-ID": (self.id.call_id,),
            "CSeq": (f"0 {method}",),
        }
        return Request(method, self.contact.uri, dict(headers))

    def watch(self, follower: Follower) -> None:
        if follower not in self.followers:
            # Nearest to the party first. A 2xx meets the caller's services farthest first.
            early = self.is_caller and not self.is_confirmed
            self.followers.insert(0 if early else len(self.followers), follower)

    def unwatch(self, follower: Follower) -> None:
        if follower in self.followers:
            self.followers.remove(follower)

    def watchers(self, kind: type[F]) -> list[F]:
        return [follower for follower in self.followers if isinstance(follower, kind)]

    def join(self, other: Leg | None) -> None:
        joined = [self] if other is None else [self, cast(DialogLeg, other)]
        for leg in joined:
            self.core.dialogs.forget(leg)
            leg._unpair()
            leg.is_masked = leg.keeps_origin = True
            leg.is_parked = other is None
        if other is not None:
            self.pair(joined[1])
            self.relate(other)
            self.core.dialogs.save(self)

    def relate(self, other: Leg | Call) -> None:
        self.core.tracer.merge(cast("DialogLeg | Visit", other).trace, self.trace)

    # Its life

    def pair(self, other: DialogLeg) -> None:
        self._peer, other._peer = other, self

    def confirm(self, answer: Response) -> None:
        """The initial request has its 2xx."""
        self.is_confirmed = True
        if answer.cseq.method == "INVITE":
            self.in_call = self.was_call = True
            self.trace.hold()
            self.heard_at = self.core.scheduler.now()
            self.core.calls.add(self)
            self.core.liveness.watch()
        else:
            self.subscriptions.count += 1
            self.subscriptions.keep(answer.get("Expires"))

    def end(self) -> None:
        """Its call is over, or never came about."""
        if self._peer and self.acks.is_awaited:
            self._peer.acks.send()  # this party's ACK can no longer come
        _end(self)

    def end_with_peer(self) -> None:
        _end(*filter(None, (self, self._peer)))

    def close(self) -> None:
        if self.is_closed:
            return
        self.is_closed = True
        self.subscriptions.stop()
        self.acks.stop()
        self.core.dialogs.remove(self)
        followers, self.followers = self.followers, []
        if not self.was_call:
            self._tell_ended(followers)
        self._unpair()
        if self._session:
            self._session.release()
            self._session = None

    def linger_with(self, peer: DialogLeg) -> None:
        """Its BYE was challenged. The call stays over, but the next BYE must get through."""
        if self.was_call and peer.was_call:
            for leg in (self, peer):
                if leg.is_closed:
                    leg.is_closed = False
                    self.core.dialogs.add(leg)
                leg.subscriptions.keep(None)
            self.pair(peer)

    def _tell_ended(self, followers: list[Follower]) -> None:
        for follower in followers:
            cast("Visit", follower.call).guarded(follower.ended, self)

    def _unpair(self) -> None:
        if self._peer:
            self._peer._peer = None
            self._peer = None

    @property
    def is_replaceable(self) -> bool:
        """RFC 3891 3: a confirmed dialog, or an early one that the party has begun."""
        return self.in_call or (self.is_caller and not self.is_confirmed)

    @property
    def is_restored(self) -> bool:
        """Whether its call began before a restart."""
        return self.in_call and self._session is None

    def stands_for(self, user: str) -> bool:
        """Whether the party is this user, or took the call in their place."""
        return user == self.user or any(each.call.user.user == user for each in self.followers)

    # What the party says, and what it is shown

    def take(self, message: Message, method: str) -> None:
        """Learn the party's target and SDP from one of its messages."""
        self.heard_at = self.core.scheduler.now()
        if method in TARGET_REFRESH and "Contact" in message.headers:
            self.contact = contact_of(message) or self.contact
        if message.body and method != "OPTIONS":
            self.sdp = sdp.readable_sdp(message) or self.sdp

    def take_response(self, response: Response) -> None:
        """A provisional or 2xx response to the initial request."""
        method = response.cseq.method
        self.take(response, method)
        self.set_routes(routes_beyond(response, self.token))
        if response.status >= 200 and method == "INVITE":
            self.acks.owe(response)

    def set_routes(self, routes: tuple[str, ...]) -> None:
        self.routes = routes
        if self.party.kind != "phone":
            first = first_hop(routes)
            is_core = first and self.core.endpoint.is_local(first.host, first.port or 5060)
            self.party = replace(self.party, is_passed_by=bool(is_core))

    @property
    def next_flow(self) -> Flow:
        party = self.party
        return self.core.endpoint.transports.own_flow() if party.is_passed_by else party.flow

    def contact_shown(self) -> str:
        """The far side's Contact, as this party may see it."""
        peer = self._peer
        if peer and not peer.is_masked:
            return str(peer.contact)
        return self.core_contact

    def conceal(self, headers: Headers) -> None:
        """Take out of a message of this masked party's what would tell who they are."""
        user = self.core.store.subscribers.get(self.user) if self.user else None
        personal = telling(headers, user.identities if user else ())
        for name in ("Contact", "P-Asserted-Identity", *personal):
            headers.pop(name, None)

    def shown_body(self, message: Message, *, is_answer: bool = False) -> bytes:
        """The body for this party. Its SDP stays one session with rising versions (RFC 3264 8)."""
        given = sdp.readable_sdp(message) if message.body else None
        if not given:
            return message.body
        shown = given
        if self.keeps_origin and self.sdp_sent:
            shown = streams.aligned(given, self.sdp or self.sdp_sent, is_answer=is_answer)
            shown = streams.continuing(shown, self.sdp_sent)
        elif self._peer and self._peer.is_masked:
            shown = sdp.without_username(given)
        self.sdp_shown = self.sdp_sent = shown
        return message.body if shown is given else message.body.replace(given, shown, 1)

    # Requests of the core's own

    def send(self, request: Request, on_response: Callable[[Response], None] | None = None) -> None:
        def responded(response: Response) -> None:
            if request.method == "INVITE" and response.status >= 300:
                self.acks.is_cores_turn = False
            if on_response and response.is_final:
                on_response(response)

        self.keeps_origin = self.keeps_origin or bool(sdp.readable_sdp(request))
        self.acks.is_cores_turn |= request.method == "INVITE"
        Transmission(self, request, responded)
        if request.method == "BYE":
            self.end()
        else:
            self.core.dialogs.save(self)

    def hang_up(self, reason: str | None = None) -> None:
        if self.in_call:
            self.acks.send()
            self.send(self.request("BYE").with_headers({"Reason": reason}))


def _end(*legs: DialogLeg) -> None:
    """No service is told before all of them are out of the call."""
    leaving = [leg for leg in legs if leg.in_call]
    for leg in leaving:
        leg.in_call = False
        leg.core.calls.remove(leg)
        leg.core.liveness.watch()
        leg.core.dialogs.forget(leg)
        leg.trace.release()
    for leg in leaving:
        leg._tell_ended(leg.followers[:])
        for call in leg.unlogged:
            leg.core.store.calllog.append(call.ended(leg.core.scheduler.now()))
    for leg in legs:
        if leg.was_call and leg.subscriptions.count:
            leg.subscriptions.keep(None)
        else:
            leg.close()


def _is_psap_callback(request: Request) -> bool:
    return "Priority" in request.headers and request.lists("Priority", "psap-callback")
