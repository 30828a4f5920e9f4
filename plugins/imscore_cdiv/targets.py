"""Where a call may be diverted to."""

from collections.abc import Iterable

from imscore.appserver import Network
from imscore.profile.identity import identity_key
from imscore.sip import SipSyntaxError, Uri
from imscore_cdiv.settings import DiversionSettings


def read_target(network: Network, text: str) -> Uri | None:
    """As the SIP URI that a diverted request gets (4.5.2.6.2.2 a); None if it cannot be one."""
    try:
        uri = network.at_home(Uri.parse(text)).without_headers()
    except SipSyntaxError:
        return None
    uri = uri.without_params("cause", "method", "m").as_sip(network.domain)  # m marks a recall
    return uri._replace(password=None) if uri.is_sip else None


def is_blocked(network: Network, target: Uri) -> bool:
    """By the operator (4.5.1a)."""
    return is_listed(network, target, network.settings(DiversionSettings).blocked_targets)


def is_listed(network: Network, target: Uri, listed: Iterable[str]) -> bool:
    """Whether a setting lists the target, under any identity of the subscriber that it names."""
    domain, owner = network.domain, network.subscriber(target)
    keys = {identity_key(uri, domain) for uri in (target, *(owner.identities if owner else ()))}

    def matches(item: str) -> bool:
        if item == "emergency":
            return network.is_emergency(target)
        name = item.removesuffix("*")
        key = identity_key(Uri.parse(name) if ":" in name else Uri.sip(name, domain), domain)
        return key in keys if name == item else any(each.startswith(key) for each in keys)

    return any(map(matches, listed))
