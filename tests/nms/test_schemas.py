"""OMA's own XML schemas judge what we send."""

import pytest
from lxml import etree

from tests.support import needs
from tests.support.calllog import CALL_LOG, criterion, references

XML = {"Accept": "application/xml"}
CHANNEL = "urn:oma:xml:rest:netapi:notificationchannel:1"


class Offline(etree.Resolver):
    def resolve(self, url, id, context):
        name = "xml.xsd" if url.endswith("/xml.xsd") else "*common*"
        [path] = needs.samples("nms").glob(name)
        return self.resolve_filename(str(path), context)


@pytest.fixture(scope="module")
def schema():
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(Offline())
    [path] = needs.samples("nms").glob("*netapi_nms*.xsd")
    return etree.XMLSchema(etree.fromstring(path.read_bytes(), parser))


def test_answers_are_valid(server, alice, phone, url, schema):
    server.log()
    page = {"maxEntries": 1, "searchCriteria": {"criterion": criterion("CreatedObjects")}}
    vanished = {"maxEntries": 1, "searchCriteria": {"criterion": criterion("VanishedObjects")}}
    subscription = {
        "callbackReference": {"notifyURL": phone.url, "callbackData": "x"},
        "filter": {"criterion": [criterion("Flag", CALL_LOG)], "operator": "Or"},
        "clientCorrelator": "c",
    }
    requests = [
        ("object", "GET", url, {}),
        ("flagList", "GET", f"{url}/flags", {}),
        ("empty", "PUT", f"{url}/flags/%5CSeen", {}),
        ("objectList", "POST", "objects/operations/search", {"selectionCriteria": page}),
        ("reference", "GET", "folders/operations/pathToId?path=/calls", {}),
        ("folder", "GET", "folders/root?listFilter=All", {}),
        ("folder", "GET", "folders/calls?listFilter=All&maxEntries=1", {}),
        ("name", "GET", "folders/calls/folderName", {}),
        (
            "folderList",
            "POST",
            "folders/operations/search",
            {"selectionCriteria": {"maxEntries": 1}},
        ),
        ("nmsSubscription", "POST", "subscriptions", {"nmsSubscription": subscription}),
        ("nmsSubscriptionList", "GET", "subscriptions", {}),
        (
            "bulkResponseList",
            "POST",
            "objects/operations/bulkDelete",
            {"bulkDelete": {"objects": references(url, "x")}},
        ),
        (
            "objectReferenceList",
            "POST",
            "objects/operations/search",
            {"selectionCriteria": vanished},
        ),
        ("requestError", "GET", url, {}),
        ("requestError", "DELETE", "folders/calls", {}),
    ]
    for root, method, where, document in requests:
        answer = etree.fromstring(alice(method, where, headers=XML, **document).body)
        assert etree.QName(answer).localname == root
        schema.assertValid(answer)


def test_notifications_are_valid(server, alice, phone, url, schema):
    alice.subscribe(phone.url, {"notificationFormat": "XML", "callbackData": "x"}, restartToken="?")
    alice("DELETE", url)
    server.log()
    server.log()
    server.restart(max_entries=1)
    lists = [etree.fromstring(post.body) for post in phone.posts]
    kinds = {each.find("nmsEvent")[0].tag for each in lists}
    assert kinds == {"resetBox", "deletedObject", "changedObject", "expiredObject"}
    for each in lists:
        schema.assertValid(each)


def test_a_channel_in_xml_carries_valid_event_lists(server, alice, schema):
    request = f"""<nc:notificationChannel xmlns:nc="{CHANNEL}"
        xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><channelType>LongPolling</channelType>
        <channelData xsi:type="nc:LongPollingData"><maxNotifications>1</maxNotifications>
        </channelData></nc:notificationChannel>"""
    channel = etree.fromstring(alice("POST", alice.channels, request).body)
    assert channel.tag == f"{{{CHANNEL}}}notificationChannel"
    [kind] = channel.find("channelData").attrib.values()
    assert (kind, channel.nsmap["nc"]) == ("nc:LongPollingData", CHANNEL)
    alice.subscribe(channel.findtext("callbackURL"))
    server.log()
    polled = etree.fromstring(alice("POST", channel.findtext("*/channelURL"), headers=XML).body)
    assert (polled.tag, len(polled)) == (f"{{{CHANNEL}}}notificationList", 1)
    schema.assertValid(polled[0])
