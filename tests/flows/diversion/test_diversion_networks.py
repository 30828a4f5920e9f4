"""Diversion between two networks."""

import pytest

from tests.support.rules import OIR, TIR, cause, forwarding


def two_networks(make_world, trusted):
    def peer(port, domain):
        values = {"address": f"127.0.0.1:{port}", "domains": [domain], "trusted": trusted}
        return {f"peers.other.{name}": value for name, value in values.items()}

    home = make_world(peer(5070, "far.test"))
    return home, make_world(peer(5060, "ims.test"), domain="far.test", port=5070)


@pytest.mark.parametrize("trusted", [True, False])
def test_a_loop_between_networks_ends_at_the_limit(make_world, trusted):
    home, far = two_networks(make_world, trusted)
    home.simservs("bob", forwarding("sip:bob@far.test"))
    far.simservs("bob", forwarding("sip:bob@ims.test"))
    alice = home.phone("alice")
    alice.calls("bob")
    assert [len(alice.expect(181).history_info) for _ in range(5)] == [2, 3, 4, 5, 6]
    assert "Too many diversions" in alice.expect(480).get("Warning")


@pytest.mark.parametrize("trusted", [True, False])
def test_privacy_on_both_sides_holds_between_networks(make_world, trusted):
    home, far = two_networks(make_world, trusted)
    home.simservs("bob", forwarding("sip:carol@far.test"), OIR)
    far.simservs("carol", TIR)
    alice, carol = home.phone("alice"), far.phone("carol")
    _, theirs = alice.connects(carol, "bob")
    assert cause(theirs.first) == 302
    assert not [each for each in carol.log if "bob" in str(each)]
    assert not [each for each in alice.log if "carol" in str(each)]
