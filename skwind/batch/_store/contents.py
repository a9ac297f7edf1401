"""Queries that read a survey: its files, its current events, its noise and its runs."""

import json
import sqlite3
import zlib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skwind._audio.fingerprint import is_silent
from skwind.batch._store.recordings import AUDIO_MEASURES, EVENT_NUMBERS, NO_SEARCHES, PACKED_EVENT
from skwind.batch._store.searches import Search, parse_searches
from skwind.batch._store.sql import AMONG, select

_FILE_FIELDS = """file, fingerprint, first_name, added, status, start_time, zone, note, recorder,
    latitude, longitude, length, sample_rate, channels, time_expansion"""
_IS_CURRENT = f"current != '{NO_SEARCHES}'"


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

    query = f"""SELECT id AS analysis, fingerprint, run, current, searched = current AS is_whole,
                       labels, events, has_noise, remarks, {", ".join(AUDIO_MEASURES)}
                FROM analyses WHERE {_IS_CURRENT} AND {chosen}"""
    analyses = select(database, query, *values).astype({"run": int, "events": int})
    analyses = analyses.sort_values("run", kind="stable")
    files = _with_analyses(files, analyses)

    counted = files.loc[files["copy_of"] == "", "fingerprint"].drop_duplicates()
    row_of = pd.Series(counted.index, pd.Index(counted, dtype=object))
    analyses["row"] = row_of.reindex(analyses["fingerprint"]).to_numpy()
    analyses = analyses.dropna(subset="row").astype({"row": int}).sort_values("row", kind="stable")
    events = _read_events(database, analyses, files["file"])
    counts = np.bincount(events["file"].cat.codes, minlength=len(files))
    files["events"] = counts[row_of.reindex(files["fingerprint"]).to_numpy()]
    return files, events


def _originals(files: pd.DataFrame) -> pd.Series:
    """For each copy, the file under which its recording is counted; empty for any other file."""
    alike = files[files["fingerprint"].duplicated(keep=False) & (files["fingerprint"] != "")]
    alike = alike.loc[[not is_silent(fingerprint) for fingerprint in alike["fingerprint"]]]
    # A copy has often lost its time stamp, came later, or has a longer name: "night (1).wav".
    keys = alike.assign(is_undated=alike["start_time"] == "", letters=alike["file"].map(len))
    in_order = keys.sort_values(["is_undated", "added", "letters", "file"])
    first = in_order.groupby("fingerprint")["file"].transform("first")
    return first[first != in_order["file"]].reindex(files.index, fill_value="").astype(object)


def _with_analyses(files: pd.DataFrame, analyses: pd.DataFrame) -> pd.DataFrame:
    """Add what each file's latest analysis says of its sound, and the ``searches`` of them all."""
    # A run that kept to other hours did not analyse the sound, and must not hide one that did.
    is_analysed = analyses["usable"].astype(float) > 0
    latest = analyses.iloc[np.argsort(is_analysed.to_numpy(), kind="stable")]
    latest = latest.drop_duplicates("fingerprint", keep="last").set_index("fingerprint")
    files = files.join(
        latest[[*AUDIO_MEASURES, "analysis", "has_noise", "remarks"]], on="fingerprint"
    )
    files.loc[files["copy_of"] != "", "usable"] = 0.0
    remarks = files.pop("remarks").dropna()
    remarks = remarks[remarks != ""]
    notes = files.loc[remarks.index, "note"]
    files.loc[remarks.index, "note"] = notes.mask(notes != "", notes + ". ") + remarks

    searches: dict[str, tuple[Search, ...]] = {}
    for key, text in analyses[["fingerprint", "current"]].to_numpy().tolist():
        searches[key] = searches.get(key, ()) + parse_searches(text)
    own_searches = [searches.get(key, ()) for key in files["fingerprint"].tolist()]
    return files.assign(searches=pd.Series(own_searches, dtype=object))


