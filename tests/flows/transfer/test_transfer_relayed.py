"""Transfers that the transferee carries out. As in annex A, B transfers A to C."""

import pytest

from imscore.sip import DialogId
from tests.support.transfers import hear_each_other, received, refers_outside, reports


@pytest.fixture
def ims(world):
    return [world.phone(user, kind="ims", gruu=True) for user in ("alice", "bob", "carol")]


def test_a1_blind_transfer(world, alice, bob, carol):
    a_b, b_a = alice.connects(bob)
    b_a.refer(carol)
    refer = alice.expect("REFER")
    session_uri = refer.address("Refer-To").uri
    assert session_uri.host == "ims.test"
    assert not any(name in str(session_uri) for name in ("alice", "bob", "carol"))
    assert refer.get("Referred-By") == "<sip:bob@ims.test>"
    refer.reply(202)
    bob.expect(202)
    b_a.hang_up()
    alice.expect("BYE")

    a_c = refer.follow()
    invite = carol.expect("INVITE")
    assert invite.get("P-Called-Party-ID") == "<sip:carol@ims.test>"
    assert (invite.from_.uri, invite.to.uri) == (alice.uri, carol.uri)
    assert invite.address("P-Asserted-Identity").uri == alice.uri
    assert invite.get("Referred-By") == "<sip:bob@ims.test>"
    assert "Replaces" not in invite
    assert "Privacy" not in invite
    c_a = invite.answer()
    assert alice.expect(200).to.uri == session_uri
    assert carol.expect("ACK").to.uri == carol.uri
    assert bob.expect("NOTIFY").text.startswith("SIP/2.0 100")
    assert bob.expect("NOTIFY").text.startswith("SIP/2.0 200")
    assert hear_each_other(a_c, c_a)
    assert a_b.state == "ended"
    assert world.cscf.stats()["dialogs"] == 1


def test_a2_consultative_transfer(world, ims):
    alice, bob, carol = ims
    _, b_a = alice.connects(bob)
    b_c, c_b = bob.connects(carol)
    b_a.refer(b_c)
    refer = alice.expect("REFER")
    assert refer.address("Refer-To").uri.headers == ()
    a_c = refer.follow(headers={"Require": "precondition"})
    invite = carol.expect("INVITE")
    assert DialogId.from_replaces(invite.get("Replaces")) == c_b.id
    assert invite.values("Require") == ["precondition", "replaces"]
    assert invite.get("Referred-By") == "<sip:bob@ims.test>"
    assert invite.content_type == "application/sdp"  # no waiting indication
    bob.wait_for("BYE", call=b_c)
    assert reports(bob) == [100, 200]
    assert hear_each_other(a_c, invite.call)
    world.drain()


def test_the_caller_may_transfer_too(world, alice, bob, carol):
    a_b, _ = alice.connects(bob)
    a_b.refer("tel:+12025550103")
    refer = bob.expect("REFER")
    assert refer.address("Refer-To").uri.scheme == "sip"
    b_c = refer.follow()
    invite = carol.expect("INVITE")
    assert invite.get("Referred-By") == "<sip:alice@ims.test>"
    assert hear_each_other(b_c, invite.answer())
    world.drain()


def test_case_16_the_transferor_leaves_before_the_target_answers(world, alice, bob, carol):
    _, b_a = alice.connects(bob)
    b_a.refer(carol)
    a_c = alice.expect("REFER").follow()
    bob.expect(202)
    b_a.hang_up()
    invite = carol.expect("INVITE").ring()
    world.advance(1)
    assert hear_each_other(a_c, invite.answer())
    assert reports(bob) == [100, 200]
    world.drain()


def test_the_first_call_goes_on_if_the_target_is_busy(world, alice, bob, carol):
    a_b, b_a = alice.connects(bob)
    b_a.refer(carol)
    alice.expect("REFER").follow()
    carol.expect("INVITE").reply(486)
    alice.expect(486)
    assert reports(bob) == [100, 486]
    assert hear_each_other(a_b, b_a)
    world.drain()


def test_refer_outside_the_dialog(world, ims):
    alice, bob, carol = ims
    other_device = world.phone("alice", kind="ims", gruu=True)
    a_b, b_a = alice.connects(bob)
    assert b_a.dialog.target.param("gr")
    subscription = refers_outside(b_a, carol)
    refer = alice.expect("REFER")
    assert DialogId.from_target_dialog(refer.get("Target-Dialog")) == a_b.id
    assert refer.address("Refer-To").uri.user.startswith("ect-")
    assert refer.get("Referred-By") == "<sip:bob@ims.test>"
    a_c = refer.follow()
    assert hear_each_other(a_c, carol.expect("INVITE").answer())
    assert reports(bob) == [100, 200]
    assert received(bob, "NOTIFY", subscription)
    other_device.expect_nothing()
    assert [trace.request.method for trace in world.traces].count("REFER") == 0
    world.drain()


