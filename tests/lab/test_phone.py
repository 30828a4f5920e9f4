import pytest

from imscore.lab.scripted import ScriptedPhone, Unexpected
from imscore.lab.stage import LiveStage, SimulatedStage
from imscore.sip import digest, sdp


def test_a_call_from_ringing_to_bye(pair):
    alice, bob = pair
    ours = alice.calls(bob, headers={"Subject": "lunch"})
    invite = bob.expect("INVITE").ring()
    assert invite.get("Subject") == "lunch"
    alice.expect(180)
    theirs = invite.answer()
    alice.expect(200)
    bob.expect("ACK")
    assert ours.id == theirs.id.mirrored
    assert ours.media.destination == ("127.0.0.1", theirs.media.port)
    bob.hangs_up()
    alice.expect("BYE")
    bob.expect(200, "BYE")
    assert (ours.state, theirs.state) == ("ended", "ended")


def test_a_failed_expectation_says_what_came_instead(pair):
    alice, bob = pair
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    with pytest.raises(Unexpected, match="alice expected 180 but got 486 Busy Here to INVITE"):
        alice.expect(180)
    with pytest.raises(Unexpected, match="expected nothing but got 486"):
        alice.expect_nothing()
    with pytest.raises(Unexpected, match="bob expected BYE but got nothing"):
        bob.expect("BYE")


def test_the_answer_to_a_bye_does_not_pass_for_any_200(pair):
    alice, bob = pair
    alice.connects(bob)[0].hang_up()
    with pytest.raises(Unexpected, match="passed over: 200 OK to BYE"):
        alice.expect(200)


def test_cancel(pair):
    alice, bob = pair
    call = alice.calls(bob)
    bob.expect("INVITE").ring()
    alice.expect(180)
    call.cancel("SIP;cause=200")
    assert bob.expect("CANCEL").get("Reason") == "SIP;cause=200"
    alice.expect(487)
    assert alice.live_calls == bob.live_calls == []


def test_hanging_up_early_gives_its_reason_in_the_cancel(pair):
    alice, bob = pair
    call = alice.calls(bob)
    bob.expect("INVITE").ring()
    call.hang_up(headers={"Reason": "Q.850;cause=16"})
    assert bob.expect("CANCEL").get("Reason") == "Q.850;cause=16"


def test_an_answer_that_crosses_the_cancel_is_hung_up(pair):
    alice, bob = pair
    alice.calls(bob)
    invite = bob.expect("INVITE")
    alice.hangs_up()
    invite.answer()
    bob.expect("ACK")
    bob.expect("BYE")


def test_a_2xx_is_repeated_until_the_ack_and_given_up_after_32_seconds(pair, network):
    alice, bob = pair
    alice.manual.add("ACK")
    alice.calls(bob)
    bob.expect("INVITE").answer()
    alice.expect(200)
    network.advance(31.9)
    alice.expect_nothing()
    network.advance(0.2)
    alice.expect("BYE")


def test_a_second_2xx_is_acknowledged_and_hung_up(pair):
    alice, bob = pair
    call = alice.calls(bob)
    bob.expect("INVITE").reply(200, tag="first").reply(200, tag="second")
    assert [bob.expect("ACK").to.tag for _ in range(2)] == ["first", "second"]
    assert bob.expect("BYE").to.tag == "second"
    assert (call.state, call.id.remote_tag) == ("established", "first")


def test_a_second_2xx_leaves_the_first_one_to_the_script(pair):
    alice, bob = pair
    alice.manual.add("ACK")
    call = alice.calls(bob)
    bob.expect("INVITE").reply(200, tag="first").reply(200, tag="second")
    assert bob.expect("BYE").to.tag == "second"
    call.ack()
    assert bob.expect("ACK").to.tag == "first"


def test_the_route_set_is_reversed_for_the_caller_only(pair):
    alice, bob = pair
    routes = ["<sip:near.bob;lr>", "<sip:near.alice;lr>"]
    ours, theirs = alice.connects(bob, headers={"Record-Route": routes})
    ours.request("INFO")
    theirs.request("INFO")
    assert bob.wait_for("INFO").values("Route") == routes[::-1]
    assert alice.wait_for("INFO").values("Route") == routes


def test_hold_and_resume(pair):
    alice, bob = pair
    ours, theirs = alice.connects(bob)
    first = sdp.origin(ours.local_sdp)
    ours.hold()
    offer = bob.expect("INVITE").body
    assert (sdp.direction(offer), sdp.direction(alice.expect(200).body)) == ("sendonly", "recvonly")
    assert sdp.origin(offer) == first._replace(version=first.version + 1)
    assert theirs.is_held and theirs.media.destination is None
    ours.resume()
    alice.expect(200)
    assert not theirs.is_held and theirs.media.destination


def test_a_tone_is_heard_only_while_it_arrives(pair, network):
    alice, bob = pair
    ours, theirs = alice.connects(bob)
    theirs.media.play(700)
    network.advance(0.3)
    assert ours.media.hears(700)
    ours.hold()
    network.advance(1)
    assert not ours.media.hears(700)
    ours.resume()
    network.advance(0.3)
    assert ours.media.hears(700)


def test_a_text_takes_headers_and_a_type(pair):
    alice, bob = pair
    alice.texts(bob, "<b/>", headers={"Subject": "bold"}, content_type="text/html")
    text = bob.expect("MESSAGE")
    assert (text.text, text.get("Subject"), text.content_type) == ("<b/>", "bold", "text/html")


