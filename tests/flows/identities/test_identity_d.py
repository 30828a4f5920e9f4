"""Being called under a shared identity: TS 24.174 4.5.3.4, 4.5.3.5 and A.3.1."""

import pytest

from tests.support.sharing import (
    SALES,
    activate,
    add_service,
    assert_unnamed,
    barring,
    forwarding,
    share,
)

BOB, CAROL, SHARED = "+12025550102", "+12025550103", "+12025550100"


def test_a_3_1_identity_d(world, alice):
    bob, carol = world.phone("bob", kind="ims"), world.phone("carol", kind="ims")
    d, caller = f"<tel:{SHARED}>", f"<tel:{CAROL}>"
    carol.calls(f"tel:{SHARED}", headers={"From": f"{caller};tag=4fa3"})
    invite = bob.expect("INVITE")
    alice.expect("INVITE")

    [to_d] = [each for each in world.hops("S-CSCF", "mid", "INVITE") if d in served(each)]
    from_d = [each for each in world.hops("mid", "S-CSCF", "INVITE") if d in served(each)]
    assert str(to_d.uri) == f"tel:{SHARED}" and "Additional-Identity" not in to_d  # A.3.1-1
    assert [str(each.uri) for each in from_d] == ["sip:alice@ims.test", "sip:bob@ims.test"]
    for table in (*from_d, invite):  # A.3.1-2, and step 5
        assert table.get("Additional-Identity") == d
    for table in (to_d, *from_d, invite):
        assert (table.get("To"), table.get("From")) == (d, f"{caller};tag=4fa3")
        assert table.get("P-Asserted-Identity") == f"<sip:carol@ims.test>, {caller}"
    assert invite.get("P-Called-Party-ID") == "<sip:bob@ims.test>"
    assert "History-Info" not in invite and "Diversion" not in invite
    assert "after diversion" not in world.ladders()


def served(request):
    return request.get("P-Served-User")


def test_responses_assert_d_and_the_others_stop_ringing(world, alice, bob, carol):
    carol.calls(SALES)
    alice.expect("INVITE")
    invite = bob.expect("INVITE").ring()
    call = invite.answer(headers={"Reply-To": "<sip:bob@ims.test>"})
    for status in (180, 200):
        assert carol.expect(status).get("P-Asserted-Identity") == f"<{SALES}>, <tel:{SHARED}>"
    assert alice.expect("CANCEL").get("Reason").startswith("SIP;cause=200")
    call.hold()
    call.hang_up()
    assert str(carol.wait_for("BYE").from_.uri) == SALES
    assert_unnamed(carol, "bob", BOB)
    world.drain()


def test_a_delegates_privacy_header_goes_on_unchanged(world, bob, carol):
    carol.calls(SALES)
    bob.expect("INVITE").answer(headers={"Privacy": "id"})
    answer = carol.expect(200)
    assert answer.get("Privacy") == "id" and "P-Asserted-Identity" not in answer


def test_the_owners_devices_ring_with_the_delegates(world, alice, carol, dave):
    share(world, "dave", "alice")
    carol.calls(dave)
    assert alice.expect("INVITE").get("Additional-Identity") == "<sip:dave@ims.test>"
    invite = dave.expect("INVITE")
    assert "Additional-Identity" not in invite
    invite.reply(603)
    assert alice.expect("CANCEL").get("Reason").startswith("SIP;cause=603")
    carol.expect(603)


@pytest.mark.parametrize(
    ("holder", "element"), [("alice", "Shared-identity"), ("sales", "Delegated-user")]
)
def test_either_side_can_deactivate_a_delegate(world, alice, bob, carol, holder, element):
    activate(world, holder, element, False)
    carol.connects(bob, dialling=SALES)
    alice.expect_nothing()


def test_a_virtual_identity_with_nobody_registered(carol):
    carol.calls(SALES)
    assert "alice" not in carol.expect(480).get("Warning")


def test_identities_that_delegate_to_each_other_ring_once(world, alice, carol, dave):
    share(world, "dave", "alice")
    share(world, "alice", "dave")
    spellings = ("sip:alice@ims.test", "tel:+12025550101", "sip:dave@ims.test")
    add_service(
        world,
        "dave",
        "<multi-identity><Shared-identity>sip:alice@ims.test</Shared-identity>"
        + "".join(f"<Delegated-user>{uri}</Delegated-user>" for uri in spellings)
        + "</multi-identity>",
    )
    carol.calls(dave)
    for phone in (alice, dave):
        phone.expect("INVITE").reply(486)
    carol.expect(486)


@pytest.mark.parametrize("dialled", [SALES, "sip:*71*sales@ims.test"])
def test_a_delegate_who_calls_the_identity_rings_only_the_others(alice, bob, dialled):
    alice.calls(dialled)
    bob.expect("INVITE")
    alice.expect_nothing()


