"""Elements, attributes and namespace bindings (RFC 4825 6.3 and 8.2 to 8.4)."""

import pytest
from lxml import etree

from imscore.xcap.nodes import Document, Habits
from imscore.xcap.selector import parse_selector
from tests.support.xcap import (
    ATTRIBUTE,
    CP,
    ELEMENT,
    SS,
    URL,
    conflict,
    diversion,
    find,
    node,
    rule,
    simservs,
)

RULES = "simservs/communication-diversion/cp:ruleset"
WAITING = "simservs/communication-waiting"


@pytest.fixture
def carol(carol):
    document = simservs(diversion(rule("a"), rule("b", "<busy/>")), "\n<communication-waiting/>\n")
    assert carol.put(URL, document).status == 200
    return carol


# The cases of 8.2.3. The digits mark where an element can go.
PLACES = '<r> 0<a k="x"/>1 <a k="y"/>2 <!-- <b/> --> 3<b k="x"/>4 5</r>'


@pytest.mark.parametrize(
    ("step", "name", "place"),
    [
        ('a[@k="new"]', "a", 2),
        ('a[3][@k="new"]', "a", 2),
        ('*[3][@k="new"]', "a", 2),
        ("c", "c", 5),
        ("c[1]", "c", 5),
        ('*[@k="new"]', "a", 5),
        ('b[@k="new"]', "b", 4),
        ('b[2][@k="new"]', "b", 4),
        ("b[2]", "b", 4),
        ('*[2][@k="new"]', "b", 1),
        ('b[1][@k="new"]', "b", 3),
        ('*[1][@k="new"]', "b", 0),
    ],
)
def test_where_an_element_is_inserted(step, name, place):
    def filled(element):
        return "".join(c for c in PLACES.replace(str(place), element) if not c.isdigit()).encode()

    element = f'<{name} k="new"/>'
    selector = parse_selector(f"r/{step}", "", [""])
    changed = Document(filled("")).put_element(selector, element.encode(), Habits({}))
    assert changed == filled(element)


@pytest.mark.parametrize(
    "step", ["cp:rule[2]", 'cp:rule[@id="b"]', "cp:rule[2][@id='b']", "*[2]", '*[@id="&#98;"]']
)
def test_get_an_element_without_added_bindings(carol, step):
    reply = carol.get(node(f"{RULES}/{step}"))
    assert reply.text == rule("b", "<busy/>")
    assert reply.headers["Content-Type"] == "application/xcap-el+xml"


@pytest.mark.parametrize(
    "step",
    [
        "cp:rule",
        "cp:rule/cp:actions",
        "cp:rule[0]",
        "cp:rule[3]",
        'cp:rule[1][@id="b"]',
        'cp:rule[@id="c"]',
        "cp:rule[1]/@other",
        "cp:rule[last()]",
        "text()",
        "..",
    ],
)
def test_no_match_several_matches_and_extensions_get_404(carol, step):
    url = node(f"{RULES}/{step}")
    assert carol.get(url).status == carol.delete(url).status == 404


def test_a_namespace_declaration_is_no_attribute(carol):
    assert carol.get(node(f'simservs[@xmlns="{SS}"]')).status == 404
    assert carol.get(node("simservs/@xmlns")).status == 404
    assert conflict(carol.put(node("simservs/@xmlns"), '"urn:x"'))[0] == "cannot-insert"


def test_prefixes_are_those_of_the_query(carol):
    selector = "x:simservs/communication-diversion/y:ruleset/y:rule[1]/@id"
    query = f"other(a(b)^)c)xmlns(y=urn:overridden)xmlns(x={SS})%20xmlns(y%3D{CP})"
    assert carol.get(node(selector, query=query)).text == '"a"'
    assert carol.get(node(RULES, query="xmlns(cp=urn:other)")).status == 404


