import sqlite3
from contextlib import closing
from itertools import pairwise
from unittest.mock import patch

import pytest
from lxml import etree

from imscore.nms import CallLogSettings
from imscore.nms.leases import MAX_LEASES
from imscore.settings import SettingError
from tests.support.calllog import CALL_LOG, SEEN, attributes, criterion, record

DAY = 24 * 3600


def kinds(event_lists):
    return [[kind for event in each["nmsEvent"] for kind in event] for each in event_lists]


def indexes(event_lists):
    return [each["index"] for each in event_lists]


def test_a_subscription_is_made_read_listed_and_deleted(server, alice, phone):
    filter = {"criterion": [criterion("Flag", CALL_LOG, "true")]}
    answer = alice.subscribe(phone.url, {"callbackData": " ue1 "}, duration="900", filter=filter)
    url, made = answer.headers["Location"], answer.json["nmsSubscription"]
    assert answer.status == 201
    assert made == {
        "callbackReference": {"notifyURL": phone.url, "callbackData": " ue1 "},
        "duration": 900,
        "filter": filter,
        "resourceURL": url,
        "index": 1,
        "restartToken": made["restartToken"],
    }
    server.wait(100)
    assert alice("GET", url).content == made | {"duration": 800}
    assert alice("GET", "subscriptions").content["subscription"] == [made | {"duration": 800}]
    assert server.client("bob")("GET", f"subscriptions/{url.rpartition('/')[2]}").status == 404
    assert alice("DELETE", url).status == 204
    server.log()
    server.restart()
    assert alice("GET", "subscriptions").content["subscription"] == phone.take() == []


def test_each_change_is_told_once_with_the_state_that_it_left(server, alice, phone):
    server.log()
    subscription = alice.subscribe(phone.url, {"callbackData": "ue1"}).content["resourceURL"]
    server.log()
    server.log("bob")
    entry = alice.entries()[0]
    url = entry["resourceURL"]
    alice.flag("PUT", url)
    alice.flag("PUT", url)
    alice("DELETE", url)
    lists = phone.take()
    changed = {"parentFolder": entry["parentFolder"], "resourceURL": url}
    assert [each["nmsEvent"] for each in lists] == [
        [{"changedObject": changed | {"flags": {"flag": [CALL_LOG]}, "lastModSeq": 2}}],
        [{"changedObject": changed | {"flags": {"flag": [CALL_LOG, SEEN]}, "lastModSeq": 3}}],
        [{"deletedObject": {"resourceURL": url, "lastModSeq": 4}}],
    ]
    assert indexes(lists) == [1, 2, 3]
    assert lists[0]["callbackData"] == "ue1"
    assert lists[0]["link"] == [{"rel": "NmsSubscription", "href": subscription}]
    now = alice("GET", subscription).content
    assert (now["index"], now["restartToken"]) == (4, lists[-1]["restartToken"])


def test_a_token_replays_what_came_after_it_in_lists_of_max_events(server, alice, phone, url):
    first = alice.subscribe(phone.url).content
    alice("DELETE", first["resourceURL"])
    alice("DELETE", url)
    for _ in range(4):
        server.log()
    again = alice.subscribe(phone.url, restartToken=first["restartToken"], maxEvents=2).content
    assert (again["restartToken"], again["maxEvents"]) == (first["restartToken"], 2)
    changed = "changedObject"
    assert kinds(phone.take()) == [["deletedObject", changed], [changed, changed], [changed]]


def test_an_update_replays_a_gap_and_the_index_goes_on(server, alice, phone):
    url = alice.subscribe(phone.url).content["resourceURL"]
    for _ in range(3):
        server.log()
    first, lost, third = phone.take()
    token = first["restartToken"]
    updated = alice("POST", url, nmsSubscriptionUpdate={"restartToken": token}).content
    assert (updated["index"], updated["restartToken"]) == (4, token)
    [replay] = phone.take()
    assert (replay["index"], replay["nmsEvent"]) == (4, lost["nmsEvent"] + third["nmsEvent"])


def test_an_unusable_token_resets_the_box_whatever_the_filter(server, alice, phone, url):
    good = alice.subscribe(server.callback("other").url).content["restartToken"]
    bobs = server.client("bob").subscribe(phone.url).content["restartToken"]
    nothing = {"criterion": [criterion("Flag", "$None")]}
    for token in ("nonsense", bobs, f"{good}0"):
        assert alice.subscribe(phone.url, restartToken=token, filter=nothing).status == 201
        [reset] = phone.take()
        assert (reset["nmsEvent"], reset["restartToken"]) == ([{"resetBox": None}], good)


@patch("imscore.store.calllog.box.MAX_REPLAY", 3)
def test_a_token_older_than_the_tombstones_resets_the_box(server, alice, phone, url):
    token = alice.subscribe(server.callback("other").url).content["restartToken"]
    alice("DELETE", url)
    server.log()
    alice("DELETE", alice.urls()[0])
    alice.subscribe(phone.url, restartToken=token)
    assert kinds(phone.take()) == [["deletedObject", "deletedObject"]]
    server.log()
    alice.subscribe(server.callback("late").url, restartToken=token)
    assert kinds(server.callback("late").take()) == [["resetBox"]]


