"""The two exported tables: read back, also from a spreadsheet, and imported into a new store."""

import json
import re
import sqlite3
import warnings
from collections.abc import Iterator, Mapping, Sequence
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwind._annotations.labels import UNREVIEWED, VERDICT
from skwind.batch._store import legacy
from skwind.batch._store.analyses import EVENT_NUMBERS, add_analysis, make_current
from skwind.batch._store.outputs import record_outputs
from skwind.batch._store.recordings import BY_NAME
from skwind.batch._store.searches import Search
from skwind.batch._store.sql import put, write_property
from skwind.io._annotations import read_annotations
from skwind.io._tables import read_table, unguard

DETECTIONS, FILES = "detections.csv", "files.csv"
#: The columns of each table, with what an empty cell is read as.
_DETECTION_DEFAULTS = {"file": "", **dict.fromkeys(EVENT_NUMBERS, nan), "label": "", "time": ""}
FILE_DEFAULTS: dict[str, object] = {
    **{"file": "", "status": "", "duration": nan, "events": nan, "wind_db": nan, "gust_db": nan},
    **{"start_time": "", "sample_rate": nan, "channels": nan, "note": "", "usable": nan},
    **{"recorder": "", "latitude": nan, "longitude": nan, "channel": nan, "time_expansion": nan},
    **{"searched": "", "copy_of": "", "fingerprint": "", "searched_times": ""},
}
DETECTION_COLUMNS, FILE_COLUMNS = tuple(_DETECTION_DEFAULTS), tuple(FILE_DEFAULTS)
EVENT_DEFAULTS = _DETECTION_DEFAULTS | {VERDICT: UNREVIEWED}
# A review's export begins with these, which distinguish it from a table that lists every call.
EXPORT_COLUMNS = (*DETECTION_COLUMNS, VERDICT, "source")
LABEL_SEPARATOR = " | "  # in the columns "searched" and "searched_times"

_SPAN = re.compile(r"(\d+\.?\d*) to (\d+\.?\d*)")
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
    return with_columns(events, EVENT_DEFAULTS)


def with_columns(table: pd.DataFrame, defaults: Mapping[str, Any]) -> pd.DataFrame:
    """Exactly these columns. Each has the type of its default, which replaces missing values."""
    table = table.reindex(columns=list(defaults))
    columns = {}
    for name, default in defaults.items():
        values = table[name].to_numpy(float if isinstance(default, float) else object)
        dtype = object if isinstance(default, str) else type(default)
        columns[name] = pd.Series(np.where(pd.isna(values), default, values), dtype=dtype)
    return pd.DataFrame(columns)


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


def read_file_table(path: Path, needed: Sequence[str] = FILE_COLUMNS) -> pd.DataFrame:
    """The rows of files.csv. Columns that it lacks, or that are not ``needed``, are empty."""
    table = read_table(path, FILE_COLUMNS)
    columns: dict[str, list[str] | np.ndarray] = {}
    for name in {*needed, "status"}:
        if isinstance(FILE_DEFAULTS[name], float):
            columns[name] = table.numbers(name, required=False)
        elif name == "file" or table.has(name):
            columns[name] = table.text(name)
    files = with_columns(pd.DataFrame(columns), FILE_DEFAULTS)
    has_status = files["status"] != ""
    is_recording = (files["file"] != "") & (has_status | (not has_status.any()))
    if not is_recording.all():
        warnings.warn(
            f"{path}: {(~is_recording).sum()} row(s) have no file or no status, as a row of totals "
            "or a remark would, and were left out",
            stacklevel=2,
        )
    return legacy.complete_files(files[is_recording].drop_duplicates("file"))


def with_searched(files: pd.DataFrame) -> pd.DataFrame:
    """Add the columns ``searched`` and ``searched_times`` to files that have ``searches``."""
    codes, distinct = pd.factorize(files["searches"].to_numpy())
    labels = [LABEL_SEPARATOR.join(search.label for search in own) for own in distinct]
    times = list(map(_searched_times, distinct))
    return files.assign(
        searched=pd.Series(np.array(labels, object)[codes], files.index, object),
        searched_times=pd.Series(np.array(times, object)[codes], files.index, object),
    )


def _searched_times(searches: Sequence[Search]) -> str:
    """Such as "all | 0.000 to 90.000 | none"; empty if every search covered the whole file."""
    texts = []
    for search in searches:
        spans = [f"{start:.3f} to {end:.3f}" for start, end in search.spans or ()]
        texts.append("all" if search.spans is None else ", ".join(spans) or "none")
    return "" if set(texts) == {"all"} else LABEL_SEPARATOR.join(texts)


