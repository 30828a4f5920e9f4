"""What RFC 3261 asks of a registrar, a proxy and a holder of dialogs, beyond a plain call."""

import pytest

from imscore.appserver import Service
from imscore.sip import Address, Request, digest, sdp
from tests.support.servers import element, peer
from tests.support.transfers import hear_each_other
from tests.support.world import criterion


@pytest.fixture
def world(make_world):
    return make_world(peer("far", 5070, domains=["far.test"]))


@pytest.fixture
def far(world):
    return element(world, domain="far.test")


@pytest.fixture
def unregistered(world):
    return world.phone("alice", register=False, password=None)


# 10.3


def test_an_address_of_record_is_unescaped_and_loses_its_parameters(world, bob):
    alice = world.phone("alice", register=False)
    alice.register(headers={"To": "<sip:%61lice@ims.test;user=ip;x=1>"})
    bob.connects(alice, "sip:al%69ce@ims.test;y=2")


@pytest.mark.parametrize(
    ("parameter", "header", "granted"),
    [(";expires=60", 90, "60"), ("", 90, "90"), ("", None, "3600"), (";expires=soon", 90, "3600")],
)
def test_a_contacts_own_expiry_comes_before_the_headers(alice, parameter, header, granted):
    asked = {"Contact": f"<{alice.location}>{parameter}", "Expires": header}
    assert alice.register(headers=asked).contact.param("expires") == granted


def test_the_200_to_register_has_a_date_and_no_record_route(alice):
    accepted = alice.register(headers={"Record-Route": "<sip:edge.test;lr>"})
    assert accepted.get("Date") == "Mon, 05 Jan 2026 12:00:00 GMT"
    assert "Record-Route" not in accepted


def test_one_refused_contact_leaves_all_bindings_as_they_were(world, alice):
    contacts = [f"<{alice.location}>;expires=0", "<sip:alice@192.0.2.1>", "<mailto:a@ims.test>"]
    alice.register(expect=400, headers={"Contact": contacts})
    assert [each.contact.uri for each in world.cscf.registrations.of("alice")] == [alice.location]


# 12 to 15


def test_the_2xx_has_the_last_word_on_route_set_and_target(alice, far):
    alice.calls("sip:zoe@far.test")
    invite = far.expect("INVITE")
    ours = invite.get("Record-Route")
    invite.ring(headers={"Record-Route": ["<sip:early;lr>", ours], "Contact": "<sip:early>"})
    alice.expect(180)
    invite.answer(headers={"Record-Route": f"<sip:second;lr;x=1>;y=2, <sip:first;lr>, {ours}"})
    alice.expect(200)
    ack = far.expect("ACK")
    assert ack.values("Route") == ["<sip:first;lr>", "<sip:second;lr;x=1>;y=2"]
    assert ack.uri == far.location


def test_only_a_target_refresh_changes_the_target(alice, bob):
    ours, theirs = alice.connects(bob)
    moved = alice.location._replace(user="moved")
    for method, target in (("INFO", alice.location), ("INVITE", moved)):
        ours.request(method, headers={"Contact": Address(moved)})
        bob.expect(method)
        alice.expect(200)
        theirs.request("INFO")
        assert alice.expect("INFO").uri == target
        bob.expect(200)


def test_a_re_invite_that_overlaps_another_leaves_the_first_whole(alice, bob):
    ours, theirs = alice.connects(bob)
    bob.manual.add("re-INVITE")
    ours.reinvite()
    first = bob.expect("INVITE")
    ours.reinvite()
    bob.expect("INVITE").reply(500, headers={"Retry-After": 3})
    assert alice.expect(500).get("Retry-After") == "3"
    first.reply(200)
    alice.expect(200)
    assert bob.expect("ACK").cseq.number == first.cseq.number
    assert hear_each_other(ours, theirs)


