"""Dialogs. A call is two legs that are each other's peer; third-party control pairs them anew.

Each leg is shown its own Call-ID, From, To, CSeq and SDP origin in every message, whatever the
other side uses, so a service never has to translate them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from imscore.appserver.call import Call, Follower
    from imscore.appserver.device import Device
    from imscore.sip import Address, DialogId, Request, Response, Uri

F = TypeVar("F", bound="Follower")


class Leg(ABC):
    """The dialog between the core and one party."""

    __slots__ = ()

    #: The dialog as the party knows it.
    id: DialogId
    #: The party's real Contact, with its feature parameters.
    contact: Address
    #: The subscriber on this leg; None for a party in another network or behind a server.
    user: str | None
    is_caller: bool
    is_psap_callback: bool
    #: True from the 2xx to the INVITE until the BYE.
    in_call: bool
    #: True once its subscriptions are over too, so that nothing more can be sent in it.
    is_closed: bool
    #: The newest SDP that the party sent, and the newest that it was sent, refused offers aside.
    sdp: bytes | None
    sdp_shown: bytes | None

    @property
    @abstractmethod
    def own(self) -> Address:
        """The From of the party's requests."""

    @property
    @abstractmethod
    def other(self) -> Address:
        """The To of the party's requests: the far side as the party knows it."""

    @property
    @abstractmethod
    def peer(self) -> Leg | None:
        """Where the party's requests go. Without a peer, the core answers BYE and OPTIONS with
        200, and refuses whatever else no follower has answered."""

    @property
    @abstractmethod
    def device(self) -> Device | None: ...

    @property
    @abstractmethod
    def asserted(self) -> tuple[Uri, ...]:
        """The party's P-Asserted-Identity as the services left it, before privacy was applied."""

    @property
    @abstractmethod
    def privacy(self) -> frozenset[str]:
        """The Privacy values that went with it."""

    @property
    @abstractmethod
    def is_emergency_caller(self) -> bool:
        """Whether the party has made an emergency call, also behind a dialled prefix."""

    @property
    @abstractmethod
    def is_inviting(self) -> bool:
        """Whether a re-INVITE from or to the party is under way, so that another gets 491."""

    @property
    @abstractmethod
    def is_silent(self) -> bool:
        """Whether the party has left a probe unanswered for `devices.unreachable_after`."""

    @property
    @abstractmethod
    def core_contact(self) -> str:
        """A Contact for this party that leads to its peer, whoever that is by then."""

    @abstractmethod
    def leads_to_peer(self, uri: Uri) -> bool:
        """Whether the URI is a Contact that the party knows for its peer."""

    @abstractmethod
    def request(self, method: str) -> Request:
        """A blank request for `Network.send`."""

    @abstractmethod
    def watch(self, follower: Follower) -> None:
        """Have the follower's `in_dialog` and `ended` called for this leg too."""

    @abstractmethod
    def unwatch(self, follower: Follower) -> None:
        """Harmless if it does not watch."""

    @abstractmethod
    def watchers(self, kind: type[F]) -> list[F]:
        """The followers of this class that watch it, nearest to the party first."""

    @abstractmethod
    def join(self, other: Leg | None) -> None:
        """Become the peer of another leg, or of none. Former peers are left without one."""

    @abstractmethod
    def relate(self, other: Leg | Call) -> None:
        """Tell the other call as part of this one's story in the trace. `join` does so too."""


class Exchange(ABC):
    """A request inside a dialog. It passes the sender's followers, then the receiver's, and then
    goes to the receiver, unless one of them answers it or takes it over."""

    if not TYPE_CHECKING:  # or mypy would not let a service assign to `request`
        __slots__ = ()

    #: Assign to it to change what goes on.
    request: Request

    @property
    @abstractmethod
    def sender(self) -> Leg: ...

    @property
    @abstractmethod
    def at_sender(self) -> bool:
        """Whether the follower now being called watches the sender's leg, not the receiver's."""

    @abstractmethod
    def respond(self, response: Response, on_ack: Callable[[Request], None] | None = None) -> None:
        """Answer the sender. The core repeats a 2xx to an INVITE until the ACK.

        The sender's call ends with any answer to its BYE; its peer's only if the BYE reached it.
        """

    def reject(self, status: int, why: str) -> None:
        self.respond(self.request.response(status, why))

    @abstractmethod
    def take(self) -> None:
        """Pass it no further: the follower responds later, within 32 seconds."""

    @abstractmethod
    def on_response(self, hook: Callable[[Response], Response | None]) -> None:
        """See the responses. The hook returns what to pass back, or None and responds itself."""
