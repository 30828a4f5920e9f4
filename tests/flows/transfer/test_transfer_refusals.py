"""Each refusal says why, reaches no other phone, and leaves the call up."""

import pytest

from tests.support.transfers import barring, hear_each_other, refers_outside, replacing

FOCUS = (("isfocus", ""),)
CALLBACK = {"Priority": "psap-callback"}


def assert_refused(calls, why, status=403):
    assert why in calls[1].phone.expect(status, "REFER").get("Warning")
    assert hear_each_other(*calls)


@pytest.mark.parametrize("in_dialog", [True, False])
def test_a_barred_target(world, alice, bob, carol, in_dialog):
    calls = alice.connects(bob)
    world.simservs("bob", barring(carol.uri))
    if in_dialog:
        calls[1].refer(carol)
    else:
        refers_outside(calls[1], carol)
    assert_refused(calls, "barred")
    calls[1].refer("dave")
    alice.expect("REFER").reply(603)
    bob.expect(603)


def test_a_barred_target_who_has_called_the_transferor(world, alice, bob, carol):
    world.simservs("bob", barring(carol.uri))
    calls, (_, b_c) = alice.connects(bob), carol.connects(bob)
    calls[1].refer(replacing(b_c, carol.location))
    assert_refused(calls, "barred")


@pytest.mark.settings({"ect.mode": "refer"})
def test_a_barred_target_with_the_replaces_of_another_call(world, alice, bob, carol, dave):
    world.simservs("bob", barring(dave.uri))
    calls, (b_c, _) = alice.connects(bob), bob.connects(carol)
    calls[1].refer(replacing(b_c, dave.uri))
    assert_refused(calls, "barred")


def test_the_transferees_barring_of_the_target_has_no_impact(world, alice, bob, carol):
    world.simservs("alice", barring(carol.uri))
    alice.connects(bob)[1].refer(carol)
    a_c = alice.expect("REFER").follow()
    assert hear_each_other(a_c, carol.expect("INVITE").answer())
    world.drain()


def test_a_user_who_may_not_transfer(world, alice, bob, carol):
    calls = alice.connects(bob)
    world.subscriber("bob", options={"ect.allowed": False})
    calls[1].refer(carol)
    assert_refused(calls, "may not transfer")
    calls[0].refer(carol)  # he can still be transferred
    b_c = bob.expect("REFER").follow()
    assert hear_each_other(b_c, carol.expect("INVITE").answer())
    world.drain()


def test_a_further_refer_in_the_dialog_of_a_refer_is_checked_too(world, alice, bob, carol):
    world.simservs("bob", barring(carol.uri))
    calls = alice.connects(bob)
    subscription = refers_outside(calls[1], "dave")
    alice.expect("REFER").reply(202)
    bob.expect(202)
    subscription.refer(carol)
    assert_refused(calls, "barred")


def test_a_psap_callback(world, bob, carol, dave):
    world.subscriber("dave", options={"psap": True})
    calls = dave.connects(bob, headers=CALLBACK)
    calls[1].refer(carol)
    assert_refused(calls, "PSAP callback")


@pytest.mark.parametrize("is_consultative", [True, False])
def test_a_target_who_is_calling_back_as_a_psap(world, alice, bob, dave, is_consultative):
    world.subscriber("dave", options={"psap": True})
    calls, (_, b_d) = alice.connects(bob), dave.connects(bob, headers=CALLBACK)
    calls[1].refer(b_d if is_consultative else "tel:+12025550104")
    assert_refused(calls, "PSAP callback")


@pytest.mark.settings({"emergency.target": "sip:dave@ims.test"})
@pytest.mark.parametrize("dialled", ["112", "#31#112", "*71*112"])
def test_an_emergency_call_is_no_consultation(alice, bob, dave, dialled):
    calls, (b_d, _) = alice.connects(bob), bob.connects(dave, dialled)
    calls[1].refer(b_d)
    assert_refused(calls, "emergency call")


@pytest.mark.parametrize("focus_calls", [True, False])
def test_a_call_with_a_conference_focus(world, bob, carol, focus_calls):
    focus = world.phone("dave", features=FOCUS)
    calls = focus.connects(bob) if focus_calls else bob.connects(focus)[::-1]
    calls[1].refer(carol)
    assert_refused(calls, "conference focus")


def test_a_target_that_is_a_conference_focus(world, alice, bob):
    focus = world.phone("dave", features=FOCUS)
    calls = alice.connects(bob)
    bob.connects(focus)
    calls[1].refer(focus)
    assert_refused(calls, "conference focus")


