"""Forwarding on no reply (TS 24.604 4.5.2.6.3)."""

import pytest

from tests.flows.diversion.steps import NO_ANSWER, diverted, ringing
from tests.support.rules import CAROL, DAVE, cause, diversion, forward, history


@pytest.mark.settings({"cdiv.no_reply_timer": 7})
@pytest.mark.parametrize(
    ("document", "seconds"),
    [
        (NO_ANSWER, 7),
        (diversion(forward(when="<no-answer/>"), timer=180), 180),
        (NO_ANSWER.replace("</forward-to>", "</forward-to><NoReplyTimer>9</NoReplyTimer>"), 9),
    ],
    ids=["the network's", "the user's", "the rule's"],
)
def test_the_timer_runs_from_the_first_180(world, alice, bob, carol, document, seconds):
    desk = world.phone("bob")
    world.simservs("bob", document)
    alice.calls(bob)
    invite = bob.expect("INVITE").reply(183)
    alice.expect(183)
    world.advance(30)
    invite.ring()
    world.advance(2)
    desk.expect("INVITE").ring()
    world.advance(seconds - 2.1)
    carol.expect_nothing()
    world.advance(0.2)
    assert cause(carol.expect("INVITE")) == 408
    assert [phone.expect("CANCEL").get("Reason") for phone in (bob, desk)] == ["SIP;cause=408"] * 2
    world.drain()


@pytest.mark.parametrize("status", [200, 480, 486])
def test_a_final_response_stops_the_timer(world, alice, bob, carol, status):
    world.simservs("bob", NO_ANSWER)
    ringing(alice, bob).reply(status)
    alice.expect(status)
    world.advance(30)
    carol.expect_nothing()


def test_480_with_q850_cause_19_is_no_answer(world, alice, bob, carol, dave):
    rules = forward(DAVE, "<not-reachable/>", "nrc"), forward(CAROL, "<no-answer/>")
    world.simservs("bob", diversion(*rules))
    alice.calls(bob)
    bob.expect("INVITE").reply(480, headers={"Reason": 'Q.850;cause=19;text="No answer"'})
    alice.expect(181)
    assert history(carol.expect("INVITE"))[:2] == [
        "<sip:bob@ims.test?Reason=SIP%3Bcause%3D480&Reason=Q.850%3Bcause%3D19>;index=1",
        "<sip:carol@ims.test;cause=408>;index=1.1;mp=1",
    ]


@pytest.mark.parametrize(
    ("other", "has_cfb", "expected"), [(480, True, 408), (486, False, 408), (486, True, 486)]
)
def test_another_devices_failure_does_not_mask_no_answer(
    world, alice, bob, carol, other, has_cfb, expected
):
    desk = world.phone("bob")
    rules = forward(when="<no-answer/>"), forward(when="<busy/>", id="busy") * has_cfb
    world.simservs("bob", diversion(*rules))
    invite = ringing(alice, bob)
    desk.expect("INVITE").reply(other)
    invite.reply(480, headers={"Reason": "Q.850;cause=19"})
    assert diverted(alice, carol) == expected


def test_an_answer_that_crosses_the_cancel_is_hung_up(world, alice, bob, carol):
    bob.manual.add("CANCEL")
    world.simservs("bob", NO_ANSWER)
    invite = ringing(alice, bob)
    world.advance(20)
    bob.expect("CANCEL")
    invite.answer()
    bob.expect("BYE")
    alice.expect(181)
    theirs = carol.expect("INVITE").answer()
    alice.expect(200)
    assert alice.call.media.destination[1] == theirs.media.port


def test_field_case_13_the_caller_cancels_in_the_targets_early_dialog(world, alice, bob, carol):
    world.simservs("bob", NO_ANSWER)
    early = ringing(alice, bob).call.tag
    world.advance(20)
    bob.expect("CANCEL")
    alice.expect(181)
    carol.expect("INVITE").reply(183)
    assert alice.expect(183).to.tag != early
    alice.hangs_up()
    carol.expect("CANCEL")
    alice.expect(487)
    assert world.cscf.stats()["dialogs"] == 0


def test_a_cancelled_call_is_not_diverted(world, alice, bob, carol):
    bob.manual.add("CANCEL")
    world.simservs("bob", diversion(forward(when="<busy/>"), forward(when="<no-answer/>", id="n")))
    invite = ringing(alice, bob)
    alice.hangs_up()
    bob.expect("CANCEL")
    invite.reply(486)
    alice.expect(487)
    world.advance(30)
    carol.expect_nothing()


def test_a_waiting_call_is_forwarded_on_no_reply(world, alice, bob, carol, dave):
    world.simservs("bob", NO_ANSWER)
    _, first = dave.connects(bob)
    ringing(alice, bob)
    world.advance(20)
    bob.expect("CANCEL")
    assert diverted(alice, carol) == 408
    assert first.state == "established"
