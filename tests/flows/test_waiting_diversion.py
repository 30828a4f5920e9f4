"""Communication waiting together with diversion (TS 24.615 4.6.8)."""

import pytest

from tests.support.waiting import OFF, WAITING, waits
from tests.support.world import criterion
from tests.support.xcap import ELEMENT, diversion, node, rule, url_of


@pytest.fixture
def handset(world):
    return world.phone("bob", kind="ims")


def cause_of(invite):
    return [entry.cause for entry in invite.history_info if entry.cause][-1]


@pytest.mark.parametrize("waiting", ["", OFF], ids=["on", "off"])
def test_cfu_comes_before_waiting(world, alice, bob, carol, dave, waiting):
    alice.connects(bob)
    world.simservs("bob", diversion(rule()), waiting)
    carol.calls(bob)
    assert cause_of(dave.expect("INVITE").ring()) == 302
    carol.expect(181)
    assert "Alert-Info" not in carol.expect(180)


def test_switching_cfu_on_leaves_a_waiting_call_as_it_is(world, alice, bob, carol, dave):
    alice.connects(bob)
    invite = waits(carol, bob)
    url = node("simservs/communication-diversion", url_of("bob"))
    assert world.browser("bob").put(url, diversion(rule()), ELEMENT).status == 200
    world.advance(30)
    dave.expect_nothing()
    invite.answer()
    carol.expect(200)


@pytest.mark.parametrize("busy", ["NDUB", "UDUB", "415"])
def test_cfb(world, alice, handset, carol, dave, busy):
    world.simservs("bob", diversion(rule(conditions="<busy/>")))
    alice.connects(handset)
    if busy == "NDUB":
        alice.connects(handset)
    carol.calls(handset)
    if busy != "NDUB":
        handset.expect("INVITE").reply(415 if busy == "415" else 486)
    forwarded = dave.expect("INVITE")
    assert (cause_of(forwarded), forwarded.content_type) == (486, "application/sdp")
    carol.expect(181)


@pytest.mark.parametrize(("no_reply", "expiry"), [(20, 20), (90, 60)])
def test_cfnr_ends_the_waiting(world, alice, handset, carol, dave, no_reply, expiry):
    """Whichever of the two timers is first."""
    timer = f"<NoReplyTimer>{no_reply}</NoReplyTimer>"
    world.simservs("bob", diversion(rule(conditions="<no-answer/>"), timer=timer))
    alice.connects(handset)
    waits(carol, handset)
    world.advance(expiry - 1)
    dave.expect_nothing()
    world.advance(1)
    handset.expect("CANCEL")
    forwarded = dave.expect("INVITE").ring()
    assert (cause_of(forwarded), forwarded.content_type) == (408, "application/sdp")
    carol.expect(181)
    assert "Alert-Info" not in carol.expect(180)
    world.advance(100)
    carol.expect_nothing()


def test_waiting_ceases_also_where_diversion_comes_later_in_the_chain(
    world, alice, bob, carol, dave
):
    order = [criterion(f"sip:{name}.as.ims.test", n) for n, name in enumerate(["cw", "cdiv"])]
    world.ifc("bob", *order, keep_default=False)
    world.simservs("bob", diversion(rule(conditions="<no-answer/>")))
    alice.connects(bob)
    waits(carol, bob)
    world.advance(20)
    bob.expect("CANCEL")
    dave.expect("INVITE").ring()
    carol.expect(181)
    assert "Alert-Info" not in carol.expect(180)
    world.advance(60)


def test_a_waiting_call_can_be_deflected(alice, bob, carol, dave):
    alice.connects(bob)
    waits(carol, bob).reply(302, headers={"Contact": "<sip:dave@ims.test>"})
    assert cause_of(dave.expect("INVITE")) == 487
    carol.expect(181)


@pytest.mark.parametrize(
    ("conditions", "reply", "cause"),
    [
        ("", None, 302),
        ("<not-registered/>", None, 404),
        ("<busy/>", 486, 486),
        ("<no-answer/>", 180, 408),
        ("<not-reachable/>", 408, 503),
        ("<rule-deactivated/>", 302, 480),
    ],
)
def test_a_diverted_call_can_wait(world, alice, handset, carol, conditions, reply, cause):
    world.simservs("dave", diversion(rule(conditions=conditions, target="sip:bob@ims.test")))
    alice.connects(handset)
    dave = world.phone("dave", register=bool(reply))
    carol.calls(dave)
    if reply:
        contact = {"Contact": "<sip:bob@ims.test>"} if reply == 302 else {}
        dave.expect("INVITE").reply(reply, headers=contact)
    world.advance(20 if reply == 180 else 0)
    invite = handset.expect("INVITE")
    assert (cause_of(invite), invite.content_type) == (cause, "multipart/mixed")
    world.drain()
    invite.ring()
    assert carol.expect(180).get("Alert-Info") == WAITING
