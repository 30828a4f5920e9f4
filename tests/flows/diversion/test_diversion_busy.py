"""Forwarding on busy (TS 24.604 4.5.2.6.3)."""

import pytest

from tests.flows.diversion.steps import diverted, ringing
from tests.support.rules import cause, forwarding, history


@pytest.mark.parametrize(
    ("kind", "status", "is_busy"),
    [("ims", 486, True), ("ims", 600, True), ("ims", 603, False), ("softphone", 603, True)],
)
def test_what_counts_as_busy(world, alice, carol, kind, status, is_busy):
    bob = world.phone("bob", kind=kind)
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    bob.expect("INVITE").reply(status)
    if is_busy:
        assert alice.expect(181).history_info[0].reason == f"SIP;cause={status}"
        assert cause(carol.expect("INVITE")) == 486
    else:
        alice.expect(status)


@pytest.mark.parametrize("has_rule", [True, False])
def test_a_softphones_603_stops_the_other_devices(world, alice, bob, carol, has_rule):
    desk = world.phone("bob")
    if has_rule:
        world.simservs("bob", forwarding(when="<busy/>"))
    invite = ringing(alice, bob)
    desk.expect("INVITE")
    invite.reply(603)
    desk.expect("CANCEL")
    assert diverted(alice, carol) == 486 if has_rule else alice.expect(603)


def test_busy_means_that_no_device_still_rings(world, alice, bob, carol):
    desk = world.phone("bob")
    world.simservs("bob", forwarding(when="<busy/>"))
    invite = ringing(alice, bob)
    desk.expect("INVITE").reply(486)
    carol.expect_nothing()
    invite.reply(480)
    assert diverted(alice, carol) == 486


def test_the_network_determines_busy(world, alice, bob, carol, dave):
    world.simservs("bob", forwarding(when="<busy/>"), '<communication-waiting active="false"/>')
    world.subscriber("erin")
    calls = [bob.connects(dave), bob.connects(world.phone("erin"))]
    alice.calls(bob)
    alice.expect(181)
    assert history(carol.expect("INVITE"))[:2] == [
        "<sip:bob@ims.test>;index=1",
        "<sip:carol@ims.test;cause=486>;index=1.1;mp=1",
    ]
    assert {call.state for pair in calls for call in pair} == {"established"}


def test_the_targets_failure_reaches_the_caller_and_diverts_no_further(world, alice, bob, carol):
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    carol.expect("INVITE").reply(486)
    alice.expect(181)
    alice.expect(486)
