"""The token in the Route by which a server sends a request back."""

import pytest

from tests.support.isc import BOB
from tests.support.servers import (
    INVITE,
    ORIG,
    TERM,
    element,
    named,
    onward,
    peer,
)


@pytest.mark.parametrize("forged", [lambda user: user[:-4] + "zzzz", lambda user: "odi-1"])
def test_a_wrong_token_is_refused(world, alice, bob, server, forged):
    alice.calls(bob)
    invite = server.expect("INVITE")
    back = invite.addresses("Route")[1].uri
    onward(invite, headers={"Route": f"<{back._replace(user=forged(back.user))}>"})
    assert "unknown or has expired" in server.expect(403).get("Warning")
    invite.reply(403)
    alice.expect(403)
    onward(invite)  # and the right one has ended with the call
    server.expect(403)


def test_a_token_does_not_outlive_the_process(world, alice, bob, server):
    alice.calls(bob)
    invite = server.expect("INVITE")
    alice.close()
    world.restart()
    onward(invite)
    assert "expired" in server.expect(403).get("Warning")


def test_a_server_that_loses_the_route_is_told_so(world, alice, bob, server):
    alice.calls(bob)
    invite = server.expect("INVITE")
    onward(invite, headers={"Route": None})
    assert "must come back with the Route" in server.expect(403).get("Warning")
    invite.reply(403)
    alice.expect(403)


@pytest.mark.parametrize("settings", [{}, peer("as", 5070, trusted=True)])
@pytest.mark.parametrize(("user", "case"), [("alice", ORIG), ("bob", TERM)])
def test_a_lost_route_is_named_in_each_case_and_to_a_peer(make_world, settings, user, case):
    world = make_world(settings)
    world.ifc(user, named(5070, 55, INVITE, case))
    alice, bob, server = world.phone("alice"), world.phone("bob"), element(world)
    alice.calls(bob)
    invite = server.expect("INVITE")
    onward(invite, headers={"Route": None})
    assert "must come back with the Route" in server.expect(403).get("Warning")
    invite.reply(403)
    alice.expect(403)


@pytest.mark.settings(peer("as", 5070, trusted=True))
def test_a_server_that_is_a_peer_may_bring_another_caller(world, alice, bob, server):
    alice.calls(bob)
    first = server.expect("INVITE")
    server.calls(BOB)
    server.expect("INVITE").reply(486)
    server.expect(486)
    first.reply(486)
    alice.expect(486)


def test_the_token_leads_to_no_address_that_the_server_names(world, alice, bob, server):
    elsewhere = element(world, 5099)
    alice.calls(bob)
    invite = server.expect("INVITE")
    onward(invite, headers={"Route": [invite.values("Route")[1], "<sip:127.0.0.1:5099;lr>"]})
    assert "Route" not in bob.expect("INVITE").reply(486)
    server.expect(486)
    onward(invite, elsewhere.location)
    assert "no peer" in server.expect(403).get("Warning")
    invite.reply(486)
    alice.expect(486)
    assert not elsewhere.log
