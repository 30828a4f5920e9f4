"""The tables, as sqlite-utils migrations. Never edit a released one (docs/configuration.md)."""

from sqlite_utils import Database, Migrations

migrations = Migrations("imscore")


@migrations()
def subscribers_and_their_state(db: Database) -> None:
    db.execute(
        "CREATE TABLE core (domain TEXT NOT NULL, secret BLOB NOT NULL, admin_token TEXT NOT NULL,"
        " url TEXT, revision INTEGER NOT NULL DEFAULT 0)"
    )
    db.execute(
        "CREATE TABLE subscribers (user TEXT PRIMARY KEY, number TEXT, aliases TEXT NOT NULL,"
        " profile TEXT NOT NULL, options TEXT NOT NULL, impi TEXT, hashes TEXT NOT NULL,"
        " k BLOB, opc BLOB, amf BLOB, sqn INTEGER NOT NULL)"
    )
    owner = "user TEXT NOT NULL REFERENCES subscribers ON DELETE CASCADE"
    # Every identity key and login, so that no two subscribers share one.
    db.execute(f"CREATE TABLE names (name TEXT PRIMARY KEY, {owner}) WITHOUT ROWID")
    db.execute("CREATE INDEX names_by_user ON names (user)")
    db.execute(
        f"CREATE TABLE documents ({owner}, kind TEXT NOT NULL, name TEXT NOT NULL,"
        " data BLOB NOT NULL, PRIMARY KEY (user, kind, name))"
    )
    for table in ("bindings", "dialogs"):
        db.execute(
            f"CREATE TABLE {table} (key BLOB PRIMARY KEY, record TEXT NOT NULL) WITHOUT ROWID"
        )
    # The revision tells a running core that what it has cached is stale, whoever wrote.
    cached = {
        "subscribers": "number, aliases, profile, options, impi, hashes, k, opc, amf",
        "documents": "data",
    }
    for table, columns in cached.items():
        for event in ("insert", f"update of {columns}", "delete"):
            db.execute(
                f"CREATE TRIGGER {table}_{event.split()[0]} AFTER {event} ON {table}"
                " BEGIN UPDATE core SET revision = revision + 1; END"
            )
