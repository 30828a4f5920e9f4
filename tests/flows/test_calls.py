"""A plain call between two users (RFC 3261 16, TS 24.229 5.4.3)."""

import pytest

from imscore.sip.values import parse_via


def test_a_call_rings_is_answered_and_ends(world, alice, bob):
    alice.calls(bob)
    invite = bob.expect("INVITE").ring()
    alice.expect(180)
    invite.answer()
    alice.expect(200)
    bob.expect("ACK")
    assert world.cscf.stats()["dialogs"] == 1
    alice.hangs_up()
    bob.expect("BYE")
    alice.expect(200, "BYE")
    assert world.cscf.stats()["dialogs"] == 0


def test_the_callee_gets_what_a_proxy_and_an_scscf_add(world, alice, bob):
    sent = alice.calls(bob, headers={"X-Lab-Run": "7", "subject": "lunch"}).first
    invite = bob.expect("INVITE")
    assert invite.uri == bob.location
    assert (invite.call_id, invite.from_, invite.to) == (sent.call_id, sent.from_, sent.to)
    assert invite.body == sent.body
    assert [via.port for via in map(parse_via, invite.values("Via"))] == [5060, alice.address[1]]
    assert invite.get("Max-Forwards") == "69"
    assert invite.address("Record-Route").uri.param("lr") == ""
    assert invite.values("P-Asserted-Identity") == ["<sip:alice@ims.test>", "<tel:+12025550101>"]
    assert invite.get("P-Called-Party-ID") == "<sip:bob@ims.test>"
    assert b"\r\nX-Lab-Run: 7\r\n" in bytes(invite) and b"\r\nSubject: lunch\r\n" in bytes(invite)
    invite.answer()
    answer = alice.expect(200)
    assert answer.values("P-Asserted-Identity") == ["<sip:bob@ims.test>", "<tel:+12025550102>"]
    assert answer.get("Record-Route") == invite.get("Record-Route")


@pytest.mark.parametrize(
    "dialled",
    [
        "tel:+12025550102",
        "tel:+1-202-555-0102",
        "sip:+12025550102@ims.test",
        "sip:+12025550102@ims.test;user=phone",
        "sip:bob@IMS.TEST",
        "sip:bob@127.0.0.1",
        "sip:bob@127.0.0.1:5060;transport=udp",
        "sip:tel:+12025550102@ims.test",
    ],
)
def test_every_identity_of_the_callee_reaches_them(world, alice, bob, dialled):
    alice.connects(bob, dialled)


@pytest.mark.parametrize("transports", [("udp", "tcp"), ("tcp", "udp"), ("tcp", "tcp")])
def test_either_side_hangs_up_across_transports(world, transports):
    alice, bob = (
        world.phone(u, transport=t) for u, t in zip(("alice", "bob"), transports, strict=True)
    )
    for first, second in ((alice, bob), (bob, alice)):
        alice.connects(bob)
        first.hangs_up()
        second.expect("BYE")


def test_an_unknown_callee_is_not_found(world, alice):
    """Field case 10."""
    alice.calls("nobody")
    assert "not a subscriber" in alice.expect(404).get("Warning")


def test_an_unregistered_callee_gets_their_services_and_then_480(world, alice):
    """Field case 10."""
    alice.calls("bob")
    assert "not registered" in alice.expect(480).get("Warning")
    served = world.hops("S-CSCF", "cdiv", "INVITE")[-1].get("P-Served-User")
    assert served == "<sip:bob@ims.test>;sescase=term;regstate=unreg"


def test_a_cancel_reaches_the_callee_with_its_reason(world, alice, bob):
    call = alice.calls(bob)
    bob.expect("INVITE").ring()
    alice.expect(180)
    call.cancel("Q.850;cause=16")
    assert bob.expect("CANCEL").get("Reason") == "Q.850;cause=16"
    alice.expect(487)


def test_an_answer_that_crosses_the_cancel_reaches_the_caller(world, alice):
    bob = world.phone("bob", manual=["CANCEL"])
    call = alice.calls(bob)
    invite = bob.expect("INVITE")
    call.cancel()
    bob.expect("CANCEL")
    invite.answer()
    alice.expect(200)
    bob.expect("BYE")


def test_a_cancel_does_not_wait_for_a_silent_callee(world, alice, bob):
    bob.close()
    call = alice.calls(bob)
    alice.expect(100)
    call.cancel()
    alice.expect(487)


def test_a_silent_device_is_given_up_after_five_seconds(world, alice, bob):
    bob.close()
    alice.calls(bob)
    world.advance(4.9)
    alice.expect_nothing()
    world.advance(0.1)
    assert "does not respond" in alice.expect(408).get("Warning")


def test_timer_c_ends_a_call_that_rings_for_ever(world, alice, bob):
    alice.calls(bob)
    invite = bob.expect("INVITE").ring()
    world.advance(100)
    invite.ring()
    world.advance(184)  # RFC 3261 16.6 step 11: more than three minutes after the last 1xx
    assert [each.status for each in alice.drain()] == [180, 180]
    world.advance(1)
    bob.expect("CANCEL")
    alice.expect(408)


def test_the_callees_503_is_not_taken_for_the_cores(world, alice, bob):
    alice.calls(bob)
    bob.expect("INVITE").reply(503, headers={"Retry-After": 60})
    assert "Retry-After" not in alice.expect(500)  # RFC 3261 16.7 step 6


def test_a_redirection_that_no_service_takes_reaches_the_caller(world, alice, bob):
    world.ifc("bob", keep_default=False)
    alice.calls(bob)
    bob.expect("INVITE").reply(302, headers={"Contact": "<sip:carol@ims.test>"})
    assert alice.expect(302).get("Contact") == "<sip:carol@ims.test>"


def test_a_message_is_delivered(world, alice, bob):
    alice.texts(bob, "Grüße")
    message = bob.expect("MESSAGE")
    assert (message.text, message.address("P-Asserted-Identity").uri) == ("Grüße", alice.uri)
    assert "Record-Route" not in message
    alice.expect(200)


def test_there_is_one_log_line_for_each_registration_and_call(world, alice, bob):
    alice.connects(bob)[0].hang_up()
    bob.expect("BYE")
    alice.calls("nobody")
    alice.expect(404)
    assert [line for line in world.log if line.startswith(("REGISTER", "call"))] == [
        f"REGISTER alice: registered (UDP 127.0.0.1:{alice.address[1]}, softphone)",
        f"REGISTER bob: registered (UDP 127.0.0.1:{bob.address[1]}, softphone)",
        "call 3 alice -> bob: answered by bob",
        "call 4 alice -> nobody: 404 Not Found (the called user is not a subscriber here)",
    ]


def test_a_call_goes_on_and_can_hang_up_after_a_restart(world, alice, bob):
    ours, theirs = alice.connects(bob)
    world.restart()
    ours.hold()
    bob.expect("INVITE")
    alice.expect(200)
    world.restart()
    theirs.hang_up()
    alice.expect("BYE")
    bob.expect(200, "BYE")


def test_a_phone_whose_ringing_was_lost_is_still_cancelled(world, alice, bob):
    world.network.meddle = lambda packet: [] if packet.source == bob.address else [0]
    call = alice.calls(bob)
    bob.expect("INVITE").ring()
    call.cancel()
    alice.expect(487)
    world.network.meddle = None
    world.advance(1)
    bob.expect("CANCEL")
