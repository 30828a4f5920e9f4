"""Transfers by third-party call control. As in annex A, B transfers A to C."""

import pytest

from imscore.sip import sdp
from tests.flows.transfer.steps import assert_one_session
from tests.support.transfers import hear_each_other, reports

pytestmark = pytest.mark.settings({"ect.mode": "3pcc"})
auto = pytest.mark.settings({"ect.mode": "auto"})

VIDEO = b"m=video 5004 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"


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
