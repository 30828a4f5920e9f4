"""The REFER's subscription, where the core is its notifier."""

import pytest

from tests.support.transfers import hear_each_other, received, refers_outside, reports

pytestmark = pytest.mark.settings({"ect.mode": "3pcc"})


def test_no_reports_are_sent_if_none_are_wanted(world, bob, carol, first):
    first[1].refer(carol, headers={"Refer-Sub": "false"})
    assert bob.expect(202).get("Refer-Sub") == "false"
    assert hear_each_other(first[0], carol.expect("INVITE").answer())
    assert reports(bob) == []
    world.drain()


def test_unsubscribing_does_not_stop_the_transfer(world, bob, carol, first):
    first[1].refer(carol)
    invite = carol.expect("INVITE")
    bob.drain()
    for expires, state in ((60, "active"), (0, "terminated")):
        first[1].request("SUBSCRIBE", headers={"Event": "refer", "Expires": expires})
        assert int(bob.expect(200).get("Expires")) <= expires
        assert bob.expect("NOTIFY").value("Subscription-State").word == state
    assert hear_each_other(first[0], invite.answer())
    assert reports(bob) == [100, 100, 100]
    world.drain()


@pytest.mark.parametrize("outcome", ["answer", "cancel"])
def test_refer_outside_the_dialog(world, bob, carol, outcome):
    alice = world.phone("alice", kind="ims", gruu=True)
    a_b, b_a = alice.connects(bob)
    subscription = refers_outside(b_a, carol)
    bob.expect(202)
    invite = carol.expect("INVITE").ring()
    if outcome == "answer":
        assert hear_each_other(a_b, invite.answer())
        assert reports(bob) == [100, 180, 200]
    else:
        subscription.refer("sip:carol@ims.test;method=CANCEL")
        carol.expect("CANCEL")
        assert sorted(reports(bob)) == [100, 180, 200, 487]
        assert hear_each_other(a_b, b_a)
    assert received(bob, "NOTIFY", b_a) == []
    assert [trace.request.method for trace in world.traces].count("REFER") == 0
    world.drain()
