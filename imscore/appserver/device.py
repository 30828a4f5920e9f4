"""Registered devices, as services see them."""

from __future__ import annotations

from enum import Enum
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

if TYPE_CHECKING:
    from imscore.profile.subscriber import Subscriber
    from imscore.sip import Address, Request, Response


class Device(Protocol):
    """One binding of a user. It is the same object for as long as it stays registered."""

    @property
    def user(self) -> str: ...

    @property
    def kind(self) -> Literal["ims", "softphone"]:
        """An `ims` device gets the letter of the specifications, a `softphone` what it survives."""

    @property
    def contact(self) -> Address: ...

    @property
    def instance(self) -> str:
        """Its +sip.instance without quotes and brackets, or ""."""

    @property
    def user_agent(self) -> str: ...

    @property
    def token(self) -> str:
        """Its registration token (TS 24.229 7.9A.8)."""


class RegistrationKind(Enum):
    FIRST = "registered"
    REFRESH = "refreshed"
    DEREGISTERED = "deregistered"
    EXPIRED = "expired"
    DEACTIVATED = "was deregistered by the network"

    @property
    def is_leaving(self) -> bool:
        return self not in (RegistrationKind.FIRST, RegistrationKind.REFRESH)


class Registration(NamedTuple):
    """What happened to some of a user's devices, with the REGISTER and its 200 if one caused it."""

    user: Subscriber
    kind: RegistrationKind
    devices: tuple[Device, ...]
    request: Request | None = None
    response: Response | None = None
