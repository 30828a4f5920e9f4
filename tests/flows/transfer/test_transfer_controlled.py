"""Transfers by third-party call control. As in annex A, B transfers A to C."""

import pytest

from imscore.sip import sdp
from tests.support.transfers import hear_each_other, received, refers_outside, reports

pytestmark = pytest.mark.settings({"ect.mode": "3pcc"})
auto = pytest.mark.settings({"ect.mode": "auto"})

VIDEO = b"m=video 5004 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"


@pytest.fixture
def first(alice, bob):
    return alice.connects(bob)


@pytest.fixture
def consultation(first, bob, carol):
    return bob.connects(carol)


def origins(call):
    """The o= line of each description that the phone was sent in this call."""
    bodies = (sdp.sdp_of(each.message) for each in call.phone.log if each.call is call)
    return [sdp.origin(body) for body in bodies if body]


def assert_one_session(call):
    """RFC 3264 8"""
    seen = origins(call)
    assert len({origin._replace(version=0) for origin in seen}) == 1
    versions = [origin.version for origin in seen]
    assert sorted(set(versions)) == list(range(versions[0], versions[-1] + 1))


def test_a3_blind_transfer(world, alice, bob, carol, first):
    a_b, b_a = first
    refer = b_a.refer(carol)
    bob.expect(202)
    notify = bob.expect("NOTIFY")
    assert notify.get("Event") == f"refer;id={refer.request.cseq.number}"
    assert notify.value("Subscription-State").word == "active"
    assert (notify.content_type, notify.text) == ("message/sipfrag", "SIP/2.0 100 Trying\r\n")
    assert notify.contact
    bob.expect("INVITE")
    assert b_a.is_held

    invite = carol.expect("INVITE").ring()
    assert (invite.from_.uri, invite.to.uri) == (alice.uri, carol.uri)
    assert invite.address("P-Asserted-Identity").uri == alice.uri
    assert invite.get("Referred-By") == "<sip:bob@ims.test>"
    assert bob.expect("NOTIFY").text == "SIP/2.0 180 Ringing\r\n"
    world.advance(60)
    alice.expect_nothing()  # no offer waits for its answer meanwhile

    c_a = invite.answer()
    assert alice.expect("INVITE").body == b""
    assert alice.expect("ACK").content_type == "application/sdp"
    assert carol.expect("INVITE").content_type == "application/sdp"
    notify = bob.expect("NOTIFY")
    assert notify.text == "SIP/2.0 200 OK\r\n"
    assert notify.get("Subscription-State") == "terminated;reason=noresource"
    b_a.hang_up()
    bob.expect(200, "BYE")
    assert hear_each_other(a_b, c_a)
    assert world.cscf.stats()["dialogs"] == 1
    assert [trace.request.method for trace in world.traces].count("INVITE") == 1


@auto
def test_a4_consultative_transfer(world, alice, bob, carol, first, consultation):
    (a_b, b_a), (b_c, c_b) = first, consultation
    for call in (b_a, b_c):
        call.hold()
    world.drain()
    b_a.refer(b_c)
    bob.expect(202)
    assert alice.expect("INVITE").body == b""
    joining = carol.expect("INVITE")
    assert joining.call is c_b
    assert joining.get("Referred-By") == "<sip:bob@ims.test>"
    assert "bob" not in joining.get("Contact")
    assert reports(bob) == [100, 200]
    bob.wait_for("BYE", call=b_c)
    assert hear_each_other(a_b, c_b)
    assert [trace.request.method for trace in world.traces].count("INVITE") == 1

    world.advance(1.9)
    assert b_a.state == "established"
    world.advance(0.1)
    assert b_a.state == "ended"
    assert hear_each_other(a_b, c_b)
    bob.drain()


