"""An outside application server in a user's chain, as a proxy, a B2BUA or an end."""

import re

import pytest

from tests.support.isc import AS, BOB, CAROL, assert_runs_its_course, visited
from tests.support.rules import OIR, cause, forwarding
from tests.support.servers import (
    INVITE,
    TERM,
    by_itself,
    element,
    is_initial,
    named,
    onward,
    proxied,
)
from tests.support.transfers import hear_each_other, received, reports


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


def test_a_servers_preferred_identity_goes_no_further(alice, bob, server):
    """RFC 3325 6."""
    alice.calls(bob)
    onward(server.expect("INVITE"), headers={"P-Preferred-Identity": "<sip:carol@ims.test>"})
    assert "P-Preferred-Identity" not in bob.expect("INVITE")