@pytest.mark.parametrize(
    ("target", "uri"),
    [
        ("bob", "sip:bob@ims.test"),
        ("bob@far.test", "sip:bob@far.test"),
        ("bob@far.test:5070", "sip:bob@far.test:5070"),
        ("sips:bob@far.test", "sips:bob@far.test"),
        ("tel:+12025550102", "tel:+12025550102"),
    ],
)
def test_the_forms_of_a_target(pair, target, uri):
    assert str(pair[0].resolve(target)) == uri


def test_glare_is_refused_and_tried_again(pair, network):
    alice, bob = pair
    ours, theirs = alice.connects(bob)
    theirs.request("INFO")  # so that neither offer has to wait for a connection
    bob.expect(200, "INFO")
    ours.hold()
    theirs.hold()
    alice.wait_for(491)
    bob.wait_for(491)
    network.advance(4)
    alice.wait_for(200)
    bob.wait_for(200)
    assert ours.is_held and theirs.is_held


def test_an_invite_without_an_offer_is_answered_in_the_ack(pair):
    alice, bob = pair
    ours = alice.calls(bob, body=b"")
    theirs = bob.expect("INVITE").answer()
    assert bob.expect("ACK").body == ours.local_sdp
    assert theirs.media.destination == ("127.0.0.1", ours.media.port)


def test_a_reliable_response_gets_one_prack(pair):
    alice, bob = pair
    alice.calls(bob)
    reliable = {"Require": "100rel", "RSeq": 7}
    bob.expect("INVITE").ring(headers=reliable).ring(headers=reliable)
    assert bob.expect("PRACK").get("RAck") == "7 1 INVITE"
    alice.expect(180)
    alice.expect_nothing()


def test_a_transfer_is_reported_even_after_the_bye(pair):
    alice, bob = pair
    ours, _ = alice.connects(bob)
    ours.refer("sip:carol@ims.test?Subject=hello")
    bob.expect("REFER").follow()
    alice.expect(202)
    assert alice.expect("NOTIFY").text == "SIP/2.0 100 Trying\r\n"
    invite = alice.expect("INVITE")
    assert str(invite.uri) == "sip:carol@ims.test"
    assert (invite.get("Subject"), invite.get("Referred-By")) == ("hello", "<sip:alice@ims.test>")
    ours.hang_up()
    invite.answer()
    final = alice.expect("NOTIFY")
    assert (final.text, final.transaction.final) == ("SIP/2.0 200 OK\r\n", 200)
    assert final.value("Subscription-State").word == "terminated"


def test_replaces(pair):
    alice, bob = pair
    old, theirs = alice.connects(bob)
    alice.calls(bob, headers={"Replaces": theirs.id.mirrored.as_replaces()})
    alice.expect(481)
    alice.calls(bob, headers={"Replaces": theirs.id.as_replaces()})
    alice.expect(200)
    assert alice.expect("BYE").call is old


def test_a_request_for_an_ended_call_gets_481(pair):
    alice, bob = pair
    ours, theirs = alice.connects(bob)
    ours.request("OPTIONS")
    alice.expect(200)
    theirs.end()
    ours.request("OPTIONS")
    alice.expect(481)


def test_a_request_that_cannot_be_read_gets_400(pair):
    alice, bob = pair
    alice.calls(bob, body="--b\r\n\r\nx", content_type="multipart/mixed;boundary=b")
    alice.expect(400)
    assert bob.live_calls == []


def test_a_challenge_is_answered_once(pair):
    alice, bob = pair
    challenge = {"Proxy-Authenticate": 'Digest realm="ims.test", nonce="n", qop="auth"'}
    alice.calls(bob)
    bob.expect("INVITE").reply(407, headers=challenge)
    again = bob.expect("INVITE")
    fields = digest.parse_digest(again.get("Proxy-Authorization"))
    assert digest.proves(fields, digest.ha1("MD5", "alice", "ims.test", "secret"), "INVITE", b"")
    assert again.cseq.number == 2
    again.reply(407, headers=challenge)
    alice.expect(407)


def test_a_registration_is_refreshed_at_half_time(pair, network):
    alice, bob = pair
    alice.stage.run(lambda: alice.registration.send(600, True, {}, lambda response: None))
    first = bob.expect("REGISTER")
    first.reply(200, headers={"Contact": first.contact.with_param("expires", "100")})
    network.advance(49)
    bob.expect_nothing()
    network.advance(1)
    second = bob.expect("REGISTER")
    assert (second.call_id, second.cseq.number) == (first.call_id, 2)


def test_a_phone_can_proxy(network):
    stage = SimulatedStage(network)
    alice = ScriptedPhone(stage, "alice", ("127.0.0.1", 5001))
    server = ScriptedPhone(stage, "as", ("127.0.0.1", 5002), port=5001)
    bob = ScriptedPhone(stage, "bob", server.address, port=5002)
    alice.calls(bob)
    server.expect("INVITE").forward(record_route=True)
    invite = bob.expect("INVITE")
    assert (len(invite.values("Via")), invite.get("Max-Forwards")) == (2, "69")
    invite.answer()
    assert len(alice.expect(200).values("Via")) == 1
    bob.expect("ACK")
    alice.hangs_up()
    assert "Route" not in bob.expect("BYE")
    alice.expect(200, "BYE")


def test_phones_on_real_sockets_talk_while_the_script_blocks():
    stage = LiveStage()
    try:
        alice = ScriptedPhone(stage, "alice", ("127.0.0.1", 0))
        bob = ScriptedPhone(stage, "bob", alice.address)
        alice.server = bob.address
        ours, theirs = alice.connects(bob)
        ours.media.play(440)
        bob.until(lambda: theirs.media.hears(440), "the tone")
        with pytest.raises(Unexpected, match="expected BYE but got nothing"):
            bob.expect("BYE", timeout=0.05)
        alice.hangs_up()
        bob.expect("BYE")
    finally:
        stage.close()
