"""Servers that are given by name."""

import pytest

from imscore.sip.parser import parse
from imscore.stack.names import REFRESH_AFTER
from tests.support.wire import request

MESSAGE = parse(request("MESSAGE")).without("Via")


@pytest.fixture
def lookups(network, monkeypatch):
    """Each waits until the test calls it."""
    waiting, resolve = [], network.resolveHostName

    def later(*asked):
        waiting.append(lambda: (resolve(*asked), network.settle()))

    monkeypatch.setattr(network, "resolveHostName", later)
    network.hosts["as.example"] = ["::9", "127.0.0.9"]
    return waiting


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_request_waits_for_the_lookup_and_nothing_else_does(make_element, lookups, transport):
    near, far = make_element(), make_element("127.0.0.9", 5070)
    flow = near.endpoint.flow_to(transport, "AS.example", 5070)
    near.send(MESSAGE, flow)
    near.network.advance(2)
    other = near.party()
    other.send(request("INVITE"))
    assert (other.statuses(), far.requests, len(lookups)) == ([100], [], 1)
    lookups.pop()()
    far.respond(200)
    assert near.statuses == [200] and near.times(b"MESSAGE") == [2]
    assert flow == near.endpoint.flow_to(transport, "127.0.0.9", 5070)
    assert near.endpoint.flow_to(transport, "as.example", 5070).host == flow.host == "127.0.0.9"


def test_an_unknown_name_gives_503_and_is_tried_again(element, network, make_element):
    flow = element.endpoint.flow_to("udp", "late.example", 5070)
    element.send(MESSAGE, flow)
    assert element.statuses == [503]
    network.hosts["late.example"], far = ["127.0.0.9"], make_element("127.0.0.9", 5070)
    element.send(MESSAGE, flow)
    assert len(far.requests) == 1


@pytest.mark.parametrize("name", ["as..example", "x" * 64])
def test_what_cannot_be_a_name_gives_503_without_a_lookup(element, lookups, name):
    element.send(MESSAGE, element.endpoint.flow_to("udp", name, 5070))
    assert (element.statuses, lookups) == ([503], [])


def test_a_lookup_that_never_ends_gives_503_and_is_tried_again(element, lookups, make_element):
    far = make_element("127.0.0.9", 5070)
    element.send(MESSAGE, element.endpoint.flow_to("udp", "as.example", 5070))
    assert element.holds_for(30) and element.statuses == [503]
    element.send(MESSAGE, element.endpoint.flow_to("udp", "as.example", 5070))
    lookups[1]()
    assert len(far.requests) == 1


def test_a_request_that_has_failed_is_not_sent_when_its_lookup_ends(element, lookups, network):
    element.send(MESSAGE, element.endpoint.flow_to("udp", "as.example", 5070))
    network.advance(40)
    lookups.pop()()
    assert element.times(b"MESSAGE") == []


def test_stopping_leaves_no_timer_of_a_lookup(element, lookups, network):
    element.endpoint.flow_to("udp", "as.example", 5070)
    network.settle()
    element.endpoint.flow_to("udp", "other.example", 5070)
    element.endpoint.stop()
    assert network.getDelayedCalls() == []


def test_an_address_is_refreshed_and_outlives_a_failed_lookup(element, network):
    def host():
        flow = element.endpoint.flow_to("udp", "as.example", 5070)
        network.settle()
        return flow.host

    seen = []
    for addresses in (["127.0.0.8"], ["127.0.0.9"], []):
        network.hosts["as.example"] = addresses
        seen += [host(), host()]
        network.advance(REFRESH_AFTER)
    assert seen == ["as.example", "127.0.0.8", "127.0.0.8", *["127.0.0.9"] * 3]


def test_a_core_on_all_addresses_names_a_real_one_in_its_first_request(make_element, network):
    near, far = make_element("0.0.0.0"), make_element("127.0.0.1", 5070)
    network.hosts["as.example"] = ["127.0.0.1"]
    near.send(MESSAGE, near.endpoint.flow_to("udp", "as.example", 5070))
    assert far.requests[0].request.via.host == "127.0.0.1"


@pytest.mark.parametrize("own", ["127.0.0.1", "::1"])
def test_localhost_needs_no_lookup(make_element, own):
    assert make_element(own).endpoint.flow_to("udp", "localhost", 5070).host == own
