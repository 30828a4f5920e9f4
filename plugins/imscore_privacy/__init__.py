"""Presentation and restriction of identities: OIP and OIR (TS 24.607), TIP and TIR (TS 24.608).

The service asks for privacy and anonymises From. It is the edge that withholds
P-Asserted-Identity, since the other services still need it.
"""

from contextlib import suppress
from typing import TypeVar

from imscore.appserver import Branch, Call, Device, Follower, Role, Service
from imscore.profile import xml
from imscore.profile.identity import identity_key
from imscore.profile.policy import asserted_identities
from imscore.profile.simservs import Simservs, is_active
from imscore.profile.structure import SS
from imscore.profile.subscriber import Subscriber
from imscore.sip import Message, Request, Response, SipSyntaxError
from imscore.sip.address import ANONYMOUS

__all__ = ["Privacy"]

M = TypeVar("M", bound=Message)


class _Wishes:
    """A restriction is in temporary mode: it is the default, which `Privacy: none` lifts."""

    def __init__(self, simservs: Simservs) -> None:
        self.oip, self.tip = (
            is_active(simservs.element(f"{side}-identity-presentation"), absent=True)
            for side in ("originating", "terminating")
        )
        self.oir, self.tir = (
            self._restricts(simservs, side) for side in ("originating", "terminating")
        )

    @staticmethod
    def _restricts(simservs: Simservs, side: str) -> bool:
        element = simservs.element(f"{side}-identity-presentation-restriction")
        if element is None or not is_active(element):
            return False
        return xml.text(element.find(SS + "default-behaviour")) != "presentation-not-restricted"


class Privacy(Service):
    def originating(self, call: Call) -> None:
        wishes = call.user.simservs.read(_Wishes)
        if wishes.oir or "Privacy" in call.request:
            _restrict_caller(call, wishes.oir and "none" not in call.request.privacy)
        if not wishes.tip:
            call.note("the user has no TIP, so they do not see who answers", "TS 24.608")
            call.follow(_WithoutTip(call))

    def terminating(self, call: Call) -> None:
        wishes = call.user.simservs.read(_Wishes)
        if wishes.tir:
            call.note("the user's identity is withheld from the caller (TIR)", "TS 24.608")
        if wishes.tir or not wishes.oip:
            call.follow(_Called(call))

    def diverted(self, call: Call) -> None:
        """The diverting user's OIR covers what names them, and leaves the caller alone."""
        user = call.user
        if not user.simservs.read(_Wishes).oir:
            return
        request = _with_private_history(call.request, user)
        if user.owns(request.to.uri):
            target = request.uri.without_params("cause", "target")
            request = request.with_header("To", request.to.showing(target))
        others = [each for each in request.addresses("Diversion") if not user.owns(each.uri)]
        call.request = request.with_header("Diversion", *others)
        call.note("the diverting user's identity is withheld from the target", "RFC 8498 7.2")

    def wants_privacy(self, user: Subscriber, role: Role) -> bool:
        wishes = user.simservs.read(_Wishes)
        return wishes.oir if role is Role.CALLER else wishes.tir


def _restrict_caller(call: Call, by_default: bool) -> None:
    request = call.request.with_privacy("id") if by_default else call.request
    if not request.withholds_identity:
        return
    if by_default or "user" in request.privacy or _from_is_asserted(call):
        request = _anonymised(request)
    call.request = request
    call.note("the caller's identity is withheld (OIR)", "TS 24.607")


def _from_is_asserted(call: Call) -> bool:
    """Not so for a call under a shared identity that withholds only its real caller."""
    sender, domain = call.request.from_.uri, call.user.domain
    return any(
        identity_key(uri, domain) == identity_key(sender, domain) or call.user.owns(uri)
        for uri in asserted_identities(call.request)
    )


class _WithoutTip(Follower):
    def response(self, branch: Branch, response: Response) -> Response:
        self.call.hide_callee()
        return _without_identity(response).without("History-Info")


class _Called(Follower):
    def device(self, device: Device, request: Request) -> Request:
        """Only here, because barring and a diverted-to user still need the caller's identity."""
        if self.call.user.simservs.read(_Wishes).oip:
            return request
        self.call.note("the user has no OIP, so they do not see who calls", "TS 24.607")
        return _anonymised(_without_identity(request))

    def response(self, branch: Branch, response: Response) -> Response:
        call = self.call
        is_lifted = "none" in response.privacy and call.diverted_to is None
        if is_lifted or not call.user.simservs.read(_Wishes).tir:
            return response
        with suppress(SipSyntaxError):  # the edge drops History-Info that it cannot read
            response = _with_private_history(response, call.user)
        return response.with_privacy("id")


def _anonymised(request: Request) -> Request:
    return request.with_header("From", request.from_.showing(ANONYMOUS.uri, ANONYMOUS.name))


def _without_identity(message: M) -> M:
    """Privacy goes too, unless it asks more of the edge than to withhold the identity."""
    message = message.without("P-Asserted-Identity")
    return message if message.privacy - {"id", "none", "critical"} else message.without("Privacy")


def _with_private_history(message: M, user: Subscriber) -> M:
    entries = [e.made_private(user.domain) if user.owns(e.uri) else e for e in message.history_info]
    return message.with_list("History-Info", entries)