def test_refer_outside_the_dialog_reaches_a_hidden_transferee(world, ims):
    alice, bob, carol = ims
    anonymous = {"From": "<sip:anonymous@anonymous.invalid>", "Privacy": "id"}
    _, b_a = alice.connects(bob, headers=anonymous)
    assert "alice" not in str(b_a.dialog.target)
    refers_outside(b_a, carol)
    alice.expect("REFER").follow()
    carol.expect("INVITE").answer()
    assert reports(bob) == [100, 200]
    assert not [each for each in bob.log + carol.log if "alice" in str(each)]
    world.drain()


# The session identifier URI


def referred(transferor, transferee, target="carol", **extras):
    """The REFER as the transferee gets it, accepted but not followed yet."""
    _, call = transferee.connects(transferor)
    call.refer(target, **extras)
    refer = transferee.expect("REFER").reply(202)
    transferor.expect(202)
    return refer


def test_the_uri_is_for_the_transferee_only(world, alice, bob, carol, dave):
    uri = referred(bob, alice).address("Refer-To").uri
    for stranger in (dave, bob):
        stranger.calls(uri)
        stranger.expect(403)
    alice.texts(uri, "hello")
    alice.expect(403)
    alice.calls(uri)
    carol.expect("INVITE")


def test_the_uri_works_once(alice, bob, carol):
    uri = referred(bob, alice).address("Refer-To").uri
    alice.calls(uri)
    carol.expect("INVITE").reply(486)
    alice.expect(486)
    alice.calls(uri)
    alice.expect(404)


@pytest.mark.parametrize(("seconds", "status"), [(59.9, 480), (60, 404)])
def test_the_uri_is_short_lived(world, alice, bob, seconds, status):
    uri = referred(bob, alice).address("Refer-To").uri
    world.advance(seconds)
    alice.calls(uri)
    alice.expect(status)


def test_the_uri_goes_with_a_refer_that_is_declined_or_superseded(alice, bob):
    first = referred(bob, alice).address("Refer-To").uri
    bob.call.refer("dave")
    second = alice.expect("REFER").reply(603).address("Refer-To").uri
    bob.expect(603)
    assert first != second
    assert len(first.user) >= len("ect-") + 32  # 128 bits in hex
    for uri in (first, second):
        alice.calls(uri)
        alice.expect(404)


def test_header_fields_and_method_are_stripped_from_the_target(world, alice, bob, carol):
    referred(bob, alice, "sip:carol@ims.test;method=INVITE?Subject=hello&Priority=urgent").follow()
    invite = carol.expect("INVITE")
    assert invite.get("P-Called-Party-ID") == "<sip:carol@ims.test>"
    assert "Subject" not in invite
    assert "Priority" not in invite
    world.drain()


# Referred-By and privacy


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (None, "<sip:bob@ims.test>"),
        ("<sip:dave@ims.test>", "<sip:bob@ims.test>"),
        ("<tel:+12025550102>", "<tel:+12025550102>"),
        ('"Bob" <sip:bob@127.0.0.1:5060>;tag=1', '"Bob" <sip:bob@ims.test>'),
    ],
)
def test_referred_by_is_checked_or_added(world, alice, bob, carol, given, expected):
    refer = referred(bob, alice, headers={"Referred-By": given})
    assert refer.get("Referred-By") == expected
    refer.follow()
    assert carol.expect("INVITE").get("Referred-By") == expected
    world.drain()


@pytest.mark.parametrize("sent", [None, "<sip:dave@ims.test>", "<broken"])
def test_the_transferors_as_mends_referred_by_in_the_invite(world, alice, bob, carol, sent):
    world.ifc("alice", keep_default=False)
    referred(bob, alice).follow(headers={"Referred-By": sent})
    if sent == "<broken":
        alice.expect(400)
    else:
        assert carol.expect("INVITE").get("Referred-By") == "<sip:bob@ims.test>"
    world.drain()


@pytest.mark.parametrize("sent", [None, "<sip:dave@ims.test>"])
def test_the_transferees_as_mends_referred_by_in_the_invite(world, alice, bob, carol, sent):
    world.ifc("bob", keep_default=False)
    refer = referred(bob, alice)
    assert refer.address("Refer-To").uri == carol.uri
    refer.follow(headers={"Referred-By": sent})
    carol.expect("INVITE").reply(486)
    assert received(carol, "INVITE")[0].get("Referred-By") == "<sip:bob@ims.test>"
    alice.calls(carol)
    assert "Referred-By" not in carol.expect("INVITE")
    world.drain()


def test_the_transferees_as_forgets_a_refer_that_is_not_followed(world, alice, bob, carol):
    world.ifc("bob", keep_default=False)
    referred(bob, alice)
    world.advance(60)
    alice.calls(carol)
    assert "Referred-By" not in carol.expect("INVITE")


