"""The iFC chain, and what the service API promises (TS 24.229 5.4.3, RFC 8498)."""

import pytest

from imscore.appserver import Follower, Service
from imscore.files import etc_file
from imscore.sip import Uri
from tests.support.world import criterion

INVITE = "<Method>INVITE</Method>"


class Stamp(Service):
    """Leaves the P-Served-User of each pass on the request."""

    def originating(self, call):
        call.request = call.request.adding("X-Pass", call.request.get("P-Served-User"))

    terminating = diverted = originating


class Screening(Service):
    def terminating(self, call):
        if call.caller_is_anonymous:
            call.note("the caller withholds their identity")
            call.reject(433)


class ToCarol(Service):
    target = "carol"

    def terminating(self, call):
        call.forward(call.request.with_uri(Uri.sip(self.target, self.network.domain)))


class ToBob(ToCarol):
    target = "bob"


class Broken(Service):
    def terminating(self, call):
        call.forward(call.request.with_header("X-Half", "done"))
        raise RuntimeError("a bug")


class Hunt(Service):
    """Tries carol when the served user has not answered in ten seconds."""

    def terminating(self, call):
        first = call.forward()

        def move_on():
            first.abandon()
            call.route(call.request.with_uri(Uri.sip("carol", self.network.domain)))

        call.after(10, move_on)


class Mute(Service):
    def terminating(self, call):
        call.wait()


class Recorder(Service):
    def terminating(self, call):
        call.follow(Recording(call))


class Recording(Follower):
    def device(self, device, request):
        return None if device.kind == "ims" else request.with_header("X-Device", device.kind)

    def response(self, branch, response):
        self.call.note(f"response {response.status}")
        return response

    def answered(self, leg):
        self.call.note(f"answered by {leg.user}")

    def in_dialog(self, exchange):
        self.call.note(exchange.request.method)

    def ended(self, leg):
        self.call.note("ended")


@pytest.fixture
def world(make_world):
    kinds = (Stamp, Screening, ToCarol, ToBob, Broken, Hunt, Mute, Recorder)
    return make_world(services={kind.__name__.lower(): kind for kind in kinds})


def service(name, *arguments, **options):
    return criterion(f"sip:{name}.as.ims.test", *arguments, **options)


def test_originating_then_terminating_then_after_diversion(world, alice, bob, carol):
    for user in ("alice", "carol"):
        world.ifc(user, service("stamp"), keep_default=False)
    divert = service("tocarol", 2, "<SessionCase>1</SessionCase>")
    skipped = service("broken", 3, "<SessionCase>1</SessionCase>")
    world.ifc("bob", skipped, divert, service("stamp", 1), keep_default=False)
    alice.calls(bob)
    invite = carol.expect("INVITE")
    assert invite.lines("X-Pass") == (
        "<sip:alice@ims.test>;sescase=orig;regstate=reg",
        "<sip:bob@ims.test>;sescase=term;regstate=reg",
        "<sip:bob@ims.test>;orig-cdiv;regstate=reg",
        "<sip:carol@ims.test>;sescase=term;regstate=reg",
    )
    assert "P-Served-User" not in invite


def test_the_trace_names_the_condition_that_failed(world, alice, bob):
    """Field case 7."""
    subject = "<SIPHeader><Header>Subject</Header><Content>urgent</Content></SIPHeader>"
    world.ifc("bob", service("stamp", 6, INVITE, subject))
    alice.calls(bob, headers={"Subject": "lunch"})
    assert "X-Pass" not in bob.expect("INVITE")
    (verdict,) = (check.verdict for check in world.checks() if check.verdict.priority == 6)
    assert not verdict.matched
    assert "Subject" in verdict.why and "urgent" in verdict.why and "INVITE" not in verdict.why


@pytest.mark.parametrize(
    ("broken", "complaint"),
    [
        ("\n\n" + service("stamp", 1, "<RequestURI>(bob</RequestURI>"), "regular expression"),
        (
            "\n\n<InitialFilterCriteria><Priority>1</Priority></InitialFilterCriteria>",
            "Application",
        ),
    ],
)
def test_a_bad_criterion_is_refused_when_saved_with_its_line(world, broken, complaint):
    """Field case 8."""
    before = world.api("GET", "/api/subscribers/bob/ifc").body
    reply = world.api(
        "PUT", "/api/subscribers/bob/ifc", f"<ServiceProfile>{broken}</ServiceProfile>"
    )
    assert 400 <= reply.status < 500
    assert "line 3" in reply.text and complaint in reply.text
    assert world.api("GET", "/api/subscribers/bob/ifc").body == before


def test_a_service_refuses_and_says_why(world, alice, bob):
    world.ifc("bob", service("screening"))
    alice.calls(bob, headers={"Privacy": "id"})
    alice.expect(433)
    assert world.notes("screening") == "the caller withholds their identity"


def test_a_service_that_raises_is_passed_over(world, alice, bob):
    world.ifc("bob", service("broken"))
    alice.calls(bob)
    assert "X-Half" not in bob.expect("INVITE")
    assert "a bug" in world.errors.pop()


@pytest.mark.parametrize("name", ["broken", "absent"])
def test_default_handling_may_end_the_session(world, alice, bob, name):
    world.ifc("bob", service(name, terminate=True))
    alice.calls(bob)
    assert name in alice.expect(500).get("Warning")
    world.errors.clear()


def test_a_service_times_a_branch_and_tries_another(world, alice, bob, carol):
    world.ifc("bob", service("hunt"))
    alice.calls(bob)
    bob.expect("INVITE")
    world.advance(10)
    bob.expect("CANCEL")
    carol.expect("INVITE").answer()
    alice.expect(200)


def test_a_service_that_never_acts_can_be_cancelled_and_times_out(world, alice, bob):
    world.ifc("bob", service("mute"))
    call = alice.calls(bob)
    alice.expect(100)
    call.cancel()
    alice.expect(487)
    alice.calls(bob)
    world.advance(185)
    alice.expect(408)


def test_a_follower_hears_of_devices_responses_and_the_dialog(world, alice, bob):
    world.ifc("bob", service("recorder"))
    world.phone("bob", kind="ims")
    alice.calls(bob)
    invite = bob.expect("INVITE").ring()
    assert invite.get("X-Device") == "softphone"
    invite.answer()
    alice.expect(180)
    alice.expect(200)
    alice.hangs_up()
    bob.expect("BYE")
    heard = ["response 180", "response 200", "answered by bob", "BYE", "ended"]
    assert world.notes("recorder").splitlines() == heard


def test_services_that_send_a_call_round_for_ever_are_stopped(world, alice):
    world.ifc("bob", service("tocarol"), keep_default=False)
    world.ifc("carol", service("tobob"), keep_default=False)
    alice.calls("bob")
    assert "150 services" in alice.expect(482).get("Warning")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_copy_of_the_shipped_criteria_can_be_saved_in_any_encoding(world, encoding):
    default = world.store.subscribers.get("bob").criteria
    text = "\ufeff" + etc_file("ifc.xml").read_text().partition("\n")[2]
    assert world.api("PUT", "/api/subscribers/bob/ifc", text.encode(encoding)).status < 300
    assert world.store.subscribers.get("bob").criteria == default
