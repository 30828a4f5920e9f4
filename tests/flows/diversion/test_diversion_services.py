"""When each kind of diversion happens, and when it does not (TS 24.604 4.5.2.6)."""

import re

import pytest

from tests.support.rules import (
    CAROL,
    DAVE,
    OIR,
    TIR,
    bar,
    barring,
    cause,
    diversion,
    forward,
    forwarding,
    history,
    one,
    rule,
    shown,
)

TO_CAROL = {"Contact": f"<{CAROL}>"}
NO_ANSWER = forwarding(when="<no-answer/>")
keep_ringing = pytest.mark.settings({"cdiv.keep_ringing": True})


def diverted(caller, target):
    """The cause with which the target is called."""
    caller.expect(181)
    return cause(target.expect("INVITE"))


def ringing(caller, callee, **extras):
    caller.calls(callee, **extras)
    invite = callee.expect("INVITE").ring()
    caller.expect(180)
    return invite


# Busy


@pytest.mark.parametrize(
    ("kind", "status", "is_busy"),
    [("ims", 486, True), ("ims", 600, True), ("ims", 603, False), ("softphone", 603, True)],
)
def test_what_counts_as_busy(world, alice, carol, kind, status, is_busy):
    bob = world.phone("bob", kind=kind)
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    bob.expect("INVITE").reply(status)
    if is_busy:
        assert alice.expect(181).history_info[0].reason == f"SIP;cause={status}"
        assert cause(carol.expect("INVITE")) == 486
    else:
        alice.expect(status)


@pytest.mark.parametrize("has_rule", [True, False])
def test_a_softphones_603_stops_the_other_devices(world, alice, bob, carol, has_rule):
    desk = world.phone("bob")
    if has_rule:
        world.simservs("bob", forwarding(when="<busy/>"))
    invite = ringing(alice, bob)
    desk.expect("INVITE")
    invite.reply(603)
    desk.expect("CANCEL")
    assert diverted(alice, carol) == 486 if has_rule else alice.expect(603)


def test_busy_means_that_no_device_still_rings(world, alice, bob, carol):
    desk = world.phone("bob")
    world.simservs("bob", forwarding(when="<busy/>"))
    invite = ringing(alice, bob)
    desk.expect("INVITE").reply(486)
    carol.expect_nothing()
    invite.reply(480)
    assert diverted(alice, carol) == 486


def test_the_network_determines_busy(world, alice, bob, carol, dave):
    world.simservs("bob", forwarding(when="<busy/>"), '<communication-waiting active="false"/>')
    world.subscriber("erin")
    calls = [bob.connects(dave), bob.connects(world.phone("erin"))]
    alice.calls(bob)
    alice.expect(181)
    assert history(carol.expect("INVITE"))[:2] == [
        "<sip:bob@ims.test>;index=1",
        "<sip:carol@ims.test;cause=486>;index=1.1;mp=1",
    ]
    assert {call.state for pair in calls for call in pair} == {"established"}


def test_the_targets_failure_reaches_the_caller_and_diverts_no_further(world, alice, bob, carol):
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    carol.expect("INVITE").reply(486)
    alice.expect(181)
    alice.expect(486)


# No reply


@pytest.mark.settings({"cdiv.no_reply_timer": 7})
@pytest.mark.parametrize(
    ("document", "seconds"),
    [
        (NO_ANSWER, 7),
        (diversion(forward(when="<no-answer/>"), timer=180), 180),
        (NO_ANSWER.replace("</forward-to>", "</forward-to><NoReplyTimer>9</NoReplyTimer>"), 9),
    ],
    ids=["the network's", "the user's", "the rule's"],
)
def test_the_timer_runs_from_the_first_180(world, alice, bob, carol, document, seconds):
    desk = world.phone("bob")
    world.simservs("bob", document)
    alice.calls(bob)
    invite = bob.expect("INVITE").reply(183)
    alice.expect(183)
    world.advance(30)
    invite.ring()
    world.advance(2)
    desk.expect("INVITE").ring()
    world.advance(seconds - 2.1)
    carol.expect_nothing()
    world.advance(0.2)
    assert cause(carol.expect("INVITE")) == 408
    assert [phone.expect("CANCEL").get("Reason") for phone in (bob, desk)] == ["SIP;cause=408"] * 2
    world.drain()


