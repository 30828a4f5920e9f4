"""One person with one softphone, and no curl."""

import pytest

from tests.support.softphones import Baresip, Linphone, Twinkle

pytestmark = pytest.mark.shared_core


def dial(phone, name):
    phone.dial(f"sip:{name}@ims.test")
    phone.wait_established()


def test_echo_and_a_feature_code(core, softphone):
    """Side by side, because most of the time goes on listening to tones."""
    kinds = {"alice": Baresip, "bob": Linphone, "carol": Twinkle}
    phones = {user: softphone(kind, user) for user, kind in kinds.items()}
    for phone in phones.values():
        dial(phone, "echo")
    for phone in phones.values():
        phone.assert_heard(phone.tone)
        phone.hangup()
        phone.wait_closed()
        phone.dial("*21*echo#")
    for user, phone in phones.items():
        assert phone.wait_message() == "Forwarding of all calls is on, to echo."
        phone.wait_closed()
        assert b"sip:echo@ims.test" in core.api("GET", f"/api/subscribers/{user}/simservs")
        phone.dial("##21#")
        assert phone.wait_message() == "Forwarding of all calls is off."


def test_baresip_is_transferred_to_echo_and_gets_a_waiting_call(softphone):
    alice, bob = softphone(Baresip, "alice"), softphone(Baresip, "bob")
    dial(alice, "waiting")
    dial(bob, "transfer")
    bob.assert_heard(440)

    assert "echo" in alice.wait_incoming()
    alice.answer()
    alice.wait_established()
    alice.assert_heard(alice.tone)
    bob.assert_heard(bob.tone, timeout=20)


def test_imscore_call_rings_baresip(core, softphone):
    carol = softphone(Baresip, "carol", "tcp")
    assert core.cli("call", "carol", "--from", "tone").stdout.startswith("tone calls carol: ")
    assert "tone" in carol.wait_incoming()
    carol.answer()
    carol.assert_heard(440)
