"""An external alternative identity: its owner is in another, trusted network."""

import pytest

from tests.support.calllog import logged
from tests.support.sharing import activate, assert_unnamed, share

DESK, CAROL = "sip:desk@other.test", "sip:carol@ims.test"
AS_DESK = {"Additional-Identity": f"<{DESK}>"}
NUMBER = "+12025550103"


def peer(domain, port, trusted=True):
    values = {"address": f"127.0.0.1:{port}", "domains": [domain], "trusted": trusted}
    return {f"peers.far.{name}": value for name, value in values.items()}


@pytest.fixture
def world(make_world):
    world = make_world(peer("other.test", 5070))
    share(world, DESK, "carol")
    return world


@pytest.fixture
def other(world, make_world):
    settings = peer("ims.test", 5060) | {"mid.conference_factory": "sip:bob@other.test"}
    other = make_world(settings, domain="other.test", port=5070)
    other.subscriber("desk", password=None)
    share(other, "desk", CAROL)
    return other


def test_a_2_2_3_the_request_goes_to_the_s_cscf_that_hosts_identity_c(world, carol):
    scscf = world.phone("scscf", register=False, port=5070)
    carol.calls("tel:+11112222", headers=AS_DESK)
    table = scscf.expect("INVITE")
    assert (str(table.uri), table.from_.uri) == ("tel:+11112222", carol.uri)
    assert table.get("P-Asserted-Identity") == f"<{CAROL}>, <tel:{NUMBER}>"
    assert table.get("Additional-Identity") == table.get("P-Served-User") == f"<{DESK}>"
    assert table.values("Route") == ["<sip:127.0.0.1:5070;lr;orig>"]
    assert "Feature-Caps" not in table


@pytest.mark.parametrize("callee_is_at_home", [False, True])
def test_identity_c_of_another_network(world, other, carol, callee_is_at_home):
    dave = (world if callee_is_at_home else other).phone("dave", kind="ims")
    ours, theirs = carol.connects(dave, headers=AS_DESK)
    assert str(theirs.first.from_.uri) == DESK
    assert theirs.first.get("P-Asserted-Identity") == f"<{DESK}>"
    ours.refer("sip:bob@other.test", headers={"Referred-By": f"<{CAROL}>"})
    assert str(dave.expect("REFER").reply(603).address("Referred-By").uri) == DESK
    ours.hang_up()
    dave.wait_for("BYE")
    assert_unnamed(dave, "carol", NUMBER)
    assert logged(world, "carol", "From", "To") == [(DESK, str(dave.uri))]
    world.drain()


def test_the_other_network_has_the_last_word(world, other, carol):
    activate(other, "desk", "Delegated-user", False)
    carol.calls("sip:dave@other.test", headers=AS_DESK)
    assert "Identity not allowed" in carol.expect(403).get("Warning")
    assert logged(world, "carol", "From") == [(CAROL,)]


def test_an_untrusted_network_is_not_asked(make_world):
    world = make_world(peer("other.test", 5070, trusted=False))
    share(world, DESK, "carol")
    carol = world.phone("carol")
    carol.calls("dave", headers=AS_DESK)
    assert "no trusted network" in carol.expect(403).get("Warning")


def test_the_conference_factory_is_that_of_the_identitys_network(world, other, carol):
    focus = other.phone("bob")
    carol.calls("sip:mmtel@conf-factory.ims.test", headers=AS_DESK)
    assert str(focus.expect("INVITE").from_.uri) == DESK
    [sent] = world.hops("S-CSCF", "far", "INVITE")
    assert str(sent.uri) == "sip:mmtel@conf-factory.other.test"


def test_identity_d_of_another_network(world, other, carol):
    dave = other.phone("dave")
    dave.calls(DESK)
    invite = carol.expect("INVITE")
    assert invite.get("Additional-Identity") == f"<{DESK}>"
    assert invite.from_.name.endswith("(for desk@other.test)")
    call = invite.answer()
    assert dave.expect(200).get("P-Asserted-Identity") == f"<{DESK}>"
    call.hang_up()
    dave.expect("BYE")
    assert_unnamed(dave, "carol", NUMBER)
    assert logged(world, "carol", "From", "To") == [("sip:dave@other.test", DESK)]


def test_a_user_who_has_deactivated_identity_d_is_not_rung(world, other, carol):
    activate(world, "carol", "Shared-identity", False)
    dave = other.phone("dave")
    dave.calls(DESK)
    dave.expect(480)
    assert logged(world, "carol") == []


def test_an_identity_that_the_user_does_not_have_is_not_logged(world, other, carol):
    world.simservs("carol")
    dave = other.phone("dave")
    dave.calls(DESK)
    assert "(for" not in carol.expect("INVITE").reply(486).from_.name
    dave.expect(486)
    assert logged(world, "carol", "To") == [(CAROL,)]
