import json
import sqlite3
from contextlib import closing
from urllib.parse import quote

import pytest
from lxml import etree

from imscore.nms.flags import MAX_FLAGS
from tests.support.calllog import (
    CALL_LOG,
    SEEN,
    Answer,
    attributes,
    criterion,
    new_object,
    references,
)
from tests.support.web import Browser

XML = {"Accept": "application/xml"}
NMS = "urn:oma:xml:rest:netapi:nms:1"


def test_an_entry_shows_its_call(server, alice):
    server.log(disposition="ANSWERED", status=200, duration=42, media="video", device="urn:uuid:1")
    [found] = alice.entries()
    entry = alice("GET", found["resourceURL"]).json["object"]
    assert entry == found
    assert attributes(entry) == {
        "Direction": "In",
        "Date": "2025-03-04T09:15:00Z",
        "From": "sip:bob@ims.test",
        "To": "sip:alice@ims.test",
        "Call-Disposition": "ANSWERED",
        "Call-Duration": "42",
        "Call-Type": "video",
        "Call-Timestamp": "2025-03-04T09:15:00Z",
        "Message-Context": "X-Call-History",
        "participating-device": "urn:uuid:1",
        "SIP-Status": "200",
    }
    box = "http://127.0.0.1:8080/nms/v1/base/sip%3Aalice%40ims.test"
    assert entry["flags"] == {"flag": [CALL_LOG, "\\Answered"]}
    assert entry["parentFolder"] == f"{box}/folders/calls"
    assert entry["resourceURL"] == f"{box}/objects/{entry['path'].removeprefix('/calls/')}"
    assert entry["lastModSeq"] == 1


@pytest.mark.parametrize(
    "box",
    [
        "sip:alice@ims.test",
        "tel:+12025550101",
        "tel%3A%2B12025550101",
        "sip%3A%2B12025550101%40ims.test%3Buser%3Dphone",
        "alice",
        "acr:auth",
    ],
)
def test_the_box_has_each_of_its_owners_names(alice, url, box):
    assert alice("GET", f"/nms/v1/base/{box}/objects/{url.rpartition('/')[2]}").status == 200


def test_a_user_reaches_only_their_own_box(server, alice, url):
    bob = server.client("bob")
    server.log("bob")
    assert Browser(server.site).get(alice.path(url)).status == 401
    assert Browser(server.site, "alice", "wrong").get(alice.path(url)).status == 401
    for where in (url, f"{alice.box}/subscriptions", alice.channels):
        assert bob("GET", where).error[:2] == (403, "POL0001")
    for box in ("sip:sales@ims.test", "sip:nobody@ims.test", "sip:bob@other.test", "sip:%20"):
        assert bob("GET", f"/nms/v1/base/{box}/subscriptions").status == 403
    assert bob("DELETE", f"objects/{url.rpartition('/')[2]}").status == 404
    answer = bob("POST", "objects/operations/bulkDelete", bulkDelete={"objects": references(url)})
    assert answer.content["response"][0]["code"] == 404
    assert (len(alice.urls()), len(bob.urls())) == (1, 1)


def test_a_deleted_entry_is_gone_and_its_id_is_not_used_again(server, alice, url):
    assert alice("DELETE", url).status == 204
    server.log()
    for method in ("GET", "DELETE"):
        assert alice(method, url).error == (404, "SVC0004", "Request-URI")


def test_a_single_flag(alice, url):
    absent = alice.flag("GET", url)
    assert (absent.status, absent.json) == (404, {"empty": None})
    created = alice.flag("PUT", url)
    assert (created.status, created.json) == (201, {"empty": None})
    assert created.headers["Location"] == f"{url}/flags/%5CSeen"
    assert alice.flag("PUT", url, "\\SEEN").status == 204
    assert alice.flag("GET", url, "/Seen").status == 204
    assert alice("GET", url).content["lastModSeq"] == 2
    assert alice.flag("DELETE", url).status == 204
    assert alice.flag("DELETE", url).json == {"empty": None}
    assert alice("GET", url).content["lastModSeq"] == 3


