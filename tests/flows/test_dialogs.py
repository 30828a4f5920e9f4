"""Requests inside a dialog, and finding the dialogs that have died."""

import pytest

from tests.support.transfers import hear_each_other, received

PROBE_INTERVAL, TIMER_F = 60, 32


@pytest.fixture
def call(alice, bob):
    return alice.connects(bob)


def losing(world, start, target, times=1):
    """Lose the first datagrams to `target` that begin like this."""
    lost = []

    def meddle(packet):
        if len(lost) < times and packet.target == target and packet.data.startswith(start):
            lost.append(packet)
            return []
        return [0]

    world.network.meddle = meddle
    return lost


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("method", ["INFO", "UPDATE", "MESSAGE", "OPTIONS", "NOTIFY"])
def test_a_request_passes_with_its_cseq_headers_and_body(call, side, method):
    ours, theirs = call[side], call[1 - side]
    sent = ours.request(method, headers={"X-Own": "kept"}, body=b"\x00\xff", content_type="a/b")
    got = theirs.phone.expect(method)
    assert (got.call, got.cseq) == (theirs, sent.request.cseq)
    assert (got.get("X-Own"), got.body, got.get("Max-Forwards")) == ("kept", b"\x00\xff", "69")
    assert got.uri == theirs.phone.location
    assert "Route" not in got
    ours.phone.expect(200, method)


@pytest.mark.parametrize("side", [0, 1])
def test_hold_and_resume_pass_untouched(world, call, side):
    ours, theirs = call[side], call[1 - side]
    ours.hold()
    assert theirs.phone.expect("INVITE").body == ours.local_sdp
    assert ours.phone.expect(200).body == theirs.local_sdp
    theirs.phone.expect("ACK")
    assert theirs.is_held
    ours.resume()
    assert hear_each_other(*call)
    world.drain()


def test_the_answer_to_an_offer_in_the_200_passes_in_the_ack(alice, bob, call):
    call[0].reinvite(body=b"")
    assert bob.expect("INVITE").body == b""
    alice.expect(200)
    assert bob.expect("ACK").body == call[0].local_sdp


def test_a_re_invite_can_be_cancelled(alice, bob, call):
    bob.manual.add("re-INVITE")
    call[0].reinvite()
    bob.expect("INVITE").ring()
    alice.expect(180)
    call[0].cancel()
    bob.expect("CANCEL")
    alice.expect(487)
    assert hear_each_other(*call)


def test_glare_is_left_to_the_two_parties(world, alice, bob, call):
    for side in call:
        side.hold()
    for phone in (alice, bob):
        phone.wait_for(491)
    world.advance(5)
    for side in call:
        side.phone.wait_for(200, "INVITE")
        assert side.is_held
    world.drain()


def test_prack_and_update_pass_in_an_early_dialog(world, alice, bob):
    ours = alice.calls(bob, headers={"Supported": "100rel"})
    invite = bob.expect("INVITE").reply(183, headers={"Require": "100rel", "RSeq": 7})
    alice.expect(183)
    assert bob.expect("PRACK").get("RAck") == f"7 {invite.cseq}"
    alice.expect(200, "PRACK")
    ours.request("UPDATE", body=ours.local_sdp)
    bob.expect("UPDATE")
    assert alice.expect(200, "UPDATE").content_type == "application/sdp"
    ours.refer("carol")
    alice.expect(403)
    assert hear_each_other(ours, invite.answer())
    alice.expect(200)


@pytest.mark.parametrize("lost", ["200 to the caller", "ACK to the callee"])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_lost_200_or_ack_is_made_good(world, alice, bob, lost, is_first):
    ours, theirs = (None, None) if is_first else alice.connects(bob)
    start, phone = (b"ACK", bob) if lost.startswith("ACK") else (b"SIP/2.0 200", alice)
    was_lost = losing(world, start, phone.address)
    if is_first:
        ours, theirs = alice.calls(bob), bob.expect("INVITE").answer()
    else:
        ours.reinvite()
    world.advance(40)
    assert was_lost
    assert hear_each_other(ours, theirs)
    world.drain()


