"""What a call leaves in the logs of the users whom it served."""

from datetime import datetime

import pytest

from imscore.cscf import chores
from tests.support.calllog import logged
from tests.support.sharing import AS_SALES, SALES, activate, add_service, barring, forwarding

ALICE, BOB, CAROL, DAVE = (f"sip:{user}@ims.test" for user in ("alice", "bob", "carol", "dave"))
ANONYMOUS = "sip:anonymous@anonymous.invalid"
OUTCOME = "Call-Disposition", "SIP-Status"
PHONE, TABLET = (f"urn:uuid:00000000-0000-4000-8000-00000000000{n}" for n in (1, 2))
VIDEO = (
    b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
    b"m=audio 4000 RTP/AVP 0\r\nm=video %d RTP/AVP 31\r\n"
)


@pytest.fixture
def devices(world):
    return world.phone("dave", instance=PHONE), world.phone("dave", instance=TABLET)


def test_an_answered_call_has_one_entry_for_each_user(world, devices):
    carol, (phone, tablet) = world.phone("carol", instance=PHONE), devices
    started = world.network.seconds()
    call = carol.calls(DAVE)
    phone.expect("INVITE").ring()
    invite = tablet.expect("INVITE").ring()
    world.advance(4)
    invite.answer()
    world.advance(42)
    assert logged(world, "carol") == logged(world, "dave") == []
    call.hang_up()

    [outgoing], [incoming] = logged(world, "carol"), logged(world, "dave")
    assert datetime.fromisoformat(incoming["Date"]).timestamp() == int(started)
    both = {"From": CAROL, "To": DAVE, "Call-Disposition": "ANSWERED", "SIP-Status": "200"}
    both |= {"Call-Duration": "42", "Call-Type": "audio", "Message-Context": "X-Call-History"}
    both |= dict.fromkeys(("Date", "Call-Timestamp"), incoming["Date"])
    assert outgoing == both | {"Direction": "Out", "participating-device": PHONE}
    assert incoming == both | {"Direction": "In", "participating-device": TABLET}
    world.drain()


def test_two_devices_that_answer_at_once_make_one_entry(world, carol, devices):
    for device in devices:
        device.manual.add("CANCEL")
    carol.calls(DAVE)
    for invite in [device.expect("INVITE") for device in devices]:
        invite.answer()
    world.advance(5)
    for phone in (carol, *devices):
        for call in phone.live_calls[:]:
            call.hang_up()
        world.advance(0)
    for user in ("carol", "dave"):
        assert logged(world, user, "Call-Disposition", "Call-Duration") == [("ANSWERED", "5")]
    world.drain()


@pytest.mark.parametrize(
    ("first", "second", "disposition", "status", "device"),
    [
        (480, 480, "LEFT_MESSAGE", "480", None),
        (480, 486, "BUSY", "486", TABLET),
        (486, 480, "BUSY", "486", PHONE),
        (486, 603, "REJECTED", "603", TABLET),
        (480, 600, "BUSY", "600", TABLET),
    ],
)
def test_a_refused_call(world, carol, devices, first, second, disposition, status, device):
    carol.calls(DAVE)
    for phone, reply in zip(devices, (first, second), strict=True):
        phone.expect("INVITE").reply(reply)
    carol.expect(int(status))
    assert logged(world, "dave", *OUTCOME, "participating-device") == [
        (disposition, status, device)
    ]
    assert logged(world, "carol", *OUTCOME, "Call-Duration") == [(disposition, status, "0")]


def test_a_cancelled_call(world, carol, devices):
    carol.calls(DAVE).cancel()
    assert (
        logged(world, "dave", *OUTCOME) == logged(world, "carol", *OUTCOME) == [("HUNG_UP", "487")]
    )
    world.drain()


def test_a_call_is_missed_without_a_device_or_with_a_silent_one(world, carol):
    carol.calls(DAVE)
    carol.expect(480)
    world.phone("dave").close()
    carol.calls(DAVE)
    world.advance(6)
    carol.expect(408)
    assert logged(world, "dave", *OUTCOME) == [("LEFT_MESSAGE", "480"), ("LEFT_MESSAGE", "408")]


