"""Notifications through Twisted's own HTTP client, on a connection in memory."""

import gzip
import zlib

import pytest
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import MemoryReactorClock, StringTransport
from twisted.python.failure import Failure

from imscore.nms.callbacks import Callbacks, Gone, Undelivered

OK = b"HTTP/1.1 200 OK\r\n"


class Wire(StringTransport):
    is_aborted = False

    def abortConnection(self):
        self.is_aborted = True

    def stopProducing(self):
        self.loseConnection()

    def resumeProducing(self):
        """A real transport allows this while it closes."""


class Post:
    def __init__(self):
        self.reactor, self.wire, self.outcomes = MemoryReactorClock(), Wire(), []
        callbacks = Callbacks(self.reactor, (), None)
        posted = callbacks.post("http://127.0.0.1:9000/a?b", b"{}", "application/json")
        posted.addCallbacks(self.outcomes.append, lambda why: self.outcomes.append(why.type))
        self.reactor.advance(0)
        [(_, _, factory, *_)] = self.reactor.tcpClients
        self.protocol = factory.buildProtocol(None)
        self.protocol.makeConnection(self.wire)
        self.answer = self.protocol.dataReceived

    def close(self):
        self.protocol.connectionLost(Failure(ConnectionDone()))
        assert self.reactor.getDelayedCalls() == []


@pytest.fixture
def post():
    post = Post()
    yield post
    post.close()


@pytest.mark.parametrize(
    ("status", "outcome"), [(200, None), (204, None), (307, Undelivered), (410, Gone)]
)
def test_the_status_decides_and_the_body_is_not_waited_for(post, status, outcome):
    request = post.wire.value()
    assert request.startswith(b"POST /a?b HTTP/1.1\r\n") and request.endswith(b"\r\n\r\n{}")
    post.answer(b"HTTP/1.1 %d X\r\nLocation: /b\r\nContent-Length: 9\r\n\r\n" % status)
    assert post.outcomes == [outcome]
    assert post.wire.disconnecting and not post.wire.is_aborted
    assert len(post.reactor.tcpClients) == 1


def test_a_cookie_that_cannot_be_read_is_no_failure(post):
    post.answer(OK + b"Set-Cookie: name=\xe9\r\n\r\n")
    assert post.outcomes == [None]


def test_a_body_is_not_unpacked(post, monkeypatch):
    unpacked, real = [], zlib.decompressobj
    monkeypatch.setattr(zlib, "decompressobj", lambda *how: unpacked.append(how) or real(*how))
    post.answer(OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(bytes(1000)))
    assert (post.outcomes, unpacked) == ([None], [])


def test_a_long_body_is_no_failure(post):
    post.answer(OK + b"\r\n" + bytes(60_000))
    assert post.outcomes == [None]


@pytest.mark.parametrize("again", [b"X: y\r\n", b"\r\nHTTP/1.1 100 Continue\r\n"])
def test_headers_without_end_are_cut_off(post, again):
    post.answer(b"HTTP/1.1 100 Continue\r\n" + again * 100)
    assert not post.wire.is_aborted
    post.answer(again * 3000)
    assert post.wire.is_aborted and None not in post.outcomes


@pytest.mark.parametrize("answer", [b"HTTP/1.1", OK + b"\r\n"])
def test_a_server_cannot_keep_the_connection(post, answer):
    post.answer(answer)
    post.reactor.advance(9.9)
    assert not post.wire.is_aborted
    post.reactor.advance(0.1)
    assert post.wire.is_aborted and len(post.outcomes) == 1
