"""Diversion between real softphones, with audio. Each phone takes each of the three roles."""

import pytest

from tests.support.rules import OIR, forwarding
from tests.support.softphones import Baresip, Linphone, Twinkle

pytestmark = [pytest.mark.shared_core, pytest.mark.settings({"cdiv.no_reply_timer": 5})]

BOB = "sip:bob@ims.test"


def configure(core, user, *elements):
    """As the user, over XCAP."""
    document = (
        '<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"'
        f' xmlns:cp="urn:ietf:params:xml:ns:common-policy">{"".join(elements)}</simservs>'
    )
    path = f"/xcap-root/simservs.ngn.etsi.org/users/sip:{user}@ims.test/simservs.xml"
    headers = {"Content-Type": "application/vnd.etsi.simservs+xml"}
    assert core.http("PUT", path, document.encode(), headers, user=user).status == 200


def takes_the_call(target, caller):
    """Returns whom the target's phone shows as the caller."""
    shown = target.wait_incoming()
    target.answer()
    target.wait_established()
    caller.wait_established()
    caller.assert_talks_with(target)
    target.hangup()
    caller.wait_closed()
    return shown


def test_unconditional(core, softphone):
    alice, carol = softphone(Baresip, "alice"), softphone(Twinkle, "carol")
    bob = softphone(Linphone, "bob")
    configure(core, "bob", forwarding("tel:+12025550103", notify_served_user="true"))
    alice.dial(BOB)
    assert "alice" in takes_the_call(carol, alice)
    assert "was forwarded to sip:+12025550103@ims.test" in bob.wait_message()
    assert not bob.pending("incoming")


@pytest.mark.parametrize("rejecting", [Linphone, Baresip], ids=["603", "486"])
def test_busy(core, softphone, rejecting):
    alice, carol = softphone(Twinkle, "alice"), softphone(Linphone, "carol")
    bob = softphone(rejecting, "bob")
    configure(core, "bob", forwarding(when="<busy/>"))
    alice.dial(BOB)
    bob.wait_incoming()
    bob.reject()
    takes_the_call(carol, alice)


def test_no_reply(core, softphone):
    alice, carol = softphone(Linphone, "alice"), softphone(Baresip, "carol", "tcp")
    bob = softphone(Twinkle, "bob")
    configure(core, "bob", forwarding(when="<no-answer/>"))
    alice.dial(BOB)
    bob.wait_incoming()
    takes_the_call(carol, alice)
    bob.wait_closed()


def test_not_logged_in_with_every_identity_withheld(core, softphone):
    dave, carol = softphone(Baresip, "dave", "tcp"), softphone(Linphone, "carol")
    core.api("PUT", "/api/subscribers/erin", {"password": "secret"})
    rule = forwarding(when="<not-registered/>", reveal_identity_to_caller="false")
    configure(core, "erin", rule, OIR)
    configure(core, "dave", OIR)
    dave.dial("sip:erin@ims.test")
    assert "anonymous" in takes_the_call(carol, dave).lower()


@pytest.mark.parametrize(("kind", "command"), [(Linphone, "redirect all"), (Twinkle, "redirect")])
def test_deflection(core, softphone, kind, command):
    alice, carol = softphone(Baresip, "alice"), softphone(Baresip, "carol")
    bob = softphone(kind, "bob")
    configure(core, "bob")
    alice.dial(BOB)
    bob.wait_incoming()
    bob.command(f"{command} {carol.uri}")
    takes_the_call(carol, alice)
    calls = core.api("GET", "/api/calls")["calls"]
    newest = next(call["id"] for call in calls if call["method"] == "INVITE")
    assert "deflection during alerting" in str(core.api("GET", f"/api/calls/{newest}"))
