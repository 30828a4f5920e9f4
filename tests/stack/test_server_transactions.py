"""RFC 3261 17.2 and 9.2, with RFC 6026."""

import pytest

from tests.support.wire import request

INVITE, ACK, CANCEL, MESSAGE = map(request, ("INVITE", "ACK", "CANCEL", "MESSAGE"))


@pytest.fixture
def caller(element):
    """It has sent an INVITE over UDP, and read the 100."""
    party = element.party()
    party.send(INVITE)
    assert party.statuses() == [100]
    return party


def test_100_has_no_tag_and_echoes_the_timestamp(element):
    party = element.party()
    party.send(request("INVITE", Timestamp="54"))
    (trying,) = party.messages()
    assert (trying.status, trying.to.tag, trying.get("Timestamp")) == (100, "", "54")


def test_a_repeated_invite_gets_the_last_provisional_again(element, caller):
    element.respond(180)
    caller.send(INVITE)
    assert caller.statuses() == [180, 180]
    assert len(element.requests) == 1


def test_a_failure_is_repeated_by_timer_g_until_timer_h(element, caller):
    element.respond(486)
    assert element.holds_for(32)
    assert element.times(b"SIP/2.0 486") == [0, 0.5, 1.5, 3.5, *(7.5 + 4 * n for n in range(7))]


def test_the_ack_stops_the_repeats_and_is_absorbed_until_timer_i(element, caller):
    element.respond(486)
    for message in (INVITE, ACK, ACK, INVITE):
        caller.send(message)
    assert element.holds_for(5)
    assert caller.statuses() == [486, 486]
    assert (len(element.requests), element.acks) == (1, [])


def test_over_tcp_a_failure_is_sent_once_and_awaits_its_ack_until_timer_h(element):
    party = element.party("tcp")
    party.send(INVITE)
    element.respond(486)
    assert element.holds_for(32)
    assert party.statuses() == [100, 486]


@pytest.mark.parametrize(("first", "last"), [(INVITE, ACK), (MESSAGE, b"")], ids=["I", "J"])
def test_over_tcp_timers_i_and_j_are_zero(element, first, last):
    party = element.party("tcp")
    party.send(first)
    element.respond(486)
    party.send(last)
    assert element.endpoint.transactions == 0


def test_after_a_2xx_the_invite_is_absorbed_until_timer_l(element, caller):
    element.respond(200)
    caller.send(INVITE)
    assert element.holds_for(32)
    assert (caller.statuses(), len(element.requests)) == ([200], 1)


def test_after_a_2xx_only_further_2xx_are_sent(element, caller):
    for status in (200, 180, 486, 200):
        element.respond(status)
    assert caller.statuses() == [200, 200]


@pytest.mark.parametrize("branch", ["z9hG4bK1", "z9hG4bK2"])
def test_the_ack_for_a_2xx_goes_to_the_user(element, caller, branch):
    element.respond(200)
    caller.send(request("ACK", Via=f"SIP/2.0/UDP 127.0.0.1:7000;branch={branch}"))
    assert len(element.acks) == 1


def test_another_request_is_absorbed_then_answered_again_until_timer_j(element):
    party = element.party()
    party.send(MESSAGE)
    party.send(MESSAGE)
    assert party.statuses() == []
    element.respond(200)
    element.respond(500)
    party.send(MESSAGE)
    assert element.holds_for(32)
    assert (party.statuses(), len(element.requests)) == ([200, 200], 1)


def test_cancel_gets_200_and_the_invite_487_with_the_same_tag(element, caller):
    element.respond(180)
    caller.send(CANCEL)
    assert [(each.status, each.cseq.method, each.to.tag) for each in caller.messages()] == [
        (180, "INVITE", "b"),
        (200, "CANCEL", "b"),
        (487, "INVITE", "b"),
    ]


def test_the_user_hears_of_a_cancel_once_and_may_still_answer(element, caller):
    cancels = []
    element.requests[0].on_cancel = cancels.append
    caller.send(CANCEL)
    caller.send(CANCEL)
    element.respond(200)
    assert len(cancels) == 1
    assert [each.cseq.method for each in caller.messages()] == ["CANCEL", "CANCEL", "INVITE"]


@pytest.mark.parametrize("final", [200, 486])
def test_a_cancel_that_crosses_the_final_response_changes_nothing(element, caller, final):
    element.respond(final)
    caller.send(CANCEL)
    assert caller.statuses() == [final, 200]


def test_a_cancel_that_overtakes_its_invite_gets_481(element):
    party = element.party()
    party.send(CANCEL)
    party.send(INVITE)
    assert party.statuses() == [481, 100]


def test_another_host_cannot_cancel(element, caller):
    stranger = element.party(host="127.0.0.2")
    stranger.send(CANCEL)
    assert (stranger.statuses(), caller.statuses()) == ([481], [])


@pytest.mark.parametrize("branch", ["", ";branch=1", ";branch=z9hG4bK"])
def test_without_a_branch_of_rfc_3261_requests_are_matched_by_rfc_2543(element, branch):
    party, via = element.party(), f"SIP/2.0/UDP 127.0.0.1:7000{branch}"
    for cseq in (1, 1, 2):
        party.send(request("MESSAGE", Via=via, CSeq=f"{cseq} MESSAGE"))
    assert [each.request.cseq.number for each in element.requests] == [1, 2]


@pytest.mark.parametrize(
    ("sent_by", "noted"),
    [
        ("127.0.0.1:7000", "127.0.0.1:7000"),
        ("phone.example", "phone.example;received=127.0.0.1"),
        ("192.0.2.1:5060;rport", "192.0.2.1:5060;rport=7001;received=127.0.0.1"),
        ("127.0.0.1;rport", "127.0.0.1;rport=7001;received=127.0.0.1"),
        ("127.0.0.1;received=192.0.2.1", "127.0.0.1;received=127.0.0.1"),
        ("a.example, SIP/2.0/UDP b", "a.example;received=127.0.0.1, SIP/2.0/UDP b"),
    ],
)
def test_the_source_is_noted_in_via_and_gets_the_response(element, sent_by, noted):
    party = element.party(port=7001)
    party.send(request("INVITE", Via=f"SIP/2.0/UDP {sent_by}"))
    assert [each.get("Via") for each in party.messages()] == [f"SIP/2.0/UDP {noted}"]