@pytest.mark.parametrize("target", ["sip:carol@ims.test;method=BYE", "https://ims.test/"])
def test_a_refer_to_that_asks_for_no_invite(alice, bob, target):
    calls = alice.connects(bob)
    calls[1].refer(target)
    assert_refused(calls, "does not ask for an INVITE")


@pytest.mark.settings({"ect.other_refer": "proxy"})
@pytest.mark.parametrize(
    ("features", "target"), [((), "sip:carol@ims.test;method=BYE"), (FOCUS, "sip:carol@ims.test")]
)
def test_by_policy_what_is_no_transfer_is_passed_on(world, bob, features, target):
    alice = world.phone("alice", features=features)
    alice.connects(bob)[1].refer(target)
    assert alice.expect("REFER").reply(202).get("Refer-To") == f"<{target}>"
    bob.expect(202)


@pytest.mark.parametrize("named", ["theirs", "theirs mirrored", "the same", "none"])
def test_replaces_for_a_dialog_that_is_not_the_transferors(alice, bob, carol, dave, named):
    calls, others = alice.connects(bob), carol.connects(dave)
    id = {
        "theirs": others[0].id,
        "theirs mirrored": others[1].id,
        "the same": calls[0].id,
        "none": others[0].id._replace(call_id="unknown"),
    }[named]
    calls[1].refer(carol.uri.with_header("Replaces", id.as_replaces()))
    assert_refused(calls, "no other call of the transferor's")
    assert hear_each_other(*others)


def test_replaces_for_a_call_that_the_transferor_has_not_answered(alice, bob, carol):
    calls = alice.connects(bob)
    carol.calls(bob)
    waiting = bob.expect("INVITE").ring().call
    carol.expect(180)
    calls[1].refer(waiting)
    assert_refused(calls, "not established")


@pytest.mark.parametrize(
    "refer_to",
    [
        None,
        ["<sip:carol@ims.test>", "<sip:dave@ims.test>"],
        ["<sip:carol@127.0.0.1>", "<sip:dave@ims.test>"],
        "<sip:carol@ims.test",
        "<sip:carol@ims.test?Replaces=abc>",
        "<sip:carol@ims.test?Expires=soon>",
    ],
)
def test_a_malformed_refer_to(alice, bob, refer_to):
    calls = alice.connects(bob)
    calls[1].request("REFER", headers={"Refer-To": refer_to})
    assert_refused(calls, "", 400)


def test_target_dialog_must_name_a_call_of_the_senders(alice, bob, carol):
    calls = alice.connects(bob)
    headers = {"Refer-To": "<sip:dave@ims.test>", "Target-Dialog": calls[0].id.as_target_dialog()}
    carol.opens("REFER", alice, headers=headers)
    carol.expect(481)
    refers_outside(calls[1], carol, headers={"Target-Dialog": "x;local-tag=1;remote-tag=2"})
    assert_refused(calls, "no call of the sender's", 481)


def test_a_refer_outside_the_dialog_must_be_for_the_transferees_device(world, bob, carol):
    alice, tablet = (world.phone("alice", kind="ims", gruu=True) for _ in range(2))
    calls = alice.connects(bob)
    for wrong in (tablet.registration.gruu, carol.uri):
        refers_outside(calls[1], "dave", to=wrong)
        assert_refused(calls, "not for the device")


def test_a_refer_about_no_call_is_none_of_the_services_business(alice, bob):
    bob.opens("REFER", alice, headers={"Refer-To": "<sip:carol@ims.test>"})
    assert alice.expect("REFER").reply(202).get("Refer-To") == "<sip:carol@ims.test>"
    bob.expect(202)


@pytest.mark.parametrize("why", ["barred", "may not transfer", "PSAP callback", None])
def test_a_call_from_before_a_restart(world, bob, carol, dave, why):
    world.subscriber("dave", options={"psap": True})
    calls = dave.connects(bob, headers=CALLBACK if why == "PSAP callback" else {})
    world.simservs("bob", barring(carol.uri if why == "barred" else "sip:alice@ims.test"))
    world.subscriber("bob", options={"ect.allowed": why != "may not transfer"})
    world.advance(1)
    world.restart()
    calls[1].refer(carol)
    if why:
        assert_refused(calls, why)
    else:
        assert hear_each_other(dave.expect("REFER").follow(), carol.expect("INVITE").answer())
        world.drain()


def test_replaces_may_not_name_the_far_side_of_a_call_with_oneself(world, alice):
    ours = alice.calls(alice)
    theirs = alice.wait_for("INVITE").answer()
    world.drain()
    ours.refer(theirs)
    assert "no other call" in alice.expect(403).get("Warning")
