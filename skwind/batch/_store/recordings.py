"""Queries on a survey's files and recordings.

A *file* is a name below the survey's folder. A *recording* is a sound, known by its fingerprint,
which several files may hold.
"""

import json
import posixpath
import sqlite3
from collections.abc import Collection, Iterable
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwind._audio.fingerprint import is_silent, start_alike
from skwind.batch._find.clock import ClockSettings
from skwind.batch._find.names import displaced_name
from skwind.batch._store.analyses import AUDIO_MEASURES, IS_CURRENT, read_events
from skwind.batch._store.cut_copies import known_cut_copies
from skwind.batch._store.searches import Search, parse_searches
from skwind.batch._store.sql import AMONG, put, select

#: The prefixes of a provisional fingerprint: that of a recording imported without its audio.
BY_NAME, BY_OLD_DIGEST = "name:", "v1:"

_FILE_FIELDS = """file, fingerprint, first_name, added, status, start_time, zone, note, recorder,
    latitude, longitude, length, sample_rate, channels, time_expansion"""
_KNOWN_FILES = "SELECT file, fingerprint, stamp, old_digest, header, length, added FROM files"
_MOVED = "/"  # No name begins with this, so it marks the rows of files that have moved.


class KnownFile(NamedTuple):
    """What a run needs to recognise a file of the survey. A failed one has no fingerprint."""

    file: str
    fingerprint: str
    state: str | None
    """Its `file_state`, from the column ``stamp``."""
    old_digest: str | None
    header: str | None
    length: float | None
    added: int


def is_provisional(fingerprint: str) -> bool:
    return fingerprint.startswith((BY_NAME, BY_OLD_DIGEST))


def known_files(database: sqlite3.Connection) -> list[KnownFile]:
    return [KnownFile(*row) for row in database.execute(f"{_KNOWN_FILES} ORDER BY file")]


def known_file(database: sqlite3.Connection, file: str) -> KnownFile | None:
    row = database.execute(f"{_KNOWN_FILES} WHERE file = ?", (file,)).fetchone()
    return row and KnownFile(*row)


def clock_settings(database: sqlite3.Connection) -> list[tuple[str, str, ClockSettings]]:
    """The name, the fingerprint and the settings of each file that has been given any."""
    query = "SELECT file, fingerprint, clock FROM files WHERE clock IS NOT NULL"
    parse = cache(lambda text: ClockSettings(*json.loads(text)))
    return [(file, key, parse(text)) for file, key, text in database.execute(query)]


def was_dropped(database: sqlite3.Connection, fingerprint: str) -> bool:
    """Whether a recording has been analysed, and no file of the survey holds it."""
    query = """SELECT 1 FROM analyses WHERE fingerprint = ?
               AND NOT EXISTS (SELECT 1 FROM files WHERE fingerprint = analyses.fingerprint)"""
    is_absent = bool(database.execute(query, (fingerprint,)).fetchone())
    return is_absent and fingerprint not in known_cut_copies(database)


def read_survey(
    database: sqlite3.Connection, only: Collection[str] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The files and the current events, by name and start; ``only`` for these fingerprints.

    The events of a recording are listed once, under the one of its files that is no ``copy_of``
    another. Their ``file`` and ``label`` are categorical, since there may be millions.
    """
    chosen, values = "1", []
    if only is not None:
        chosen, values = f"fingerprint {AMONG}", [json.dumps(list(only))]
    query = f"SELECT {_FILE_FIELDS} FROM files WHERE {chosen} ORDER BY file"
    files = select(database, query, *values)
    files["copy_of"] = _originals(files)
    counted = files.loc[files["copy_of"] == "", "fingerprint"].drop_duplicates()
    row_of = pd.Series(counted.index, pd.Index(counted, dtype=object))
    counted_rows = row_of.reindex(files["fingerprint"]).to_numpy()

    query = f"""SELECT id AS analysis, fingerprint, run, current, labels, events, has_noise,
                    searched = current AS is_all_current, remarks, {", ".join(AUDIO_MEASURES)}
                FROM analyses WHERE {IS_CURRENT} AND {chosen}"""
    analyses = select(database, query, *values).astype({"run": int})
    analyses["file_row"] = row_of.reindex(analyses["fingerprint"], fill_value=-1).to_numpy(int)
    analyses = analyses[analyses["file_row"] >= 0].sort_values(["file_row", "run"])

    events = read_events(database, analyses, files["file"])
    first_events = np.searchsorted(events["file"].cat.codes, np.arange(len(files) + 1))
    files["events"] = np.diff(first_events)[counted_rows]
    return _with_analyses(files, analyses, counted_rows), events


def _originals(files: pd.DataFrame) -> pd.Series:
    """For each copy, the file under which its recording is counted; empty for any other file."""
    alike = files[files["fingerprint"].duplicated(keep=False) & (files["fingerprint"] != "")]
    alike = alike.loc[[not is_silent(fingerprint) for fingerprint in alike["fingerprint"]]]
    # A copy has often lost its start time, came later, or has a longer name: "night (1).wav".
    keys = alike.assign(is_undated=alike["start_time"] == "", letters=alike["file"].map(len))
    in_order = keys.sort_values(["is_undated", "added", "letters", "file"])
    first = in_order.groupby("fingerprint")["file"].transform("first")
    return first[first != in_order["file"]].reindex(files.index, fill_value="").astype(object)


def _with_analyses(files: pd.DataFrame, analyses: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Add what each file's latest analysis measured, and the ``searches`` of them all."""
    # A run that kept to other hours did not analyse the audio, and must not hide one that did.
    is_analysed = analyses["usable"].to_numpy(float) > 0
    latest = analyses[["file_row", *AUDIO_MEASURES, "analysis", "has_noise", "remarks"]]
    latest = latest.iloc[np.argsort(is_analysed, kind="stable")]
    latest = latest.drop_duplicates("file_row", keep="last").set_index("file_row")
    files = files.join(latest.reindex(rows).reset_index(drop=True))
    files.loc[files["copy_of"] != "", "usable"] = 0.0
    remarks = files.pop("remarks").dropna()
    remarks = remarks[remarks != ""]
    notes = files.loc[remarks.index, "note"]
    files.loc[remarks.index, "note"] = notes.mask(notes != "", notes + ". ") + remarks

    searches: list[tuple[Search, ...]] = [()] * len(files)
    for row, text in zip(analyses["file_row"].tolist(), analyses["current"].tolist(), strict=True):
        searches[row] += parse_searches(text)
    return files.assign(searches=pd.Series(searches, dtype=object).to_numpy()[rows])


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
    if row["start_time"] is None:  # It may have been renamed, and lost its start time.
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
    """Put a folder before every name. The ``moved`` rows are only marked, for `forget_moved`."""
    # In two steps, so that no name is taken twice on the way.
    database.execute("UPDATE files SET file = ? || file", (_MOVED,))
    names = {file for (file,) in database.execute("SELECT substr(file, 2) FROM files")}
    renamed = [(posixpath.join(prefix, file), _MOVED + file) for file in names - set(moved)]
    database.executemany("UPDATE files SET file = ? WHERE file = ?", renamed)


def forget_moved(database: sqlite3.Connection) -> None:
    database.execute("DELETE FROM files WHERE file LIKE ?", (f"{_MOVED}%",))
