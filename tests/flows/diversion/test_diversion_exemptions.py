"""Requests that are never diverted, and callers who merely claim so."""

import pytest

from tests.flows.diversion.steps import diverted
from tests.support.rules import CAROL, DAVE, diversion, forward, forwarding
from tests.support.servers import ORIG, REGISTER, by_itself, element, named, peer, proxied

BOB = "sip:bob@ims.test"
CALLBACK = {"Priority": "psap-callback"}
ALWAYS = diversion(forward(), forward(when="<busy/>", id="busy"))

ICON = "<http://a.example/x>;purpose=icon"
recalls = pytest.mark.parametrize(
    ("dialled", "headers"),
    [
        (f"{BOB};m=BS", {}),
        (BOB, {"Call-Info": "<sip:cc@ims.test>;purpose=call-completion;m=NR"}),
        (BOB, {"Call-Info": f"{ICON}, <sip:cc@a.example> ; Purpose = Call-Completion"}),
    ],
)
trusted_peer = pytest.mark.settings(peer("far", 5070, trusted=True))


def stays(caller, callee):
    callee.expect("INVITE").reply(486)
    caller.expect(486)


def test_only_calls_are_diverted(world, alice, bob, carol):
    world.simservs("bob", forwarding())
    alice.texts(bob, "hello")
    bob.expect("MESSAGE")
    alice.expect(200)


def test_a_psap_callback_is_not_diverted(world, alice, bob, carol):
    world.subscriber("alice", options={"psap": True})
    world.simservs("bob", ALWAYS)
    alice.calls(bob, headers=CALLBACK)
    stays(alice, bob)


def test_only_a_psap_makes_a_callback(world, alice, bob, carol):
    world.simservs("bob", ALWAYS)
    alice.calls(bob, headers=CALLBACK)
    assert diverted(alice, carol) == 302


@recalls
@trusted_peer
def test_a_recall_from_a_trusted_peer_is_not_diverted(world, bob, carol, dialled, headers):
    world.simservs("bob", ALWAYS)
    far = element(world)
    far.calls(dialled, headers=headers)
    stays(far, bob)


def test_a_servers_recall_stays_one_through_another_server(world, bob, carol):
    completion, proxy = element(world), element(world, 5071)
    by_itself(proxy, proxied)
    world.ifc("bob", named(5070, 1, REGISTER), named(5071))
    world.simservs("bob", ALWAYS)
    completion.calls(f"{BOB};m=BS")
    stays(completion, bob)


@recalls
@pytest.mark.settings(peer("far", 5070))
@pytest.mark.parametrize("sender", ["phone", "phone behind a server", "untrusted peer"])
def test_a_recall_that_nobody_vouches_for_is_diverted(world, bob, carol, sender, dialled, headers):
    caller = element(world) if sender == "untrusted peer" else world.phone("alice")
    if sender == "phone behind a server":
        by_itself(element(world, 5071), proxied)
        world.ifc("alice", named(5071, 55, ORIG))
    world.simservs("bob", ALWAYS)
    caller.calls(dialled, headers=headers)
    assert diverted(caller, carol) == 302


@trusted_peer
def test_a_forwarding_target_cannot_claim_a_recall(world, carol, dave):
    world.simservs("bob", forwarding(f"{CAROL};m=BS"))
    world.simservs("carol", forwarding(DAVE))
    far = element(world)
    far.calls(BOB)
    far.expect(181)
    assert diverted(far, dave) == 302


@trusted_peer
@pytest.mark.parametrize("status", [202, 501], ids=["relayed", "controlled"])
def test_a_transfer_target_cannot_claim_a_recall(world, alice, bob, carol, status):
    world.simservs("bob", ALWAYS)
    far = element(world)
    far.connects(alice)[1].refer(f"{BOB};m=BS")
    refer = far.expect("REFER")
    refer.follow() if status == 202 else refer.reply(status)
    carol.expect("INVITE").answer()
    world.drain()


@trusted_peer
@pytest.mark.settings({"cdiv.exempt_recalls": False})
def test_the_operator_may_have_recalls_diverted(world, bob, carol):
    world.simservs("bob", ALWAYS)
    far = element(world)
    far.calls(f"{BOB};m=BS")
    assert diverted(far, carol) == 302


@trusted_peer
def test_other_call_info_is_no_recall(world, bob, carol):
    world.simservs("bob", ALWAYS)
    far, info = element(world), "<http://a.example/?purpose=call-completion>;purpose=info"
    far.calls(BOB, headers={"Call-Info": info})
    assert diverted(far, carol) == 302
