"""The two exported tables: read back, also from a spreadsheet, and imported into a new store."""

import json
import sqlite3
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwind._annotations.labels import UNREVIEWED, VERDICT
from skwind.batch._store import legacy, recordings
from skwind.batch._store.outputs import record_outputs
from skwind.batch._store.recordings import BY_NAME, EVENT_NUMBERS
from skwind.batch._store.searches import Search
from skwind.batch._store.sql import put, write_property
from skwind.io._annotations import read_annotations
from skwind.io._tables import read_table, unguard

DETECTIONS, FILES = "detections.csv", "files.csv"
DETECTION_COLUMNS = ("file", "start", "end", "low", "high", "score", "label", "time")
FILE_COLUMNS = (
    *("file", "status", "duration", "events", "wind_db", "gust_db"),
    *("start_time", "sample_rate", "channels", "note"),
    *("usable", "recorder", "latitude", "longitude", "channel", "time_expansion"),
    *("searched", "copy_of", "fingerprint"),
)
# A review's export begins with these, by which it is told from a table that lists every call.
EXPORT_COLUMNS = (*DETECTION_COLUMNS, VERDICT, "source")
LABEL_SEPARATOR = " | "  # in the column "searched"
_FILE_TEXTS = (
    *("file", "status", "start_time", "note", "recorder"),
    *("searched", "copy_of", "fingerprint"),
)
_STORED_AS_LISTED = (
    *("file", "status", "start_time", "note", "recorder", "latitude", "longitude"),
    *("sample_rate", "channels", "time_expansion"),
)


def read_detection_table(path: Path) -> pd.DataFrame:
    """The rows of detections.csv, with its columns and a ``verdict``, which may be empty."""
    events = _read_as_written(path)
    if events is None:
        events = read_annotations(path)
    if "file" not in events:
        raise ValueError(f"{path}: no column names the recordings; restore the column 'file'")
    return with_event_columns(events)


def with_event_columns(events: pd.DataFrame) -> pd.DataFrame:
    """Exactly the columns of detections.csv and ``verdict``, empty where they were missing."""
    events = events.reindex(columns=[*DETECTION_COLUMNS, VERDICT]).reset_index(drop=True)
    types = dict.fromkeys(events.columns, object) | dict.fromkeys(EVENT_NUMBERS, float)
    return events.astype(types).fillna({"file": "", "label": "", "time": "", VERDICT: UNREVIEWED})


def _read_as_written(path: Path) -> pd.DataFrame | None:
    """Read a table that is still in the form that the run gave it; None for any other.

    On a large table this is ten times as fast as the reader that takes every form.
    """
    with open(path, "rb") as file:
        if file.readline().rstrip() != ",".join(DETECTION_COLUMNS).encode():
            return None
    types = dict.fromkeys(DETECTION_COLUMNS, object) | dict.fromkeys(EVENT_NUMBERS, float)
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            events = pd.read_csv(
                path,
                dtype=types,
                index_col=False,
                keep_default_na=False,  # "NA" and "null" may be labels.
                na_values={name: [""] for name in EVENT_NUMBERS},
                skipinitialspace=True,
            )
    except (ValueError, pd.errors.ParserWarning):
        return None
    is_in_order = events["start"] <= events["end"]
    # A run labels every event. A row without a label may be a spreadsheet's total.
    is_labelled = events["label"].fillna("") != ""
    if not (is_in_order & is_labelled).all():
        return None
    for name in ("file", "label"):
        codes, spellings = pd.factorize(events[name].fillna(""))
        events[name] = np.array([unguard(text.strip()) for text in spellings], object)[codes]
    return events


def read_file_table(path: Path) -> pd.DataFrame:
    """The rows of files.csv. Columns that an early release did not write are empty."""
    table = read_table(path, FILE_COLUMNS)
    columns: dict[str, list[str] | np.ndarray] = {}
    for name in FILE_COLUMNS:
        if name not in _FILE_TEXTS:
            columns[name] = table.numbers(name, required=False)
        elif name == "file" or table.has(name):
            columns[name] = table.text(name)
    return legacy.complete_files(with_file_columns(pd.DataFrame(columns)))


