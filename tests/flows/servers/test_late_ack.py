"""A call that passes the core twice has two legs with one id, and they need not end together."""

import pytest

from tests.support import servers


@pytest.mark.parametrize("record_route", [False, True])
def test_an_ack_for_a_pass_that_has_ended_does_not_circle(world, alice, bob, record_route):
    network, server = world.network, servers.element(world)
    servers.by_itself(server, lambda got: servers.proxied(got, record_route=record_route))
    world.ifc("bob", servers.named())
    ours, theirs = alice.connects(bob)
    ack = next(p for p in network.packets if p.source == alice.address and p.data[:3] == b"ACK")

    network.meddle = lambda p: [] if p.source == world.address and p.data[:3] == b"BYE" else [0]
    theirs.hang_up()
    world.advance(33)
    assert (ours.state, world.cscf.stats()["dialogs"]) == ("established", 1)

    network.meddle, before = lambda packet: [0.1], len(network.packets)
    alice.flow.send(ack.data)
    world.advance(5)
    assert len(network.packets) - before == 2 + record_route
    world.drain()