def test_the_joined_call_is_an_ordinary_one(world, alice, bob, carol, first, consultation):
    (a_b, b_a), (b_c, c_b) = first, consultation
    b_a.refer(b_c)
    world.drain()
    for holding, held in ((a_b, c_b), (c_b, a_b)):
        holding.hold()
        world.drain()
        assert held.is_held
        holding.resume()
        assert hear_each_other(a_b, c_b)
    assert_one_session(a_b)
    assert_one_session(c_b)
    world.drain()
    world.restart()
    c_b.hold()
    alice.expect("INVITE")
    carol.expect(200)
    assert_one_session(a_b)
    c_b.hang_up()
    alice.expect("BYE")


@pytest.mark.parametrize("mode", ["refer", "3pcc"])
@pytest.mark.parametrize("who", ["transferee", "target"])
def test_the_joined_call_is_transferred_again(make_world, mode, who):
    world = make_world({"ect.mode": "auto" if mode == "refer" else mode})
    alice, bob, carol, dave = map(world.phone, ("alice", "bob", "carol", "dave"))
    (a_b, b_a), (b_c, c_b) = alice.connects(bob), bob.connects(carol)
    b_a.refer(b_c)
    world.drain()
    leaving, staying = (a_b, c_b) if who == "transferee" else (c_b, a_b)
    leaving.refer(dave)
    if mode == "refer":
        staying = staying.phone.expect("REFER").follow()
    invite = dave.expect("INVITE")
    assert invite.from_.uri == staying.phone.uri
    assert invite.address("Referred-By").uri == leaving.phone.uri
    assert hear_each_other(staying, invite.answer())
    assert reports(leaving.phone)[-1] == 200
    world.drain()


def test_streams_keep_their_places_in_each_dialog(world, alice, bob, carol):
    b_a = bob.calls(alice, body=b"")
    a_b = alice.expect("INVITE").answer()
    world.drain()
    c_b = carol.calls(bob, body=b"")
    b_c = bob.expect("INVITE").answer()
    world.drain()
    b_c.reinvite(body=b_c.local_sdp.replace(b"m=audio", VIDEO + b"m=audio"))
    world.drain()
    b_a.refer(b_c)
    world.drain()
    assert sdp.media(c_b.remote_sdp) == ["video", "audio"]
    assert b"m=video 0 " in c_b.remote_sdp
    assert sdp.media(a_b.remote_sdp) == ["audio"]
    assert a_b.media.destination[1] == c_b.media.port
    assert c_b.media.destination[1] == a_b.media.port


# Failure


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


# Glare


@pytest.mark.parametrize(("who", "longest"), [("alice", 2), ("carol", 4)])
def test_after_491_the_core_tries_again(
    world, alice, bob, carol, first, consultation, who, longest
):
    phone = {"alice": alice, "carol": carol}[who]
    phone.manual.add("re-INVITE")
    first[1].refer(consultation[0])
    phone.expect("INVITE").reply(491)
    phone.manual.clear()
    if who == "carol":  # RFC 3261 14.1: the owner of the Call-ID waits for at least 2.1 s
        world.advance(2.09)
        assert reports(bob) == [100]
    world.advance(longest)
    assert reports(bob) == [100, 200]
    assert hear_each_other(first[0], consultation[1])
    world.drain()


def test_a_hold_that_crosses_the_join_reaches_the_new_party(world, alice, bob, first, consultation):
    first[1].refer(consultation[0])
    first[0].hold()
    alice.wait_for(491)
    world.advance(15)
    assert reports(bob) == [100, 200]
    assert consultation[1].is_held
    first[0].resume()
    assert hear_each_other(first[0], consultation[1])
    world.drain()


def test_the_join_waits_for_a_re_invite_that_is_under_way(world, alice, bob, first, consultation):
    alice.manual.add("re-INVITE")
    first[1].hold()
    hold = alice.expect("INVITE")
    first[1].refer(consultation[0])
    world.advance(1)
    alice.expect_nothing()
    alice.manual.clear()
    hold.answer()
    world.advance(1)
    assert hear_each_other(first[0], consultation[1])
    world.drain()


def test_a_second_transfer_must_wait_for_the_first(world, alice, bob, carol, first):
    first[1].refer(carol)
    invite = carol.expect("INVITE")
    bob.drain()
    for call in first:
        call.refer("dave")
        call.phone.expect(491)
    assert hear_each_other(first[0], invite.answer())
    world.drain()