@patch("imscore.store.calllog.box.SLICE", 2)
def test_a_filter_holds_back_what_it_does_not_match(server, alice, phone):
    outgoing = {"criterion": criterion("Attribute", "Direction", "Out")}
    made = alice.subscribe(phone.url, filter=outgoing, objectAttributeNames=["direction"]).content
    for direction in ["In"] * 5 + ["Out"]:
        server.log(direction=direction)
    [told] = phone.take()
    assert attributes(told["nmsEvent"][0]["changedObject"]) == {"Direction": "Out"}
    for url in alice.urls():
        alice("DELETE", url)
    assert kinds(phone.take()) == [["deletedObject"]]
    alice("POST", made["resourceURL"], nmsSubscriptionUpdate={"restartToken": made["restartToken"]})
    assert kinds(phone.take()) == [["deletedObject"]]


@pytest.mark.parametrize(
    "test", [criterion("Attribute", "From", "sip:bob@ims.test"), criterion("Flag", SEEN, "false")]
)
def test_a_deletion_passes_a_filter_that_its_entry_once_matched(alice, phone, url, test):
    alice.flag("PUT", url)
    alice.subscribe(phone.url, filter={"criterion": [test]})
    alice("DELETE", url)
    assert kinds(phone.take()) == [["deletedObject"]]


@pytest.mark.parametrize(
    ("written", "asked", "expected"),
    [("json", "", "json"), ("xml", "", "xml"), ("json", "XML", "xml"), ("xml", "JSON", "json")],
)
def test_the_format_of_notifications(server, alice, phone, written, asked, expected):
    if written == "json":
        alice.subscribe(phone.url, {"notificationFormat": asked or None})
    else:
        format = asked and f"<notificationFormat>{asked}</notificationFormat>"
        reference = f"<callbackReference><notifyURL>{phone.url}</notifyURL>{format}"
        body = f"<nmsSubscription>{reference}</callbackReference></nmsSubscription>"
        alice("POST", "subscriptions", body, {"Accept": "application/json"})
    server.log()
    [post] = phone.posts
    assert post.media_type == f"application/{expected}"
    index = (
        post.event_list["index"] if expected == "json" else etree.XML(post.body).findtext("index")
    )
    assert int(index) == 1


def test_a_subscription_runs_out_unless_it_is_renewed(server, alice, phone):
    url = alice.subscribe(phone.url, duration=60).content["resourceURL"]
    server.wait(59)
    assert alice("POST", url, nmsSubscriptionUpdate={"duration": 30}).content["duration"] == 30
    server.wait(29.9)
    assert alice("GET", url).status == 200
    server.wait(0.2)
    assert alice("POST", url, nmsSubscriptionUpdate={"duration": 30}).error[:2] == (404, "SVC0004")
    server.log()
    assert phone.take() == []
    assert alice.subscribe(phone.url, duration=0).content["duration"] == DAY
    assert alice.subscribe(phone.url, duration=10**9).content["duration"] == 7 * DAY


def test_a_repeated_request_makes_no_second_subscription(server, alice, phone):
    first = alice.subscribe(phone.url, clientCorrelator="c1")
    server.restart()
    again = alice.subscribe(phone.url, clientCorrelator="c1")
    assert (again.status, again.content) == (200, first.content)
    clash = alice.subscribe(f"{phone.url}2", clientCorrelator="c1")
    assert clash.error == (409, "SVC0005", "c1", "clientCorrelator")


def test_subscriptions_are_bounded(alice, phone):
    assert {alice.subscribe(phone.url).status for _ in range(MAX_LEASES)} == {201}
    assert alice.subscribe(phone.url).error[:2] == (403, "POL0001")


@pytest.mark.parametrize("status", [503, 302, 307])
def test_a_list_is_repeated_until_it_is_taken_and_later_ones_wait(server, alice, phone, status):
    alice.subscribe(phone.url)
    phone.status = status
    for _ in range(3):
        server.log()
    server.wait(100)
    times = [post.time for post in phone.posts]
    gaps = [round(later - earlier, 1) for earlier, later in pairwise(times)]
    assert gaps == [0.5, 1, 2, 4, 8, 16, 30, 30]
    assert len({post.body for post in phone.posts}) == 1
    assert set(server.agent.asked) == {phone.url}
    phone.status, phone.posts = 204, []
    server.wait(30)
    lists = phone.take()
    assert (indexes(lists), [len(each["nmsEvent"]) for each in lists]) == ([1, 2], [1, 2])


@pytest.mark.parametrize("status", ["hang", "refuse"])
def test_a_dead_callback_delays_no_other(server, alice, phone, status):
    tablet = server.callback("tablet")
    phone.status = status
    alice.subscribe(phone.url)
    alice.subscribe(tablet.url)
    server.log()
    server.log()
    assert indexes(tablet.take()) == [1, 2]
    phone.status, phone.posts = 204, []
    server.wait(11)
    assert indexes(phone.take()) == [1, 2]


