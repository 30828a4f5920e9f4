"""One user on several devices: TS 24.174 4.2.1 and A.3.2."""

import pytest

from tests.support.world import criterion

TOKEN = "+g.3gpp.registration-token"


@pytest.fixture
def tablet(world):
    return world.phone("bob", kind="ims")


def token_of(world, phone):
    devices = world.cscf.registrations.of(phone.uri.user)
    return next(each.token for each in devices if each.contact.uri.port == phone.location.port)


@pytest.mark.parametrize("trusted", [True, False])
def test_a_3_2_a_native_identity_on_several_devices(make_world, trusted):
    world = make_world({"peers.a.address": "127.0.0.1:5070", "peers.a.trusted": trusted})
    ue1, ue2 = world.phone("bob", kind="ims"), world.phone("bob", kind="ims")
    plmn_a = world.phone("a", register=False, port=5070, domain="plmna.test")
    table = {
        "From": "<tel:+11111111>;tag=4fa3",
        "P-Asserted-Identity": "<sip:+11111111@plmna.test;user=phone>, <tel:+11111111>",
    }
    plmn_a.calls("tel:+12025550102", headers=table)
    invites = ue1.expect("INVITE"), ue2.expect("INVITE")
    for invite in invites:  # A.3.2-1 and step 3
        assert invite.get("To") == invite.get("P-Called-Party-ID") == "<tel:+12025550102>"
        assert invite.get("From") == table["From"]
        assert invite.get("P-Asserted-Identity") == (
            (trusted and table["P-Asserted-Identity"]) or None
        )
        assert "Additional-Identity" not in invite

    invites[1].answer()
    [at_the_server] = world.hops("S-CSCF", "mud", 200)  # step 6
    assert at_the_server.value("Feature-Caps").param(TOKEN) == f"<{token_of(world, ue2)}>"
    assert "Feature-Caps" not in plmn_a.expect(200)  # step 8
    assert ue1.expect("CANCEL").get("Reason").startswith("SIP;cause=200")


@pytest.mark.parametrize("status", [600, 603])
def test_a_6xx_from_one_device_stops_all(alice, bob, tablet, status):
    alice.calls(bob)
    bob.expect("INVITE")
    tablet.expect("INVITE").reply(status)
    assert bob.expect("CANCEL").get("Reason").startswith(f"SIP;cause={status}")
    alice.expect(status)


def test_one_busy_device_leaves_the_other_ringing(alice, bob, tablet):
    alice.calls(bob)
    bob.expect("INVITE").reply(486)
    alice.expect_nothing()
    tablet.expect("INVITE").answer()
    alice.expect(200)


def test_the_token_names_the_calling_device_and_never_reaches_a_phone(world, alice, bob, tablet):
    forged = {"Feature-Caps": f'*;{TOKEN}="<{token_of(world, bob)}>"'}
    ours, theirs = tablet.connects(alice, headers=forged)
    at_the_server = world.hops("S-CSCF", "mud", "INVITE")[0]
    assert at_the_server.value("Feature-Caps").param(TOKEN) == f"<{token_of(world, tablet)}>"
    ours.request("INFO", headers=forged)
    theirs.hold()
    world.drain()
    ours.hang_up()
    alice.texts(bob, "Bye")
    alice.calls("sales")
    bob.wait_for("INVITE").ring().reply(486)
    tablet.wait_for("INVITE").reply(486)
    alice.wait_for(486)

    tokens = [device.token for device in world.cscf.registrations.all()]
    for received in (*alice.log, *bob.log, *tablet.log):
        assert not any(secret in str(received.message) for secret in (TOKEN, *tokens))
    world.drain()


def test_an_application_server_of_the_user_is_told_the_token(world, alice, bob):
    server = world.phone("as", register=False, port=5090)
    world.ifc("bob", criterion("sip:127.0.0.1:5090", 1, "<Method>INVITE</Method>"))
    bob.calls(alice)
    invite = server.expect("INVITE").reply(486)
    assert invite.value("Feature-Caps").param(TOKEN) == f"<{token_of(world, bob)}>"
    bob.expect(486)
