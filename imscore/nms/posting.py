"""One HTTP POST to a server that is not trusted. Of its answer only the status is used."""

# Most of what is overridden here has no annotations in Twisted.
# mypy: allow-untyped-calls

from __future__ import annotations

from typing import Any

from hyperlink import URL
from treq.client import HTTPClient
from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IConsumer, IStreamClientEndpoint
from twisted.internet.protocol import Protocol, connectionDone
from twisted.protocols.policies import ProtocolWrapper, WrappingFactory
from twisted.python.failure import Failure
from twisted.web.client import Agent, HTTPConnectionPool
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent, IBodyProducer
from zope.interface import implementer

#: Seconds in which a callback must connect and answer.
TIMEOUT = 10
#: Bytes of an answer that are read. Its headers must end within them.
MAX_ANSWER = 16 * 1024


def post(
    reactor: Any, agent: IAgent | None, url: str, body: bytes, media_type: str
) -> Deferred[int]:
    client = HTTPClient(_StatusOnly(agent or Agent(reactor, pool=_Pool(reactor))))
    posted: Deferred[Any] = client.post(
        _AsciiUrl.from_text(url),
        data=_Body(body),
        headers=Headers({"Content-Type": [media_type], "User-Agent": ["imscore"]}),
        allow_redirects=False,
        unbuffered=True,
    )
    return posted.addTimeout(TIMEOUT, reactor).addCallback(lambda response: int(response.code))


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


@implementer(IAgent)
class _StatusOnly:
    """Hides the rest of a response from treq, which always parses cookies and unpacks gzip."""

    def __init__(self, agent: IAgent) -> None:
        self._agent = agent

    def request(self, *args: Any, **kwargs: Any) -> Deferred[Any]:
        return self._agent.request(*args, **kwargs).addCallback(self._strip)

    def _strip(self, response: Any) -> Any:
        response.deliverBody(_Unread())
        response.headers = Headers()
        return response


class _Unread(Protocol):
    """Closes the connection instead of reading a body, which may have no end."""

    def connectionMade(self) -> None:
        self.transport.stopProducing()  # type: ignore[union-attr]


class _Pool(HTTPConnectionPool):
    """Keeps no connection, and makes each a `_Bounded` one."""

    def __init__(self, reactor: Any) -> None:
        super().__init__(reactor, persistent=False)
        self._clock = reactor

    def getConnection(self, key: Any, endpoint: IStreamClientEndpoint) -> Deferred[Any]:
        return super().getConnection(key, _BoundedEndpoint(self._clock, endpoint))


@implementer(IStreamClientEndpoint)
class _BoundedEndpoint:
    def __init__(self, clock: Any, endpoint: IStreamClientEndpoint) -> None:
        self._clock, self._endpoint = clock, endpoint

    def connect(self, protocolFactory: Any) -> Deferred[Any]:
        factory: Any = WrappingFactory(protocolFactory)
        factory.protocol, factory.clock, factory.noisy = _Bounded, self._clock, False
        connected: Deferred[Any] = self._endpoint.connect(factory)
        return connected.addCallback(lambda bounded: bounded.wrappedProtocol)


class _Bounded(ProtocolWrapper):
    """Twisted reads headers without end, and to close it waits until the server has read all."""

    factory: Any
    transport: Any
    _room = MAX_ANSWER

    def makeConnection(self, transport: Any) -> None:
        self._deadline = self.factory.clock.callLater(TIMEOUT, transport.abortConnection)
        super().makeConnection(transport)

    def dataReceived(self, data: bytes) -> None:
        if wanted := data[: self._room]:
            self._room -= len(wanted)
            super().dataReceived(wanted)
        if not self._room:
            self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._deadline.active():
            self._deadline.cancel()
        super().connectionLost(reason)
