"""Settings that are changed over XCAP, with all services in the core."""

import pytest
from lxml import etree

from imscore.sip import digest
from tests.support import needs
from tests.support.xcap import ELEMENT, conflict, diversion, find, node, rule, simservs, url_of

BOB = url_of("bob")


def test_a17_service_configuration(make_world):
    """TS 24.604 A.1.7, with the server as its own authentication proxy."""
    world = make_world(domain="home1.net")
    world.subscriber("user1")
    world.subscriber("user2", number="+15556667777")
    client = world.browser()
    document = "/simservs.ngn.etsi.org/users/sip:user1@home1.net/simservs.xml"
    headers = {
        "Host": "xcap.mnc012.mcc345.ipxuni.3gppnetwork.org",
        "X-3GPP-Intended-Identity": '"sip:user1@home1.net"',
    }

    def send(method, url, body=b"", **more):
        challenge = client.request(method, url, body, headers)
        assert challenge.status == 401
        asked = challenge.headers["WWW-Authenticate"].replace("auth,auth-int", "auth-int")
        proof = digest.answer(asked, "sip:user1@home1.net", "secret", method, url, body)
        return client.request(method, url, body, headers | more | {"Authorization": proof})

    got = send("GET", f"{document}/~~/simservs/communication-diversion-serv-cap")
    assert (got.status, got.headers["Content-Type"]) == (200, "application/xcap-el+xml")
    capabilities = etree.fromstring(got.body)
    assert capabilities.tag == "communication-diversion-serv-cap"
    assert [child.tag for child in capabilities] == ["serv-cap-conditions", "serv-cap-actions"]

    actions = "<target>tel:+15556667777</target><notify-caller>true</notify-caller>"
    put = send(
        "PUT",
        f"{document}/~~/simservs/communication-diversion/ruleset/rule%5b@id=%22rule1%22%5d",
        rule("rule1", "\n", actions=f"<forward-to>{actions}</forward-to>").encode(),
        **{"Content-Type": 'application/xcap-el+xml; charset="utf-8"'},
    )
    assert (put.status, put.body) == (201, b"")
    assert put.headers["ETag"] not in (None, got.headers["ETag"])

    alice, target = world.phone("alice"), world.phone("user2")
    alice.calls("user1")
    target.expect("INVITE")
    alice.expect(181)


@pytest.mark.parametrize(
    "target",
    [
        "tel:+12025550103",
        "tel:5103;phone-context=ims.test",
        "sip:+12025550103@ims.test;user=phone",
        "sip:5103;phone-context=ims.test@ims.test;user=phone",
        "tel:5103",
    ],
)
def test_a_handsets_rule_governs_the_next_call(world, alice, bob, carol, target):
    world.subscriber("carol", aliases=["5103"])
    id = "call-diversion-unconditional"
    url = node(f'simservs/communication-diversion/cp:ruleset/cp:rule[@id="{id}"]', BOB)
    assert world.browser("bob").put(url, rule(id, "<media>audio</media>", target))[0] == 200
    alice.calls(bob)
    carol.expect("INVITE")
    alice.expect(181)

    assert world.browser("bob").put(url, rule(id, actions="<forward-to/>"), ELEMENT)[0] == 200
    alice.calls(bob)
    bob.expect("INVITE")


BARRING = (
    "<outgoing-communication-barring><cp:ruleset>"
    + rule(
        "b",
        '<cp:identity><cp:one id="sip:dave@ims.test"/></cp:identity>',
        actions="<allow>false</allow>",
    )
    + "</cp:ruleset></outgoing-communication-barring>"
)


@pytest.mark.parametrize(("target", "why"), [("tel:112", "block"), ("sip:dave@ims.test", "bar")])
def test_a_blocked_or_barred_target_is_refused(world, target, why):
    bob = world.browser("bob")
    assert bob.put(BOB, simservs(BARRING)).status == 200
    before = bob.get(BOB).body
    url = node("simservs/communication-diversion", BOB)
    kind, phrase = conflict(bob.put(url, diversion(rule(target=target)), ELEMENT))
    assert kind == "constraint-failure"
    assert why in phrase
    assert bob.get(BOB).body == before


@pytest.mark.parametrize(
    "name",
    [
        "operator-gba-capture",
        "clearwater-default",
        "pyhss-2022-template",
        "homer-barring",
        "homer-cdiv-inactive",
        "homer-flexible-alerting",
    ],
)
def test_documents_of_other_networks_divert_no_direct_call(world, alice, bob, name):
    text = needs.samples("simservs", "docs", f"{name}.xml").read_text()
    for variable in ("msisdn", "mnc", "mcc"):
        text = text.replace(f"{{{{ Sh_template_vars['{variable}'] }}}}", "001")
    assert world.browser("bob").put(BOB, text).status == 200
    assert find(world.browser("bob").get(BOB), "//ss:Shared-identity/text()")  # the operator's
    alice.calls(bob)
    invite = bob.expect("INVITE")
    if name == "homer-cdiv-inactive":
        invite.reply(486)
        alice.expect(486)