def test_the_whole_list_replaces_all_but_the_servers_flags(alice, url):
    def put(flags):
        return alice("PUT", f"{url}/flags", flagList={"flag": flags}).json["flagList"]

    assert put(["$Important", SEEN, "\\seen"])["flag"] == [CALL_LOG, "$Important", SEEN]
    assert put([SEEN, "$important"])["flag"] == [CALL_LOG, "$Important", SEEN]
    assert alice("GET", url).content["lastModSeq"] == 2
    assert put("/Seen") == {"flag": [CALL_LOG, SEEN], "resourceURL": f"{url}/flags"}
    assert put(["$CPM_Other"])["flag"] == [CALL_LOG]


def test_the_servers_flags_cannot_be_changed_singly(alice, url):
    assert alice.flag("DELETE", url, CALL_LOG.lower()).error[:2] == (403, "POL0001")
    assert alice.flag("PUT", url, "$CPM_Other").error[:2] == (403, "POL0001")
    assert alice.flag("PUT", url, CALL_LOG).status == 204


def test_flags_are_bounded(alice, url):
    flags = [f"f{n}" for n in range(MAX_FLAGS - 1)]
    assert alice("PUT", f"{url}/flags", flagList={"flag": flags}).status == 200
    assert alice.flag("PUT", url).error[:2] == (403, "POL0001")
    for flag in ("two words", "x" * 65, "é"):
        assert alice.flag("PUT", url, flag).error == (400, "SVC0002", "flag")


def test_bulk_update_answers_for_each_entry(server, alice, url):
    server.log()
    objects = references(url, f"{url}9", url)
    update = {"objects": objects, "operation": "AddFlag", "flags": {"flag": [SEEN]}}
    answer = alice("POST", "objects/operations/bulkUpdate", bulkUpdate=update).content
    assert [response["code"] for response in answer["response"]] == [200, 404, 200]
    assert answer["response"][0]["success"]["resourceURL"] == url
    assert answer["response"][1]["failure"]["serviceException"]["messageId"] == "SVC2008"
    assert answer["allSuccess"] is False
    assert alice.urls(criterion("Flag", SEEN)) == [url]
    update = {"selectionCriteria": {}, "operation": "RemoveFlag", "flags": {"flag": [SEEN]}}
    assert alice("POST", "objects/operations/bulkUpdate", bulkUpdate=update).content["allSuccess"]
    assert alice.urls(criterion("Flag", SEEN)) == []


@pytest.mark.parametrize("method", ["POST", "DELETE"])
def test_bulk_delete_by_selection_goes_page_by_page(server, alice, method):
    for direction in ("In", "Out", "In", "In"):
        server.log(direction=direction)
    incoming = {"criterion": [criterion("Attribute", "Direction", "In")]}

    def delete(cursor=None):
        selection = {"fromCursor": cursor, "maxEntries": 2, "searchCriteria": incoming}
        path = "objects/operations/bulkDelete"
        return alice(method, path, bulkDelete={"selectionCriteria": selection})

    last = delete(delete().content["cursor"]).content
    assert (len(last["response"]), "cursor" in last) == (1, False)
    assert [attributes(entry)["Direction"] for entry in alice.entries()] == ["Out"]
    assert delete().status == 204


def test_bulk_delete_must_say_what_goes(alice, url):
    for request in ({}, {"objects": {"objectReference": []}}):
        assert alice("POST", "objects/operations/bulkDelete", bulkDelete=request).status == 400
    assert alice.urls() == [url]


def multipart(**parts):
    part = '--cut\r\nContent-Disposition: form-data; name="{}"\r\n\r\n{}\r\n'
    body = "".join(part.format(name.replace("_", "-"), text) for name, text in parts.items())
    return body + "--cut--\r\n", {"Content-Type": "multipart/form-data; boundary=cut"}


