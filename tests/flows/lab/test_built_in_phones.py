import pytest

from imscore.lab.builtin import LabError
from imscore.lab.robots import MAX_CALLS
from tests.support.world import criterion

pytestmark = pytest.mark.settings({"lab.phones": True})

NAMES = "echo tone busy noanswer unreachable deflect voicemail transfer callback waiting"


def forwarding(target, condition="", options=""):
    return f"""<communication-diversion active="true"><cp:ruleset><cp:rule id="a">
        <cp:conditions>{condition}</cp:conditions><cp:actions><forward-to>
        <target>sip:{target}@ims.test</target>{options}</forward-to></cp:actions>
        </cp:rule></cp:ruleset></communication-diversion>"""


def answered(phone, target, **extras):
    call = phone.calls(target, **extras)
    phone.wait_for(200, "INVITE", call=call)
    phone.inbox[:] = [each for each in phone.inbox if each.call is not call]
    return call


def hears_itself(world, call):
    call.media.play(700)
    world.advance(0.3)
    return call.media.hears(700)


def offer(host, port, formats="0"):
    return (
        f"v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n"
        f"m=audio {port} RTP/AVP {formats}\r\n"
    )


def rtp(world):
    return [packet for packet in world.network.packets if packet.data[0] == 0x80]


def test_each_has_a_name_and_a_number_and_idles_without_a_timer(world):
    listed = [(phone.name, phone.number) for phone in world.core.lab.phones]
    assert listed == list(zip(NAMES.split(), map(str, range(601, 611)), strict=True))
    assert len(world.cscf.timers) == 0
    assert not any(robot.timers for robot in world.core.lab.robots.values())


@pytest.mark.parametrize("dialled", ["echo", "601", "tel:601;phone-context=ims.test"])
def test_echo_returns_audio_and_keys(world, alice, dialled):
    call = answered(alice, dialled)
    assert hears_itself(world, call)
    call.media.press("5")
    call.media.press("#")
    world.advance(0.1)
    assert call.media.keys == "5#"


def test_echo_answers_an_invite_without_an_offer_and_honours_hold(world, alice):
    call = answered(alice, "echo", body=b"")
    assert hears_itself(world, call)
    call.hold()
    alice.expect(200)
    call.media.heard.clear()
    assert not hears_itself(world, call)
    call.resume()
    alice.expect(200)
    assert hears_itself(world, call)


def test_tone_plays_440_hz(world, alice):
    call = answered(alice, "tone")
    world.advance(0.3)
    assert call.media.hears(440)


@pytest.mark.parametrize("codec", [0, 8])
def test_packets_are_20_ms_of_the_callers_codec(world, alice, codec):
    answered(alice, "tone", body=offer("127.0.0.1", 9000, f"96 {codec}"))
    world.advance(1)
    packets = [packet.data for packet in rtp(world)]
    assert {(len(data), data[1] & 0x7F) for data in packets} == {(172, codec)}
    assert 49 <= len(packets) <= 51
    stamps = [int.from_bytes(data[4:8]) for data in packets]
    assert stamps == list(range(stamps[0], stamps[-1] + 1, 160))


def test_an_offer_without_g711_is_refused_with_the_reason(alice):
    alice.calls("echo", body=offer("127.0.0.1", 9000, "96"))
    assert "PCMU" in alice.wait_for(488).get("Warning")
    alice.drain()


def test_audio_goes_only_to_the_host_that_signalled(world):
    alice = world.phone("alice", host="127.0.0.5")
    call = answered(alice, "tone", body=offer("127.0.0.9", 9000))
    world.advance(0.2)
    call.reinvite(body=offer("127.0.0.10", 9002))
    alice.expect(200)
    world.advance(0.2)
    assert {packet.target for packet in rtp(world)} == {("127.0.0.5", 9000), ("127.0.0.5", 9002)}


def test_behind_a_proxying_server_audio_still_goes_to_the_caller_alone(world):
    alice = world.phone("alice", host="127.0.0.5")
    server = world.phone("as", register=False, host="127.0.0.7", port=5070)
    world.ifc("alice", criterion("sip:127.0.0.7:5070", 1, "<Method>INVITE</Method>"))
    call = alice.calls("echo")
    server.expect("INVITE").forward(record_route=True)
    alice.wait_for(200)
    assert hears_itself(world, call)
    call.reinvite(body=offer("127.0.0.9", 9000))
    alice.wait_for(200)
    world.advance(0.2)
    assert "127.0.0.9" not in {packet.target[0] for packet in rtp(world)}
    world.drain()


