"""Whole documents, who may reach them, and entity tags (RFC 4825 8)."""

import sqlite3
from contextlib import closing

import pytest
from lxml import etree

from imscore.profile.simservs import Invalid
from imscore.settings import SettingError
from imscore.sip import digest
from imscore.xcap import XcapSettings
from tests.support.xcap import (
    ATTRIBUTE,
    DOCUMENT,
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
    url_of,
)

FORWARDING = simservs(diversion(rule()))
WAITING = node("simservs/communication-waiting")
LISTS = "/xcap-root/resource-lists/users/sip:carol@ims.test/"
CAPS = "/xcap-root/xcap-caps/global/index"


def lists(content=""):
    return (
        f'<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">{content}</resource-lists>'
    )


class Reviewer:
    def __init__(self, review=lambda change: None):
        self.review = review

    def capabilities(self, user):
        return [etree.Element(f"{{{SS}}}communication-diversion-serv-cap", active="true")]


def test_put_get_and_delete(carol):
    assert carol.put(URL, FORWARDING, DOCUMENT)[::2] == (200, b"")
    got = carol.get(URL)
    assert got.text == FORWARDING
    assert got.headers["Content-Type"] == "application/vnd.etsi.simservs+xml"
    assert got.headers["Cache-Control"] == "no-cache"

    deleted = carol.delete(URL)
    assert (deleted.status, deleted.headers["ETag"]) == (200, None)
    assert [each.status for each in (carol.get(URL), carol.get(WAITING))] == [404, 404]
    assert carol.delete(URL).status == 404
    assert conflict(carol.put(WAITING, "<communication-waiting/>", ELEMENT))[0] == "no-parent"
    assert carol.put(URL, FORWARDING, DOCUMENT).status == 201


def test_without_a_document_the_defaults_govern_calls(server, carol):
    default = carol.get(URL).body
    carol.put(URL, FORWARDING, DOCUMENT)
    carol.delete(URL)
    assert server.store.subscribers.get("carol").simservs.data == default


def test_head_describes_what_get_returns(carol):
    head, got = carol.request("HEAD", URL), carol.get(URL)
    assert (head.status, head.body) == (200, b"")
    assert int(head.headers["Content-Length"]) == len(got.body)


def test_a_change_is_on_disk_with_its_200(tmp_path):
    with closing(Server(tmp_path / "db")) as server:
        assert server.client().put(URL, FORWARDING, DOCUMENT).status == 200
        with closing(sqlite3.connect(tmp_path / "db")) as other:
            [(data,)] = other.execute("SELECT data FROM documents WHERE user = 'carol'")
        assert FORWARDING.encode() in data


def test_a_write_of_another_process_is_seen(tmp_path):
    with closing(Server(tmp_path / "db")) as one, closing(Server(tmp_path / "db")) as other:
        stale = {"If-Match": one.client().get(URL).headers["ETag"]}
        other.client().put(URL, FORWARDING, DOCUMENT)
        assert one.client().delete(WAITING.replace("waiting", "diversion"), stale).status == 412
        assert FORWARDING in one.client().get(URL).text


@pytest.mark.parametrize("method", ["GET", "PUT", "DELETE"])
def test_users_reach_only_their_own(server, carol, method):
    before = server.client("dave").get(url_of("dave")).body
    assert carol.request(method, url_of("dave"), FORWARDING, DOCUMENT).status == 403
    assert carol.request(method, LISTS.replace("carol", "dave") + "index", lists()).status == 403
    assert server.client("dave").get(url_of("dave")).body == before


@pytest.mark.parametrize("header", ["X-3GPP-Asserted-Identity", "X-3GPP-Intended-Identity"])
def test_an_identity_header_is_no_login(server, carol, header):
    assert server.client(None).get(URL, {header: '"sip:carol@ims.test"'}).status == 401
    assert carol.get(url_of("dave"), {header: "sip:dave@ims.test"}).status == 403


