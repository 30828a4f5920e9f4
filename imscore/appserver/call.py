"""One initial request, as one service sees it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from imscore.appserver.device import Device
    from imscore.appserver.dialog import Exchange, Leg
    from imscore.appserver.network import Timer
    from imscore.profile.calllog import OpenCall
    from imscore.profile.ifc import SessionCase
    from imscore.profile.subscriber import Subscriber
    from imscore.sip import Request, Response, Uri


class Branch(ABC):
    """A request that was sent on. Nothing is sent before the running hook has returned."""

    __slots__ = ()

    request: Request
    #: The status of its newest response; 0 before the first.
    status: int
    #: The To tags of its provisional responses: empty as long as nobody was alerted.
    early_tags: tuple[str, ...]

    @abstractmethod
    def cancel(self, reason: str | None = None) -> None:
        """CANCEL it, with this Reason. Its final response still comes, and may be a 2xx."""

    @abstractmethod
    def abandon(self, reason: str | None = None) -> None:
        """CANCEL it and hear no more of it. If it answers all the same, the core hangs up."""

    @abstractmethod
    def leg(self, response: Response) -> Leg | None:
        """The party who sent this response, if that made a dialog."""


class OwnUri(Protocol):
    @property
    def uri(self) -> Uri: ...

    def revoke(self) -> None: ...


class Call(ABC):
    """An initial request of any method, for one served user in one session case.

    If the hook neither sends it on, answers nor waits, `request` is forwarded when the hook
    returns; assign to `request` to change it. A call that nobody follows costs nothing more.
    """

    if not TYPE_CHECKING:  # or mypy would not let a service assign to `request`
        __slots__ = ()

    request: Request
    #: The served user, and the identity of theirs that is in use (P-Served-User).
    user: Subscriber
    identity: Uri
    case: SessionCase
    registered: bool

    @property
    def caller(self) -> Uri | None:
        """The first P-Asserted-Identity."""
        asserted = self.request.address("P-Asserted-Identity")
        return asserted.uri if asserted else None

    @property
    def caller_is_anonymous(self) -> bool:
        request = self.request
        return "P-Asserted-Identity" not in request or request.withholds_identity

    @property
    def is_psap_callback(self) -> bool:
        return (self.request.get("Priority") or "").lower() == "psap-callback"

    @property
    @abstractmethod
    def is_vouched_for(self) -> bool:
        """Whether a server or a trusted peer began the request, so that its claims may be believed.

        Not so for one that a server has only passed on, or that came by a service's `own_uri`.
        """

    @property
    @abstractmethod
    def replaces(self) -> Leg | None:
        """The served user's live dialog that Replaces or Target-Dialog names: this is then no
        new call, and it goes only to the device that holds that dialog. Terminating only."""

    @property
    @abstractmethod
    def final(self) -> Response | None:
        """The final response that went towards the caller from here."""

    @property
    @abstractmethod
    def is_cancelled(self) -> bool: ...

    @property
    @abstractmethod
    def diverted_to(self) -> Uri | None:
        """Where any service or server of the served user has diverted the request."""

    @property
    @abstractmethod
    def originated_as(self) -> Uri | None:
        """The identity that any service of the served user has given to `originate_as`."""

    @property
    @abstractmethod
    def stands_for(self) -> Uri | None:
        """Where the request was sent on to, if it was for a service's `own_uri`."""

    @property
    @abstractmethod
    def refused_by(self) -> str | None:
        """The name of the service that last refused the request for the served user."""

    @abstractmethod
    def note(self, text: str, clause: str = "") -> None:
        """Say in the trace what was decided and why."""

    @abstractmethod
    def follow(self, follower: Follower) -> None:
        """Hear of responses, devices and the dialog. Only from the hook that got the call."""

    @abstractmethod
    def forward(self, request: Request | None = None) -> Branch:
        """Send it to the next iFC; several times to fork. A terminating request whose target has
        changed takes the orig-cdiv pass instead."""

    @abstractmethod
    def route(self, request: Request) -> Branch:
        """Send it to its Request-URI, past the served user's remaining iFC. Not a diversion."""

    @abstractmethod
    def originate_as(self, identity: Uri, request: Request) -> Branch:
        """Start an originating pass with another served user, in this network or a trusted one."""

    @abstractmethod
    def respond(self, response: Response) -> None:
        """Send a response towards the caller. A final one abandons the branches still pending."""

    def reject(self, status: int, why: str = "") -> None:
        """Refuse. The caller reads `why` in a Warning, so it must give no hidden identity away."""
        self.respond(self.request.response(status, why or "refused by a service"))

    @abstractmethod
    def wait(self) -> None:
        """Do not forward when the hook returns: the service acts later."""

    @abstractmethod
    def after(self, seconds: float, action: Callable[[], None]) -> Timer:
        """A timer that stops by itself when the call is cancelled or has its final response."""

    @abstractmethod
    def hide_callee(self) -> None:
        """Show the caller a Contact of the core's in place of the callee's, from now on."""

    @abstractmethod
    def own_uri(self, invoked: Callable[[Call], None], seconds: float) -> OwnUri:
        """An unguessable URI that leads to this service until it is revoked or the time is up.

        A request for it joins this call's trace and has the same served user. Forwarding it
        sends it to its (changed) Request-URI.
        """

    @abstractmethod
    def send(
        self, request: Request, on_response: Callable[[Branch, Response], None] | None = None
    ) -> Branch:
        """Send a request of the service's own to its Request-URI, as part of this call's trace.

        A 2xx to an INVITE makes a leg without a peer, which the service must acknowledge.
        """

    @abstractmethod
    def tell(self, recipient: Uri, text: str) -> None:
        """`Network.tell`, as part of this call's trace."""


class Follower:
    """A service's state for one call. Each hook's default is what a proxy does."""

    def __init__(self, call: Call) -> None:
        self.call = call

    def device(self, device: Device, request: Request) -> Request | None:
        """The request for one of the served user's devices; None skips the device."""
        return request

    def device_failed(self, device: Device, response: Response) -> None:
        """One of them gave a final response other than 2xx; others may still be ringing."""

    def response(self, branch: Branch, response: Response) -> Response | None:
        """The response to pass on, or None to drop it. Of failures, the best goes to the caller
        once no branch is pending; a 2xx or 6xx cancels the other branches."""
        return response

    def cancelled(self, reason: str | None) -> None:
        """The request was cancelled. The core cancels the branches and sees to the 487."""

    def answered(self, leg: Leg) -> None:
        """A 2xx made a dialog. `leg` is the served user's side of it, and is now watched."""

    def in_dialog(self, exchange: Exchange) -> None:
        """A request other than ACK from, or towards, a leg that this follower watches."""

    def open_call(self, leg: Leg) -> OpenCall | None:
        """What the core is to log when a watched leg ends, should a restart come first and take
        the follower away. Asked whenever the call is stored, first just before `answered`."""
        return None

    def ended(self, leg: Leg | None) -> None:
        """A watched leg is over; or, with None, the request ended without making a dialog."""
