"""Which rule is used, if any (TS 24.604 4.6.7, 4.9.1)."""

import pytest

from tests.flows.diversion.steps import diverted
from tests.support.rules import CAROL, DAVE, bar, barring, diversion, forward, forwarding, one, rule


@pytest.mark.parametrize(
    "cfnl",
    [forward(DAVE, "<not-registered/>", "cfnl"), rule("<not-registered/>", id="cfnl")],
    ids=["with a target", "without actions"],
)
def test_unconditional_precedes_not_logged_in(world, alice, carol, dave, cfnl):
    world.simservs("bob", diversion(cfnl, forward(CAROL)))
    alice.calls("bob")
    assert diverted(alice, carol) == 302


def test_the_trace_names_the_rule_and_why_the_earlier_ones_failed(world, alice, bob, carol):
    rules = (
        forward(DAVE, "<busy/><rule-deactivated/>", "off"),
        forward("", "", "erased"),
        forward("", "<rule-deactivated/>", "off2"),
        forward(DAVE, one(DAVE), "boss"),
        forward(DAVE, "<communication-diverted/>", "odd"),
        forward(DAVE, "<busy/>", "busy"),
        forward(CAROL, "<media>audio</media>", "voice"),
        forward(DAVE, "", "last"),
    )
    world.simservs("bob", diversion(*rules))
    alice.calls(bob)
    assert diverted(alice, carol) == 302
    assert world.notes("cdiv").splitlines()[:7] == [
        "rules off, off2 do not apply: deactivated",
        "rule erased does not apply: no target",
        "rule boss does not apply: sip:alice@ims.test is not among the identities",
        "rule odd does not apply: this service has no condition <communication-diverted>",
        "rule busy does not apply: only for the event busy",
        "rule voice matches: forward to sip:carol@ims.test",
        "diverted to sip:carol@ims.test: unconditional, cause 302",
    ]


def test_empty_actions_end_the_search_for_that_event(world, alice, bob, carol, dave):
    rules = rule(one(alice.uri), id="stop"), forward(DAVE), forward(CAROL, "<busy/>", "busy")
    world.simservs("bob", diversion(*rules))
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    assert diverted(alice, carol) == 486


def test_an_inactive_service_diverts_nothing(world, alice, bob, carol):
    world.simservs("bob", diversion(forward(), active="false"))
    alice.connects(bob)
    assert 'active="false"' in world.notes("cdiv")


def test_a_barred_target_is_not_diverted_to(world, alice, bob, carol):
    world.simservs("bob", forwarding("tel:+12025550103"), barring("outgoing", bar(one(CAROL))))
    alice.connects(bob)
    assert "not diverted: the outgoing barring rule bar forbids it" in world.notes("cdiv")
