"""Queries on analyses: the events and the noise that one set of models found in a recording.

The searches of an analysis are *current* until a later run replaces them.
"""

import json
import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skwind._annotations.intervals import Spans
from skwind.batch._store.renaming import LabelNames, read_names
from skwind.batch._store.searches import Search, parse_searches
from skwind.batch._store.sql import AMONG, put, select

EVENT_NUMBERS = ["start", "end", "low", "high", "score"]
AUDIO_MEASURES = ["channel", "duration", "usable", "wind_db", "gust_db"]
IS_CURRENT = "current != '[]'"

# A recording's events are one array of these, which loads far faster than a row for each would.
_PACKED_EVENT = np.dtype(
    [*((name, "<f8") for name in EVENT_NUMBERS), ("label", "<i2"), ("channel", "<i2")]
)


def add_analysis(
    database: sqlite3.Connection, fingerprint: str, settings: str, result: dict[str, Any]
) -> None:
    """Store a worker's result. It does not count until `make_current` is called."""
    same = "SELECT id FROM analyses WHERE fingerprint = ? AND settings = ?"
    for table in ("events", "noise"):
        database.execute(f"DELETE FROM {table} WHERE analysis IN ({same})", (fingerprint, settings))

    label_numbers: dict[str, int] = {}
    rows = []
    for start, end, low, high, label, score, channel in result["events"]:
        number = label_numbers.setdefault(label, len(label_numbers))
        rows.append((start, end, low, high, score, number, channel))
    packed = np.array(rows, _PACKED_EVENT).tobytes()

    row = {name: result[name] for name in AUDIO_MEASURES} | {
        "fingerprint": fingerprint,
        "settings": settings,
        "searched": json.dumps(result["searches"]),
        "current": "[]",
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


def make_current(
    database: sqlite3.Connection, fingerprint: str, settings: str, run: int, names: LabelNames
) -> bool:
    """Make a recording's analysis under these settings count. Return whether that is a change."""
    query = "SELECT settings, id, searched, current, channel FROM analyses WHERE fingerprint = ?"
    analyses = {row[0]: row[1:] for row in database.execute(query, (fingerprint,))}
    own, searched, current, channel = analyses.pop(settings)
    database.execute("UPDATE analyses SET current = searched, run = ? WHERE id = ?", (run, own))
    database.execute("REPLACE INTO run_recordings VALUES (?, ?)", (run, fingerprint))
    for other, _, earlier, its_channel in analyses.values():
        kept = _not_replaced(earlier, parse_searches(searched), its_channel == channel, names)
        database.execute("UPDATE analyses SET current = ? WHERE id = ?", (json.dumps(kept), other))
    return current != searched


def replaced_by(
    database: sqlite3.Connection, settings: str, searches: Sequence[Search], channel: int | None
) -> set[str]:
    """The fingerprints of the recordings in which such a run would replace a current search."""
    query = "SELECT fingerprint, current, channel FROM analyses WHERE settings != ?"
    replaced, names = set(), read_names(database)
    for fingerprint, earlier, its_channel in database.execute(query, (settings,)):
        kept = _not_replaced(earlier, searches, its_channel == channel, names)
        if len(kept) < len(parse_searches(earlier)):
            replaced.add(fingerprint)
    return replaced


def _not_replaced(
    earlier: str, searches: Sequence[Search], same_channel: bool, names: LabelNames
) -> list[Search]:
    """A recording is counted on one channel, so a run on another replaces everything."""
    if not same_channel:
        return []
    new = [search.renamed(names) for search in searches]
    return [
        old
        for old in parse_searches(earlier)
        if not any(search.replaces(old.renamed(names)) for search in new)
    ]


def analysed_with(database: sqlite3.Connection, settings: str) -> dict[str, Spans | None]:
    """For the fingerprint of each recording with an analysis under these settings, its spans."""
    query = "SELECT fingerprint, searched FROM analyses WHERE settings = ?"
    rows = database.execute(query, (settings,))
    return {fingerprint: parse_searches(searched)[0].spans for fingerprint, searched in rows}


def read_events(
    database: sqlite3.Connection, analyses: pd.DataFrame, names: pd.Series
) -> pd.DataFrame:
    """The current events of rows of the table ``analyses``, by file and start.

    They are sorted by ``file_row``, which is the place of their file among the ``names``.
    """
    counts = analyses["events"].to_numpy(int)
    packed = np.empty(counts.sum(), _PACKED_EVENT)
    buffer, offset = packed.view(np.uint8).data, 0
    # A left join keeps the order of the list, and gives NULL where the events are missing.
    query = "SELECT crc, packed FROM json_each(?) LEFT JOIN events ON analysis = value"
    for crc, content in database.execute(query, (json.dumps(analyses["analysis"].tolist()),)):
        end = offset + len(verified(crc, content))
        buffer[offset:end] = content
        offset = end
    if offset != len(buffer):
        raise sqlite3.DatabaseError("the events of a recording are missing")

    labels, first_codes, all_codes = _label_codes(analyses)
    codes = all_codes[np.repeat(first_codes, counts) + packed["label"]]
    rows = np.repeat(analyses["file_row"].to_numpy(np.int32), counts)
    if analyses["file_row"].duplicated().any() or (all_codes < 0).any():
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
    first_codes: dict[tuple[str, str, bool], int] = {}
    firsts = []
    columns = (analyses[name].tolist() for name in ("labels", "current", "is_all_current"))
    for key in zip(*columns, strict=True):
        if key not in first_codes:
            first_codes[key] = len(codes)
            own_labels, current, is_all_current = key
            for label in json.loads(own_labels):
                is_current = is_all_current or any(s.is_for(label) for s in parse_searches(current))
                codes.append(labels.setdefault(label, len(labels)) if is_current else -1)
        firsts.append(first_codes[key])
    return list(labels), np.array(firsts, np.int32), np.array(codes, np.int32)


def verified(crc: int, content: bytes) -> bytes:
    """Check a value's checksum, since SQLite detects damage only to its own structure."""
    if not isinstance(content, bytes) or zlib.crc32(content) != crc:
        raise sqlite3.DatabaseError("the results of a recording fail their checksum")
    return content


def list_noise(database: sqlite3.Connection) -> pd.DataFrame:
    """The ``id``, recording and band of the noise summary of each current search, oldest first."""
    query = f"""SELECT noise.id, fingerprint, label, low, high, current
                FROM analyses JOIN noise ON analysis = analyses.id
                WHERE {IS_CURRENT} ORDER BY run"""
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
