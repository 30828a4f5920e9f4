"""Who may do what, with every SIP method. The identity, the call and the bindings are alice's.

The operator has no account here. The admin token is no password, and a server that they name
may act only for the users whose iFC name it.
"""

import pytest

from imscore.sip import Address, Request, Uri
from imscore.sip.parser import parse
from tests.support import servers
from tests.support.world import TOKEN

ALICE = Address(Uri.sip("alice", "ims.test"))
#: PING stands for those that nobody has defined yet.
ANYWHERE = [
    "INVITE",
    "MESSAGE",
    "OPTIONS",
    "REFER",
    "SUBSCRIBE",
    "NOTIFY",
    "PUBLISH",
    "INFO",
    "PING",
]
IN_DIALOG = [*ANYWHERE, "BYE", "UPDATE", "PRACK"]
ON_THEIR_OWN = ["REGISTER", "ACK", "CANCEL"]


@pytest.fixture
def others(world, carol):
    """Each who is not alice, and what they get for a request in her name."""

    def unregistered(**options):
        return world.phone("alice", register=False, **options)

    return {
        "a stranger": (unregistered(password=None), 407),
        "a guesser": (unregistered(password="guess"), 403),
        "another user, logging in": (unregistered(login="carol"), 403),
        "another user, registered": (carol, 403),
        "the operator": (unregistered(password=TOKEN), 403),
    }


@pytest.fixture
def elsewhere(world):
    """A stranger and another user, on another host than alice's."""
    host = "127.0.0.2"
    return world.phone("alice", host=host, register=False), world.phone("carol", host=host)


def outcome(phone, request):
    sent = phone.sends_request(request)
    phone.drain()
    return sent.final and sent.final.status


def assert_refused(others, request, challenge=407):
    found = {who: outcome(phone, request) for who, (phone, _) in others.items()}
    assert found == {who: challenge if due == 407 else due for who, (_, due) in others.items()}


def last_sent(world, phone, method):
    world.network.settle()
    own = (each.data for each in world.network.packets[::-1] if each.source == phone.address)
    return next(data for data in own if data.startswith(method.encode()))


def test_the_matrix_has_every_method_that_the_core_allows(alice):
    alice.sends("OPTIONS", "sip:ims.test")
    assert set(alice.expect(200).values("Allow")) == {*IN_DIALOG, *ON_THEIR_OWN} - {"PING"}


@pytest.mark.parametrize("method", IN_DIALOG)
def test_a_request_in_her_name(world, others, bob, method):
    request = Request.new(method, ALICE, bob.uri)
    assert_refused(others, request)
    assert outcome(servers.element(world), request) == 407
    assert not bob.drain() and not bob.log


@pytest.mark.parametrize("method", ANYWHERE)
def test_her_own_request(alice, bob, method):
    assert outcome(alice, Request.new(method, ALICE, bob.uri)) not in (403, 407)
    assert [each.method for each in bob.drain()] == [method] * (method != "PUBLISH")


@pytest.mark.parametrize("method", [each for each in ANYWHERE if each != "PUBLISH"])
def test_a_server_acts_only_for_the_users_whose_ifc_name_it(world, bob, method):
    server = servers.element(world)
    world.ifc("carol", servers.named(5070, 55, servers.REGISTER))
    orig = {"Route": "<sip:127.0.0.1:5060;lr;orig>"}
    assert outcome(server, Request.new(method, ALICE, bob.uri).with_headers(orig)) == 407
    assert not bob.drain()
    carol = Address(Uri.sip("carol", "ims.test"))
    outcome(server, Request.new(method, carol, bob.uri).with_headers(orig))
    assert [each.method for each in bob.drain()] == [method]


@pytest.mark.settings({"ect.mode": "refer"})
@pytest.mark.parametrize("method", IN_DIALOG)
def test_a_request_in_her_call(world, others, alice, bob, method):
    """Knowing its ids is not enough."""
    ours, _ = alice.connects(bob)
    request, heard = ours.dialog.request(method, 50), len(bob.log)
    if method == "REFER":
        request = request.with_header("Refer-To", "<sip:dave@ims.test>")
    assert_refused(others, request)
    assert len(bob.log) == heard and world.cscf.stats()["dialogs"] == 1
    outcome(alice, alice.introduced(request))
    assert [each.method for each in bob.log[heard:]] == [method]
    world.drain()


@pytest.mark.parametrize(
    "change",
    [{"Contact": "<sip:thief@127.0.0.1:9>"}, {"Contact": "*", "Expires": 0}, {}],
    ids=["add", "remove", "list"],
)
def test_her_bindings(world, others, alice, change):
    request = Request.new("REGISTER", ALICE, Uri.sip("", "ims.test"))
    request, before = request.with_headers({"To": ALICE, **change}), world.store.bindings.load()
    assert_refused(others, request, challenge=401)
    assert world.store.bindings.load() == before
    assert outcome(alice, request) == 200
    assert (world.store.bindings.load() != before) == bool(change)


@pytest.mark.parametrize(("method", "event"), [("SUBSCRIBE", "reg"), ("PUBLISH", "presence")])
def test_her_state_is_not_for_another_user_in_their_own_name(alice, carol, method, event):
    carol.sends(method, alice, headers={"Event": event, "Contact": f"<{carol.location}>"})
    carol.expect(403)


def test_the_cancel_of_her_call(world, elsewhere, alice, bob):
    """It cannot be challenged (RFC 3261 22.1), so it must come from her host."""
    alice.calls(bob)
    bob.expect("INVITE").ring()
    invite = parse(last_sent(world, alice, "INVITE"))
    cancel = Request("CANCEL", invite.uri, invite.headers).with_header("CSeq", "1 CANCEL")
    for phone in elsewhere:
        phone.flow.send(bytes(cancel))
    bob.expect_nothing()
    alice.flow.send(bytes(cancel))
    bob.expect("CANCEL")
    world.drain()


def test_the_ack_of_her_call(world, elsewhere, alice, bob):
    """The same holds for this."""
    world.network.meddle = lambda packet: [] if packet.data.startswith(b"ACK") else [0]
    alice.calls(bob)
    bob.expect("INVITE").answer()
    ack, world.network.meddle = last_sent(world, alice, "ACK"), None
    for phone in elsewhere:
        phone.flow.send(ack)
    world.drain()
    assert bob.log[-1].method == "INVITE"
    alice.flow.send(ack)
    bob.wait_for("ACK")
