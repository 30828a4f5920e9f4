"""What a service can ask of the core, and through it of the other services."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

if TYPE_CHECKING:
    from lxml.etree import _Element

    from imscore.appserver.call import Call
    from imscore.appserver.device import Device
    from imscore.appserver.dialog import Leg
    from imscore.appserver.service import Role
    from imscore.profile.calllog import CallRecord
    from imscore.profile.subscriber import Subscriber
    from imscore.settings import Section
    from imscore.sip import DialogId, Message, Request, Response, Uri

S = TypeVar("S", bound="Section")


class Timer(Protocol):
    def cancel(self) -> None:
        """Harmless when it has already fired or been cancelled."""


class UserCall(NamedTuple):
    """A call of a user: being set up while `leg` is None, else answered."""

    call_id: str
    outgoing: bool
    devices: tuple[Device, ...]
    leg: Leg | None = None


class Network(ABC):
    """Each service has its own, so that the trace can say who acted."""

    #: The home domain.
    domain: str

    @abstractmethod
    def settings(self, section: type[S]) -> S: ...

    @abstractmethod
    def now(self) -> float:
        """Seconds since the epoch."""

    @abstractmethod
    def after(self, seconds: float, action: Callable[[], None]) -> Timer: ...

    # Users and what they have stored

    @abstractmethod
    def subscriber(self, who: str | Uri) -> Subscriber | None:
        """By user name or by any public identity."""

    @abstractmethod
    def at_home(self, uri: Uri) -> Uri:
        """A URI as the core understands it: one of the core's addresses means the home domain."""

    @abstractmethod
    def is_emergency(self, uri: Uri) -> bool: ...

    @abstractmethod
    def resource_lists(self, user: Subscriber, name: str) -> bytes | None:
        """One of the user's resource-lists documents (RFC 4826)."""

    @abstractmethod
    def activities(self, user: Subscriber) -> frozenset[str]:
        """The RPID activities that the user has published."""

    @abstractmethod
    def edit_simservs(self, user: Subscriber, edit: Callable[[_Element], None]) -> None:
        """Change the document under the same checks as the user's own XCAP write.

        Raises ValueError if it is refused, or StoreError, and has then changed nothing.
        """

    @abstractmethod
    def log_call(self, record: CallRecord) -> None:
        """Append to the call log. Returns at once."""

    # Devices and calls

    @abstractmethod
    def devices(self, user: Subscriber) -> Sequence[Device]: ...

    @abstractmethod
    def device(self, message: Message) -> Device | None:
        """The device that sent an originating request or a response, by its Feature-Caps."""

    @abstractmethod
    def calls(self, user: Subscriber) -> list[UserCall]:
        """Over all devices, in both directions, whatever their state."""

    @abstractmethod
    def probe(self, user: Subscriber, then: Callable[[], None]) -> None:
        """Ask the parties of the user's calls whether these still exist, and end those that do not.

        `then` is called once all have answered, or after half a second; but where a party seems
        to have crashed, only once it `is_silent`.
        """

    @abstractmethod
    def leg(self, id: DialogId) -> Leg | None:
        """The leg of the party who knows a dialog by this id."""

    # Questions for the services in the user's iFC

    @abstractmethod
    def bars(self, user: Subscriber, target: Uri, request: Request | None = None) -> str | None:
        """Why the user may not call that target; None if they may, or nobody knows."""

    @abstractmethod
    def wants_privacy(self, user: Subscriber, role: Role) -> bool: ...

    @abstractmethod
    def is_busy(self, call: Call) -> bool: ...

    # Requests of the service's own

    @abstractmethod
    def tell(self, recipient: Uri, text: str, device: Device | None = None) -> None:
        """Send a text MESSAGE. A subscriber's devices get it directly, past all iFC.

        `device` restricts it to one of them, which may have just deregistered.
        """

    @abstractmethod
    def send(
        self, leg: Leg, request: Request, on_response: Callable[[Response], None] | None = None
    ) -> None:
        """Send `leg.request(...)` to that party alone; `on_response` gets the final response.

        A BYE ends the leg. A 2xx to an INVITE must be followed by `ack`.
        """

    @abstractmethod
    def ack(self, leg: Leg, sdp: bytes | None = None) -> None:
        """Acknowledge the 2xx to the newest INVITE that the party was sent."""

    @abstractmethod
    def hang_up(self, leg: Leg, reason: str | None = None) -> None:
        """BYE to that party alone if its call is still up, after the ACK if that is still owed."""
