"""Phones that do things in another order, or in another way, than those of annex A."""

from itertools import permutations

import pytest

from imscore.sip import DialogId
from tests.support.transfers import barring, hear_each_other, refers_outside, replacing, reports

STEPS = ("202", "NOTIFY", "BYE", "INVITE")


@pytest.mark.parametrize("leaving", ["transferor", "transferee"])
@pytest.mark.parametrize("steps", list(permutations(STEPS)), ids="-".join)
def test_a_relayed_transfer_completes_in_any_order(world, alice, bob, carol, steps, leaving):
    """Some transferees report success at once, before they have called."""
    a_b, b_a = alice.connects(bob, headers={"Allow": None, "Supported": None})
    sent = b_a.refer(carol, headers={"Referred-By": None})
    refer = alice.expect("REFER")
    actions = {
        "202": lambda: refer.reply(202),
        "NOTIFY": lambda: refer.notify(200),
        "BYE": (b_a if leaving == "transferor" else a_b).hang_up,
        "INVITE": lambda: alice.calls(refer.address("Refer-To").uri),
    }
    for step in steps:
        actions[step]()
        world.advance(0.1)
    invite = carol.expect("INVITE")
    assert invite.get("Referred-By") == "<sip:bob@ims.test>"
    assert hear_each_other(invite.answer(), alice.call)
    assert (sent.final.status, reports(bob)) == (202, [200])
    assert world.cscf.stats()["dialogs"] == 1
    world.drain()


def test_target_dialog_with_the_tags_as_the_sender_knows_them(world, bob, carol):
    alice = world.phone("alice", kind="ims", gruu=True)
    a_b, b_a = alice.connects(bob)
    refers_outside(b_a, carol, headers={"Target-Dialog": b_a.id.as_target_dialog()})
    refer = alice.expect("REFER")
    assert DialogId.from_target_dialog(refer.get("Target-Dialog")) == a_b.id
    assert hear_each_other(refer.follow(), carol.expect("INVITE").answer())
    world.drain()


@pytest.mark.parametrize("kind", ["softphone", "ims"])
@pytest.mark.parametrize("mode", ["auto", "refer", "3pcc"])
def test_a_transfer_while_the_consultation_call_rings(make_world, mode, kind):
    world = make_world({"ect.mode": mode})
    alice, bob, carol = (world.phone(user, kind=kind) for user in ("alice", "bob", "carol"))
    world.simservs("carol", '<communication-waiting active="false"/>')
    (a_b, b_a), b_c = alice.connects(bob), bob.calls(carol)
    carol.expect("INVITE").ring()
    bob.expect(180)
    b_a.refer(replacing(b_c, carol.location))
    assert carol.expect("CANCEL").value("Reason").param("cause") == "200"  # no missed call
    bob.wait_for(487, call=b_c)
    a_c = a_b if mode == "3pcc" else alice.expect("REFER").follow()
    invite = carol.expect("INVITE")
    assert (invite.from_.uri, invite.to.uri) == (alice.uri, carol.uri)
    assert "Replaces" not in invite
    assert hear_each_other(a_c, invite.answer())
    assert reports(bob)[-1] == 200
    assert [trace.request.method for trace in world.traces].count("INVITE") == 1
    world.drain()


def test_a_refused_transfer_leaves_the_consultation_call_ringing(world, alice, bob, carol):
    (_, b_a), b_c = alice.connects(bob), bob.calls(carol)
    invite = carol.expect("INVITE").ring()
    bob.expect(180)
    world.simservs("bob", barring(carol.uri))
    b_a.refer(replacing(b_c, carol.location))
    assert "barred" in bob.expect(403).get("Warning")
    assert hear_each_other(b_c, invite.answer())
    world.drain()


def test_a_transferor_who_hangs_up_both_calls_after_the_202(world):
    """The dialog that Replaces names is gone, so with that header the INVITE could only fail."""
    alice, bob, carol = (world.phone(user, kind="ims") for user in ("alice", "bob", "carol"))
    (_, b_a), (b_c, _) = alice.connects(bob), bob.connects(carol)
    b_a.refer(b_c)
    refer = alice.expect("REFER").reply(202)
    bob.expect(202)
    b_a.hang_up(), b_c.hang_up()
    carol.expect("BYE")
    a_c = refer.follow()
    invite = carol.expect("INVITE")
    assert "Replaces" not in invite
    assert hear_each_other(a_c, invite.answer())
    world.drain()
