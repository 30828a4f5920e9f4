"""Settings that are changed over XCAP, with all services in the core."""

import hashlib
import re

import pytest
from lxml import etree

from tests.support import needs
from tests.support.xcap import ELEMENT, conflict, diversion, find, node, rule, simservs, url_of

BOB = url_of("bob")


def md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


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

    def credentials(nonce, method, uri, body=""):
        """As RFC 7616 3.4 computes them."""
        secret = md5("sip:user1@home1.net", "home1.net", "secret")
        response = md5(secret, nonce, "00000001", "c", "auth-int", md5(method, uri, md5(body)))
        return {
            "Authorization": f'Digest realm="home1.net", nonce="{nonce}", qop=auth-int, '
            f'username="sip:user1@home1.net", uri="{uri}", response="{response}", '
            'cnonce="c", nc=00000001'
        }

    url = f"{document}/~~/simservs/communication-diversion-serv-cap"
    challenge = client.get(url, headers)
    assert challenge.status == 401
    nonce = re.search('nonce="(.*?)"', challenge.headers["WWW-Authenticate"])[1]
    got = client.get(url, headers | credentials(nonce, "GET", url))
    assert (got.status, got.headers["Content-Type"]) == (200, "application/xcap-el+xml")
    capabilities = etree.fromstring(got.body)
    assert capabilities.tag == "communication-diversion-serv-cap"
    assert [child.tag for child in capabilities] == ["serv-cap-conditions", "serv-cap-actions"]

    # The PUT is not challenged, and its credentials name the rule set, not the rule.
    nonce = re.search('nextnonce="(.*?)"', got.headers["Authentication-Info"])[1]
    actions = "<target>tel:+15556667777</target><notify-caller>true</notify-caller>"
    body = rule("rule1", "\n", actions=f"<forward-to>{actions}</forward-to>")
    rule_set = f"{document}/~~/simservs/communication-diversion/ruleset"
    headers["Content-Type"] = 'application/xcap-el+xml; charset="utf-8"'
    headers |= credentials(nonce, "PUT", rule_set, body)
    put = client.put(f"{rule_set}/rule%5b@id=%22rule1%22%5d", body, headers)
    assert (put.status, put.body) == (201, b"")
    assert put.headers["ETag"] not in (None, got.headers["ETag"])

    alice, target = world.phone("alice"), world.phone("user2")
    alice.calls("user1")
    target.expect("INVITE")
    alice.expect(181)


def test_a_handsets_rule_governs_the_next_call(world, alice, bob, carol):
    target = "tel:+12025550103"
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
    if name != "pyhss-2022-template":  # which forwards on busy
        invite.reply(486)
        alice.expect(486)


@pytest.mark.settings({"xcap.list_all_services": True})
def test_a_handset_finds_every_service_and_switches_one_rule_on(world, alice, bob):
    handset = world.browser("bob")
    names = {etree.QName(each).localname for each in find(handset.get(BOB), "*")}
    for side in ("originating", "terminating"):
        assert {f"{side}-identity-presentation{end}" for end in ("", "-restriction")} <= names
    _, theirs = alice.connects(bob, headers={"Privacy": "id"})
    theirs.hang_up()
    alice.expect("BYE")

    (id,) = find(handset.get(BOB), "//cp:rule[cp:conditions/ss:anonymous]/@id")
    url = node(f'simservs/incoming-communication-barring/cp:ruleset/cp:rule[@id="{id}"]', BOB)
    tag = {"If-Match": handset.get(url).headers["ETag"]}
    body = rule(id, "<anonymous/>", actions="<allow>false</allow>")
    assert handset.put(url, body, ELEMENT | tag).status == 200
    alice.calls(bob, headers={"Privacy": "id"})
    alice.expect(433)

    # The others, stored by that write, change nothing.
    for caller, callee in ((alice, bob), (bob, alice)):
        ours, theirs = caller.connects(callee)
        assert theirs.first.address("P-Asserted-Identity").uri == caller.uri
        assert not [each for each in caller.log[-4:] if each.privacy]
        ours.hang_up()
        callee.expect("BYE")