def test_a_device_adds_an_entry(alice):
    made = new_object(direction="Out", To=["tel:1", "tel:2"], Note="Zoë <&>", Bare=[])
    made |= {"parentFolderPath": "/calls", "flags": {"flag": [SEEN]}, "correlationId": "c 1"}
    answer = alice("POST", "objects", *multipart(root_fields=json.dumps({"object": made})))
    assert answer.status == 201
    entry = alice("GET", answer.headers["Location"]).content
    assert {each["name"]: each["value"] for each in entry["attributes"]["attribute"]} == {
        "Direction": ["Out"],
        "To": ["tel:1", "tel:2"],
        "Note": ["Zoë <&>"],
        "Bare": [],
    }
    assert (entry["flags"]["flag"], entry["correlationId"]) == ([CALL_LOG, SEEN], "c 1")


def test_what_cannot_be_an_entry_is_refused(alice):
    with_payload = multipart(root_fields='{"object": {}}', attachments="hello")
    assert alice("POST", "objects", *with_payload).error[:2] == (403, "POL0001")
    assert alice("POST", "objects", *multipart()).error == (400, "SVC0002", "root-fields")
    assert alice("POST", "objects", "x", multipart()[1]).error == (400, "SVC0002", "body")
    assert alice("POST", "objects", object={"parentFolderPath": "/x"}).error == (
        403,
        "POL1031",
        "/x",
    )
    huge = new_object(Note=["x" * 1000] * 5)
    assert alice("POST", "objects", object=huge).error == (400, "SVC0002", "attributes")
    assert alice.urls() == []


def test_bulk_creation(alice):
    good, bad = new_object(From="tel:1"), {"parentFolderPath": "/other"}
    path = "objects/operations/bulkCreation"
    responses = alice("POST", path, objectList={"object": [good, bad, good]}).content["response"]
    assert [response["code"] for response in responses] == [201, 403, 201]
    assert alice.urls() == [responses[n]["success"]["resourceURL"] for n in (2, 0)]
    assert alice("POST", path, objectList={"object": [bad]}).status == 400


def test_paths_lead_to_ids(alice, url):
    path = alice("GET", url).content["path"]
    found = alice("GET", f"objects/operations/pathToId?path={quote(path)}").json["reference"]
    assert found == {"resourceURL": url, "path": path}
    answer = alice("POST", "objects/operations/pathToId", pathList={"path": [path, "/calls/x"]})
    assert [response["code"] for response in answer.content["response"]] == [200, 404]


def test_folders_are_read_from_the_root_down(server, alice, url):
    server.log()
    is_root = {
        "maxEntries": 5,
        "searchCriteria": {"criterion": criterion("Attribute", "Root", "Yes")},
    }
    [root] = alice("POST", "folders/operations/search", selectionCriteria=is_root).content["folder"]
    assert "parentFolder" not in root
    assert alice("GET", "folders/operations/pathToId").content["resourceURL"] == root["resourceURL"]
    listed = alice("GET", f"{root['resourceURL']}?listFilter=All").content
    assert listed["objects"] == {"objectReference": []}
    [calls] = [each["resourceURL"] for each in listed["subFolders"]["folderReference"]]
    assert alice("GET", f"{calls}/folderName").json == {"name": "calls"}
    assert attributes(alice("GET", f"{calls}?attrFilter=MsgCount").content) == {"MsgCount": "2"}
    first = alice("GET", f"{calls}?listFilter=Objects&maxEntries=1").content
    last = alice("GET", f"{calls}?listFilter=Objects&fromCursor={first['cursor']}").content
    pages = first["objects"]["objectReference"] + last["objects"]["objectReference"]
    assert [each["resourceURL"] for each in pages] == alice.urls()
    assert "cursor" not in last


def test_folders_cannot_be_changed(alice):
    target = {"targetRef": {"resourceURL": "x"}}
    assert alice("POST", "folders", folder={"parentFolderPath": "/"}).error == (403, "POL1031", "/")
    assert alice("POST", "folders/operations/moveToFolder", targetSourceRef=target).status == 403
    assert alice("PUT", "folders/calls/folderName", name="x").error[:2] == (403, "POL1030")
    assert alice("DELETE", "folders/calls").error[:2] == (403, "POL0001")
    assert alice("GET", "folders/other").error[:2] == (404, "SVC0004")


