"""The identity that a user asks for, and whether they may use it."""

from imscore.appserver import Network
from imscore.profile.sharing import sharing_of
from imscore.profile.subscriber import Subscriber
from imscore.sip import Address, Uri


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