def test_the_ack_for_a_repeated_200_is_the_same_message_again(world, alice, bob):
    """RFC 3261 13.2.2.4, and 16.11 on the branch of what is forwarded without a transaction."""

    def acks(packet_end, address):
        packets = [p for p in world.network.packets if getattr(p, packet_end) == address]
        return [packet for packet in packets if packet.data.startswith(b"ACK")]

    world.network.meddle = lambda packet: [0, 0] if packet in acks("source", alice.address) else [0]
    ours, _ = alice.connects(bob)
    ours.reinvite()
    world.advance(1)
    first, repeat, second, its_repeat = (packet.data for packet in acks("target", bob.address))
    assert (first, second) == (repeat, its_repeat)
    assert first.splitlines()[1] != second.splitlines()[1], "another ACK has another branch"
    world.drain()


def test_a_bye_that_overtakes_the_ack_follows_one(world, bob):
    alice = world.phone("alice", manual={"ACK"})
    ours = alice.calls(bob)
    bob.expect("INVITE").answer()
    alice.expect(200)
    ours.request("BYE")
    bob.expect("ACK")
    bob.expect("BYE")


def test_a_request_with_an_old_cseq_is_refused(alice, bob, call):
    call[0].request("INFO", headers={"CSeq": "9 INFO"})
    bob.expect("INFO")
    alice.expect(200)
    call[0].request("INFO", headers={"CSeq": "8 INFO"})
    assert "CSeq" in alice.expect(500).get("Warning")


def test_another_user_cannot_speak_in_a_dialog(carol, call):
    carol.sends_request(call[0].dialog.request("BYE", 5))
    carol.expect(403)
    assert hear_each_other(*call)


def test_an_unknown_dialog_gets_481(alice, call):
    call[0].request("INFO", headers={"Call-ID": "another"})
    alice.expect(481)


def test_an_identity_claimed_in_a_dialog_reaches_no_phone(alice, bob, call):
    claims = dict.fromkeys(["P-Asserted-Identity", "Additional-Identity"], "<sip:dave@ims.test>")
    call[0].request("INFO", headers=claims)
    assert "dave" not in str(bob.expect("INFO"))
    alice.expect(200)


# REFER and NOTIFY


def test_a_notify_without_contact_is_given_one(world, alice, bob, call):
    call[1].refer("carol")
    alice.expect("REFER").reply(202).notify(200, headers={"Contact": None})
    assert bob.wait_for("NOTIFY").contact.uri == alice.location
    world.drain()


def test_each_side_sees_its_own_number_for_a_refer(world, alice, bob, call):
    world.advance(3 * PROBE_INTERVAL)  # the core's OPTIONS use numbers up
    sent = call[1].refer("carol").request
    refer = alice.expect("REFER").reply(202)
    assert refer.cseq.number > sent.cseq.number
    refer.notify(100)
    assert bob.wait_for("NOTIFY").get("Event") == f"refer;id={sent.cseq.number}"
    call[1].request("SUBSCRIBE", headers={"Event": f"refer;id={sent.cseq.number}"})
    assert alice.expect("SUBSCRIBE").reply(200).get("Event") == f"refer;id={refer.cseq.number}"
    world.drain()


@pytest.mark.parametrize("ending", ["last NOTIFY", "time"])
def test_a_refers_subscription_outlives_the_call(world, alice, bob, call, ending):
    call[1].refer("carol")
    refer = alice.expect("REFER").reply(202)
    bob.expect(202)
    call[1].hang_up()
    alice.expect("BYE")
    world.advance(31.9)
    assert world.cscf.stats()["dialogs"] == 1
    if ending == "time":
        world.advance(0.1)
    else:
        refer.notify(200)
        bob.expect("NOTIFY")
    assert world.cscf.stats()["dialogs"] == 0


def test_a_bye_that_a_notify_has_overtaken_is_sent_again(world, alice, bob, call):
    call[1].refer("carol")
    refer = alice.expect("REFER").reply(202)
    losing(world, b"BYE", bob.address)
    call[0].hang_up()
    refer.notify(200)
    world.advance(1)
    assert call[1].state == "ended"
    alice.wait_for(200, "BYE")
    world.drain()