def test_a_barred_call_is_blacklisted_only_for_whoever_barred_it(world, alice, carol, dave):
    add_service(world, "dave", barring("incoming"))
    carol.calls(dave)
    carol.expect(603)
    add_service(world, "carol", barring("outgoing"))
    carol.calls(dave)
    carol.expect(603)
    assert logged(world, "dave", *OUTCOME) == [("BLACKLISTED", "603")]
    assert logged(world, "carol", *OUTCOME) == [("REJECTED", "603"), ("BLACKLISTED", "603")]

    add_service(world, "sales", barring("outgoing"))
    alice.calls(carol, headers=AS_SALES)
    alice.expect(603)
    assert logged(world, "alice", "From", "Call-Disposition") == [(SALES, "BLACKLISTED")]


@pytest.mark.parametrize("condition", ["", "<busy/>", "<no-answer/>"])
@pytest.mark.parametrize("answers", [True, False])
def test_a_diverted_call(world, alice, carol, dave, condition, answers):
    add_service(world, "dave", forwarding("alice", condition))
    call = carol.calls(dave)
    if condition == "<busy/>":
        dave.expect("INVITE").reply(486)
    elif condition:
        dave.expect("INVITE").ring()
        world.advance(21)
    invite = alice.expect("INVITE")
    invite.answer() if answers else invite.reply(486)
    diverted = [("LEFT_MESSAGE", ALICE, "0")]
    assert logged(world, "dave", "Call-Disposition", "Diverted-To", "Call-Duration") == diverted
    if answers:
        call.hang_up()
    outcome = "ANSWERED" if answers else "BUSY"
    assert logged(world, "alice", "From", "To", "Call-Disposition") == [(CAROL, ALICE, outcome)]
    assert logged(world, "carol", "To", "Call-Disposition") == [(DAVE, outcome)]
    assert len(logged(world, "dave")) == 1
    world.drain()


@pytest.mark.settings({"cdiv.keep_ringing": True})
def test_a_user_who_answers_after_the_diversion_has_answered(world, alice, carol, dave):
    add_service(world, "dave", forwarding("alice", "<no-answer/>"))
    carol.calls(dave)
    invite = dave.expect("INVITE").ring()
    world.advance(21)
    alice.expect("INVITE")
    invite.answer().hang_up()
    assert logged(world, "dave", "Call-Disposition", "Diverted-To") == [("ANSWERED", None)]
    world.drain()


def test_a_forwarding_loop_leaves_one_entry_for_each_user(world, alice, carol, dave):
    add_service(world, "dave", forwarding("alice"))
    add_service(world, "alice", forwarding("dave"))
    carol.calls(dave)
    assert logged(world, "dave", "Diverted-To") == [(ALICE,)]
    assert logged(world, "alice", "Diverted-To") == [(DAVE,)]
    world.drain()


def test_a_call_that_reaches_a_user_twice_leaves_one_entry(world, alice, bob, carol):
    add_service(world, "sales", forwarding("bob", "<no-answer/>"))
    carol.calls(SALES)
    bob.expect("INVITE").ring()
    world.advance(21)
    bob.wait_for("CANCEL")
    bob.wait_for("INVITE").answer().hang_up()
    assert logged(world, "bob", "To", "Call-Disposition") == [(BOB, "ANSWERED")]
    assert logged(world, "alice", "To", "Call-Disposition") == [(SALES, "LEFT_MESSAGE")]
    assert logged(world, "sales", "Call-Disposition", "Diverted-To") == [("LEFT_MESSAGE", BOB)]
    world.drain()


@pytest.mark.parametrize("privacy", ["id", "user", "header"])
def test_a_caller_who_withholds_their_identity_stays_anonymous(world, alice, carol, privacy):
    carol.calls(SALES, headers={"Privacy": privacy}).cancel()
    for user in ("alice", "bob", "sales"):
        assert logged(world, user, "From") == [(ANONYMOUS,)]
    assert logged(world, "carol", "From") == [(CAROL,)]
    world.drain()


def test_a_user_without_oip_does_not_find_the_caller_in_the_log(world, carol):
    add_service(world, "dave", '<originating-identity-presentation active="false"/>')
    carol.calls(DAVE)
    carol.expect(480)
    assert logged(world, "dave", "From") == [(ANONYMOUS,)]