@pytest.mark.parametrize("status", [200, 480, 486])
def test_a_final_response_stops_the_timer(world, alice, bob, carol, status):
    world.simservs("bob", NO_ANSWER)
    ringing(alice, bob).reply(status)
    alice.expect(status)
    world.advance(30)
    carol.expect_nothing()


def test_480_with_q850_cause_19_is_no_answer(world, alice, bob, carol, dave):
    rules = forward(DAVE, "<not-reachable/>", "nrc"), forward(CAROL, "<no-answer/>")
    world.simservs("bob", diversion(*rules))
    alice.calls(bob)
    bob.expect("INVITE").reply(480, headers={"Reason": 'Q.850;cause=19;text="No answer"'})
    alice.expect(181)
    assert history(carol.expect("INVITE"))[:2] == [
        "<sip:bob@ims.test?Reason=SIP%3Bcause%3D480&Reason=Q.850%3Bcause%3D19>;index=1",
        "<sip:carol@ims.test;cause=408>;index=1.1;mp=1",
    ]


@pytest.mark.parametrize(
    ("other", "has_cfb", "expected"), [(480, True, 408), (486, False, 408), (486, True, 486)]
)
def test_another_devices_failure_does_not_mask_no_answer(
    world, alice, bob, carol, other, has_cfb, expected
):
    desk = world.phone("bob")
    rules = forward(when="<no-answer/>"), forward(when="<busy/>", id="busy") * has_cfb
    world.simservs("bob", diversion(*rules))
    invite = ringing(alice, bob)
    desk.expect("INVITE").reply(other)
    invite.reply(480, headers={"Reason": "Q.850;cause=19"})
    assert diverted(alice, carol) == expected


def test_an_answer_that_crosses_the_cancel_is_hung_up(world, alice, bob, carol):
    bob.manual.add("CANCEL")
    world.simservs("bob", NO_ANSWER)
    invite = ringing(alice, bob)
    world.advance(20)
    bob.expect("CANCEL")
    invite.answer()
    bob.expect("BYE")
    alice.expect(181)
    theirs = carol.expect("INVITE").answer()
    alice.expect(200)
    assert alice.call.media.destination[1] == theirs.media.port


def test_field_case_13_the_caller_cancels_in_the_targets_early_dialog(world, alice, bob, carol):
    world.simservs("bob", NO_ANSWER)
    early = ringing(alice, bob).call.tag
    world.advance(20)
    bob.expect("CANCEL")
    alice.expect(181)
    carol.expect("INVITE").reply(183)
    assert alice.expect(183).to.tag != early
    alice.hangs_up()
    carol.expect("CANCEL")
    alice.expect(487)
    assert world.cscf.stats()["dialogs"] == 0


def test_a_cancelled_call_is_not_diverted(world, alice, bob, carol):
    bob.manual.add("CANCEL")
    world.simservs("bob", diversion(forward(when="<busy/>"), forward(when="<no-answer/>", id="n")))
    invite = ringing(alice, bob)
    alice.hangs_up()
    bob.expect("CANCEL")
    invite.reply(486)
    alice.expect(487)
    world.advance(30)
    carol.expect_nothing()


def test_a_waiting_call_is_forwarded_on_no_reply(world, alice, bob, carol, dave):
    world.simservs("bob", NO_ANSWER)
    _, first = dave.connects(bob)
    ringing(alice, bob)
    world.advance(20)
    bob.expect("CANCEL")
    assert diverted(alice, carol) == 408
    assert first.state == "established"


# The caller's early dialogs


def test_199_ends_each_early_dialog_before_the_targets_180(world, bob, carol):
    alice = world.phone("alice", supported=("199",))
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    bob.expect("INVITE").ring(tag="a").ring(tag="b").reply(486)
    carol.expect("INVITE").ring().ring()
    responses = [alice.expect(status) for status in (180, 180, 181, 199, 199, 180, 180)]
    assert [(each.to.tag, each.get("Reason")) for each in responses[3:5]] == [
        ("a", "SIP;cause=486"),
        ("b", "SIP;cause=486"),
    ]


