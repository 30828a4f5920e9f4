"""Forwarding when not reachable or not logged in (TS 24.604 4.5.2.6.3, 4.5.2.6.6)."""

import re

import pytest

from tests.flows.diversion.steps import diverted, ringing
from tests.support.rules import forwarding


@pytest.mark.parametrize("status", [408, 500, 503])
@pytest.mark.parametrize("has_rung", [False, True])
def test_not_reachable_only_without_a_provisional(world, alice, bob, carol, status, has_rung):
    world.simservs("bob", forwarding(when="<not-reachable/>"))
    if has_rung:
        ringing(alice, bob).reply(status)
        alice.expect(408 if status == 408 else 500)
    else:
        alice.calls(bob)
        bob.expect("INVITE").reply(status)
        assert diverted(alice, carol) == 503


@pytest.mark.settings({"devices.unreachable_after": 3})
def test_a_silent_device_is_not_reachable_after_a_few_seconds(world, alice, bob, carol):
    world.simservs("bob", forwarding(when="<not-reachable/>"))
    bob.close()
    alice.calls(bob)
    world.advance(2.9)
    carol.expect_nothing()
    world.advance(0.2)
    assert diverted(alice, carol) == 503


def test_not_registered_is_not_not_reachable(world, alice, carol):
    world.simservs("bob", forwarding(when="<not-reachable/>"))
    alice.calls("bob")
    alice.expect(480)


def put_diversion(world, user, element):
    """Unlike `world.simservs`, it keeps the sharing of identities."""
    old = world.api("GET", f"/api/subscribers/{user}/simservs").text
    new = re.sub("<communication-diversion.*</communication-diversion>", element, old, flags=re.S)
    assert world.api("PUT", f"/api/subscribers/{user}/simservs", new).status < 300


def test_a_shared_identity_is_logged_in_while_a_member_is(world, bob, carol, dave):
    put_diversion(world, "sales", forwarding(when="<not-registered/>"))
    dave.calls("sales")
    bob.expect("INVITE").reply(486)
    dave.expect(486)
    bob.unregister()
    dave.calls("sales")
    assert diverted(dave, carol) == 404


def test_a_members_own_forwarding_does_not_capture_a_shared_call(world, bob, carol, dave):
    put_diversion(world, "bob", forwarding())
    dave.connects(bob, "sales")
    carol.expect_nothing()