def _with_times(searches: list[Search], searched_times: str) -> list[Search]:
    """The inverse of `_searched_times`."""
    for number, text in enumerate(searched_times.split(LABEL_SEPARATOR)[: len(searches)]):
        if text not in ("", "all"):
            spans = tuple((float(start), float(end)) for start, end in _SPAN.findall(text))
            searches[number] = searches[number]._replace(spans=spans)
    return searches


def import_tables(database: sqlite3.Connection, folder: Path) -> None:
    """Fill a new store from a folder's tables, and from the files of an earlier release."""
    write_property(database, "audio", legacy.read_audio_note(folder))
    record_outputs(database, legacy.read_outputs(folder).values())
    try:
        files = read_file_table(folder / FILES)
        detections = read_detection_table(folder / DETECTIONS)
    except (ValueError, FileNotFoundError):
        pass  # There is no run, or whoever reads these tables next will get this error.
    else:
        _import_run(database, folder, files, detections)
    legacy.import_ranking(database, folder)


def _import_run(
    database: sqlite3.Connection, folder: Path, files: pd.DataFrame, detections: pd.DataFrame
) -> None:
    searches = {search.label: search for search in infer_searches(detections)}
    channel = next(iter(files["channel"].dropna()), None)
    run = put(database, "runs", {"settings": "", "channel": channel})
    rows_of = detections.groupby("file").indices
    # If files.csv has been cut short, the events of the rest must not be lost.
    if unlisted := sorted(rows_of.keys() - set(files["file"])):
        rest = with_columns(pd.DataFrame({"file": unlisted, "status": "ok"}), FILE_DEFAULTS)
        files = pd.concat([files, rest], ignore_index=True)
    events = detections[["start", "end", "low", "high", "label", "score"]].to_numpy()
    analysed = set()
    for row, state, result in _with_old_results(folder, files):
        file = row["file"]
        key = "" if row["status"] == "failed" else row["fingerprint"] or BY_NAME + file
        stored = {name: row[name] for name in _STORED_AS_LISTED}
        stored |= {"fingerprint": key, "first_name": file, "added": run + bool(row["copy_of"])}
        stored |= {"zone": "", "stamp": state, "length": result.get("length", row["duration"])}
        put(database, "files", stored)
        if not key or key in analysed:
            continue
        analysed.add(key)

        # A noise summary also shows a label that was searched for and never found.
        for band in result.get("floor", {}).get("bands", []):
            if band["label"] in searches or not _is_covered(band, searches):
                searches[band["label"]] = Search(band["label"], band["low"], band["high"])
        labels = row["searched"].split(LABEL_SEPARATOR) if row["searched"] else searches or [""]
        own_searches = [searches.get(label, Search(label)) for label in labels]
        own_channel = int(np.nan_to_num(row["channel"]))
        listed = [[*event, own_channel] for event in events[rows_of.get(file, [])]]
        analysis = row | {
            "events": result.get("events", listed),
            "floor": result.get("floor"),
            "searches": _with_times(own_searches, row["searched_times"]),
            "remarks": [],
        }
        add_analysis(database, key, "", analysis)
        make_current(database, key, "", run, {})
    update = "UPDATE runs SET searches = ? WHERE id = ?"
    database.execute(update, (json.dumps(list(searches.values())), run))


def _is_covered(band: dict[str, Any], searches: dict[str, Search]) -> bool:
    """Whether the events in this band have other labels, as those of a classifier do."""
    own = Search(band["label"], band["low"], band["high"])
    return any(search.band == own.band for search in searches.values())


def _with_old_results(
    folder: Path, files: pd.DataFrame
) -> Iterator[tuple[dict[str, Any], str | None, dict[str, Any]]]:
    """Each row of files.csv, with its `file_state` and its result from an old resume file."""
    in_order = files.sort_values("copy_of", kind="stable")
    rows = {row["file"]: row for row in in_order.to_dict("records")}
    # A table with fingerprints is the export of a store, and later than any old resume file.
    if (files["fingerprint"] == "").all():
        for file, state, result in legacy.read_results(folder):
            if file in rows:
                yield rows.pop(file), state, result
    for row in rows.values():
        yield row, None, {}


def infer_searches(detections: pd.DataFrame) -> list[Search]:
    """What a run looked for, as far as its events show."""
    bands = detections.groupby("label", observed=True)[["low", "high"]].median()
    return [Search(*row) for row in bands.fillna({"low": 0.0, "high": np.inf}).itertuples()]
