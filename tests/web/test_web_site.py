"""The HTTP port's limits, and what it says when something is wrong."""

import pytest
from klein import Klein
from twisted.internet.defer import Deferred
from twisted.internet.task import Clock
from twisted.logger import capturedLogs, formatEvent

from imscore.store import StoreError
from imscore.web import HttpError, Site, body_of, reply, segments_of, site
from imscore.web.site import CLIENT_DEADLINE, MAX_BODY
from tests.support.web import Browser, Connection

app = Klein()
FAULTS = {
    "refusal": HttpError(418, "<b>no</b>"),
    "store": StoreError("the disk is full"),
    "bug": KeyError("hunter2"),
}


@app.route("/app/echo/<path:rest>")
def echo(request, rest):
    return reply(request, 200, f"{segments_of(request)[2:]} {len(body_of(request))}".encode())


@app.route("/app/never")
def never(request):
    return Deferred()


@app.route("/app/fail/<kind>")
def fail(request, kind):
    raise FAULTS[kind]


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def web(clock):
    return Site(clock, {"app": app.resource()})


def test_a_path_is_split_before_it_is_unescaped(web):
    assert Browser(web).get("/app/echo/a%2Fb/c+d?e/f").text == "['a/b', 'c+d'] 0"


def test_a_target_may_be_written_as_for_a_proxy(web):
    assert Browser(web).get("http://127.0.0.1:8080/app/echo/a").text == "['a'] 0"


@pytest.mark.parametrize(
    ("path", "host", "status"),
    [
        ("/other", "a", 404),
        ("*", "a", 405),
        ("/app/echo/%ff", "a", 400),
        ("/app/echo/a", "a b", 400),
        ("/app/echo/a", "a..b", 400),
        ("/app/echo/a", "a:port", 400),
        ("/app/echo/a", "a" * 63 + "-b", 400),
        ("/app/echo/a", "[a..b]", 400),
        ("xapp/echo/a", "a", 400),
        ("/app/echo/a", "[::1]:8080", 200),
        ("/app/echo/a", "my_host.local.", 200),
    ],
)
def test_paths_and_hosts(web, path, host, status):
    answer = Browser(web).get(path, {"Host": host})
    assert (answer.status, answer.headers["Server"]) == (status, "imscore")


def test_a_refusal_is_plain_text(web):
    refusal = Browser(web).get("/app/fail/refusal")
    assert (refusal.status, refusal.text) == (418, "<b>no</b>\n")
    assert refusal.headers["Content-Type"] == "text/plain; charset=utf-8"
    assert refusal.headers["X-Content-Type-Options"] == "nosniff"


def test_a_store_that_fails_gives_503(web):
    assert Browser(web).get("/app/fail/store")[::2] == (503, b"the disk is full\n")


def test_a_fault_shows_its_text_to_nobody(web):
    with capturedLogs() as events:
        failed = Browser(web).get("/app/fail/bug")
    log = "".join(map(formatEvent, events))
    assert failed.status == 500
    assert "KeyError at test_web_site.py" in log
    assert "hunter2" not in failed.text + log


def test_the_size_of_a_body(web, clock):
    assert Browser(web).put("/app/echo/a", bytes(MAX_BODY)).text == f"['a'] {MAX_BODY}"
    announced = {"Content-Length": MAX_BODY + 1, "Expect": "100-continue"}
    connection = Connection(web).request("PUT", "/app/echo/a", b"x", announced)
    assert connection.transport.value().startswith(b"HTTP/1.1 413")
    clock.advance(2)
    assert connection.is_closed


@pytest.mark.parametrize("rest", [{}, {"Accept": "*/*"}])
def test_a_length_with_more_digits_than_python_converts(web, rest):
    connection = Connection(web).request(
        "PUT", "/app/echo/a", b"x", {"Content-Length": "9" * 5000, **rest}
    )
    assert connection.transport.value().count(b"HTTP/1.1") == 1
    assert connection.reply().status == 413


def test_a_client_that_does_not_read_is_not_answered_further(web):
    connection = Connection(web)
    transport = connection.transport

    def write_to_a_full_buffer(data):
        del transport.write
        transport.write(data)
        transport.producer.pauseProducing()

    transport.write = write_to_a_full_buffer
    connection.send(b"GET /app/echo/a HTTP/1.1\r\nHost: a\r\n\r\n" * 3)
    assert (transport.value().count(b"200 OK"), transport.producerState) == (1, "paused")
    transport.producer.resumeProducing()
    assert (transport.value().count(b"200 OK"), transport.producerState) == (3, "producing")


def test_the_size_of_a_chunked_body(web):
    connection = Connection(web)
    connection.send(b"PUT /app/echo/a HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n")
    connection.send(b"%x\r\n%s\r\n" % (MAX_BODY, bytes(MAX_BODY)) + b"1\r\nx\r\n0\r\n\r\n")
    assert connection.transport.value().count(b"HTTP/1.1") == 1
    assert connection.reply().status == 413


def test_the_size_of_the_headers(web):
    connection = Connection(web).request("GET", "/app/echo/a", headers={"A": "a" * 16384})
    assert connection.is_closed
    assert b" 200 " not in connection.transport.value()


def test_a_request_that_trickles_in_has_a_deadline(web, clock):
    connection = Connection(web)
    clock.advance(CLIENT_DEADLINE - 1)
    assert connection.request("GET", "/app/echo/a").reply().status == 200
    connection.send(b"GET /app/echo/a HTTP/1.1\r\n")
    for _ in range(CLIENT_DEADLINE):
        assert not connection.is_closed
        connection.send(b"A: b\r\n")
        clock.advance(1)
    assert connection.is_closed


def test_a_response_may_take_longer(web, clock):
    connection = Connection(web).request("GET", "/app/never")
    clock.advance(10 * CLIENT_DEADLINE)
    assert not connection.is_closed
    connection.close()
    assert not clock.getDelayedCalls()


def test_when_full_an_idle_client_makes_way(web, monkeypatch):
    monkeypatch.setattr(site, "MAX_CONNECTIONS", 2)
    served, idle = Connection(web).request("GET", "/app/never"), Connection(web)
    new = Connection(web).request("GET", "/app/never")
    assert [each.is_closed for each in (served, idle, new)] == [False, True, False]
    assert Connection(web).reply().status == 503
    served.close()
    assert Browser(web).get("/app/echo/a").status == 200


def test_stopping_closes_every_connection(web, clock):
    connections = [Connection(web), Connection(web).request("GET", "/app/never")]
    web.stopFactory()
    assert all(connection.is_closed for connection in connections)
    assert not clock.getDelayedCalls()