@pytest.mark.parametrize("is_early", [True, False])
def test_an_invite_that_is_pending_at_the_bye_still_gets_its_487(world, alice, bob, is_early):
    bob.manual.add("re-INVITE")
    call = alice.calls(bob) if is_early else alice.connects(bob)[0]
    if not is_early:
        call.reinvite()
    bob.expect("INVITE").ring()
    alice.expect(180)
    call.request("BYE")
    bob.expect("BYE")
    alice.expect(487)
    assert world.cscf.stats()["dialogs"] == 0


class Answering(Service):
    def terminating(self, call):
        refusal = sdp.refusing(call.request.body)
        call.respond(call.request.response(200).with_body(sdp.MEDIA_TYPE, refusal))


def test_the_cores_own_2xx_is_repeated_and_without_an_ack_followed_by_bye(make_world):
    """13.3.1.4."""
    world = make_world(services={"answering": Answering})
    world.ifc("bob", criterion("sip:answering.as.ims.test"), keep_default=False)
    alice = world.phone("alice", manual={"ACK"})
    start, before = world.network.seconds(), len(world.network.packets)
    alice.calls("bob")
    alice.expect(200)
    world.advance(31)
    alice.expect_nothing()
    world.advance(5)
    alice.expect("BYE")
    sent = [each for each in world.network.packets[before:] if each.target == alice.address]
    answers = [each.time - start for each in sent if each.data.startswith(b"SIP/2.0 200")]
    assert answers == pytest.approx([0, 0.5, 1.5, 3.5, *(7.5 + 4 * n for n in range(7))], abs=0.01)


# 16


@pytest.mark.parametrize("header", ["Date", "Expires", "Call-Info", "Supported", "X-Own"])
def test_a_malformed_header_that_the_core_does_not_need_passes_unchanged(alice, bob, header):
    alice.calls(bob, headers={header: '"<x'})
    assert bob.expect("INVITE").get(header) == '"<x'


def test_an_unknown_method_and_unknown_statuses_pass_but_no_100(alice, bob):
    alice.sends("FROBNICATE", bob)
    bob.expect("FROBNICATE").reply(100).reply(299)
    alice.expect(299)
    assert not [each for each in alice.log if each.status == 100]
    alice.calls(bob)
    bob.expect("INVITE").reply(100).reply(170).reply(431)
    assert [each.status for each in alice.drain()] == [170, 431]
    assert [each.status for each in alice.log].count(100) == 1  # the core's own


def test_merged_requests_are_left_to_the_callee(bob, far):
    invite = Request.new("INVITE", Address(far.uri), bob.uri)
    sent = [far.sends_request(invite.with_header("Contact", Address(far.location))) for _ in "12"]
    first, second = bob.expect("INVITE"), bob.expect("INVITE")
    second.reply(482)
    far.expect(482)
    first.reply(486)
    far.expect(486)
    assert [each.final.status for each in sent] == [486, 482]


# 22


def test_basic_credentials_are_met_with_a_digest_challenge(unregistered, bob):
    basic = {"Proxy-Authorization": "Basic YWxpY2U6c2VjcmV0"}  # alice:secret
    unregistered.sends("MESSAGE", bob, headers=basic)
    asked = digest.parse_digest(unregistered.expect(407).get("Proxy-Authenticate"))
    assert (asked["realm"], asked["qop"]) == ("ims.test", "auth")


@pytest.mark.parametrize("has_qop", [True, False], ids=["RFC 2617", "RFC 2069"])
def test_the_cores_credentials_are_found_by_their_realm(unregistered, bob, has_qop):
    unregistered.sends("MESSAGE", bob)
    ours = unregistered.expect(407).get("Proxy-Authenticate")
    challenges = ['Digest realm="door", nonce="1"', ours if has_qop else ours.split(", qop")[0]]
    lines = [digest.answer(each, "alice", "secret", "MESSAGE", str(bob.uri)) for each in challenges]
    assert ("qop" in lines[1]) == has_qop
    unregistered.sends("MESSAGE", bob, headers={"Proxy-Authorization": lines})
    bob.expect("MESSAGE")
    unregistered.expect(200)
