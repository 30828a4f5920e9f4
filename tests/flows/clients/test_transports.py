"""Phones on every transport, over IPv6, behind NAT, and a core behind a port mapping."""

from itertools import combinations_with_replacement

import pytest
from wsproto import events

from imscore.sip.parser import MAX_MESSAGE
from imscore.stack import http
from imscore.stack.framing import PING
from tests.support.wire import TRANSPORTS, Tcp, connect, phone_over, request

HANDSHAKE = {
    "Upgrade": "WebSocket",
    "Connection": "keep-alive, Upgrade",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Protocol": "sip",
    "Sec-WebSocket-Version": "13",
}


def assert_calls_both_ways(one, other):
    for caller, callee in ((one, other), (other, one)):
        _, answered = caller.connects(callee)
        answered.hang_up()
        caller.expect("BYE")
        callee.expect(200, "BYE")


def invite_to(callee, caller):
    caller.calls(callee)
    invite = callee.expect("INVITE").reply(486)
    caller.expect(486)
    return invite


@pytest.mark.parametrize(("one", "other"), list(combinations_with_replacement(TRANSPORTS, 2)))
def test_calls_cross_any_two_transports(world, one, other):
    assert_calls_both_ways(phone_over(world, "alice", one), phone_over(world, "bob", other))


@pytest.mark.parametrize(
    ("transport", "route"),
    [
        ("udp", "5060;lr"),
        ("tcp", "5060;transport=tcp;lr"),
        ("tls", "5060;transport=tls;lr"),
        ("ws", "8080;transport=ws;lr"),
        ("wss", "8080;transport=ws;lr"),
    ],
)
def test_each_phone_is_shown_the_core_on_its_own_transport(world, alice, transport, route):
    bob = phone_over(world, "bob", transport)
    invite = invite_to(bob, alice)
    assert invite.via.transport == transport.upper()
    for shown in (invite.get("Record-Route"), bob.registration.response.get("Service-Route")):
        assert shown.endswith(f"@127.0.0.1:{route}>")


@pytest.mark.parametrize("transport", TRANSPORTS[1:])
def test_a_closed_connection_ends_its_call_and_its_phone_is_unreachable(world, alice, transport):
    bob = phone_over(world, "bob", transport)
    alice.connects(bob)[1].end()
    bob.party.close()
    alice.expect("BYE")
    alice.calls(bob)
    alice.expect(408)


@pytest.mark.parametrize("transport", TRANSPORTS[1:])
def test_a_message_beyond_64_kib_gets_513(world, transport):
    party = connect(world, transport)
    party.send(request(body=bytes(2 * MAX_MESSAGE)))
    assert party.statuses() == [513]
    world.advance(2)
    assert party.is_closed == (transport in ("tcp", "tls"))


def test_a_request_too_large_for_a_phone_on_udp_gets_513(world, bob):
    alice = world.phone("alice", transport="tcp")
    alice.texts(bob, "x" * 65100)
    alice.expect(513)
    alice.texts(bob, "x" * 60000)
    assert len(bob.expect("MESSAGE").body) == 60000
    alice.expect(200)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_ipv6(make_world, transport):
    world = make_world(bind="::1")
    alice = phone_over(world, "alice", transport, host="::1", domain="[::1]")
    bob = world.phone("bob", host="::1")
    assert_calls_both_ways(alice, bob)
    invite = invite_to(bob, alice)
    assert (invite.via.host, invite.address("Record-Route").uri.host) == ("[::1]", "[::1]")
    assert invite.from_.uri.host == "ims.test"


def test_a_phone_behind_nat_is_reached_where_it_sends_from(world, alice):
    bob = phone_over(world, "bob", "udp", source="198.51.100.7", host="192.0.2.10")
    assert bob.registration.response.via.param("received") == "198.51.100.7"
    assert_calls_both_ways(alice, bob)
    assert not [each for each in world.network.packets if each.target[0] == "192.0.2.10"]


@pytest.mark.parametrize(("interval", "expected"), [(25, [25, 50]), (0, [])])
def test_only_the_way_through_a_nat_is_kept_open(make_world, interval, expected):
    world = make_world({"sip.nat_keepalive": interval})
    world.phone("alice")
    bob = phone_over(world, "bob", "udp", source="198.51.100.7", host="192.0.2.10")
    began = world.network.seconds()
    world.restart()
    world.advance(60)
    bob.unregister()
    world.advance(60)
    pings = [
        (each.target, each.time - began) for each in world.network.packets if each.data == PING
    ]
    assert pings == [(bob.party.address, seconds) for seconds in expected]


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_the_advertised_address_is_in_all_that_a_phone_uses(make_world, transport):
    world = make_world({"sip.advertise": "203.0.113.7:15060"})
    alice = phone_over(world, "alice", transport, domain="203.0.113.7")
    bob = world.phone("bob")
    invite = invite_to(alice, bob)
    routes = (invite.address("Record-Route"), alice.registration.response.address("Service-Route"))
    shown = {(each.host, each.port) for each in (invite.via, *(route.uri for route in routes))}
    assert shown == {("203.0.113.7", 8080 if transport.startswith("ws") else 15060)}
    alice.connects(bob, dialling="sip:bob@203.0.113.7:15060")


