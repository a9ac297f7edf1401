"""Write a survey's tables from its store. None replaces a user's work or earlier results."""

import hashlib
import os
import re
import shutil
import sqlite3
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from skwind.batch._find.audio_files import SurveyFile, path_below
from skwind.batch._find.clock import event_time, parse_start
from skwind.batch._find.file_state import file_digest
from skwind.batch._find.names import as_on_disk, backup_path, free_backup_path
from skwind.batch._store import outputs
from skwind.batch._store.analyses import EVENT_NUMBERS
from skwind.batch._store.csv_tables import (
    DETECTION_COLUMNS,
    DETECTIONS,
    FILE_COLUMNS,
    FILES,
    with_searched,
)
from skwind.batch._store.database import Store
from skwind.batch._store.outputs import Output, record_outputs
from skwind.batch._store.recordings import add_note, read_survey
from skwind.batch._store.sql import read_property
from skwind.io._annotations import annotation_text
from skwind.io._atomic import atomic_write, unless_in_use
from skwind.io._events import each_event
from skwind.io._formats import FORMATS
from skwind.io._formats.raven import Listed, survey_lines
from skwind.io._spreadsheets import write_workbook
from skwind.io._tables import write_table
from skwind.io._text import write_text

# These are written by the report.
ACTIVITY, NIGHTS, TOTALS, HISTORY = "activity.csv", "nights.csv", "totals.csv", "history.csv"
# The formats with a table for each recording, and those with one for the whole survey.
TABLE_NAMES = {name: own.table_name for name, own in FORMATS.items() if own.table_name}
SURVEY_FORMATS = {"raven-survey": "survey.selections.txt", "excel": "detections.xlsx"}

_ARCHIVE = "tables.zip"
_SURVEY_TABLES = (DETECTIONS, FILES, *SURVEY_FORMATS.values())
_EVENTS_AT_ONCE = 2**16  # that are turned into Python objects


def is_run_table(name: str) -> bool:
    """Whether this is the name of a table of a whole survey, or of a backup of one."""
    plain_name = re.sub(r"\.(kept|earlier)-\d+", "", name)
    return plain_name in (*_SURVEY_TABLES, ACTIVITY, NIGHTS, TOTALS, HISTORY)


def write_output(store: Store, name: str, write: Callable[[Path], None]) -> str | None:
    """Write a file of the whole survey. If the user's own is in the way, return where that went."""
    path, note = store.folder / name, None
    earlier = store.read(outputs.read_output, name)
    with atomic_write(path) as partial_file:
        write(partial_file)
        new = file_digest(partial_file)
        with unless_in_use(path):
            present = file_digest(path)
            ours = (earlier.digest, earlier.previous) if earlier else ()
            if present not in (None, new, *ours):
                kept, present = path.rename(free_backup_path(path, "kept")), None
                note = f"{name} was yours, or you had edited it, so it is kept as {kept.name}"
        output = Output(name, "", "", new, present, outputs.size_and_time(partial_file))
        store.write(record_outputs, [output])
    return note


