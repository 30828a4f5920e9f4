"""One person with one softphone, and no curl."""

import pytest

from tests.support.softphones import Baresip, Linphone, Twinkle

pytestmark = pytest.mark.shared_core


def dial(phone, name):
    phone.dial(f"sip:{name}@ims.test")
    phone.wait_established()


@pytest.mark.parametrize("kind", [Baresip, Linphone, Twinkle])
def test_echo_and_a_feature_code(core, softphone, kind):
    alice = softphone(kind, "alice")
    dial(alice, "echo")
    alice.assert_heard(alice.tone)
    alice.hangup()
    alice.wait_closed()

    alice.dial("*21*echo#")
    assert alice.wait_message() == "Forwarding of all calls is on, to echo."
    alice.wait_closed()
    assert b"sip:echo@ims.test" in core.api("GET", "/api/subscribers/alice/simservs")
    alice.dial("##21#")
    assert alice.wait_message() == "Forwarding of all calls is off."


def test_baresip_is_transferred_to_echo(softphone):
    bob = softphone(Baresip, "bob")
    dial(bob, "transfer")
    bob.assert_heard(440)
    bob.assert_heard(bob.tone, timeout=20)


def test_baresip_gets_a_waiting_call(softphone):
    bob = softphone(Baresip, "bob")
    dial(bob, "waiting")
    assert "echo" in bob.wait_incoming()
    bob.answer()
    bob.wait_established()
    bob.assert_heard(bob.tone)


def test_imscore_call_rings_baresip(core, softphone):
    carol = softphone(Baresip, "carol", "tcp")
    assert core.cli("call", "carol", "--from", "tone").stdout.startswith("tone calls carol: ")
    assert "tone" in carol.wait_incoming()
    carol.answer()
    carol.assert_heard(440)
