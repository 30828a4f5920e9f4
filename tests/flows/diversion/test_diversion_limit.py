"""The limit on the diversions of one call (TS 24.604 4.5.2.6.1)."""

import pytest

from tests.flows.diversion.steps import diverted
from tests.support.rules import CAROL, DAVE, forwarding, shown


@pytest.mark.parametrize(
    "loop", [{"bob": CAROL, "carol": "sip:bob@ims.test"}, {"bob": "tel:+12025550102"}]
)
def test_a_loop_ends_at_the_limit(world, alice, loop):
    for user, target in loop.items():
        world.simservs(user, forwarding(target))
    alice.calls("bob")
    assert [len(alice.expect(181).history_info) for _ in range(5)] == [2, 3, 4, 5, 6]
    assert alice.expect(480).get("Warning") == '399 imscore "Too many diversions appeared"'


@pytest.mark.settings({"cdiv.max_diversions": 1})
@pytest.mark.parametrize(
    ("when", "reply", "status"),
    [
        ("<busy/>", 486, 486),
        ("<not-reachable/>", 500, 480),
        ("<no-answer/>", 180, 480),
        ("<busy/>", 302, 480),
    ],
)
def test_the_response_at_the_limit(world, alice, carol, dave, when, reply, status):
    world.simservs("bob", forwarding())
    world.simservs("carol", forwarding(DAVE, when))
    alice.calls("bob")
    carol.expect("INVITE").reply(reply, headers={"Contact": f"<{DAVE}>"})
    alice.expect(181)
    if reply == 180:
        alice.expect(180)
        world.advance(20)
        assert carol.expect("CANCEL").get("Reason") == "SIP;cause=408"
    assert "Too many diversions" in alice.expect(status).get("Warning")


@pytest.mark.settings({"cdiv.max_diversions": 1, "cdiv.at_limit": "deliver"})
@pytest.mark.parametrize("when", ["", "<no-answer/>"])
def test_delivery_to_the_latest_diverting_party(world, alice, carol, dave, when):
    world.simservs("bob", forwarding())
    world.simservs("carol", forwarding(DAVE, when))
    alice.calls("bob")
    invite = carol.expect("INVITE").ring()
    world.advance(30)
    invite.answer()
    assert [shown(alice.expect(status))[-1] for status in (181, 180, 200)][1:] == ["carol"] * 2


@pytest.mark.settings({"cdiv.max_diversions": 1, "cdiv.voicemail_targets": ["dave"]})
def test_voicemail_is_reached_beyond_the_limit(world, alice, dave):
    world.simservs("bob", forwarding())
    world.simservs("carol", forwarding("tel:+12025550104"))
    alice.calls("bob")
    alice.expect(181)
    assert diverted(alice, dave) == 302


@pytest.mark.settings({"cdiv.max_diversions": 1, "cdiv.voicemail_targets": ["bob"]})
def test_a_voicemail_that_forwards_to_itself_is_no_endless_loop(world, alice):
    world.simservs("bob", forwarding("sip:bob@ims.test"))
    alice.calls("bob")
    alice.expect(181)
    alice.expect(480)
