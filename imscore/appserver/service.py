"""A service: a few hooks that do nothing, and so forward, by default."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from lxml.etree import _Element

    from imscore.appserver.call import Call
    from imscore.appserver.device import Registration
    from imscore.appserver.documents import Change
    from imscore.appserver.network import Network
    from imscore.profile.subscriber import Subscriber
    from imscore.settings import Option, Section
    from imscore.sip import Request, Uri


class Role(Enum):
    """The side of a call on which a user may want privacy."""

    CALLER = "caller"
    CALLEE = "callee"


class Service:
    """Found through the entry point group `imscore.services`; one instance serves all users.

    An iFC names it as `sip:NAME.as.DOMAIN`, NAME being the entry point's. A request hook that
    raises counts as a failed application server, so the criterion's default handling applies.
    """

    #: The settings that the service brings, and its per-subscriber operator options.
    sections: ClassVar[tuple[type[Section], ...]] = ()
    options: ClassVar[tuple[Option[Any], ...]] = ()

    def __init__(self, network: Network) -> None:
        self.network = network

    # An initial request of any method, by session case.

    def originating(self, call: Call) -> None:
        """The served user sends it."""

    def terminating(self, call: Call) -> None:
        """It is for the served user, registered or not."""

    def diverted(self, call: Call) -> None:
        """The served user has diverted it (orig-cdiv, RFC 8498)."""

    def registration(self, event: Registration) -> None:
        """Devices of a user whose iFC name this service came, refreshed or went."""

    # A say in the simservs document.

    def review(self, change: Change) -> None:
        """Refuse a write by raising `Invalid`, or amend `change.new`."""

    def capabilities(self, user: Subscriber) -> Iterable[_Element]:
        """Read-only elements to serve with the document."""
        return ()

    # Questions that other services ask through `Network`. None means no opinion.

    def bars(self, user: Subscriber, target: Uri, request: Request | None) -> str | None:
        """Why this user may not call that target."""
        return None

    def wants_privacy(self, user: Subscriber, role: Role) -> bool | None:
        return None

    def is_busy(self, call: Call) -> bool | None:
        """Whether the served user is too busy to be offered this call."""
        return None
