"""Parties who leave during a transfer by third-party call control."""

import pytest

from tests.support.transfers import hear_each_other, reports

pytestmark = pytest.mark.settings({"ect.mode": "3pcc"})


def test_case_16_the_transferor_leaves_before_the_target_answers(world, alice, bob, carol, first):
    first[1].refer(carol)
    bob.expect(202)
    first[1].hang_up()
    bob.wait_for(200, "BYE")
    invite = carol.expect("INVITE").ring()
    world.advance(1)
    alice.expect_nothing()
    assert hear_each_other(first[0], invite.answer())
    assert reports(bob) == [100, 180, 200]
    world.drain()


def test_the_transfer_outlives_the_transferors_registration(world, bob, carol, first):
    first[1].refer(carol)
    invite = carol.expect("INVITE").ring()
    bob.unregister()
    assert hear_each_other(first[0], invite.answer())
    world.drain()


def test_the_transferee_is_released_if_transferor_and_target_are_gone(alice, bob, carol, first):
    first[1].refer(carol)
    invite = carol.expect("INVITE")
    first[1].hang_up()
    bob.wait_for(200, "BYE")
    invite.reply(486)
    assert alice.expect("BYE").value("Reason").param("cause") == "486"
    assert reports(bob) == [100, 486]
    bob.drain()


def test_the_target_stops_ringing_if_the_transferee_leaves(bob, carol, first):
    first[1].refer(carol)
    carol.expect("INVITE").ring()
    bob.drain()
    first[0].hang_up()
    carol.expect("CANCEL")
    bob.expect("BYE")
    assert bob.expect("NOTIFY").text.startswith("SIP/2.0 487")
