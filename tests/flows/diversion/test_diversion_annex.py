"""The flows of TS 24.604 annex A.1 and RFC 8498 section 7, with the headers on each hop."""

import pytest

from imscore.appserver import Service
from imscore.sip import Uri
from tests.support.rules import HIDDEN, OIR, forwarding, history
from tests.support.world import criterion

SERVED = "<sip:bob@ims.test>"
TERM, ORIG_CDIV = f"{SERVED};sescase=term;regstate=reg", f"{SERVED};orig-cdiv;regstate=reg"
ALICE = "<sip:alice@ims.test>, <tel:+12025550101>"


@pytest.fixture
def phones(world):
    """As in table A.1.1-1, the caller supports 199 and dials a GRUU."""
    alice = world.phone("alice", kind="ims", supported=("199",))
    return alice, world.phone("bob", kind="ims", gruu=True), world.phone("carol", kind="ims")


def completes(world, alice, carol, dialled, cause, reason="", rings=True, terminated=None):
    """From the 181 on, which is the same in every flow."""
    served = f"<{dialled}{reason}>;index=1"
    target = f"sip:carol@ims.test;cause={cause}"
    entries = [served, f"<{target}>;index=1.1;mp=1"]

    notification = alice.expect(181)
    assert history(notification) == [served, f"<{HIDDEN};cause={cause}>;index=1.1;mp=1"]
    assert notification.get("P-Asserted-Identity") == f"{SERVED}, <tel:+12025550102>"
    assert "Privacy" not in notification
    inside = world.hops("cdiv", "S-CSCF", 181)[0]
    assert history(inside) == [served, f"<{target}?Privacy=history>;index=1.1;mp=1"]

    sent = next(each for each in world.hops("cdiv", "S-CSCF", "INVITE") if each.uri.user == "carol")
    received = world.hops("S-CSCF", "cdiv", "INVITE")[1]
    assert (str(received.uri), history(received)) == (dialled, [])
    assert (str(sent.uri), history(sent)) == (target, entries)
    for name in ("From", "To", "Call-ID", "P-Asserted-Identity", "Privacy", "Contact", "Supported"):
        assert sent.lines(name) == received.lines(name)
    assert sent.body == received.body

    invite = carol.expect("INVITE")
    assert invite.uri == carol.location
    assert history(invite) == [*entries, f"<{carol.location}>;index=1.1.1;rc=1.1"]
    assert str(invite.to.uri) == dialled
    assert invite.get("P-Asserted-Identity") == ALICE
    assert invite.get("P-Called-Party-ID") == f"<{target}>"
    assert "P-Served-User" not in invite and "Diversion" not in invite

    if rings:
        invite.ring()
        if terminated:
            assert alice.expect(199).to.tag == terminated
        assert history(alice.expect(180)) == entries
    theirs = invite.answer()
    answer = alice.expect(200)
    assert history(answer) == entries
    assert answer.address("P-Asserted-Identity").uri == carol.uri
    carol.expect("ACK")
    assert alice.call.media.destination[1] == theirs.media.port
    alice.hangs_up()
    carol.expect("BYE")


def test_a_1_1_unconditional(world, phones):
    alice, bob, carol = phones
    world.simservs("bob", forwarding())
    alice.calls(bob.registration.gruu, headers={"Privacy": "none"})
    completes(world, alice, carol, str(bob.registration.gruu), 302, rings=False)


def test_a_1_2_deflection(world, phones):
    alice, bob, carol = phones
    alice.calls(bob.registration.gruu)
    bob.expect("INVITE").reply(302, headers={"Contact": "<sip:carol@ims.test>"})
    completes(world, alice, carol, str(bob.registration.gruu), 480, "?Reason=SIP%3Bcause%3D302")


def test_a_1_2_deflection_during_alerting(world, phones):
    alice, bob, carol = phones
    alice.calls(bob)
    bob.expect("INVITE").ring().reply(302, headers={"Contact": "<sip:carol@ims.test>"})
    early = alice.expect(180).to.tag
    completes(world, alice, carol, str(bob.uri), 487, "?Reason=SIP%3Bcause%3D302", terminated=early)


def test_a_1_3_no_reply(world, phones):
    alice, bob, carol = phones
    world.simservs("bob", forwarding(when="<no-answer/>"))
    alice.calls(bob.registration.gruu)
    bob.expect("INVITE").ring()
    early = alice.expect(180).to.tag
    world.advance(19.9)
    bob.expect_nothing()
    world.advance(0.1)
    assert bob.expect("CANCEL").get("Reason") == "SIP;cause=408"
    completes(world, alice, carol, str(bob.registration.gruu), 408, terminated=early)


