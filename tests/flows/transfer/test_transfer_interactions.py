"""Transfer beside diversion, waiting, privacy, shared identities and other networks."""

import pytest

from imscore.sip import DialogId
from tests.support.transfers import (
    barring,
    forwarding,
    hear_each_other,
    received,
    refers_outside,
    reports,
)
from tests.support.world import criterion

AS_SALES = {"Additional-Identity": "<sip:sales@ims.test>"}
ANONYMOUS = {"Privacy": "id"}

in_both_modes = pytest.mark.parametrize(
    "mode",
    [
        pytest.param(mode, marks=pytest.mark.settings({"ect.mode": mode}))
        for mode in ("refer", "3pcc")
    ],
)


def carried_out(mode, transferee_call):
    """The call in which the transferee will talk to the target."""
    return transferee_call.phone.wait_for("REFER").follow() if mode == "refer" else transferee_call


def mentions(phone, *words):
    return [repr(each) for each in phone.log if any(word in str(each) for word in words)]


# Diversion


def test_the_diverting_as_stays_in_the_path_of_a_transfer(world, alice, carol, dave):
    """TS 24.604 4.6.10"""
    world.simservs("bob", forwarding(carol.uri))
    world.subscriber("bob", options={"ect.allowed": False})  # he is no party to the call
    _, c_a = alice.connects(carol, "bob")
    c_a.refer(dave)
    refer = alice.expect("REFER")
    assert refer.address("Refer-To").uri.user.startswith("cdiv-")
    a_d = refer.follow()
    invite = dave.expect("INVITE")
    assert (invite.to.uri, invite.get("Referred-By")) == (dave.uri, "<sip:carol@ims.test>")
    assert hear_each_other(a_d, invite.answer())
    world.drain()


def test_a_refer_to_the_diverted_to_user_gets_no_cdiv_uri(world, alice, carol, dave):
    world.simservs("bob", forwarding(carol.uri))
    a_c, _ = alice.connects(carol, "bob")
    a_c.refer(dave)
    refer = carol.expect("REFER")
    assert refer.address("Refer-To").uri.user.startswith("ect-")
    assert hear_each_other(refer.follow(), dave.expect("INVITE").answer())
    world.drain()


@in_both_modes
def test_a_hidden_diverted_to_user_stays_hidden_as_transferor(world, alice, carol, dave, mode):
    hidden = "<reveal-identity-to-caller>false</reveal-identity-to-caller>"
    world.simservs("bob", forwarding(carol.uri, options=hidden))
    a_c, c_a = alice.connects(carol, "bob")
    c_a.refer(dave)
    assert hear_each_other(carried_out(mode, a_c), dave.expect("INVITE").answer())
    assert mentions(alice, "carol", "5550103") == []
    world.drain()


@in_both_modes
def test_the_targets_diversion_applies(world, alice, bob, dave, mode):
    world.simservs("carol", forwarding(dave.uri))
    a_b, b_a = alice.connects(bob)
    b_a.refer("carol")
    assert hear_each_other(carried_out(mode, a_b), dave.expect("INVITE").answer())
    assert reports(bob)[-1] == 200
    world.drain()


# Replaces


@pytest.mark.settings({"ect.mode": "refer", "cw.max_calls": 1})
def test_replaces_skips_busy_and_diversion_and_reaches_one_device(world, alice, carol, dave):
    bob, tablet = world.phone("bob"), world.phone("carol")
    _, b_a = alice.connects(bob)
    b_c, _ = bob.connects(carol)
    world.drain()
    world.simservs("carol", forwarding(dave.uri))
    b_a.refer(b_c)
    a_c = alice.expect("REFER").follow()
    assert hear_each_other(a_c, carol.expect("INVITE").call)
    tablet.expect_nothing()
    dave.expect_nothing()
    world.drain()


def test_replaces_is_no_waiting_call(world, alice, bob):
    carol = world.phone("carol", kind="ims", manual={"Replaces"})
    _, c_b = bob.connects(carol)
    alice.calls(carol, headers={"Replaces": c_b.id.as_replaces()})
    assert carol.expect("INVITE").ring().content_type == "application/sdp"
    assert "Alert-Info" not in alice.expect(180)