def test_an_unbound_prefix_gets_400_and_the_cure(carol):
    reply = carol.get(node(RULES, query=""))
    assert reply.status == 400
    assert f"?xmlns(cp={CP})" in reply.text


def test_the_separator_may_be_escaped(carol):
    assert carol.get(node(WAITING).replace("~~", "%7E%7e")).text == "<communication-waiting/>"


@pytest.mark.parametrize(
    "id", ["a/b", "http://h//p", "x/~~/y", "a]b[", "a?b#c+d%20", "é ア", "a\u2028"]
)
def test_any_text_can_be_in_an_attribute_test(carol, id):
    url = node(f'{RULES}/cp:rule[@id="{id}"]')
    assert carol.put(url, rule(id, "<busy/>"), ELEMENT).status == 201
    assert carol.get(url).text == rule(id, "<busy/>")


def test_namespace_bindings(carol):
    url = node(f"{RULES}/namespace::*")
    reply = carol.get(url)
    assert reply.headers["Content-Type"] == "application/xcap-ns+xml"
    element = etree.fromstring(reply.body)
    assert (element.prefix, element.tag) == ("cp", f"{{{CP}}}ruleset")
    assert element.nsmap == {None: SS, "cp": CP}
    for refused in (carol.put(url, reply.body), carol.delete(url)):
        assert (refused.status, refused.headers["Allow"]) == (405, "GET, HEAD")


def test_an_element_comes_back_with_its_white_space_and_declarations(carol):
    body = f'<cp:rule xmlns:cp="{CP}" xmlns:unused="urn:x" id="c">\n\t<!-- > -->  </cp:rule>'
    url = node(f'{RULES}/cp:rule[@id="c"]')
    assert carol.put(url, body, ELEMENT).status == 201
    assert carol.get(url).text == body


def test_replacing_keeps_the_place(carol):
    reply = carol.put(node(f"{RULES}/cp:rule[1]"), rule("c"), ELEMENT)
    assert (reply.status, reply.body) == (200, b"")
    assert find(carol.get(URL), "//cp:rule/@id") == ["c", "b"]


def test_inserting_into_an_empty_element(carol):
    conditions = f"{RULES}/cp:rule[1]/cp:conditions"
    assert carol.put(node(conditions + "/busy"), "<busy/>", ELEMENT).status == 201
    assert carol.get(node(conditions)).text == "<cp:conditions><busy/></cp:conditions>"


def test_the_root_can_be_replaced(carol):
    assert carol.put(node("simservs"), simservs(), ELEMENT).status == 200
    assert find(carol.get(URL), "/ss:simservs/*") == []


@pytest.mark.parametrize(
    ("selector", "body", "kind"),
    [
        (f'{RULES}/cp:rule[@id="c"]', rule("d"), "cannot-insert"),
        (f'{RULES}/cp:rule[@id="a"]', rule("d"), "cannot-insert"),
        (f"{RULES}/cp:rule[4]", rule("d"), "cannot-insert"),
        (f"{RULES}/cp:rule[0]", rule("d"), "cannot-insert"),
        (f"{RULES}/cp:rule", rule("d"), "cannot-insert"),
        (f"{RULES}/cp:rule[1]", "<other/>", "cannot-insert"),
        ("simservs[2]", simservs(), "cannot-insert"),
        (f'{RULES}/cp:rule[@id="a"]/@id', '"c"', "cannot-insert"),
        (f'{RULES}/cp:rule[@id="c"]/cp:actions', "<cp:actions/>", "no-parent"),
        (f"{RULES}/cp:rule/cp:actions", "<cp:actions/>", "no-parent"),
        (f"{RULES}/cp:rule[3]/@id", '"c"', "no-parent"),
        (WAITING, "", "not-xml-frag"),
        (WAITING, "<communication-waiting>", "not-xml-frag"),
        (WAITING, "<communication-waiting/>" * 2, "not-xml-frag"),
        (WAITING, "<communication-waiting/>text", "not-xml-frag"),
        (WAITING, "<communication-waiting/></body><body>", "not-xml-frag"),
        (WAITING, "<!DOCTYPE a><communication-waiting/>", "not-xml-frag"),
        (WAITING, "<x:communication-waiting/>", "not-xml-frag"),
        (WAITING, b"<communication-waiting a='\xe9'/>", "not-utf-8"),
        (WAITING + "/@active", '"true', "not-xml-att-value"),
        (WAITING + "/@active", '"a<b"', "not-xml-att-value"),
        (WAITING + "/@active", '"&unknown;"', "not-xml-att-value"),
        (WAITING + "/@active", '"true" other="x"', "not-xml-att-value"),
        (WAITING + "/@active", b'"\xe9"', "not-utf-8"),
        (WAITING + "/@active", '"maybe"', "schema-validation-error"),
        (f"{RULES}/cp:rule[3]", rule("a"), "schema-validation-error"),
        ("simservs/made-up", "<made-up/>", "schema-validation-error"),
    ],
)
def test_a_refused_put_changes_nothing(carol, selector, body, kind):
    before = carol.get(URL).body
    assert conflict(carol.put(node(selector), body))[0] == kind
    assert carol.get(URL).body == before