def test_other_methods_and_paths(alice, url):
    answer = alice("PUT", url)
    assert (answer.status, answer.headers["Allow"]) == (405, "GET, DELETE")
    assert alice("GET", "objects/operations/search").headers["Allow"] == "POST"
    for path in ("nothing", f"{url}/payload", "/nms/v1/other/alice/subscriptions"):
        assert alice("GET", path).error == (404, "SVC0004", "Request-URI")


@pytest.mark.parametrize(
    ("query", "headers", "expected"),
    [
        ("", {}, "application/json"),
        ("", {"Accept": "*/*", "Content-Type": "text/xml"}, "application/xml"),
        ("", {"Accept": "application/xml; charset=utf-8"}, "application/xml"),
        ("", {"Accept": "application/xml;q=0.5, application/json"}, "application/json"),
        ("", {"Accept": "application/json", "Content-Type": "text/xml"}, "application/json"),
        ("?resFormat=XML", {"Accept": "application/json"}, "application/xml"),
    ],
)
def test_the_format_of_an_answer(alice, url, query, headers, expected):
    for where in (url, f"{url}9"):
        assert alice("GET", where + query, headers=headers).headers["Content-Type"] == expected


def test_nothing_changes_if_no_format_is_acceptable(alice, url):
    assert alice("DELETE", url, headers={"Accept": "text/html"}).error == (406, "SVC0002", "Accept")
    assert alice.urls() == [url]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        '\r\n{"flagList": {"flag": "\\\\Seen"}}\r\n',
        f'<n:flagList xmlns:n="{NMS}">\r\n <!-- read --><flag> \\Seen </flag>\r\n</n:flagList>',
        f'<flagList xmlns="{NMS}"><flag>\\Seen</flag></flagList>',
    ],
)
def test_bodies_as_people_save_and_curl_sends_them(alice, url, text, encoding):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert alice("PUT", f"{url}/flags", text.encode(encoding), form).status == 200
    assert alice.flag("GET", url).status == 204


@pytest.mark.parametrize(
    ("body", "part"),
    [
        ("", "body"),
        ('{"flagList": ', "flagList"),
        ('{"other": {}}', "flagList"),
        ('{"flagList": [1]}', "flagList"),
        ('{"flagList": {"flag": [{}]}}', "flag"),
        ('{"flagList": {"flag": ["\\ud800"]}}', "flag"),
        pytest.param('{"flagList": ' + "[" * 100_000, "flagList", id="deep"),
        ("<flagList>", "flagList"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><flagList><flag>&e;</flag></flagList>', "flagList"),
    ],
)
def test_a_bad_body_names_its_fault(alice, url, body, part):
    answer = alice("PUT", f"{url}/flags", body, {"Accept": "application/json"})
    assert answer.error == (400, "SVC0002", part)


def test_what_a_phone_sent_stays_text(server, alice):
    server.log(caller="sip:a\udcff'@x", device="<b>\x01&" + "x" * 1000)
    [url] = alice.urls()
    entry = etree.fromstring(alice("GET", url, headers=XML).body)
    assert entry.findtext("attributes/attribute[name='From']/value") == "sip:a?'@x"
    device = entry.findtext("attributes/attribute[name='participating-device']/value")
    assert device == "<b>\ufffd&".ljust(512, "x")


def test_a_write_waits_for_a_lock_without_blocking(server, alice, url):
    with closing(sqlite3.connect(server.store.database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        refused = server.begin("DELETE", alice.path(url))
        assert alice.urls() == [url]
        server.wait(2.1)
        assert Answer(*refused.reply()).error[:2] == (503, "SVC0001")
        waiting = server.begin("DELETE", alice.path(url))
        assert waiting.reply() is None
    server.wait(0.1)
    assert waiting.reply().status == 204
