"""A database of any release opens in every later one, with all that it holds."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlite_utils import Migrations

from imscore.store import calllog, schema
from tests.support.calllog import SEEN, attributes, client_in
from tests.support.specimen import ALICE_PORT, BOB_PORT, LISTS
from tests.support.stores import OPC, K, opened
from tests.support.world import World, finish

DUMPS = sorted(Path(__file__).with_name("formats").glob("*.sql"))


def restored(dump, folder):
    with closing(sqlite3.connect(folder / "old.db")) as db:
        db.executescript(dump.read_text(encoding="utf-8"))
    return folder / "old.db"


@pytest.fixture(params=DUMPS, ids=lambda dump: dump.stem)
def world(request, tmp_path):
    with closing(World(db=restored(request.param, tmp_path))) as world:
        yield world
        assert not world.errors


def test_subscribers_and_their_documents(world):
    erin = world.store.subscribers.describe("erin")
    assert (erin["number"], erin["aliases"]) == ("+12025550105", ["helpdesk"])
    assert (erin["profile"], erin["options"]) == ("ims", {"ect.allowed": False})
    keys = world.store.subscribers.login("001010000000001@ims.test").aka
    assert (keys.k.hex(), keys.opc.hex(), erin["aka"]["sqn"]) == (K, OPC, 64)
    lists = world.browser("erin", "hunter2").get("/resource-lists/users/sip:erin@ims.test/index")
    assert lists.body == LISTS


def test_a_binding_takes_a_call_that_stored_documents_divert(world):
    bob = world.phone("bob", port=BOB_PORT, register=False)
    world.phone("dave").calls("helpdesk")
    assert bob.wait_for("INVITE").uri.user == "bob"
    assert world.hops("cdiv", what=181)


def test_a_stored_call_ends_on_both_sides_and_is_logged(world):
    phones = [
        world.phone(user, port=port, register=False)
        for user, port in (("alice", ALICE_PORT), ("bob", BOB_PORT))
    ]
    world.cscf.registrations.deactivate("alice")
    assert [phone.expect("BYE").call_id for phone in phones] == ["specimen"] * 2
    (entry,) = client_in(world, "bob").entries()
    assert attributes(entry)["Call-Disposition"] == "ANSWERED"
    finish(world)


def test_the_call_log_and_its_subscription(world):
    log = client_in(world, "carol")
    (entry,) = log.entries()
    assert SEEN in entry["flags"]["flag"] and attributes(entry)["From"] == "sip:alice@ims.test"
    (channel,) = log("GET", log.channels).content["notificationChannel"]
    events = ""
    for _ in range(2):  # the list that was under way, then what waited behind it
        poll = log("POST", channel["channelData"]["channelURL"], longPollingRequestParameters=None)
        events += json.dumps(poll.json)
        world.advance(1)
        if "deletedObject" in events:
            break
    assert "deletedObject" in events and entry["resourceURL"] in events


def test_the_newest_dump_has_todays_tables(tmp_path):
    """Else a migration was edited, or a new one lacks its dump."""
    sql = "SELECT name, sql FROM sqlite_master WHERE tbl_name != '_sqlite_migrations' ORDER BY 1"
    with closing(sqlite3.connect(restored(DUMPS[-1], tmp_path))) as old, opened() as new:
        assert old.execute(sql).fetchall() == new.database.query(sql)


def test_a_migration_can_rebuild_a_table_that_others_refer_to(tmp_path):
    later = Migrations("later")
    later(name="rebuild")(lambda db: db["subscribers"].transform(types={"sqn": int}))
    with opened(restored(DUMPS[-1], tmp_path)) as store:
        store.database.migrate([schema.migrations, calllog.migrations, later], lambda: None)
        assert store.documents.get("erin", "resource-lists", "index") == LISTS
        store.subscribers.remove("erin")
        assert store.documents.get("erin", "resource-lists", "index") is None
