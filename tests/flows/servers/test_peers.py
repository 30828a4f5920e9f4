"""Other networks: the table of peers, and the border of the trust domain."""

import pytest

from imscore.settings import SettingError
from tests.support.rules import HIDDEN, cause, forwarding, shown
from tests.support.servers import by_itself, element, named, onward, peer, proxied
from tests.support.sharing import AS_SALES, SALES
from tests.support.transfers import hear_each_other

ALICE, ZOE = "sip:alice@ims.test", "sip:zoe@far.test"
#: What only a member of the trust domain may say.
CLAIMS = {
    "P-Asserted-Identity": "<sip:boss@far.test>",
    "P-Asserted-Service": "urn:urn-7:3gpp-service.ims.icsi.mmtel",
    "P-Charging-Vector": "icid-value=theirs",
    "P-Served-User": "<sip:carol@ims.test>;sescase=term",
}


@pytest.fixture(params=[True, False], ids=["trusted", "untrusted"])
def trusted(request):
    return request.param


@pytest.fixture
def world(make_world, trusted):
    return make_world(peer("far", 5070, domains=["far.test"], prefixes=["+44"], trusted=trusted))


@pytest.fixture
def far(world):
    return element(world, domain="far.test")


@pytest.fixture
def far_world(world, make_world, trusted):
    home = peer("home", 5060, domains=["ims.test"], prefixes=["+1"], trusted=trusted)
    return make_world(home, domain="far.test", port=5070)


# The table


@pytest.mark.parametrize(
    ("dialled", "port", "sent"),
    [
        ("sip:zoe@FAR.test", 5070, "sip:zoe@FAR.test"),
        ("tel:+44-161-555", 5070, "tel:+44-161-555"),
        ("+44161555", 5070, "sip:+44161555@far.test;user=phone"),
        ("+4420555", 5071, "sip:+4420555@127.0.0.1;user=phone"),
        ("sip:+4420555@far.test;user=phone", 5070, "sip:+4420555@far.test;user=phone"),
        ("tel:+12025550199", 5071, "tel:+12025550199"),
        ("erin", 5072, "sip:erin@ims.test"),
    ],
)
def test_by_domain_and_by_the_longest_prefix(make_world, dialled, port, sent):
    world = make_world(
        peer("far", 5070, domains=["far.test"], prefixes=["+44"])
        | peer("gateway", 5071, prefixes=["+4420", "+1"])
        | peer("sibling", 5072, domains=["ims.test"])
    )
    alice, chosen = world.phone("alice"), element(world, port)
    alice.calls(dialled)
    assert str(chosen.expect("INVITE").reply(486).uri) == sent
    alice.expect(486)
    alice.calls("tel:+12025550102")  # a subscriber comes before any prefix
    alice.expect(480)


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"prefixes": ["+44 20"]}, r"peers.b.prefixes: '\+44 20' must be digits"),
        ({"domains": ["sip:b.test"]}, "peers.b.domains: 'sip:b.test' must be a host name"),
        ({"domains": ["A.test"]}, "peers.b.domains: a has 'A.test' too"),
    ],
)
def test_a_bad_table_is_refused_at_the_start(make_world, values, complaint):
    with pytest.raises(SettingError, match=complaint):
        make_world(peer("a", 5070, domains=["a.test"]) | peer("b", 5071, **values))


def test_a_peer_with_a_name_is_known_from_its_first_request(make_world):
    world = make_world()
    world.network.hosts["sbc.far.test"] = ["127.0.0.1"]
    world.restart({"peers.far.address": "sbc.far.test:5070"})
    element(world, domain="far.test").connects(world.phone("bob"))


def test_any_port_yields_to_a_peer_that_is_known_by_its_port(make_world):
    wide = {"peers.a.address": "127.0.0.2:5070", "peers.a.any_port": True, "peers.a.trusted": True}
    world = make_world(wide | {"peers.b.address": "127.0.0.2:5071"})
    bob = world.phone("bob")
    for port, is_believed in ((5071, False), (5072, True)):
        ours, theirs = element(world, port, host="127.0.0.2").connects(bob, headers=CLAIMS)
        assert ("P-Asserted-Identity" in theirs.first) == is_believed
        ours.hang_up()
        bob.expect("BYE")


