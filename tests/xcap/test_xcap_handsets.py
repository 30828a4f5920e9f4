"""Requests as Android, MediaTek and Samsung Ut clients make them, RFC 4825 or not."""

from contextlib import closing

import pytest
from lxml import etree

from tests.support.xcap import (
    ATTRIBUTE,
    CP,
    ELEMENT,
    SS,
    URL,
    Server,
    conflict,
    diversion,
    find,
    node,
    rule,
    schema,
    simservs,
)

CDIV = f"{URL}/~~/simservs/communication-diversion"
BIND_CP, BIND_SS = f"xmlns(cp={CP})", f"xmlns(ss={SS})"
BUSY = "%5B@id=%22call-diversion-busy%22%5D"
RULE = f"{CDIV}/cp:ruleset/cp:rule{BUSY}?{BIND_CP}"
TARGET = "//cp:rule[cp:conditions/ss:busy]//ss:target/text()"
#: As some operators' servers have it: a prefix on everything, and no default namespace.
PREFIXED = (
    f'<ss:simservs xmlns:ss="{SS}"><ss:communication-diversion><cp:ruleset xmlns:cp="{CP}"/>'
    "</ss:communication-diversion></ss:simservs>"
)


@pytest.mark.parametrize("root", ["", "/xcap-root", "/rem/sentinel/xcap"])
def test_the_root_may_be_the_bare_host_or_a_setting(root):
    with closing(Server(root="/rem/sentinel/xcap")) as server:
        host = {"Host": "xcap.ims.mnc001.mcc001.pub.3gppnetwork.org"}
        assert server.client().get(URL.replace("/xcap-root", root), host).status == 200


@pytest.mark.parametrize(
    "xui",
    [
        "tel:+12025550103",
        "tel:+1-202-555-0103",
        "sip:+12025550103@ims.test",
        "sip:+12025550103@ims.test;user=phone",
        "sip%3A%2B12025550103%40ims.test",
        "sip:001010123456789@ims.test",
        "sip:carol:1234@ims.test",
        "sip:+12025550103:1234@ims.test",
        "tel:+12025550103:1234",
        "sip:carol@127.0.0.1:5060",
        "carol@ims.test",
    ],
)
@pytest.mark.parametrize("name", ["simservs.xml", "simservs"])
def test_every_identity_reaches_the_one_document(server, carol, xui, name):
    server.store.subscribers.put(
        "carol", {"private_identity": "001010123456789@ims.test", "password": "secret"}
    )
    tag = carol.put(URL, simservs()).headers["ETag"]
    assert carol.get(f"/simservs.ngn.etsi.org/users/{xui}/{name}").headers["ETag"] == tag


def test_a_barring_password_is_never_repeated(carol):
    for user in ("dave:1234", "nobody:1234", "carol:1234@"):
        assert "1234" not in carol.get(URL.replace("carol", user)).text


@pytest.mark.parametrize(
    "selector",
    [
        f"simservs/communication-diversion/cp:ruleset/cp:rule{BUSY}?{BIND_CP}",
        f"simservs/communication-diversion/cp:ruleset/cp:rule{BUSY.lower()}?{BIND_CP}{BIND_SS}",
        f"simservs/ss:communication-diversion/cp:ruleset/cp:rule{BUSY}?{BIND_SS}{BIND_CP}",
        f"ss:simservs/ss:communication-diversion/cp:ruleset/cp:rule{BUSY}?{BIND_CP}{BIND_SS}",
        f"simservs/communication-diversion/ruleset/rule{BUSY}",
        f"communication-diversion/ruleset/rule{BUSY}",
    ],
)
def test_selector_spellings(carol, selector):
    body = rule("call-diversion-busy", "<busy/>")
    assert carol.put(f"{URL}/~~/{selector}", body, ELEMENT).status == 200
    assert carol.get(f"{URL}/~~/{selector}").text == body


def test_a_rule_id_may_hold_a_space(carol):
    url = f"{CDIV}/cp:ruleset/cp:rule%5b@id=%22my%20rule%22%5d?{BIND_CP}"
    assert carol.put(url, rule("my rule"), ELEMENT).status == 201


@pytest.mark.parametrize("ending", ["", "-restriction"])
def test_the_step_to_the_root_may_be_missing(carol, ending):
    name = "terminating-identity-presentation" + ending
    body = f'<{name} active="true"/>'
    assert carol.put(f"{URL}/~~/{name}", body, ELEMENT).status == 201
    assert carol.get(f"{URL}/~~/{name}").text == carol.get(node(f"simservs/{name}")).text == body


def test_the_document_as_an_element(carol):
    assert len(find(carol.get(f"{URL}/~~/simservs"), "//cp:rule")) == 5


def test_only_the_prefixes_that_android_binds_are_served(carol):
    foreign = simservs(diversion(rule())).replace("cp:", "ns1:").replace(":cp", ":ns1")
    assert carol.put(URL, foreign).status == 200
    body = f'<ns0:communication-waiting xmlns:ns0="{SS}"/>'
    assert carol.put(node("simservs/communication-waiting"), body).status == 201
    document = carol.get(URL)
    assert {element.prefix for element in find(document, "//*")} == {None, "cp"}
    assert find(document, "//cp:rule//ss:target/text()") == ["sip:dave@ims.test"]


@pytest.mark.parametrize("stored", [simservs(diversion()), PREFIXED], ids=["default", "prefixed"])
@pytest.mark.parametrize("ss", ["", "ss:"])
def test_a_body_need_not_declare_its_prefixes(carol, stored, ss):
    carol.put(URL, stored)
    actions = f"<{ss}forward-to><{ss}target>tel:+1</{ss}target></{ss}forward-to>"
    body = rule("call-diversion-busy", f"<{ss}busy/>", actions=actions)
    assert carol.put(RULE, body, ELEMENT).status == 201
    assert find(carol.get(URL), TARGET) == ["tel:+1"]


