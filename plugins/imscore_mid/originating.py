"""Calling as identity C (TS 24.174 4.5.3.2 and 4.5.3.3)."""

from __future__ import annotations

from imscore.appserver import Call, Network, Role
from imscore.profile.policy import asserted_identities
from imscore.profile.sharing import NOT_ALLOWED, dialled, sharing_of
from imscore.sip import Address, Uri
from imscore.sip.address import ANONYMOUS
from imscore_mid.authorization import additional_identity, unauthorized
from imscore_mid.conference import Factories
from imscore_mid.disguise import Disguise, Disguised
from imscore_mid.referrals import Referrals
from imscore_mid.settings import MidSettings
from imscore_mid.transferor import Transferor


class Originating:
    def __init__(self, network: Network, referrals: Referrals) -> None:
        self._network, self._referrals = network, referrals
        self._settings = network.settings(MidSettings)
        self._factories = Factories(network.domain, self._settings.conference_factory)

    def serve(self, call: Call) -> None:
        self._referrals.complete(call)
        code = dialled(call.request.uri)
        if code and not self._is_second_pass(call) and not self._dial(call, *code):
            return
        wanted = additional_identity(self._network, call.request.address("Additional-Identity"))
        if wanted is None:
            self._natively(call)
        elif self._is_second_pass(call):
            self._for_identity_c(call, wanted)
        elif call.user.owns(wanted.uri):
            call.note(f"{wanted.uri} is a registered identity of the user", "TS 24.174 4.5.3.2.1")
            self._natively(call)
        elif call.is_psap_callback:
            call.note("a PSAP callback uses no shared identity", "TS 24.174 4.5.3.1")
            self._natively(call)
        else:
            self._for_user_a(call, wanted)

    def _is_second_pass(self, call: Call) -> bool:
        """Whether another user asks for an identity of the served user."""
        wanted = additional_identity(self._network, call.request.address("Additional-Identity"))
        if wanted is None or not call.user.owns(wanted.uri):
            return False
        return not any(map(call.user.owns, asserted_identities(call.request)))

    def _dial(self, call: Call, position: int, target: Uri) -> bool:
        """Make of `*7N*target` the request that an IMS phone sends. False if it has gone on."""
        target = self._network.at_home(target)
        request = call.request.with_uri(target).with_header("To", Address(target))
        if self._network.is_emergency(target):
            call.note("an emergency call uses only the native identity", "TS 24.174 4.5.3.1")
            call.route(request.without("Additional-Identity"))
            return False
        identity = sharing_of(call.user).nth(position)
        if identity is None:
            _refuse(call, f"{call.user.user} has no shared identity number {position}")
            return False
        call.note(
            f"adapted for a softphone: *7{position}* stands for Additional-Identity {identity}"
        )
        call.request = request.with_header("Additional-Identity", Address(identity))
        return True

    def _natively(self, call: Call) -> None:
        call.request = call.request.without("Additional-Identity")
        if call.request.method == "INVITE" and sharing_of(call.user).identities:
            call.follow(Transferor(call, self._network, self._referrals))

    def _for_user_a(self, call: Call, wanted: Address) -> None:
        network, identity = self._network, wanted.uri
        if why := unauthorized(network, call.user, identity):
            _refuse(call, why)
            return
        call.note(f"{call.user.user} may use {identity}, whose services apply", "TS 24.174 4.5.3.2")
        is_foreign = identity.is_sip and network.subscriber(identity) is None
        home_domain = identity.host if is_foreign else network.domain
        request = call.request.with_header("Additional-Identity", wanted)
        if request.method == "INVITE":
            call.follow(Transferor(call, network, self._referrals, wanted))
        call.originate_as(identity, self._factories.for_identity(call, request, home_domain))

    def _for_identity_c(self, call: Call, wanted: Address) -> None:
        network, owner, request = self._network, call.user, call.request
        native = asserted_identities(call.request)
        if native and (user := network.subscriber(native[0])):
            native += user.identities
        grant = sharing_of(owner).delegate(native, network.domain)
        if grant is None or not grant.activated:
            state = "a deactivated" if grant else "no"
            why = f"{call.caller} is {state} Delegated-user of {owner.user}"
            _refuse(call, why, "TS 24.174 4.5.3.3 b)")
            return
        shown = ANONYMOUS if self._is_withheld(call) else wanted
        disguise = Disguise(shown, native)
        request = disguise.request(self._factories.for_this_network(call, request))
        request = request.with_header("From", request.from_.showing(shown.uri, shown.name))
        if self._settings.assert_shared_identity:
            asserted = [Address(uri) for uri in owner.asserted(wanted.uri)]
            call.request = request.with_list("P-Asserted-Identity", asserted)
            call.note(f"From and P-Asserted-Identity name {owner.user}", "TS 24.174 4.5.3.3 d) 1)")
        else:
            call.request = request.with_privacy("id")
            text = f"From names {owner.user}; the native identity stays asserted, in private"
            call.note(text, "TS 24.174 4.5.3.3 d) 2)")
        if request.method != "MESSAGE":
            call.follow(Disguised(call, disguise))

    def _is_withheld(self, call: Call) -> bool:
        """Whether From must be anonymous (4.6.2). Under d) 2) no later service could tell, as
        Privacy: id is then on every request."""
        request = call.request
        if request.from_.uri.host.lower() == ANONYMOUS.uri.host:
            return True
        if self._settings.assert_shared_identity:
            return False
        return request.withholds_identity or (
            "none" not in request.privacy and self._network.wants_privacy(call.user, Role.CALLER)
        )


def _refuse(call: Call, why: str, clause: str = "TS 24.174 4.5.3.2.2") -> None:
    call.note(why, clause)
    call.reject(403, NOT_ALLOWED)
