"""Notifications by HTTP: where they may go, and sending them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Any

from hyperlink import URL
from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IConsumer
from twisted.internet.protocol import Protocol
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent, IBodyProducer, IResponse
from zope.interface import implementer

from imscore.nms.errors import refused, unusable

#: Seconds in which a callback must connect and answer.
TIMEOUT = 10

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
        from treq.client import HTTPClient
        from twisted.web.client import Agent

        # A client of its own for each request: no cookie passes from one device to another.
        client = HTTPClient(self._agent or Agent(self._reactor))
        posted: Deferred[Any] = client.post(
            _AsciiUrl.from_text(url),
            data=_Body(body),
            headers=Headers({"Content-Type": [media_type], "User-Agent": ["imscore"]}),
            allow_redirects=False,
            unbuffered=True,
        )
        return posted.addTimeout(TIMEOUT, self._reactor).addCallback(_judge)


class _AsciiUrl(URL):
    def to_uri(self) -> URL:
        """It is one already, and hyperlink would try to encode an IPv6 address as a name."""
        return self


@implementer(IBodyProducer)
class _Body:
    """Written in one piece. treq's own producer would use the global reactor."""

    def __init__(self, data: bytes) -> None:
        self._data, self.length = data, len(data)

    def startProducing(self, consumer: IConsumer) -> Deferred[None]:
        consumer.write(self._data)
        return succeed(None)

    def stopProducing(self) -> None:
        """Nothing is left to hold back."""

    pauseProducing = resumeProducing = stopProducing


class _Unread(Protocol):
    """Closes the connection instead of reading a body, which may have no end."""

    def connectionMade(self) -> None:
        self.transport.stopProducing()  # type: ignore[union-attr]


def _judge(response: IResponse) -> None:
    response.deliverBody(_Unread())
    if response.code in (404, 410):
        raise Gone(f"status {response.code}")
    if not 200 <= response.code < 300:
        raise Undelivered(f"status {response.code}")


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(host.partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
