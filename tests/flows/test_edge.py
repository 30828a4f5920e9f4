"""The edge trusts nothing (TS 24.229 5.2.6, RFC 3325)."""

import pytest

FORGED = {
    "P-Served-User": "<sip:carol@ims.test>;sescase=orig",
    "P-Charging-Vector": "icid-value=1",
    "P-Visited-Network-ID": "elsewhere",
    "P-Asserted-Service": "urn:urn-7:3gpp-service.ims.icsi.mmtel",
    "Remote-Party-ID": "<sip:carol@ims.test>",
    "Feature-Caps": '*;+g.3gpp.registration-token="<1>"',
    "Diversion": "<sip:carol@ims.test>",
}


def test_a_phones_claims_are_dropped_in_both_directions(world, alice, bob):
    claims = FORGED | {"P-Asserted-Identity": "<sip:carol@ims.test>"}
    alice.calls(bob, headers=claims | {"P-Access-Network-Info": "IEEE-802.11"})
    invite = bob.expect("INVITE")
    invite.answer(headers=claims)
    for message, sender in ((invite, alice), (alice.expect(200), bob)):
        assert not [name for name in (*FORGED, "P-Access-Network-Info") if name in message]
        assert message.address("P-Asserted-Identity").uri == sender.uri
    alice.call.request("INFO", headers=claims)
    assert "carol" not in str(bob.expect("INFO"))
    alice.expect(200)


@pytest.mark.parametrize(
    ("preferred", "asserted"),
    [("<sip:ann@ims.test>", "sip:ann@ims.test"), ("<sip:carol@ims.test>", "sip:alice@ims.test")],
)
def test_a_preferred_identity_counts_only_if_it_is_the_users(world, bob, preferred, asserted):
    world.subscriber("alice", aliases=["ann"])
    world.phone("alice").calls(bob, headers={"P-Preferred-Identity": preferred})
    invite = bob.expect("INVITE")
    assert str(invite.address("P-Asserted-Identity").uri) == asserted
    assert "P-Preferred-Identity" not in invite


@pytest.mark.parametrize("name", ["sip:carol@ims.test", "tel:+12025550103", "sip:x@example.com"])
def test_nobody_calls_under_another_name(world, alice, bob, name):
    alice.calls(bob, headers={"From": f"<{name}>"})
    assert "From is not an identity of alice" in alice.expect(403).get("Warning")


def test_privacy_id_is_applied_on_the_way_to_the_phone(world, alice, bob):
    world.ifc("bob", keep_default=False)
    anonymous = '"Anonymous" <sip:anonymous@anonymous.invalid>'
    alice.calls(bob, headers={"From": anonymous, "Privacy": "id"})
    invite = bob.expect("INVITE")
    assert "alice" not in str(invite) and "0101" not in str(invite)
    assert invite.privacy >= {"id"}
    assert "alice" in world.hops("S-CSCF", "P-CSCF", "INVITE")[0].get("P-Asserted-Identity")
    invite.answer()
    alice.expect(200)
    alice.call.hold()
    assert "alice" not in str(bob.expect("INVITE"))
    alice.expect(200)
    bob.hangs_up()
    alice.expect("BYE")


def test_an_unregistered_caller_logs_in_with_the_request(world, bob):
    alice = world.phone("alice", register=False)
    alice.calls(bob)
    invite = bob.expect("INVITE")
    assert invite.address("P-Asserted-Identity").uri == alice.uri
    assert "Proxy-Authorization" not in invite
    served = world.hops("S-CSCF", "mud", "INVITE")[0].get("P-Served-User")
    assert served == "<sip:alice@ims.test>;sescase=orig;regstate=unreg"
    invite.answer()
    alice.expect(200)
    bob.hangs_up()
    alice.expect("BYE")


def test_a_large_invite_and_its_cancel_may_come_over_tcp(world, alice, bob):
    """Field case 6."""
    alice.transport = "tcp"
    call = alice.calls(bob, headers={"Subject": "x" * 2000})
    bob.expect("INVITE").ring()
    alice.expect(180)
    assert world.hops("P-CSCF", "alice")[0].status == 407
    call.cancel()
    bob.expect("CANCEL")
    alice.expect(487)


def test_on_a_shared_flow_the_caller_is_the_user_that_the_request_names(world, alice, carol):
    alice.login = "bob"
    as_bob = {"From": "<sip:bob@ims.test>;tag=1", "To": "<sip:bob@ims.test>", "Call-ID": "bob"}
    alice.register(headers=as_bob)
    alice.password = None
    for user in ("alice", "bob"):
        alice.sends("MESSAGE", carol, headers={"From": f"<sip:{user}@ims.test>"}, body="hello")
        assert carol.expect("MESSAGE").address("P-Asserted-Identity").uri.user == user
        alice.expect(200)
    alice.sends("MESSAGE", carol, headers={"From": "<sip:dave@ims.test>"}, body="hello")
    alice.expect(407)


