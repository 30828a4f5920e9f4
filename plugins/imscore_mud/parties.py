"""From and To of an entry (TS 24.174 4.5.3.2.1 and 4.5.3.5)."""

from imscore.appserver import Call, Network
from imscore.profile.sharing import NOT_ALLOWED, dialled, sharing_of
from imscore.profile.simservs import Simservs, is_active
from imscore.sip import SipSyntaxError, Uri
from imscore.sip.address import ANONYMOUS
from imscore.sip.message import WITHHOLDING


def outgoing(call: Call, network: Network) -> tuple[Uri, Uri]:
    target = call.request.uri
    if code := dialled(target):
        wanted, target = sharing_of(call.user).nth(code[0]), code[1]
    else:
        wanted = call.originated_as or _first(call, network, "Additional-Identity")
    if call.stands_for:  # a transferee dials a session identifier, which nobody could call again
        is_withheld = call.final is not None and call.final.withholds_identity
        target = ANONYMOUS.uri if is_withheld else call.stands_for
    if wanted is None or call.is_psap_callback or _is_not_allowed(call):
        return call.identity, target
    return wanted if _may_use(call, network, wanted) else call.identity, target


def incoming(call: Call, network: Network) -> tuple[Uri, Uri]:
    shared = _first(call, network, "Additional-Identity")
    callee = shared if shared and _may_use(call, network, shared) else call.identity
    return _caller(call, network), callee


def is_someone_elses_attempt(call: Call, network: Network) -> bool:
    """A user who may not use the served user's identity has made no call under it."""
    if not _is_not_allowed(call):
        return False
    caller = _first(call, network, "P-Asserted-Identity")
    return not (caller and call.user.owns(caller))


def _is_not_allowed(call: Call) -> bool:
    """Whether the identity's server, in whichever network, has refused its use."""
    final = call.final
    return bool(final and final.status == 403 and NOT_ALLOWED in " ".join(final.lines("Warning")))


def _first(call: Call, network: Network, header: str) -> Uri | None:
    """A call that was refused for a malformed header has its entry too."""
    if header not in call.request.headers:
        return None
    try:
        address = call.request.address(header)
        return network.at_home(address.uri) if address else None
    except SipSyntaxError:
        return None


def _may_use(call: Call, network: Network, identity: Uri) -> bool:
    grant = sharing_of(call.user).identity(identity, network.subscriber(identity), network.domain)
    return grant is not None and grant.activated


def _caller(call: Call, network: Network) -> Uri:
    """The log never tells more than the callee's phone was told."""
    if not call.user.simservs.read(_is_shown_callers):
        return ANONYMOUS.uri
    request, asserted = call.request, _first(call, network, "P-Asserted-Identity")
    if ANONYMOUS.uri.host in request.headers["From"][0].lower():
        return ANONYMOUS.uri
    withheld = request.privacy & WITHHOLDING
    if not withheld:
        return asserted or request.from_.uri
    if withheld == {"id"} and asserted and _is_delegate(network, asserted, request.from_.uri):
        return request.from_.uri
    return ANONYMOUS.uri


def _is_delegate(network: Network, asserted: Uri, shown: Uri) -> bool:
    """4.5.3.3 d) 2): From is a shared identity, and privacy is only for the user behind it."""
    owner, user = network.subscriber(shown), network.subscriber(asserted)
    native = user.identities if user else [asserted]
    return bool(owner and sharing_of(owner).delegate(native, network.domain))


def _is_shown_callers(simservs: Simservs) -> bool:
    return is_active(simservs.element("originating-identity-presentation"), absent=True)
