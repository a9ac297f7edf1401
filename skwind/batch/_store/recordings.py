"""Queries that change a survey's runs, files and analyses.

A *file* is a name below the survey's folder. A *recording* is a sound, known by its fingerprint,
which several files may hold. An *analysis* is what one set of models found in a recording. Its
searches are *current* until a later run replaces them.
"""

import json
import posixpath
import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from skwind._audio.fingerprint import is_silent, start_alike
from skwind.batch._find.names import displaced_name
from skwind.batch._store.searches import Search, parse_searches
from skwind.batch._store.sql import put, write_property

EVENT_NUMBERS = ["start", "end", "low", "high", "score"]
#: A recording's events are one array of these, which loads far faster than a row for each would.
PACKED_EVENT = np.dtype(
    [*((name, "<f8") for name in EVENT_NUMBERS), ("label", "<i2"), ("channel", "<i2")]
)
AUDIO_MEASURES = ["channel", "duration", "usable", "wind_db", "gust_db"]
#: These begin the stand-in for the fingerprint of a recording that was imported without its sound.
BY_NAME, BY_OLD_DIGEST = "name:", "v1:"
NO_SEARCHES = "[]"

_TABLES_BY_FINGERPRINT = ("files", "analyses", "run_recordings", "outputs", "ranked", "candidates")
_LEAVING = "/"  # No name begins with this, so it marks the rows of files that have moved.


class KnownFile(NamedTuple):
    """What a run needs to recognise a file of the survey. A failed one has no fingerprint."""

    file: str
    fingerprint: str
    stamp: str | None
    old_digest: str | None
    header: str | None
    length: float | None
    added: int


def is_provisional(fingerprint: str) -> bool:
    return fingerprint.startswith((BY_NAME, BY_OLD_DIGEST))


def known_files(database: sqlite3.Connection) -> list[KnownFile]:
    rows = database.execute(f"SELECT {', '.join(KnownFile._fields)} FROM files ORDER BY file")
    return [KnownFile(*row) for row in rows]


def known_file(database: sqlite3.Connection, file: str) -> KnownFile | None:
    query = f"SELECT {', '.join(KnownFile._fields)} FROM files WHERE file = ?"
    row = database.execute(query, (file,)).fetchone()
    return row and KnownFile(*row)


def analysed_with(database: sqlite3.Connection, settings: str) -> set[str]:
    """The fingerprints of the recordings that have an analysis under these settings."""
    query = "SELECT fingerprint FROM analyses WHERE settings = ?"
    return {fingerprint for (fingerprint,) in database.execute(query, (settings,))}


def add_file(database: sqlite3.Connection, row: dict[str, Any]) -> None:
    """Put a file in the survey. Another recording that had its name is kept under a new one."""
    earlier = known_file(database, row["file"])
    if earlier and earlier.fingerprint == row["fingerprint"]:
        row = row | {"added": earlier.added}
    elif earlier and not _is_superseded(earlier.fingerprint, row["fingerprint"]):
        names = (displaced_name(row["file"], number) for number in count(1))
        name = next(name for name in names if not known_file(database, name))
        database.execute("UPDATE files SET file = ? WHERE file = ?", (name, row["file"]))

    query = """SELECT first_name, start_time, zone FROM files
               WHERE fingerprint = ? AND fingerprint != '' ORDER BY added LIMIT 1"""
    inherited = database.execute(query, (row["fingerprint"],)).fetchone()
    first_name, start_time, zone = inherited or (row["file"], "", "")
    if row["start_time"] is None:  # It may have been renamed, and lost its time stamp.
        row = row | {"start_time": start_time, "zone": zone}
    put(database, "files", row | {"first_name": first_name})


def _is_superseded(earlier: str, new: str) -> bool:
    """Whether a file held nothing, or held this same recording before it was edited or complete."""
    return not earlier or is_silent(earlier) or start_alike(earlier, new)


def remove_files(database: sqlite3.Connection, files: Iterable[str]) -> None:
    """Their analyses and verdicts stay, and count again if a run meets the same sound."""
    database.executemany("DELETE FROM files WHERE file = ?", [(file,) for file in files])


def add_note(database: sqlite3.Connection, file: str, note: str) -> None:
    update = "UPDATE files SET note = ltrim(note || '. ', '. ') || ? WHERE file = ?"
    database.execute(update, (note, file))


def rename_files(database: sqlite3.Connection, prefix: str, moved: Iterable[str]) -> None:
    """Put a folder before every name. The ``moved`` files wait for `forget_moved`."""
    # In two steps, so that no name is taken twice on the way.
    database.execute("UPDATE files SET file = ? || file", (_LEAVING,))
    names = {file for (file,) in database.execute("SELECT substr(file, 2) FROM files")}
    renamed = [(posixpath.join(prefix, file), _LEAVING + file) for file in names - set(moved)]
    database.executemany("UPDATE files SET file = ? WHERE file = ?", renamed)