@pytest.mark.parametrize("bind", ["0.0.0.0", "127.0.0.8", "::1"])
def test_audio_is_on_the_address_by_which_the_caller_knows_the_core(make_world, bind):
    world = make_world(bind=bind)
    alice = world.phone("alice", host="::1" if ":" in bind else "127.0.0.1")
    call = answered(alice, "echo")
    assert call.media.destination[0] == world.address[0]
    assert hears_itself(world, call)


@pytest.mark.settings({"peers.far.address": "127.0.0.6:5070", "peers.far.prefixes": ["+44"]})
def test_a_stranger_cannot_have_a_built_in_phone_make_calls(world):
    peer = world.phone("x", register=False, domain="far.test", host="127.0.0.6", port=5070)
    call = answered(peer, "sip:echo@ims.test")
    assert hears_itself(world, call)
    call.refer("tel:+44123")
    peer.expect(403)
    claim = {"P-Asserted-Identity": "<tel:+44123>"}
    answered(peer, "sip:callback@ims.test", headers=claim)
    world.advance(10)
    peer.expect("BYE")


def test_behind_a_nat_audio_goes_back_to_where_it_came_from(world, alice):
    call = answered(alice, "echo", body=offer("10.0.0.7", 9000))
    assert hears_itself(world, call)


def test_echo_ignores_a_stranger(world, alice):
    call = answered(alice, "echo")
    stranger = world.phone("bob", host="127.0.0.9")
    theirs = stranger.calls("noanswer")
    theirs.media.session.accept(call.remote_sdp)
    theirs.media.play(700)
    stranger.expect(180)
    world.advance(0.1)
    assert {packet.source[0] for packet in rtp(world)} == {"127.0.0.9"}


@pytest.mark.parametrize(("name", "status"), [("busy", 486), ("unreachable", 408)])
def test_those_that_fail(alice, name, status):
    alice.calls(name)
    alice.expect(status)


def test_noanswer_rings_until_cancelled(world, alice):
    call = alice.calls("noanswer")
    alice.expect(180)
    world.advance(180)
    alice.expect_nothing()
    call.cancel()
    alice.expect(487)


def test_deflect_leads_to_echo_through_the_diversion_service(world, alice):
    call = alice.calls("deflect")
    assert alice.expect(181).history_info[-1].cause == 480
    alice.expect(180)
    alice.expect(200)
    assert hears_itself(world, call)


def test_voicemail_says_who_diverted_and_why(world, alice, bob):
    world.simservs("bob", forwarding("carol", "<busy/>"))
    world.simservs("carol", forwarding("voicemail"))
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    assert alice.wait_for("MESSAGE").text == (
        "This is voicemail. bob diverted your call when busy (cause 486). "
        "carol diverted your call unconditionally (cause 302)."
    )
    alice.wait_for(200)
    alice.drain()


def test_voicemail_does_not_name_a_diverter_who_hides(world, alice):
    hide = "<reveal-identity-to-target>false</reveal-identity-to-target>"
    world.simservs("bob", forwarding("voicemail", options=hide))
    answered(alice, "bob")
    assert "Somebody diverted your call" in alice.expect("MESSAGE").text


def test_voicemail_reaches_an_anonymous_caller_within_the_call(world, alice):
    call = answered(alice, "voicemail", headers={"Privacy": "id"})
    world.advance(1)
    assert "not diverted" in alice.expect("MESSAGE", call=call).text


def test_transfer_hands_the_caller_to_echo_and_leaves(world):
    alice = world.phone("alice", kind="ims")
    first = answered(alice, "transfer")
    world.advance(3)
    second = alice.expect("REFER").follow()
    alice.wait_for("BYE", call=first)
    assert hears_itself(world, second)
    alice.drain()


@pytest.mark.settings({"ect.mode": "3pcc"})
def test_audio_follows_third_party_call_control(world, alice):
    call = answered(alice, "transfer")
    world.advance(4)
    assert hears_itself(world, call)
    alice.drain()


