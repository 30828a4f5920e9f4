"""Communication waiting (TS 24.615). As there, A is in a call with B, and C calls B."""

import email

import pytest
from lxml import etree

from imscore.settings import SettingError
from imscore_cw.settings import WaitingSettings
from tests.support.waiting import WAITING, rings, waits

CW_XML = "application/vnd.3gpp.cw+xml"


def bodies(message):
    """By media type, as Python's own MIME parser reads them."""
    head = f"Content-Type: {message.get('Content-Type')}\r\n\r\n".encode()
    parts = email.message_from_bytes(head + message.body).walk()
    return [
        (p.get_content_type(), p.get_payload(decode=True)) for p in parts if not p.is_multipart()
    ]


@pytest.fixture
def handset(world):
    return world.phone("bob", kind="ims")


# Annex A


def test_a1_network_based(world, alice, handset, carol):
    first, held = alice.connects(handset)
    call = carol.calls("tel:+12025550102")

    invite = handset.expect("INVITE")
    assert invite.content_type == "multipart/mixed"
    assert '"' not in invite.get("Content-Type")
    sdp, (media_type, indication) = bodies(invite)
    assert sdp == ("application/sdp", call.local_sdp)
    assert media_type == CW_XML
    assert [element.tag for element in etree.fromstring(indication).iter()] == [
        "{urn:3gpp:ns:cw:1.0}ims-cw",
        "{urn:3gpp:ns:cw:1.0}communication-waiting-indication",
    ]

    invite.ring()
    assert carol.expect(180).get("Alert-Info") == WAITING
    assert "Alert-Info" not in world.hops("S-CSCF", "cw", 180)[0]
    assert world.hops("cw", "S-CSCF", 180)[0].get("Alert-Info") == WAITING
    assert "approaching NDUB" in world.notes("cw")

    held.hold()
    alice.expect("INVITE")
    handset.expect(200, "INVITE")
    invite.answer()
    assert "Alert-Info" not in carol.expect(200)
    world.advance(120)
    assert (first.state, first.is_held, call.state) == ("established", True, "established")


@pytest.mark.parametrize("alert", [WAITING, WAITING[1:-1], WAITING.upper() + ";x=1"])
def test_a21_terminal_based(world, handset, carol, alert):
    call = carol.calls(handset)
    invite = handset.expect("INVITE").reply(183)
    assert invite.content_type == "application/sdp"
    assert "Alert-Info" not in carol.expect(183)
    invite.ring(headers={"Alert-Info": alert})
    assert carol.expect(180).lines("Alert-Info") == (WAITING,)
    assert "the phone says that the call is waiting" in world.notes("cw")

    world.advance(59)
    invite.answer()
    carol.expect(200)
    world.advance(120)
    assert call.state == "established"


@pytest.mark.parametrize("based", ["terminal", "bare", "network"])
def test_a22_the_timer_expires(world, alice, handset, carol, based):
    if based == "network":
        alice.connects(handset)
    alert = {"terminal": WAITING, "bare": WAITING[1:-1], "network": None}[based]
    carol.calls(handset)
    invite = handset.expect("INVITE")
    world.advance(10)  # the timer starts with the first 180
    for seconds in (30, 29):
        invite.ring(headers={"Alert-Info": alert})
        carol.expect(180)
        world.advance(seconds)
    carol.expect_nothing()

    world.advance(1)
    assert handset.expect("CANCEL").get("Reason") == "SIP;cause=408"
    assert carol.expect(480).get("Reason") == "Q.850;cause=19"
    assert len(handset.live_calls) == (based == "network")


# 4.5.5.2


def test_a_softphone_gets_the_plain_offer(world, alice, bob, carol):
    alice.connects(bob)
    assert bodies(waits(carol, bob)) == [("application/sdp", carol.call.local_sdp)]
    assert "adapted" in world.notes("cw")
    world.drain()


def test_a_call_to_a_free_user_is_left_alone(world, handset, carol):
    rings(carol, handset)
    world.advance(120)
    assert not world.notes("cw")


def test_an_invite_without_an_offer_gets_the_indication_alone(alice, handset, carol):
    alice.connects(handset)
    carol.calls(handset, body=b"")
    invite = handset.expect("INVITE")
    assert invite.content_type == CW_XML
    invite.answer()
    carol.expect(200)
    assert handset.expect("ACK").body == carol.call.local_sdp


def test_the_callers_other_bodies_stay(alice, handset, carol):
    alice.connects(handset)
    body = f"--b\r\nContent-Type: text/x\r\n\r\nx\r\n--b\r\nContent-Type: {CW_XML}\r\n\r\n\r\n--b--"
    carol.calls(handset, body=body, content_type="multipart/mixed;boundary=b")
    other, (media_type, indication) = bodies(handset.expect("INVITE"))
    assert (other, media_type) == (("text/x", b"x"), CW_XML)
    assert b"communication-waiting-indication" in indication


