"""The way in for initial requests: is it acceptable, who sent it, and where does it start?"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from imscore.cscf.edge import loops, rules
from imscore.cscf.edge.arrival import Arrival
from imscore.cscf.edge.border import Border
from imscore.cscf.edge.incoming import Incoming
from imscore.cscf.edge.overload import Overload
from imscore.cscf.edge.party import Party
from imscore.cscf.refusal import Refusal, refusal
from imscore.cscf.registration.extensions import SUPPORTED, check_required
from imscore.cscf.routing.session import DIALOG_FORMING
from imscore.cscf.settings import PSAP
from imscore.profile.subscriber import Subscriber
from imscore.sip import Request, Response, Uri
from imscore.stack import Flow, ServerTransaction
from imscore.trace.record import P_CSCF

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf

_ALLOW = (
    "INVITE, ACK, CANCEL, BYE, OPTIONS, REGISTER, MESSAGE, PRACK, UPDATE, INFO, REFER, NOTIFY, "
    "SUBSCRIBE, PUBLISH"
)
_CAPABILITIES = {"Allow": _ALLOW, "Allow-Events": "reg", "Supported": ", ".join(SUPPORTED)}
_MMTEL = "urn:urn-7:3gpp-service.ims.icsi.mmtel"


class Admission:
    def __init__(self, core: Cscf) -> None:
        self._core = core
        self._overload, self._border = Overload(core), Border(core)
        self.no_relay = f"this core serves {core.home.domain} and relays for nobody else"

    def admit(self, transaction: ServerTransaction, looked_up: tuple[str, ...] = ()) -> None:
        """`looked_up` are the server names that the request has waited for already."""
        try:
            if transaction.final is None:
                self._admit(transaction, looked_up)
        except Exception as error:
            self.answer(transaction, refusal(transaction.request, error))

    def answer(
        self, transaction: ServerTransaction, response: Response, sender: Party | None = None
    ) -> None:
        """Answer a request that was not let in, or that the core answers without a session."""
        core, flow = self._core, transaction.flow
        trace = core.journal.open(transaction.request)
        party = sender or core.peers.at(flow) or Party(trace.caller, flow)
        Arrival(transaction, party, trace).respond(response)
        core.journal.close(trace, response)

    def is_transit(self, request: Request, flow: Flow) -> bool:
        """Whether a stranger wants a request carried between two foreign domains."""
        core, sender = self._core, request.from_.uri
        return not (
            core.registrations.users_on(flow)
            or core.home.contains(request.uri)
            or core.home.contains(sender)
            or (sender.scheme == "tel" or _is_anonymous(sender))
            or core.peers.at(flow)
        )

    def _admit(self, transaction: ServerTransaction, looked_up: tuple[str, ...]) -> None:
        core, request, flow = self._core, transaction.request, transaction.flow
        if request.method == "OPTIONS" and not request.uri.user and self._is_core(request.uri):
            check_required(request)
            transaction.respond(request.response(200).with_headers(_CAPABILITIES))
            return
        route = request.address("Route")
        is_return = route and core.isc.is_return(route.uri)
        is_new_dialog = request.method in DIALOG_FORMING and not is_return
        if is_new_dialog and (busy := self._overload.refusal(request)):
            transaction.respond(busy)
            return
        core.store.refresh()
        _check(request)
        if route and is_return:
            core.isc.resume(transaction, route.uri)
        elif self._border.takes(transaction, route, looked_up):
            return
        elif self.is_transit(request, flow):
            raise Refusal(403, self.no_relay)
        elif request.method == "REGISTER":
            core.registrar.register(transaction)
        else:
            loops.check(request, False, core.instance)
            self._from_phone(transaction)

    def _is_core(self, uri: Uri) -> bool:
        return self._core.home.contains(uri) or self._core.home.service_name(uri) is not None

    def _from_phone(self, transaction: ServerTransaction) -> None:
        core, request = self._core, transaction.request
        # A proxy's flow carries anybody's requests, so it vouches for nobody.
        is_direct = len(vias := request.headers["Via"]) == 1 and "," not in vias[0]
        users = core.registrations.users_on(transaction.flow) if is_direct else ()
        user = core.store.subscribers.get(next(iter(users))) if len(users) == 1 else None
        if len(users) > 1:
            named = map(core.store.subscribers.find, self._claims(request))
            user = next((each for each in named if each and each.user in users), None)
        if user:
            self._from_user(transaction, user)
        else:
            judged = partial(self._authenticated, transaction)
            core.authenticator.authenticate(request, transaction.flow, judged)

    def _authenticated(self, transaction: ServerTransaction, who: Subscriber | Response) -> None:
        if transaction.final is not None:  # cancelled while its login was slowed down
            return
        try:
            if isinstance(who, Response):
                self.answer(transaction, who)
            else:
                self._from_user(transaction, who)
        except Exception as error:
            self.answer(transaction, refusal(transaction.request, error))

    def _from_user(self, transaction: ServerTransaction, user: Subscriber) -> None:
        core, request = self._core, transaction.request
        claims = self._claims(request)
        if not (user.owns(claims[-1]) or _is_anonymous(claims[-1])):
            raise Refusal(403, f"From is not an identity of {user.user}, who sent this request")
        identity = next(filter(user.owns, claims), user.uri)
        device = core.registrations.sender(user.user, transaction.flow, request.contact)
        party = Party(user.user, transaction.flow, "phone", False, user.user, device)
        headers = rules.inbound(request, party)
        asserted = user.asserted(identity)
        headers["P-Asserted-Identity"] = rules.asserting(asserted)
        if device:
            headers["Feature-Caps"] = device.capability
        if headers.pop("P-Preferred-Service", None) == (_MMTEL,):
            headers["P-Asserted-Service"] = (_MMTEL,)
        forged = not user.option(PSAP) and rules.drop_psap_callback(headers)
        session = Incoming(core, transaction, party, headers)
        if forged:
            session.trace.note(P_CSCF, "only a PSAP may mark a callback", "RFC 7090 5.3")
        served = identity if identity.scheme == "tel" else asserted[0]
        session.start(partial(core.router.originate, user, served))

    def _claims(self, request: Request) -> list[Uri]:
        """The identities that the sender gives, the preferred ones first and From last."""
        named = (*request.addresses("P-Preferred-Identity"), request.from_)
        return [self._core.home.identity(address.uri) for address in named]


def _check(request: Request) -> None:
    """RFC 3261 16.3."""
    if request.uri.scheme not in ("sip", "sips", "tel", "urn"):
        raise Refusal(416, "only sip, sips, tel and urn URIs can be called")
    if request.method != "REGISTER":
        loops.check_hops(request)
    if "Proxy-Require" in request or "Require" in request:
        if request.lists("Proxy-Require", "sec-agree") or request.lists("Require", "sec-agree"):
            why = "IPsec and sec-agree are not supported: turn them off in the client"
            raise Refusal(420, why, {"Unsupported": "sec-agree"})
        rules.check_proxy_require(request)
    if "Privacy" in request.headers:
        rules.check_privacy(request)


def _is_anonymous(uri: Uri) -> bool:
    return uri.host.lower() == "anonymous.invalid" or uri.user.lower() == "anonymous"