def with_file_columns(files: pd.DataFrame) -> pd.DataFrame:
    """Exactly the columns of files.csv, empty where they were missing."""
    files = files.reindex(columns=list(FILE_COLUMNS))
    types = dict.fromkeys(FILE_COLUMNS, float) | dict.fromkeys(_FILE_TEXTS, object)
    return files.astype(types).fillna(dict.fromkeys(_FILE_TEXTS, ""))


def with_searched(files: pd.DataFrame) -> pd.DataFrame:
    """Add the column ``searched`` to files that have ``searches``."""
    own = files["searches"].tolist()
    texts = {key: LABEL_SEPARATOR.join(search.label for search in key) for key in set(own)}
    return files.assign(searched=pd.Series([texts[key] for key in own], files.index, object))


def import_tables(database: sqlite3.Connection, folder: Path) -> None:
    """Fill a new store from a folder's tables, and from the files of an earlier release."""
    write_property(database, "audio", legacy.read_audio_note(folder))
    record_outputs(database, legacy.read_outputs(folder).values())
    try:
        files = read_file_table(folder / FILES).drop_duplicates("file")
        detections = read_detection_table(folder / DETECTIONS)
    except (ValueError, FileNotFoundError):
        pass  # There is no run, or a reader of these tables will be told what is wrong with them.
    else:
        _import_run(database, folder, files, detections)
    legacy.import_ranking(database, folder)


def _import_run(
    database: sqlite3.Connection, folder: Path, files: pd.DataFrame, detections: pd.DataFrame
) -> None:
    searches = {search.label: search for search in searches_behind(detections)}
    channel = next(iter(files["channel"].dropna()), None)
    run = put(database, "runs", {"settings": "", "channel": channel})
    rows_of = detections.groupby("file").indices
    events = detections[["start", "end", "low", "high", "label", "score"]].to_numpy()
    analysed = set()
    for row, stamp, result in _with_old_results(folder, files):
        file = row["file"]
        key = "" if row["status"] == "failed" else row["fingerprint"] or BY_NAME + file
        stored = {name: row[name] for name in _STORED_AS_LISTED}
        stored |= {"fingerprint": key, "first_name": file, "added": run + bool(row["copy_of"])}
        stored |= {"zone": "", "stamp": stamp, "length": result.get("length", row["duration"])}
        put(database, "files", stored)
        if not key or key in analysed:
            continue
        analysed.add(key)

        # A noise summary also shows a label that was searched for and never found.
        for band in result.get("floor", {}).get("bands", []):
            if band["label"] in searches or not _is_covered(band, searches):
                searches[band["label"]] = Search(band["label"], band["low"], band["high"])
        labels = row["searched"].split(LABEL_SEPARATOR) if row["searched"] else searches or [""]
        own_channel = int(np.nan_to_num(row["channel"]))
        listed = [[*event, own_channel] for event in events[rows_of.get(file, [])]]
        analysis = row | {
            "events": result.get("events", listed),
            "floor": result.get("floor"),
            "searches": [searches.get(label, Search(label)) for label in labels],
            "remarks": [],
        }
        recordings.add_analysis(database, key, "", analysis)
        recordings.make_current(database, key, "", run)
    update = "UPDATE runs SET searches = ? WHERE id = ?"
    database.execute(update, (json.dumps(list(searches.values())), run))


def _is_covered(band: dict[str, Any], searches: dict[str, Search]) -> bool:
    """Whether the events in this band have other labels, as those of a classifier do."""
    own = Search(band["label"], band["low"], band["high"])
    return any(search.band == own.band for search in searches.values())


def _with_old_results(
    folder: Path, files: pd.DataFrame
) -> Iterator[tuple[dict[str, Any], str | None, dict[str, Any]]]:
    """Each row of files.csv, with the stamp and the result that an old resume state has of it."""
    in_order = files.sort_values("copy_of", kind="stable")
    rows = {row["file"]: row for row in in_order.to_dict("records")}
    # A table with fingerprints is the export of a store, and later than any old state.
    if (files["fingerprint"] == "").all():
        for file, stamp, result in legacy.read_results(folder):
            if file in rows:
                yield rows.pop(file), stamp, result
    for row in rows.values():
        yield row, None, {}


def searches_behind(detections: pd.DataFrame) -> list[Search]:
    """What a run looked for, as far as its events show."""
    bands = detections.groupby("label", observed=True)[["low", "high"]].median()
    return [Search(*row) for row in bands.fillna({"low": 0.0, "high": np.inf}).itertuples()]