@pytest.mark.parametrize("transport", ["tcp", "tls"])
def test_two_cores_with_connections_keep_their_call_through_a_restart(
    make_world, tmp_path, transport
):
    def network(domain, host, other_domain, other_host):
        how = {"address": f"{other_host}:5060", "transport": transport, "any_port": True}
        settings = peer("p", 5060, domains=[other_domain], **how) | {"sip.idle_timeout": 300}
        (tmp_path / domain).mkdir()
        return make_world(settings, bind=host, domain=domain, db=tmp_path / domain / "db")

    home = network("ims.test", "127.0.0.2", "far.test", "127.0.0.3")
    far = network("far.test", "127.0.0.3", "ims.test", "127.0.0.2")
    for world, other in ((home, far), (far, home)) if transport == "tls" else ():
        trusted = tmp_path / f"{other.domain}.pem"
        trusted.write_bytes(other.browser().request("GET", "/certificate.pem").body)
        world.restart({"tls.trust": str(trusted)})
    alice, bob = home.phone("alice"), far.phone("bob")
    _, theirs = alice.connects(bob)
    assert f"SIP/2.0/{transport.upper()} 127.0.0.2" in str(theirs.first)
    far.restart()
    theirs.hang_up()
    alice.expect("BYE")


def test_a_silent_peer_gives_408(world, alice):
    alice.calls(ZOE)
    world.advance(32)
    assert "far cannot be reached" in alice.expect(408).get("Warning")


# The trust domain


@pytest.mark.parametrize("privacy", [None, "none", "id"])
def test_what_leaves(world, alice, far, trusted, privacy):
    headers = {"Privacy": privacy, "P-Access-Network-Info": "IEEE-802.11"}
    alice.calls(ZOE, headers=headers | {"P-Preferred-Service": CLAIMS["P-Asserted-Service"]})
    invite = far.expect("INVITE").reply(486)
    assert ("P-Asserted-Identity" in invite) == (trusted or privacy != "id")
    assert ("id" in invite.privacy) == (privacy == "id")
    for name in ("P-Charging-Vector", "P-Access-Network-Info", "P-Asserted-Service"):
        assert (name in invite) == trusted, name
    assert not any(name in invite for name in ("P-Served-User", "Feature-Caps", "Route"))
    alice.expect(486)


def test_what_comes_in(world, bob, far, trusted):
    server = element(world, 5080)
    world.ifc("bob", named(5080))
    far.calls(bob, headers=CLAIMS | {"Priority": "psap-callback"})
    inside = server.expect("INVITE").reply(486)
    assert str(inside.address("P-Served-User").uri) == "sip:bob@ims.test"
    for name in ("P-Asserted-Identity", "P-Asserted-Service", "P-Charging-Vector"):
        assert (inside.get(name) == CLAIMS[name]) == trusted, name
    assert ("Priority" in inside) == trusted
    far.expect(486)


def test_responses_and_later_requests_meet_the_same_rules(world, alice, far, trusted):
    ours = alice.calls(ZOE)
    theirs = far.expect("INVITE").answer(headers=CLAIMS)
    answer = alice.expect(200)
    theirs.request("INFO", headers=CLAIMS)
    for message in (answer, alice.expect("INFO")):
        assert [name for name in CLAIMS if name in message] == ["P-Asserted-Identity"] * trusted
    far.expect(200)
    ours.request("INFO", headers={"P-Access-Network-Info": "IEEE-802.11"})
    assert ("P-Access-Network-Info" in far.expect("INFO")) == trusted
    alice.expect(200)


def test_a_callee_who_withholds_their_identity(world, bob, far, trusted):
    far.calls(bob)
    bob.expect("INVITE").answer(headers={"Privacy": "id"})
    answer = far.expect(200)
    assert ("P-Asserted-Identity" in answer) == trusted and "Feature-Caps" not in answer
    assert (answer.contact.uri.user == "bob") == trusted


def test_a_trusted_peers_privacy_is_applied_at_our_edge(world, bob, far):
    _, theirs = far.connects(bob, headers=CLAIMS | {"Privacy": "id"})
    assert "boss" not in str(theirs.first)


