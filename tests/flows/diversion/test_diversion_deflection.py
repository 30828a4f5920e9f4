"""Deflection by 302 (TS 24.604 4.5.2.6.3)."""

import pytest

from tests.flows.diversion.steps import TO_CAROL, diverted, ringing
from tests.support.rules import CAROL, DAVE, bar, barring, history, one


def test_a_deflection_does_not_wait_for_the_other_devices(world, alice, bob, carol):
    desk = world.phone("bob")
    ringing(alice, bob)
    desk.expect("INVITE").reply(302, headers=TO_CAROL)
    bob.expect("CANCEL")
    assert diverted(alice, carol) == 487


def test_deflection_takes_the_preferred_contact(world, alice, bob, carol, dave):
    alice.calls(bob)
    contacts = f"<{DAVE}>;q=0.2, <sip:carol@127.0.0.1:5060;cause=302?Subject=x>;q=0.9"
    bob.expect("INVITE").reply(302, headers={"Contact": contacts})
    alice.expect(181)
    assert history(carol.expect("INVITE"))[1] == f"<{CAROL};cause=480>;index=1.1;mp=1"


@pytest.mark.parametrize("contact", [None, "<tel:112>", "<mailto:bob@example.org>", f"<{DAVE}>"])
def test_no_deflection_to_a_missing_blocked_or_barred_target(world, alice, bob, dave, contact):
    world.simservs("bob", barring("outgoing", bar(one(DAVE))))
    alice.calls(bob)
    bob.expect("INVITE").reply(302, headers={"Contact": contact})
    assert "cannot be deflected" in alice.expect(480).get("Warning")


def test_without_deflection_the_302_is_the_callers(world, alice, bob, carol):
    world.subscriber("bob", options={"cdiv.deflection": False})
    alice.calls(bob)
    bob.expect("INVITE").reply(302, headers=TO_CAROL)
    assert alice.expect(302).contact.uri == carol.uri