def test_a_1_4_busy(world, phones):
    alice, bob, carol = phones
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    completes(world, alice, carol, str(bob.uri), 486, "?Reason=SIP%3Bcause%3D486")


def test_a_1_5_not_logged_in(world, phones):
    alice, bob, carol = phones
    world.simservs("bob", forwarding(when="<not-registered/>"))
    bob.unregister()
    alice.calls(bob)
    assert served_users(world)[:2] == [
        f"{SERVED};sescase=term;regstate=unreg",
        f"{SERVED};orig-cdiv;regstate=unreg",
    ]
    completes(world, alice, carol, str(bob.uri), 404, rings=False)


def served_users(world):
    return [each.get("P-Served-User") for each in world.hops("S-CSCF", "cdiv", "INVITE")[1:]]


def test_rfc_8498_7_1_diversion(world, alice, bob, carol):
    world.simservs("bob", forwarding(when="<busy/>"))
    alice.calls(bob)
    f4 = bob.expect("INVITE").reply(486)
    f10 = carol.expect("INVITE").ring()
    alice.expect(181)
    alice.expect(180)

    _, f2, f8, _ = world.hops("S-CSCF", "cdiv", "INVITE")
    _, f3, f7, f9, _ = world.hops("cdiv", "S-CSCF", "INVITE")
    assert [(each.uri.user, each.get("P-Served-User")) for each in (f2, f3, f7, f8, f9)] == [
        ("bob", TERM),
        ("bob", TERM),
        ("carol", TERM),
        ("carol", ORIG_CDIV),
        ("carol", ORIG_CDIV),
    ]
    assert (f4.uri, f10.uri) == (bob.location, carol.location)
    assert "P-Served-User" not in f4 and "P-Served-User" not in f10
    assert len(world.hops("S-CSCF", "cdiv", 486)) == 1
    for each in (f2, f3, f4, f7, f8, f9, f10):
        assert (each.from_, each.to.uri) == (alice.call.first.from_, bob.uri)


def assert_private_from_f5_on(world, alice, carol):
    target = "<sip:carol@ims.test;cause=302>;index=1.1;mp=1"
    contact = f"<{carol.location}>;index=1.1.1;rc=1.1"
    f6 = carol.expect("INVITE")
    (f5,) = (m for m in world.hops("privacy", "S-CSCF") if m.get("P-Served-User") == ORIG_CDIV)
    assert history(f5) == ["<sip:bob@ims.test?Privacy=history>;index=1", target]
    assert history(f6) == [f"<{HIDDEN}>;index=1", target, contact]
    for each in (f5, f6):
        assert (each.from_, each.to.uri) == (alice.call.first.from_, carol.uri)
        assert each.get("P-Asserted-Identity") == ALICE and "Privacy" not in each
    assert "bob" not in str(f6)


def test_rfc_8498_7_2_privacy(world, alice, bob, carol):
    world.simservs("bob", forwarding(), OIR)
    alice.calls(bob)
    alice.expect(181)
    assert served_users(world)[:2] == [TERM, ORIG_CDIV]
    assert_private_from_f5_on(world, alice, carol)


class Unaware(Service):
    """A diverting server that leaves privacy to the pass after diversion, as the RFC's does."""

    def terminating(self, call):
        target = Uri.parse("sip:carol@ims.test;cause=302")
        entries = [f"{SERVED};index=1", f"<{target}>;index=1.1;mp=1"]
        request = call.request.with_uri(target).with_list("History-Info", entries)
        call.forward(request.with_header("Diversion", f"{SERVED};reason=unconditional"))


def test_rfc_8498_7_2_privacy_after_another_servers_diversion(make_world):
    world = make_world(services={"unaware": Unaware})
    alice, carol = world.phone("alice"), world.phone("carol")
    world.phone("bob")
    world.ifc("bob", criterion("sip:unaware.as.ims.test", 55, "<SessionCase>1</SessionCase>"))
    world.simservs("bob", OIR)
    alice.calls("bob")
    (f4,) = (m for m in world.hops("S-CSCF", "privacy") if m.get("P-Served-User") == ORIG_CDIV)
    assert history(f4)[0] == f"{SERVED};index=1"
    assert_private_from_f5_on(world, alice, carol)
