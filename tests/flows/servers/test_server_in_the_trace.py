"""What the trace and the log say of a call that passes an outside proxy."""

from functools import partial

import pytest

from tests.support.servers import INVITE, TERM, by_itself, element, named, proxied

AS = "AS 127.0.0.1:5070"


@pytest.mark.parametrize("record_route", [True, False])
def test_a_server_has_in_its_lane_just_what_it_was_sent(world, alice, bob, record_route):
    world.ifc("bob", named(5070, 55, INVITE, TERM))
    server = element(world)
    by_itself(server, partial(proxied, record_route=record_route))
    ours, _ = alice.connects(bob)
    ours.hang_up()
    bob.expect("BYE")
    alice.expect(200, "BYE")
    sent = [packet.data for packet in world.network.packets if packet.target == server.address]
    for method in ("ACK", "BYE"):
        count = sum(data.startswith(method.encode()) for data in sent)
        assert len(world.hops(target=AS, what=method)) == count == record_route
        assert len(world.hops(source=AS, what=method)) == count
    assert world.trace.outcome == "answered by bob"


def test_a_server_that_answers_by_itself_is_named(world, alice, bob):
    world.ifc("bob", named(5070, 55, INVITE, TERM))
    server = element(world)
    alice.calls(bob)
    server.expect("INVITE").answer()
    alice.expect(200)
    assert world.trace.outcome == f"answered by {AS}"
    world.drain()
