"""RFC 3261 17.1, 9.1 and 18.1, with RFC 6026."""

import pytest

from imscore.sip.parser import parse
from tests.support.wire import Udp, request


def message(method="MESSAGE", size=0):
    bare = parse(request(method, Route="<sip:next;lr>", Max_Forwards=70)).without("Via")
    return bare.with_body(None, bytes(size))


@pytest.fixture
def callee(element):
    return element.party()


@pytest.fixture
def begin(element, callee):
    """Sends a request over UDP, and gives its transaction and a way to answer it."""

    def begin(method):
        transaction = element.send(
            message(method), element.endpoint.flow_to("udp", *callee.address)
        )
        (arrived,) = callee.messages()
        return transaction, lambda status, tag="b": callee.send(arrived.response(status, tag=tag))

    return begin


def test_an_invite_is_repeated_by_timer_a_until_timer_b(element, begin):
    transaction, _ = begin("INVITE")
    assert element.holds_for(32)
    assert element.times(b"INVITE") == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5]
    assert element.statuses == [408] and transaction.failed_locally


def test_a_provisional_response_stops_timers_a_and_b(element, network, begin):
    _, reply = begin("INVITE")
    reply(100)
    network.advance(100)
    assert (element.times(b"INVITE"), element.statuses) == ([0], [100])


def test_each_copy_of_a_failure_is_acknowledged_until_timer_d(element, callee, begin):
    transaction, reply = begin("INVITE")
    for status in (486, 486, 180):
        reply(status)
    ack, again = callee.messages()
    sent = transaction.request
    assert bytes(ack) == bytes(again)
    assert (ack.uri, ack.via, ack.get("Route")) == (sent.uri, sent.via, sent.get("Route"))
    assert (ack.cseq, ack.to.tag) == ((1, "ACK"), "b")
    assert element.holds_for(32) and element.statuses == [486]


def test_every_2xx_is_passed_up_until_timer_m(element, callee, begin):
    _, reply = begin("INVITE")
    for status, tag in ((200, "b"), (200, "b"), (486, "c"), (180, "d"), (200, "d")):
        reply(status, tag)
    assert element.holds_for(32)
    reply(200)
    assert [response.to.tag for response in element.responses] == ["b", "b", "d"]
    assert callee.read() == []


def test_another_request_is_repeated_by_timer_e_until_timer_f(element, begin):
    begin("MESSAGE")
    assert element.holds_for(32) and element.statuses == [408]
    assert element.times(b"MESSAGE") == [0, 0.5, 1.5, 3.5, *(7.5 + 4 * n for n in range(7))]


def test_after_a_provisional_response_timer_e_is_t2_and_timer_f_runs_on(element, begin):
    _, reply = begin("MESSAGE")
    reply(100)
    assert element.holds_for(32) and element.statuses == [100, 408]
    assert element.times(b"MESSAGE") == [0, *(0.5 + 4 * n for n in range(8))]


def test_the_final_response_to_another_request_is_passed_up_once(element, network, begin):
    _, reply = begin("MESSAGE")
    reply(200)
    reply(200)
    network.advance(40)
    assert (element.times(b"MESSAGE"), element.statuses) == ([0], [200])


def test_a_response_must_match_in_branch_and_method(element, callee, begin):
    transaction, _ = begin("INVITE")
    callee.send(transaction.request.response(200).with_header("CSeq", "1 BYE"))
    callee.send(parse(request("INVITE")).response(200))
    assert element.statuses == []


def test_cancel_waits_for_a_provisional_response(element, callee, begin):
    transaction, reply = begin("INVITE")
    transaction.cancel("SIP;cause=200")
    assert callee.read() == []
    reply(180)
    transaction.cancel()
    reply(183)
    (cancel,), sent = callee.messages(), transaction.request
    assert (cancel.uri, cancel.via, cancel.get("Route")) == (sent.uri, sent.via, sent.get("Route"))
    assert (cancel.cseq, cancel.to.tag, cancel.get("Reason")) == (
        (1, "CANCEL"),
        "",
        "SIP;cause=200",
    )
    callee.send(cancel.response(200))
    assert element.holds_for(32) and element.statuses == [180, 183, 408]


@pytest.mark.parametrize("final", [200, 486])
def test_a_final_response_makes_a_waiting_cancel_needless(element, network, begin, final):
    transaction, reply = begin("INVITE")
    transaction.cancel()
    reply(final)
    network.advance(40)
    assert (element.times(b"CANCEL"), element.statuses) == ([], [final])


def test_a_2xx_that_crosses_the_cancel_is_passed_up(element, begin):
    transaction, reply = begin("INVITE")
    reply(180)
    transaction.cancel()
    reply(200)
    assert element.statuses == [180, 200]


@pytest.mark.parametrize("method", ["INVITE", "MESSAGE"])
def test_over_tcp_nothing_is_repeated_but_timers_b_and_f_run(element, make_element, method):
    far = make_element(port=5070)
    far.endpoint.taps.append(lambda data, flow: True)
    element.send(message(method), element.endpoint.flow_to("tcp", *far.address))
    assert element.holds_for(32) and element.statuses == [408]
    assert element.times(method.encode()) == [0]


def test_over_tcp_timer_d_is_zero_and_the_connection_is_used_again(element, make_element):
    far = make_element(port=5070)
    for _ in range(2):
        element.send(message("INVITE"), element.endpoint.flow_to("tcp", *far.address))
        far.respond(486)
    assert element.statuses == [100, 486] * 2 and element.endpoint.transactions == 0
    assert far.requests[0].flow is far.requests[1].flow


def test_a_refused_or_broken_connection_gives_503_at_once(element, make_element):
    flow = element.endpoint.flow_to("tcp", "127.0.0.1", 5070)
    element.send(message(), flow)
    far = make_element(port=5070)
    element.send(message(), flow)
    assert element.statuses == [503]
    far.endpoint.stop()
    assert element.statuses == [503, 503]


def test_a_request_too_large_for_a_datagram_fails_with_513(element, callee):
    element.send(message(size=65350), element.endpoint.flow_to("udp", *callee.address))
    assert (element.statuses, callee.read()) == ([513], [])


@pytest.mark.parametrize(
    ("host", "named", "size", "used"),
    [
        ("192.0.2.2", None, 1300, "udp"),
        ("192.0.2.2", None, 1301, "tcp"),
        ("192.0.2.2", "udp", 1301, "udp"),
        ("127.0.0.2", None, 1301, "udp"),
    ],
)
def test_a_large_request_goes_to_a_server_over_tcp(make_element, host, named, size, used):
    near, far = make_element(host, 5060), make_element(host, 5070)
    flow = near.endpoint.flow_to(named, *far.address)
    overhead = len(bytes(near.send(message(size=1000), flow).request)) - 1000
    near.send(message(size=size - overhead), flow)
    arrived = far.requests[-1]
    assert len(bytes(arrived.received)) == size
    assert (arrived.flow.transport, arrived.request.via.transport) == (used, used.upper())


def test_a_large_request_falls_back_to_udp_if_tcp_is_refused(network, make_element):
    near = make_element("192.0.2.1")
    far = Udp(network, near.address, "192.0.2.2")
    near.send(message("INVITE", 2000), near.endpoint.flow_to(None, *far.address))
    (arrived,) = far.messages()
    far.send(arrived.response(486))
    (ack,) = far.messages()
    assert arrived.via.transport == "UDP" and ack.via == arrived.via
    assert near.statuses == [486]
