"""Calling under another identity: TS 24.174 4.5.3.2, 4.5.3.3 and A.2."""

import pytest

from tests.support.sharing import (
    AS_SALES,
    SALES,
    activate,
    add_service,
    assert_unnamed,
    barring,
    share,
)

ALICE, CAROL, SHARED = "+12025550101", "+12025550103", "+12025550100"
NOT_ALLOWED = '399 imscore "Identity not allowed"'
OIR = (
    '<originating-identity-presentation-restriction active="true"><default-behaviour>'
    "presentation-restricted</default-behaviour></originating-identity-presentation-restriction>"
)
both_policies = pytest.mark.parametrize(
    "policy",
    [
        pytest.param(each, marks=pytest.mark.settings({"mid.assert_shared_identity": each}))
        for each in (True, False)
    ],
)


def uris(message, name):
    return [str(address.uri) for address in message.addresses(name)]


def test_a_2_1_a_registered_alternative_identity(world, carol):
    world.subscriber("alice", aliases=["+11111111"])
    alice, a1 = world.phone("alice", kind="ims"), "<tel:+11111111>"
    alice.calls(f"tel:{CAROL}", headers={"From": f"{a1};tag=4fa3", "P-Preferred-Identity": a1})
    invite = carol.expect("INVITE")

    tables = world.hops("S-CSCF", "mid", "INVITE")[0], world.hops("mid", "S-CSCF", "INVITE")[0]
    for table in tables:  # A.2.1-2 and A.2.1-3
        assert (str(table.uri), table.get("To")) == (f"tel:{CAROL}", f"<tel:{CAROL}>")
        assert "P-Preferred-Identity" not in table
    for message in (*tables, invite):
        assert message.get("From") == f"{a1};tag=4fa3"
        assert message.get("P-Asserted-Identity") == f"<sip:+11111111@ims.test;user=phone>, {a1}"


@pytest.mark.parametrize("identity", ["sip:support@ims.test", f"tel:{ALICE}"])
def test_an_additional_identity_that_is_registered_is_removed(world, carol, identity):
    world.subscriber("alice", aliases=["support"])
    world.phone("alice").calls(carol, headers={"Additional-Identity": f"<{identity}>"})
    invite = carol.expect("INVITE")
    assert "Additional-Identity" not in world.hops("mid", "S-CSCF", "INVITE")[0]
    assert str(invite.from_.uri) == uris(invite, "P-Asserted-Identity")[0] == "sip:alice@ims.test"


def test_a_2_2_identity_c(world, carol):
    alice, native, c = world.phone("alice", kind="ims"), f"<tel:{ALICE}>", f"<tel:{SHARED}>"
    headers = {"From": f"{native};tag=4fa3", "P-Preferred-Identity": native}
    alice.calls(f"tel:{CAROL}", headers=headers | {"Additional-Identity": c})
    invite = carol.expect("INVITE")

    to_a, to_c = world.hops("S-CSCF", "mid", "INVITE")[:2]
    from_a, from_c = world.hops("mid", "S-CSCF", "INVITE")[:2]
    for table in (to_a, from_a, to_c):  # A.2.2-2 to A.2.2-4
        assert (str(table.uri), table.get("To")) == (f"tel:{CAROL}", f"<tel:{CAROL}>")
        assert table.get("From") == f"{native};tag=4fa3"
        assert table.get("P-Asserted-Identity") == f"<sip:alice@ims.test>, {native}"
        assert table.get("Additional-Identity") == c
    assert from_a.get("P-Served-User") == c
    assert to_c.get("P-Served-User") == f"{c};sescase=orig;regstate=unreg"
    assert "Route" not in to_c
    for table in (from_c, invite):  # A.2.2-5
        assert table.get("To") == f"<tel:{CAROL}>"
        assert table.get("From") == f"{c};tag=4fa3"
        assert table.get("P-Asserted-Identity") == f"<{SALES}>, {c}"
        assert "Additional-Identity" not in table and "Privacy" not in table
    assert "P-Served-User" not in invite


@pytest.mark.settings({"mid.assert_shared_identity": False})
def test_the_native_identity_may_stay_asserted_in_private(world, alice, carol):
    alice.calls(carol, headers=AS_SALES | {"Privacy": "none"})
    invite = carol.expect("INVITE")
    from_c = world.hops("mid", "S-CSCF", "INVITE")[1]
    assert uris(from_c, "P-Asserted-Identity") == ["sip:alice@ims.test", f"tel:{ALICE}"]
    assert (str(invite.from_.uri), invite.get("Privacy")) == (SALES, "id")
    assert "P-Asserted-Identity" not in invite


