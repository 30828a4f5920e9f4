import sqlite3
from contextlib import closing
from unittest.mock import patch

import pytest

from imscore.store import Store, StoreError
from tests.support.calllog import record


@pytest.fixture
def store(tmp_path):
    with closing(Store.open(tmp_path / "imscore.db")) as store:
        yield store


def durations(store, user="alice"):
    return [int(entry.attribute("Call-Duration")) for entry in store.calllog.box(user).newest(5000)]


def test_calls_of_several_users_keep_their_order(store):
    for n, user in enumerate(["alice", "bob", "nobody", "alice", "sales", "alice"]):
        store.calllog.append(record(user, duration=n))
    assert [durations(store, user) for user in ("alice", "bob", "sales")] == [[5, 3, 0], [1], [4]]
    assert (store.calllog.box("alice").size, store.calllog.box("nobody")) == (3, None)


def test_closing_writes_what_is_queued(tmp_path):
    with closing(Store.open(tmp_path / "imscore.db")) as store:
        for n in range(1200):
            store.calllog.append(record(duration=n))
    with closing(Store.open(tmp_path / "imscore.db")) as store:
        assert durations(store) == list(range(1200))[::-1]


def test_calls_wait_while_the_database_is_full(store):
    [(pages,)] = store.database.query("PRAGMA page_count")
    store.database.query(f"PRAGMA max_page_count = {pages}")
    for n in range(400):
        store.calllog.append(record(duration=n))
    with pytest.raises(StoreError, match="disk is full"):
        store.calllog.flush()
    assert durations(store) == []
    store.database.query("PRAGMA max_page_count = 100000")
    assert durations(store) == list(range(400))[::-1]


@patch("imscore.store.calllog.log.MAX_PENDING", 3)
def test_the_queue_is_bounded_and_a_loss_is_reported(store):
    reports = []
    store.database.report = reports.append
    with closing(sqlite3.connect(store.database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        for n in range(5):
            store.calllog.append(record(duration=n))
            assert durations(store) == []
    assert durations(store) == [2, 1, 0]
    assert "the call log's queue is full; calls lost: 1" in reports


def test_nothing_is_left_of_a_removed_subscribers_box(store):
    for _ in range(2):
        store.calllog.append(record("carol"))
    box = store.calllog.box("carol")
    box.remove([1], "deleted")
    box.save("subscription", "s", {})
    store.subscribers.put("carol", {"password": "changed"})
    assert store.calllog.box("carol").size == 1
    store.subscribers.remove("carol")
    for table in ("entries", "tombstones", "records"):
        assert store.database.query(f"SELECT * FROM calllog_{table}") == []


def test_a_tombstone_names_nobody(store):
    store.calllog.append(record(device="bob's", diverted_to="sip:carol@ims.test"))
    store.calllog.box("alice").remove([1], "deleted")
    [row] = store.database.query("SELECT * FROM calllog_tombstones")
    assert not any(name in str(row) for name in ("alice", "bob", "carol"))