def forget_moved(database: sqlite3.Connection) -> None:
    database.execute("DELETE FROM files WHERE file LIKE ?", (f"{_LEAVING}%",))


def reidentify(database: sqlite3.Connection, provisional: str, fingerprint: str) -> None:
    """Give an imported recording, and its review, the fingerprint that it is found to have."""
    for table in (*_TABLES_BY_FINGERPRINT, "marks"):
        update = f"UPDATE OR IGNORE {table} SET fingerprint = ? WHERE fingerprint = ?"
        n_changed = database.execute(update, (fingerprint, provisional)).rowcount
        if n_changed and table == "marks":
            write_property(database, "log", None)  # The log of verdicts is then written anew.


def add_analysis(
    database: sqlite3.Connection, fingerprint: str, settings: str, result: dict[str, Any]
) -> None:
    """Keep what a worker found. It counts once it has been through `make_current`."""
    same = "SELECT id FROM analyses WHERE fingerprint = ? AND settings = ?"
    for table in ("events", "noise"):
        database.execute(f"DELETE FROM {table} WHERE analysis IN ({same})", (fingerprint, settings))

    label_numbers: dict[str, int] = {}
    rows = []
    for start, end, low, high, label, score, channel in result["events"]:
        number = label_numbers.setdefault(label, len(label_numbers))
        rows.append((start, end, low, high, score, number, channel))
    packed = np.array(rows, PACKED_EVENT).tobytes()

    row = {name: result[name] for name in AUDIO_MEASURES} | {
        "fingerprint": fingerprint,
        "settings": settings,
        "searched": json.dumps(result["searches"]),
        "current": NO_SEARCHES,
        "remarks": ". ".join(result["remarks"]),
        "labels": json.dumps(list(label_numbers)),
        "events": len(rows),
        "has_noise": False,
    }
    analysis = put(database, "analyses", row)
    put(database, "events", {"analysis": analysis, "crc": zlib.crc32(packed), "packed": packed})
    if result["floor"] is not None:
        add_noise(database, analysis, result["floor"])


def add_noise(database: sqlite3.Connection, analysis: int, floor: Any) -> None:
    """Keep an analysis's noise summaries, which are in the form of `floor_summary.to_stored`."""
    database.execute("DELETE FROM noise WHERE analysis = ?", (analysis,))
    database.execute("UPDATE analyses SET has_noise = 1 WHERE id = ?", (analysis,))
    for band in floor["bands"]:
        summary = json.dumps(floor | {"bands": [band]})
        row = {name: band[name] for name in ("label", "low", "high")}
        row |= {"analysis": analysis, "crc": zlib.crc32(summary.encode()), "summary": summary}
        put(database, "noise", row)


def make_current(database: sqlite3.Connection, fingerprint: str, settings: str, run: int) -> bool:
    """Count a recording's analysis under these settings. Tell whether it did not count already."""
    query = "SELECT settings, id, searched, current, channel FROM analyses WHERE fingerprint = ?"
    analyses = {row[0]: row[1:] for row in database.execute(query, (fingerprint,))}
    own, searched, current, channel = analyses.pop(settings)
    database.execute("UPDATE analyses SET current = searched, run = ? WHERE id = ?", (run, own))
    database.execute("REPLACE INTO run_recordings VALUES (?, ?)", (run, fingerprint))
    for other, _, earlier, its_channel in analyses.values():
        kept = _not_replaced(earlier, parse_searches(searched), its_channel == channel)
        database.execute("UPDATE analyses SET current = ? WHERE id = ?", (json.dumps(kept), other))
    return current != searched


def replaced_by(
    database: sqlite3.Connection, settings: str, searches: Sequence[Search], channel: int | None
) -> set[str]:
    """The fingerprints of the recordings in which such a run would replace a current search."""
    query = "SELECT fingerprint, current, channel FROM analyses WHERE settings != ?"
    replaced = set()
    for fingerprint, earlier, its_channel in database.execute(query, (settings,)):
        kept = _not_replaced(earlier, searches, its_channel == channel)
        if len(kept) < len(parse_searches(earlier)):
            replaced.add(fingerprint)
    return replaced


def _not_replaced(earlier: str, searches: Sequence[Search], same_channel: bool) -> list[Search]:
    """A recording is counted on one channel, so a run on another replaces everything."""
    if not same_channel:
        return []
    return [old for old in parse_searches(earlier) if not any(s.replaces(old) for s in searches)]