def test_a_notify_may_overtake_the_200_of_its_subscribe(world, alice, bob):
    alice.opens("SUBSCRIBE", bob, headers={"Event": "dialog", "Expires": 100})
    subscribe = bob.expect("SUBSCRIBE")
    subscribe.call.request("NOTIFY", headers={"Event": "dialog", "Subscription-State": "active"})
    alice.expect_nothing()
    subscribe.reply(200)
    alice.expect(200)
    alice.expect("NOTIFY")
    world.advance(100)
    assert world.cscf.stats()["dialogs"] == 1
    world.advance(32)
    assert world.cscf.stats()["dialogs"] == 0


# Dead dialogs


def test_a_quiet_call_is_probed_and_goes_on(world, alice, bob, call):
    world.advance(PROBE_INTERVAL - 1)
    assert received(alice, "OPTIONS") == []
    world.advance(1)
    assert len(received(alice, "OPTIONS")) == len(received(bob, "OPTIONS")) == 1
    call[1].hold()
    assert alice.expect("INVITE").cseq.number > received(alice, "OPTIONS")[0].cseq.number
    bob.expect(200)
    assert call[0].is_held


@pytest.mark.settings({"devices.probe_interval": 0})
def test_probing_can_be_switched_off(world, alice, call):
    world.advance(3000)
    assert received(alice, "OPTIONS") == []


def test_a_party_who_has_forgotten_the_call_ends_it(world, alice, bob, call):
    call[1].end()
    world.advance(PROBE_INTERVAL)
    assert alice.expect("BYE").value("Reason").param("cause") == "481"
    bob.drain()
    assert world.cscf.stats()["dialogs"] == 0


def test_a_party_who_has_vanished_ends_the_call(world, alice, bob, call):
    bob.close()
    world.advance(PROBE_INTERVAL + TIMER_F - 1)
    alice.expect_nothing()
    world.advance(1)
    assert alice.expect("BYE").value("Reason").param("cause") == "408"


def test_a_481_to_any_request_has_the_party_probed(world, alice, bob, call):
    call[1].end()
    call[0].request("INFO")
    alice.expect(481)
    alice.expect("BYE")
    bob.drain()


def test_deregistration_ends_the_call(alice, bob, call):
    bob.unregister()
    assert alice.expect("BYE").value("Reason").param("cause") == "480"
    bob.expect("BYE")


def test_a_closed_connection_ends_the_call(world, alice):
    bob = world.phone("bob", transport="tcp")
    alice.connects(bob)
    bob.close()
    alice.expect("BYE")
    assert world.cscf.stats()["dialogs"] == 0


def test_after_a_restart_the_cores_own_requests_have_a_higher_cseq(world, alice, bob, call):
    for _ in range(3):
        call[0].request("INFO")
    world.drain()
    world.restart()
    alice.unregister()
    assert bob.expect("BYE").cseq.number > received(bob, "INFO")[-1].cseq.number
    assert call[1].state == "ended"
    alice.drain()


@pytest.mark.settings({"emergency.target": "sip:dave@ims.test"})
@pytest.mark.parametrize("dialled", ["112", "#31#112", "*71*112"])
def test_the_caller_cannot_transfer_an_emergency_call(bob, dave, dialled):
    b_d, d_b = bob.connects(dave, dialled)
    b_d.refer("carol")
    assert "emergency call" in bob.expect(403).get("Warning")
    assert hear_each_other(b_d, d_b)


@pytest.mark.parametrize("mode", ["refer", "3pcc"])
def test_the_202_to_a_refer_has_a_contact(make_world, mode):
    """RFC 3515 2.2"""
    world = make_world({"ect.mode": mode})
    alice, bob = world.phone("alice"), world.phone("bob")
    alice.connects(bob, headers={"Privacy": "id"})[1].refer("carol")
    if mode == "refer":
        alice.expect("REFER").reply(202)
    assert "alice" not in str(bob.expect(202).contact.uri)
    world.drain()


@pytest.mark.parametrize("asked", [None, "user", "id"])
def test_a_transferors_privacy_is_not_the_transferees(world, alice, bob, carol, asked):
    alice.connects(bob)[1].refer(carol, headers={"Privacy": "id"})
    alice.expect("REFER").follow(headers={"Privacy": asked})
    invite = carol.expect("INVITE")
    assert "user" in invite.privacy
    assert "bob" not in str(invite)
    assert ("alice" in (invite.get("P-Asserted-Identity") or "")) == (asked is None)
    world.drain()
