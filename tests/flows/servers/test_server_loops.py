"""Loops that only a B2BUA can make: no Via, Call-ID or Max-Forwards gives them away."""

from imscore.cscf.routing.isc import MAX_RETURNS
from imscore.sip import Address, Uri
from tests.support.servers import INVITE, ORIG, TERM, element, named, onward, peer


def assert_loop_is_cut(alice, server, headers):
    alice.calls("sip:bob@ims.test")
    held = []
    for _ in range(MAX_RETURNS + 1):
        held.append(server.expect("INVITE"))
        onward(held[-1], headers=headers(len(held)))
    assert "already has" in server.expect(482).get("Warning")
    for invite in reversed(held):
        invite.reply(482)
        (alice if invite is held[0] else server).expect(482)


def test_a_server_that_begins_each_request_anew_for_its_user(world, alice):
    world.ifc("alice", named(5070, 55, INVITE, ORIG))
    assert_loop_is_cut(alice, element(world), lambda _: {"Route": "<sip:ims.test;lr;orig>"})


def test_a_peer_that_sends_each_request_back_under_another_name(make_world):
    world = make_world(peer("as", 5070, trusted=True))
    world.ifc("bob", named(5070, 55, INVITE, TERM))
    world.phone("bob")
    assert_loop_is_cut(
        world.phone("alice"),
        element(world),
        lambda turn: {"Route": None, "From": Address(Uri.sip(f"user{turn}", "as.example"))},
    )
