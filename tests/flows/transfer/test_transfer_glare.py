"""Requests that cross a transfer by third-party call control."""

import pytest

from tests.support.transfers import hear_each_other, reports

pytestmark = pytest.mark.settings({"ect.mode": "3pcc"})


@pytest.mark.parametrize(("who", "longest"), [("alice", 2), ("carol", 4)])
def test_after_491_the_core_tries_again(
    world, alice, bob, carol, first, consultation, who, longest
):
    phone = {"alice": alice, "carol": carol}[who]
    phone.manual.add("re-INVITE")
    first[1].refer(consultation[0])
    phone.expect("INVITE").reply(491)
    phone.manual.clear()
    if who == "carol":  # RFC 3261 14.1: the owner of the Call-ID waits for at least 2.1 s
        world.advance(2.09)
        assert reports(bob) == [100]
    world.advance(longest)
    assert reports(bob) == [100, 200]
    assert hear_each_other(first[0], consultation[1])
    world.drain()


def test_a_hold_that_crosses_the_join_reaches_the_new_party(world, alice, bob, first, consultation):
    first[1].refer(consultation[0])
    first[0].hold()
    alice.wait_for(491)
    world.advance(15)
    assert reports(bob) == [100, 200]
    assert consultation[1].is_held
    first[0].resume()
    assert hear_each_other(first[0], consultation[1])
    world.drain()


def test_the_join_waits_for_a_re_invite_that_is_under_way(world, alice, bob, first, consultation):
    alice.manual.add("re-INVITE")
    first[1].hold()
    hold = alice.expect("INVITE")
    first[1].refer(consultation[0])
    world.advance(1)
    alice.expect_nothing()
    alice.manual.clear()
    hold.answer()
    world.advance(1)
    assert hear_each_other(first[0], consultation[1])
    world.drain()


def test_a_second_transfer_must_wait_for_the_first(world, alice, bob, carol, first):
    first[1].refer(carol)
    invite = carol.expect("INVITE")
    bob.drain()
    for call in first:
        call.refer("dave")
        call.phone.expect(491)
    assert hear_each_other(first[0], invite.answer())
    world.drain()
