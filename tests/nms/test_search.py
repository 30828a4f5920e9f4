import json
import re
from contextlib import closing
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.calllog import SEEN, Server, attributes, criterion, new_object, record

SLICE = "imscore.store.calllog.box.SLICE"


@pytest.fixture
def calls(server, alice):
    """Four entries, stored a minute apart from 09:15. Gives the places of a search's matches."""
    server.log(caller="tel:+15550100")
    server.wait(60)
    server.log(direction="Out", callee="sip:Carol_Ann@ims.test", duration=100)
    server.wait(60)
    server.log(device="Zoë's 100% phone", duration=9)
    server.wait(60)
    alice("POST", "objects", object=new_object(From=["tel:1", "tel:2"], Note="Ring back"))
    urls = alice.urls()[::-1]
    alice.flag("PUT", urls[1])
    return lambda *criteria, **more: [urls.index(url) for url in alice.urls(*criteria, **more)]


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        (criterion("Flag", "\\seen"), [1]),
        (criterion("Flag", SEEN, False), [3, 2, 0]),
        (criterion("Flag", "\\See_"), []),
        (criterion("Attribute", "direction", "OUT"), [1]),
        (criterion("Attribute", "From", "tel:+15550100"), [0]),
        (criterion("Attribute", "From", "tel:2"), [3]),
        (criterion("Attribute", "To", "sip:carol_ann@ims.test"), []),
        (criterion("Attribute", "NOTE", "Ring back"), [3]),
        (criterion("Attribute", "Call-Duration", 9), [2]),
        (criterion("Attribute", "Diverted-To", ""), []),
        (criterion("Attribute", "x' OR 1 --", "' OR '1'='1"), []),
        (criterion("AllTextAttributes", value="CAROL"), [1]),
        (criterion("AllTextAttributes", value="ZOË"), [2]),
        (criterion("AllTextAttributes", value="%"), [2]),
        (criterion("AllTextAttributes", value="g ba"), [3]),
        (criterion("WholeWord", value="carol"), []),
        (criterion("WholeWord", value="back"), [3]),
        (criterion("WholeWord", value="+15550100"), [0]),
        (criterion("Date", value="minDate=2025-03-04T09:17:00Z"), [3, 2]),
        (criterion("Date", value="maxDate=2025-03-04T10:16:00+01:00"), [0]),
        (criterion("Date", value="minDate=2025-03-04T09:16:00Z&maxDate=2025-03-04T09:17:00Z"), [1]),
    ],
)
def test_criteria(calls, test, expected):
    assert calls(test) == expected
    assert calls(test, operator="Not") == [n for n in (3, 2, 1, 0) if n not in expected]


def test_operators(calls):
    incoming, bob = criterion("Attribute", "Direction", "In"), criterion("WholeWord", value="bob")
    assert calls(incoming, bob) == [2]
    assert calls(incoming, bob, operator="Or") == [2, 1, 0]
    assert calls(incoming, bob, operator="Not") == [3, 1, 0]


def test_sorting(calls):
    by_age = {"type": "Date", "order": "Ascending"}
    by_duration = {"type": "Attribute", "name": "Call-Duration"}
    assert calls(sortCriteria={"criterion": [by_age]}) == [0, 1, 2, 3]
    assert calls(sortCriterion=by_age) == [0, 1, 2, 3]
    assert calls(sortCriteria={"criterion": [by_duration, by_age]}) == [1, 2, 0, 3]


def test_scope(alice, calls):
    root, folder = ({"resourceURL": f"{alice.box}/folders/{id}"} for id in ("root", "calls"))
    assert calls(searchScope=root) == calls(searchScope=folder, nonRecursiveScope=True) == calls()
    assert calls(searchScope=root, nonRecursiveScope=True) == []


def test_simplified_synchronization(server, alice, url):
    created = alice.search(criterion("CreatedObjects", value="")).content
    assert len(created["object"]) == 1
    alice("DELETE", url)
    server.log(direction="Out")
    [new] = alice.entries(criterion("CreatedObjects", value=created["creationCursor"]))
    assert attributes(new)["Direction"] == "Out"
    vanished = alice.search(criterion("VanishedObjects", value="")).json["objectReferenceList"]
    assert [each["resourceURL"] for each in vanished["objectReference"]] == [url]


def test_the_creation_cursor_is_that_of_the_first_page(server, alice, url):
    server.log()
    first = alice.search(criterion("CreatedObjects"), maxEntries=1).content
    server.log(direction="Out")
    last = alice.search(criterion("CreatedObjects"), fromCursor=first["cursor"]).content
    assert alice.urls(criterion("CreatedObjects", value=last["creationCursor"])) == alice.urls()[:1]