@in_both_modes
@pytest.mark.parametrize("consultation", ["diverted", "anonymous caller", "shared identity"])
def test_case_15_both_calls_pass_services_that_change_from_or_to(
    world, alice, bob, carol, mode, consultation
):
    a_b, b_a = alice.connects(bob, headers=ANONYMOUS)
    assert b_a.first.from_.uri != a_b.first.from_.uri
    if consultation == "diverted":
        hidden = "<reveal-identity-to-target>false</reveal-identity-to-target>"
        world.simservs("dave", forwarding(carol.uri, options=hidden))
        b_c, c_b = bob.connects(carol, "dave")
    elif consultation == "anonymous caller":
        c_b, b_c = carol.connects(bob, headers=ANONYMOUS)
    else:
        b_c, c_b = bob.connects(carol, headers=AS_SALES)
    assert (b_c.first.from_.uri, b_c.first.to.uri) != (c_b.first.from_.uri, c_b.first.to.uri)
    b_a.refer(b_c)
    a_c = carried_out(mode, a_b)
    if mode == "refer":
        invite = carol.expect("INVITE")
        assert DialogId.from_replaces(invite.get("Replaces")) == c_b.id
    assert hear_each_other(a_c, carol.call)
    assert reports(bob)[-1] == 200
    assert mentions(carol, "alice") == []
    if consultation == "anonymous caller":
        assert mentions(alice, "carol") == []
    world.drain()


@pytest.mark.settings({"ect.mode": "3pcc"})
def test_replaces_names_a_joined_call_as_the_target_knows_it(world, alice, bob, carol, dave):
    (a_c, b_a), (b_c, c_a) = alice.connects(bob), bob.connects(carol)
    b_a.refer(b_c)
    world.drain()
    assert a_c.id.call_id != c_a.id.call_id
    d_c = dave.calls(carol, headers={"Replaces": a_c.id.mirrored.as_replaces()})
    invite = carol.expect("INVITE")
    assert DialogId.from_replaces(invite.get("Replaces")) == c_a.id
    assert hear_each_other(d_c, invite.call)
    world.drain()


# Privacy by default


@in_both_modes
def test_a_transferor_who_always_withholds_is_not_named(world, alice, bob, carol, mode):
    name = "originating-identity-presentation-restriction"
    restricted = "<default-behaviour>presentation-restricted</default-behaviour>"
    world.simservs("bob", f'<{name} active="true">{restricted}</{name}>')
    a_b, b_a = alice.connects(bob)
    b_a.refer(carol)
    assert hear_each_other(carried_out(mode, a_b), carol.expect("INVITE").answer())
    assert mentions(carol, "bob") == []
    world.drain()


# Shared identities (TS 24.174 4.6.7)


@in_both_modes
@pytest.mark.parametrize("identity", ["C", "D"])
def test_a_call_under_a_shared_identity_is_transferred_under_it(
    world, bob, carol, dave, mode, identity
):
    if identity == "C":
        b_c, c_b = bob.connects(carol, headers=AS_SALES)
    else:
        c_b, b_c = carol.connects(bob, "sales")
    b_c.refer(dave)  # a softphone gives its own name in Referred-By
    c_d = carried_out(mode, c_b)
    invite = dave.expect("INVITE")
    assert invite.get("Referred-By") == "<sip:sales@ims.test>"
    assert invite.from_.uri == carol.uri
    assert hear_each_other(c_d, invite.answer())
    assert mentions(carol, "bob", "5550102") == mentions(dave, "bob", "5550102") == []
    assert world.notes("ect").count("stands for") == (mode == "refer")
    world.drain()


@pytest.mark.settings({"mid.assert_shared_identity": False})
def test_a_shared_identity_that_is_not_asserted_is_still_the_referrer(world, bob, carol, dave):
    bob.connects(carol, headers=AS_SALES)[0].refer(dave)
    carol.expect("REFER").follow()
    invite = dave.expect("INVITE")
    assert (invite.get("Referred-By"), invite.from_.uri) == ("<sip:sales@ims.test>", carol.uri)
    world.drain()


