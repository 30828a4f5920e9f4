"""Notifications by HTTP: where they may go, and what the answer means."""

from __future__ import annotations

import re
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Any

from twisted.internet.defer import Deferred
from twisted.web.iweb import IAgent

from imscore.nms.errors import refused, unusable

_NAME = r"(?:[a-z0-9-]{1,63}\.)*[a-z][a-z0-9-]{0,62}"
# Narrower than RFC 3986, so that the HTTP client cannot read another host into it than we do.
_URL = re.compile(
    rf"https?://(?:\[(?P<v6>[0-9a-f.]*:[0-9a-f:.]+)\]|(?P<host>[0-9.]+|{_NAME}))"
    r"(?::(?P<port>[0-9]{1,5}))?(?:[/?][\w.~%!$&'()*+,;=:@/?-]*)?",
    re.IGNORECASE | re.ASCII,
)
_LOCALHOST = (ip_address("127.0.0.1"), ip_address("::1"))


class Gone(Exception):
    """The callback no longer exists, which ends its subscription."""


class Undelivered(Exception):
    """The callback did not take the notification this time."""


def allowed_host(text: str) -> str | IPv4Network | IPv6Network:
    """An item of `calllog.callback_hosts`. Raises ValueError."""
    text = text.strip().lower()
    return text if re.fullmatch(_NAME, text) else ip_network(text.strip("[]"), strict=False)


class Callbacks:
    def __init__(self, reactor: Any, hosts: Iterable[str], agent: IAgent | None) -> None:
        self._reactor, self._agent = reactor, agent
        self._allowed = [allowed_host(host) for host in hosts]

    def check(self, url: str, client: str) -> None:
        """Raise RequestError unless the client at that address may have us post to the URL.

        A name is never looked up to decide this: it could mean another address a moment later.
        """
        match = _URL.fullmatch(url)
        if not match or not 0 < int(match["port"] or 80) < 65536:
            raise unusable("notifyURL", "it must be an http or https URL without a login")
        host = (match["v6"] or match["host"]).lower()
        address, source = _address(host), _address(client)
        if address is None:
            allowed = host in self._allowed or (host == "localhost" and source in _LOCALHOST)
        else:
            networks = (each for each in self._allowed if not isinstance(each, str))
            allowed = address == source or any(address in network for network in networks)
        if not allowed:
            raise refused(
                f"notifyURL may name only your own address ({source}), one of your "
                "notification channels, or a host in calllog.callback_hosts"
            )

    def post(self, url: str, body: bytes, media_type: str) -> Deferred[None]:
        from imscore.nms.posting import post  # it loads the HTTP client

        return post(self._reactor, self._agent, url, body, media_type).addCallback(_judge)


def _judge(status: int) -> None:
    if status in (404, 410):
        raise Gone(f"status {status}")
    if not 200 <= status < 300:
        raise Undelivered(f"status {status}")


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(host.partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
