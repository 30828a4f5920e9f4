"""Synchronous HTTP through a real Site, over a transport in memory."""

import http.client
import io
from typing import NamedTuple

from twisted.internet.address import IPv4Address
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from imscore.sip import digest


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()


class Connection:
    """One client connection. Use it directly for requests that are answered later, or never."""

    def __init__(self, site, host="127.0.0.1"):
        peer = IPv4Address("TCP", host, 40000)
        self.transport = StringTransport(IPv4Address("TCP", "127.0.0.1", 8080), peer)
        self.protocol = site.buildProtocol(peer)
        self.protocol.makeConnection(self.transport)
        self._method = "GET"

    def send(self, data):
        self.protocol.dataReceived(data)

    def request(self, method, path, body=b"", headers=None):
        self._method = method
        fields = {"Host": "127.0.0.1:8080", "Content-Length": len(body), **(headers or {})}
        lines = [f"{method} {path} HTTP/1.1", *(f"{n}: {v}" for n, v in fields.items()), "", ""]
        self.send("\r\n".join(lines).encode() + body)
        return self

    def reply(self):
        """The response that has arrived since the last one, or None."""
        if not self.transport.value():
            return None
        response = http.client.HTTPResponse(self, method=self._method)
        response.begin()
        self.transport.clear()
        return Reply(response.status, response.headers, response.read())

    def makefile(self, mode):
        return io.BytesIO(self.transport.value())

    @property
    def is_closed(self):
        return self.transport.disconnecting

    def close(self):
        self.protocol.connectionLost(Failure(ConnectionDone()))


class Browser:
    """Answers a digest challenge if it has a login."""

    def __init__(self, site, login=None, password="secret"):
        self.site, self.login, self.password = site, login, password

    def start(self, method, path, body=b"", headers=None):
        """The connection on which the request, with credentials, waits for its response."""
        body = body.encode() if isinstance(body, str) else body
        connection = Connection(self.site).request(method, path, body, headers)
        if self.login and connection.transport.value().startswith(b"HTTP/1.1 401"):
            challenge = connection.reply().headers["WWW-Authenticate"]
            credentials = digest.answer(challenge, self.login, self.password, method, path, body)
            connection.request(
                method, path, body, {**(headers or {}), "Authorization": credentials}
            )
        return connection

    def request(self, method, path, body=b"", headers=None):
        connection = self.start(method, path, body, headers)
        reply = connection.reply()
        connection.close()
        assert reply is not None, f"no response to {method} {path}"
        return reply

    def get(self, path, headers=None):
        return self.request("GET", path, headers=headers)

    def put(self, path, body, headers=None):
        return self.request("PUT", path, body, headers)

    def delete(self, path, headers=None):
        return self.request("DELETE", path, headers=headers)