def test_a_refer_outside_the_dialog_under_a_shared_identity(world, bob, carol, dave):
    b_c, _ = bob.connects(carol, headers=AS_SALES)
    refers_outside(b_c, dave, headers=AS_SALES)
    refer = carol.expect("REFER")
    assert str(refer.from_.uri) == "sip:sales@ims.test"
    assert hear_each_other(refer.follow(), dave.expect("INVITE").answer())
    assert received(dave, "INVITE")[0].get("Referred-By") == "<sip:sales@ims.test>"
    assert mentions(carol, "bob") == []
    world.drain()


@pytest.mark.parametrize("identity", ["C", "D"])
@pytest.mark.parametrize("who", ["bob", "sales"])
def test_both_the_user_and_the_shared_identity_must_be_allowed(world, bob, carol, identity, who):
    world.subscriber(who, options={"ect.allowed": False})
    if identity == "C":
        b_c, _ = bob.connects(carol, headers=AS_SALES)
    else:
        _, b_c = carol.connects(bob, "sales")
    b_c.refer("dave")
    assert "may not transfer" in bob.expect(403).get("Warning")


@in_both_modes
def test_a_transferee_under_a_shared_identity_stays_under_it(world, bob, carol, dave, mode):
    b_c, c_b = bob.connects(carol, headers=AS_SALES)
    c_b.refer(dave)
    b_d = bob.expect("REFER").follow(headers=AS_SALES) if mode == "refer" else b_c
    invite = dave.expect("INVITE")
    assert str(invite.from_.uri) == "sip:sales@ims.test"
    assert hear_each_other(b_d, invite.answer())
    assert mentions(dave, "bob") == []
    world.drain()


# Other networks and servers


def peer(domain, port, trusted):
    values = {"address": f"127.0.0.1:{port}", "domains": [domain], "trusted": trusted}
    return {f"peers.far.{name}": value for name, value in values.items()}


@pytest.mark.parametrize("trusted", [True, False])
@pytest.mark.parametrize("mode", ["refer", "3pcc"])
@pytest.mark.parametrize("is_consultative", [True, False])
def test_transferee_and_target_in_another_network(make_world, trusted, mode, is_consultative):
    home = make_world({"ect.mode": mode} | peer("other.test", 5070, trusted))
    other = make_world(peer("ims.test", 5060, trusted), domain="other.test", port=5070)
    alice, bob, carol = other.phone("alice"), home.phone("bob"), other.phone("carol")
    a_b, b_a = alice.connects(bob)
    b_a.refer(bob.connects(carol)[0] if is_consultative else carol)
    a_c = carried_out(mode, a_b)
    if mode == "3pcc" and not (trusted or is_consultative):
        # It lets no stranger begin a call in the name of a user of its own.
        assert reports(bob) == [100, 403]
        assert hear_each_other(a_b, b_a)
    else:
        if not is_consultative:
            carol.expect("INVITE").answer()
        assert hear_each_other(a_c, carol.call)
        assert reports(bob)[-1] == 200
    home.drain()
    other.drain()


@in_both_modes
@pytest.mark.parametrize("priority", [5, 90], ids=["before ect", "after ect"])
@pytest.mark.parametrize("is_consultative", [True, False])
def test_an_outside_server_in_the_transferors_calls(
    world, alice, bob, carol, mode, priority, is_consultative
):
    server = world.phone("server", register=False)

    def proxy(received):
        if getattr(received.message, "method", "") == "INVITE" and not received.to.tag:
            received.forward(record_route=True)

    server.heard_of = proxy
    world.ifc("bob", criterion(server.location, priority, "<Method>INVITE</Method>"))
    a_b, b_a = alice.connects(bob)
    b_a.refer(bob.connects(carol)[0] if is_consultative else carol)
    a_c = carried_out(mode, a_b)
    if not is_consultative:
        carol.expect("INVITE").answer()
    assert hear_each_other(a_c, carol.call)
    assert reports(bob)[-1] == 200
    carol.hangs_up()
    world.drain()
    assert a_c.state == "ended"


def test_barring_is_not_evaded_by_another_spelling(world, alice, bob):
    world.simservs("bob", barring("tel:+12025550103"))
    _, b_a = alice.connects(bob)
    for target in ("sip:+12025550103@127.0.0.1", "sip:tel:+12025550103@ims.test"):
        b_a.refer(target)
        assert "barred" in bob.expect(403).get("Warning")
