"""An outside application server in a user's chain."""

import re

import pytest

from imscore.cscf.routing.isc import MAX_RETURNS
from imscore.sip import Uri
from tests.support.rules import OIR, bar, barring, cause, forwarding, one
from tests.support.servers import (
    INVITE,
    ORIG,
    ORIG_CDIV,
    TERM,
    by_itself,
    element,
    is_initial,
    named,
    onward,
    peer,
    proxied,
)
from tests.support.transfers import hear_each_other, received, reports
from tests.support.world import criterion

BOB, CAROL = "sip:bob@ims.test", "sip:carol@ims.test"
AS = "AS 127.0.0.1:5070"


@pytest.fixture
def server(world):
    """It serves bob's incoming calls."""
    world.ifc("bob", named(5070, 55, INVITE, TERM))
    return element(world)


def visited(world):
    """Where the S-CSCF has sent the INVITE, in order."""
    hops = [each for each in world.trace.events if getattr(each, "source", "") == "S-CSCF"]
    return [hop.target for hop in hops if getattr(hop.message, "method", "") == "INVITE"]


def assert_runs_its_course(ours, theirs):
    """A request in the dialog gets through each way, and so does the BYE."""
    caller, callee = ours.phone, theirs.phone
    ours.hold()
    callee.expect("INVITE")
    caller.expect(200, "INVITE")
    assert theirs.is_held
    theirs.request("INFO")
    caller.expect("INFO")
    callee.expect(200, "INFO")
    theirs.hang_up()
    caller.expect("BYE")
    callee.expect(200, "BYE")


def test_what_the_server_gets(world, alice, bob, server):
    alice.calls(bob)
    invite = server.expect("INVITE")
    assert str(invite.uri) == BOB
    assert invite.get("P-Served-User") == f"<{BOB}>;sescase=term;regstate=reg"
    assert invite.get("P-Asserted-Identity") == "<sip:alice@ims.test>, <tel:+12025550101>"
    assert re.fullmatch(r"icid-value=[\w-]+;orig-ioi=ims\.test", invite.get("P-Charging-Vector"))
    own, back = invite.values("Route")
    assert own == "<sip:127.0.0.1:5070;lr>"
    assert re.fullmatch(r"<sip:odi-[0-9a-f]{40}@127\.0\.0\.1:5060;lr>", back)
    invite.reply(486)
    alice.expect(486)


@pytest.mark.parametrize(
    ("user", "is_registered", "expected"),
    [
        ("alice", True, "<sip:alice@ims.test>;sescase=orig;regstate=reg"),
        ("alice", False, "<sip:alice@ims.test>;sescase=orig;regstate=unreg"),
        ("bob", False, f"<{BOB}>;sescase=term;regstate=unreg"),
    ],
)
def test_the_served_user_and_their_state(world, user, is_registered, expected):
    server, alice = element(world), world.phone("alice", register=is_registered)
    world.ifc(user, named())
    alice.calls("bob")
    invite = server.expect("INVITE").reply(603)
    assert invite.get("P-Served-User") == expected
    assert ("registration-token" in str(invite)) == is_registered * (user == "alice")
    alice.expect(603)


@pytest.mark.parametrize("record_route", [True, False])
def test_a_proxy_between_two_services(world, alice, bob, server, record_route):
    ours = alice.calls(bob)
    invite = server.expect("INVITE")
    proxied(invite, invite.with_header("Subject", "seen"), record_route=record_route)
    offered = bob.expect("INVITE").ring()
    assert (offered.get("Subject"), offered.call_id) == ("seen", ours.first.call_id)
    assert not re.search("odi-|P-Served-User|P-Charging-Vector", str(offered))
    assert visited(world)[-6:] == ["barring", AS, "cdiv", "mid", "cw", "P-CSCF"]
    theirs = offered.answer()
    alice.expect(180)
    alice.expect(200)
    bob.expect("ACK")
    assert_runs_its_course(ours, theirs)
    seen = [len(received(server, method)) for method in ("INFO", "BYE")]
    assert seen == [record_route] * 2
    assert world.cscf.stats()["dialogs"] == 0
    server.drain()


