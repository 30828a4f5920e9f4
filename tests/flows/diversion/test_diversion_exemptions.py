"""Requests that are never diverted."""

import pytest

from tests.flows.diversion.steps import diverted
from tests.support.rules import diversion, forward, forwarding


def test_only_calls_are_diverted(world, alice, bob, carol):
    world.simservs("bob", forwarding())
    alice.texts(bob, "hello")
    bob.expect("MESSAGE")
    alice.expect(200)


@pytest.mark.parametrize(
    ("dialled", "headers"),
    [
        ("bob", {"Priority": "psap-callback"}),
        ("sip:bob@ims.test;m=BS", {}),
        ("bob", {"Call-Info": "<sip:cc@ims.test>;purpose=call-completion;m=NR"}),
        (
            "bob",
            {
                "Call-Info": "<http://a.example/x>;purpose=icon, <sip:cc@a.example>"
                " ; Purpose = Call-Completion"
            },
        ),
    ],
)
def test_psap_callbacks_and_recalls_are_not_diverted(world, alice, bob, carol, dialled, headers):
    world.subscriber("alice", options={"psap": True})
    world.simservs("bob", diversion(forward(), forward(when="<busy/>", id="busy")))
    alice.calls(dialled, headers=headers)
    bob.expect("INVITE").reply(486)
    alice.expect(486)


@pytest.mark.parametrize(
    ("dialled", "headers", "exempt_recalls"),
    [
        ("bob", {"Priority": "psap-callback"}, True),
        ("bob", {"Call-Info": "<http://a.example/?purpose=call-completion>;purpose=info"}, True),
        ("sip:bob@ims.test;m=BS", {"Call-Info": "<sip:cc@a.test>;purpose=call-completion"}, False),
    ],
)
def test_a_claim_that_is_not_believed_is_diverted(make_world, dialled, headers, exempt_recalls):
    world = make_world({} if exempt_recalls else {"cdiv.exempt_recalls": False})
    alice, _, carol = map(world.phone, ("alice", "bob", "carol"))
    world.simservs("bob", forwarding())
    alice.calls(dialled, headers=headers)
    assert diverted(alice, carol) == 302
