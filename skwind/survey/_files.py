"""Read a survey's files: positions, detections, and what is known of each recording."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from skwind._annotations.labels import label_keys
from skwind._annotations.tables import check_within
from skwind._validation.types import StrPath
from skwind.batch._export import is_run_table
from skwind.batch._find.names import NameIndex
from skwind.batch._labels.annotation_files import find_tables
from skwind.batch._labels.selection import as_labels
from skwind.batch._store.csv_tables import DETECTIONS, FILES
from skwind.batch._store.database import unedited_outputs
from skwind.batch._store.reviewed_run import ReviewedRun
from skwind.batch._store.searches import searched_for
from skwind.batch._store.split_calls import continuations
from skwind.io._annotations import NotAnnotationsError, format_of, read_annotation_file
from skwind.io._formats.columns import KNOWN, USUAL, has_event_header, other_columns
from skwind.io._spreadsheets import read_table_texts
from skwind.io._tables import Table, find_header, parse_table, read_table, unguard
from skwind.survey._checks import (
    DEGREE_COLUMNS,
    NAME_COLUMNS,
    X_COLUMNS,
    Y_COLUMNS,
    coordinate_columns,
    find_column,
)

_COORDINATES = [name + unit for name in X_COLUMNS + Y_COLUMNS for unit in ("", "m")]
_BINARY = re.compile(r"[01]([.,]0*)?([eE][+-]?0+)?")
_ENDINGS = re.compile(r"(\.table\.\d+|\.selections|\.labels|\.wav|\.flac|\.mp3|\.ogg)*\.\w+$")


def read_positions(path: StrPath, *, encoding: str | None = None) -> pd.DataFrame:
    """Read a table of recorders, of a polygon's corners, or of a mask's cells.

    Parameters
    ----------
    path : str or path
        Delimited text with the columns ``x`` and ``y`` (or ``easting`` and ``northing``) in
        metres. Recorders are named in a column ``recorder`` (or ``name``, ``id``, ``device``,
        ``station``, ``site``). Other columns are ignored.
    encoding : str, optional
        The code page of a file that is not Unicode, such as "cp1250".

    Returns
    -------
    DataFrame
        ``x`` and ``y``, after ``recorder`` if the rows have names.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "recorders.csv")
    ...     _ = path.write_text("Name;Easting;Northing\\nridge;313200,5;5427000\\n")
    ...     read_positions(path)
      recorder         x          y
    0    ridge  313200.5  5427000.0
    """
    table = read_table(path, [*_COORDINATES, *NAME_COLUMNS, *DEGREE_COLUMNS], encoding=encoding)
    x, y = coordinate_columns(table.header, str(path))
    positions = pd.DataFrame({"x": table.numbers(x), "y": table.numbers(y)})
    name = find_column(table.header, NAME_COLUMNS)
    if name is not None:
        positions.insert(0, "recorder", table.text(name))
    return positions


def read_histories(path: StrPath, encoding: str | None) -> pd.DataFrame | None:
    """The columns of 0 and 1, if the file is a table of capture histories and not of events."""
    if os.path.isdir(path):
        return None
    texts = read_table_texts(path, encoding)
    formats = map(format_of, texts.values())
    # Rows of 0 and 1 look like Audacity's labels.
    if any(format and format.name != "audacity" for format in formats):
        return None
    sheets = {name: _histories_in(text, name) for name, text in texts.items()}
    found = [histories for histories in sheets.values() if histories is not None]
    if not found:
        return None
    parts = []
    for name, histories in sheets.items():
        if histories is not None and set(histories) == set(found[0]):
            parts.append(histories)
        else:
            warnings.warn(
                f"{name} was not read, because it has no capture histories of the recorders "
                f"{', '.join(found[0])}.",
                stacklevel=2,
            )
    return pd.concat(parts, ignore_index=True)


def _histories_in(text: str, path: StrPath) -> pd.DataFrame | None:
    try:
        table = parse_table(text, path, ())
    except ValueError:
        return None
    names = _binary_columns(table)
    if len(names) < 2:
        return None
    if all(map(_BINARY.fullmatch, names)):
        raise ValueError(f"{path}: capture histories need a header that names the recorders.")
    return pd.DataFrame({unguard(name): table.numbers(name) for name in names})


def _binary_columns(table: Table) -> list[str]:
    """The names of the columns in which most cells are 0 or 1."""
    names = []
    for column, name in enumerate(table.header):
        n_binary = sum(bool(_BINARY.fullmatch(row[column])) for row in table.rows)
        if n_binary > len(table.rows) / 2:
            names.append(name)
    return names


def read_recordings(path: StrPath, encoding: str | None) -> pd.DataFrame | None:
    """The ``file``, ``duration`` and ``start_time`` that ``skwind detect`` left by this output."""
    folder = Path(path) if os.path.isdir(path) else Path(path).parent
    listing = folder / FILES
    if not listing.is_file():
        return None
    columns = ("file", "duration", "start_time")
    table = read_table(listing, columns, encoding=encoding)
    if not table.has("file") or not table.has("duration"):
        return None
    return pd.DataFrame(
        {
            "file": table.text("file"),
            "duration": table.numbers("duration", required=False),
            "start_time": table.text("start_time") if table.has("start_time") else "",
        }
    )


def read_detections(
    path: StrPath,
    run: ReviewedRun | None,
    recordings: pd.DataFrame | None,
    verdict: str | None,
    encoding: str | None,
) -> pd.DataFrame:
    """The events in one table, or in a folder's table for each recording, or else in its list.

    If the run has been through ``skwind review``, that is read instead, unless a column is named.
    """
    if run is not None and verdict is None and run.has_verdicts:
        events = run.events()
        _warn_of_edited_tables(run)
    else:
        events = _gather(path, recordings, verdict, encoding)
    if recordings is not None and "file" in events:
        durations = recordings.drop_duplicates("file").set_index("file")["duration"]
        for file, last in events.groupby("file")["start"].max().items():
            if file in durations.index:
                check_within(np.array([[last, last]]), durations[file], f"{path}: {file}")
    return events


def each_call_once(events: pd.DataFrame, run: ReviewedRun) -> pd.DataFrame:
    """Less the events of copies, and those that carry on a call from the previous file."""
    if "file" not in events:
        return events
    events = events[~events["file"].isin(run.files.index[run.files["copy_of"] != ""])]
    named = events.assign(label=label_keys(events))
    return events[~continuations(named, run.files, np.ones(len(events), bool))]


def searched_recordings(run: ReviewedRun, label: str | Sequence[str] | None) -> pd.DataFrame:
    """The recordings that count as effort for a label. One that only a review gave has them all."""
    is_searched = searched_for(run.recordings, as_labels(label))
    return run.recordings[is_searched] if is_searched.any() else run.recordings


def _warn_of_edited_tables(run: ReviewedRun) -> None:
    names = NameIndex(run.files.index)
    tables = [table for table in find_tables([run.folder]) if names.of_table(table)]
    if edited := sorted(set(tables) - unedited_outputs(tables)):
        warnings.warn(
            f"{run.folder}: the verdicts of 'skwind review' were used, and not the {len(edited)} "
            f"edited table(s), such as {edited[0]}. To use those, copy them to another folder.",
            stacklevel=5,
        )


def _gather(
    path: StrPath, recordings: pd.DataFrame | None, verdict: str | None, encoding: str | None
) -> pd.DataFrame:
    if not os.path.isdir(path):
        return _read_events(path, verdict, encoding)
    parts = _tables_of_recordings(path, recordings, verdict, encoding)
    listed = Path(path, DETECTIONS)
    if not parts:
        if not listed.is_file():
            raise ValueError(
                f"{path}: holds no {DETECTIONS} and no Raven, Audacity or AviaNZ tables. Give the "
                "folder that skwind detect wrote, or a table in it."
            )
        return _read_events(listed, verdict, encoding)
    _check_one_table_each(parts, path)
    events = pd.concat(parts.values(), ignore_index=True)
    if listed.is_file() and _looks_reviewed(listed, recordings, encoding):
        warnings.warn(
            f"{path}: the tables for each recording were used, but {DETECTIONS} has been edited. "
            "If the review is in that file, name it instead of the folder.",
            stacklevel=4,
        )
    return events


def _tables_of_recordings(
    folder: StrPath, recordings: pd.DataFrame | None, verdict: str | None, encoding: str | None
) -> dict[str, pd.DataFrame]:
    """The events of each table below the folder, by its relative path, less a run's own lists."""
    names = NameIndex([] if recordings is None else recordings["file"])
    parts = {}
    for table in find_tables([folder]):
        relative = Path(os.path.relpath(table, folder)).as_posix()
        is_copy_of_list = relative.startswith("detections") and relative.endswith(".csv")
        if is_run_table(relative) or is_copy_of_list:
            continue
        matches = names.of_table(relative)
        try:
            events = _read_events(table, verdict, encoding)
        except ValueError as error:
            is_other = isinstance(error, NotAnnotationsError) or _holds_positions(table, encoding)
            if matches or not is_other:
                raise
            continue
        if recordings is not None and not matches and events.empty:
            continue
        if len(matches) == 1:
            events["file"] = matches[0].name
        elif "file" not in events:
            events["file"] = relative
        parts[relative] = events
    return parts


