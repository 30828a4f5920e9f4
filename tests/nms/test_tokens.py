"""Whatever a client sends as a cursor, a token, an id or a date gets an answer of the API's own."""

import random
from urllib.parse import quote

import pytest

from tests.support.calllog import criterion

PIECES = [
    *"-.=&%/\\ \t\n\0:+Z0", "é", "٣", "²", "\ud800", "\U0001f4de", "00", "-1", "1e9", "9" * 18,
    "9" * 40, "null", "W10", "==", "%00", "%ff", "0001-01-01", "+23:59", "minDate=", "x" * 1100,
]  # fmt: skip


def mutants(*valid, count=120):
    draw = random.Random(24174)
    for _ in range(count):
        text = draw.choice(valid)
        for _ in range(draw.randint(1, 3)):
            at = draw.randint(0, len(text))
            text = text[:at] + draw.choice(["", *PIECES]) + text[at + draw.choice([0, 1, 2, 99]) :]
        yield text


@pytest.fixture
def page(server, alice, url):
    server.log()
    by_caller = {"criterion": [{"type": "Attribute", "name": "From"}]}
    selection = {"maxEntries": 1, "sortCriteria": by_caller}
    return selection, alice.search(criterion("CreatedObjects"), **selection).content


def test_only_a_cursor_that_was_given_out_is_taken(alice, page):
    selection, content = page
    for cursor in mutants(content["cursor"]):
        answer = alice.search(fromCursor=cursor, **selection)
        if cursor.strip() not in ("", content["cursor"]):
            assert answer.error == (400, "SVC0002", "fromCursor")


def test_creation_cursors_and_dates(alice, page):
    dates = "minDate=2025-03-04T09:15:00Z&maxDate=9999-12-31T23:59:59-01:00", "maxDate=0001-01-01"
    for type, valid in [("CreatedObjects", [page[1]["creationCursor"]]), ("Date", dates)]:
        for value in mutants(*valid):
            answer = alice.search(criterion(type, value=value))
            assert answer.status == 200 or answer.error == (400, "SVC0002", "value")


def test_a_restart_token_is_refused_replayed_or_reset(server, alice, phone, page):
    subscription = alice.subscribe(phone.url).content
    now, kinds = subscription["restartToken"], set()
    oldest = now[:-1] + "0"
    for token in (oldest, *mutants(now, oldest)):
        answer = alice(
            "POST", subscription["resourceURL"], nmsSubscriptionUpdate={"restartToken": token}
        )
        assert answer.status == 200 or answer.error == (400, "SVC0002", "restartToken")
        kinds |= {kind for each in phone.take() for event in each["nmsEvent"] for kind in event}
        assert alice("GET", subscription["resourceURL"]).content["restartToken"] == now
    assert kinds == {"changedObject", "resetBox"}


@pytest.mark.parametrize("piece", ["9", "-", ".", "=", "&minDate="])
def test_a_long_one_is_refused_unread(alice, phone, page, piece):
    """So no input can take long, whatever the parsers behind this check would do with it."""
    selection, content = page
    tail, subscription = piece * 100_000, alice.subscribe(phone.url).content
    update = {"restartToken": subscription["restartToken"] + tail}
    for answer in (
        alice.search(fromCursor=content["cursor"] + tail, **selection),
        alice.search(criterion("CreatedObjects", value=content["creationCursor"] + tail)),
        alice.search(criterion("Date", value="minDate=2025-03-04" + tail)),
        alice("POST", subscription["resourceURL"], nmsSubscriptionUpdate=update),
    ):
        assert answer.status == 400 and "is longer than" in str(answer.content)


def test_ids_in_urls_and_paths(alice, url):
    front, _, valid = url.rpartition("/")
    for id in mutants(valid):
        escaped = quote(id, safe="", errors="replace")
        for where in (f"{front}/{escaped}", f"objects/operations/pathToId?path=/calls/{escaped}"):
            answer = alice("GET", where)
            if answer.status == 200:
                assert answer.content["resourceURL"] == url
            else:
                assert answer.error[:2] in [(400, "SVC0002"), (404, "SVC0004")]