def test_a_core_on_all_addresses_names_the_one_that_was_called(make_world):
    world = make_world(bind="0.0.0.0")
    alice = phone_over(world, "alice", "tcp", server="127.0.0.2", domain="127.0.0.2")
    bob = world.phone("bob")
    assert invite_to(alice, bob).via.host == "127.0.0.2"
    assert invite_to(bob, alice).via.host == "127.0.0.1"


@pytest.mark.parametrize("transport", ["tcp", "tls"])
def test_a_ping_gets_a_pong(world, transport):
    party = connect(world, transport)
    party.send(PING)
    assert party.received == b"\r\n"


def test_the_websocket_handshake_of_rfc_7118(world):
    party = Tcp(world.network, ("127.0.0.1", 8080))
    party.send(b"GET /healthz HTTP/1.1\r\nHost: ims.test\r\n\r\n")
    lines = "".join(f"{name}: {value}\r\n" for name, value in HANDSHAKE.items())
    party.send(f"GET /sip HTTP/1.1\r\nHost: ims.test\r\n{lines}\r\n".encode())
    assert party.received.startswith(b"HTTP/1.1 200")
    answer = party.received.partition(b"HTTP/1.1 101")[2]
    assert b"\r\nSec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n" in answer
    assert b"\r\nSec-WebSocket-Protocol: sip\r\n" in answer
    world.advance(300)
    assert not party.is_closed
    party.close()


@pytest.mark.parametrize(
    ("change", "status", "why"),
    [
        ({"Upgrade": "h2c"}, 426, "SIP over WebSocket"),
        ({"Sec-WebSocket-Version": "8"}, 426, "version 13"),
        ({"Sec-WebSocket-Protocol": "chat"}, 400, "subprotocol sip"),
        ({"Sec-WebSocket-Key": "short"}, 400, "key"),
    ],
)
def test_a_wrong_handshake_is_told_why(world, change, status, why):
    reply = world.browser().get("/sip", HANDSHAKE | change)
    assert reply.status == status and why in reply.text


def test_websocket_messages_are_text_or_binary_in_any_number_of_frames(world, alice):
    bob = phone_over(world, "bob", "ws")
    for body, kind in (("é".encode(), events.TextMessage), (b"\xff", events.BytesMessage)):
        alice.sends("MESSAGE", bob, body=body)
        assert bob.expect("MESSAGE").body == body and type(bob.party.events[-1]) is kind
        alice.expect(200)
    party, text = connect(world, "ws"), request(Content_Length=None).decode()
    party.emit(events.TextMessage(text[:20], message_finished=False))
    party.emit(events.Ping(b"there?"))
    party.emit(events.TextMessage(text[20:]))
    assert party.statuses() == [200] and events.Pong(b"there?") in party.events
    party.send(PING)
    assert party.read() == [b"\r\n"]


@pytest.mark.parametrize(
    ("frame", "code"), [(b"\x88\x82\0\0\0\0\x03\xe8", 1000), (b"\x81\x01x", 1002)]
)
def test_a_websocket_is_closed_on_request_and_on_a_broken_frame(world, frame, code):
    party = connect(world, "ws")
    party.transport.write(frame)
    world.network.settle()
    assert party.events[-1].code == code and party.is_closed


@pytest.mark.settings({"sip.idle_timeout": 100})
@pytest.mark.parametrize("transport", ["ws", "wss"])
def test_an_idle_websocket_is_closed_with_a_close_frame(world, transport):
    party = connect(world, transport)
    world.advance(100)
    assert party.events[-1] == events.CloseConnection(1000, "") and party.is_closed


@pytest.mark.parametrize(("scheme", "transport"), [("http", "tcp"), ("https", "tls")])
def test_a_request_knows_whether_it_came_over_tls(world, monkeypatch, scheme, transport):
    trust = world.browser().get("/certificate.pem").body if transport == "tls" else None
    monkeypatch.setattr(http._Certificate, "render_GET", lambda _, r: r.prePathURL())
    party = Tcp(world.network, ("127.0.0.1", 8080), trust)
    party.send(b"GET /certificate.pem HTTP/1.1\r\nHost: ims.test\r\n\r\n")
    assert f"\r\n\r\n{scheme}://".encode() in party.received
    party.close()
