"""The dialog between the core and one party."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from imscore.appserver import Follower, Leg
from imscore.cscf.dialog.acks import Acks
from imscore.cscf.dialog.contacts import TARGET_REFRESH, contact_of, masked_contact, routes_beyond
from imscore.cscf.dialog.transmission import Transmission
from imscore.cscf.home import own_uri
from imscore.sip import Address, DialogId, Message, Request, Response, SipSyntaxError, Uri, sdp

if TYPE_CHECKING:
    from imscore.cscf.edge.party import Party
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding
    from imscore.cscf.routing.session import Session
    from imscore.cscf.routing.visit import Visit
    from imscore.stack.timers import Timer
    from imscore.trace.record import Trace

#: Seconds for which a call's dialog outlives its BYE, for the NOTIFYs of a transfer.
LINGER = 32
#: The longest that a subscription's dialog is kept without a refresh.
MAX_SUBSCRIPTION = 86400


class DialogLeg(Leg):
    """Early, then confirmed; it closes once its call and its subscriptions are over (RFC 5057)."""

    __slots__ = (
        "_expiry", "_peer", "acks", "addresses", "caller_as_shown", "contact", "core", "cseq",
        "followers", "heard_at", "id", "in_call", "invites", "is_caller", "is_closed",
        "is_confirmed", "is_masked", "is_psap_callback", "keeps_origin", "last_received", "party",
        "presented", "record", "refer_ids", "routes", "sdp", "sdp_shown", "subscriptions", "token",
        "trace", "user", "was_call",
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
        #: The CSeq of a REFER as the party sent it, by the CSeq that its peer saw.
        self.refer_ids: dict[str, str] = {}
        self.acks = Acks(self)
        self.followers: list[Follower] = []
        self._peer: DialogLeg | None = None
        self.is_caller = self.is_psap_callback = False
        self.is_confirmed = self.in_call = self.was_call = self.is_closed = False
        #: Whether its Contact is hidden from its peer; whether the core owns the o= line it sees.
        self.is_masked = self.keeps_origin = False
        #: The message that showed this party to the other side, before the edge rules.
        self.presented: Message | None = None
        self.caller_as_shown: tuple[Request, bool] | None = None
        self.sdp = self.sdp_shown = None
        self.invites = self.subscriptions = 0
        self._expiry: Timer | None = None
        self.heard_at = 0.0
        self.record = ""
        core.dialogs.add(self)

    @classmethod
    def calling(cls, session: Session, party: Party, received: Request, tag: str) -> DialogLeg:
        """The caller's side, from the request as it was received."""
        headers, sender = received.headers, received.from_
        id = DialogId(received.call_id, sender.tag, tag)
        addresses = headers["From"][0], f"{headers['To'][0]};tag={tag}"
        contact = contact_of(received) or Address(sender.uri)
        leg = cls(session.core, session.trace, session.token, party, id, addresses, contact)
        leg.is_caller, leg.last_received = True, received.cseq.number
        leg.routes = tuple(received.values("Record-Route"))
        leg.presented = session.request
        leg.is_psap_callback = _is_psap_callback(session.request)
        leg.sdp = _sdp_of(received)
        return leg

    @classmethod
    def called(cls, session: Session, party: Party, sent: Request, tag: str) -> DialogLeg:
        """The callee's side, from the request as it was sent."""
        headers = sent.headers
        id = DialogId(sent.call_id, tag, sent.from_.tag)
        addresses = f"{headers['To'][0]};tag={tag}", headers["From"][0]
        leg = cls(
            session.core, session.trace, session.token, party, id, addresses, Address(sent.uri)
        )
        leg.cseq = sent.cseq.number
        leg.is_psap_callback = _is_psap_callback(sent)
        leg.sdp_shown = _sdp_of(sent)
        leg.acks.invited(sent)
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
    def is_inviting(self) -> bool:
        return self.invites > 0 or self.acks.are_outstanding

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

    def join(self, other: Leg | None) -> None:
        joined = [self] if other is None else [self, cast(DialogLeg, other)]
        for leg in joined:
            self.core.dialogs.forget(leg)
            leg._unpair()
            leg.is_masked = leg.keeps_origin = True
        if other is not None:
            self.pair(joined[1])
            self.core.tracer.merge(joined[1].trace, self.trace)
            self.core.dialogs.save(self)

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
            self.subscriptions += 1
            self.keep_subscription(answer.get("Expires"))

    def keep_subscription(self, expires: str | None) -> None:
        """Without a call, a subscription that is not refreshed in time closes the dialog."""
        if self.in_call or self.is_closed:
            return
        given = int(expires) if expires and expires.isdecimal() and len(expires) < 10 else None
        seconds = 0 if self.was_call else 180 if given is None else given
        if self._expiry:
            self._expiry.cancel()
        self._expiry = self.core.scheduler.after(
            min(seconds, MAX_SUBSCRIPTION) + LINGER, self.close
        )

    def end_subscription(self) -> None:
        self.subscriptions = max(self.subscriptions - 1, 0)
        if not self.subscriptions and not self.in_call:
            self.close()

    def end(self) -> None:
        """Its call is over, or never came about."""
        if self.in_call:
            self.in_call = False
            self.core.calls.remove(self)
            self.core.liveness.watch()
            self.core.dialogs.forget(self)
            self.trace.release()
            self._tell_ended(list(self.followers))
        if self.was_call and self.subscriptions:
            self.keep_subscription(None)
        else:
            self.close()

    def end_with_peer(self) -> None:
        peer = self._peer
        self.end()
        if peer:
            peer.end()

    def close(self) -> None:
        if self.is_closed:
            return
        self.is_closed = True
        if self._expiry:
            self._expiry.cancel()
        self.acks.stop()
        self.core.dialogs.remove(self)
        followers, self.followers = self.followers, []
        if not self.was_call:
            self._tell_ended(followers)
        self._unpair()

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
            self.sdp = _sdp_of(message) or self.sdp

    def take_response(self, response: Response) -> None:
        """A provisional or 2xx response to the initial request."""
        method = response.cseq.method
        self.take(response, method)
        self.routes = routes_beyond(response, self.token)
        if response.status >= 200 and method == "INVITE":
            self.acks.owe(response)

    def contact_shown(self) -> str:
        """The far side's Contact, as this party may see it."""
        peer = self._peer
        if peer and not peer.is_masked:
            return str(peer.contact)
        return masked_contact(own_uri(self.party.flow, self.token), peer.contact if peer else None)

    def shown_body(self, message: Message) -> bytes:
        """The body for this party. Its SDP stays one session with rising versions (RFC 3264 8)."""
        given = _sdp_of(message) if message.body else None
        if not given:
            return message.body
        shown = given
        if self.keeps_origin and self.sdp_shown and (origin := sdp.origin(self.sdp_shown)):
            shown = sdp.with_origin(given, origin)
            if shown != self.sdp_shown:
                shown = sdp.with_origin(given, origin._replace(version=origin.version + 1))
        elif self._peer and self._peer.is_masked:
            shown = sdp.without_username(given)
        self.sdp_shown = shown
        return message.body if shown is given else message.body.replace(given, shown, 1)

    # Requests of the core's own

    def send(self, request: Request, on_response: Callable[[Response], None] | None = None) -> None:
        def responded(response: Response) -> None:
            if on_response and response.is_final:
                on_response(response)

        self.keeps_origin = self.keeps_origin or bool(_sdp_of(request))
        Transmission(self, request, responded)
        if request.method == "BYE":
            self.end()
        else:
            self.core.dialogs.save(self)

    def hang_up(self, reason: str | None = None) -> None:
        if self.in_call:
            self.acks.send()
            self.send(self.request("BYE").with_headers({"Reason": reason}))


def _sdp_of(message: Message) -> bytes | None:
    try:
        return sdp.sdp_of(message)
    except SipSyntaxError:
        return None  # a broken multipart body is for its receiver to refuse


def _is_psap_callback(request: Request) -> bool:
    return "Priority" in request.headers and request.lists("Priority", "psap-callback")
