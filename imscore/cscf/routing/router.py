"""Where a Request-URI leads."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imscore.cscf.edge import rules
from imscore.cscf.edge.outgoing import Outgoing
from imscore.cscf.edge.party import Party
from imscore.cscf.edge.peers import flow_to
from imscore.cscf.refusal import Refusal
from imscore.cscf.routing.chain import Chain
from imscore.cscf.routing.own_uris import OwnUris
from imscore.cscf.settings import EmergencySettings
from imscore.profile.ifc import SessionCase
from imscore.sip import DialogId, Request, Uri
from imscore.sip.uri import bracketed
from imscore.trace.record import S_CSCF

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.element import Cscf
    from imscore.cscf.routing.link import Link
    from imscore.profile.subscriber import Subscriber


class Router:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self.own_uris = OwnUris(core)
        target = core.settings[EmergencySettings].target
        self._emergency_target = Uri.parse(target) if target else None

    def originate(self, user: Subscriber, identity: Uri, request: Request, link: Link) -> None:
        core = self._core
        if core.home.is_emergency(request.uri):
            text = "an emergency call passes none of the caller's services"
            link.session.trace.note(S_CSCF, text, "TS 24.174 4.5.3.1")
            self.route(request.without("Additional-Identity"), link)
            return
        registered = bool(core.registrations.of(user.user))
        case = SessionCase.ORIGINATING if registered else SessionCase.ORIGINATING_UNREGISTERED
        Chain(core, user, identity, case, registered).start(request, link)

    def originate_as(self, identity: Uri, request: Request, link: Link) -> None:
        """TS 24.174 4.5.3.2.1: on to the S-CSCF that hosts another served user."""
        core = self._core
        if user := core.store.subscribers.find(identity):
            if link.session.scscf is None:
                self.originate(user, identity, request, link)
            else:
                finish = self.route
                Chain(core, user, identity, SessionCase.ORIGINATING, True, finish).start(
                    request, link
                )
            return
        peer = core.peers.serving(identity)
        if peer is None or not peer.trusted:
            raise Refusal(403, "no trusted network hosts that identity")
        route = f"<sip:{bracketed(peer.flow.host)}:{peer.flow.port};lr;orig>"
        Outgoing(request.with_header("Route", route), link, peer)

    def route(self, request: Request, link: Link) -> None:
        """To a service's own URI, a user here, or another network."""
        core, session = self._core, link.session
        headers = request.headers.copy()
        headers.pop("P-Served-User", None)
        rules.drop_registration_token(headers)
        target = core.home.identity(request.uri)
        if is_emergency := core.home.is_emergency(target):
            target = self._for_emergency(link)
        request = Request(request.method, target, headers, request.body)
        if session.scscf and not self.own_uris.knows(target):
            Outgoing(request.without("Route"), link, session.scscf)
        elif self._serve_here(request, link):
            return
        elif peer := core.peers.serving(target):
            session.trace.note(S_CSCF, f"the target belongs to the peer {peer.name}")
            Outgoing(request.with_uri(core.peers.addressed(target, peer)), link, peer)
        elif target.is_sip and target.host != core.home.domain:
            if is_emergency:  # the operator has named it, so it needs no entry among the peers
                Outgoing(request, link, Party("PSAP", flow_to(core.endpoint, target), "peer", True))
                return
            raise Refusal(403, "no peer is configured for the target's domain")
        else:
            raise Refusal(404, "the called user is not a subscriber here")

    def terminate(self, request: Request, link: Link) -> None:
        """As `route`, for a request from a peer: only an emergency call is passed on to another."""
        if self._core.home.is_emergency(request.uri):
            self.route(request, link)
        elif not self._serve_here(request, link):
            raise Refusal(404, "the called user is not a subscriber here")

    def _for_emergency(self, link: Link) -> Uri:
        if self._emergency_target is None:
            raise Refusal(403, "no emergency service can be reached from this core")
        link.session.trace.note(S_CSCF, f"an emergency call goes to {self._emergency_target}")
        return self._core.home.identity(self._emergency_target)

    def _serve_here(self, request: Request, link: Link) -> bool:
        core = self._core
        if self.own_uris.serve(request, link):
            return True
        user, identity = self._addressed(request.uri)
        leg = self.named_leg(request, user)
        if leg and leg.user and (holder := core.store.subscribers.get(leg.user)):
            if user is None or user.user != holder.user:
                user, identity = holder, holder.uri
                request = request.with_uri(identity)
            request = _naming(request, leg)
            text = f"it names a dialog of {holder.user}'s, so it is for the device that holds it"
            link.session.trace.note(S_CSCF, text, "RFC 3891 3, RFC 4538 4")
        else:
            leg = None
        if user is None:
            return False
        registered = bool(leg or core.registrations.of(user.user))
        case = SessionCase.TERMINATING if registered else SessionCase.TERMINATING_UNREGISTERED
        chain = Chain(core, user, identity, case, registered)
        chain.replaces = leg
        chain.start(request, link)
        return True

    def _addressed(self, uri: Uri) -> tuple[Subscriber | None, Uri]:
        """The subscriber that a URI names, and the public identity that it stands for."""
        core = self._core
        if device := core.registrations.by_temporary_gruu(uri):
            user = core.store.subscribers.get(device.user)
            return user, user.uri if user else uri
        identity = uri.bare.with_param("user", "phone") if uri.param("user") else uri.bare
        return core.store.subscribers.find(uri), identity

    def named_leg(self, request: Request, target: Subscriber | None) -> DialogLeg | None:
        """The live leg that Replaces or Target-Dialog names, if a call to the target led to it."""
        if request.method == "INVITE" and (header := request.get("Replaces")):
            named = DialogId.from_replaces(header)
        elif header := request.get("Target-Dialog"):
            named = DialogId.from_target_dialog(header)
        else:
            return None
        # After third-party call control the two parties know a call by different ids.
        senders = self._core.dialogs.find(named.mirrored)
        for leg in (self._core.dialogs.find(named), senders and senders.peer):
            if leg and leg.is_replaceable and (target is None or leg.stands_for(target.user)):
                return leg
        return None


def _naming(request: Request, leg: DialogLeg) -> Request:
    """The request with the dialog's id as the receiver knows it."""
    if request.method == "INVITE" and (header := request.value("Replaces")):
        early_only = "" if header.param("early-only") is None else ";early-only"
        return request.with_header("Replaces", leg.id.as_replaces() + early_only)
    return request.with_header("Target-Dialog", leg.id.as_target_dialog())