@pytest.mark.parametrize(
    ("path", "said"),
    [
        ("/xcap-root/pres-rules/users/sip:carol@ims.test/index", "simservs.ngn.etsi.org"),
        ("/xcap-root", "resource-lists"),
        (url_of("nobody"), "no such user"),
        (URL.replace("ims.test", "elsewhere.test"), "no such user"),
        (URL.replace("sip:carol@ims.test", "sip:@@"), "must be a URI"),
        (URL.replace("simservs.xml", "index"), "simservs.xml"),
        (URL.removesuffix("/simservs.xml"), "simservs.xml"),
        ("/xcap-root/simservs.ngn.etsi.org/global/simservs.xml", "users/sip:carol@ims.test"),
        ("/xcap-root/xcap-caps/users/sip:carol@ims.test/index", "global/index"),
        (URL + "/~~/", "selector"),
    ],
)
def test_what_is_unknown_gets_404_and_a_hint(carol, path, said):
    reply = carol.get(path)
    assert reply.status == 404
    assert said in reply.text


def test_there_are_no_subdirectories(carol):
    assert conflict(carol.put(LISTS + "folder/index", lists()))[0] == "no-parent"


def test_post_gets_405(carol):
    reply = carol.request("POST", URL, FORWARDING, DOCUMENT)
    assert (reply.status, reply.headers["Allow"]) == (405, "GET, HEAD, PUT, DELETE")


@pytest.mark.parametrize(
    ("url", "given"),
    [
        (URL, "text/plain"),
        (URL, "application/json"),
        (URL, "application/xcap-el+xml"),
        (WAITING, "application/xcap-att+xml"),
        (node("simservs/communication-waiting/@active"), "application/xcap-el+xml"),
    ],
)
def test_a_wrong_media_type_gets_415(carol, url, given):
    assert carol.put(url, FORWARDING, {"Content-Type": given}).status == 415