def test_no_199_when_the_target_takes_over_early_media(world, bob, carol):
    alice = world.phone("alice", supported=("199",))
    world.simservs("bob", forwarding(when="<busy/>"))
    ringing(alice, bob).reply(486)
    carol.expect("INVITE").reply(183, headers={"P-Early-Media": "sendonly"})
    alice.expect(181)
    assert alice.expect(183).get("P-Early-Media") == "sendonly"


@pytest.mark.parametrize(("notify", "status"), [("true", 181), ("false", 183)])
def test_without_199_the_early_media_is_made_inactive(world, alice, bob, carol, notify, status):
    world.simservs("bob", forwarding(when="<no-answer/>", notify_caller=notify))
    alice.calls(bob)
    bob.expect("INVITE").reply(183, headers={"P-Early-Media": "sendonly"}).ring()
    early = alice.expect(183).to.tag
    alice.expect(180)
    world.advance(20)
    bob.expect("CANCEL")
    carol.expect("INVITE").ring()
    gate = alice.expect(status)
    assert (gate.to.tag, gate.get("P-Early-Media")) == (early, "inactive")
    assert "P-Early-Media" not in alice.expect(180)


# Ringing continues


@pytest.fixture
def both(world, alice, bob, carol):
    """The INVITEs of bob, who still rings, and of carol, who has just been called."""
    world.simservs("bob", NO_ANSWER)
    served = ringing(alice, bob)
    world.advance(20)
    target = carol.expect("INVITE")
    for phone in (alice, bob):
        phone.expect_nothing()
    return served, target


@keep_ringing
@pytest.mark.parametrize("status", [180, 200])
def test_keep_ringing_until_the_target_is_alerted(alice, bob, both, status):
    both[1].reply(status)
    assert bob.expect("CANCEL").get("Reason") == "SIP;cause=408"
    alice.expect(181)
    assert shown(alice.expect(status)) == ["bob", "carol"]


@keep_ringing
def test_keep_ringing_and_the_served_user_answers(alice, carol, both):
    both[0].answer()
    assert "History-Info" not in alice.expect(200)
    assert carol.expect("CANCEL").get("Reason").startswith("SIP;cause=200")


@keep_ringing
@pytest.mark.parametrize("status", [486, 603])
def test_keep_ringing_when_the_target_rejects(alice, bob, both, status):
    both[1].reply(status)
    for phone in (alice, bob):
        phone.expect_nothing()
    both[0].answer()
    assert alice.expect(200).address("P-Asserted-Identity").uri == bob.uri


@keep_ringing
def test_keep_ringing_when_the_served_user_gives_up(alice, both):
    both[0].reply(603)
    alice.expect(181)
    both[1].answer()
    alice.expect(200)


@keep_ringing
def test_keep_ringing_through_the_targets_own_forwarding(world, alice, bob, dave):
    world.simservs("bob", NO_ANSWER)
    world.simservs("carol", forwarding(DAVE))
    ringing(alice, bob)
    world.advance(20)
    invite = dave.expect("INVITE")
    bob.expect_nothing()
    invite.ring()
    bob.expect("CANCEL")
    assert [len(alice.expect(status).history_info) for status in (181, 181, 180)] == [2, 3, 3]


@keep_ringing
def test_keep_ringing_holds_for_the_other_devices_of_a_deflection(world, alice, bob, carol):
    desk = world.phone("bob")
    invite = ringing(alice, bob)
    desk.expect("INVITE").reply(302, headers=TO_CAROL)
    carol.expect("INVITE").reply(486)
    invite.answer()
    alice.expect(200)


# Not reachable, not logged in


@pytest.mark.parametrize("status", [408, 500, 503])
@pytest.mark.parametrize("has_rung", [False, True])
def test_not_reachable_only_without_a_provisional(world, alice, bob, carol, status, has_rung):
    world.simservs("bob", forwarding(when="<not-reachable/>"))
    if has_rung:
        ringing(alice, bob).reply(status)
        alice.expect(408 if status == 408 else 500)
    else:
        alice.calls(bob)
        bob.expect("INVITE").reply(status)
        assert diverted(alice, carol) == 503


@pytest.mark.settings({"devices.unreachable_after": 3})
def test_a_silent_device_is_not_reachable_after_a_few_seconds(world, alice, bob, carol):
    world.simservs("bob", forwarding(when="<not-reachable/>"))
    bob.close()
    alice.calls(bob)
    world.advance(2.9)
    carol.expect_nothing()
    world.advance(0.2)
    assert diverted(alice, carol) == 503


