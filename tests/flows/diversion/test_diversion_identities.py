"""History-Info, and who gets to see whom in a diverted call."""

import pytest

from tests.support.rules import CAROL, DAVE, HIDDEN, OIR, TIR, forwarding, history, shown

BOB = "sip:bob@ims.test"
ANON = "anonymous"


def call_through(caller, target, dialled="bob", **extras):
    """The INVITE as the target gets it, then the caller's 181, 180 and 200."""
    caller.calls(dialled, **extras)
    invite = target.expect("INVITE").ring()
    invite.answer()
    return invite, *(caller.expect(status) for status in (181, 180, 200))


def test_a_chain_of_diversions(world, alice, carol, dave):
    world.simservs("bob", forwarding(when="<not-registered/>"))
    world.simservs("carol", forwarding("tel:+1-202-555-0104", "<busy/>"))
    alice.calls("bob")
    carol.expect("INVITE").reply(486)
    invite = dave.expect("INVITE")
    assert history(invite) == [
        f"<{BOB}>;index=1",
        f"<{CAROL};cause=404?Reason=SIP%3Bcause%3D486>;index=1.1;mp=1",
        "<sip:+1-202-555-0104@ims.test;user=phone;cause=486>;index=1.1.1;mp=1.1",
        f"<{dave.location}>;index=1.1.1.1;rc=1.1.1",
    ]
    assert invite.values("Diversion") == [
        f"<{CAROL}>;reason=user-busy;counter=1",
        f"<{BOB}>;reason=unknown;counter=1",
    ]
    invite.answer()
    assert shown(alice.expect(181)) == ["bob", ANON]
    assert shown(alice.expect(181)) == ["bob", "carol", ANON]
    assert history(alice.expect(200)) == history(invite)[:3]


@pytest.mark.parametrize(
    ("received", "added"),
    [
        ([f"<{BOB}>;index=1"], [f"<{CAROL};cause=302>;index=1.1;mp=1"]),
        (
            ["<sip:x@a.example>;index=1", "<tel:+12025550102>;index=1.2;mp=1"],
            [f"<{CAROL};cause=302>;index=1.2.1;mp=1.2"],
        ),
        (
            ["<sip:x@a.example>;index=1"],
            [f"<{BOB}>;index=1.1", f"<{CAROL};cause=302>;index=1.1.1;mp=1.1"],
        ),
    ],
)
def test_a_header_that_arrives_filled(world, alice, carol, received, added):
    world.simservs("bob", forwarding())
    invite, *_ = call_through(alice, carol, headers={"History-Info": received})
    assert history(invite)[:-1] == received + added


@pytest.mark.settings({"cdiv.max_diversions": 1})
@pytest.mark.parametrize(
    ("params", "status"), [(";cause=486", 480), (";cause=380", 181), ("", 181)]
)
def test_received_diversions_count_towards_the_limit(world, alice, carol, params, status):
    world.simservs("bob", forwarding())
    received = f"<sip:x@a.example>;index=1, <{BOB}{params}>;index=1.1;mp=1"
    alice.calls("bob", headers={"History-Info": received})
    alice.expect(status)
    carol.drain()


def test_unreadable_history_info_is_refused(world, alice, bob):
    alice.calls(bob, headers={"History-Info": "<not a uri>"})
    alice.expect(400)


@pytest.mark.parametrize(
    ("dialled", "entry"),
    [
        ("tel:+12025550102;npdi;rn=+12025559999", "sip:+12025550102@ims.test;user=phone"),
        (
            "sip:+12025550102;npdi;rn=+1999@ims.test;user=phone",
            "sip:+12025550102@ims.test;user=phone",
        ),
    ],
)
def test_a_number_loses_rn_and_npdi_and_becomes_sip_for_its_reason(
    world, alice, bob, carol, dialled, entry
):
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(dialled)
    bob.expect("INVITE").reply(486)
    alice.expect(181)
    assert history(carol.expect("INVITE"))[0] == f"<{entry}?Reason=SIP%3Bcause%3D486>;index=1"


def test_a_tel_entry_with_nothing_to_escape_stays_tel(world, alice, carol):
    world.simservs("bob", forwarding())
    invite, *_ = call_through(alice, carol, "tel:+12025550102;npdi")
    assert history(invite)[0] == "<tel:+12025550102>;index=1"


