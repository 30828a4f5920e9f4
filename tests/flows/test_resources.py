"""What a call leaves behind, and what happens when there are too many."""

import gc

import pytest

from imscore.cscf.dialog.leg import DialogLeg
from imscore.cscf.edge.overload import CALLS_PER_PROBE
from imscore.cscf.routing.link import Link
from imscore.cscf.routing.session import Session


def parts_of_calls():
    return sum(
        type(each) in (Link, DialogLeg) or Session in type(each).__mro__
        for each in gc.get_objects()
    )


@pytest.mark.parametrize("status", [200, 486])
def test_an_ended_call_is_freed_without_the_garbage_collector(world, alice, bob, status):
    gc.collect()
    gc.disable()
    try:
        before = parts_of_calls()
        call = alice.calls(bob)
        invite = bob.expect("INVITE").ring()
        assert parts_of_calls() > before
        invite.reply(status)
        world.drain()
        call.hang_up()
        world.drain()
        assert parts_of_calls() == before
    finally:
        gc.enable()


def burst(world, caller):
    for _ in range(2 * CALLS_PER_PROBE):
        caller.calls("nobody")
    return {response.status for response in caller.drain()}


def test_a_burst_that_the_core_keeps_up_with_is_served(world, alice):
    assert burst(world, alice) == {404}
    world.advance(1)
    assert burst(world, alice) == {404}


@pytest.mark.settings({"emergency.target": "sip:dave@ims.test"})
def test_a_backlog_sheds_new_calls_and_nothing_else(world, alice, bob, carol, dave):
    ours, _ = alice.connects(bob)
    world.network.meddle = lambda packet: [0.3 if packet.source == packet.target else 0]
    burst(world, carol)
    world.advance(1)

    carol.calls(dave)
    assert carol.expect(503).get("Retry-After") == "1"
    carol.connects(dave, "112")
    ours.hang_up()
    bob.expect("BYE")

    world.network.meddle = None
    world.advance(1)
    alice.connects(bob)
    assert "overload: 1 calls were refused with 503" in world.log


def test_under_load_chores_are_batched_but_an_answer_is_stored_at_once(world, alice, bob):
    burst(world, alice)
    ours, _ = alice.connects(bob)
    assert len(world.store.dialogs.load()) == 1
    ours.hang_up()
    bob.expect("BYE")
    assert not any("answered by bob" in line for line in world.log)
    world.advance(0.2)
    assert sum(line.startswith("call ") for line in world.log) == 2 * CALLS_PER_PROBE + 1
    assert not world.store.dialogs.load()


def test_dialogs_are_limited(world, alice, bob, carol, monkeypatch):
    monkeypatch.setattr("imscore.cscf.edge.overload.MAX_DIALOGS", 1)
    ours, _ = alice.connects(bob)
    carol.opens("SUBSCRIBE", bob, headers={"Event": "dialog"})
    assert "Retry-After" in carol.expect(503)
    ours.hang_up()
    bob.expect("BYE")
    carol.connects(bob)


def test_transactions_are_limited_but_a_call_can_always_end(world, alice, bob, monkeypatch):
    ours, _ = alice.connects(bob)
    with monkeypatch.context() as patch:
        patch.setattr("imscore.stack.endpoint.MAX_TRANSACTIONS", 1)
        alice.texts(bob, "hello")
        assert "Retry-After" in alice.expect(503)
        ours.hang_up()
        bob.expect("BYE")


def test_the_early_dialogs_of_one_request_are_limited(world, alice, bob):
    alice.calls(bob)
    invite = bob.expect("INVITE")
    for tag in range(40):
        invite.reply(180, tag=f"fork{tag}")
    assert len(alice.drain()) == 32
    invite.reply(486)
    alice.expect(486)


@pytest.mark.settings({"trace.keep": 1})
def test_a_call_that_outlasts_its_trace_keeps_none_of_it(world, alice, bob, carol, dave):
    ours, _ = alice.connects(bob)
    first = world.trace
    carol.connects(dave)
    assert first not in world.traces and not first.events
    ours.hang_up()
    bob.expect("BYE")
