"""A request inside a dialog is proxied like the first one (RFC 3261 16.7, 16.10)."""

import pytest


@pytest.fixture
def call(alice, bob):
    bob.manual |= {"re-INVITE", "INFO"}
    return alice.connects(bob)[0]


def test_a_503_inside_a_dialog_is_not_taken_for_the_cores(alice, bob, call):
    call.request("INFO")
    bob.expect("INFO").reply(503, headers={"Retry-After": 60})
    assert "Retry-After" not in alice.expect(500)


def test_ringing_restarts_timer_c_of_a_re_invite(world, alice, bob, call):
    call.reinvite()
    invite = bob.expect("INVITE")
    world.advance(100)
    invite.ring()
    alice.expect(180)
    world.advance(184)
    bob.expect_nothing()
    world.advance(1)
    bob.expect("CANCEL")
    alice.expect(487)


def test_the_cancel_of_a_re_invite_keeps_its_reason(alice, bob, call):
    """RFC 3326 2."""
    call.reinvite()
    bob.expect("INVITE")
    call.cancel("Q.850;cause=16")
    assert bob.expect("CANCEL").get("Reason") == "Q.850;cause=16"
    alice.expect(487)