def test_the_caller_need_not_be_notified(world, alice, carol):
    world.simservs("bob", forwarding(notify_caller="false"))
    alice.calls("bob")
    carol.expect("INVITE").ring()
    alice.expect(180)


def test_the_target_is_hidden_from_the_caller_in_every_response(world, alice, carol):
    world.simservs("bob", forwarding(reveal_identity_to_caller="false"))
    invite, *responses = call_through(alice, carol)
    assert shown(invite) == ["bob", "carol"]
    assert [shown(each) for each in responses] == [["bob", ANON]] * 3
    carol.call.hold()
    alice.expect("INVITE")
    carol.expect(200)
    carol.hangs_up()
    alice.expect("BYE")
    assert not [each for each in alice.log if "carol" in str(each) or "+12025550103" in str(each)]


def test_a_hidden_target_stays_hidden_when_it_diverts_further(world, alice, dave):
    world.simservs("bob", forwarding(reveal_identity_to_caller="false"))
    world.simservs("carol", forwarding(DAVE))
    alice.connects(dave, "bob")
    assert not [each for each in alice.log if "carol" in str(each) or "dave" in str(each)]


@pytest.mark.parametrize(
    ("carols", "daves", "expected"),
    [
        (forwarding(DAVE), TIR, ["bob", "carol", ANON]),
        (forwarding(DAVE, reveal_identity_to_caller="false"), "", ["bob", "carol", ANON]),
        (forwarding(DAVE) + TIR, "", ["bob", ANON, "dave"]),
    ],
    ids=["the last user's TIR", "the last rule", "TIR in the middle"],
)
def test_in_a_chain_privacy_hides_only_whom_it_is_for(world, alice, dave, carols, daves, expected):
    world.simservs("bob", forwarding())
    world.simservs("carol", carols)
    world.simservs("dave", daves)
    alice.calls("bob")
    dave.expect("INVITE").ring().answer()
    responses = [alice.expect(status) for status in (181, 181, 180, 200)]
    assert [shown(each) for each in responses[2:]] == [expected] * 2


@pytest.mark.parametrize("is_tir", [False, True])
def test_the_served_user_is_hidden_from_the_caller(world, alice, carol, is_tir):
    option = "true" if is_tir else "false"
    world.simservs("bob", forwarding(reveal_served_user_identity_to_caller=option), TIR * is_tir)
    invite, notification, *responses = call_through(alice, carol)
    assert shown(invite) == ["bob", "carol"]
    assert shown(notification) == [ANON, ANON]
    assert notification.privacy == {"id"} and "P-Asserted-Identity" not in notification
    assert [shown(each) for each in responses] == [[ANON, "carol"]] * 2
    assert [each.privacy == {"id"} for each in responses] == [is_tir] * 2


def test_the_diverting_users_tir_overrides_the_targets_privacy_none(world, alice, carol):
    world.simservs("bob", forwarding(), TIR)
    alice.calls("bob")
    carol.expect("INVITE").answer(headers={"Privacy": "none"})
    alice.expect(181)
    assert alice.expect(200).get("Privacy") == "id"


@pytest.mark.parametrize("is_oir", [False, True])
def test_the_served_user_is_hidden_from_the_target_for_the_whole_dialog(
    world, alice, carol, is_oir
):
    option = "true" if is_oir else "false"
    world.simservs("bob", forwarding(reveal_identity_to_target=option), OIR * is_oir)
    invite, notification, *responses = call_through(alice, carol)
    assert (invite.to.uri, invite.from_.uri) == (carol.uri, alice.uri)
    assert history(invite)[0] == f"<{HIDDEN}>;index=1"
    assert shown(notification) == ["bob" if is_oir else ANON, ANON]
    assert [(str(each.to.uri), shown(each)) for each in responses] == [(BOB, [ANON, "carol"])] * 2
    alice.call.hold()
    carol.expect("INVITE")
    alice.expect(200)
    carol.hangs_up()
    assert str(alice.expect("BYE").from_.uri) == BOB
    assert not [each for each in carol.log if "bob" in str(each)]


