"""The messages of RFC 4475 and RFC 5118 on the wire."""

import pytest

from imscore.sip import digest
from imscore.sip.parser import parse
from tests.support import torture
from tests.support.wire import connect, request

#: What a proxy checks before it looks at the target (RFC 3261 16.3).
CHECKED_FIRST = {"416", "420", "483"}


def sample(name):
    return next(case.data for case in torture.cases("rfc4475") if case.name == name)


@pytest.mark.parametrize("suite", torture.SUITES)
@pytest.mark.parametrize("transport", ["udp", "ws"])
def test_invalid_messages_get_their_error_and_valid_ones_are_not_relayed(world, suite, transport):
    party, wrong = connect(world, transport), {}
    party.send(request(uri="sip:bob@example.net", From="<sip:eve@example.com>;tag=1"))
    assert party.statuses() == [403]
    for case in torture.cases(suite):
        if case.data.startswith(b"SIP/2.0"):
            allowed = {"drop"}
        elif case.is_valid:
            allowed = CHECKED_FIRST.intersection(case.outcomes) or {"403"}
        else:
            allowed = {"403" if each == "accept" else each for each in case.outcomes}
        party.send(case.data)
        outcome = " ".join(map(str, party.statuses())) or "drop"
        if outcome not in allowed:
            wrong[case.name] = outcome
        world.advance(40)
        party.read()
    assert wrong == {}
    assert {each.target[0] for each in world.network.packets} == {"127.0.0.1"}


@pytest.mark.parametrize(("name", "statuses"), [("ncl", [400]), ("mcl01", [400]), ("clerr", [])])
def test_a_wrong_content_length_ends_a_connection(world, name, statuses):
    party = connect(world, "tcp")
    party.send(sample(name))
    world.advance(32)
    assert party.is_closed and party.statuses() == statuses


@pytest.mark.parametrize("name", ["cparam01", "cparam02", "regescrt"])
def test_the_registrar_of_their_own_domain_binds_the_contact_as_given(make_world, name):
    world = make_world(domain="example.com")
    party, register = connect(world, "udp"), parse(sample(name))
    user = register.to.uri.user
    world.subscriber(user)
    party.send(register)
    (challenge,) = party.messages()
    asked = challenge.get("WWW-Authenticate")
    proof = digest.answer(asked, user, "secret", "REGISTER", str(register.uri))
    via = register.via.with_param("branch", "z9hG4bK2")
    party.send(register.with_headers({"Authorization": proof, "Via": via}))
    (final,) = party.messages()
    assert final.contact.without_params("expires") == register.contact


@pytest.mark.parametrize(("name", "status"), [("regaut01", 401), ("unksm2", 400)])
def test_the_registrar_of_their_own_domain_knows_no_other_scheme(make_world, name, status):
    party = connect(make_world(domain="example.com"), "udp")
    party.send(sample(name))
    assert party.statuses() == [status]
