"""Interrupted copies: recordings that are only the start of another, and must not count beside it.

The store remembers each pair, since the whole recording's card may be taken out later.
"""

import sqlite3
from typing import NamedTuple

from skwind.batch._store.searches import parse_searches
from skwind.batch._store.sql import read_property, write_property

_PROPERTY = "cut copies"


class CutCopy(NamedTuple):
    """A file that was left out of the survey."""

    file: str
    whole_file: str
    own_labels: list[str]
    """Those that only the copy was searched for."""


def known_cut_copies(database: sqlite3.Connection) -> dict[str, str]:
    """For the fingerprint of each known copy, that of the whole recording."""
    return read_property(database, _PROPERTY, {})


def lengths_in_use(database: sqlite3.Connection) -> dict[str, float]:
    """The seconds that each analysed recording lasts, if a file holds it or it has verdicts."""
    in_use = "SELECT fingerprint FROM files UNION SELECT fingerprint FROM marks"
    query = f"""SELECT fingerprint, duration FROM analyses
                WHERE duration > 0 AND fingerprint IN ({in_use})"""
    return dict(database.execute(query))


def leave_out_cut_copies(database: sqlite3.Connection, new: dict[str, str]) -> list[CutCopy]:
    """Remove the files of the known and the ``new`` copies, and give their verdicts to the whole.

    If the whole recording has been dropped, its copy counts again, and takes the verdicts back.
    """
    # What was taken for a whole recording may prove to be a copy too.
    known = known_cut_copies(database).items()
    pairs = {part: new.get(whole, whole) for part, whole in known} | new
    if new:
        write_property(database, _PROPERTY, pairs)
    left_out = []
    for part, whole in pairs.items():
        files, whole_files = _files_of(database, part), _files_of(database, whole)
        if whole_files:
            _move_verdicts(database, part, whole, part)
            own_labels = sorted(_labels_of(database, part) - _labels_of(database, whole))
            left_out += [CutCopy(file, whole_files[0], own_labels) for file in files]
            _pass_on_start_time(database, part, whole)
            database.execute("DELETE FROM files WHERE fingerprint = ?", (part,))
        elif files:
            _move_verdicts(database, whole, part, part)
    return left_out


def _files_of(database: sqlite3.Connection, fingerprint: str) -> list[str]:
    query = "SELECT file FROM files WHERE fingerprint = ? ORDER BY file"
    return [file for (file,) in database.execute(query, (fingerprint,))]


def _labels_of(database: sqlite3.Connection, fingerprint: str) -> set[str]:
    rows = database.execute("SELECT current FROM analyses WHERE fingerprint = ?", (fingerprint,))
    return {search.label for (current,) in rows for search in parse_searches(current)}


def _pass_on_start_time(database: sqlite3.Connection, part: str, whole: str) -> None:
    """The whole recording's name may have lost its time."""
    query = "SELECT start_time, zone FROM files WHERE fingerprint = ? AND start_time != ''"
    if start := database.execute(query, (part,)).fetchone():
        undated = "fingerprint = ? AND start_time = ''"
        update = f"UPDATE files SET start_time = ?, zone = ? WHERE {undated}"
        database.execute(update, (*start, whole))


def _move_verdicts(database: sqlite3.Connection, source: str, target: str, part: str) -> None:
    """Move those that start within the length of ``part``."""
    length = "SELECT max(duration) FROM analyses WHERE fingerprint = ?"
    update = f"UPDATE marks SET fingerprint = ? WHERE fingerprint = ? AND found_start < ({length})"
    if database.execute(update, (target, source, part)).rowcount:
        write_property(database, "log", None)  # The log of verdicts is then written again.
