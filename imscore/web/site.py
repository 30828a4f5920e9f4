"""The HTTP port. No client can hold more than its share, and no failure shows the inside."""

# Most of what is overridden here has no annotations in Twisted.
# mypy: allow-untyped-calls

import re
from collections.abc import Mapping
from io import BytesIO
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote_to_bytes

from twisted.internet.interfaces import IAddress, IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure
from twisted.web import http, server
from twisted.web.resource import IResource, Resource

from imscore.store import StoreError
from imscore.web.messages import PLAIN_TEXT, reply

MAX_BODY = 1024 * 1024
MAX_CONNECTIONS = 500
#: Seconds in which a client must read its last response and send all of its next request.
CLIENT_DEADLINE = 30
#: Seconds that a refused client may go on sending. Closing at once could destroy our answer.
_LINGER = 2

#: Klein fails on a host that has an empty label, or one of more than 63 characters.
_HOST = re.compile(
    rb"(?:\[[0-9A-Fa-f]{0,4}+:[:.%\w]++\]|(?:[\w-]{1,63}+(?:\.|(?![\w-])))++)?(?::[0-9]*+)?"
)
_AUTHORITY = re.compile(rb"https?://[^/?]*+", re.I)

_log = Logger()

#: Resources by the first segment of the paths that they serve; "" takes all other paths.
#: A resource sees the whole path, so Klein routes are written in full.
Mounts = Mapping[str, IResource]


def origin_form(target: bytes) -> bytes:
    """A request target without the scheme and host that a client gives to a proxy."""
    match = _AUTHORITY.match(target)
    return b"/" + target[match.end() :].removeprefix(b"/") if match else target


class Site(server.Site):
    """Serves several applications on one port. There is no access log: URLs can hold passwords."""

    noisy = False

    def __init__(self, reactor: IReactorTime, *mounts: Mounts) -> None:
        super().__init__(
            _NotFound(),
            _Request,
            timeout=CLIENT_DEADLINE,
            reactor=reactor,
            parsePOSTFormSubmission=False,
        )
        self._mounts = {name.encode(): at for part in mounts for name, at in part.items()}
        self._channels: dict[_Channel, None] = {}  # oldest first

    def buildProtocol(self, addr: IAddress | None) -> Any:
        channel = _Channel()
        channel.factory = channel.site = self
        channel.requestFactory = self.requestFactory
        channel.timeOut = CLIENT_DEADLINE
        channel.callLater = self.reactor.callLater  # type: ignore[method-assign, assignment]
        return channel

    def getResourceFor(self, request: server.Request) -> Any:
        first = request.postpath[0] if request.postpath else b""
        return self._mounts.get(first) or self._mounts.get(b"") or self.resource

    def getContentFile(self, length: int | None) -> BytesIO:
        return BytesIO()

    def startFactory(self) -> None:
        """Without an access log there is no file to open and no clock to keep."""

    def stopFactory(self) -> None:
        for channel in list(self._channels):
            channel.timeoutConnection()

    def _admit(self, channel: "_Channel") -> bool:
        """When full, the oldest client that is not being served makes way."""
        if len(self._channels) >= MAX_CONNECTIONS:
            idle = next((other for other in self._channels if not other.is_serving), None)
            if idle is None:
                return False
            idle.timeoutConnection()
        self._channels[channel] = None
        return True

    def _forget(self, channel: "_Channel") -> None:
        self._channels.pop(channel, None)


class _NotFound(Resource):
    def render(self, request: server.Request) -> bytes:
        return reply(request, 404, b"Nothing is served at this path.\n")


