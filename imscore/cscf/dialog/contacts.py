"""Remote targets and route sets (RFC 3261 12.1)."""

from imscore.sip import Address, Message, SipSyntaxError, Uri

#: Methods whose requests and 2xx responses carry a Contact, and may change it.
TARGET_REFRESH = frozenset({"INVITE", "UPDATE", "SUBSCRIBE", "NOTIFY", "REFER"})


def contact_of(message: Message) -> Address | None:
    """None also for a Contact that cannot be read: requests follow the flow, not the Contact."""
    try:
        return message.contact
    except SipSyntaxError:
        return None


def masked_contact(ours: str, real: Address | None) -> str:
    """The core's URI with those of a party's feature tags that say nothing of who they are."""
    params = real.params if real else ()
    kept = (
        f";{name}={value}" if value else f";{name}"
        for name, value in params
        if not value or name.lower() == "+g.3gpp.icsi-ref"
    )
    return f"<{ours}>{''.join(kept)}"


def routes_beyond(response: Message, token: str) -> tuple[str, ...]:
    """The route set towards a callee: what was recorded after the entry that has our token."""
    lines = response.lines("Record-Route")
    if not lines or (token in lines[0] and "," not in lines[0]):
        return ()
    entries = response.values("Record-Route")
    ours = next((at for at, entry in enumerate(entries) if token in entry), 0)
    return tuple(reversed(entries[:ours]))


def first_hop(routes: tuple[str, ...]) -> Uri | None:
    try:
        return Address.parse(routes[0]).uri if routes else None
    except SipSyntaxError:
        return None


def along(routes: tuple[str, ...], target: Uri) -> tuple[Uri, tuple[str, ...]]:
    """Request-URI and Route. A first hop without `lr` routes strictly (RFC 3261 12.2.1.1)."""
    first = first_hop(routes)
    if first and first.param("lr") is None:
        return first.without_headers(), (*routes[1:], f"<{target}>")
    return target, routes