def test_an_update_overtakes_a_list_that_is_under_way(server, alice, phone):
    made = alice.subscribe(phone.url).content
    phone.status = "hang"
    server.log()
    phone.status = 204
    update = {"restartToken": made["restartToken"]}
    assert alice("POST", made["resourceURL"], nmsSubscriptionUpdate=update).content["index"] == 2
    server.wait(60)
    first, second = phone.take()
    assert (indexes([first, second]), first["nmsEvent"]) == ([1, 2], second["nmsEvent"])


def test_a_callback_that_is_gone_ends_its_subscription(server, alice, phone):
    url = alice.subscribe(phone.url).content["resourceURL"]
    phone.status = 404
    server.log()
    assert alice("GET", url).status == 404


def test_subscriptions_and_an_outstanding_list_survive_a_restart(server, alice, phone):
    lasting = alice.subscribe(phone.url, duration=900).content["resourceURL"]
    brief = alice.subscribe(server.callback("brief").url, duration=50).content["resourceURL"]
    server.log()
    phone.status = "hang"
    server.log()
    server.store.calllog.append(record())
    phone.status = 204
    server.restart(after=100)
    first, second, repeated, third = phone.take()
    assert (indexes([first, second, third]), repeated) == ([1, 2, 3], second)
    assert alice("GET", lasting).content["duration"] == 800
    assert alice("GET", brief).status == 404


def test_calls_and_notifications_outlast_a_locked_database(server, alice, phone):
    alice.subscribe(phone.url)
    with closing(sqlite3.connect(server.store.database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        server.log()
        server.log()
        server.wait(5)
        assert phone.take() == []
    server.wait(0.2)
    assert kinds(phone.take()) == [["changedObject"] * 2]


def test_a_removed_subscriber_takes_box_and_subscriptions_along(server, alice, phone, url):
    token = alice.subscribe(phone.url).content["restartToken"]
    alice.open_channel()
    server.store.subscribers.remove("alice")
    server.log()
    server.store.subscribers.put("alice", {"password": "secret"})
    assert alice.urls() == alice("GET", "subscriptions").content["subscription"] == []
    assert alice("GET", alice.channels).content["notificationChannel"] == []
    server.log()
    assert alice("GET", url).status == 404
    alice.subscribe(phone.url, restartToken=token)
    assert kinds(phone.take()) == [["resetBox"]]


def test_entries_expire_by_age_and_by_number(server, alice, phone):
    server.restart(retention_days=1 / 24, max_entries=2)
    for _ in range(3):
        server.log()
        server.wait(600)
    assert len(alice.urls()) == 2
    alice.subscribe(phone.url)
    server.wait(2399)
    assert phone.take() == []
    server.wait(62)
    assert (kinds(phone.take()), len(alice.urls())) == ([["expiredObject"]], 1)
    server.restart(after=10_000 * DAY, retention_days=0)
    assert len(alice.urls()) == 1


# The fake agent takes every request, so none of the addresses below is ever contacted.


@pytest.mark.parametrize(
    ("url", "status"),
    [
        ("http://127.0.0.1:9000/a?b=c", 201),
        ("HTTPS://127.0.0.1", 201),
        ("http://localhost:9000/", 201),
        ("http://[::ffff:127.0.0.1]/", 201),
        ("http://Phones.example/", 201),
        ("http://192.0.2.77/", 201),
        ("http://[2001:db8::7]:9000/", 201),
        ("http://127.0.0.2/", 403),
        ("http://[::1]/", 403),
        ("http://198.51.100.1/", 403),
        ("http://other.example/", 403),
        ("http://127.0.0.1.other.example/", 403),
        ("http://phones.example.other.example/", 403),
        ("http://2130706434/", 403),
        ("http://127.0.0.1@other.example/", 400),
        ("http://127.0.0.1#@other.example/", 400),
        ("http://127.0.0.1\\@other.example/", 400),
        ("http://127.0.0.1/a\r\nX: y", 400),
        ("http://127.0.0.1:99999/", 400),
        ("ftp://127.0.0.1/", 400),
        ("", 400),
    ],
)
def test_a_callback_names_the_client_or_an_allowed_host(server, alice, url, status):
    server.restart(callback_hosts=("phones.example", "192.0.2.0/24", "2001:db8::7"))
    assert alice.subscribe(url).status == status
    server.log()
    assert [asked.lower() for asked in server.agent.asked] == [url.lower()] * (status == 201)


def test_a_host_that_is_no_longer_allowed_is_not_called(server, alice):
    server.restart(callback_hosts=("phones.example",))
    url = alice.subscribe("http://phones.example/").content["resourceURL"]
    server.restart()
    server.log()
    assert (server.agent.asked, alice("GET", url).status) == ([], 404)


def test_a_bad_host_in_the_settings_is_named():
    with pytest.raises(SettingError, match="'http://x' is no host name"):
        CallLogSettings(callback_hosts=("http://x",))
