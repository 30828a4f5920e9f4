"""Faults that the simulation has shown: what the core sends must not overtake what was lost."""

import pytest


@pytest.fixture
def call(world, alice, bob):
    """bob has answered, but no 200 reaches alice, who would deny the call with 481."""

    def meddle(packet):
        is_answer = packet.data.startswith(b"SIP/2.0 200") and b" INVITE\r\n" in packet.data
        return [] if is_answer and packet.target == alice.address else [0]

    world.network.meddle = meddle
    call = alice.calls(bob)
    bob.expect("INVITE").answer()
    world.network.settle()
    assert call.state == "early"
    return call


@pytest.mark.settings({"cw.max_calls": 1})
def test_a_second_call_does_not_have_it_taken_for_dead(world, call, bob, carol):
    carol.calls(bob)
    world.advance(1)
    world.network.meddle = None
    world.advance(4)
    assert [each.state for each in (call, *bob.live_calls)] == ["established"] * 2
    world.drain()


def test_the_cores_bye_does_not_leave_the_caller_ringing(world, call, bob):
    bob.unregister()
    world.network.meddle = None
    world.advance(1)
    assert (call.state, bob.live_calls) == ("ended", [])
    world.drain()


@pytest.mark.settings({"cw.max_calls": 1})
def test_a_probe_does_not_overtake_a_request_that_was_lost(world, alice, bob, carol):
    ours, theirs = alice.connects(bob)
    world.network.meddle = lambda packet: [] if packet.target == bob.address else [0]
    hold = ours.hold()
    world.network.settle()
    world.network.meddle = None
    carol.calls(bob)
    world.advance(2)
    assert hold.final.status == 200 and theirs.is_held
    world.drain()


@pytest.mark.settings({"ect.mode": "3pcc"})
def test_the_cores_reinvite_is_sent_again_if_it_was_overtaken(world, alice, bob, carol):
    ours, theirs = alice.connects(bob)
    ours.refer(carol)
    invite = carol.expect("INVITE")
    world.network.settle()
    assert ours.is_held
    world.network.meddle = lambda packet: [] if packet.data.startswith(b"INVITE") else [0]
    invite.reply(486)
    world.network.settle()
    theirs.request("INFO")
    world.network.settle()
    world.network.meddle = None
    world.advance(1)
    assert not ours.is_held
    world.drain()
