"""Which addresses are this machine's own. No packet is sent, and no name is looked up."""

import socket
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address


@lru_cache(maxsize=1024)
def literal(host: str) -> IPv4Address | IPv6Address | None:
    """None for a name."""
    try:
        return ip_address(host.strip("[]"))
    except ValueError:
        return None


@lru_cache(maxsize=1024)
def source_towards(host: str) -> str | None:
    """The address from which the system would send to a host."""
    address = literal(host)
    if address is None:
        return None
    try:
        family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((str(address), 9))
            return str(probe.getsockname()[0])
    except OSError:
        return None


def unmapped(host: str) -> str:
    """An IPv4 party of a socket on `::` by its IPv4 address (RFC 4291 2.5.5.2)."""
    return host.removeprefix("::ffff:") if "." in host else host


def is_own(address: IPv4Address | IPv6Address) -> bool:
    return address.is_loopback or source_towards(str(address)) == str(address)
