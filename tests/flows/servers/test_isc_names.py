"""How an iFC names an outside server, and how it is reached."""

import pytest

from tests.support.isc import AS, assert_runs_its_course, visited
from tests.support.servers import (
    INVITE,
    by_itself,
    element,
    named,
    onward,
    proxied,
)
from tests.support.world import criterion


@pytest.mark.parametrize(
    ("name", "route", "transport"),
    [
        ("sip:app@127.0.0.1:5070;mode=a;lr", "<sip:app@127.0.0.1:5070;mode=a;lr>", "udp"),
        ("sip:127.0.0.1:5070?Subject=x", "<sip:127.0.0.1:5070;lr>", "udp"),
        ("sip:as.example:5070", "<sip:as.example:5070;lr>", "udp"),
        ("sip:x.test:5070;maddr=127.0.0.1", "<sip:x.test:5070;maddr=127.0.0.1;lr>", "udp"),
        ("sip:127.0.0.1:5070;transport=TCP", "<sip:127.0.0.1:5070;transport=TCP;lr>", "tcp"),
        ("sip:as.example:5070;transport=tcp", "<sip:as.example:5070;transport=tcp;lr>", "tcp"),
    ],
)
def test_the_forms_of_a_server_name(world, alice, bob, name, route, transport):
    world.network.hosts["as.example"] = ["127.0.0.1"]
    world.ifc("bob", criterion(name, 55, INVITE))
    server = element(world, transport=transport)
    by_itself(server, proxied)
    assert_runs_its_course(*alice.connects(bob))
    invite = server.log[0]
    assert (invite.values("Route")[0], invite.via.transport.lower()) == (route, transport)
    assert (invite.addresses("Route")[1].uri.param("transport") or "udp") == transport


def test_a_server_is_reached_after_it_has_closed_its_own_connection(world, alice, bob):
    world.ifc("bob", criterion("sip:127.0.0.1:5070;transport=tcp", 55, INVITE))
    server = element(world, transport="tcp")
    alice.calls(bob)
    invite = server.expect("INVITE")
    second = onward(invite)
    theirs = bob.expect("INVITE").answer()
    server.expect(200)
    invite.answer()
    alice.expect(200)
    server.endpoint.transports.connections.close()
    theirs.hang_up()
    server.expect("BYE", call=second)


def test_shared_ifc_sets(make_world, tmp_path):
    sets = tmp_path / "shared.xml"
    one_set = f"<SharedIFCsSet><SetID>7</SetID>{named(5070, 55)}</SharedIFCsSet>"
    sets.write_text(f"<SharedIFCsSets>{one_set}</SharedIFCsSets>")
    world = make_world({"isc.shared_ifc": str(sets)})
    by_itself(element(world), proxied)
    profile = world.api("GET", "/api/subscribers/bob/ifc").body.decode()

    def put(number):
        member = f"<Extension><SharedIFCSetID>{number}</SharedIFCSetID></Extension>"
        document = profile.replace("</ServiceProfile>", f"{member}</ServiceProfile>")
        return world.api("PUT", "/api/subscribers/bob/ifc", document.encode())

    refused = put(8)
    assert refused.status == 400 and b"shared iFC set 8" in refused.body
    assert put(7).status < 300
    world.phone("alice").connects(world.phone("bob"))
    assert visited(world)[-6:-3] == ["barring", AS, "cdiv"]