def write_survey_tables(store: Store, formats: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """Write detections.csv, files.csv and these formats. Give the files, and any notes on it.

    A table of another format that is there already is brought up to date too.
    """
    files, events = store.read(read_survey)
    file_rows = list(file_table(files).itertuples(index=False, name=None))
    sheets = {
        "detections": (DETECTION_COLUMNS, _detection_rows(files, events)),
        "files": (FILE_COLUMNS, file_rows),
    }
    root = store.read(read_property, "audio", {}).get("folder", "")
    optional: dict[str, Callable[[Path], None]] = {
        "raven-survey": partial(write_text, pieces=survey_lines(_listed(files, events, root))),
        "excel": partial(write_workbook, sheets=sheets),
    }
    rows = _detection_rows(files, events)
    writers: dict[str, Callable[[Path], None]] = {
        FILES: partial(write_table, header=FILE_COLUMNS, rows=file_rows),
        DETECTIONS: partial(write_table, header=DETECTION_COLUMNS, rows=rows),
    }
    for format, name in SURVEY_FORMATS.items():
        earlier = store.read(outputs.read_output, name)
        if format in formats or (earlier and earlier.is_unedited(store.folder)):
            writers[name] = optional[format]
    notes = [write_output(store, name, write) for name, write in writers.items()]
    return files, list(filter(None, notes))


def file_table(files: pd.DataFrame) -> pd.DataFrame:
    """The rows of files.csv, from the files of `read_survey`."""
    events = files["events"].astype(object).where(files["status"] != "failed")
    return with_searched(files).assign(events=events)[list(FILE_COLUMNS)]


def _detection_rows(files: pd.DataFrame, events: pd.DataFrame) -> Iterator[tuple]:
    began = dict(
        zip(files["file"], map(parse_start, files["start_time"], files["zone"]), strict=True)
    )
    for first in range(0, len(events), _EVENTS_AT_ONCE):
        part = events[first : first + _EVENTS_AT_ONCE]
        columns = [part[name].tolist() for name in ("file", *EVENT_NUMBERS, "label")]
        for file, start, *rest in zip(*columns, strict=True):
            yield file, start, *rest, event_time(began[file], start) or None


def _as_played(
    files: pd.DataFrame, events: pd.DataFrame
) -> Iterator[tuple[str, float, pd.DataFrame]]:
    """Each recording's name, length and events, as a program plays a time-expanded file."""
    limits = np.searchsorted(events["file"].cat.codes, np.arange(len(files) + 1))
    events = events.drop(columns="file").astype({"label": object})
    for row, (file, length, slower) in enumerate(
        files[["file", "length", "time_expansion"]].to_numpy()
    ):
        if length is None:  # It failed.
            continue
        own = events[limits[row] : limits[row + 1]]
        if slower not in (1, None):
            times, band = own[["start", "end"]] * slower, own[["low", "high"]] / slower
            own, length = own.assign(**times, **band), length * slower
        yield file, length, own


def _listed(files: pd.DataFrame, events: pd.DataFrame, root: str) -> Iterator[Listed]:
    for file, length, own in _as_played(files, events):
        # Raven opens the files that the rows name, so one without events takes up no time.
        if len(own):
            yield Listed(path_below(root, as_on_disk(file)), length, list(each_event(own)))


def write_recording_tables(
    store: Store, recordings: Mapping[SurveyFile, str], formats: Sequence[str], species: str | None
) -> dict[str, str]:
    """Write the tables of these files, given with their fingerprints. Give why any could not be."""
    formats = [format for format in formats if format in TABLE_NAMES]
    if not formats or not recordings:
        return {}
    files, events = store.read(read_survey, set(recordings.values()))
    played = {file: (length, own) for file, length, own in _as_played(files, events)}
    originals = dict(files[["file", "copy_of"]].to_numpy())
    tables = []
    for (_, name, stem), fingerprint in recordings.items():
        length, own = played[originals[name] or name]
        for format in formats:
            content = annotation_text(own, format, length, species).encode(
                errors="backslashreplace"
            )
            path = TABLE_NAMES[format].format(stem=stem, name=name)
            output = Output(path, name, fingerprint, hashlib.sha256(content).hexdigest())
            tables.append((output, format, content))

    def record_all(database: sqlite3.Connection) -> list[Output | None]:
        earlier = [outputs.read_output(database, output.path) for output, _, _ in tables]
        for (output, _, _), old in zip(tables, earlier, strict=True):
            record_outputs(database, [output._replace(previous=old and old.digest)])
        return earlier

    # In this order, a run that is killed leaves no table that would be taken for the user's.
    failures, unwritten = {}, []
    for (output, format, content), old in zip(tables, store.write(record_all), strict=True):
        try:
            note = _write_unless_edited(store.folder, output, old, content)
        except OSError as error:
            note = failures[output.file] = (
                f"its {format} table cannot be written ({error.strerror})"
            )
        if note:
            unwritten.append((output, old, note))

    def record_unwritten(database: sqlite3.Connection) -> None:
        for output, old, note in unwritten:
            record_outputs(database, [old] if old else [], forgotten=[output.path])
            add_note(database, output.file, note)

    if unwritten:
        store.write(record_unwritten)
    return failures


def _write_unless_edited(folder: Path, new: Output, old: Output | None, content: bytes) -> str:
    """Give a note if the table that is there is the user's."""
    path = new.path_in(folder)
    present = file_digest(path)
    is_ours = present is None or (old is not None and present in (old.digest, old.previous))
    if is_ours and present != new.digest:
        with atomic_write(path) as partial_file:
            partial_file.write_bytes(content)
    # A table that was made from these very events may have been reviewed since.
    elif new.digest not in (present, old and old.digest):
        return f"{new.path} was left as it is, because it is yours or you have edited it"
    return ""


def remove_tables_of(store: Store, fingerprints: Collection[str]) -> None:
    """Delete the tables of recordings whose events have changed, except those that were edited."""
    _remove(store, store.read(outputs.outputs_of, fingerprints))


def _remove(store: Store, stale: list[Output]) -> None:
    removed = []
    for output in stale:
        # One that is open elsewhere stays, and is reported when it is to be written again.
        with suppress(PermissionError):
            if output.is_unedited(store.folder):
                output.path_in(store.folder).unlink()
                removed.append(output.path)
    if removed:
        store.write(record_outputs, [], removed)


def rename_recording_tables(store: Store) -> None:
    """Rename each recording's tables with it, so that none is left named after other audio."""
    moved, forgotten, stale = [], [], []
    for output, name in store.read(outputs.misplaced_outputs):
        path = output.path_in(store.folder)
        renamed = output._replace(file=name, path=_renamed(output, name)) if name else None
        if renamed and renamed.path == output.path:
            moved.append(renamed)
        elif renamed and _can_move(store.folder, output, renamed):
            with suppress(OSError):
                renamed.path_in(store.folder).parent.mkdir(parents=True, exist_ok=True)
                path.rename(renamed.path_in(store.folder))
                moved.append(renamed)
                forgotten.append(output.path)
        else:
            stale.append(output)
    if moved:
        store.write(record_outputs, moved, forgotten)
    _remove(store, stale)


def _can_move(folder: Path, output: Output, target: Output) -> bool:
    is_free = not os.path.lexists(target.path_in(folder))
    return is_free and output.is_within(folder) and target.is_within(folder)


def _renamed(output: Output, name: str) -> str:
    """A table's path begins with its recording's name, with or without the suffix."""
    if output.path.startswith(output.file):
        return name + output.path.removeprefix(output.file)
    old_stem, new_stem = os.path.splitext(output.file)[0], os.path.splitext(name)[0]
    return new_stem + output.path.removeprefix(old_stem)


def back_up_tables(store: Store, fingerprints: Collection[str]) -> str:
    """Back up the survey's tables and those of these recordings. Return the backups' names."""
    folder = store.folder
    number, kept = 1, []
    while any(_earlier(folder, name, number).exists() for name in (*_SURVEY_TABLES, _ARCHIVE)):
        number += 1
    # In an archive, the tables of each recording cannot be mistaken for those of the new run.
    tables = store.read(outputs.outputs_of, fingerprints)
    if tables := [output for output in tables if output.is_unedited(folder)]:
        archive = _earlier(folder, _ARCHIVE, number)
        with (
            atomic_write(archive) as partial_file,
            zipfile.ZipFile(partial_file, "w", zipfile.ZIP_DEFLATED) as zipped,
        ):
            for output in tables:
                zipped.write(output.path_in(folder), output.path)
        _remove(store, tables)
        kept.append(archive.name)
    for name in _SURVEY_TABLES:
        table = store.read(outputs.read_output, name)
        if table and table.is_unedited(folder):
            copy = _earlier(folder, name, number)
            with atomic_write(copy) as partial_file:
                shutil.copyfile(folder / name, partial_file)
            kept.append(copy.name)
    return ", ".join(sorted(kept))


def _earlier(folder: Path, name: str, number: int) -> Path:
    return backup_path(folder / name, "earlier", number)
