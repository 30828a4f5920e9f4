"""A caller of RFC 2543, whose From has no tag (RFC 3261 12.1.1)."""

import pytest

from imscore.sip import Address, Request


@pytest.mark.parametrize("callee_hangs_up", [True, False])
def test_either_side_ends_a_call_without_a_from_tag(world, alice, bob, callee_hangs_up):
    headers = {"From": Address(alice.uri), "Contact": Address(alice.location)}
    invite = Request.new("INVITE", Address(alice.uri), bob.uri).with_headers(headers)
    alice.sends_request(invite)
    call = bob.expect("INVITE").answer()
    answer = alice.expect(200)
    assert answer.from_ == invite.from_

    def later(method, cseq):
        headers = invite.with_headers({"To": answer.to, "CSeq": f"{cseq} {method}"}).headers
        return Request(method, answer.contact.uri, headers)

    alice.endpoint.send_ack(later("ACK", 1), alice.flow)
    bob.expect("ACK")
    if callee_hangs_up:
        call.hang_up()
        assert alice.expect("BYE").to == invite.from_
    else:
        alice.sends_request(later("BYE", 2))
        assert bob.expect("BYE").call is call
    assert world.cscf.stats()["dialogs"] == 0