class _Channel(http.HTTPChannel):
    site: Site
    transport: Any
    _refused = False

    @property
    def is_serving(self) -> bool:
        return bool(self._handlingRequest)

    def connectionMade(self) -> None:
        super().connectionMade()
        if not self.site._admit(self):
            self.refuse(503, f"All {MAX_CONNECTIONS} connections are in use.")
            self.loseConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.site._forget(self)
        super().connectionLost(reason)

    def dataReceived(self, data: bytes) -> None:
        if not self._refused:
            super().dataReceived(data)

    def pauseProducing(self) -> None:
        """The client is not reading. Twisted would go on answering its further requests."""
        super().pauseProducing()
        self.paused = True
        self.transport.pauseProducing()

    def resumeProducing(self) -> None:
        super().resumeProducing()
        self.paused = False
        self.transport.resumeProducing()
        self.dataReceived(b"")

    def headerReceived(self, line: bytes) -> bool:
        try:
            return not self._refused and bool(super().headerReceived(line))
        except ValueError:  # a Content-Length with more digits than int() takes
            self.refuse_body()
            return False

    def allHeadersReceived(self) -> None:
        if (self.length or 0) > MAX_BODY:
            self.refuse_body()
        else:
            super().allHeadersReceived()

    def rawDataReceived(self, data: bytes) -> None:
        if not self._refused:
            super().rawDataReceived(data)

    def allContentReceived(self) -> None:
        if not self._refused:
            super().allContentReceived()

    def resetTimeout(self) -> None:
        """Bytes that trickle in do not move the deadline."""

    def timeoutConnection(self) -> None:
        self.site._forget(self)
        self.setTimeout(None)
        self.transport.abortConnection()

    def loseConnection(self) -> None:
        """Closing waits for the client to read what is buffered, which needs a deadline too."""
        self._handlingRequest = False
        self.setTimeout(CLIENT_DEADLINE)
        super().loseConnection()

    def refuse_body(self) -> None:
        self.refuse(413, f"A request body may have {MAX_BODY} bytes at most.")

    def refuse(self, status: int, why: str) -> None:
        """Answer without waiting for the rest of the request, and discard that."""
        if not self._refused:
            self._refused = True
            self.write(
                f"HTTP/1.1 {status} {http.RESPONSES[status].decode()}\r\nConnection: close\r\n"
                f"Content-Type: {PLAIN_TEXT}\r\nContent-Length: {len(why) + 1}\r\n\r\n"
                f"{why}\n".encode()
            )
            self.setTimeout(_LINGER)


class _Request(server.Request):
    channel: _Channel
    defaultContentType = PLAIN_TEXT.encode()

    def handleContentChunk(self, data: bytes) -> None:
        assert self.content is not None
        if self.content.tell() + len(data) > MAX_BODY:
            self.channel.refuse_body()
        else:
            self.content.write(data)

    def process(self) -> None:
        self.path = origin_form(self.path)
        self.setHeader("X-Content-Type-Options", "nosniff")
        if not (self.path.startswith(b"/") or self.path == b"*"):
            self._refuse(400, "The path must begin with a slash.")  # Twisted drops any first byte
        elif not _is_utf8(unquote_to_bytes(self.uri)):
            self._refuse(400, "The URL is not in UTF-8.")
        elif not _HOST.fullmatch(self.getHeader(b"Host") or b""):
            self._refuse(400, "The Host header is malformed.")
        else:
            super().process()

    def write(self, data: bytes) -> None:
        self.setHeader("Server", "imscore")
        super().write(data)

    def processingFailed(self, reason: Failure) -> None:
        if isinstance(reason.value, StoreError):
            _log.warn("HTTP request refused: {why}", why=reason.value)
            self._refuse(503, str(reason.value))
        else:
            # The exception's own text may quote the request, passwords included.
            _log.error("HTTP request failed: {fault}", fault=_describe(reason))
            self._refuse(500, "The request failed because of a fault in imscore; see its log.")

    def _refuse(self, status: int, why: str) -> None:
        if self.finished or self._disconnected:
            return
        if self.startedWriting:
            self.channel.timeoutConnection()
            return
        self.write(reply(self, status, f"{why}\n".encode(errors="replace")))
        self.finish()


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _describe(failure: Failure) -> str:
    """The kind of an exception and the innermost places that it passed."""
    places = (f"{PurePath(file).name}:{line}" for _, file, line, *_ in failure.frames[:-5:-1])
    return f"{type(failure.value).__name__} at {', from '.join(places)}"