def test_a_broken_multipart_body_is_the_phones_to_judge(world, alice, handset, carol):
    alice.connects(handset)
    handset.close()
    carol.calls(handset, body="--b\r\n\r\nx", content_type="multipart/mixed;boundary=b")
    assert world.hops(what="INVITE")[-1].body == b"--b\r\n\r\nx"
    assert "cannot be added" in world.notes("cw")


def test_other_alerts_stay(alice, bob, carol):
    alice.connects(bob)
    carol.calls(bob)
    bob.expect("INVITE").ring(headers={"Alert-Info": "<urn:alert:source:internal>"})
    assert carol.expect(180).values("Alert-Info") == [WAITING, "<urn:alert:source:internal>"]


def test_415_becomes_486(alice, handset, carol):
    alice.connects(handset)
    carol.calls(handset)
    handset.expect("INVITE").reply(415, headers={"Accept": "application/sdp"})
    busy = carol.expect(486)
    assert (busy.phrase, busy.get("Accept")) == ("Busy Here", None)


@pytest.mark.parametrize(("kind", "in_call"), [("ims", False), ("softphone", True)])
def test_a_415_that_the_indication_did_not_cause_stays(world, alice, carol, kind, in_call):
    bob = world.phone("bob", kind=kind)
    if in_call:
        alice.connects(bob)
    carol.calls(bob)
    bob.expect("INVITE").reply(415)
    carol.expect(415)


@pytest.mark.parametrize(("timer", "status"), [(30, 480), (120, 480), (0, None)])
def test_the_timer_is_the_operators(make_world, timer, status):
    world = make_world({"cw.timer": timer})
    alice, bob, carol = map(world.phone, ("alice", "bob", "carol"))
    alice.connects(bob)
    waits(carol, bob)
    world.advance((timer or 170) - 1)
    carol.expect_nothing()
    world.advance(1)
    assert [each.status for each in carol.drain()] == ([status] if status else [])
    world.drain()


@pytest.mark.parametrize("timer", [-1, 29, 121])
def test_a_timer_out_of_range_is_refused(timer):
    with pytest.raises(SettingError, match="0 or from 30 to 120"):
        WaitingSettings(timer=timer)


def test_an_answer_that_crosses_the_timer_is_hung_up(world, alice, carol):
    bob = world.phone("bob", manual=["CANCEL"])
    first, _ = alice.connects(bob)
    invite = waits(carol, bob)
    world.advance(60)
    carol.expect(480)
    bob.expect("CANCEL")
    assert bob.expect("BYE", call=invite.answer())
    assert first.state == "established"


def test_the_caller_gives_up(world, alice, bob, carol, dave):
    alice.connects(bob)
    waits(carol, bob)
    carol.hangs_up()
    bob.expect("CANCEL")
    carol.expect(487)
    waits(dave, bob).answer()
    dave.expect(200)
    world.advance(120)


def test_the_first_call_ends_while_the_second_waits(alice, bob, carol):
    alice.connects(bob)
    invite = waits(carol, bob)
    alice.hangs_up()
    bob.expect("BYE")
    invite.answer()
    carol.expect(200)


# Table 4.3.1.1


def test_the_caller_is_told_once_by_message(world, alice, bob, carol):
    world.subscriber("bob", options={"cw.notify_caller": True})
    alice.connects(bob)
    carol.calls(bob, headers={"Privacy": "id"})
    invite = bob.expect("INVITE")
    carol.expect_nothing()
    invite.ring().ring()
    message = carol.wait_for("MESSAGE")
    assert "waiting" in message.text
    assert "bob" not in str(message)
    assert [each.status for each in carol.drain()] == [180, 180]


def test_the_message_reaches_a_caller_who_uses_a_shared_identity(world, alice, bob, carol, dave):
    world.subscriber("carol", options={"cw.notify_caller": True})
    dave.connects(carol)
    bob.calls(carol, headers={"Additional-Identity": "<sip:sales@ims.test>"})
    carol.expect("INVITE").ring()
    bob.expect(180)
    assert "waiting" in bob.expect("MESSAGE").text
    alice.expect_nothing()


def test_the_message_is_for_network_based_waiting_only(world, bob, carol):
    world.subscriber("bob", options={"cw.notify_caller": True})
    carol.calls(bob)
    bob.expect("INVITE").ring(headers={"Alert-Info": WAITING})
    carol.expect(180)
    carol.expect_nothing()
