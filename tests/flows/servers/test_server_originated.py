"""Requests that a server starts, and who else may not."""

import pytest

from tests.support.rules import bar, barring, one
from tests.support.servers import ORIG, ORIG_CDIV, REGISTER, element, named, peer, proxied
from tests.support.world import criterion

ALICE, BOB = "sip:alice@ims.test", "sip:bob@ims.test"
FOR_ALICE = {"Route": "<sip:127.0.0.1:5060;lr;orig>", "From": f"<{ALICE}>"}


@pytest.fixture
def server(world, alice):
    world.ifc("alice", named(5070, 1, REGISTER))
    return element(world)


@pytest.mark.parametrize(
    "naming",
    [
        {},
        {"Route": "<sip:ims.test;lr>;orig"},
        {"From": "<sip:dialler@as.example>", "P-Asserted-Identity": f"<{ALICE}>"},
        {"From": "<sip:dialler@as.example>", "P-Served-User": f"<{ALICE}>;orig"},
    ],
)
def test_a_server_starts_a_call_for_its_user(world, bob, server, naming):
    _, theirs = server.connects(bob, headers=FOR_ALICE | naming)
    assert str(theirs.first.address("P-Asserted-Identity").uri) == ALICE
    passes = dict.fromkeys((check.user, check.case) for check in world.checks())
    assert list(passes) == [("alice", "originating"), ("bob", "terminating")]
    theirs.hang_up()
    server.expect("BYE")


def test_the_users_barring_applies(world, bob, server):
    world.simservs("alice", barring("outgoing", bar(one(BOB))))
    server.calls(bob, headers=FOR_ALICE)
    server.expect(603)


@pytest.mark.parametrize(
    ("params", "shown"),
    [
        ("orig-cdiv", "orig-cdiv"),
        ("sescase=orig-cdiv", "orig-cdiv"),
        (" regstate=reg; Orig-CDIV", "orig-cdiv"),
        ("orig", "sescase=orig"),
        ("sescase=orig", "sescase=orig"),
    ],
)
def test_the_spellings_of_the_session_case(world, alice, bob, params, shown):
    server, after_diversion = element(world), element(world, 5071)
    world.ifc("alice", named(5070, 55, ORIG), named(5071, 56, ORIG_CDIV))
    server.calls(bob, headers=FOR_ALICE | {"P-Served-User": f"<{ALICE}>;{params}"})
    invite = (after_diversion if shown == "orig-cdiv" else server).expect("INVITE")
    assert invite.get("P-Served-User") == f"<{ALICE}>;{shown};regstate=reg"
    proxied(invite)
    bob.expect("INVITE").reply(486)
    server.wait_for(486)
    world.drain()


def test_two_served_users_are_refused(world, bob, server):
    server.calls(bob, headers=FOR_ALICE | {"P-Served-User": [f"<{ALICE}>", f"<{BOB}>"]})
    assert "one value" in server.expect(400).get("Warning")


@pytest.mark.parametrize("is_known", [True, False])
def test_the_first_request_of_a_server_with_a_name_waits_for_the_lookup(world, bob, is_known):
    world.network.hosts["as.example"] = ["127.0.0.1"] * is_known
    world.ifc("alice", criterion("sip:as.example:5070", 1, REGISTER))
    server = element(world)
    server.calls(bob, headers=FOR_ALICE)
    if is_known:
        bob.expect("INVITE").reply(486)
    server.expect(486 if is_known else 407)


@pytest.mark.parametrize("where", [{"port": 5071}, {"host": "127.0.0.2"}], ids=str)
def test_nobody_at_another_address_may(world, bob, server, where):
    stranger = element(world, **where)
    stranger.calls(bob, headers=FOR_ALICE | {"P-Served-User": f"<{ALICE}>;sescase=orig"})
    stranger.expect(407)


def test_a_server_may_not_for_a_user_whose_ifc_do_not_name_it(world, bob, server):
    server.calls(bob, headers=FOR_ALICE | {"From": "<sip:carol@ims.test>"})
    server.expect(407)


def test_a_phone_may_not(world, bob, carol, server):
    carol.calls(bob, headers=FOR_ALICE)
    carol.expect(403)
    claims = {"Route": FOR_ALICE["Route"], "P-Served-User": f"<{ALICE}>;sescase=orig"}
    _, theirs = carol.connects(bob, headers=claims)
    assert theirs.first.address("P-Asserted-Identity").uri == carol.uri
    assert "alice" not in {check.user for check in world.checks()}


@pytest.mark.parametrize("trusted", [True, False])
def test_a_peer_may_only_if_it_is_trusted(make_world, trusted):
    world = make_world(peer("far", 5070, trusted=trusted))
    far, bob = element(world), world.phone("bob")
    far.calls(bob, headers=FOR_ALICE)
    if trusted:
        bob.expect("INVITE").reply(486)
    far.expect(486 if trusted else 403)


def test_a_server_may_send_to_its_user_and_to_nobody_else(world, alice, bob, server):
    server.sends("MESSAGE", alice, headers={"P-Asserted-Identity": "<sip:voicemail@as.example>"})
    assert alice.expect("MESSAGE").get("P-Asserted-Identity") == "<sip:voicemail@as.example>"
    server.expect(200)
    server.texts(bob, "hello")
    server.expect(407)
    server.texts("sip:bob@far.test", "hello")
    server.expect(403)


@pytest.mark.settings(peer("as", 5070, trusted=True, any_port=True))
@pytest.mark.parametrize(("user", "status"), [("alice", 200), ("bob", 403)])
def test_a_server_that_is_a_peer_too_may_watch_its_own_users(world, user, status):
    world.ifc("alice", named(5070))
    server = element(world)
    server.opens("SUBSCRIBE", f"sip:{user}@ims.test", headers={"Event": "reg", "Expires": 0})
    server.expect(status)
    world.drain()