def _holds_positions(path: StrPath, encoding: str | None) -> bool:
    texts = read_table_texts(path, encoding).values()
    if any(map(has_event_header, texts)):
        return False
    return any(find_header(text, _COORDINATES).n_expected > 1 for text in texts)


def _check_one_table_each(parts: dict[str, pd.DataFrame], path: StrPath) -> None:
    seen: dict[str, str] = {}
    for table, events in parts.items():
        for file in events["file"].unique():
            recording = _ENDINGS.sub("", file.lower())
            other = seen.setdefault(recording, table)
            if other != table:
                raise ValueError(
                    f"{path}: both {other} and {table} hold detections of {file}. Keep only "
                    "the reviewed one in the folder."
                )


def _looks_reviewed(path: Path, recordings: pd.DataFrame | None, encoding: str | None) -> bool:
    if recordings is None:
        return False
    table = read_table(path, KNOWN, encoding=encoding)
    counts = read_table(path.with_name(FILES), ["events"], encoding=encoding)
    found = np.nansum(counts.numbers("events", required=False))
    return len(table.rows) != found or len(other_columns(table, USUAL, None)) > 1


def _read_events(path: StrPath, verdict: str | None, encoding: str | None) -> pd.DataFrame:
    """As ``read_annotations``, with the table's other columns as text."""
    events = read_annotation_file(path, encoding, other_columns=True, verdict_column=verdict).events
    events.attrs = {}
    return events.drop(columns="channel", errors="ignore")
