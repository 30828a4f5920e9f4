"""The MESSAGEs to the served user (TS 24.604 4.5.2.6.5)."""

import pytest

from imscore.store import StoreError
from tests.support.rules import CAROL, DAVE, diversion, forward, forwarding

REMIND = {"notify_served_user_on_outbound_call": "true"}
NOTIFYING = forwarding(notify_served_user="true")
WHERE = f"Your calls are forwarded to {CAROL} (unconditional)."


@pytest.mark.parametrize(("privacy", "caller"), [(None, " from sip:alice@ims.test"), ("id", "")])
def test_the_served_user_is_told_of_each_diversion(world, alice, bob, carol, privacy, caller):
    world.simservs("bob", NOTIFYING)
    alice.connects(carol, bob, headers={"Privacy": privacy})
    assert bob.expect("MESSAGE").text == f"A call{caller} was forwarded to {CAROL} (unconditional)."


def test_a_device_that_registers_is_told_once(world, bob):
    world.simservs("bob", NOTIFYING)
    desk = world.phone("bob")
    assert desk.expect("MESSAGE").text == WHERE
    desk.register()
    world.advance(300)


def test_the_indication_timer_delays_and_repeats_it(world):
    world.subscriber("bob", options={"cdiv.indication_timer": 60})
    world.simservs("bob", NOTIFYING)
    bob = world.phone("bob")
    for _ in range(2):
        world.advance(59)
        bob.expect_nothing()
        world.advance(1)
        assert bob.expect("MESSAGE").text == WHERE
    bob.unregister()
    world.advance(120)


def test_the_indication_timer_is_off_or_at_least_a_minute(world):
    world.subscriber("bob", options={"cdiv.indication_timer": 0})
    with pytest.raises((StoreError, ValueError), match="0 or a whole number from 60"):
        world.subscriber("bob", options={"cdiv.indication_timer": 59})


def test_an_outgoing_call_reminds_of_the_rules_in_force(world, alice, bob):
    rules = (
        forward(DAVE, "<rule-deactivated/>", "off", **REMIND),
        forward(DAVE, "<media>video</media>", "video", **REMIND),
        forward(DAVE, "<no-answer/>", "quiet"),
        forward(CAROL, "<busy/>", **REMIND),
    )
    world.simservs("bob", diversion(*rules))
    bob.connects(alice)
    assert bob.expect("MESSAGE").text == f"Your calls are forwarded to {CAROL} (busy)."


def test_logging_out_of_the_last_device_reminds_of_cfnl(world, bob):
    desk = world.phone("bob")
    world.simservs("bob", forwarding(when="<not-registered/>", **REMIND))
    desk.unregister()
    bob.unregister()
    assert bob.expect("MESSAGE").text == f"Your calls are forwarded to {CAROL} (not logged in)."


@pytest.mark.settings({"cdiv.reminders": False})
def test_the_network_may_offer_no_reminders(world, alice, bob):
    world.simservs("bob", forwarding(when="<not-registered/>", **REMIND))
    bob.connects(alice)[0].hang_up()
    alice.expect("BYE")
    bob.unregister()
    bob.expect_nothing()