@pytest.mark.parametrize("record_routes", [(True, False), (False, True), (False, False)])
def test_two_proxies_on_both_sides_share_one_charging_id(world, alice, bob, record_routes):
    servers = [element(world, 5070), element(world, 5071)]
    for server, stays in zip(servers, record_routes, strict=True):
        by_itself(server, lambda invite, stays=stays: proxied(invite, record_route=stays))
    for user in ("alice", "bob"):
        world.ifc(user, named(5070, 25), named(5071, 65))
    assert_runs_its_course(*alice.connects(bob))
    invites = [each for server in servers for each in server.log if is_initial(each)]
    assert len({each.get("P-Charging-Vector") for each in invites}) == 1
    assert len({each.values("Route")[1] for each in invites}) == 4
    assert [len(received(each, "BYE")) for each in servers] == [2 * n for n in record_routes]


@pytest.mark.parametrize("record_route", [True, False])
def test_a_call_through_a_proxy_outlives_a_restart(world, alice, bob, server, record_route):
    by_itself(server, lambda invite: proxied(invite, record_route=record_route))
    ours, theirs = alice.connects(bob)
    world.restart()
    assert_runs_its_course(ours, theirs)


@pytest.mark.parametrize("record_route", [True, False])
def test_a_long_call_through_a_proxy_passes_its_probes(world, alice, bob, server, record_route):
    by_itself(server, lambda invite: proxied(invite, record_route=record_route))
    ours, theirs = alice.connects(bob)
    world.advance(200)
    assert_runs_its_course(ours, theirs)


def test_a_cancel_passes_the_proxy(world, alice, bob, server):
    by_itself(server, proxied)
    call = alice.calls(bob)
    bob.expect("INVITE").ring()
    alice.expect(180)
    call.cancel()
    bob.expect("CANCEL")
    alice.expect(487)


def test_reliable_early_media_passes_a_proxy_that_does_not_stay(world, alice, bob, server):
    by_itself(server, proxied)
    alice.calls(bob, headers={"Supported": "100rel"})
    invite = bob.expect("INVITE").reply(183, headers={"Require": "100rel", "RSeq": 1})
    alice.expect(183)
    assert bob.expect("PRACK").get("RAck") == f"1 {invite.cseq}"
    alice.expect(200, "PRACK")
    invite.reply(486)
    alice.expect(486)


@pytest.mark.parametrize("priority", [25, 35], ids=["before ect", "after ect"])
@pytest.mark.parametrize("is_consultative", [True, False])
def test_transfer_past_a_proxy_that_does_not_stay(
    world, alice, bob, carol, priority, is_consultative
):
    by_itself(element(world), proxied)
    for user in ("alice", "bob", "carol"):
        world.ifc(user, named(5070, priority))
    a_c, b_a = alice.connects(bob)
    b_a.refer(bob.connects(carol)[0] if is_consultative else carol)
    if not is_consultative:
        a_c = alice.expect("REFER").follow()
        carol.expect("INVITE").answer()
    assert hear_each_other(a_c, carol.call) and reports(bob)[-1] == 200
    carol.hangs_up()
    world.drain()
    assert a_c.state == "ended"


@pytest.mark.parametrize("priority", [75, 85], ids=["before cw", "after cw"])
def test_a_call_waits_on_either_side_of_a_proxy(world, alice, carol, dave, priority):
    by_itself(element(world), proxied)
    world.ifc("bob", named(5070, priority))
    bob = world.phone("bob", kind="ims")
    alice.connects(bob)
    assert b"communication-waiting-indication" in carol.connects(bob)[1].first.body
    dave.calls(bob)
    dave.expect(486)


def test_a_server_may_answer(world, alice, bob, server):
    assert_runs_its_course(*alice.connects(server, bob))
    assert visited(world)[-1] == AS


def test_a_subscriber_without_credentials_is_a_servers_own_identity(world, alice):
    world.subscriber("conference", password=None)
    world.ifc("conference", named(), keep_default=False)
    assert_runs_its_course(*alice.connects(element(world), "conference"))


