"""REFER under a shared identity: TS 24.174 4.6.7 and 4.6.8."""

import pytest

from tests.support.calllog import logged
from tests.support.sharing import AS_SALES, SALES, activate, add_service, assert_unnamed, barring

ALICE = "+12025550101"
BY_ALICE = {"Referred-By": "<sip:alice@ims.test>"}


@pytest.fixture(params=["C", "D"])
def call(request, world, alice):
    """Alice's side of a call with carol, in which she is sales."""
    carol = world.phone("carol", kind="ims")
    if request.param == "C":
        return alice.connects(carol, headers=AS_SALES)[0], carol
    return carol.connects(alice, dialling=SALES)[1], carol


@pytest.mark.parametrize("headers", [{}, AS_SALES], ids=["inherited", "named"])
def test_a_refer_has_the_identity_of_its_dialog(world, dave, call, headers):
    ours, carol = call
    ours.refer(dave, headers=BY_ALICE | headers)
    refer = carol.expect("REFER")
    assert str(refer.from_.uri) == str(refer.address("Referred-By").uri) == SALES
    assert "Additional-Identity" not in refer
    refer.follow()
    invite = dave.expect("INVITE")
    assert str(invite.address("Referred-By").uri) == SALES
    invite.answer()
    for phone in (carol, dave):
        assert_unnamed(phone, "alice", ALICE)
    world.drain()


def test_a_refer_that_names_a_deactivated_identity_is_refused(world, alice, dave, call):
    activate(world, "alice", "Shared-identity", False)
    call[0].refer(dave, headers=AS_SALES)
    assert "Identity not allowed" in alice.expect(403).get("Warning")


def test_the_shared_identitys_barring_applies_to_the_transfer(world, alice, dave, call):
    add_service(world, "sales", barring("outgoing"))
    call[0].refer(dave)
    alice.expect(403)


def test_a_refer_cannot_bring_an_identity_into_a_native_dialog(world, alice, dave):
    carol = world.phone("carol", kind="ims")
    ours, _ = alice.connects(carol)
    ours.refer(dave, headers={"Additional-Identity": "<sip:bob@ims.test>"})
    assert "Identity not allowed" in alice.expect(403).get("Warning")
    ours.refer(dave, headers=AS_SALES | BY_ALICE)
    refer = carol.expect("REFER").reply(603)
    assert "Additional-Identity" not in refer
    assert refer.address("Referred-By").uri == alice.uri
    world.drain()


def test_a_refer_outside_a_dialog_takes_the_second_pass(world, alice, carol):
    headers = AS_SALES | BY_ALICE | {"Refer-To": "<sip:dave@ims.test>"}
    alice.opens("REFER", carol, headers=headers)
    refer = carol.expect("REFER").reply(202)
    for name in ("From", "P-Asserted-Identity", "Referred-By"):
        assert str(refer.address(name).uri) == SALES
    refer.notify(200)
    assert alice.wait_for("NOTIFY").to.uri == alice.uri
    assert_unnamed(carol, "alice", ALICE)
    world.drain()


def test_a_refer_that_names_its_dialog_from_outside(world, alice, dave):
    carol = world.phone("carol", kind="ims")
    ours, _ = alice.connects(carol, headers=AS_SALES)
    dialog = {"Target-Dialog": ours.id.mirrored.as_target_dialog(), "Refer-To": f"<{dave.uri}>"}
    alice.opens("REFER", carol, headers=AS_SALES | BY_ALICE | dialog)
    carol.expect("REFER").follow()
    assert str(dave.expect("INVITE").address("Referred-By").uri) == SALES
    for phone in (carol, dave):
        assert_unnamed(phone, "alice", ALICE)
    world.drain()


def test_a_softphone_that_is_transferred_stays_under_the_identity(world, alice, dave, call):
    ours, carol = call
    carol.call.refer(dave)
    refer = alice.expect("REFER").reply(202)
    ours.hang_up()
    refer.follow()
    answered = dave.expect("INVITE").answer()
    assert str(answered.first.from_.uri) == SALES
    answered.hang_up()
    assert logged(world, "alice", "From", "To")[-1] == (SALES, str(dave.uri))
    assert_unnamed(dave, "alice", ALICE)
    world.drain()
    alice.calls(dave)
    assert dave.expect("INVITE").from_.uri == alice.uri
    world.drain()