@pytest.mark.parametrize(
    ("criteria", "selection", "id", "part"),
    [
        ([], {"maxEntries": None}, "SVC0002", "maxEntries"),
        ([], {"maxEntries": 0}, "SVC0002", "maxEntries"),
        ([], {"maxEntries": "many"}, "SVC0002", "maxEntries"),
        ([], {"fromCursor": "é.x"}, "SVC0002", "fromCursor"),
        ([], {"searchScope": {"resourceURL": "x"}}, "SVC0002", "searchScope"),
        ([], {"sortCriterion": {"type": "Size"}}, "SVC0003", "type"),
        ([criterion("PresetSearch", "x")], {}, "SVC0003", "type"),
        ([criterion("Attribute")], {}, "SVC0002", "name"),
        ([criterion("Date", value="minDate=yesterday")], {}, "SVC0002", "value"),
        ([criterion("CreatedObjects", value="x")], {}, "SVC0002", "value"),
        ([criterion("VanishedObjects"), criterion("Flag", SEEN)], {}, "SVC0002", "criterion"),
        ([criterion("Flag", SEEN)] * 17, {}, "SVC0002", "criterion"),
    ],
)
def test_a_bad_selection_names_its_fault(alice, criteria, selection, id, part):
    assert alice.search(*criteria, **selection).error[:3] == (400, id, part)


def test_a_cursor_is_good_for_one_order_of_one_box(server, alice, url):
    server.log()
    cursor = alice.search(maxEntries="1").content["cursor"]
    by_age = {"type": "Date", "order": "Ascending"}
    assert alice.search(fromCursor=cursor, sortCriterion=by_age).status == 400
    assert server.client("bob").search(fromCursor=cursor).status == 400
    assert alice.search(fromCursor=cursor[1:]).status == 400
    server.restart()
    assert alice.urls(fromCursor=cursor) == [url]


def test_a_long_search_lets_the_reactor_run(server, alice):
    for _ in range(10):
        server.log()
    selection = '{"selectionCriteria": {"maxEntries": 20}}'
    with patch(SLICE, 2):
        connection = server.begin("POST", f"{alice.box}/objects/operations/search", selection)
        assert connection.reply() is None
        server.wait(0)
    assert connection.reply().text.count("lastModSeq") == 10


def test_a_costly_search_reads_less_at_a_time(server, alice):
    for _ in range(10):
        server.log()
    words = {"criterion": [criterion("WholeWord", value="bob")] * 4}
    selection = json.dumps({"selectionCriteria": {"maxEntries": 20, "searchCriteria": words}})
    with patch(SLICE, 10):
        connection = server.begin("POST", f"{alice.box}/objects/operations/search", selection)
        assert connection.reply() is None
        server.wait(0)
    assert connection.reply().text.count("lastModSeq") == 10


@pytest.mark.parametrize("format", ["JSON", "XML"])
def test_so_does_a_long_page_let_the_reactor_run(server, alice, format):
    for _ in range(250):
        server.store.calllog.append(record())
    path = f"{alice.box}/objects/operations/search?resFormat={format}"
    connection = server.begin("POST", path, '{"selectionCriteria": {"maxEntries": 250}}')
    assert connection.reply() is None
    server.wait(0)
    numbers = re.findall(r"lastModSeq(?:>|\": )([0-9]+)", connection.reply().text)
    assert list(map(int, numbers)) == list(range(250, 0, -1))


@settings(max_examples=40)
@given(
    calls=st.lists(
        st.tuples(st.sampled_from(["a", "B", "é", ""]), st.integers(0, 11)), max_size=14
    ),
    keys=st.lists(st.tuples(st.sampled_from(["From", "Call-Duration"]), st.booleans()), max_size=2),
    newest_first=st.booleans(),
    size=st.integers(1, 5),
    slice=st.integers(1, 20),
    data=st.data(),
)
def test_pages_give_each_lasting_entry_once_and_in_order(
    calls, keys, newest_first, size, slice, data
):
    def order(descending):
        return "Descending" if descending else "Ascending"

    sorting = [{"type": "Attribute", "name": name, "order": order(down)} for name, down in keys]
    sorting.append({"type": "Date", "order": order(newest_first)})
    with closing(Server()) as server, patch(SLICE, slice):
        alice = server.client()
        for caller, duration in calls:
            server.store.calllog.append(record(caller=caller, duration=duration))
        by_url = dict(zip(alice.urls()[::-1], calls, strict=True))
        expected = list(by_url)[:: -1 if newest_first else 1]
        for name, descending in reversed(keys):
            expected.sort(key=lambda url, n=name != "From": by_url[url][n], reverse=descending)

        found, cursor = [], None
        while True:
            selection = {"maxEntries": size, "sortCriteria": {"criterion": sorting}}
            page = alice.search(fromCursor=cursor, **selection).content
            found += [entry["resourceURL"] for entry in page["object"]]
            if not (cursor := page.get("cursor")):
                break
            assert len(page["object"]) == size
            if expected and data.draw(st.booleans()):  # the box changes between two pages
                victim = data.draw(st.sampled_from(expected))
                alice("DELETE", victim)
                expected.remove(victim)
                del by_url[victim]
                server.log()
        assert [url for url in found if url in by_url] == expected
        assert len(found) == len(set(found))