@both_policies
def test_the_callee_never_learns_the_native_identity(world, carol, policy):
    alice = world.phone("alice", name="Alice Smith")
    telling = {
        "Reply-To": "<sip:a.smith@example.com>",
        "Call-Info": "<http://example.com/alice.jpg>;purpose=icon",
        "X-Account": "alice@ims.test",
        "X-Number": ALICE,
        "Subject": "Your order",
    }
    ours, theirs = alice.connects(carol, headers=AS_SALES | telling)
    assert theirs.first.get("Subject") == "Your order"
    assert "Reply-To" not in theirs.first

    ours.request("INFO", headers=telling | AS_SALES)
    ours.hold()
    alice.manual.add("re-INVITE")
    theirs.hold()
    alice.wait_for("INVITE").reply(200, headers=telling)
    ours.hang_up()
    assert str(carol.wait_for("BYE").from_.uri) == SALES
    assert_unnamed(carol, "alice", ALICE)
    assert str(alice.wait_for(200, "BYE").from_.uri) == "sip:alice@ims.test"
    world.drain()


@both_policies
@pytest.mark.parametrize("asked_by", ["Privacy", "From", "OIR"])
def test_a_caller_may_be_anonymous_under_a_shared_identity(world, alice, carol, policy, asked_by):
    headers = {} if asked_by == "OIR" else {"Privacy": "id"}
    if asked_by == "From":
        headers["From"] = "<sip:anonymous@anonymous.invalid>;tag=1"
    if asked_by == "OIR":
        add_service(world, "sales", OIR)
    alice.calls(carol, headers=AS_SALES | headers)
    assert carol.expect("INVITE").from_.uri.host == "anonymous.invalid"
    assert_unnamed(carol, "alice", ALICE)
    assert_unnamed(carol, "sales", SHARED)


@pytest.mark.parametrize("method", ["INVITE", "MESSAGE", "REFER"])
@pytest.mark.parametrize(
    ("holder", "element", "why"),
    [
        ("alice", None, "is no Shared-identity of alice"),
        ("alice", "Shared-identity", "is a deactivated Shared-identity"),
        ("sales", None, "is no Delegated-user of sales"),
        ("sales", "Delegated-user", "is a deactivated Delegated-user"),
    ],
)
def test_both_sides_must_allow_the_identity(world, alice, carol, method, holder, element, why):
    if element:
        activate(world, holder, element, False)
    else:
        world.simservs(holder)
    if method == "INVITE":
        alice.calls(carol, headers=AS_SALES)
    else:
        alice.sends(method, carol, headers=AS_SALES | {"Refer-To": "<sip:dave@ims.test>"})
    assert alice.expect(403).get("Warning") == NOT_ALLOWED
    assert why in world.notes("mid")


def test_an_inactive_service_or_a_removed_owner_allows_nothing(world, alice, bob, carol):
    shared = f"<Shared-identity>{SALES}</Shared-identity>"
    world.simservs("alice", f'<multi-identity active="false">{shared}</multi-identity>')
    alice.calls(carol, headers=AS_SALES)
    assert alice.expect(403).get("Warning") == NOT_ALLOWED
    world.store.subscribers.remove("sales")
    bob.calls(carol, headers=AS_SALES)
    assert bob.expect(403).get("Warning") == NOT_ALLOWED


def test_sharing_one_identity_does_not_share_its_owners_aliases(world, alice, carol):
    world.subscriber("sales", aliases=["board"])
    alice.calls(carol, headers={"Additional-Identity": "<sip:board@ims.test>"})
    alice.expect(403)
    share(world, "board", "alice")
    alice.calls(carol, headers={"Additional-Identity": "<sip:board@ims.test>"})
    assert uris(carol.expect("INVITE"), "P-Asserted-Identity") == ["sip:board@ims.test"]


def test_a_header_that_cannot_be_read_is_refused(alice, carol):
    alice.calls(carol, headers={"Additional-Identity": "sales"})
    alice.expect(400)


def test_a_message_under_identity_c(alice, carol):
    alice.sends("MESSAGE", carol, body=b"Shipped", content_type="text/plain", headers=AS_SALES)
    message = carol.expect("MESSAGE")
    assert (str(message.from_.uri), message.body) == (SALES, b"Shipped")
    assert uris(message, "P-Asserted-Identity") == [SALES, f"tel:{SHARED}"]
    assert_unnamed(carol, "alice", ALICE)
    alice.expect(200)


def test_the_barring_of_identity_c_applies_and_not_the_users_own(world, alice, carol):
    add_service(world, "alice", barring("outgoing"))
    alice.connects(carol, headers=AS_SALES)
    add_service(world, "sales", barring("outgoing"))
    alice.calls(carol, headers=AS_SALES)
    alice.expect(603)


