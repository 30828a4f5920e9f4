"""The built-in services behind another S-CSCF, which a scripted phone plays."""

import pytest

from imscore.appserver import Service
from tests.support.calllog import logged
from tests.support.rules import OIR, bar, barring, cause, forwarding, one
from tests.support.servers import element, peer
from tests.support.sharing import AS_SALES, SALES

ALICE, BOB, CAROL = (f"sip:{name}@ims.test" for name in ("alice", "bob", "carol"))
BACK = "<sip:token-1@127.0.0.1:5070;lr>"
SERVICES = ["barring", "cdiv", "codes", "cw", "ect", "mid", "mud", "privacy"]

pytestmark = pytest.mark.settings(peer("front", 5070, trusted=True))


@pytest.fixture
def scscf(world):
    return element(world)


def isc(service, user, params, **more):
    """The headers with which an S-CSCF hands alice's request to a service, or to all of them."""
    return {
        "Route": [f"<sip:{service}{'.' * bool(service)}as.ims.test;lr>", BACK],
        "P-Served-User": f"<{user}>;{params}".rstrip(";"),
        "From": f"<{ALICE}>",
        "P-Asserted-Identity": f"<{ALICE}>",
        "P-Charging-Vector": "icid-value=theirs",
        **more,
    }


def lanes(world):
    passed = (getattr(each, "target", "") for each in world.trace.events)
    return [name for name in dict.fromkeys(passed) if name in SERVICES]


def test_a_request_goes_back_by_its_route_and_the_dialog_passes_the_service(world, scscf):
    headers = isc("cdiv", BOB, "sescase=term;regstate=reg")
    ours = scscf.calls(BOB, headers=headers)
    invite = scscf.expect("INVITE")
    assert (str(invite.uri), invite.values("Route")) == (BOB, [BACK])
    for name in ("P-Served-User", "P-Asserted-Identity", "P-Charging-Vector"):
        assert invite.get(name) == headers[name]
    assert lanes(world) == ["cdiv"]
    theirs = invite.answer()
    scscf.expect(200)
    theirs.hang_up()
    scscf.expect("BYE", call=ours)


@pytest.mark.parametrize("service", ["cdiv", ""])
@pytest.mark.parametrize("params", ["sescase=term;regstate=reg", " term; regstate=reg", ""])
def test_diversion_on_busy_as_in_rfc_8498(world, scscf, service, params):
    world.simservs("bob", forwarding(when="<busy/>"))
    scscf.calls(BOB, headers=isc(service, BOB, params))
    scscf.expect("INVITE").reply(486)
    diverted = scscf.wait_for("INVITE")
    assert (str(diverted.uri.bare), cause(diverted)) == (CAROL, 486)
    assert diverted.values("Route") == [BACK]
    assert str(diverted.address("P-Served-User").uri) == BOB
    diverted.reply(603)
    scscf.expect(181)
    scscf.expect(603)


@pytest.mark.parametrize(("state", "target"), [("reg", BOB), ("unreg", CAROL)])
def test_the_registration_state_is_the_one_that_is_given(world, scscf, state, target):
    world.simservs("bob", forwarding(when="<not-registered/>"))
    scscf.calls(BOB, headers=isc("cdiv", BOB, f"sescase=term;regstate={state}"))
    assert str(scscf.wait_for("INVITE").reply(603).uri.bare) == target
    scscf.drain()


@pytest.mark.parametrize(
    ("params", "case"),
    [
        ("sescase=orig", "originating"),
        ("orig;regstate=unreg", "originating unregistered"),
        ("sescase=TERM", "terminating"),
        ("term;regstate=unreg", "terminating unregistered"),
        ("orig-cdiv", "originating after diversion"),
        ("sescase=orig-cdiv;regstate=reg", "originating after diversion"),
        ("sescase=orig;orig-cdiv", "originating after diversion"),
    ],
)
def test_the_spellings_of_the_session_case(world, scscf, params, case):
    scscf.calls(BOB, headers=isc("", BOB, params))
    scscf.expect("INVITE").reply(486)
    scscf.expect(486)
    assert {check.case for check in world.checks()} == {case}


def test_all_services_at_once_are_those_of_the_users_ifc(world, scscf):
    world.simservs("alice", OIR)
    scscf.calls(BOB, headers=isc("", ALICE, "sescase=orig"))
    invite = scscf.expect("INVITE").reply(486)
    assert "id" in invite.privacy and invite.get("P-Asserted-Identity") == f"<{ALICE}>"
    assert lanes(world) == ["codes", "mud", "mid", "ect", "privacy", "barring", "cdiv"]
    scscf.expect(486)
    assert logged(world, "alice", "To") == [(BOB,)]


@pytest.mark.parametrize("params", ["orig", "orig-cdiv"])
def test_barring(world, scscf, params):
    world.simservs("bob", barring("outgoing", bar(one(CAROL))))
    scscf.calls(CAROL, headers=isc("barring", BOB, params))
    scscf.expect(603)


