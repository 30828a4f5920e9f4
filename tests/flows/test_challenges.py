"""Challenges from beyond the core, and the credentials that answer them (RFC 3261 22.3)."""

import pytest

from imscore.sip.digest import parse_digest
from tests.support.servers import element, peer

ZOE = "sip:zoe@far.test"


def challenge(realm):
    return f'Digest realm="{realm}", nonce="1", qop="auth"'


def realms(message, header):
    return [parse_digest(line)["realm"] for line in message.lines(header)]


@pytest.fixture
def world(make_world):
    return make_world(peer("far", 5070, domains=["far.test"]))


@pytest.fixture
def far(world):
    return element(world, domain="far.test", manual={"INFO", "BYE"})


def test_a_caller_can_answer_the_407_of_a_peer(alice, far):
    asked = {"Proxy-Authenticate": challenge("far.test")}
    call = alice.calls(ZOE)
    far.expect("INVITE").reply(407, headers=asked)
    invite = far.expect("INVITE")
    invite.answer()
    alice.expect(200)
    ack = far.expect("ACK")
    call.request("INFO")
    far.expect("INFO").reply(407, headers=asked)
    info = far.expect("INFO").reply(200)
    alice.expect(200)
    for request in (invite, ack, info):
        assert realms(request, "Proxy-Authorization") == ["far.test"]


@pytest.mark.parametrize("trusted", [True, False])
def test_only_the_cores_own_proxy_credentials_are_consumed(make_world, trusted):
    world = make_world(peer("far", 5070, domains=["far.test"], trusted=trusted))
    alice, far = world.phone("alice"), element(world, domain="far.test")
    lines = [f'Digest realm="{realm}", response="1"' for realm in ("ims.test", "door")]
    offered = {"Proxy-Authorization": lines}
    for caller, callee, dialled in ((alice, far, ZOE), (far, alice, alice)):
        call = caller.calls(dialled, headers=offered)
        invite = callee.expect("INVITE")
        invite.answer()
        caller.expect(200)
        call.hang_up(headers=offered)
        for request in (invite, callee.expect("BYE")):
            assert realms(request, "Proxy-Authorization") == ["door"]


@pytest.mark.parametrize(
    ("status", "asking", "answering"),
    [
        (401, "WWW-Authenticate", "Authorization"),
        (407, "Proxy-Authenticate", "Proxy-Authorization"),
    ],
)
def test_a_challenged_bye_gets_through_with_credentials(
    world, alice, far, status, asking, answering
):
    alice.connects(far, ZOE)[0].hang_up()
    first = far.expect("BYE").reply(status, headers={asking: challenge("far.test")})
    second = far.expect("BYE")
    assert realms(second, answering) == ["far.test"]
    assert second.cseq.number > first.cseq.number
    assert world.cscf.stats()["dialogs"] == 0


def test_a_challenged_bye_ends_the_call_and_its_dialog_waits_32_seconds(world, alice, far):
    alice.password = None
    alice.connects(far, ZOE)[0].hang_up()
    far.expect("BYE").reply(401, headers={"WWW-Authenticate": challenge("far.test")})
    alice.expect(401)
    assert not world.cscf.calls
    world.advance(31)
    assert world.cscf.stats()["dialogs"] == 1
    world.advance(1)
    assert world.cscf.stats()["dialogs"] == 0


def test_a_fork_gathers_the_challenges_of_all_branches(world, alice):
    devices = [world.phone("bob") for _ in range(4)]
    alice.password = None
    alice.calls("bob")
    invites = [device.expect("INVITE") for device in devices]
    invites[0].reply(401, headers={"WWW-Authenticate": challenge("desk")})
    invites[1].reply(407, headers={"Proxy-Authenticate": challenge("door")})
    invites[2].reply(480)
    invites[3].reply(401, headers={"WWW-Authenticate": challenge("mobile")})
    gathered = alice.expect(401)
    assert realms(gathered, "WWW-Authenticate") == ["desk", "mobile"]
    assert realms(gathered, "Proxy-Authenticate") == ["door"]
