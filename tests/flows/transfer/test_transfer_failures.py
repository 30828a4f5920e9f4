"""A transfer by third-party call control that fails leaves the calls as they were."""

import pytest

from imscore.sip import sdp
from tests.flows.transfer.steps import assert_one_session
from tests.support.transfers import hear_each_other, received, reports

pytestmark = pytest.mark.settings({"ect.mode": "3pcc"})


@pytest.mark.parametrize("status", [404, 480, 486, 603])
def test_the_transferor_is_resumed_if_the_target_fails(world, alice, bob, carol, first, status):
    a_b, b_a = first
    b_a.refer({404: "nobody", 480: "dave"}.get(status, carol))
    if status > 480:
        carol.expect("INVITE").reply(status)
    bob.expect(202)
    assert reports(bob) == [100, status]
    assert [each.method for each in bob.drain()] == ["NOTIFY", "INVITE", "NOTIFY", "INVITE"]
    hold, resume = (sdp.direction(each.body) for each in received(bob, "INVITE")[1:])
    assert (hold, resume) == ("sendonly", "sendrecv")
    assert hear_each_other(a_b, b_a)
    b_a.hold()
    alice.expect("INVITE")
    bob.expect(200)
    assert_one_session(b_a)


def test_a_transferor_who_holds_the_call_still_does_afterwards(world, bob, carol, first):
    a_b, b_a = first
    b_a.hold()
    world.drain()
    b_a.refer(carol)
    carol.expect("INVITE").reply(486)
    world.drain()
    offers = [sdp.direction(each.body) for each in received(bob, "INVITE")[1:]]
    assert offers == ["inactive", "recvonly"]
    b_a.resume()
    assert hear_each_other(a_b, b_a)
    world.drain()


def test_expires_limits_the_attempt(world, bob, carol, first):
    first[1].refer("sip:carol@ims.test?Expires=10")
    carol.expect("INVITE").ring()
    world.advance(9.9)
    carol.expect_nothing()
    world.advance(0.1)
    carol.expect("CANCEL")
    assert reports(bob) == [100, 180, 487]
    assert hear_each_other(*first)
    bob.drain()


def test_the_transferor_cancels(world, bob, carol, first):
    refer = first[1].refer(carol)
    carol.expect("INVITE").ring()
    bob.drain()
    first[1].refer("sip:dave@ims.test;method=CANCEL")
    bob.expect(481)
    cancel = first[1].refer("sip:+12025550103@ims.test;method=CANCEL")
    bob.expect(202)
    carol.expect("CANCEL")
    outcomes = {each.value("Event").param("id"): each.text for each in received(bob, "NOTIFY")}
    assert outcomes == {
        str(refer.request.cseq.number): "SIP/2.0 487 Request Terminated\r\n",
        str(cancel.request.cseq.number): "SIP/2.0 200 OK\r\n",
    }
    assert hear_each_other(*first)
    bob.drain()


def test_a_target_who_answers_across_the_cancel_is_hung_up(world, bob, carol, first):
    carol.manual.add("CANCEL")
    first[1].refer("sip:carol@ims.test?Expires=5")
    invite = carol.expect("INVITE").ring()
    world.advance(5)
    carol.expect("CANCEL")
    invite.answer()
    carol.expect("BYE")
    assert hear_each_other(*first)
    bob.drain()


def test_of_two_devices_that_answer_one_gets_the_call(world, bob, carol, first):
    tablet = world.phone("carol")
    first[1].refer(carol)
    invites = carol.expect("INVITE"), tablet.expect("INVITE")
    won, lost = (invite.answer() for invite in invites)
    assert hear_each_other(first[0], won)
    assert lost.state == "ended"
    world.drain()


@pytest.mark.parametrize("refusing", ["alice", "carol"])
def test_both_calls_go_on_if_a_party_refuses_the_re_invite(
    world, alice, bob, carol, first, consultation, refusing
):
    phone = {"alice": alice, "carol": carol}[refusing]
    phone.manual.add("re-INVITE")
    first[1].refer(consultation[0])
    phone.expect("INVITE").reply(488)
    assert reports(bob) == [100, 488]
    world.advance(40)
    assert hear_each_other(*first)
    assert hear_each_other(*consultation)
    world.drain()


def test_a_target_that_cannot_be_joined_is_hung_up(world, alice, bob, carol, first):
    alice.manual.add("re-INVITE")
    first[1].refer(carol)
    carol.expect("INVITE").answer()
    alice.expect("INVITE").reply(200, body=b"")
    carol.expect("BYE")
    assert reports(bob) == [100, 488]
    assert hear_each_other(*first)
    bob.drain()


def test_a_late_answer_from_the_target_is_undone(world, bob, carol, first, consultation):
    carol.manual.add("re-INVITE")
    first[1].refer(consultation[0])
    joining = carol.expect("INVITE")
    world.advance(20)
    assert reports(bob) == [100, 408]
    carol.manual.clear()
    joining.answer()
    world.advance(40)
    assert hear_each_other(*first)
    assert hear_each_other(*consultation)
    world.drain()