@pytest.mark.parametrize("where", ["REFER", "first call"])
def test_a_transferor_with_privacy_is_named_to_nobody(world, alice, bob, carol, where):
    private = {"Privacy": "id"}
    b_a, _ = bob.connects(alice, headers=private if where == "first call" else {})
    b_a.refer(carol, headers={"Referred-By": None, **(private if where == "REFER" else {})})
    refer = alice.expect("REFER")
    assert "user" in refer.privacy
    assert "Referred-By" not in refer
    refer.follow()
    invite = carol.expect("INVITE")
    assert "user" in invite.privacy
    assert "bob" not in str(invite)
    for method in ("REFER", "INVITE"):  # inside the trust domain it is there
        delivered = world.hops("S-CSCF", "P-CSCF", method)[-1]
        assert delivered.get("Referred-By") == "<sip:bob@ims.test>"
    world.drain()


@pytest.mark.parametrize("mode", ["refer", "3pcc"])
@pytest.mark.parametrize("role", ["caller", "callee"])
def test_the_transferees_privacy_is_kept(make_world, mode, role):
    world = make_world({"ect.mode": mode})
    alice, bob, carol = map(world.phone, ("alice", "bob", "carol"))
    if role == "caller":
        _, b_a = alice.connects(bob, headers={"Privacy": "id"})
    else:
        b_a = bob.calls(alice)
        alice.expect("INVITE").answer(headers={"Privacy": "id"})
        bob.expect(200)
    b_a.refer(carol)
    if mode == "refer":
        alice.expect("REFER").follow()
    invite = carol.expect("INVITE")
    assert "id" in invite.privacy
    invite.answer()
    assert reports(bob)[-1] == 200
    alice.call.request("INFO")
    carol.wait_for("INFO")
    assert not [each for each in carol.log if "alice" in str(each) or "5550101" in str(each)]
    world.drain()


# Assured transfer


def test_expires_limits_the_attempt(world, alice, bob, carol):
    referred(bob, alice, "sip:carol@ims.test?Expires=10").follow()
    assert carol.expect("INVITE").ring().get("Expires") == "10"
    world.advance(9.9)
    carol.expect_nothing()
    world.advance(0.1)
    carol.expect("CANCEL")
    assert reports(bob) == [100, 487]
    world.drain()


@pytest.mark.parametrize("is_ringing", [True, False])
def test_the_transferor_cancels_a_relayed_transfer(world, alice, bob, carol, is_ringing):
    refer = referred(bob, alice)
    if is_ringing:
        refer.follow()
        carol.expect("INVITE").ring()
    cancel = bob.call.refer("sip:carol@ims.test;method=CANCEL")
    bob.wait_for(202)
    if is_ringing:
        carol.expect("CANCEL")
    else:
        refer.follow()
    alice.wait_for(487)
    by_id = {each.value("Event").param("id"): each.text for each in received(bob, "NOTIFY")}
    assert by_id.pop(str(cancel.request.cseq.number)).startswith("SIP/2.0 200")
    assert [text[:11] for text in by_id.values()] == ["SIP/2.0 487"]
    assert len(received(alice, "REFER")) == 1
    carol.expect_nothing()
    world.drain()


# Again


def test_a_transferred_call_is_transferred_again(world, alice, bob, carol, dave):
    referred(bob, alice).follow()
    c_a = carol.expect("INVITE").answer()
    bob.hangs_up()
    world.drain()
    c_a.refer(dave)
    a_d = alice.expect("REFER").follow()
    invite = dave.expect("INVITE")
    assert (invite.to.uri, invite.get("Referred-By")) == (dave.uri, "<sip:carol@ims.test>")
    assert hear_each_other(a_d, invite.answer())
    notes = world.notes("ect")
    assert "transferred again: bob's AS stays in the path" in notes
    assert notes.count("the session identifier URI stands for") == 3
    world.drain()


def test_the_first_transferors_as_stays_even_for_parties_without_the_service(
    world, alice, bob, carol, dave
):
    for user in ("alice", "carol"):
        world.ifc(user, keep_default=False)
    a_c = referred(bob, alice).follow()
    carol.expect("INVITE").answer()
    world.drain()
    a_c.refer(dave)
    refer = carol.expect("REFER")
    assert refer.address("Refer-To").uri.user.startswith("ect-")
    c_d = refer.follow()
    assert hear_each_other(c_d, dave.expect("INVITE").answer())
    world.drain()


def test_a_transfer_and_its_calls_are_one_story(world, ims):
    alice, bob, carol = ims
    _, b_a = alice.connects(bob)
    b_c, _ = bob.connects(carol)
    b_a.refer(b_c)
    a_c = alice.expect("REFER").follow()
    world.drain()
    assert [trace.request.method for trace in world.traces].count("INVITE") == 1
    call_ids = {invite.call_id for invite in world.hops("P-CSCF", None, "INVITE")}
    assert call_ids == {call.id.call_id for call in (b_a, b_c, a_c)}


def test_a_story_that_joins_another_brings_all_its_calls(world, alice, bob, carol, dave):
    b_c = referred(dave, bob).follow()
    c_b = carol.expect("INVITE").answer()
    dave.hangs_up()
    world.drain()
    _, b_a = alice.connects(bob)
    b_a.refer(b_c)
    world.drain()
    c_b.request("INFO")
    world.drain()
    assert [trace.request.method for trace in world.traces].count("INVITE") == 1
    assert world.hops("carol", "P-CSCF", "INFO")
