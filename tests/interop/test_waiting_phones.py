"""Communication waiting on real softphones."""

import pytest

from tests.support.softphones import Baresip, Linphone, Twinkle
from tests.support.xcap import ATTRIBUTE, node, url_of


def switch(core, value):
    url = node("simservs/communication-waiting/@active", url_of("bob"))
    assert core.http("PUT", url, value, ATTRIBUTE, user="bob").status == 200


@pytest.mark.shared_core
@pytest.mark.parametrize("kind", [Baresip, Linphone, Twinkle])
def test_a_waiting_call_is_answered(core, softphone, scripted, kind):
    alice, dave = scripted("alice"), scripted("dave")
    bob, carol = softphone(kind, "bob"), softphone(Baresip, "carol")
    first = alice.calls(bob.uri)
    bob.wait_incoming()
    bob.answer()
    alice.wait_for(200, "INVITE")
    bob.wait_established()

    # The core asks the phone whether its call exists, and the call survives the question.
    switch(core, "false")
    dave.calls(bob.uri)
    dave.expect(486)
    switch(core, "true")

    carol.dial(bob.uri)
    assert "carol" in bob.wait_incoming()
    carol.wait_ringing()
    newest = core.api("GET", "/api/calls")["calls"]
    trace = next(core.api("GET", f"/api/calls/{c['id']}") for c in newest if "carol" in str(c))
    assert "Alert-Info: <urn:alert:service:call-waiting>" in str(trace)
    dave.calls(bob.uri)
    dave.expect(486)

    if kind is Twinkle:
        bob.line(2)
    bob.answer()
    carol.wait_established()
    bob.assert_talks_with(carol)
    alice.until(lambda: first.is_held, "to be put on hold")
    first.hang_up()
    alice.wait_for(200, "BYE")
    carol.hangup()
    carol.wait_closed()


@pytest.mark.settings({"cw.max_calls": 1, "devices.unreachable_after": 1})
def test_the_first_call_after_a_crash_gets_through(scripted):
    alice, crashing, carol = map(scripted, ("alice", "bob", "carol"))
    alice.connects(crashing)
    crashing.close()
    bob = scripted("bob")
    carol.calls(bob.uri)
    bob.expect("INVITE").ring()
    assert "Alert-Info" not in carol.expect(180)
