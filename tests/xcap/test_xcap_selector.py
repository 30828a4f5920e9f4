"""Properties of node selectors, with libxml2's XPath as the second opinion."""

import sys
from contextlib import closing, suppress
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from imscore.xcap.nodes import Document
from imscore.xcap.selector import MAX_STEPS, BadSelector, parse_bindings, parse_selector
from tests.support.xcap import URL, Server


def soup(*pieces, size=12):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=1), max_size=size).map("".join)


SELECTORS = soup(
    *"/*[]@=\"':&;{}1a\0\n", "x:", "xml:", "[1]", '[@a="', '"]', "namespace::*", "&#0;"
)
QUERIES = soup(*"()^= %[#", "xmlns(", "xmlns(x=", "urn:x", "xmlns(x=urn:x)", "xml", size=6)

NAMES, VALUES = st.sampled_from("ab"), st.sampled_from(["1", ">", "/>"])
TREES = st.recursive(
    st.sampled_from(["", " ", "<!-- <a> -->", "<?p <b/> ?>", "<![CDATA[</a>]]>", "<a/>", "<b />"]),
    lambda inner: st.builds(
        lambda name, value, children: f'<{name} k="{value}">{"".join(children)}</{name} >',
        NAMES,
        VALUES,
        st.lists(inner, max_size=4),
    ),
    max_leaves=10,
)
STEPS = st.tuples(
    st.sampled_from("ab*"),
    st.sampled_from(["", "[1]", "[2]"]),
    st.sampled_from(["", "", '[@k="1"]', "[@k='/>']"]),
).map("".join)


@settings(max_examples=400)
@given(SELECTORS | st.builds("{}/{}{}".format, STEPS, STEPS, SELECTORS), QUERIES)
def test_any_text_is_refused_or_a_selector_that_survives_a_round_trip(text, query):
    try:
        steps = parse_selector(text, query, ["urn:d"]).steps
    except BadSelector:
        return
    assert 1 <= len(steps) <= MAX_STEPS
    # Errors name a node in this way.
    assert parse_selector("/".join(step.text for step in steps), query, ["urn:d"]).steps == steps


@settings(max_examples=200)
@given(st.lists(TREES, min_size=1, max_size=3), st.lists(STEPS, min_size=1, max_size=2))
def test_a_selector_selects_what_xpath_does(trees, steps):
    document = Document(f"<r>{''.join(trees)}</r>".encode())
    paths = ["/".join(["r", *steps[: n + 1]]) for n in range(len(steps))]
    found = [document.root.xpath("/" + path) for path in paths]
    expected = found[-1][0] if all(len(each) == 1 for each in found) else None
    assert parse_selector(paths[-1], "", [""]).element(document.root) is expected
    for element in document.root.iter("*"):
        cut = etree.fromstring(document.element(element))
        assert etree.tostring(cut) == etree.tostring(element, with_tail=False)


def test_no_request_makes_the_server_fail_or_spoils_the_document():
    paths = ["", "simservs/", "simservs/*[2]/", "simservs/*[2]/@", "simservs/*[1]/*/*[2]/"]
    ends = st.sampled_from(["x:a", "xml:id", "xml:space", "active", "*[1]", "*[3]", "extensions"])
    bodies = ['"v"', '"a b"', "true", "<x:a xmlns:x='urn:x'/>", "<extensions/>", "<cp:actions/>"]

    @settings(max_examples=300)
    @given(
        st.sampled_from(["GET", "PUT", "PUT", "DELETE"]),
        st.sampled_from(paths),
        ends | SELECTORS,
        QUERIES | QUERIES.map("xmlns(x={})".format),
        st.sampled_from(bodies) | soup(*"<>/\"'&a ", "<!--", "-->", "xmlns="),
    )
    def check(method, path, end, query, body):
        reply = carol.request(method, f"{URL}/~~/{quote(path + end)}?{quote(query)}", body)
        assert reply.status in (200, 201, 400, 404, 405, 409), reply.text
        if method != "GET" and reply.status < 300:
            assert carol.put(URL, carol.get(URL).body).status == 200
            carol.put(URL, original)

    with closing(Server()) as server:
        carol = server.client()
        original = carol.get(URL).body
        check()


@pytest.mark.parametrize("piece", ["a", "a/", "[", "[1]", '[@a="', "a:", "(", "^", "xmlns(a=b)"])
def test_the_work_grows_no_faster_than_the_text(piece):
    """Counted in calls. The patterns cannot backtrack, or the long text would never end."""

    def calls(length):
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            with suppress(BadSelector):
                parse_selector("a" + piece * length + "]", piece * length, [""])
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(4000) <= 4 * calls(1000)
    with suppress(BadSelector):
        parse_selector("a" + piece * 200_000 + "]", "", [""])


def test_a_binding_may_escape_its_parentheses():
    assert parse_bindings("xmlns( a = urn:x^(1^) )xmlns(b=urn:y(2))").items() >= {
        ("a", "urn:x(1)"),
        ("b", "urn:y(2)"),
    }