# Hanging up


def test_case_16_the_transferor_leaves_before_the_target_answers(world, alice, bob, carol, first):
    first[1].refer(carol)
    bob.expect(202)
    first[1].hang_up()
    bob.wait_for(200, "BYE")
    invite = carol.expect("INVITE").ring()
    world.advance(1)
    alice.expect_nothing()
    assert hear_each_other(first[0], invite.answer())
    assert reports(bob) == [100, 180, 200]
    world.drain()


def test_the_transfer_outlives_the_transferors_registration(world, bob, carol, first):
    first[1].refer(carol)
    invite = carol.expect("INVITE").ring()
    bob.unregister()
    assert hear_each_other(first[0], invite.answer())
    world.drain()


def test_the_transferee_is_released_if_transferor_and_target_are_gone(alice, bob, carol, first):
    first[1].refer(carol)
    invite = carol.expect("INVITE")
    first[1].hang_up()
    bob.wait_for(200, "BYE")
    invite.reply(486)
    assert alice.expect("BYE").value("Reason").param("cause") == "486"
    assert reports(bob) == [100, 486]
    bob.drain()


def test_the_target_stops_ringing_if_the_transferee_leaves(bob, carol, first):
    first[1].refer(carol)
    carol.expect("INVITE").ring()
    bob.drain()
    first[0].hang_up()
    carol.expect("CANCEL")
    bob.expect("BYE")
    assert bob.expect("NOTIFY").text.startswith("SIP/2.0 487")


# The subscription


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


# Falling back


@auto
@pytest.mark.parametrize("status", [403, 405, 501])
@pytest.mark.parametrize("in_dialog", [True, False])
def test_auto_falls_back_when_the_refer_is_refused(
    world, alice, bob, carol, first, status, in_dialog
):
    if in_dialog:
        first[1].refer(carol)
    else:
        refers_outside(first[1], carol)
    alice.expect("REFER").reply(status)
    bob.expect(202)
    assert hear_each_other(first[0], carol.expect("INVITE").answer())
    assert reports(bob) == [100, 200]
    first[1].hang_up()
    world.drain()
    assert world.cscf.stats()["dialogs"] == 1


@auto
@pytest.mark.parametrize("in_dialog", [True, False])
def test_auto_falls_back_on_a_report_of_420(world, bob, in_dialog):
    alice, carol = world.phone("alice", kind="ims"), world.phone("carol", kind="ims", supported=())
    (a_b, b_a), (b_c, c_b) = alice.connects(bob), bob.connects(carol)
    if in_dialog:
        b_a.refer(b_c)
    else:
        refers_outside(b_a, carol.uri.with_header("Replaces", c_b.id.as_replaces()))
    alice.expect("REFER").follow()
    carol.expect("INVITE").reply(420, headers={"Unsupported": "replaces"})
    assert hear_each_other(a_b, c_b)
    assert reports(bob) == [100, 100, 200]
    world.advance(2)
    assert world.cscf.stats()["dialogs"] == 1
    world.drain()


@pytest.mark.parametrize(("mode", "status"), [("refer", 403), ("refer", 501), ("auto", 603)])
def test_other_refusals_reach_the_transferor(make_world, mode, status):
    world = make_world({"ect.mode": mode})
    alice, bob, carol = map(world.phone, ("alice", "bob", "carol"))
    calls = alice.connects(bob)
    calls[1].refer(carol)
    alice.expect("REFER").reply(status)
    bob.expect(status)
    assert hear_each_other(*calls)


@auto
@pytest.mark.parametrize("softphone", ["alice", "carol"])
def test_one_softphone_is_enough_for_third_party_control(world, bob, softphone):
    alice, carol = (
        world.phone(user, kind="softphone" if user == softphone else "ims")
        for user in ("alice", "carol")
    )
    (a_b, b_a), (b_c, c_b) = alice.connects(bob), bob.connects(carol)
    b_a.refer(b_c)
    assert hear_each_other(a_b, c_b)
    assert received(alice, "REFER") == []
    world.drain()