def test_not_registered_is_not_not_reachable(world, alice, carol):
    world.simservs("bob", forwarding(when="<not-reachable/>"))
    alice.calls("bob")
    alice.expect(480)


def put_diversion(world, user, element):
    """Unlike `world.simservs`, it keeps the sharing of identities."""
    old = world.api("GET", f"/api/subscribers/{user}/simservs").text
    new = re.sub("<communication-diversion.*</communication-diversion>", element, old, flags=re.S)
    assert world.api("PUT", f"/api/subscribers/{user}/simservs", new).status < 300


def test_a_shared_identity_is_logged_in_while_a_member_is(world, bob, carol, dave):
    put_diversion(world, "sales", forwarding(when="<not-registered/>"))
    dave.calls("sales")
    bob.expect("INVITE").reply(486)
    dave.expect(486)
    bob.unregister()
    dave.calls("sales")
    assert diverted(dave, carol) == 404


def test_a_members_own_forwarding_does_not_capture_a_shared_call(world, bob, carol, dave):
    put_diversion(world, "bob", forwarding())
    dave.connects(bob, "sales")
    carol.expect_nothing()


# Deflection


def test_a_deflection_does_not_wait_for_the_other_devices(world, alice, bob, carol):
    desk = world.phone("bob")
    ringing(alice, bob)
    desk.expect("INVITE").reply(302, headers=TO_CAROL)
    bob.expect("CANCEL")
    assert diverted(alice, carol) == 487


def test_deflection_takes_the_preferred_contact(world, alice, bob, carol, dave):
    alice.calls(bob)
    contacts = f"<{DAVE}>;q=0.2, <sip:carol@127.0.0.1:5060;cause=302?Subject=x>;q=0.9"
    bob.expect("INVITE").reply(302, headers={"Contact": contacts})
    alice.expect(181)
    assert history(carol.expect("INVITE"))[1] == f"<{CAROL};cause=480>;index=1.1;mp=1"


@pytest.mark.parametrize("contact", [None, "<tel:112>", "<mailto:bob@example.org>", f"<{DAVE}>"])
def test_no_deflection_to_a_missing_blocked_or_barred_target(world, alice, bob, dave, contact):
    world.simservs("bob", barring("outgoing", bar(one(DAVE))))
    alice.calls(bob)
    bob.expect("INVITE").reply(302, headers={"Contact": contact})
    assert "cannot be deflected" in alice.expect(480).get("Warning")


def test_without_deflection_the_302_is_the_callers(world, alice, bob, carol):
    world.subscriber("bob", options={"cdiv.deflection": False})
    alice.calls(bob)
    bob.expect("INVITE").reply(302, headers=TO_CAROL)
    assert alice.expect(302).contact.uri == carol.uri


# Precedence and the order of rules


@pytest.mark.parametrize(
    "cfnl",
    [forward(DAVE, "<not-registered/>", "cfnl"), rule("<not-registered/>", id="cfnl")],
    ids=["with a target", "without actions"],
)
def test_unconditional_precedes_not_logged_in(world, alice, carol, dave, cfnl):
    world.simservs("bob", diversion(cfnl, forward(CAROL)))
    alice.calls("bob")
    assert diverted(alice, carol) == 302


def test_the_trace_names_the_rule_and_why_the_earlier_ones_failed(world, alice, bob, carol):
    rules = (
        forward(DAVE, "<busy/><rule-deactivated/>", "off"),
        forward("", "", "erased"),
        forward("", "<rule-deactivated/>", "off2"),
        forward(DAVE, one(DAVE), "boss"),
        forward(DAVE, "<communication-diverted/>", "odd"),
        forward(DAVE, "<busy/>", "busy"),
        forward(CAROL, "<media>audio</media>", "voice"),
        forward(DAVE, "", "last"),
    )
    world.simservs("bob", diversion(*rules))
    alice.calls(bob)
    assert diverted(alice, carol) == 302
    assert world.notes("cdiv").splitlines()[:7] == [
        "rules off, off2 do not apply: deactivated",
        "rule erased does not apply: no target",
        "rule boss does not apply: sip:alice@ims.test is not among the identities",
        "rule odd does not apply: this service has no condition <communication-diverted>",
        "rule busy does not apply: only for the event busy",
        "rule voice matches: forward to sip:carol@ims.test",
        "diverted to sip:carol@ims.test: unconditional, cause 302",
    ]