DEEP = simservs("<extensions>" + "<x xmlns='urn:x'>" * 31 + "</x>" * 31 + "</extensions>")
LATIN = '<?xml version="1.0" encoding="ISO-8859-1"?>' + simservs("<!-- é -->")
REFUSED = {
    "unclosed": (FORWARDING[:-3], "not-well-formed", "line 1"),
    "empty": ("", "not-well-formed", "empty"),
    "entity": ('<!DOCTYPE s [<!ENTITY e "x">]>' + FORWARDING, "not-well-formed", "DOCTYPE"),
    "large": (simservs(" " * 256 * 1024), "not-well-formed", "256 KiB"),
    "grows": (
        " " + simservs(f"<extensions>{'>' * 70_000}</extensions>"),
        "not-well-formed",
        "256 KiB",
    ),
    "deep": (DEEP, "not-well-formed", "32 deep"),
    "latin": (LATIN.encode("latin-1"), "not-utf-8", "UTF-8"),
    "declared": (LATIN.encode(), "not-utf-8", "UTF-8"),
    "utf-16": (FORWARDING.encode("utf-16"), "not-utf-8", "UTF-8"),
    "utf-16-le": (FORWARDING.encode("utf-16-le"), "not-utf-8", "UTF-8"),
    "root": (lists(), "schema-validation-error", "<simservs>"),
    "timer": (
        simservs(diversion(timer="<NoReplyTimer>181</NoReplyTimer>")),
        "schema-validation-error",
        "5 to 180",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refused_document_changes_nothing(carol, case):
    body, kind, cause = REFUSED[case]
    before = carol.get(URL).body
    given, phrase = conflict(carol.put(URL, body, DOCUMENT))
    assert given == kind
    assert cause in phrase
    assert carol.get(URL).body == before


def test_a_service_may_refuse_a_change(server, carol):
    def refuse(change):
        raise Invalid("constraint-failure", 'not <"this">\x00one')

    before = carol.get(URL).body
    server.reviewers.append(Reviewer(refuse))
    for reply in (carol.put(URL, FORWARDING), carol.delete(WAITING), carol.delete(URL)):
        assert conflict(reply) == ("constraint-failure", 'not <"this"> one')
    assert carol.get(URL).body == before


def test_a_delete_that_a_service_undoes_is_refused(server, carol):
    def put_back(change):
        etree.SubElement(change.new, f"{{{SS}}}communication-waiting", active="false")

    before = carol.get(URL).body
    server.reviewers.append(Reviewer(put_back))
    assert conflict(carol.delete(WAITING))[0] == "constraint-failure"
    assert carol.get(URL).body == before


def test_service_capabilities_are_read_only(server, carol):
    server.reviewers.append(Reviewer())
    url = node("simservs/communication-diversion-serv-cap")
    body = '<communication-diversion-serv-cap active="true"/>'
    assert carol.get(url).text == body
    assert conflict(carol.put(url, body, ELEMENT))[0] == "constraint-failure"
    assert conflict(carol.delete(url))[0] == "constraint-failure"
    assert carol.put(URL, simservs(body.replace("true", "false")), DOCUMENT).status == 200
    assert carol.get(url).text == body


def test_all_nodes_share_one_entity_tag(carol):
    active = node("simservs/communication-waiting/@active")
    urls = (URL, WAITING, active, node("simservs/namespace::*"))
    [old] = {carol.get(url).headers["ETag"] for url in urls}
    new = carol.put(active, '"false"', ATTRIBUTE).headers["ETag"]
    assert {carol.get(url).headers["ETag"] for url in urls} == {new} != {old}
    assert carol.delete(WAITING).headers["ETag"] == carol.get(URL).headers["ETag"] != new


def test_conditional_get(carol):
    tag = carol.get(URL).headers["ETag"]
    for given in (tag, f"W/{tag}", f'"other", {tag}', "*"):
        reply = carol.get(WAITING, {"If-None-Match": given})
        assert (reply.status, reply.body, reply.headers["ETag"]) == (304, b"", tag)
    assert carol.get(URL, {"If-None-Match": '"other"'}).status == 200
    assert carol.get(URL, {"If-Match": '"other"'}).status == 412


def test_conditional_changes(carol):
    tag = carol.get(URL).headers["ETag"]
    absent = node("simservs/originating-identity-presentation")
    for failing in ({"If-Match": '"old"'}, {"If-Match": f"W/{tag}"}, {"If-None-Match": "*"}):
        assert carol.put(URL, FORWARDING, failing).status == 412
        assert carol.put(absent, "<originating-identity-presentation/>", failing).status == 412
        assert carol.delete(WAITING, failing).status == 412
    assert carol.delete(URL, {"If-Match": tag}).status == 200
    assert carol.put(URL, FORWARDING, {"If-Match": "*"}).status == 412
    assert carol.put(URL, FORWARDING, {"If-None-Match": "*"}).status == 201


def test_xcap_caps(carol):
    reply = carol.get(CAPS)
    assert reply.headers["Content-Type"] == "application/xcap-caps+xml"
    auids = find(reply, "//*[local-name()='auid']/text()")
    assert sorted(auids) == ["resource-lists", "simservs.ngn.etsi.org", "xcap-caps"]
    namespaces = find(reply, "//*[local-name()='namespace']/text()")
    assert {"urn:ietf:params:xml:ns:xcap-caps", SS} <= set(namespaces)
    assert carol.get(node("xcap-caps/auids/auid[1]", CAPS)).text == "<auid>xcap-caps</auid>"
    assert carol.put(CAPS, reply.body).status == carol.delete(CAPS).status == 405


def test_what_we_write_is_valid_by_the_published_schemas(carol):
    schema("xsd", "mmtel.xsd").assertValid(etree.fromstring(carol.get(URL).body))
    schema("xsd-ietf", "xcap-caps.xsd").assertValid(etree.fromstring(carol.get(CAPS).body))
    reports = [
        *(carol.put(URL, body) for body, *_ in REFUSED.values()),
        carol.put(WAITING, "text"),
        carol.put(WAITING, "<other/>"),
        carol.put(node("simservs/a/b"), "<b/>"),
        carol.put(node("simservs/@a"), "no quotes"),
        carol.delete(node("simservs")),
        carol.delete(node("simservs/communication-diversion-serv-cap")),
        carol.put(LISTS + "index", lists('<list name="a"/>' * 2)),
    ]
    errors = schema("xsd-ietf", "xcap-error.xsd")
    for report in reports:
        errors.assertValid(etree.fromstring(report.body))
    assert len({conflict(report)[0] for report in reports}) == 10  # all of 11.1 but <extension>


def test_a_list_entry_must_be_unique(carol):
    entry = '<entry uri="sip:dave@ims.test"/>'
    assert carol.put(LISTS + "index", lists(f"<list>{entry}</list><list>{entry}</list>"))[0] == 201
    reply = carol.put(LISTS + "index", lists(f"<list>{entry}{entry}</list>"))
    assert conflict(reply)[0] == "uniqueness-failure"
    assert (
        etree.fromstring(reply.body)[0][0].get("field") == "resource-lists/*%5B1%5D/*%5B2%5D/@uri"
    )


@pytest.mark.parametrize(
    "content",
    ['<entry uri="sip:a@b"/>', "<list><entry/></list>", "<list><x/></list>", '<list xmlns=""/>'],
)
def test_a_malformed_list_is_refused(carol, content):
    assert conflict(carol.put(LISTS + "index", lists(content)))[0] == "schema-validation-error"
    assert carol.get(LISTS + "index").status == 404


def test_a_user_has_a_limited_number_of_list_documents(carol):
    assert {carol.put(f"{LISTS}{n}", lists()).status for n in range(16)} == {201}
    assert conflict(carol.put(LISTS + "more", lists()))[0] == "constraint-failure"
    assert carol.put(LISTS + "0", lists()).status == 200
    assert carol.delete(LISTS + "0").status == 200
    assert carol.put(LISTS + "more", lists()).status == 201


@pytest.mark.parametrize("root", ["a b", "/api/xcap", "/subscribers/xcap", "/ut?x", "/ut//x"])
def test_a_bad_root_is_refused(root):
    with pytest.raises(SettingError, match=r"xcap\.root"):
        XcapSettings(root=root)


@pytest.mark.parametrize(
    ("method", "signed", "requested", "status"),
    [
        ("PUT", f"{URL}/~~/simservs", f"{URL}/~~/simservs/communication-waiting", 200),
        ("DELETE", f"{URL}/~~/simservs", f"{URL}/~~/simservs/communication-waiting", 400),
        ("PUT", f"{URL}/~~/simservs", f"{URL}/~~/simservs/communication-waiting/@active", 400),
        ("PUT", f"{URL}/~~/simservs/communication-waiting", f"{URL}/~~/simservs", 400),
        ("PUT", f"{URL}/~~", f"{URL}/~~/communication-waiting", 400),
        ("PUT", URL.removesuffix("/simservs.xml"), URL, 400),
    ],
)
def test_the_credentials_of_a_put_may_name_the_parent_element(
    server, method, signed, requested, status
):
    client = server.client(None)
    challenge = client.get(URL).headers["WWW-Authenticate"]
    proof = {"Authorization": digest.answer(challenge, "carol", "secret", method, signed)}
    assert client.request(method, requested, "<communication-waiting/>", proof).status == status


@pytest.mark.parametrize(
    ("body", "is_hinted"),
    [("simservs.xml", True), ("<!DOCTYPE a><a/>", False), (" " * 10**6, False)],
    ids=["a file's name", "DOCTYPE", "too large"],
)
def test_the_hint_for_curl_is_given_only_where_it_can_help(carol, body, is_hinted):
    reply = carol.put(URL, body, {"Content-Type": "application/x-www-form-urlencoded"})
    assert ("--data-binary" in conflict(reply)[1]) == is_hinted
