"""What the transports serve on the HTTP port: the WebSocket handshake, and the certificate."""

import hashlib
import re
from base64 import b64encode
from typing import Any

from twisted.internet.error import ConnectionDone
from twisted.python.failure import Failure
from twisted.web.resource import IResource, Resource
from twisted.web.server import NOT_DONE_YET

from imscore.stack.door import hand_over, is_secure
from imscore.stack.tls import Tls
from imscore.stack.transports import Transports

#: RFC 6455 1.3
_GUID = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
_KEY = re.compile(rb"[A-Za-z0-9+/]{22}==")


def mounts(transports: Transports) -> dict[str, IResource]:
    assert transports.tls
    return {"sip": _Handshake(transports), "certificate.pem": _Certificate(transports.tls)}


class _Certificate(Resource):
    def __init__(self, tls: Tls) -> None:
        Resource.__init__(self)
        self._tls = tls

    def render_GET(self, request: Any) -> bytes:
        request.setHeader("Content-Type", "application/pem-certificate-chain")
        return self._tls.identity.public_pem


class _Handshake(Resource):
    """RFC 6455 4.2 and RFC 7118 4.1. Twisted's own resource cannot agree on a subprotocol."""

    def __init__(self, transports: Transports) -> None:
        Resource.__init__(self)
        self._transports = transports

    def render_GET(self, request: Any) -> Any:
        key = request.getHeader(b"Sec-WebSocket-Key") or b""
        if not (
            _lists(request, "Upgrade", "websocket") and _lists(request, "Connection", "upgrade")
        ):
            request.setHeader("Upgrade", "websocket")
            return _refusal(
                request, 426, "This is SIP over WebSocket: give the URL to a SIP client."
            )
        if not _lists(request, "Sec-WebSocket-Version", "13"):
            request.setHeader("Sec-WebSocket-Version", "13")
            return _refusal(request, 426, "Only version 13 of WebSocket is supported.")
        if not _lists(request, "Sec-WebSocket-Protocol", "sip"):
            return _refusal(request, 400, "Sec-WebSocket-Protocol must offer the subprotocol sip.")
        if request.method != b"GET" or not _KEY.fullmatch(key):
            return _refusal(request, 400, "The handshake is a GET with a key of 16 bytes.")
        self._upgrade(request.channel, b64encode(hashlib.sha1(key + _GUID).digest()))
        return NOT_DONE_YET

    def _upgrade(self, channel: Any, accept: bytes) -> None:
        from imscore.stack.websocket import WebSocket  # it loads wsproto

        wire = channel.transport
        wire.write(
            b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            b"Sec-WebSocket-Accept: %s\r\nSec-WebSocket-Protocol: sip\r\n\r\n" % accept
        )
        wire.unregisterProducer()
        channel.connectionLost(Failure(ConnectionDone()))  # HTTP's limits end here; SIP's begin
        way = self._transports.way_of("wss" if is_secure(wire) else "ws", wire)
        hand_over(wire, WebSocket(self._transports.connections, way))


def _lists(request: Any, header: str, token: str) -> bool:
    items = b",".join(request.requestHeaders.getRawHeaders(header.encode(), [])).split(b",")
    return token.encode() in [item.strip().lower() for item in items]


def _refusal(request: Any, status: int, why: str) -> bytes:
    request.setResponseCode(status)
    request.setHeader("Content-Type", "text/plain; charset=utf-8")
    return f"{why}\n".encode()
