"""A call is logged though it ends before its devices have answered their CANCEL."""

from tests.support import rules
from tests.support.calllog import logged
from tests.support.sharing import add_service

OUTCOME = "Direction", "Call-Disposition", "SIP-Status"


def test_a_call_that_rings_until_timer_c(world, alice, bob):
    alice.calls(bob)
    bob.expect("INVITE").ring()
    world.advance(185)
    alice.wait_for(408)
    assert logged(world, "alice", *OUTCOME) == [("Out", "LEFT_MESSAGE", "408")]
    assert logged(world, "bob", *OUTCOME) == [("In", "LEFT_MESSAGE", "487")]
    world.drain()


def test_a_delegate_misses_a_call_whose_diversion_fails_at_once(world, alice, carol):
    add_service(world, "sales", rules.diversion(rules.forward(rules.DAVE, "<no-answer/>"), timer=5))
    carol.calls("sales")
    alice.expect("INVITE").ring()
    world.advance(5)
    carol.wait_for(480)
    assert logged(world, "alice", *OUTCOME) == [("In", "LEFT_MESSAGE", "487")]
    world.drain()