@pytest.mark.parametrize(
    ("dialled", "target"),
    [
        ("sip:*71*carol@ims.test", "sip:carol@ims.test"),
        ("sip:%2A71%2acarol@127.0.0.1:5060", "sip:carol@ims.test"),
        (f"sip:*71*{CAROL}@ims.test;user=phone", f"sip:{CAROL}@ims.test;user=phone"),
    ],
)
def test_a_softphone_dials_a_code(alice, carol, dialled, target):
    alice.connects(carol, dialling=dialled)
    invite = carol.call.first
    assert (str(invite.from_.uri), str(invite.to.uri)) == (SALES, target)
    assert_unnamed(carol, "alice", ALICE)
    carol.hangs_up()
    assert str(alice.expect("BYE").from_.uri) == dialled


def test_a_code_counts_the_shared_identities_whether_activated_or_not(world, alice, carol):
    share(world, "dave", "alice")
    activate(world, "alice", "Shared-identity", False)
    for refused in ("*70*carol", "*71*carol", "*73*carol"):
        alice.calls(f"sip:{refused}@ims.test")
        assert alice.expect(403).get("Warning") == NOT_ALLOWED
    alice.calls("sip:*72*carol@ims.test")
    assert str(carol.expect("INVITE").from_.uri) == "sip:dave@ims.test"


@pytest.mark.settings({"emergency.target": "sip:dave@ims.test"})
@pytest.mark.parametrize("target", ["sip:112@ims.test", "urn:service:sos", "sip:*71*112@ims.test"])
def test_an_emergency_call_uses_the_native_identity(alice, dave, target):
    alice.calls(target, headers=AS_SALES)
    invite = dave.expect("INVITE")
    assert str(invite.from_.uri) == uris(invite, "P-Asserted-Identity")[0] == "sip:alice@ims.test"
    assert "Additional-Identity" not in invite


def test_a_psap_calls_back_under_its_native_identity(world, alice, carol):
    world.subscriber("alice", options={"psap": True})
    alice.calls(carol, headers=AS_SALES | {"Priority": "psap-callback"})
    assert str(carol.expect("INVITE").from_.uri) == "sip:alice@ims.test"


@pytest.mark.settings({"mid.conference_factory": "sip:dave@ims.test"})
def test_the_default_conference_factory_becomes_the_networks_own(world, alice, dave):
    alice.calls(dave, headers=AS_SALES)
    assert str(dave.expect("INVITE").from_.uri) == SALES
    targets = [str(each.uri) for each in world.hops("mid", "S-CSCF", "INVITE")[:2]]
    assert targets == ["sip:mmtel@conf-factory.ims.test", "sip:dave@ims.test"]


@pytest.mark.parametrize(
    "spelling", ["alice@127.0.0.1", "sip:Alice%40ims.test", ALICE[1:], f"00{ALICE[1:]}"]
)
def test_the_native_identity_is_known_in_other_spellings(alice, carol, spelling):
    others = {"X-Colleague": "malice@ims.test", "X-Order": f"9{ALICE[1:]}"}
    alice.calls(carol, headers=AS_SALES | others | {"X-Account": spelling})
    invite = carol.expect("INVITE")
    assert "X-Account" not in invite
    assert {name: invite.get(name) for name in others} == others


def test_nor_does_an_early_dialog_an_ack_or_a_restart_give_it_away(world, carol):
    alice = world.phone("alice", manual={"ACK", "INFO"})
    telling = {"Reply-To": "<sip:alice@example.com>", "X-Number": ALICE}
    ours = alice.calls(carol, headers=AS_SALES)
    invite = carol.expect("INVITE").ring()
    alice.expect(180)
    ours.request("UPDATE", headers=telling)
    carol.expect("UPDATE")
    theirs = invite.answer()
    alice.wait_for(200, "INVITE")
    ours.ack(headers=telling | {"Authorization": 'Digest username="alice"'})
    carol.expect("ACK")
    world.restart()
    theirs.request("INFO")
    alice.wait_for("INFO").reply(200, headers=telling)
    carol.expect(200, "INFO")
    assert_unnamed(carol, "alice", ALICE)
    world.drain()


@pytest.mark.parametrize("multipart", [False, True])
def test_the_sender_inside_a_cpim_body_becomes_identity_c(alice, carol, multipart):
    def body(sender):
        cpim = (
            f"To: <sip:carol@ims.test>\r\nFrom: {sender}\r\n\r\n"
            "Content-Type: text/plain\r\n\r\nFrom: alice@ims.test, who signs it herself"
        )
        wrapped = f"--b\r\nContent-Type: message/cpim\r\n\r\n{cpim}\r\n--b--\r\n"
        return (wrapped if multipart else cpim).encode()

    kind = "multipart/mixed;boundary=b" if multipart else "Message/CPIM"
    sent = body("Alice <sip:alice@ims.test>")
    alice.sends("MESSAGE", carol, body=sent, content_type=kind, headers=AS_SALES)
    assert carol.expect("MESSAGE").body == body(f"<{SALES}>")
    alice.expect(200)
