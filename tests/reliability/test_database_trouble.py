"""A database that cannot be written, and one that is copied, under a running core."""

import os
import resource
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from tests.support import needs
from tests.support.process import until


@contextmanager
def locked(core):
    with closing(sqlite3.connect(core.db, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def full(core):
    """No file of the core can grow beyond the write-ahead log's present size."""
    needs.that(hasattr(resource, "prlimit"), "prlimit")
    usual = resource.prlimit(core.process.pid, resource.RLIMIT_FSIZE)
    size = os.path.getsize(f"{core.db}-wal")
    resource.prlimit(core.process.pid, resource.RLIMIT_FSIZE, (size, usual[1]))
    yield
    resource.prlimit(core.process.pid, resource.RLIMIT_FSIZE, usual)


@contextmanager
def read_only(core):
    """File modes do not bind root, but a write version above 2 in the file's header does."""

    def restart(write_version):
        core.stop()
        with open(core.db, "r+b") as file:
            file.seek(18)
            file.write(bytes([write_version]))
        core.start()

    restart(3)
    yield
    restart(2)


def assert_refused_but_calls_go_on(core, alice, bob, cause):
    reply = core.set_timer("alice", 33)
    assert reply.status == 503 and cause in reply.body.decode()
    reply = core.nms("bob", "PUT", f"{core.entries('bob')[0]}/flags/%5CSeen")
    assert reply.status == 503 and "Retry-After" in reply.headers
    assert "Retry-After" in core.phone("carol", register=False).register(expect=500)
    assert core.timer("alice") == 11
    talk(alice, bob)
    assert cause in core.log


def talk(alice, bob):
    alice.connects(bob)[0].hang_up()
    bob.wait_for("BYE")
    alice.wait_for(200, "BYE")


@pytest.fixture
def phones(core):
    """alice and bob, after one call and one XCAP write."""
    alice, bob = core.phone("alice"), core.phone("bob")
    talk(alice, bob)
    until(lambda: core.entries("bob"), "the call's entry")
    assert core.set_timer("alice", 11).status == 200
    return alice, bob


@pytest.mark.parametrize(
    ("trouble", "cause"), [(locked, "is locked by another program"), (full, "disk may be full")]
)
def test_changes_are_refused_and_calls_are_written_later(core, phones, trouble, cause):
    alice, bob = phones
    with trouble(core):
        assert_refused_but_calls_go_on(core, alice, bob, cause)
        ours, _ = alice.connects(bob)
    until(lambda: "can be written again" in core.log, "the core to notice")
    until(lambda: _count(core.db, "dialogs") == 1, "the postponed call to be stored")
    until(lambda: len(core.entries("bob")) == 2, "the postponed entry")
    assert core.set_timer("alice", 44).status == 200
    core.kill()
    core.start()
    ours.hang_up()
    bob.wait_for("BYE")
    assert core.timer("alice") == 44
    core.assert_sound()


def test_a_read_only_database_still_serves_calls(core, phones):
    with read_only(core):
        assert_refused_but_calls_go_on(core, *phones, "is read-only")
        refused = core.cli("subscriber", "add", "erin", check=False)
        assert refused.returncode == 1
        assert refused.stderr == f"Error: the database {core.db} is read-only\n"
    assert "calls lost from the call log: 2" in core.log


def test_a_backup_of_a_busy_core_is_a_database_like_any_other(core, phones):
    alice, bob = phones
    ours, _ = alice.connects(bob)
    copy, seconds = core.folder / "copy.db", 11
    with ThreadPoolExecutor() as pool:
        backup = pool.submit(core.cli, "backup", copy)
        while not backup.done():
            seconds = 5 + seconds % 170
            assert core.set_timer("dave", seconds).status == 200
        backup.result()
    core.assert_sound(copy)
    core.stop()
    copy.replace(core.db)
    core.start()
    assert core.timer("alice") == 11 and len(core.entries("bob")) == 1
    ours.hang_up()
    bob.wait_for("BYE")
    alice.drain()
    talk(alice, bob)


def _count(file, table):
    with closing(sqlite3.connect(file)) as db:
        return db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
