"""The call log's tables. A released migration is never edited: add another."""

from sqlite_utils import Database, Migrations

migrations = Migrations("calllog")


@migrations()
def boxes_and_their_entries(db: Database) -> None:
    # The epoch tells a box from an earlier one of the same user, in this or another database.
    db.execute(
        "CREATE TABLE calllog_boxes (box INTEGER PRIMARY KEY AUTOINCREMENT,"
        " user TEXT NOT NULL UNIQUE REFERENCES subscribers ON DELETE CASCADE,"
        " epoch TEXT NOT NULL DEFAULT (lower(hex(randomblob(4)))),"
        " modseq INTEGER NOT NULL DEFAULT 0, entries INTEGER NOT NULL DEFAULT 0)"
    )
    db.execute("INSERT INTO calllog_boxes (user) SELECT user FROM subscribers")
    db.execute(
        "CREATE TRIGGER calllog_new_box AFTER INSERT ON subscribers"
        " BEGIN INSERT INTO calllog_boxes (user) VALUES (new.user); END"
    )
    owner = "box INTEGER NOT NULL REFERENCES calllog_boxes ON DELETE CASCADE"
    # An attribute that an entry lacks is ''. In a tombstone, what was erased is NULL.
    texts = (
        "flags", "direction", "disposition", "media", "context", "date", "caller", "callee",
        "duration", "started", "device", "status", "diverted_to", "extra",
    )  # fmt: skip
    columns = (
        f"{owner}, number INTEGER NOT NULL, modseq INTEGER NOT NULL, stored REAL NOT NULL, "
        + "".join(f"{name} TEXT, " for name in texts)
        + "correlation_id TEXT, correlation_tag TEXT, gone TEXT"
    )
    db.execute(f"CREATE TABLE calllog_entries ({columns}, PRIMARY KEY (box, number)) WITHOUT ROWID")
    db.execute(
        f"CREATE TABLE calllog_tombstones ({columns}, PRIMARY KEY (box, modseq)) WITHOUT ROWID"
    )
    # A new entry has its number as its mod-sequence, so logging a call touches no index.
    db.execute(
        "CREATE INDEX calllog_changed ON calllog_entries (box, modseq) WHERE modseq > number"
    )
    db.execute(
        f"CREATE TABLE calllog_records ({owner}, kind TEXT NOT NULL, id TEXT NOT NULL,"
        " record TEXT NOT NULL, PRIMARY KEY (box, kind, id))"
    )
