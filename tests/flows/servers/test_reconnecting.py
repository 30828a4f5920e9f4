"""A server whose connection closes while it has our INVITE (RFC 3261 18.1.1, 18.2.2)."""

import pytest

from tests.support.servers import element, peer


@pytest.fixture
def world(make_world):
    return make_world(peer("far", 5070, domains=["far.test"], transport="tcp"))


@pytest.fixture
def far(world):
    return element(world, domain="far.test", transport="tcp")


@pytest.fixture
def invite(world, alice, far):
    alice.calls("sip:zoe@far.test")
    invite = far.expect("INVITE").ring()
    alice.expect(180)
    invite.transaction.flow.close()
    alice.expect_nothing()
    return invite


def test_a_ringing_call_is_answered_on_a_new_connection(alice, far, invite):
    invite.transaction.flow = far.flow
    invite.answer()
    alice.expect(200)
    far.expect("ACK")


def test_its_cancel_opens_a_new_connection(alice, far, invite):
    invite.transaction.flow = far.flow
    alice.hangs_up()
    far.expect("CANCEL")
    alice.expect(487)


def test_its_cancel_does_not_wait_for_a_server_that_is_gone(alice, far, invite):
    far.close()
    alice.expect_nothing()
    alice.hangs_up()
    alice.expect(487, timeout=0)