def test_waiting_counts_the_calls_that_have_passed(world, scscf):
    scscf.calls(BOB, headers=isc("", BOB, "term"))
    scscf.expect("INVITE").answer()
    scscf.expect(200)
    scscf.calls(BOB, headers=isc("", BOB, "term", From=f"<{CAROL}>"))
    assert b"communication-waiting-indication" in scscf.expect("INVITE").answer().first.body
    scscf.expect(200)
    scscf.calls(BOB, headers=isc("", BOB, "term", From="<sip:dave@ims.test>"))
    scscf.expect(486)


@pytest.mark.parametrize("service", ["mid", ""])
def test_a_call_under_a_shared_identity(world, scscf, service):
    scscf.calls(CAROL, headers=isc(service, ALICE, "orig", **AS_SALES))
    invite = scscf.expect("INVITE").reply(486)
    assert str(invite.from_.uri) == str(invite.address("P-Asserted-Identity").uri) == SALES
    scscf.expect(486)


def test_a_callers_additional_identity_ends_with_their_pass(world, scscf):
    world.ifc("alice", keep_default=False)
    for service, is_kept in (("barring", True), ("", False)):
        scscf.calls(CAROL, headers=isc(service, ALICE, "orig", **AS_SALES))
        assert ("Additional-Identity" in scscf.expect("INVITE").reply(486)) == is_kept
        scscf.expect(486)


def test_a_call_to_a_shared_identity_comes_back_for_each_of_its_users(world, scscf):
    caller = dict.fromkeys(["From", "P-Asserted-Identity"], f"<{CAROL}>")
    scscf.calls(SALES, headers=isc("", SALES, "term;regstate=unreg", **caller))
    invites = [each.reply(486) for each in scscf.drain()]
    assert sorted(str(each.uri) for each in invites) == [ALICE, BOB]
    assert not any("Route" in each for each in invites)  # sales' pass has ended
    scscf.expect(486)


def test_an_emergency_call_passes_no_service(world, scscf):
    world.simservs("alice", OIR, barring("outgoing", bar()))
    scscf.calls("urn:service:sos", headers=isc("", ALICE, "orig"))
    invite = scscf.expect("INVITE").reply(486)
    assert (str(invite.uri), invite.privacy) == ("urn:service:sos", set())
    scscf.expect(486)


@pytest.mark.parametrize("service", SERVICES)
def test_every_service_passes_on_what_is_not_its_matter(world, scscf, service):
    """The other S-CSCF's iFC may be wider than ours."""
    scscf.manual |= {"MESSAGE", "OPTIONS"}
    for method in ("INVITE", "MESSAGE", "OPTIONS", "SUBSCRIBE", "PUBLISH"):
        for user, params in ((ALICE, "orig"), (BOB, "term"), (CAROL, "orig-cdiv")):
            send = scscf.opens if method in ("INVITE", "SUBSCRIBE") else scscf.sends
            send(method, BOB, headers=isc(service, user, params))
            assert scscf.expect(method).reply(403).values("Route") == [BACK]
            scscf.expect(403)


@pytest.mark.parametrize(
    ("headers", "status", "why"),
    [
        (isc("cdiv", BOB, "term", **{"P-Served-User": None}), 400, "needs a P-Served-User"),
        (isc("cdiv", BOB, f"term, <{ALICE}>"), 400, "one value"),
        (isc("cdiv", ALICE, ""), 400, "session case"),
        (isc("cdiv", "sip:nobody@ims.test", "term"), 404, "not a subscriber"),
        (isc("fax", BOB, "term"), 404, "no service named fax"),
    ],
)
def test_each_refusal_says_why(scscf, headers, status, why):
    scscf.calls(BOB, headers=headers)
    assert why in scscf.expect(status).get("Warning")


def test_a_services_failure_is_left_to_the_other_s_cscf(make_world):
    class Broken(Service):
        def terminating(self, call):
            raise RuntimeError("a bug")

    world = make_world(services={"broken": Broken})
    scscf = element(world)
    scscf.calls(BOB, headers=isc("broken", BOB, "term"))
    scscf.expect(500)
    assert "a bug" in world.errors.pop()


def test_the_request_goes_back_to_the_peer_whatever_the_route_names(world, scscf):
    elsewhere = element(world, 5099)
    routes = ["<sip:cw.as.ims.test;lr>", "<sip:127.0.0.1:5099;lr>"]
    scscf.calls(BOB, headers=isc("cw", BOB, "term", Route=routes))
    scscf.expect("INVITE").reply(486)
    scscf.expect(486)
    assert not elsewhere.log


@pytest.mark.settings(peer("far", 5071))
def test_nobody_else_can_reach_a_service(world, alice, bob):
    for port, status in ((5071, 403), (5072, 407)):
        other = element(world, port)
        other.calls(CAROL, headers=isc("cdiv", BOB, "orig-cdiv"))
        other.expect(status)
    alice.connects(bob, headers=isc("cdiv", CAROL, "term"))
    assert "carol" not in {check.user for check in world.checks()}


def test_a_third_party_register_is_accepted_and_registers_nobody(world, scscf):
    headers = {"To": f"<{BOB}>", "Contact": "<sip:127.0.0.1:5070>", "Expires": 600}
    scscf.sends("REGISTER", "sip:mud.as.ims.test", headers=headers)
    assert scscf.expect(200).get("Expires") == "600"
    scscf.sends("REGISTER", "sip:ims.test", headers=headers)
    scscf.expect(403)
    assert not world.cscf.registrations.all()