def test_a_b2bua_that_changes_every_id_resumes_the_chain(world, alice, bob, server):
    ours = alice.calls(bob)
    invite = server.expect("INVITE")
    lost = dict.fromkeys(["P-Served-User", "P-Charging-Vector"])
    second = onward(invite, headers={"From": "<sip:desk@as.example>", **lost})
    offered = bob.expect("INVITE")
    assert offered.call_id != ours.first.call_id and offered.from_.uri.user == "desk"
    assert visited(world)[-6:] == ["barring", AS, "cdiv", "mid", "cw", "P-CSCF"]
    offered.answer()
    server.expect(200)
    first = invite.answer()
    alice.expect(200)
    assert len([each for each in world.traces if each.request.method == "INVITE"]) == 1
    assert_runs_its_course(ours, first)
    assert_runs_its_course(second, offered.call)


def test_a_b2bua_may_answer_first_and_call_on_while_that_call_lasts(world, alice, bob, server):
    ours = alice.calls(bob)
    invite = server.expect("INVITE")
    invite.answer()
    alice.expect(200)
    world.advance(45)
    onward(invite)
    bob.expect("INVITE").reply(486)
    server.expect(486)
    ours.hang_up()
    server.expect("BYE")
    onward(invite)
    assert "expired" in server.expect(403).get("Warning")


def test_a_server_may_accept_a_message_and_send_it_on_soon_after(world, alice, bob):
    server = element(world, manual={"MESSAGE"})
    world.ifc("bob", named(5070, 55, "<Method>MESSAGE</Method>"))
    alice.texts(bob, "hello")
    message = server.expect("MESSAGE").reply(202)
    alice.expect(202)
    world.advance(31)
    onward(message)
    assert bob.expect("MESSAGE").text == "hello"
    server.expect(200)
    world.advance(2)
    onward(message)
    server.expect(403)


def test_a_server_may_fork(world, alice, bob, carol, server):
    alice.calls(bob)
    invite = server.expect("INVITE")
    onward(invite), onward(invite, CAROL)
    for phone in (bob, carol):
        phone.expect("INVITE").reply(486)
        server.expect(486)
    invite.reply(486)
    alice.expect(486)


def test_a_service_before_the_server_sees_what_happens_behind_it(world, alice, bob, carol):
    by_itself(element(world), proxied)
    world.ifc("bob", named(5070, 65, INVITE, TERM))
    world.simservs("bob", forwarding(when="<no-answer/>"))
    alice.calls(bob)
    bob.expect("INVITE").ring()
    world.advance(20)
    bob.expect("CANCEL")
    assert cause(carol.expect("INVITE")) == 408
    world.drain()


def test_privacy_is_applied_behind_the_server_and_not_before(world, alice, bob, server):
    by_itself(server, proxied)
    world.simservs("alice", OIR)
    _, theirs = alice.connects(bob)
    assert "alice" in server.log[0].get("P-Asserted-Identity")
    assert "alice" not in str(theirs.first)


# The token


@pytest.mark.parametrize("forged", [lambda user: user[:-4] + "zzzz", lambda user: "odi-1"])
def test_a_wrong_token_is_refused(world, alice, bob, server, forged):
    alice.calls(bob)
    invite = server.expect("INVITE")
    back = invite.addresses("Route")[1].uri
    onward(invite, headers={"Route": f"<{back._replace(user=forged(back.user))}>"})
    assert "unknown or has expired" in server.expect(403).get("Warning")
    invite.reply(403)
    alice.expect(403)
    onward(invite)  # and the right one has ended with the call
    server.expect(403)


def test_a_token_does_not_outlive_the_process(world, alice, bob, server):
    alice.calls(bob)
    invite = server.expect("INVITE")
    alice.close()
    world.restart()
    onward(invite)
    assert "expired" in server.expect(403).get("Warning")


def test_a_server_that_loses_the_route_is_told_so(world, alice, bob, server):
    alice.calls(bob)
    invite = server.expect("INVITE")
    onward(invite, headers={"Route": None})
    assert "must come back with the Route" in server.expect(403).get("Warning")
    invite.reply(403)
    alice.expect(403)


