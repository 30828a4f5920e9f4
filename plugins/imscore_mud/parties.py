"""From and To of an entry (TS 24.174 4.5.3.2.1 and 4.5.3.5)."""

from imscore.appserver import Call, Network
from imscore.profile.sharing import NOT_ALLOWED, dialled, sharing_of
from imscore.profile.simservs import Simservs, is_active
from imscore.sip import Uri
from imscore.sip.address import ANONYMOUS

_WITHHOLDING = frozenset({"id", "header", "user"})


def outgoing(call: Call, network: Network) -> tuple[Uri, Uri]:
    request, target = call.request, call.request.uri
    if code := dialled(target):
        wanted, target = sharing_of(call.user).nth(code[0]), network.at_home(code[1])
    elif named := request.address("Additional-Identity"):
        wanted = network.at_home(named.uri)
    else:
        return call.identity, target
    is_native = call.is_psap_callback or network.is_emergency(target) or is_not_allowed(call)
    if wanted is None or is_native or not _may_use(call, network, wanted):
        return call.identity, target
    return wanted, target


def incoming(call: Call, network: Network) -> tuple[Uri, Uri]:
    callee = call.identity
    if named := call.request.address("Additional-Identity"):
        identity = network.at_home(named.uri)
        callee = identity if _may_use(call, network, identity) else callee
    return _caller(call, network), callee


def is_not_allowed(call: Call) -> bool:
    """Whether the identity's server, in whichever network, has refused its use."""
    final = call.final
    return bool(final and final.status == 403 and NOT_ALLOWED in " ".join(final.lines("Warning")))


def _may_use(call: Call, network: Network, identity: Uri) -> bool:
    grant = sharing_of(call.user).identity(identity, network.subscriber(identity), network.domain)
    return grant is not None and grant.activated


def _caller(call: Call, network: Network) -> Uri:
    """The log never tells more than the callee's phone was told."""
    if not call.user.simservs.read(_is_shown_callers):
        return ANONYMOUS.uri
    request = call.request
    withheld = request.privacy & _WITHHOLDING
    if not withheld:
        return call.caller or request.from_.uri
    if withheld == {"id"} and _hides_only_a_delegate(call, network):
        return request.from_.uri
    return ANONYMOUS.uri


def _hides_only_a_delegate(call: Call, network: Network) -> bool:
    """4.5.3.3 d) 2): From is a shared identity, and privacy is for the user behind it."""
    owner = network.subscriber(call.request.from_.uri)
    user = call.caller and network.subscriber(call.caller)
    native = user.identities if user else [call.caller] if call.caller else []
    return bool(owner and sharing_of(owner).delegate(native, network.domain))


def _is_shown_callers(simservs: Simservs) -> bool:
    return is_active(simservs.element("originating-identity-presentation"), absent=True)