def test_no_request_goes_to_an_address_that_a_message_names(world, alice, bob):
    lure = "sip:x@127.0.0.1:7777"
    alice.calls(lure)
    alice.expect(403)
    named = {"Route": f"<{lure};lr>", "Contact": f"<{lure}>", "Record-Route": f"<{lure};lr>"}
    alice.calls(bob, headers=named)
    invite = bob.expect("INVITE")
    assert "Route" not in invite
    invite.answer()
    alice.expect(200)
    bob.hangs_up()
    alice.wait_for("BYE")
    assert all(packet.target[1] != 7777 for packet in world.network.packets)


def test_a_stranger_is_no_reason_to_relay(world):
    stranger = world.phone("mallory", domain="example.com", register=False)
    stranger.calls("sip:victim@example.net")
    assert "relays for nobody" in stranger.expect(403).get("Warning")


@pytest.mark.parametrize("target", ["sip:ims.test", "sip:127.0.0.1:5060"])
def test_options_to_the_core_needs_no_login(world, target):
    stranger = world.phone("probe", register=False, password=None)
    stranger.sends("OPTIONS", target)
    assert stranger.expect(200).lists("Allow", "INVITE")


@pytest.mark.parametrize(
    ("target", "headers", "status"),
    [
        ("bob", {"Max-Forwards": 0}, 483),
        ("bob", {"Max-Forwards": "many"}, 400),
        ("bob", {"Proxy-Require": "teleport"}, 420),
        ("bob", {"P-Preferred-Identity": "<sip:"}, 400),
        ("mailto:bob@ims.test", {}, 416),
        ("sip:112@ims.test", {}, 403),
        ("urn:service:sos", {}, 403),
    ],
)
def test_each_refusal_says_why(world, alice, bob, target, headers, status):
    alice.calls(target, headers=headers)
    assert alice.expect(status).get("Warning").startswith("399 ")
    assert str(status) in world.log[-1] or str(status) in world.log[-2]


def test_only_a_psap_marks_a_callback(world, alice, bob, carol):
    world.subscriber("carol", options={"psap": True})
    for caller, is_kept in ((alice, False), (carol, True)):
        caller.calls(bob, headers={"Priority": "psap-callback"})
        invite = bob.expect("INVITE").reply(488)
        assert ("Priority" in invite) == is_kept
        caller.expect(488)


@pytest.mark.parametrize(("asked", "left"), [("history", None), ("id;history", "id")])
def test_privacy_history_is_served_and_removed(world, alice, bob, asked, left):
    """RFC 7044 10.1.2."""
    alice.calls(bob, headers={"Privacy": asked, "History-Info": "<sip:bob@ims.test>;index=1"})
    invite = bob.expect("INVITE")
    assert {entry.uri.host for entry in invite.history_info} == {"anonymous.invalid"}
    assert invite.get("Privacy") == left


def test_credentials_for_the_core_reach_no_phone(world, alice, bob):
    foreign = 'Digest username="alice", realm="door", response="1"'
    offered = {"Authorization": [foreign.replace("door", "ims.test"), foreign]}
    alice.calls(bob, headers=offered)
    invite = bob.expect("INVITE")
    assert invite.lines("Authorization") == (foreign,)
    invite.answer()
    alice.expect(200)
    alice.call.request("INFO", headers=offered)
    assert bob.expect("INFO").lines("Authorization") == (foreign,)
    alice.expect(200)


def test_the_callers_cell_reaches_no_phone(world, alice, bob):
    alice.sends("MESSAGE", bob, headers={"Cellular-Network-Info": "3GPP-NR-FDD"})
    assert "Cellular-Network-Info" not in bob.expect("MESSAGE")
    alice.expect(200)


def test_a_private_refusal_has_no_contact(world, alice, bob):
    alice.calls(bob)
    bob.expect("INVITE").reply(486, headers={"Privacy": "id", "Contact": "<sip:bob@192.0.2.1>"})
    assert "Contact" not in alice.expect(486)


def test_an_answer_without_a_tag_is_a_failure(world, alice, bob):
    alice.calls(bob)
    invite = bob.expect("INVITE")
    invite.transaction.respond(invite.message.response(200).with_header("To", invite.get("To")))
    assert "no To tag" in alice.expect(502).get("Warning")
    invite.call.end()


def test_a_device_is_not_its_own_address_of_record(world, alice):
    contact = '<sip:alice@ims.test>;+sip.instance="<urn:uuid:1>"'
    alice.register(expect=403, headers={"Contact": contact})


def test_privacy_header_hides_the_callers_via_and_contact(world, alice, bob):
    alice.calls(bob, headers={"Privacy": "header"})
    invite = bob.expect("INVITE")
    assert f":{alice.address[1]}" not in str(invite)
    invite.answer()
    assert alice.expect(200).via.port == alice.address[1]
