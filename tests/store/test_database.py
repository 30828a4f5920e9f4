import sqlite3
from contextlib import closing, contextmanager
from threading import Timer

import pytest

from imscore.store import Store, StoreError, database, records
from tests.support.stores import opened


@pytest.fixture
def path(tmp_path):
    with opened(tmp_path / "a.db"):
        return tmp_path / "a.db"


@pytest.fixture
def store(path):
    with opened(path) as store:
        store.database.patience = 0.01
        yield store


def outsider(path):
    return closing(sqlite3.connect(path, isolation_level=None))


@contextmanager
def locked(store):
    with outsider(store.database.path) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield "is locked by another program"


@contextmanager
def read_only(store):
    store.database.query("PRAGMA query_only = ON")
    yield "is read-only"
    store.database.query("PRAGMA query_only = OFF")


@contextmanager
def full(store):
    store.database.query("PRAGMA max_page_count = 1")
    yield "the disk is full"
    store.database.query("PRAGMA max_page_count = 1000000")


def test_everything_is_there_after_opening_again(path):
    with opened(path) as store:
        kept = (store.domain, store.secret, store.admin_token)
        store.subscribers.remove("dave")
        store.bindings.save("a\udcff", {"contact": "\udcff"})
        store.dialogs.save("b", {"n": 1})
        store.dialogs.save("b", {"n": 2})
        store.dialogs.save("c", {})
        store.dialogs.drop("c")
    with opened(path) as store:
        assert (store.domain, store.secret, store.admin_token) == kept
        assert store.subscribers.get("dave") is None
        assert store.bindings.load() == {"a\udcff": {"contact": "\udcff"}}
        assert store.dialogs.load() == {"b": {"n": 2}}


