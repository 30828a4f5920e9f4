"""Emergency numbers and urn:service:sos."""

import pytest

from tests.support.rules import OIR, bar, barring
from tests.support.servers import element, named, peer

DIALLED = [
    "112",
    "tel:911",
    "tel:112;phone-context=ims.test",
    "sip:999@127.0.0.1;user=phone",
    "urn:service:sos",
    "urn:service:SOS.fire",
]


def test_without_a_target_the_refusal_is_clear(alice):
    for dialled in DIALLED:
        alice.calls(dialled)
        assert "no emergency service can be reached" in alice.expect(403).get("Warning"), dialled


@pytest.mark.settings({"emergency.target": "sip:dave@ims.test"})
@pytest.mark.parametrize("dialled", DIALLED)
def test_the_target_is_reached_past_the_callers_services(world, alice, dave, dialled):
    world.simservs("alice", OIR, barring("outgoing", bar()))
    world.ifc("alice", named(terminate=True))
    _, theirs = alice.connects(dave, dialled)
    assert theirs.first.address("P-Asserted-Identity").uri == theirs.first.from_.uri == alice.uri
    assert alice.call.first.to.uri.user == theirs.first.to.uri.user


@pytest.mark.parametrize(
    ("target", "peers"),
    [
        ("sip:psap@127.0.0.1:5070", {}),
        ("sip:psap@far.test", peer("far", 5070, domains=["far.test"])),
        ("tel:112", peer("gateway", 5070, prefixes=["112"])),
    ],
)
def test_a_target_outside_for_users_and_peers(make_world, target, peers):
    world = make_world({"emergency.target": target} | peers | peer("branch", 5071))
    psap = element(world)
    for caller in (world.phone("alice"), element(world, 5071)):
        _, theirs = caller.connects(psap, "urn:service:sos")
        assert str(theirs.first.uri) == target
        theirs.hang_up()
        caller.expect("BYE")


@pytest.mark.settings({"emergency.target": "sip:psap@127.0.0.1:5070"})
def test_the_target_is_no_way_out_for_other_calls(world, alice):
    psap = element(world)
    alice.calls("sip:psap@127.0.0.1:5070")
    alice.expect(403)
    assert not psap.log


@pytest.mark.settings({"emergency.numbers": ["5555"], "emergency.target": "sip:dave@ims.test"})
def test_the_numbers_are_a_setting(alice, dave):
    alice.connects(dave, "5555")
    for other in ("112", "urn:service:sosa"):
        alice.calls(other)
        alice.expect(404)


def test_two_cores_that_leave_it_to_each_other_see_the_loop(make_world):
    target = {"emergency.target": "tel:112"}
    home = make_world(target | peer("far", 5070, prefixes=["112"]))
    make_world(target | peer("home", 5060, prefixes=["112"]), domain="far.test", port=5070)
    alice = home.phone("alice")
    alice.calls("911")
    alice.expect(482)