@pytest.mark.parametrize("asserts_c", [True, False])
@pytest.mark.parametrize(
    ("dialled", "headers", "shown"),
    [
        (CAROL, AS_SALES, SALES),
        ("sip:*71*carol@ims.test", {}, SALES),
        (CAROL, AS_SALES | {"Privacy": "id"}, ANONYMOUS),
    ],
)
def test_a_call_under_identity_c(make_world, asserts_c, dialled, headers, shown):
    world = make_world({"mid.assert_shared_identity": asserts_c})
    alice, carol = world.phone("alice", instance=PHONE), world.phone("carol")
    alice.connects(carol, dialling=dialled, headers=headers)[0].hang_up()
    names = "Direction", "From", "To", "participating-device"
    assert logged(world, "alice", *names) == [("Out", SALES, CAROL, PHONE)]
    assert logged(world, "sales", *names) == [("Out", SALES, CAROL, None)]
    assert logged(world, "carol", "From") == [(shown,)]
    world.drain()


@pytest.mark.parametrize(
    ("holder", "element"), [("alice", "Shared-identity"), ("sales", "Delegated-user")]
)
def test_an_identity_that_was_not_allowed_is_not_logged(world, alice, holder, element):
    activate(world, holder, element, False)
    alice.calls(CAROL, headers=AS_SALES)
    alice.expect(403)
    assert logged(world, "alice", "From", *OUTCOME) == [(ALICE, "REJECTED", "403")]
    assert logged(world, "sales") == []


def test_a_call_that_another_delegate_took_is_not_missed(world, alice, carol):
    bob = world.phone("bob", instance=PHONE)
    call, _ = carol.connects(bob, dialling=SALES)
    world.advance(7)
    call.hang_up()
    names = "To", *OUTCOME, "Call-Duration", "participating-device"
    assert logged(world, "bob", *names) == [(SALES, "ANSWERED", "200", "7", PHONE)]
    assert logged(world, "alice", *names) == [(SALES, "ANSWERED", "487", "0", None)]
    assert logged(world, "sales", *names) == [(SALES, "ANSWERED", "200", "7", None)]
    world.drain()


@pytest.mark.parametrize("dialled", [SALES, "tel:+12025550100", DAVE])
def test_nor_is_it_missed_by_a_delegate_whom_it_could_not_reach(world, bob, carol, dialled):
    add_service(world, "dave", forwarding("sales"))
    carol.calls(dialled)
    bob.expect("INVITE").answer().hang_up()
    assert logged(world, "alice", *OUTCOME) == [("ANSWERED", "480")]
    assert logged(world, "dave", "Call-Disposition") == [("LEFT_MESSAGE",)] * (dialled == DAVE)
    world.drain()


@pytest.mark.parametrize(("port", "media"), [(4002, "video"), (0, "audio"), (None, "video")])
def test_a_call_is_video_unless_the_answer_refuses_it(world, carol, dave, port, media):
    sdp = {"content_type": "application/sdp"}
    carol.calls(dave, body=VIDEO % 4002, **sdp)
    invite = dave.expect("INVITE")
    invite.reply(480) if port is None else invite.answer(body=VIDEO % port, **sdp).hang_up()
    assert logged(world, "carol", "Call-Type") == logged(world, "dave", "Call-Type") == [(media,)]
    world.drain()


def test_only_calls_are_logged_and_no_first_attempts(world, carol, dave):
    carol.texts(dave, "Hello")
    carol.calls(dave)
    dave.wait_for("INVITE").reply(422, headers={"Min-SE": "1800"})
    assert logged(world, "carol") == logged(world, "dave") == []
    world.drain()


def test_a_call_that_ends_with_a_vanished_phone_is_logged(world, carol, dave):
    carol.connects(dave)
    dave.close()
    world.advance(200)
    assert (
        logged(world, "carol", *OUTCOME) == logged(world, "dave", *OUTCOME) == [("ANSWERED", "200")]
    )
    world.drain()


def test_an_anonymous_from_alone_keeps_a_caller_out_of_the_log(world, carol):
    carol.calls(DAVE, headers={"From": f"<{ANONYMOUS}>;tag=1"})
    carol.expect(480)
    assert logged(world, "dave", "From") == [(ANONYMOUS,)]


@pytest.mark.settings({"emergency.target": DAVE})
@pytest.mark.parametrize("dialled", ["112", "*71*112"])
def test_an_emergency_call_is_only_in_the_log_of_whoever_takes_it(world, alice, dave, dialled):
    alice.connects(dave, dialling=f"sip:{dialled}@ims.test")[0].hang_up()
    assert logged(world, "alice") == logged(world, "sales") == []
    assert logged(world, "dave", "From") == [(ALICE,)]
    world.drain()


