"""Calling as identity C (TS 24.174 4.5.3.2 and 4.5.3.3)."""

from __future__ import annotations

from imscore.appserver import Call, Exchange, Follower, Network, Role
from imscore.profile.sharing import NOT_ALLOWED, dialled, sharing_of
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Uri
from imscore.sip.address import ANONYMOUS
from imscore_mid.conference import Factories
from imscore_mid.disguise import Disguise, Disguised
from imscore_mid.referrals import Referrals
from imscore_mid.settings import MidSettings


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
        return not any(map(call.user.owns, _asserted(call)))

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
        native = _asserted(call)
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


class Transferor(Follower):
    """A REFER in the user's dialog keeps to the dialog's identity (4.6.7.2.2.2)."""

    def __init__(
        self, call: Call, network: Network, referrals: Referrals, identity: Address | None = None
    ) -> None:
        self.call, self._network = call, network
        self._identity, self._referrals = identity, referrals

    def in_dialog(self, exchange: Exchange) -> None:
        request, network, call = exchange.request, self._network, self.call
        if request.method != "REFER":
            return
        if not exchange.at_sender:
            leg, target = exchange.sender.peer, request.address("Refer-To")
            is_softphone = leg and leg.device and leg.device.kind == "softphone"
            if self._identity and target and is_softphone:
                self._referrals.store(call.user.user, target.uri, self._identity)
            return
        named = additional_identity(network, request.address("Additional-Identity"))
        user = network.subscriber(call.user.user) or call.user  # as provisioned now
        if named and not user.owns(named.uri) and (why := unauthorized(network, user, named.uri)):
            call.note(why, "TS 24.174 4.6.7.2.2.2")
            exchange.reject(403, NOT_ALLOWED)
        elif named != self._identity:
            exchange.request = request.with_headers({"Additional-Identity": self._identity})


def additional_identity(network: Network, header: Address | None) -> Address | None:
    return header and Address(network.at_home(header.uri).without_headers(), header.name)


def unauthorized(network: Network, user: Subscriber, identity: Uri) -> str | None:
    """Why the user may not use an identity (4.5.3.2.2); None if they may."""
    owner = network.subscriber(identity)
    grant = sharing_of(user).identity(identity, owner, network.domain)
    if grant is None:
        return f"{identity} is no Shared-identity of {user.user}"
    if not grant.activated:
        return f"{identity} is a deactivated Shared-identity of {user.user}"
    if owner is None and identity.host.lower() == network.domain:
        return f"{identity} is no longer a subscriber"
    return None


def _asserted(call: Call) -> list[Uri]:
    return [address.uri for address in call.request.addresses("P-Asserted-Identity")]


def _refuse(call: Call, why: str, clause: str = "TS 24.174 4.5.3.2.2") -> None:
    call.note(why, clause)
    call.reject(403, NOT_ALLOWED)
