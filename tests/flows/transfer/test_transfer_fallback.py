"""When `ect.mode=auto` turns to third-party call control."""

import pytest

from tests.support.transfers import hear_each_other, received, refers_outside, reports

pytestmark = pytest.mark.settings({"ect.mode": "auto"})


@pytest.mark.parametrize("status", [403, 405, 501])
@pytest.mark.parametrize("in_dialog", [True, False])
def test_auto_falls_back_when_the_refer_is_refused(
    world, alice, bob, carol, first, status, in_dialog
):
    if in_dialog:
        first[1].refer(carol)
    else:
        refers_outside(first[1], carol)
    alice.expect("REFER").reply(status)
    bob.expect(202)
    assert hear_each_other(first[0], carol.expect("INVITE").answer())
    assert reports(bob) == [100, 200]
    first[1].hang_up()
    world.drain()
    assert world.cscf.stats()["dialogs"] == 1


@pytest.mark.parametrize("in_dialog", [True, False])
def test_auto_falls_back_on_a_report_of_420(world, bob, in_dialog):
    alice, carol = world.phone("alice", kind="ims"), world.phone("carol", kind="ims", supported=())
    (a_b, b_a), (b_c, c_b) = alice.connects(bob), bob.connects(carol)
    if in_dialog:
        b_a.refer(b_c)
    else:
        refers_outside(b_a, carol.uri.with_header("Replaces", c_b.id.as_replaces()))
    alice.expect("REFER").follow()
    carol.expect("INVITE").reply(420, headers={"Unsupported": "replaces"})
    assert hear_each_other(a_b, c_b)
    assert reports(bob) == [100, 100, 200]
    world.advance(2)
    assert world.cscf.stats()["dialogs"] == 1
    world.drain()


@pytest.mark.parametrize(("mode", "status"), [("refer", 403), ("refer", 501), ("auto", 603)])
def test_other_refusals_reach_the_transferor(make_world, mode, status):
    world = make_world({"ect.mode": mode})
    alice, bob, carol = map(world.phone, ("alice", "bob", "carol"))
    calls = alice.connects(bob)
    calls[1].refer(carol)
    alice.expect("REFER").reply(status)
    bob.expect(status)
    assert hear_each_other(*calls)


@pytest.mark.parametrize("softphone", ["alice", "carol"])
def test_one_softphone_is_enough_for_third_party_control(world, bob, softphone):
    alice, carol = (
        world.phone(user, kind="softphone" if user == softphone else "ims")
        for user in ("alice", "carol")
    )
    (a_b, b_a), (b_c, c_b) = alice.connects(bob), bob.connects(carol)
    b_a.refer(b_c)
    assert hear_each_other(a_b, c_b)
    assert received(alice, "REFER") == []
    world.drain()