@pytest.mark.parametrize(
    ("sql", "sentence"),
    [
        ("INSERT INTO _sqlite_migrations (migration_set, name) VALUES ('imscore', 'x')", "newer"),
        ("INSERT INTO _sqlite_migrations (migration_set, name) VALUES ('future', 'x')", "newer"),
        ("PRAGMA user_version = 2", "newer"),
        ("DROP TABLE _sqlite_migrations", "belongs to another program"),
        ("DELETE FROM core", "is damaged"),
    ],
)
def test_a_database_that_is_not_ours_to_use_is_left_untouched(path, sql, sentence):
    with outsider(path) as other:
        other.execute(sql)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=sentence):
        Store.open(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"user,password\n" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:-4096] + b"\xff" * 4096,
    ],
)
def test_damage_is_named(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(StoreError, match=r"a\.db is damaged"), opened(path) as store:
        store.database.verify()


def test_the_domain_is_fixed_when_the_database_is_made(path, tmp_path):
    with pytest.raises(StoreError, match=r"was made for the domain ims\.test"):
        Store.open(path, "other.test")
    with pytest.raises(StoreError, match="must be a host name"):
        Store.open(tmp_path / "b.db", 'a"b')
    assert not (tmp_path / "b.db").exists()


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(StoreError, match="cannot be made: No such file or directory"):
        Store.open(tmp_path / "absent" / "a.db")


def test_two_programs_may_make_a_database_at_once(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db", check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        release = Timer(0.05, other.rollback)
        release.start()
        try:
            with opened(tmp_path / "a.db") as store:
                assert store.database.query("PRAGMA journal_mode") == [("wal",)]
        finally:
            release.join()


def test_a_database_made_through_a_link_is_its_owners_alone(tmp_path):
    (tmp_path / "link.db").symlink_to("real.db")
    with opened(tmp_path / "link.db"):
        assert {file.stat().st_mode & 0o777 for file in tmp_path.glob("real.db*")} == {0o600}


def test_the_wal_file_shrinks_after_a_large_write(store, path):
    store.bindings.save("large", {"text": "x" * 2 * database.MAX_IDLE_WAL})
    store.bindings.save("small", {})
    assert path.with_name("a.db-wal").stat().st_size <= database.MAX_IDLE_WAL


def test_refresh_shows_what_another_process_wrote(store, path):
    heard = []
    store.subscribers.watch(heard.append)
    alice = store.subscribers.get("alice")
    assert store.subscribers.get("erin") is None
    with opened(path) as other:
        other.bindings.save("a", {})
        store.refresh()
        assert store.subscribers.get("alice") is alice
        other.subscribers.put("erin", {})
        store.subscribers.put("bob", {})  # a write of our own must not hide theirs
        assert store.subscribers.get("erin")
    with outsider(path) as other:
        other.execute("UPDATE subscribers SET profile = 'ims'")
    store.refresh()
    assert store.subscribers.get("alice").profile == "ims"
    assert heard == [None, "bob", None]


def test_a_transaction_that_fails_leaves_no_trace_in_memory(store):
    heard = []
    store.subscribers.watch(heard.append)
    with pytest.raises(ZeroDivisionError), store.transaction():
        store.subscribers.put("erin", {})
        store.documents.put("bob", "resource-lists", b"<a/>", "index")
        assert store.subscribers.get("erin") and store.documents.names("bob", "resource-lists")
        raise ZeroDivisionError
    assert store.subscribers.get("erin") is None
    assert store.documents.names("bob", "resource-lists") == heard == []


@pytest.mark.parametrize("trouble", [locked, read_only, full])
def test_trouble_is_named_and_reported_and_dialogs_are_written_after_it(store, trouble):
    reports, large = [], {"text": "x" * 9000}
    store.database.report = reports.append
    store.dialogs.save("ended", {})
    with trouble(store) as cause:
        with pytest.raises(StoreError, match=cause):
            store.bindings.save("a", large)
        with pytest.raises(StoreError, match=cause):
            store.documents.put("carol", "simservs", b"x" * 9000)
        store.dialogs.save("begun", large)
        store.dialogs.flush()
        assert len(reports) == 1 and cause in reports[0]
        store.dialogs.drop("ended")
        store.refresh()
        assert store.subscribers.get("carol").simservs.element("communication-waiting") is not None
    store.dialogs.flush()
    assert store.dialogs.load() == {"begun": large}
    store.bindings.save("a", large)
    assert "can be written again" in reports[-1]


def test_a_write_that_changes_nothing_is_no_sign_of_recovery(store):
    reports = []
    store.database.report = reports.append
    with full(store):
        for key in "abc":
            store.dialogs.save(key, {"text": "x" * 9000})
            store.dialogs.drop(key)
    assert len(reports) == 1


def test_a_stored_profile_outlives_a_shared_set_that_it_names(store):
    reports = []
    store.database.report = reports.append
    named = b"<Extension><SharedIFCSetID>7</SharedIFCSetID></Extension></ServiceProfile>"
    store.documents.put(
        "bob", "ifc", store.documents.default("ifc").replace(b"</ServiceProfile>", named)
    )
    servers = [[each.server for each in store.documents.criteria(u)] for u in ("alice", "bob")]
    assert servers[0] == servers[1] != []
    assert "the iFC of bob" in reports[0] and "shared iFC set 7" in reports[0]


def test_only_subscribers_and_documents_wait_for_the_disk(store):
    levels = []
    store.database.define("note", levels.append)
    for table in ("documents", "subscribers", "bindings", "dialogs"):
        store.database.execute(
            f"CREATE TEMP TRIGGER on_{table} AFTER INSERT ON {table}"
            " BEGIN SELECT note(synchronous) FROM pragma_synchronous; END"
        )
    store.documents.put("carol", "simservs", b"<a/>")
    with store.transaction():
        store.subscribers.put("erin", {})
    store.bindings.save("a", {})
    store.dialogs.save("a", {})
    assert levels == [2, 2, 1, 1]  # FULL and NORMAL


def test_a_lock_is_waited_for_once_and_never_by_a_dialog(store):
    statements = []
    store.database._connection.set_trace_callback(statements.append)

    def waits():
        return sum(sql == "PRAGMA busy_timeout = 10" for sql in statements)

    for times in (1, 2):
        with locked(store):
            store.dialogs.save("a", {})
            assert waits() == times - 1
            for _ in range(3):
                with pytest.raises(StoreError):
                    store.bindings.save("a", {})
            assert waits() == times
        store.bindings.save("a", {})


def test_postponed_writes_are_bounded(store, monkeypatch):
    monkeypatch.setattr(records, "MAX_POSTPONED", 2)
    with locked(store):
        for key in "abc":
            store.dialogs.save(key, {})
    store.dialogs.flush()
    assert list(store.dialogs.load()) == ["b", "c"]


def test_a_backup_is_one_file_with_all_that_was_committed(store, tmp_path):
    store.subscribers.put("erin", {})
    (tmp_path / "safe").mkdir()
    with locked(store):
        store.database.backup(tmp_path / "safe" / "copy.db")
    assert [file.name for file in (tmp_path / "safe").iterdir()] == ["copy.db"]
    with opened(tmp_path / "safe" / "copy.db") as copy:
        assert copy.subscribers.export_csv() == store.subscribers.export_csv()


@pytest.mark.parametrize(
    ("name", "sentence"),
    [
        ("a.db", "database itself"),
        ("a.db-wal", "database itself"),
        ("no/b.db", "No such file"),
        ("used.db", "in use"),
    ],
)
def test_a_backup_that_cannot_be_made(store, tmp_path, name, sentence):
    with opened(tmp_path / "used.db"), pytest.raises(StoreError, match=sentence):
        store.database.backup(tmp_path / name)
