"""Copy what can still be read from a damaged store into a new one."""

import sqlite3
from contextlib import suppress

from skwind.batch._store.analyses import verified
from skwind.batch._store.verdicts import read_history

# The tables of a group refer to each other, so all of them are copied or none.
_RESULTS = ("files", "analyses", "events")
_REVIEW = ("marks", "steps", "changes")
_SEPARATE = [("runs", "run_recordings"), ("outputs",), ("ranked", "candidates")]
_KEPT_PROPERTIES = "name IN ('audio', 'cut copies', 'learnt', 'names')"


def salvage_results(damaged: sqlite3.Connection, new: sqlite3.Connection) -> bool:
    """Return whether the files and events were intact. If not, the exported tables are needed."""
    if not _copy(damaged, new, _RESULTS):
        return False
    for tables in _SEPARATE:
        _copy(damaged, new, tables)
    # A summary that is lost is measured again by the next report.
    query = "SELECT *, CAST(summary AS BLOB) FROM noise WHERE analysis = ?"
    for (analysis,) in new.execute("SELECT id FROM analyses WHERE has_noise").fetchall():
        try:
            for *fields, crc, summary, content in damaged.execute(query, (analysis,)).fetchall():
                verified(crc, content)
                new.execute(
                    "INSERT INTO noise VALUES (?, ?, ?, ?, ?, ?, ?)", (*fields, crc, summary)
                )
        except sqlite3.DatabaseError:
            new.execute("UPDATE analyses SET has_noise = 0 WHERE id = ?", (analysis,))
    return True


def salvage_review(damaged: sqlite3.Connection, new: sqlite3.Connection) -> bool:
    """Return whether the verdicts were intact. The audio folder is copied too, if it can be."""
    with suppress(sqlite3.DatabaseError):
        rows = damaged.execute(f"SELECT * FROM properties WHERE {_KEPT_PROPERTIES}").fetchall()
        new.executemany("REPLACE INTO properties VALUES (?, ?)", rows)
    return _copy(damaged, new, _REVIEW)


def check(database: sqlite3.Connection) -> None:
    """Raise DatabaseError if any part of a store is damaged."""
    (finding,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        raise sqlite3.DatabaseError("it fails SQLite's integrity check")
    _check_events(database)
    read_history(database)
    for crc, summary in database.execute("SELECT crc, CAST(summary AS BLOB) FROM noise"):
        verified(crc, summary)


def _check_events(database: sqlite3.Connection) -> None:
    for crc, packed in database.execute(
        "SELECT crc, packed FROM analyses LEFT JOIN events ON analysis = id"
    ):
        verified(crc, packed)


def _copy(damaged: sqlite3.Connection, new: sqlite3.Connection, tables: tuple[str, ...]) -> bool:
    try:
        for table in tables:
            rows = damaged.execute(f"SELECT * FROM {table}")
            places = ", ".join("?" * len(rows.description))
            new.executemany(f"INSERT INTO {table} VALUES ({places})", rows)
        if "events" in tables:
            _check_events(new)
        if "changes" in tables:
            read_history(new)
    except sqlite3.DatabaseError:
        for table in tables:
            new.execute(f"DELETE FROM {table}")
        return False
    return True