def test_attributes(carol):
    url = node(WAITING + "/@active")
    assert carol.put(url, '"false"', ATTRIBUTE).status == 201
    assert carol.put(url, "'true'", ATTRIBUTE).status == 200
    reply = carol.get(url)
    assert (reply.text, reply.headers["Content-Type"]) == ('"true"', "application/xcap-att+xml")
    assert carol.delete(url).status == 200
    assert carol.get(url).status == 404


def test_an_attribute_keeps_its_special_characters(carol):
    url = node(WAITING + "/@x:note", query="xmlns(x=urn:x)")
    assert carol.put(url, "'\"é&amp;&lt;&#10;&apos;'", ATTRIBUTE).status == 201
    assert etree.fromstring(f"<a a={carol.get(url).text}/>").get("a") == "\"é&<\n'"


def test_delete_leaves_the_white_space(carol):
    assert carol.delete(node(WAITING)).status == 200
    assert "</communication-diversion>\n\n</simservs>" in carol.get(URL).text


@pytest.mark.parametrize(
    ("selector", "kind"),
    [
        (f"{RULES}/cp:rule[1]", "cannot-delete"),
        ("simservs/*[1]", "cannot-delete"),
        ("simservs", "cannot-delete"),
        (f"{RULES}/cp:rule[1]/@id", "schema-validation-error"),
    ],
)
def test_a_refused_delete_changes_nothing(carol, selector, kind):
    before = carol.get(URL).body
    assert conflict(carol.delete(node(selector)))[0] == kind
    assert carol.get(URL).body == before


def test_a_list_is_built_and_read_node_by_node(carol):
    """The steps of section 13."""
    index = "/resource-lists/users/sip:carol@ims.test/index"
    team = 'resource-lists/list[@name="team"]'
    empty = '<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="team"/>'
    inner = (
        '<list name="near"><entry uri="tel:+1"/><entry uri="tel:+2"/><entry uri="tel:+3"/></list>'
    )
    typed = {"Content-Type": "application/resource-lists+xml"}

    assert carol.put(index, empty + "</resource-lists>", typed).status == 201
    assert carol.put(node(team + "/entry", index), '<entry uri="tel:+0"/>', ELEMENT).status == 201
    assert carol.put(node(team + '/list[@name="near"]', index), inner, ELEMENT).status == 201
    assert carol.delete(node(team + '/list/entry[@uri="tel:+1"]', index)).status == 200
    assert carol.get(node("resource-lists/list/list/entry[2]/@uri", index)).text == '"tel:+3"'
    whole = carol.get(index)
    assert whole.headers["Content-Type"] == typed["Content-Type"]
    assert find(whole, "//@uri") == ["tel:+0", "tel:+2", "tel:+3"]
