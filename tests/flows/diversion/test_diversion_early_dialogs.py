"""What becomes of the caller's early dialogs with the served user (TS 24.604 4.5.2.6.3)."""

import pytest

from tests.flows.diversion.steps import ringing
from tests.support.rules import forwarding


def test_199_ends_each_early_dialog_before_the_targets_180(world, bob, carol):
    alice = world.phone("alice", supported=("199",))
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    bob.expect("INVITE").ring(tag="a").ring(tag="b").reply(486)
    carol.expect("INVITE").ring().ring()
    responses = [alice.expect(status) for status in (180, 180, 181, 199, 199, 180, 180)]
    assert [(each.to.tag, each.get("Reason")) for each in responses[3:5]] == [
        ("a", "SIP;cause=486"),
        ("b", "SIP;cause=486"),
    ]


def test_no_199_when_the_target_takes_over_early_media(world, bob, carol):
    alice = world.phone("alice", supported=("199",))
    world.simservs("bob", forwarding(when="<busy/>"))
    ringing(alice, bob).reply(486)
    carol.expect("INVITE").reply(183, headers={"P-Early-Media": "sendonly"})
    alice.expect(181)
    assert alice.expect(183).get("P-Early-Media") == "sendonly"


@pytest.mark.parametrize(("notify", "status"), [("true", 181), ("false", 183)])
def test_without_199_the_early_media_is_made_inactive(world, alice, bob, carol, notify, status):
    world.simservs("bob", forwarding(when="<no-answer/>", notify_caller=notify))
    alice.calls(bob)
    bob.expect("INVITE").reply(183, headers={"P-Early-Media": "sendonly"}).ring()
    early = alice.expect(183).to.tag
    alice.expect(180)
    world.advance(20)
    bob.expect("CANCEL")
    carol.expect("INVITE").ring()
    gate = alice.expect(status)
    assert (gate.to.tag, gate.get("P-Early-Media")) == (early, "inactive")
    assert "P-Early-Media" not in alice.expect(180)
