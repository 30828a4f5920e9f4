"""Being called as identity D (TS 24.174 4.5.3.4 and 4.5.3.5)."""

from __future__ import annotations

from imscore.appserver import Branch, Call, Device, Network
from imscore.profile.identity import identity_key
from imscore.profile.sharing import same_identity, sharing_of
from imscore.sip import Address, Request, Response, Uri
from imscore_mid.authorization import additional_identity
from imscore_mid.disguise import Disguise, Disguised
from imscore_mid.referrals import Referrals
from imscore_mid.transferor import Transferor


class Terminating:
    def __init__(self, network: Network, referrals: Referrals) -> None:
        self._network, self._referrals = network, referrals

    def serve(self, call: Call) -> None:
        network, user = self._network, call.user
        if shared := additional_identity(network, call.request.address("Additional-Identity")):
            # Never passed on again, so identities that delegate to each other cannot loop.
            self._for_user_b(call, shared)
            return
        sharing = sharing_of(user)
        if sharing.delegates and (delegates := self._delegates(call)):
            call.follow(IdentityD(call, network, delegates))
        elif user.aliases or (sharing.identities and call.request.method == "INVITE"):
            call.follow(UserB(call, network, self._referrals, _alias_called(call)))

    def _for_user_b(self, call: Call, shared: Address) -> None:
        network, identity = self._network, shared.uri
        owner = network.subscriber(identity)
        grant = sharing_of(call.user).identity(identity, owner, network.domain)
        if grant is None:
            text = f"{identity} is no Shared-identity of {call.user.user}, who is called natively"
            call.note(text, "TS 24.174 4.5.3.5")
        elif grant.activated:
            call.follow(UserB(call, network, self._referrals, grant.uri, shared))
        else:
            call.note(f"{call.user.user} has deactivated {identity}", "TS 24.174 4.5.2")
            call.reject(480, "the called identity is deactivated")

    def _delegates(self, call: Call) -> list[Uri]:
        """Those who are to be offered the request, each once."""
        if call.is_psap_callback:
            call.note("a PSAP callback is for the owner's devices only", "TS 24.174 4.5.3.4")
            return []
        if call.replaces or call.request.uri.param("gr") is not None:
            return []  # it is for one device
        network, chosen = self._network, {}
        for uri, activated in sharing_of(call.user).delegates:
            user = network.subscriber(uri)
            if why := self._passed_over(call, uri) if activated else "is deactivated":
                call.note(f"the Delegated-user {uri} {why}", "TS 24.174 4.5.2")
            else:
                chosen[identity_key(user.uri if user else uri, network.domain)] = uri
        return list(chosen.values())

    def _passed_over(self, call: Call, delegate: Uri) -> str | None:
        """Another network's users are its own to check."""
        network, request = self._network, call.request
        user = network.subscriber(delegate)
        if user is None:
            return "is no longer a subscriber" if delegate.host.lower() == network.domain else None
        grant = sharing_of(user).identity(call.identity, call.user, network.domain)
        if grant is None or not grant.activated or user.user == call.user.user:
            return f"has no activated Shared-identity {call.identity}"
        is_sender = call.caller is not None and user.owns(call.caller)
        if is_sender or any(
            c.outgoing and c.call_id == request.call_id for c in network.calls(user)
        ):
            return "is the caller"
        return None


class IdentityD(Disguised):
    """Offers the request to the owner's devices and to the delegates at once, and speaks as D."""

    def __init__(self, call: Call, network: Network, delegates: list[Uri]) -> None:
        super().__init__(call)
        self._domain, self._alias = network.domain, _alias_called(call)
        self._asserted = [Address(uri) for uri in call.user.asserted(call.identity)]
        call.note(f"also offered to {', '.join(map(str, delegates))}", "TS 24.174 4.5.3.4")
        # Without devices the owner's 480 could hide what became of the delegates.
        self._branches = [call.forward()] if call.registered else []
        self._disguises: dict[Branch, Disguise] = {}
        called = Address(call.identity)
        request = call.request.with_header("Additional-Identity", called)
        for uri in delegates:
            user = network.subscriber(uri)
            branch = call.route(request.with_uri(uri))
            self._branches.append(branch)
            self._disguises[branch] = Disguise(called, user.identities if user else [uri])

    def device(self, device: Device, request: Request) -> Request:
        return _displaying(self.call, self._domain, self._alias, device, request)

    def response(self, branch: Branch, response: Response) -> Response:
        disguise = self._disguises.get(branch)
        if disguise is None:
            return response
        response = disguise.scrubbed(response).without("History-Info")
        if response.status < 300 or "P-Asserted-Identity" in response:
            # Privacy goes on unchanged (4.6.3.2).
            response = response.with_list("P-Asserted-Identity", self._asserted)
        if response.status >= 300:
            return self._failure(response.without("Contact"))
        self.call.hide_callee()
        if response.is_success:
            self.disguise = disguise
        return response

    def _failure(self, response: Response) -> Response:
        """A delegate speaks for their own devices, and cannot end or divert the call for all."""
        if response.status < 400:
            self.call.note("a delegate cannot deflect a call to a shared identity")
            return response.with_status(480)
        if response.status >= 600 and any(branch.status < 200 for branch in self._branches):
            self.call.note(f"a delegate's {response.status} leaves the others ringing")
            return response.with_status(486 if response.status in (600, 603) else 480)
        return response


class UserB(Transferor):
    """A call to a user with several identities. `called` is the one in use, unless it is native."""

    def __init__(
        self,
        call: Call,
        network: Network,
        referrals: Referrals,
        called: Uri | None,
        shared: Address | None = None,
    ) -> None:
        super().__init__(call, network, referrals, shared)
        self._called = called

    def device(self, device: Device, request: Request) -> Request:
        return _displaying(self.call, self._network.domain, self._called, device, request)


def _alias_called(call: Call) -> Uri | None:
    user, identity = call.user, call.identity
    is_alias = user.aliases and not same_identity(identity, user.uri, user, user.domain)
    return identity if is_alias else None


def _displaying(
    call: Call, domain: str, called: Uri | None, device: Device, request: Request
) -> Request:
    """A softphone displays only From, so the called identity goes into its display name."""
    if called is None or device.kind != "softphone":
        return request
    sender = request.from_
    name = f"{sender.name or _label(sender.uri, domain)} (for {_label(called, domain)})"
    call.note(f"adapted for a softphone: the display name says that {called} was called")
    return request.with_header("From", sender.showing(sender.uri, name))


def _label(uri: Uri, domain: str) -> str:
    is_foreign = uri.is_sip and uri.host != domain and not uri.user.startswith("+")
    # As it is written: unescaped, a user part could hold control characters.
    return f"{uri.user}@{uri.host}" if is_foreign else uri.user
