"""`Priority: psap-callback` inside a dialog (RFC 7090 5.3)."""

import pytest

CALLBACK = {"Priority": "psap-callback"}


@pytest.mark.parametrize("is_psap", [True, False])
def test_inside_a_dialog_only_the_psap_that_called_back_keeps_the_mark(world, alice, bob, is_psap):
    world.subscriber("alice", options={"psap": is_psap})
    ours, theirs = alice.connects(bob, headers=CALLBACK)
    ours.hold(headers=CALLBACK)
    assert ("Priority" in bob.expect("INVITE")) == is_psap
    alice.expect(200)
    theirs.request("INFO", headers=CALLBACK)
    assert "Priority" not in alice.expect("INFO")
    bob.expect(200)


def test_another_priority_passes(alice, bob):
    alice.connects(bob)[0].hang_up(headers={"Priority": "urgent"})
    assert bob.expect("BYE").get("Priority") == "urgent"
