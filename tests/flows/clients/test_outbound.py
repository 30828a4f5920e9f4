"""Which binding a Contact means: flows (RFC 5626), instances (RFC 5627) and Path (RFC 3327)."""

import pytest

INSTANCE = '+sip.instance="<urn:uuid:00000000-0000-4000-8000-00000000000a>"'
OTHER_INSTANCE = '+sip.instance="<urn:uuid:00000000-0000-4000-8000-00000000000b>"'
OLD, NEW = "<sip:bob@192.0.2.2>", "<sip:bob@192.0.2.3>"
FLOW = f"{OLD};reg-id=1;{INSTANCE}"
#: The phone's own, below that of a proxy.
VIA = "SIP/2.0/TCP 192.0.2.2;branch=z9hG4bK-phone"


def registers(phone, contact, expect=200, **headers):
    headers = {"Contact": contact, "Supported": "path, outbound, gruu"} | headers
    return phone.register(refresh=False, expect=expect, headers=headers)


def listed(response):
    return [f"<{contact.uri}>" for contact in response.addresses("Contact")]


@pytest.fixture
def bob(world):
    return world.phone("bob", register=False)


@pytest.mark.parametrize("second", [f"reg-id=2;{INSTANCE}", f"reg-id=1;{OTHER_INSTANCE}"])
def test_flows_with_one_uri_are_bindings_of_their_own(world, bob, second):
    """As in RFC 5626 9.2; and two phones behind two NATs may have one private address."""
    registers(bob, FLOW)
    other = world.phone("bob", register=False)
    assert listed(registers(other, f"{OLD};{second}")) == [OLD, OLD]
    left = registers(other, f"{OLD};{second};expires=0")
    assert [each.param("reg-id") for each in left.addresses("Contact")] == ["1"]
    assert [device.flow.port for device in world.cscf.registrations.all()] == [bob.address[1]]


def test_a_flow_is_known_whatever_its_uri_and_the_case_of_its_uuid(bob):
    registers(bob, FLOW)
    again = f"{NEW};reg-id=1;{INSTANCE.replace('0a>', '0A>')}"
    assert listed(registers(bob, again)) == [NEW]
    assert listed(registers(bob, f"{FLOW};expires=0")) == []


@pytest.mark.parametrize(
    ("contact", "headers", "is_outbound"),
    [
        (FLOW, {}, True),
        (FLOW, {"Supported": "path"}, False),
        (f"{OLD};reg-id=1", {}, False),
        (f"<sip:reg-id@192.0.2.2>;{INSTANCE}", {}, False),
        (FLOW, {"Via": VIA, "Path": "<sip:edge.example;lr;ob>"}, True),
        (FLOW, {"Via": VIA, "Path": "<sip:edge.example;lr>"}, False),
        (FLOW, {"Via": VIA}, False),
    ],
)
def test_outbound_is_confirmed_only_where_it_applies(bob, contact, headers, is_outbound):
    assert registers(bob, contact, **headers).lists("Require", "outbound") == is_outbound


def test_a_flow_is_registered_alone(world, bob):
    registers(bob, f"{FLOW}, {NEW}", expect=400)
    assert not world.cscf.registrations.all()


@pytest.mark.settings({"registrar.max_devices": 1})
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("params", ["", f";{INSTANCE}", f";reg-id=1;{INSTANCE}"])
@pytest.mark.parametrize("old_is_closed", [False, True])
def test_a_phone_that_has_moved_swaps_its_contact_in_one_request(
    world, bob, order, params, old_is_closed
):
    registers(world.phone("bob", register=False, transport="tcp"), OLD + params)
    if old_is_closed:
        world.restart()
    contacts = [NEW + params, f"{OLD}{params};expires=0"][::order]
    assert listed(registers(bob, ", ".join(contacts))) == [NEW]


def test_removing_an_instances_former_contact_leaves_its_new_one(bob):
    registers(bob, f"{OLD};{INSTANCE}")
    registers(bob, f"{NEW};{INSTANCE}")
    assert listed(registers(bob, f"{OLD};{INSTANCE};expires=0")) == [NEW]


def test_a_contact_that_comes_back_does_not_give_way_to_one_beside_it(world, bob):
    registers(world.phone("bob", register=False, transport="tcp"), OLD)
    world.restart()
    assert listed(registers(bob, f"{OLD}, {NEW}")) == [OLD, NEW]


@pytest.mark.parametrize("uri", ["sip:bob@ims.test", "tel:+12025550102", "pub-gruu", "temp-gruu"])
def test_an_instance_needs_a_sip_contact_that_does_not_lead_back(bob, uri):
    given = registers(bob, f"{OLD};{INSTANCE}").contact
    uri = (given.param(uri) or uri).strip('"')
    registers(bob, f"<{uri}>;{INSTANCE}", expect=403)


def test_path_is_echoed_also_when_the_last_binding_goes(bob):
    path = "<sip:edge.example;lr>"
    registers(bob, OLD, Path=path)
    assert registers(bob, f"{OLD};expires=0", Path=path).get("Path") == path


@pytest.fixture
def flows(world):
    """The two flows of one phone, the newer one last."""
    flows = [world.phone("bob", register=False, transport="tcp") for _ in range(2)]
    for reg_id, flow in enumerate(flows, 1):
        registers(flow, f"<{flow.location}>;reg-id={reg_id};{INSTANCE}")
    return flows


def test_a_phone_with_two_flows_rings_once_and_its_answer_stands(alice, flows):
    alice.calls("bob")
    flows[1].expect("INVITE").reply(486)
    alice.expect(486)
    flows[0].expect_nothing()


@pytest.mark.parametrize("status", [408, 430])
def test_when_a_flow_fails_the_other_is_tried(alice, flows, status):
    alice.calls("bob")
    flows[1].expect("INVITE").reply(status)
    flows[0].expect("INVITE").reply(503)
    alice.expect(500)


@pytest.mark.parametrize("kind", ["pub-gruu", "temp-gruu"])
def test_a_gruu_reaches_its_phone_on_the_flow_that_is_open(world, alice, flows, kind):
    gruu = flows[1].registration.response.addresses("Contact")[1].param(kind).strip('"')
    world.cscf.registrations.of("bob")[1].flow.abort()
    alice.texts(gruu, "hi")
    flows[0].expect("MESSAGE")
    alice.expect(200)


@pytest.mark.parametrize(("password", "status"), [(None, 407), ("secret", 200)])
def test_whoever_sends_through_a_users_proxy_must_log_in(alice, bob, password, status):
    registers(bob, f"<{bob.location}>", Via=VIA, Path="<sip:edge.example;lr>")
    bob.password = password
    bob.sends("MESSAGE", alice, body="hi", headers={"Via": VIA})
    bob.expect(status)
    assert len(alice.drain()) == (status == 200)