def test_empty_actions_end_the_search_for_that_event(world, alice, bob, carol, dave):
    rules = rule(one(alice.uri), id="stop"), forward(DAVE), forward(CAROL, "<busy/>", "busy")
    world.simservs("bob", diversion(*rules))
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    assert diverted(alice, carol) == 486


def test_an_inactive_service_diverts_nothing(world, alice, bob, carol):
    world.simservs("bob", diversion(forward(), active="false"))
    alice.connects(bob)
    assert 'active="false"' in world.notes("cdiv")


def test_only_calls_are_diverted(world, alice, bob, carol):
    world.simservs("bob", forwarding())
    alice.texts(bob, "hello")
    bob.expect("MESSAGE")
    alice.expect(200)


@pytest.mark.parametrize(
    ("dialled", "headers"),
    [
        ("bob", {"Priority": "psap-callback"}),
        ("sip:bob@ims.test;m=BS", {}),
        ("bob", {"Call-Info": "<sip:cc@ims.test>;purpose=call-completion;m=NR"}),
        (
            "bob",
            {
                "Call-Info": "<http://a.example/x>;purpose=icon, <sip:cc@a.example>"
                " ; Purpose = Call-Completion"
            },
        ),
    ],
)
def test_psap_callbacks_and_recalls_are_not_diverted(world, alice, bob, carol, dialled, headers):
    world.subscriber("alice", options={"psap": True})
    world.simservs("bob", diversion(forward(), forward(when="<busy/>", id="busy")))
    alice.calls(dialled, headers=headers)
    bob.expect("INVITE").reply(486)
    alice.expect(486)


@pytest.mark.parametrize(
    ("dialled", "headers", "exempt_recalls"),
    [
        ("bob", {"Priority": "psap-callback"}, True),
        ("bob", {"Call-Info": "<http://a.example/?purpose=call-completion>;purpose=info"}, True),
        ("sip:bob@ims.test;m=BS", {"Call-Info": "<sip:cc@a.test>;purpose=call-completion"}, False),
    ],
)
def test_a_claim_that_is_not_believed_is_diverted(make_world, dialled, headers, exempt_recalls):
    world = make_world({} if exempt_recalls else {"cdiv.exempt_recalls": False})
    alice, _, carol = map(world.phone, ("alice", "bob", "carol"))
    world.simservs("bob", forwarding())
    alice.calls(dialled, headers=headers)
    assert diverted(alice, carol) == 302


def test_a_barred_target_is_not_diverted_to(world, alice, bob, carol):
    world.simservs("bob", forwarding("tel:+12025550103"), barring("outgoing", bar(one(CAROL))))
    alice.connects(bob)
    assert "not diverted: the outgoing barring rule bar forbids it" in world.notes("cdiv")


# The limit


@pytest.mark.parametrize(
    "loop", [{"bob": CAROL, "carol": "sip:bob@ims.test"}, {"bob": "tel:+12025550102"}]
)
def test_a_loop_ends_at_the_limit(world, alice, loop):
    for user, target in loop.items():
        world.simservs(user, forwarding(target))
    alice.calls("bob")
    assert [len(alice.expect(181).history_info) for _ in range(5)] == [2, 3, 4, 5, 6]
    assert alice.expect(480).get("Warning") == '399 imscore "Too many diversions appeared"'


@pytest.mark.settings({"cdiv.max_diversions": 1})
@pytest.mark.parametrize(
    ("when", "reply", "status"),
    [
        ("<busy/>", 486, 486),
        ("<not-reachable/>", 500, 480),
        ("<no-answer/>", 180, 480),
        ("<busy/>", 302, 480),
    ],
)
def test_the_response_at_the_limit(world, alice, carol, dave, when, reply, status):
    world.simservs("bob", forwarding())
    world.simservs("carol", forwarding(DAVE, when))
    alice.calls("bob")
    carol.expect("INVITE").reply(reply, headers={"Contact": f"<{DAVE}>"})
    alice.expect(181)
    if reply == 180:
        alice.expect(180)
        world.advance(20)
        assert carol.expect("CANCEL").get("Reason") == "SIP;cause=408"
    assert "Too many diversions" in alice.expect(status).get("Warning")