def test_nor_that_of_oma(carol):
    assert carol.put(RULE, rule("call-diversion-busy", "<ocp:other-identity/>")).status == 200
    assert find(carol.get(URL), "namespace-uri(//*[local-name()='other-identity'])") == (
        "urn:oma:xml:xdm:common-policy"
    )


def test_a_whole_service_with_an_xml_declaration(carol):
    carol.put(URL, f'<simservs xmlns="{SS}"/>')
    body = '<?xml version="1.0" encoding="UTF-8"?>\n' + diversion(rule("CFB", "<busy/>", "tel:+1"))
    assert carol.put(CDIV, body, ELEMENT).status == 201
    assert find(carol.get(URL), TARGET) == ["tel:+1"]


def test_a_rule_is_switched_by_its_conditions_alone(carol):
    url = f"{CDIV}/cp:ruleset/cp:rule{BUSY}/cp:conditions?{BIND_CP}"
    for conditions, deactivated in [("<busy/>", 4), ("<rule-deactivated/><busy/>", 5)]:
        assert carol.put(url, f"<cp:conditions>{conditions}</cp:conditions>", ELEMENT).status == 200
        assert len(find(carol.get(URL), "//ss:rule-deactivated")) == deactivated


@pytest.mark.parametrize("actions", ["<forward-to><target/></forward-to>", "<forward-to/>", ""])
def test_erasing_a_target(carol, actions):
    body = rule("call-diversion-busy", "<busy/><rule-deactivated/>", actions=actions)
    assert carol.put(RULE, body, ELEMENT).status == 200


@pytest.mark.parametrize("body", ["false", '"false"', "false\r\n"])
def test_waiting_is_switched_with_or_without_quotes(carol, body):
    url = f"{URL}/~~/simservs/communication-waiting/@active"
    assert carol.put(url, body, ATTRIBUTE).status == 200
    assert carol.get(url).text == '"false"'


@pytest.mark.parametrize(
    "given", ["application/vnd.etsi.simservs+xml", 'Application/XCAP-el+xml; charset="utf-8"']
)
def test_an_operator_may_change_the_media_type(carol, given):
    assert carol.put(RULE, rule("call-diversion-busy"), {"Content-Type": given}).status == 200


def test_a_new_user_has_five_deactivated_rules_in_an_active_service(carol):
    document = carol.get(URL)
    kinds = ["unconditional", "busy", "no-reply", "not-reachable", "not-logged-in"]
    ids = find(document, "//cp:rule[cp:conditions/ss:rule-deactivated]/@id")
    assert ids == [f"call-diversion-{kind}" for kind in kinds]
    assert find(document, "/*/*/@active") == ["true", "true"]


def test_a_new_timer_goes_before_the_rule_set(carol):
    url = f"{CDIV}/NoReplyTimer"
    assert carol.put(url, "<NoReplyTimer>25</NoReplyTimer>", ELEMENT).status == 201
    assert conflict(carol.put(url, "<NoReplyTimer>4</NoReplyTimer>", ELEMENT)) == (
        "schema-validation-error",
        "line 4: <NoReplyTimer> must be from 5 to 180 seconds, but holds '4'",
    )
    document = carol.get(URL)
    assert find(document, "//ss:communication-diversion/*[1]/text()") == ["25"]
    schema("xsd", "mmtel.xsd").assertValid(etree.fromstring(document.body))


def test_the_timer_may_be_an_action(carol):
    url = f"{CDIV}/cp:ruleset/cp:rule%5B3%5D/cp:actions/NoReplyTimer?{BIND_CP}"
    assert carol.put(url, "<NoReplyTimer>25</NoReplyTimer>", ELEMENT).status == 201
    assert carol.put(url, "<NoReplyTimer>200</NoReplyTimer>", ELEMENT).status == 409


def test_the_last_tag_seen_on_any_node_is_good_for_the_next_write(carol):
    headers = {
        "Accept-Encoding": "",
        "User-Agent": "3gpp-gba",
        "X-3GPP-Intended-Identity": "tel:+12025550103",
    }
    reply = carol.get(f"{URL}/~~/simservs/communication-waiting", headers)
    assert int(reply.headers["Content-Length"]) == len(reply.body)
    for target in ("tel:+1", "tel:+2"):
        condition = {"If-Match": reply.headers["ETag"]}
        reply = carol.put(RULE, rule("call-diversion-busy", "", target), headers | condition)
        assert reply.status == 200


def test_an_error_has_no_prefix(carol):
    assert '<cannot-insert phrase="' in carol.put(RULE, rule("another"), ELEMENT).text


@pytest.mark.parametrize("stored", [simservs("<extensions/>"), PREFIXED], ids=["empty", "prefixed"])
def test_a_document_with_all_services_listed_is_valid_and_keeps_its_own(stored):
    with closing(Server(list_all_services=True)) as server:
        carol, oip = server.client(), node("simservs/originating-identity-presentation")
        carol.put(URL, stored)
        schema("xsd", "mmtel.xsd").assertValid(etree.fromstring(carol.get(URL).body))
        assert carol.put(f"{URL}/~~/originating-identity-presentation/@active", "false")[0] == 200
        assert find(carol.get(URL), "ss:originating-identity-presentation/@active") == ["false"]
        assert conflict(carol.delete(oip))[0] == "constraint-failure"
