"""The registrar (RFC 3261 10.3, TS 24.229 5.4.1)."""

import pytest

from imscore.sip import Address, Request, Uri, digest
from imscore.sip.parser import parse

INSTANCE = "urn:uuid:00000000-0000-4000-8000-000000000001"


def register(phone, cseq=1, **headers):
    """The final response to a REGISTER that the phone does not answer challenges for."""
    request = Request.new("REGISTER", Address(phone.uri), Uri.sip("", phone.domain))
    fields = {"To": Address(phone.uri), "Contact": Address(phone.location), "Call-ID": "one"}
    sent = phone.sends_request(
        request.with_headers(fields | {"CSeq": f"{cseq} REGISTER"} | headers)
    )
    phone.drain()
    return sent.final


def proof(challenge, login="alice", line=0):
    asked = challenge.lines("WWW-Authenticate")[line]
    return digest.answer(asked, login, "secret", "REGISTER", "sip:ims.test")


@pytest.fixture
def bare(world):
    return world.phone("alice", register=False, password=None)


def test_the_200_gives_the_implicit_set_and_a_service_route(world):
    world.subscriber("alice", aliases=["ann"])
    response = world.phone("alice").registration.response
    assert response.values("P-Associated-URI") == [
        "<sip:alice@ims.test>",
        "<tel:+12025550101>",
        "<sip:+12025550101@ims.test;user=phone>",
        "<sip:ann@ims.test>",
    ]
    assert response.get("Service-Route") == "<sip:orig@127.0.0.1:5060;lr>"
    assert response.contact.param("expires") == "3600"


def test_one_md5_challenge_is_the_default(bare):
    challenge = register(bare)
    (line,) = challenge.lines("WWW-Authenticate")
    fields = digest.parse_digest(line)
    assert (challenge.status, fields["realm"], fields["algorithm"]) == (401, "ims.test", "MD5")


@pytest.mark.settings({"auth.algorithms": ["SHA-256", "MD5"]})
@pytest.mark.parametrize(("line", "algorithm"), [(0, "SHA-256"), (1, "MD5")])
def test_sha_256_is_a_setting(bare, line, algorithm):
    credentials = proof(register(bare), line=line)
    assert f"algorithm={algorithm}" in credentials
    assert register(bare, 2, Authorization=credentials).status == 200


@pytest.mark.parametrize("login", ["alice", "alice@ims.test", "sip:alice@ims.test"])
def test_each_login_form(world, login):
    world.phone("alice", login=login)
    assert world.cscf.stats()["registrations"] == 1


@pytest.mark.parametrize(
    ("user", "options"),
    [("alice", {"password": "guess"}), ("nobody", {}), ("sales", {}), ("alice", {"login": "bob"})],
)
def test_only_the_owner_of_an_identity_registers_it(world, user, options):
    response = world.phone(user, register=False, **options).register(expect=403)
    assert "Warning" in response
    assert world.cscf.stats()["registrations"] == 0


def test_credentials_cannot_be_replayed(world, bare):
    credentials = proof(register(bare))
    assert register(bare, 2, Authorization=credentials).status == 200
    replayed = register(bare, 3, Authorization=credentials, Contact="<sip:thief@127.0.0.1:9>")
    assert replayed.status == 401
    assert len(world.cscf.registrations.of("alice")) == 1


def test_a_nonce_expires(world, bare):
    credentials = proof(register(bare))
    world.advance(301)
    assert "stale=true" in register(bare, 2, Authorization=credentials).get("WWW-Authenticate")


def test_wrong_passwords_are_slowed_but_lock_nobody_out(world):
    guesser = world.phone("alice", register=False, password="guess")
    for _ in range(5):
        guesser.register(expect=403)
    owner = world.phone("alice", register=False)
    finals = []
    owner.registration.send(60, False, {}, finals.append)
    world.advance(0.2)
    assert not finals
    world.advance(0.1)
    assert finals[0].status == 200


@pytest.mark.parametrize("domain", ["127.0.0.1", "127.0.0.1:5060"])
def test_an_account_may_name_the_cores_address(world, bob, domain):
    """Field case 1."""
    alice = world.phone("alice", register=False)
    account = f"<sip:alice@{domain}>"
    alice.register(headers={"From": f"{account};tag=1", "To": account})
    alice.calls(f"sip:bob@{domain}", headers={"From": account})
    invite = bob.expect("INVITE")
    assert (invite.from_.uri, invite.to.uri) == (alice.uri, bob.uri)
    assert invite.address("P-Asserted-Identity").uri == alice.uri
    invite.answer()
    assert str(alice.expect(200).from_.uri) == f"sip:alice@{domain}"
    bob.hangs_up()
    assert str(alice.expect("BYE").to.uri) == f"sip:alice@{domain}"


