"""Call transfer between real softphones, judged by who hears whose tone."""

import pytest

from tests.support.process import until
from tests.support.softphones import Baresip, Linphone, Twinkle


@pytest.mark.shared_core
@pytest.mark.parametrize(
    ("transferor", "transferee"), [(Linphone, Baresip), (Twinkle, Linphone), (Baresip, Twinkle)]
)
def test_blind_transfer(softphone, transferor, transferee):
    alice, bob = softphone(transferee, "alice"), softphone(transferor, "bob")
    carol = softphone(Baresip, "carol")
    alice.connects(bob)
    bob.transfer(carol.uri)
    assert "alice" in carol.wait_incoming()
    carol.answer()
    alice.assert_talks_with(carol)
    bob.wait_closed()


@pytest.mark.shared_core
def test_linphone_completes_an_attended_transfer_between_two_baresips(softphone):
    alice, carol = softphone(Baresip, "alice"), softphone(Baresip, "carol")
    bob = softphone(Linphone, "bob")
    alice.connects(bob)
    bob.hold()
    until(lambda: any("is now paused" in line for line in bob.output), "Linphone to hold the call")
    bob.connects(carol)
    bob.transfer_attended()
    alice.assert_talks_with(carol)
    bob.wait_closed()
    bob.wait_closed()
    carol.hangup()
    alice.wait_closed()


@pytest.mark.settings({"ect.mode": "3pcc"})
def test_third_party_control_resumes_after_a_failure_and_then_succeeds(softphone):
    alice, bob = softphone(Linphone, "alice"), softphone(Twinkle, "bob")
    carol = softphone(Baresip, "carol")
    alice.connects(bob)
    alice.assert_talks_with(bob)
    bob.transfer(carol.uri)
    carol.wait_incoming()
    alice.wait_silent(bob.tone)
    carol.reject()
    alice.assert_talks_with(bob)

    bob.transfer(carol.uri)
    assert "alice" in carol.wait_incoming()
    carol.answer()
    alice.assert_talks_with(carol)
    bob.wait_closed()
