"""What follows when an outside server fails (TS 24.229 5.4.3.2 and 5.4.3.3)."""

import pytest

from imscore.trace.record import Note
from tests.support.servers import element, named, proxied
from tests.support.transfers import received
from tests.support.world import criterion

TIMEOUT = 3
pytestmark = pytest.mark.settings({"isc.timeout": TIMEOUT})


@pytest.fixture(params=[False, True], ids=["continued", "terminated"])
def terminate(request):
    return request.param


@pytest.fixture(params=["alice", "bob"], ids=["originating", "terminating"])
def server(request, world, alice, bob, terminate):
    world.ifc(request.param, named(terminate=terminate))
    return element(world)


@pytest.fixture
def handled(world, alice, bob, terminate):
    """Asserts that default handling has just been applied, for a failure with this status."""

    def check(status):
        if terminate:
            assert "Warning" in alice.expect(status)
        else:
            bob.expect("INVITE").answer()
            alice.expect(200)
        call = next(each for each in world.traces if each.request.method == "INVITE")
        notes = " ".join(each.text for each in call.events if isinstance(each, Note))
        assert f"the session {'is terminated' if terminate else 'continues'}" in notes
        assert len(received(bob, "INVITE")) == (not terminate)

    return check


def times_out(world, *phones):
    world.advance(TIMEOUT - 0.01)
    for phone in phones:
        phone.expect_nothing()
    world.advance(0.01)


def without_trying(world):
    world.network.meddle = lambda packet: [] if packet.data.startswith(b"SIP/2.0 100") else [0]


def test_silent(world, alice, bob, server, handled):
    server.close()
    alice.calls(bob)
    times_out(world, alice, bob)
    handled(408)


@pytest.mark.parametrize("name", ["127.0.0.1:5070;transport=tcp", "nowhere.example"])
def test_refused_or_unknown(world, alice, bob, terminate, handled, name):
    world.ifc("bob", criterion(f"sip:{name}", 55, terminate=terminate))
    alice.calls(bob)
    handled(500)


@pytest.mark.parametrize(("status", "passed_on"), [(503, 500), (504, 504), (408, 408)])
def test_5xx_at_once(world, alice, bob, server, handled, status, passed_on):
    without_trying(world)
    alice.calls(bob)
    server.expect("INVITE").reply(status)
    handled(passed_on)


def test_100_then_5xx(world, alice, bob, server, handled):
    alice.calls(bob)
    invite = server.expect("INVITE")
    assert world.hops("AS 127.0.0.1:5070", "S-CSCF", 100)
    invite.reply(500)
    handled(500)


def test_100_then_silence(world, alice, bob, server, handled):
    alice.calls(bob)
    server.expect("INVITE")
    times_out(world, alice, bob)
    server.expect("CANCEL")
    handled(408)


def test_180_then_5xx(world, alice, bob, server):
    alice.calls(bob)
    invite = server.expect("INVITE").ring()
    alice.expect(180)
    world.advance(2 * TIMEOUT)
    invite.reply(500)
    alice.expect(500)
    assert not received(bob, "INVITE")


def test_returned_then_5xx(world, alice, bob, server):
    """Field case 11."""
    alice.calls(bob)
    proxied(server.expect("INVITE"))
    invite = bob.expect("INVITE")
    world.advance(2 * TIMEOUT)
    invite.reply(503)
    alice.expect(500)
    server.expect(500)
    world.advance(60)
    assert len(received(bob, "INVITE")) == 1 and "has failed" not in world.notes()


def test_a_late_return_is_refused(world, alice, bob, server, handled):
    without_trying(world)
    alice.calls(bob)
    invite = server.expect("INVITE")
    times_out(world, alice, bob)
    proxied(invite)
    assert "expired" in server.expect(403).get("Warning")
    assert world.hops("S-CSCF", "AS 127.0.0.1:5070", 403)
    handled(408)


def test_a_late_answer_is_hung_up(world, alice, bob, server, handled):
    without_trying(world)
    alice.calls(bob)
    invite = server.expect("INVITE")
    times_out(world, alice, bob)
    invite.answer()
    server.expect("ACK")
    server.expect("BYE")
    handled(408)


@pytest.mark.parametrize("status", [302, 404, 603])
def test_a_rejection_is_no_failure(world, alice, bob, status):
    server = element(world)
    world.ifc("bob", named())
    alice.calls(bob)
    server.expect("INVITE").reply(status)
    alice.expect(status)


@pytest.mark.parametrize("says_trying", [True, False])
def test_nothing_is_handled_for_a_caller_who_has_cancelled(world, alice, bob, server, says_trying):
    if not says_trying:
        server.close()
    call = alice.calls(bob)
    world.advance(1)
    server.close()
    call.cancel()
    world.advance(TIMEOUT)
    alice.expect(487)
    assert "has failed" not in world.notes()
    server.drain()


def test_a_message_is_handled_likewise(world, alice, bob, terminate):
    world.ifc("bob", named(5070, 55, "<Method>MESSAGE</Method>", terminate=terminate))
    alice.texts(bob, "hello")
    times_out(world, alice, bob)
    alice.expect(408 if terminate else 200)
    assert len(bob.drain()) == (not terminate)


def test_the_next_server_gets_the_request_as_it_was(world, alice, bob):
    first, second = element(world, 5070), element(world, 5071)
    world.ifc("bob", named(5070, 55), named(5071, 56))
    alice.calls(bob)
    failed = first.expect("INVITE").reply(500)
    invite = second.expect("INVITE").reply(486)
    for name in ("Max-Forwards", "P-Served-User", "P-Charging-Vector", "Record-Route"):
        assert invite.lines(name) == failed.lines(name)
    assert len(invite.values("Route")) == len(invite.values("Via")) == 2
    alice.expect(486)