def test_a_register_may_lack_content_length_route_and_security_client(world):
    """Field case 2."""
    flow = world.phone("alice", register=False).flow
    text = (
        "REGISTER sip:ims.test SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK-{0}\r\n"
        "From: sip:alice@ims.test;tag=1\r\nTo: sip:alice@ims.test\r\nCall-ID: two\r\n"
        "CSeq: {0} REGISTER\r\nContact: sip:alice@192.0.2.1\r\n{1}\r\n"
    )

    def exchange(*values):
        flow.send(text.format(*values).encode())
        world.network.settle()
        return parse(world.network.packets[-1].data)

    challenge = exchange(1, "")
    assert challenge.status == 401
    assert exchange(2, f"Authorization: {proof(challenge)}\r\n").status == 200


def test_calls_use_the_connection_and_not_the_contact(world, alice):
    """Field case 3."""
    bob = world.phone("bob", transport="tcp", register=False)
    bob.register(headers={"Contact": "<sip:bob@127.0.0.1:9;transport=tcp>"})
    alice.connects(bob)
    assert all(packet.target[1] != 9 for packet in world.network.packets)


def test_a_wildcard_removes_every_binding(world, alice):
    """Field case 4."""
    desk, _ = world.phone("bob"), world.phone("bob")
    desk.register(60, expect=400, headers={"Contact": "*"})
    assert "Contact" not in desk.register(0, headers={"Contact": "*"})
    alice.calls("bob")
    alice.expect(480)


def test_a_new_port_is_reached_before_and_after_a_restart(world, alice):
    """Field case 5."""
    world.phone("bob").unregister()
    bob = world.phone("bob")
    for _ in range(2):
        alice.connects(bob)[0].hang_up()
        bob.expect("BYE")
        world.restart()


def test_the_same_instance_from_a_new_port_replaces_its_binding(world, alice):
    world.phone("bob", instance=INSTANCE)
    moved = world.phone("bob", instance=INSTANCE)
    assert len(moved.registration.response.values("Contact")) == 1
    alice.connects(moved)


def test_a_query_lists_the_bindings_with_their_remaining_time(world):
    world.phone("bob", register=False).register(600, refresh=False)
    world.advance(100)
    listed = world.phone("bob", register=False).register(headers={"Contact": None, "Expires": None})
    assert [contact.param("expires") for contact in listed.addresses("Contact")] == ["500"]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_binding_expires(world, restarts):
    world.phone("bob", register=False).register(60, refresh=False)
    world.advance(59)
    if restarts:
        world.restart()
    assert world.cscf.stats()["registrations"] == 1
    world.advance(1)
    assert world.cscf.stats()["registrations"] == 0
    assert not world.store.bindings.load()


@pytest.mark.settings({"registrar.min_expires": 30, "registrar.max_expires": 90})
def test_the_duration_is_kept_within_limits(world):
    bob = world.phone("bob", register=False)
    assert bob.register(29, expect=423).get("Min-Expires") == "30"
    assert bob.register(91).contact.param("expires") == "90"


@pytest.mark.settings({"registrar.max_devices": 2})
def test_the_number_of_devices_is_limited(world):
    first, _ = world.phone("bob"), world.phone("bob")
    assert "2 devices" in world.phone("bob", register=False).register(expect=403).get("Warning")
    first.register()


def test_an_old_register_changes_nothing(world, bare):
    assert register(bare, 5, Authorization=proof(register(bare))).status == 200
    late = register(bare, 4, Authorization=proof(register(bare)), Expires=0)
    assert late.status == 400
    assert world.cscf.stats()["registrations"] == 1


def test_path_is_echoed_and_becomes_the_route_on_the_same_flow(world, alice):
    bob, path = world.phone("bob", register=False), "<sip:edge@192.0.2.7;lr>"
    assert bob.register(headers={"Path": path, "Supported": "path"}).get("Path") == path
    alice.texts(bob, "hello")
    assert bob.expect("MESSAGE").get("Route") == path
    alice.expect(200)


def test_removing_a_subscriber_ends_their_registration_and_calls(world, alice, bob):
    alice.connects(bob)
    world.store.subscribers.remove("bob")
    alice.expect("BYE")
    bob.expect("BYE")
    assert world.cscf.stats()["registrations"] == 1


def test_an_import_reads_again_only_those_who_can_no_longer_register(world, alice, bob):
    table, read = world.cscf.registrations, []
    get = table.subscriber
    table.subscriber = lambda name: read.append(name) or get(name)
    world.store.subscribers.import_csv(b"user,hashes\nbob,\n")
    assert "alice" not in read
    assert [device.user for device in table.all()] == ["alice"]


@pytest.mark.parametrize(
    ("registers_as", "setting", "own", "kind"),
    [
        ("softphone", "auto", "auto", "softphone"),
        ("ims", "auto", "auto", "ims"),
        ("softphone", "ims", "auto", "ims"),
        ("ims", "ims", "softphone", "softphone"),
    ],
)
def test_the_kind_of_device(make_world, registers_as, setting, own, kind):
    world = make_world({"devices.profile": setting})
    world.subscriber("bob", profile=own)
    world.phone("bob", kind=registers_as)
    assert [device.kind for device in world.cscf.registrations.all()] == [kind]
