"""The served user rings on until the target is alerted (TS 24.604 table 4.3.1.2)."""

import pytest

from tests.flows.diversion.steps import NO_ANSWER, TO_CAROL, ringing
from tests.support.rules import DAVE, forwarding, shown

pytestmark = pytest.mark.settings({"cdiv.keep_ringing": True})


@pytest.fixture
def both(world, alice, bob, carol):
    """The INVITEs of bob, who still rings, and of carol, who has just been called."""
    world.simservs("bob", NO_ANSWER)
    served = ringing(alice, bob)
    world.advance(20)
    target = carol.expect("INVITE")
    for phone in (alice, bob):
        phone.expect_nothing()
    return served, target


@pytest.mark.parametrize("status", [180, 200])
def test_keep_ringing_until_the_target_is_alerted(alice, bob, both, status):
    both[1].reply(status)
    assert bob.expect("CANCEL").get("Reason") == "SIP;cause=408"
    alice.expect(181)
    assert shown(alice.expect(status)) == ["bob", "carol"]


def test_keep_ringing_and_the_served_user_answers(alice, carol, both):
    both[0].answer()
    assert "History-Info" not in alice.expect(200)
    assert carol.expect("CANCEL").get("Reason").startswith("SIP;cause=200")


@pytest.mark.parametrize("status", [486, 603])
def test_keep_ringing_when_the_target_rejects(alice, bob, both, status):
    both[1].reply(status)
    for phone in (alice, bob):
        phone.expect_nothing()
    both[0].answer()
    assert alice.expect(200).address("P-Asserted-Identity").uri == bob.uri


def test_keep_ringing_when_the_served_user_gives_up(alice, both):
    both[0].reply(603)
    alice.expect(181)
    both[1].answer()
    alice.expect(200)


def test_keep_ringing_through_the_targets_own_forwarding(world, alice, bob, dave):
    world.simservs("bob", NO_ANSWER)
    world.simservs("carol", forwarding(DAVE))
    ringing(alice, bob)
    world.advance(20)
    invite = dave.expect("INVITE")
    bob.expect_nothing()
    invite.ring()
    bob.expect("CANCEL")
    assert [len(alice.expect(status).history_info) for status in (181, 181, 180)] == [2, 3, 3]


def test_keep_ringing_holds_for_the_other_devices_of_a_deflection(world, alice, bob, carol):
    desk = world.phone("bob")
    invite = ringing(alice, bob)
    desk.expect("INVITE").reply(302, headers=TO_CAROL)
    carol.expect("INVITE").reply(486)
    invite.answer()
    alice.expect(200)
