"""Require and Proxy-Require (RFC 3261 8.2.2.3, 16.3 step 5)."""

import pytest


@pytest.mark.parametrize("method", ["INVITE", "UPDATE", "INFO"])
def test_proxy_require_is_checked_inside_a_dialog(alice, bob, method):
    call, _ = alice.connects(bob)
    call.request(method, headers={"Proxy-Require": ["teleport", "levitate"]})
    assert alice.expect(420).values("Unsupported") == ["teleport", "levitate"]
    bob.expect_nothing()


def test_a_hang_up_passes_whatever_it_requires(alice, bob):
    alice.connects(bob)[0].hang_up(headers={"Proxy-Require": "teleport"})
    bob.expect("BYE")


def test_require_is_left_to_the_callee(alice, bob):
    alice.calls(bob, headers={"Require": "teleport"})
    assert bob.expect("INVITE").get("Require") == "teleport"


@pytest.mark.parametrize("method", ["OPTIONS", "REGISTER"])
def test_require_is_checked_where_the_core_answers(alice, method):
    alice.sends(method, "sip:ims.test", headers={"Require": "GRUU, teleport"})
    assert alice.expect(420).get("Unsupported") == "teleport"


def test_options_tells_what_the_core_supports(alice):
    """RFC 3261 11.2, RFC 6665 4.4.4."""
    alice.sends("OPTIONS", "sip:ims.test")
    told = alice.expect(200)
    assert set(told.values("Supported")) == {"path", "gruu", "outbound"}
    assert told.lists("Allow-Events", "reg")


@pytest.mark.parametrize("privacy", ["id", "id;header;critical", "id;session"])
def test_a_caller_may_require_a_privacy_service(alice, bob, privacy):
    """RFC 3323 4.3."""
    asked = {"Privacy": privacy, "Proxy-Require": "privacy"}
    call = alice.calls(bob, headers=asked)
    invite = bob.expect("INVITE")
    invite.answer()
    alice.expect(200)
    call.hold(headers=asked)
    for request in (invite, bob.expect("INVITE")):
        assert "P-Asserted-Identity" not in request and "Proxy-Require" not in request
    alice.expect(200)


def test_critical_privacy_that_the_core_cannot_give_fails_the_call(alice, bob):
    """RFC 3323 5."""
    alice.calls(bob, headers={"Privacy": "id;session;critical"})
    assert "privacy: session" in alice.expect(500).get("Warning")