def _read_events(
    database: sqlite3.Connection, analyses: pd.DataFrame, names: pd.Series
) -> pd.DataFrame:
    counts = analyses["events"].to_numpy()
    offsets = PACKED_EVENT.itemsize * (counts.cumsum() - counts)
    offset_of = dict(zip(analyses["analysis"].tolist(), offsets.tolist(), strict=True))
    packed = np.empty(counts.sum(), PACKED_EVENT)
    buffer = packed.view(np.uint8).data
    query = f"SELECT analysis, crc, packed FROM events WHERE analysis {AMONG}"
    for analysis, crc, content in database.execute(query, (json.dumps(list(offset_of)),)):
        offset = offset_of.pop(analysis)
        buffer[offset : offset + len(content)] = verified(crc, content)
    if offset_of:
        raise sqlite3.DatabaseError("the events of a recording are missing")

    labels, first_codes, all_codes = _label_codes(analyses)
    codes = all_codes[np.repeat(first_codes, counts) + packed["label"]]
    rows = np.repeat(analyses["row"].to_numpy(np.int32), counts)
    if analyses["row"].duplicated().any() or (codes < 0).any():
        order = np.lexsort((packed["start"], rows))
        order = order[codes[order] >= 0]
        packed, codes, rows = packed[order], codes[order], rows[order]
    columns = {
        "file": pd.Categorical.from_codes(rows, pd.Index(names, dtype=object)),
        **{name: packed[name] for name in EVENT_NUMBERS},
        "label": pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object)),
        "channel": packed["channel"],
    }
    return pd.DataFrame(columns, copy=False)


def _label_codes(analyses: pd.DataFrame) -> tuple[list[str], np.ndarray, np.ndarray]:
    """All labels; where each analysis's codes for them begin; and those codes, -1 if replaced."""
    labels: dict[str, int] = {}
    codes: list[int] = []
    first_codes: dict[tuple[str, str, int], int] = {}
    kinds = list(map(tuple, analyses[["labels", "current", "is_whole"]].to_numpy().tolist()))
    for own_labels, current, is_whole in dict.fromkeys(kinds):
        first_codes[own_labels, current, is_whole] = len(codes)
        for label in json.loads(own_labels):
            counts = is_whole or any(search.is_for(label) for search in parse_searches(current))
            codes.append(labels.setdefault(label, len(labels)) if counts else -1)
    firsts = np.array([first_codes[kind] for kind in kinds], np.int32)
    return list(labels), firsts, np.array(codes, np.int32)


def verified(crc: int, content: bytes) -> bytes:
    """SQLite notices damage to its own structure, but not within a value."""
    if not isinstance(content, bytes) or zlib.crc32(content) != crc:
        raise sqlite3.DatabaseError("the results of a recording fail their checksum")
    return content


def list_noise(database: sqlite3.Connection) -> pd.DataFrame:
    """The ``id``, recording and band of the noise summary of each current search, oldest first."""
    query = f"""SELECT noise.id, fingerprint, label, low, high, current
                FROM analyses JOIN noise ON analysis = analyses.id
                WHERE {_IS_CURRENT} ORDER BY run"""
    noise = select(database, query)
    is_current = [
        any(search.overlaps(low, high) for search in parse_searches(current))
        for low, high, current in noise[["low", "high", "current"]].to_numpy().tolist()
    ]
    return noise[np.array(is_current, bool)].drop(columns="current")


def read_noise(database: sqlite3.Connection, ids: Sequence[int]) -> dict[int, Any]:
    """These noise summaries, each in the form of `floor_summary.to_stored`."""
    query = f"SELECT id, crc, CAST(summary AS BLOB) FROM noise WHERE id {AMONG}"
    rows = database.execute(query, (json.dumps(ids),))
    return {number: json.loads(verified(crc, summary)) for number, crc, summary in rows}


def read_runs(database: sqlite3.Connection) -> pd.DataFrame:
    """Each run, with how many ``recordings`` it covered and in how many it is ``current``."""
    query = f"""
        SELECT *, (SELECT count(*) FROM run_recordings WHERE run = runs.id) AS recordings
        FROM runs LEFT JOIN (
            SELECT run AS id, count(*) AS current FROM analyses
            WHERE {_IS_CURRENT} AND fingerprint IN (SELECT fingerprint FROM files) GROUP BY run
        ) USING (id) ORDER BY id"""
    return select(database, query)


def files_of_run(database: sqlite3.Connection, run: int) -> list[str]:
    """The present names of the recordings that a run covered."""
    query = "SELECT file FROM files JOIN run_recordings USING (fingerprint) WHERE run = ?"
    return [file for (file,) in database.execute(query, (run,))]