@pytest.mark.settings({"cdiv.max_diversions": 1, "cdiv.at_limit": "deliver"})
@pytest.mark.parametrize("when", ["", "<no-answer/>"])
def test_delivery_to_the_latest_diverting_party(world, alice, carol, dave, when):
    world.simservs("bob", forwarding())
    world.simservs("carol", forwarding(DAVE, when))
    alice.calls("bob")
    invite = carol.expect("INVITE").ring()
    world.advance(30)
    invite.answer()
    assert [shown(alice.expect(status))[-1] for status in (181, 180, 200)][1:] == ["carol"] * 2


@pytest.mark.settings({"cdiv.max_diversions": 1, "cdiv.voicemail_targets": ["dave"]})
def test_voicemail_is_reached_beyond_the_limit(world, alice, dave):
    world.simservs("bob", forwarding())
    world.simservs("carol", forwarding("tel:+12025550104"))
    alice.calls("bob")
    alice.expect(181)
    assert diverted(alice, dave) == 302


@pytest.mark.settings({"cdiv.max_diversions": 1, "cdiv.voicemail_targets": ["bob"]})
def test_a_voicemail_that_forwards_to_itself_is_no_endless_loop(world, alice):
    world.simservs("bob", forwarding("sip:bob@ims.test"))
    alice.calls("bob")
    alice.expect(181)
    alice.expect(480)


# Other networks


def two_networks(make_world, trusted):
    def peer(port, domain):
        values = {"address": f"127.0.0.1:{port}", "domains": [domain], "trusted": trusted}
        return {f"peers.other.{name}": value for name, value in values.items()}

    home = make_world(peer(5070, "far.test"))
    return home, make_world(peer(5060, "ims.test"), domain="far.test", port=5070)


@pytest.mark.parametrize("trusted", [True, False])
def test_a_loop_between_networks_ends_at_the_limit(make_world, trusted):
    home, far = two_networks(make_world, trusted)
    home.simservs("bob", forwarding("sip:bob@far.test"))
    far.simservs("bob", forwarding("sip:bob@ims.test"))
    alice = home.phone("alice")
    alice.calls("bob")
    assert [len(alice.expect(181).history_info) for _ in range(5)] == [2, 3, 4, 5, 6]
    assert "Too many diversions" in alice.expect(480).get("Warning")


@pytest.mark.parametrize("trusted", [True, False])
def test_privacy_on_both_sides_holds_between_networks(make_world, trusted):
    home, far = two_networks(make_world, trusted)
    home.simservs("bob", forwarding("sip:carol@far.test"), OIR)
    far.simservs("carol", TIR)
    alice, carol = home.phone("alice"), far.phone("carol")
    _, theirs = alice.connects(carol, "bob")
    assert cause(theirs.first) == 302
    assert not [each for each in carol.log if "bob" in str(each)]
    assert not [each for each in alice.log if "carol" in str(each)]


# Transfer of a diverted call


def test_the_diverting_server_stays_in_the_path_of_a_transfer(world, alice, carol, dave):
    for user in ("alice", "carol"):  # so that no transfer service acts
        world.ifc(user, keep_default=False)
    world.simservs("bob", forwarding())
    _, theirs = alice.connects(carol, "bob")
    theirs.refer("sip:dave@ims.test?Subject=hello")
    refer = alice.expect("REFER")
    identifier = refer.address("Refer-To").uri
    assert identifier.user.startswith("cdiv-") and identifier.header("Subject") == "hello"
    refer.follow()
    invite = dave.expect("INVITE")
    assert (invite.to.uri, invite.get("Subject")) == (dave.uri, "hello")
    invite.answer()
    world.drain()


def test_a_refer_towards_the_diverted_to_user_is_left_alone(world, alice, carol):
    for user in ("alice", "carol"):
        world.ifc(user, keep_default=False)
    world.simservs("bob", forwarding())
    ours, _ = alice.connects(carol, "bob")
    ours.refer("dave")
    assert str(carol.expect("REFER").reply(603).address("Refer-To").uri) == DAVE
    alice.expect(603)
