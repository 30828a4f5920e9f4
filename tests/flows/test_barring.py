"""Incoming and outgoing barring, and rejection of anonymous calls."""

import pytest

from imscore.appserver import Service
from tests.support.rules import CAROL, DAVE, OIR, bar, barring, forwarding, one
from tests.support.world import criterion

ALICE = "sip:alice@ims.test"
OTHERS = bar("<ocp:other-identity/>", "others")


@pytest.mark.parametrize(
    ("rules", "is_barred"),
    [
        ([bar()], True),
        ([bar("<rule-deactivated/>")], False),
        ([bar(one(ALICE))], True),
        ([bar(one("tel:+12025550101"))], True),
        ([bar(one(DAVE))], False),
        ([bar(), bar(one(ALICE), "friend", allow="true")], False),
        ([OTHERS, bar(one(DAVE), "friend", allow="true")], True),
        ([OTHERS, bar(one(ALICE) + "<media>video</media>")], False),
        ([bar("<roaming/>")], False),
        ([bar("<anonymous/>")], False),
        ([bar("<communication-diverted/>")], False),
        ([bar("<request-name>MESSAGE</request-name>")], False),
    ],
)
def test_incoming(world, alice, bob, rules, is_barred):
    world.simservs("bob", barring("incoming", *rules))
    if is_barred:
        alice.calls(bob)
        assert "does not accept this call" in alice.expect(603).get("Warning")
        assert "matches and bars the call" in world.notes("barring")
    else:
        alice.connects(bob)


def test_an_inactive_service_bars_nothing(world, alice, bob):
    world.simservs("bob", barring("incoming", bar(), active="false"))
    alice.connects(bob)


def test_anonymous_calls_get_433(world, alice, bob):
    world.simservs("alice", OIR)
    world.simservs("bob", barring("incoming", bar("<anonymous/>")))
    alice.calls(bob)
    alice.expect(433)
    alice.connects(bob, headers={"Privacy": "none"})


def test_forwarded_calls_can_be_refused(world, alice, carol):
    world.simservs("bob", forwarding())
    world.simservs("carol", barring("incoming", bar("<communication-diverted/>")), forwarding(DAVE))
    alice.calls("bob")
    alice.expect(181)
    assert "carol" not in str(alice.expect(603))


def test_a_barred_call_is_not_forwarded(world, alice, bob, carol):
    world.simservs("bob", barring("incoming", bar()), forwarding())
    alice.calls(bob)
    alice.expect(603)


def test_a_psap_callback_is_not_barred(world, alice, bob):
    world.subscriber("alice", options={"psap": True})
    world.simservs("bob", barring("incoming", bar()))
    alice.connects(bob, headers={"Priority": "psap-callback"})


@pytest.mark.parametrize("dialled", ["carol", "tel:+12025550103", "+12025550103"])
def test_outgoing_under_any_identity_of_the_target(world, alice, bob, carol, dialled):
    world.simservs("alice", barring("outgoing", bar(one(CAROL))))
    alice.calls(dialled)
    assert "outgoing barring" in alice.expect(603).get("Warning")
    alice.texts(dialled, "hello")
    alice.expect(603)
    alice.connects(bob)


def test_international_calls(world, alice, bob):
    world.simservs("alice", barring("outgoing", bar("<international/>")))
    alice.calls("tel:+442079460000")
    alice.expect(603)
    alice.connects(bob, "tel:+12025550102")


@pytest.mark.settings({"emergency.target": "sip:bob@ims.test"})
def test_emergency_calls_are_never_barred(world, alice, bob):
    world.simservs("alice", barring("outgoing", bar()))
    alice.connects(bob, "112")


class ToCarol(Service):
    def terminating(self, call):
        call.forward(call.request.with_uri(call.request.uri._replace(user="carol")))


def test_the_diverting_users_barring_applies_after_another_servers_diversion(make_world):
    world = make_world(services={"other": ToCarol})
    alice, _ = world.phone("alice"), world.phone("carol")
    world.ifc("bob", criterion("sip:other.as.ims.test", 55, "<SessionCase>2</SessionCase>"))
    world.simservs("bob", barring("outgoing", bar(one(CAROL))))
    alice.calls("bob")
    assert "carol" not in str(alice.expect(603))
    assert "orig-cdiv" in world.hops("S-CSCF", "barring", "INVITE")[-1].get("P-Served-User")