@pytest.mark.parametrize("mode", ["refer", "3pcc"])
def test_a_user_can_transfer_a_built_in_phone(make_world, mode):
    world = make_world({"ect.mode": mode})
    alice, bob = world.phone("alice"), world.phone("bob")
    call = answered(alice, "echo")
    call.refer(bob)
    theirs = bob.expect("INVITE").answer()
    world.advance(0.1)
    call.hang_up()
    assert hears_itself(world, theirs)
    world.drain()


def test_callback(world, alice):
    answered(alice, "callback")
    world.advance(1)
    alice.expect("BYE")
    world.advance(2)
    invite = alice.expect("INVITE")
    assert invite.from_.uri.user == "callback"
    call = invite.answer()
    world.advance(0.3)
    assert call.media.hears(440)


def test_callback_does_not_call_itself_for_ever(world, alice):
    world.simservs("alice", forwarding("callback"))
    answered(alice, "callback")
    world.advance(60)
    assert world.cscf.stats()["calls"] == 2
    alice.drain()


def test_waiting_brings_a_second_call(world):
    alice = world.phone("alice", kind="ims")
    answered(alice, "waiting")
    world.advance(3)
    invite = alice.expect("INVITE")
    assert invite.from_.uri.user == "echo"
    assert b"communication-waiting-indication" in invite.body
    assert hears_itself(world, invite.answer())


def test_nothing_follows_a_call_that_has_ended(world, alice):
    for name in ("waiting", "transfer"):
        answered(alice, name).hang_up()
    world.advance(10)
    alice.expect_nothing()


def test_echo_takes_many_calls_up_to_the_limit(world):
    phones = []
    for number in range(MAX_CALLS + 1):
        world.subscriber(f"user{number}")
        phones.append(world.phone(f"user{number}"))
    last = phones.pop()
    for phone in phones:
        answered(phone, "echo")
    last.calls("echo")
    assert f"{MAX_CALLS} calls at most" in last.expect(486).get("Warning")
    with pytest.raises(LabError, match="already"):
        world.core.lab.ring("alice")


def test_a_call_ends_after_an_hour(world):
    alice = world.phone("alice")
    answered(alice, "echo")
    world.advance(3599)
    alice.expect_nothing()
    world.advance(1)
    alice.expect("BYE")


def test_two_built_in_phones_do_not_stay_connected(world):
    world.simservs("alice", forwarding("tone"))
    world.core.lab.ring("alice")
    world.advance(10)
    assert world.core.lab.live_calls == 0


def test_ring_reports_the_ringing_and_gives_up_after_a_minute(world, alice):
    reports = []
    world.core.lab.ring("+12025550101", "tone").addCallback(reports.append)
    assert alice.expect("INVITE").ring().from_.uri.user == "tone"
    world.advance(0.1)
    (report,) = reports
    assert (report["callee"], report["status"], report["call"]) == ("alice", 180, world.trace.id)
    world.advance(60)
    alice.expect("CANCEL")


@pytest.mark.parametrize(
    ("arguments", "why"),
    [(("nobody",), "no subscriber 'nobody'"), (("",), "no subscriber"), (("bob", "bob"), "echo")],
)
def test_ring_names_what_is_wrong(world, arguments, why):
    with pytest.raises(LabError, match=why):
        world.core.lab.ring(*arguments)


def test_a_stored_subscriber_takes_the_place_of_a_built_in_phone(world, alice):
    world.subscriber("echo", number="602")
    assert [phone[:2] for phone in world.core.lab.phones[:1]] == [("tone", "")]
    alice.calls("echo")
    alice.expect(480)
    world.store.subscribers.remove("echo")
    for user in ("bob", "carol", "dave"):  # more than waiting would allow
        assert hears_itself(world, answered(world.phone(user), "echo"))


def test_other_requests_are_refused_at_once(alice):
    alice.sends("FOO", "echo")
    alice.expect(405)
    alice.opens("SUBSCRIBE", "echo", headers={"Event": "dialog"})
    alice.expect(489)


def test_they_hang_up_when_the_core_stops(world, alice):
    answered(alice, "echo")
    world.restart()
    alice.expect("BYE")


def test_they_can_be_switched_off(make_world):
    world = make_world({"lab.phones": False})
    alice = world.phone("alice")
    alice.calls("echo")
    alice.expect(404)
    with pytest.raises(LabError, match=r"lab\.phones"):
        world.core.lab.ring("alice")
