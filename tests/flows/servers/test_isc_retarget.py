"""A server that changes the target of a request."""

import pytest

from imscore.cscf.routing.isc import MAX_RETURNS
from imscore.sip import Uri
from tests.support.isc import AS, BOB, CAROL, visited
from tests.support.rules import bar, barring, one
from tests.support.servers import (
    ORIG,
    ORIG_CDIV,
    TERM,
    by_itself,
    element,
    is_initial,
    named,
    onward,
    proxied,
)


@pytest.mark.parametrize(
    "params", ["sescase=term", "term", "orig", "orig-cdiv", "sescase=orig-cdiv;regstate=reg"]
)
def test_a_retarget_starts_the_pass_after_diversion(world, alice, bob, carol, server, params):
    later, after = element(world, 5071), element(world, 5072)
    criteria = named(5070, 55, TERM), named(5071, 56, TERM), named(5072, 57, ORIG_CDIV)
    world.ifc("bob", *criteria, named(5071, 58, ORIG))
    alice.calls(bob)
    invite = server.expect("INVITE")
    proxied(invite, invite.with_uri(carol.uri).with_header("P-Served-User", f"<{BOB}>;{params}"))
    diverted = after.expect("INVITE")
    assert diverted.uri == carol.uri
    assert diverted.get("P-Served-User") == f"<{BOB}>;orig-cdiv;regstate=reg"
    proxied(diverted)
    carol.expect("INVITE").reply(486)
    alice.expect(486)
    assert not later.log
    server.drain(), after.drain()


def test_the_diverting_users_barring_applies_to_a_servers_retarget(world, alice, carol, server):
    world.phone("bob")
    world.simservs("bob", barring("outgoing", bar(one(CAROL))))
    by_itself(server, lambda invite: proxied(invite, invite.with_uri(carol.uri)))
    alice.calls("bob")
    alice.expect(603)


@pytest.mark.parametrize("spelling", ["tel:+12025550102", "sip:bob@127.0.0.1:5060"])
def test_another_name_of_the_served_user_is_no_retarget(world, alice, bob, server, spelling):
    by_itself(server, lambda invite: proxied(invite, invite.with_uri(Uri.parse(spelling))))
    alice.connects(bob)
    assert visited(world)[-5:] == [AS, "cdiv", "mid", "cw", "P-CSCF"]


def test_an_originating_server_may_change_the_target(world, alice, carol):
    world.ifc("alice", named())
    by_itself(element(world), lambda invite: proxied(invite, invite.with_uri(carol.uri)))
    alice.connects(carol, "42")
    assert "originating after diversion" not in {check.case for check in world.checks()}


@pytest.mark.parametrize("is_b2bua", [False, True])
def test_servers_that_send_a_call_round_for_ever_are_stopped(world, alice, bob, carol, is_b2bua):
    server, legs = element(world), {}

    def heard_of(received):
        if is_initial(received):
            other = carol.uri if received.uri == bob.uri else bob.uri
            if is_b2bua:
                legs[onward(received, other)] = received
            else:
                proxied(received, received.with_uri(other))
        elif received.call in legs and getattr(received.message, "status", 0) >= 300:
            legs[received.call].reply(received.status)

    server.heard_of = heard_of
    for user in ("bob", "carol"):
        world.ifc(user, named(5070, 1, TERM), keep_default=False)
    alice.calls(bob)
    alice.expect(482 if is_b2bua else 483)
    assert len(legs) == (MAX_RETURNS + 1 if is_b2bua else 0)