@pytest.mark.parametrize("by", ["TIR", "its phone"])
def test_the_targets_own_privacy_hides_it(world, alice, carol, by):
    world.simservs("bob", forwarding())
    world.simservs("carol", TIR * (by == "TIR"))
    headers = {} if by == "TIR" else {"Privacy": "id"}
    alice.calls("bob")
    carol.expect("INVITE").ring(headers=headers).answer(headers=headers)
    assert [shown(alice.expect(status)) for status in (181, 180, 200)] == [["bob", ANON]] * 3
    assert not [each for each in alice.log if "carol" in str(each)]


def test_history_info_returns_when_the_target_has_no_diversion_service(world, alice, carol):
    world.ifc("carol", keep_default=False)
    world.simservs("bob", forwarding())
    assert shown(call_through(alice, carol)[-1]) == ["bob", "carol"]


def test_the_callers_privacy_passes_unchanged(world, alice, carol):
    world.simservs("bob", forwarding())
    invite, *_ = call_through(alice, carol, headers={"Privacy": "id"})
    assert invite.get("Privacy") == "id" and "alice" not in str(invite)
    assert shown(invite) == ["bob", "carol"]


@pytest.mark.parametrize("which", ["pub-gruu", "temp-gruu"])
@pytest.mark.parametrize("towards", ["target", "caller"])
def test_the_served_users_gruu_is_not_revealed(world, alice, carol, which, towards):
    bob = world.phone("bob", gruu=True)
    gruu = bob.registration.response.contact.param(which).strip('"')
    option = {
        "target": "reveal_identity_to_target",
        "caller": "reveal_served_user_identity_to_caller",
    }
    world.simservs("bob", forwarding(**{option[towards]: "not-reveal-GRUU"}))
    invite, *responses = call_through(alice, carol, gruu)
    to_target = BOB if towards == "target" else gruu
    assert (str(invite.to.uri), str(invite.history_info[0].uri)) == (to_target, to_target)
    if towards == "caller":
        assert [str(each.history_info[0].uri) for each in responses] == [BOB] * 3


def test_the_targets_gruu_is_not_revealed(world, alice):
    carol = world.phone("carol", gruu=True)
    gruu = carol.registration.gruu
    world.simservs("bob", forwarding(gruu, reveal_identity_to_caller="not-reveal-GRUU"))
    *_, answer = call_through(alice, carol)
    assert history(answer)[1] == f"<{CAROL};cause=302>;index=1.1;mp=1"
    assert not [each for each in alice.log if gruu.param("gr") in str(each)]


def test_the_subscription_options_of_deflection(world, alice, bob, carol):
    options = {
        "cdiv.deflection_notify_caller": False,
        "cdiv.deflection_notify_served_user": True,
        "cdiv.deflection_reveal_identity_to_target": "false",
    }
    world.subscriber("bob", options=options)
    alice.calls(bob)
    bob.expect("INVITE").reply(302, headers={"Contact": f"<{CAROL}?Privacy=history>"})
    assert shown(carol.expect("INVITE").ring()) == [ANON, "carol"]
    assert shown(alice.expect(180)) == [ANON, ANON]
    assert "deflection immediate" in bob.expect("MESSAGE").text


@pytest.mark.parametrize(
    ("kind", "document", "headers", "expected"),
    [
        ("softphone", forwarding(), {}, [f"<{BOB}>;reason=unconditional;counter=1"]),
        ("ims", forwarding(), {}, []),
        ("softphone", forwarding() + OIR, {}, []),
        ("softphone", forwarding(reveal_identity_to_target="false"), {}, []),
        ("softphone", forwarding(), {"Privacy": "history"}, []),
    ],
    ids=["softphone", "ims", "OIR", "not revealed", "private history"],
)
def test_field_case_14_diversion_header(world, alice, kind, document, headers, expected):
    carol = world.phone("carol", kind=kind)
    world.simservs("bob", document)
    invite, *_ = call_through(alice, carol, headers=headers)
    assert invite.values("Diversion") == expected


@pytest.mark.parametrize("index", ['"1"', "abc"])
def test_nothing_is_derived_from_a_malformed_index(world, alice, carol, index):
    world.simservs("bob", forwarding())
    alice.calls("bob", headers={"History-Info": f"<sip:bob@ims.test>;index={index}"})
    assert carol.expect("INVITE").history_info[-1].index == "1.1.1.1"
    alice.expect(181)