@pytest.mark.parametrize("settings", [{}, peer("as", 5070, trusted=True)])
@pytest.mark.parametrize(("user", "case"), [("alice", ORIG), ("bob", TERM)])
def test_a_lost_route_is_named_in_each_case_and_to_a_peer(make_world, settings, user, case):
    world = make_world(settings)
    world.ifc(user, named(5070, 55, INVITE, case))
    alice, bob, server = world.phone("alice"), world.phone("bob"), element(world)
    alice.calls(bob)
    invite = server.expect("INVITE")
    onward(invite, headers={"Route": None})
    assert "must come back with the Route" in server.expect(403).get("Warning")
    invite.reply(403)
    alice.expect(403)


@pytest.mark.settings(peer("as", 5070, trusted=True))
def test_a_server_that_is_a_peer_may_bring_another_caller(world, alice, bob, server):
    alice.calls(bob)
    first = server.expect("INVITE")
    server.calls(BOB)
    server.expect("INVITE").reply(486)
    server.expect(486)
    first.reply(486)
    alice.expect(486)


def test_the_token_leads_to_no_address_that_the_server_names(world, alice, bob, server):
    elsewhere = element(world, 5099)
    alice.calls(bob)
    invite = server.expect("INVITE")
    onward(invite, headers={"Route": [invite.values("Route")[1], "<sip:127.0.0.1:5099;lr>"]})
    assert "Route" not in bob.expect("INVITE").reply(486)
    server.expect(486)
    onward(invite, elsewhere.location)
    assert "no peer" in server.expect(403).get("Warning")
    invite.reply(486)
    alice.expect(486)
    assert not elsewhere.log


# Retargeting


@pytest.mark.parametrize(
    "params", ["sescase=term", "term", "orig", "orig-cdiv", "sescase=orig-cdiv;regstate=reg"]
)
def test_a_retarget_starts_the_pass_after_diversion(world, alice, bob, carol, server, params):
    later, after = element(world, 5071), element(world, 5072)
    criteria = named(5070, 55, TERM), named(5071, 56, TERM), named(5072, 57, ORIG_CDIV)
    world.ifc("bob", *criteria, named(5071, 58, ORIG))
    alice.calls(bob)
    invite = server.expect("INVITE")
    proxied(invite, invite.with_uri(carol.uri).with_header("P-Served-User", f"<{BOB}>;{params}"))
    diverted = after.expect("INVITE")
    assert diverted.uri == carol.uri
    assert diverted.get("P-Served-User") == f"<{BOB}>;orig-cdiv;regstate=reg"
    proxied(diverted)
    carol.expect("INVITE").reply(486)
    alice.expect(486)
    assert not later.log
    server.drain(), after.drain()


def test_the_diverting_users_barring_applies_to_a_servers_retarget(world, alice, carol, server):
    world.phone("bob")
    world.simservs("bob", barring("outgoing", bar(one(CAROL))))
    by_itself(server, lambda invite: proxied(invite, invite.with_uri(carol.uri)))
    alice.calls("bob")
    alice.expect(603)


@pytest.mark.parametrize("spelling", ["tel:+12025550102", "sip:bob@127.0.0.1:5060"])
def test_another_name_of_the_served_user_is_no_retarget(world, alice, bob, server, spelling):
    by_itself(server, lambda invite: proxied(invite, invite.with_uri(Uri.parse(spelling))))
    alice.connects(bob)
    assert visited(world)[-5:] == [AS, "cdiv", "mid", "cw", "P-CSCF"]


def test_an_originating_server_may_change_the_target(world, alice, carol):
    world.ifc("alice", named())
    by_itself(element(world), lambda invite: proxied(invite, invite.with_uri(carol.uri)))
    alice.connects(carol, "42")
    assert "originating after diversion" not in {check.case for check in world.checks()}


