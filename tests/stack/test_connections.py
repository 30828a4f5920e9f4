"""Limits on connections, and keep-alives."""

import pytest

from imscore.stack import stun
from imscore.stack.connections import MAX_UNREAD
from imscore.stack.door import MAX_SILENT
from imscore.stack.framing import PING
from imscore.stack.settings import TlsSettings
from imscore.stack.tls import Tls
from tests.support.wire import request

MESSAGE = request("MESSAGE")
#: The header of a Binding request, with the transaction of RFC 5769's samples.
BINDING = bytes.fromhex("0001 0000 2112a442 b7e7a701bc34d686fa87dfae")


@pytest.fixture
def element(network, make_element):
    tls = Tls(network, TlsSettings(), "ims.test", ":memory:")
    return make_element(tls=tls, idle_timeout=100, max_connections=2)


def talking(element):
    party = element.party("tcp")
    party.send(request("MESSAGE", Call_ID=len(element.requests)))
    element.network.advance(1)
    return party


def closes_in(party, seconds):
    party.network.advance(seconds - 0.01)
    was_open = not party.is_closed
    party.network.advance(0.01)
    return was_open and party.is_closed


@pytest.mark.parametrize(("data", "seconds"), [(b"", 30), (b"MESS", 32), (b"\x16\x03\x01", 32)])
def test_a_connection_must_come_to_its_first_message(element, data, seconds):
    party = element.party("tcp")
    party.send(data)
    assert closes_in(party, seconds)
    assert len(element.timers) == len(element.endpoint.transports.connections) == 0


def test_bytes_that_trickle_do_not_move_the_deadline(element, network):
    party = talking(element)
    for byte in MESSAGE[:30]:
        party.send(bytes([byte]))
        network.advance(1)
    assert closes_in(party, 2)


def test_a_stream_that_is_always_partway_through_some_message_stays(element, network):
    party = talking(element)
    party.send(MESSAGE[:9])
    for _ in range(10):
        network.advance(20)
        party.send(MESSAGE[9:] + MESSAGE[:9])
    assert not party.is_closed


def test_an_idle_connection_is_closed_and_a_ping_is_no_idleness(element, network):
    party = talking(element)
    network.advance(90)
    party.send(PING)
    assert closes_in(party, 100)
    assert element.closed == [element.requests[0].flow]


def test_a_connection_that_is_kept_may_be_silent(element):
    party = talking(element)
    element.requests[0].flow.keep(1000)
    assert closes_in(party, 1000)


def test_when_full_the_longest_silent_makes_way_but_none_that_is_kept(element):
    first, second = talking(element), talking(element)
    first.send(PING)
    third = talking(element)
    assert [each.is_closed for each in (first, second, third)] == [False, True, False]
    for transaction in element.requests:
        transaction.flow.keep(1000)
    fourth = talking(element)
    assert [each.is_closed for each in (first, third, fourth)] == [False, False, True]
    assert len(element.requests) == 3


def test_connections_that_say_nothing_cannot_crowd_out_others(element):
    phone = talking(element)
    silent = [element.party("tcp") for _ in range(MAX_SILENT + 1)]
    assert [each for each in (phone, *silent) if each.is_closed] == silent[:1]


def test_a_party_that_does_not_read_is_dropped(element, network):
    party, flow = talking(element), element.requests[0].flow
    for buffer_state in (flow.pauseProducing, flow.resumeProducing, flow.pauseProducing):
        buffer_state()
        assert flow.send(bytes(MAX_UNREAD // 2)) and flow.send(bytes(MAX_UNREAD // 2))
    assert not flow.send(b"x")
    network.settle()
    assert party.is_closed and element.closed == [flow]


@pytest.mark.parametrize("data", [PING, b"\r\n", bytes(4), b"jaK\0", BINDING[:-1], b"\1" + BINDING])
def test_other_keep_alives_over_udp_are_no_errors(element, data):
    party = element.party()
    party.send(data)
    assert (party.read(), element.errors) == ([], [])


def test_a_stun_binding_request_on_the_sip_port_gets_its_address(element):
    party = element.party(host="192.0.2.1", port=32853)
    party.send(BINDING)
    mapped = bytes.fromhex("0020 0008 0001 a147 e112a643")  # RFC 5769 2.2
    assert party.read() == [b"\1\1\0\x0c" + BINDING[4:] + mapped]


def test_stun_over_ipv6():
    answer = stun.answer(BINDING, "2001:db8:1234:5678:11:2233:4455:6677", 32853)
    assert answer[20:].hex() == "002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9"  # RFC 5769 2.3


def test_a_stun_response_is_not_answered():
    assert stun.answer(stun.answer(BINDING, "127.0.0.1", 1), "127.0.0.1", 1) is None