def test_a_call_that_lasts_through_restarts(world, alice, carol):
    bob = world.phone("bob", instance=PHONE)
    call, _ = carol.connects(bob, dialling=SALES)
    for _ in range(2):
        world.advance(10)
        world.restart()
        call.reinvite()
    world.advance(5)
    call.hang_up()
    names = "Direction", "From", "To", "Call-Disposition", "Call-Duration"
    assert logged(world, "carol", *names) == [("Out", CAROL, SALES, "ANSWERED", "25")]
    for user in ("bob", "sales"):
        assert logged(world, user, *names) == [("In", CAROL, SALES, "ANSWERED", "25")]
    assert logged(world, "bob", "participating-device") == [(PHONE,)]
    assert logged(world, "alice", "Call-Duration") == [("0",)]
    world.drain()


def test_a_restart_gives_no_second_entry_to_a_user_who_diverted(world, alice, carol, dave):
    add_service(world, "dave", forwarding("alice"))
    call = carol.calls(dave)
    alice.expect("INVITE").answer()
    world.restart()
    call.hang_up()
    assert logged(world, "dave", "Call-Disposition") == [("LEFT_MESSAGE",)]
    assert logged(world, "alice", "Call-Disposition") == [("ANSWERED",)]
    world.drain()


def test_a_call_is_no_longer_stored_once_it_is_logged(world, carol, dave):
    """Or a crash in between would have it logged again."""
    call, _ = carol.connects(dave)
    for _ in range(chores.AT_ONCE):  # the core is busy, and puts off what it can
        world.cscf.chores.do(list)
    call.hang_up()
    assert len(logged(world, "carol")) == 1
    assert world.store.dialogs.load() == {}
    world.drain()


@pytest.mark.parametrize(
    ("status", "privacy", "to", "disposition"),
    [
        (200, None, CAROL, "ANSWERED"),
        (486, None, CAROL, "BUSY"),
        (200, "id", ANONYMOUS, "ANSWERED"),
    ],
)
def test_a_relayed_transfer_is_a_call_to_its_target(
    world, alice, bob, carol, status, privacy, to, disposition
):
    _, transferor = alice.connects(bob)
    transferor.refer(carol)
    alice.expect("REFER").follow()
    transferor.hang_up()
    invite = carol.expect("INVITE")
    invite.answer(headers={"Privacy": privacy}).hang_up() if status == 200 else invite.reply(status)
    names = "Direction", "From", "To", "Call-Disposition"
    first, second = (ALICE, BOB, "ANSWERED"), (ALICE, to, disposition)
    assert logged(world, "alice", *names) == [("Out", *first), ("Out", *second)]
    assert logged(world, "bob", *names) == [("In", *first)]
    assert logged(world, "carol", *names) == [("In", ALICE, CAROL, disposition)]
    world.drain()


def test_a_transfer_past_a_diverting_user_is_a_call_to_its_target(world, alice, bob, carol):
    add_service(world, "dave", forwarding("bob"))
    alice.calls(DAVE)
    bob.expect("INVITE").answer().refer(carol)
    alice.wait_for("REFER").follow()
    carol.expect("INVITE").reply(480)
    assert logged(world, "alice", "To") == [(CAROL,)]
    world.drain()


@pytest.mark.settings({"ect.mode": "3pcc"})
@pytest.mark.parametrize("consults", [False, True])
def test_under_third_party_control_each_keeps_the_call_that_their_phone_has(
    world, alice, bob, carol, consults
):
    call, transferor = alice.connects(bob)
    world.advance(10)
    transferor.refer(bob.connects(carol)[0] if consults else carol)
    if not consults:
        carol.expect("INVITE").answer()
    world.advance(0)
    transferor.hang_up()
    world.advance(30)
    call.hang_up()
    names = "From", "To", "Call-Duration"
    assert logged(world, "alice", *names) == [(ALICE, BOB, "40")]
    assert logged(world, "bob", *names) == [(BOB, CAROL, "0")] * consults + [(ALICE, BOB, "10")]
    assert logged(world, "carol", *names) == [(BOB if consults else ALICE, CAROL, "30")]
    world.drain()
