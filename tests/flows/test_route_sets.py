"""Route sets and remote targets (RFC 3261 12)."""

import pytest

from tests.support.servers import element, peer

ZOE = "sip:zoe@far.test"


@pytest.fixture
def world(make_world):
    return make_world(peer("far", 5070, domains=["far.test"]))


@pytest.fixture
def far(world):
    return element(world, domain="far.test")


def test_a_notify_gives_the_subscriber_the_route_set_of_the_200(alice, far):
    """RFC 6665 4.3 and 4.4.1."""
    alice.opens("SUBSCRIBE", ZOE, headers={"Event": "dialog", "Expires": 60})
    subscribe = far.expect("SUBSCRIBE")
    recorded = ["<sip:second.far.test;lr>", "<sip:first.far.test;lr>"]
    subscribe.reply(200, headers={"Record-Route": [*recorded, subscribe.get("Record-Route")]})
    subscribe.call.request("NOTIFY", headers={"Event": "dialog", "Subscription-State": "active"})
    route_set = alice.expect(200).values("Record-Route")[::-1]
    assert len(route_set) == 3
    assert alice.expect("NOTIFY").values("Record-Route") == route_set


@pytest.mark.parametrize("is_strict", [True, False])
def test_later_requests_follow_a_loose_or_a_strict_router(alice, far, is_strict):
    """The example of RFC 3261 12.2.1.1."""
    first, second = "sip:proxy1" if is_strict else "sip:proxy1;lr", "<sip:proxy2>"
    alice.calls(ZOE)
    invite = far.expect("INVITE")
    invite.answer(headers={"Record-Route": [second, f"<{first}>", invite.get("Record-Route")]})
    alice.expect(200)
    alice.hangs_up()
    for request in (far.expect("ACK"), far.expect("BYE")):
        if is_strict:
            assert str(request.uri) == first
            assert request.values("Route") == [second, f"<{far.location}>"]
        else:
            assert request.uri == far.location
            assert request.values("Route") == [f"<{first}>", second]
