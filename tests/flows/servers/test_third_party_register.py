"""Telling outside servers of registrations (TS 24.229 5.4.1.7)."""

import re

import pytest
from lxml import etree

from imscore.sip.body import parts
from imscore.sip.parser import parse
from tests.support.servers import INVITE, REGISTER, element, named

INFO = "<ServiceInfo>gold &amp; &lt;more&gt; é</ServiceInfo>"
BOTH = "<Extension><IncludeRegisterRequest/><IncludeRegisterResponse/></Extension>"


@pytest.fixture
def server(world):
    return element(world)


@pytest.fixture
def alice(world):
    return world.phone("alice", register=False)


def told(server):
    """The Expires of each REGISTER since the last look."""
    return [int(each.reply(200).get("Expires")) for each in server.drain()]


def life_cycle(world, alice, server):
    """What the server is told on first, refresh, deregistration, first and expiry."""
    steps = [lambda n=n: alice.register(n, refresh=False) for n in (600, 300, 0, 60)]
    news = []
    for step in (*steps, lambda: world.advance(60)):
        step()
        news.append(told(server))
    world.advance(600)
    assert told(server) == []
    return news


def test_exactly_one_for_each_event(world, alice, server):
    """Field case 9."""
    world.ifc("alice", named(5070, 1, REGISTER))
    assert life_cycle(world, alice, server) == [[600], [300], [0], [60], [0]]


@pytest.mark.parametrize(
    ("types", "expected"),
    [
        ([0], [[600], [], [], [60], []]),
        ([1], [[], [300], [], [], []]),
        ([2], [[], [], [0], [], [0]]),
        ([0, 2], [[600], [], [0], [60], [0]]),
    ],
)
def test_registration_type(world, alice, server, types, expected):
    listed = "".join(f"<RegistrationType>{each}</RegistrationType>" for each in types)
    world.ifc("alice", named(5070, 1, f"{REGISTER}<Extension>{listed}</Extension>"))
    assert life_cycle(world, alice, server) == expected


def test_a_subscriber_who_is_removed_is_deregistered(world, alice, server):
    world.ifc("alice", named(5070, 1, REGISTER))
    alice.register(600, refresh=False)
    assert told(server) == [600]
    world.api("DELETE", "/api/subscribers/alice")
    assert told(server) == [0]


def test_its_headers(world, alice, bob, server):
    world.ifc("alice", named(5070, 1, REGISTER), named(5070, 2, INVITE))
    alice.register(headers={"P-Access-Network-Info": "IEEE-802.11"})
    register = server.expect("REGISTER").reply(200)
    assert (str(register.uri), register.get("To")) == ("sip:127.0.0.1:5070", "<sip:alice@ims.test>")
    assert str(register.from_.uri) == str(register.contact.uri) == "sip:127.0.0.1:5060"
    assert register.get("P-Charging-Vector").startswith("icid-value=")
    assert register.get("P-Access-Network-Info") == "IEEE-802.11" and not register.body
    token = register.contact.param("+g.3gpp.registration-token")
    assert re.fullmatch(r'"<\w+>"', token)
    alice.calls(bob)
    invite = server.expect("INVITE").reply(603)
    assert invite.get("Feature-Caps") == f"*;+g.3gpp.registration-token={token}"
    alice.expect(603)


def test_service_info_alone_is_the_whole_body(world, alice, server):
    world.ifc("alice", named(5070, 1, REGISTER, extra=INFO))
    alice.register()
    register = server.expect("REGISTER").reply(200)
    assert register.content_type == "application/3gpp-ims+xml"
    root = etree.fromstring(register.body)
    assert (root.tag, root.get("version")) == ("ims-3gpp", "1")
    assert root.findtext("service-info") == "gold & <more> é"


def test_the_request_and_the_response_are_included_without_credentials(world, alice, server):
    world.ifc("alice", named(5070, 1, REGISTER, extra=INFO + BOTH))
    accepted = alice.register(60, refresh=False)
    register = server.expect("REGISTER").reply(200)
    assert register.content_type == "multipart/mixed"
    info, *messages = parts(register.message)
    assert info.media_type == "application/3gpp-ims+xml"
    assert [each.media_type for each in messages] == ["message/sip"] * 2
    request, response = (parse(each.content) for each in messages)
    assert (request.method, request.cseq) == ("REGISTER", accepted.cseq)
    assert request.contact.uri == alice.location and "Authorization" not in request
    assert bytes(response) == bytes(accepted)
    world.advance(60)  # an expiry has neither
    assert server.expect("REGISTER").reply(200).content_type == "application/3gpp-ims+xml"


def test_the_user_is_registered_until_their_last_device_leaves(world, alice, server):
    world.ifc("alice", named(5070, 1, REGISTER))
    alice.register(600)
    assert told(server) == [600]
    other = world.phone("alice", register=False)
    other.register(60)
    other.unregister()
    assert told(server) == [600, 600]
    world.cscf.registrations.deactivate("alice")
    assert told(server) == [0]


def test_a_refused_register_or_a_query_is_no_news(world, alice, server):
    world.ifc("alice", named(5070, 1, REGISTER))
    world.phone("alice", register=False, password="wrong").register(expect=403)
    alice.register(headers={"Contact": None}, refresh=False)
    assert told(server) == []


def test_the_trace_names_the_condition_that_failed(world, alice, server):
    wrong = "<SIPHeader><Header>User-Agent</Header><Content>Acme</Content></SIPHeader>"
    world.ifc("alice", named(5070, 1, REGISTER, wrong))
    alice.register()
    [verdict] = [each.verdict for each in world.traces[-1].events if hasattr(each, "verdict")]
    assert not verdict.matched and "Acme" in verdict.why


@pytest.mark.parametrize("terminate", [False, True])
@pytest.mark.parametrize("status", [200, 403, 500, None])
def test_default_handling(world, alice, server, terminate, status):
    world.ifc("alice", named(5070, 1, REGISTER, terminate=terminate))
    alice.register(refresh=False)
    register = server.expect("REGISTER")
    world.advance(3.99)
    assert world.cscf.registrations.of("alice")
    if status:
        register.reply(status)
    world.advance(0.01)
    is_ended = terminate and status in (500, None)
    assert bool(world.cscf.registrations.of("alice")) != is_ended
    assert told(server) == [0] * is_ended