@pytest.mark.parametrize("condition", ["", "<busy/>"])
def test_a_delegates_forwarding_does_not_capture_the_call(world, bob, carol, dave, condition):
    add_service(world, "bob", forwarding("dave", condition))
    carol.calls(SALES)
    bob.expect("INVITE").reply(486)
    carol.expect(486)


def test_a_delegate_cannot_deflect_the_call(bob, carol, dave):
    carol.calls(SALES)
    bob.expect("INVITE").reply(302, headers={"Contact": "<sip:dave@ims.test>"})
    assert "Contact" not in carol.expect(480)


def test_a_delegate_declines_only_for_their_own_devices(world, alice, bob, carol):
    tablet = world.phone("bob")
    carol.calls(SALES)
    ringing = alice.expect("INVITE")
    bob.expect("INVITE").reply(603)
    tablet.expect("INVITE")
    tablet.expect("CANCEL")
    alice.expect_nothing()
    ringing.reply(603)
    carol.expect(603)


def test_a_delegates_barring_does_not_end_the_call(world, alice, bob, carol):
    add_service(world, "alice", barring("incoming"))
    carol.connects(bob, dialling=SALES)


def test_cfu_of_the_shared_identity_comes_first(world, alice, bob, carol, dave):
    add_service(world, "sales", forwarding("dave"))
    carol.calls(SALES)
    carol.expect(181)
    assert "Additional-Identity" not in dave.expect("INVITE")


def test_the_shared_identity_forwards_when_all_delegates_are_busy(world, alice, bob, carol, dave):
    add_service(world, "sales", forwarding("dave", "<busy/>"))
    carol.calls(SALES)
    alice.expect("INVITE").reply(486)
    dave.expect_nothing()
    bob.expect("INVITE").reply(486)
    carol.expect(181)
    assert dave.expect("INVITE").history_info[1].cause == 486


@pytest.mark.parametrize(("condition", "status"), [("", 603), ("<anonymous/>", 433)])
def test_barring_of_the_shared_identity_comes_first(world, alice, bob, carol, condition, status):
    add_service(world, "sales", barring("incoming", condition))
    carol.calls(SALES, headers={"Privacy": "id"})
    carol.expect(status)


def test_a_psap_callback_rings_no_delegate(world, alice, carol, dave):
    share(world, "dave", "alice")
    world.subscriber("carol", options={"psap": True})
    carol.connects(dave, headers={"Priority": "psap-callback"})
    alice.expect_nothing()


def test_a_call_to_one_device_of_the_owner_rings_no_delegate(world, alice, carol):
    share(world, "dave", "alice")
    dave = world.phone("dave", gruu=True)
    carol.connects(dave, dialling=dave.registration.gruu)
    alice.expect_nothing()


def test_a_message_reaches_every_delegate(alice, bob, carol):
    carol.texts(SALES, "Any stock?")
    for phone in (alice, bob):
        message = phone.expect("MESSAGE")
        assert (message.get("Additional-Identity"), message.body) == (f"<{SALES}>", b"Any stock?")
    assert carol.expect(200).address("P-Asserted-Identity").uri.user == "sales"


def test_only_a_softphone_has_the_identity_in_its_display_name(world, alice, carol):
    bob = world.phone("bob", kind="ims")
    carol.calls(SALES, headers={"From": '"Carol \\"C\\"" <sip:carol@ims.test>;tag=1'})
    assert alice.expect("INVITE").from_[:2] == (carol.uri, 'Carol "C" (for sales)')
    assert bob.expect("INVITE").from_[:2] == (carol.uri, 'Carol "C"')


def test_a_softphone_is_shown_a_called_alias_but_not_its_own_number(world, carol):
    world.subscriber("dave", aliases=["support"])
    dave = world.phone("dave")
    for dialled, name in [("support", "carol (for support)"), ("+12025550104", "")]:
        carol.calls(dialled, headers={"From": "<sip:carol@ims.test>;tag=1"})
        assert dave.expect("INVITE").reply(486).from_.name == name
        carol.expect(486)


def test_the_display_name_keeps_a_caller_anonymous(world, alice, carol):
    carol.calls(SALES, headers={"Privacy": "id"})
    assert alice.expect("INVITE").from_.name == "Anonymous (for sales)"
    assert_unnamed(alice, "carol", CAROL)


def test_a_caller_cannot_claim_to_have_called_a_shared_identity(world, alice, carol, dave):
    add_service(world, "alice", forwarding("dave"))
    carol.calls(alice, headers={"Additional-Identity": "<sip:carol@ims.test>"})
    carol.expect(181)
    assert "Additional-Identity" not in dave.expect("INVITE")