@pytest.mark.parametrize("is_b2bua", [False, True])
def test_servers_that_send_a_call_round_for_ever_are_stopped(world, alice, bob, carol, is_b2bua):
    server, legs = element(world), {}

    def heard_of(received):
        if is_initial(received):
            other = carol.uri if received.uri == bob.uri else bob.uri
            if is_b2bua:
                legs[onward(received, other)] = received
            else:
                proxied(received, received.with_uri(other))
        elif received.call in legs and getattr(received.message, "status", 0) >= 300:
            legs[received.call].reply(received.status)

    server.heard_of = heard_of
    for user in ("bob", "carol"):
        world.ifc(user, named(5070, 1, TERM), keep_default=False)
    alice.calls(bob)
    alice.expect(482 if is_b2bua else 483)
    assert len(legs) == (MAX_RETURNS + 1 if is_b2bua else 0)


# How a server is named


@pytest.mark.parametrize(
    ("name", "route", "transport"),
    [
        ("sip:app@127.0.0.1:5070;mode=a;lr", "<sip:app@127.0.0.1:5070;mode=a;lr>", "udp"),
        ("sip:127.0.0.1:5070?Subject=x", "<sip:127.0.0.1:5070;lr>", "udp"),
        ("sip:as.example:5070", "<sip:as.example:5070;lr>", "udp"),
        ("sip:x.test:5070;maddr=127.0.0.1", "<sip:x.test:5070;maddr=127.0.0.1;lr>", "udp"),
        ("sip:127.0.0.1:5070;transport=TCP", "<sip:127.0.0.1:5070;transport=TCP;lr>", "tcp"),
        ("sip:as.example:5070;transport=tcp", "<sip:as.example:5070;transport=tcp;lr>", "tcp"),
    ],
)
def test_the_forms_of_a_server_name(world, alice, bob, name, route, transport):
    world.network.hosts["as.example"] = ["127.0.0.1"]
    world.ifc("bob", criterion(name, 55, INVITE))
    server = element(world, transport=transport)
    by_itself(server, proxied)
    assert_runs_its_course(*alice.connects(bob))
    invite = server.log[0]
    assert (invite.values("Route")[0], invite.via.transport.lower()) == (route, transport)
    assert (invite.addresses("Route")[1].uri.param("transport") or "udp") == transport


def test_a_server_is_reached_after_it_has_closed_its_own_connection(world, alice, bob):
    world.ifc("bob", criterion("sip:127.0.0.1:5070;transport=tcp", 55, INVITE))
    server = element(world, transport="tcp")
    alice.calls(bob)
    invite = server.expect("INVITE")
    second = onward(invite)
    theirs = bob.expect("INVITE").answer()
    server.expect(200)
    invite.answer()
    alice.expect(200)
    server.endpoint.transports.connections.close()
    theirs.hang_up()
    server.expect("BYE", call=second)


def test_shared_ifc_sets(make_world, tmp_path):
    sets = tmp_path / "shared.xml"
    one_set = f"<SharedIFCsSet><SetID>7</SetID>{named(5070, 55)}</SharedIFCsSet>"
    sets.write_text(f"<SharedIFCsSets>{one_set}</SharedIFCsSets>")
    world = make_world({"isc.shared_ifc": str(sets)})
    by_itself(element(world), proxied)
    profile = world.api("GET", "/api/subscribers/bob/ifc").body.decode()

    def put(number):
        member = f"<Extension><SharedIFCSetID>{number}</SharedIFCSetID></Extension>"
        document = profile.replace("</ServiceProfile>", f"{member}</ServiceProfile>")
        return world.api("PUT", "/api/subscribers/bob/ifc", document.encode())

    refused = put(8)
    assert refused.status == 400 and b"shared iFC set 8" in refused.body
    assert put(7).status < 300
    world.phone("alice").connects(world.phone("bob"))
    assert visited(world)[-6:-3] == ["barring", AS, "cdiv"]


def test_a_servers_preferred_identity_goes_no_further(alice, bob, server):
    """RFC 3325 6."""
    alice.calls(bob)
    onward(server.expect("INVITE"), headers={"P-Preferred-Identity": "<sip:carol@ims.test>"})
    assert "P-Preferred-Identity" not in bob.expect("INVITE")