def test_private_history_is_anonymised_at_the_edge_of_the_trust_domain(world, alice, far, trusted):
    world.simservs("bob", forwarding(ZOE, reveal_identity_to_target="false"))
    alice.calls("bob")
    first = far.expect("INVITE").reply(486).history_info[0]
    assert first.is_private if trusted else str(first.uri.bare) == HIDDEN
    alice.drain()


def test_only_a_trusted_peer_calls_under_the_name_of_a_user_here(world, bob, far, trusted):
    far.calls(bob, headers={"From": f"<{ALICE}>"})
    if trusted:
        bob.expect("INVITE").reply(486)
    far.expect(486 if trusted else 403)


@pytest.mark.parametrize("target", ["sip:zoe@third.test", ZOE, "tel:+44161555", "+44161555"])
def test_a_peer_is_not_relayed_for(world, far, target):
    far.calls(target if ":" in target else f"sip:{target}@ims.test")
    far.expect(403 if target.startswith("sip:") else 404)


def test_a_stranger_does_not_reach_a_peer(world, far):
    stranger = element(world, 5071, domain="far.test")
    stranger.calls(ZOE, headers=CLAIMS)
    stranger.expect(403)
    stranger.calls("+44161555", headers={"From": f"<{ALICE}>"})
    stranger.expect(407)
    assert not far.log


# Loops


def test_max_forwards_counts_this_core_once(world, alice, bob, far):
    alice.calls(ZOE, headers={"Max-Forwards": 1})
    assert far.expect("INVITE").reply(483).get("Max-Forwards") == "0"
    alice.expect(483)
    far.calls(bob, headers={"Max-Forwards": 0})
    far.expect(483)


def test_a_request_that_comes_back_unchanged_is_a_loop(world, alice, far):
    by_itself(far, proxied)
    alice.calls("tel:+44161555")
    assert "came back to this core unchanged" in alice.expect(482).get("Warning")


def test_one_that_comes_back_for_another_target_is_a_spiral(world, alice, bob, far):
    by_itself(far, lambda invite: proxied(invite, invite.with_uri(bob.uri), record_route=True))
    ours, _ = alice.connects(bob, ZOE)
    ours.hang_up()
    bob.expect("BYE")


# Two cores


def test_a_call_and_a_text_by_number(world, alice, far_world, trusted):
    far_world.subscriber("zoe", number="+44161555")
    zoe = far_world.phone("zoe")
    ours, theirs = alice.connects(zoe, "+44161555")
    assert hear_each_other(ours, theirs)
    assert ("P-Asserted-Identity" in theirs.first) == trusted
    world.subscriber("alice", aliases=["+15550100"])
    zoe.texts("tel:+15550100", "hello")
    assert alice.expect("MESSAGE").text == "hello"
    zoe.expect(200)
    theirs.hang_up()
    alice.expect("BYE")


@pytest.mark.parametrize("headers", [{}, AS_SALES], ids=["own identity", "shared identity"])
def test_diversion_there_and_back(world, alice, carol, far_world, headers):
    world.simservs("bob", forwarding("sip:dave@far.test"))
    far_world.simservs("dave", forwarding("sip:carol@ims.test", "<busy/>"))
    dave = far_world.phone("dave")
    ours = alice.calls("bob", headers=headers)
    dave.expect("INVITE").reply(486)
    invite = carol.expect("INVITE")
    assert (shown(invite), cause(invite)) == (["bob", "dave", "carol"], 486)
    assert str(invite.from_.uri) == (SALES if headers else ALICE)
    assert hear_each_other(ours, invite.answer())
    alice.drain()


def test_a_call_that_has_passed_a_b2bua_may_be_diverted_back(world, alice, carol, far_world):
    server = element(world, 5080)
    world.ifc("alice", named(5080))
    far_world.simservs("dave", forwarding("sip:carol@ims.test"))
    alice.calls("sip:dave@far.test")
    invite = server.expect("INVITE")
    onward(invite)
    carol.expect("INVITE").reply(486)
    server.wait_for(486)
    invite.reply(486)
    world.drain()
