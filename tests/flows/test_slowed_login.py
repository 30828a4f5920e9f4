"""An INVITE that is cancelled while its password waits to be judged (RFC 3261 16.10)."""

import pytest

from imscore.sip.throttle import FREE_FAILURES, MAX_DELAY


@pytest.mark.parametrize("is_first", [True, False])
def test_a_cancelled_invite_does_not_go_on_after_its_login(world, alice, bob, is_first):
    call = None if is_first else alice.connects(bob)[0]
    mistyping = world.phone("alice", register=False, password="secert")
    for _ in range(FREE_FAILURES):
        mistyping.register(expect=403)
    alice.transport = "tcp"  # not the registered flow, so she must log in
    if is_first:
        call = alice.calls(bob)
    else:
        call.hold()
    world.network.settle()
    call.cancel()
    alice.expect(487)
    world.advance(MAX_DELAY)
    bob.expect_nothing()
