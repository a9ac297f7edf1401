"""Find files of annotations, and match their rows to recordings."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from skwind._annotations.labels import VERDICT, true_calls
from skwind._validation.parameters import check_option
from skwind._validation.types import StrPath
from skwind.batch._export import is_run_table
from skwind.batch._find.audio_files import walk
from skwind.batch._find.names import NameIndex, NameMatch
from skwind.batch._labels.recording_info import RecordingInfo, in_real_time, info_from_run
from skwind.batch._labels.selection import (
    all_accepted,
    known_only_within_rows,
    with_rejections_of_any_kind,
)
from skwind.batch._store.csv_tables import EXPORT_COLUMNS
from skwind.batch._store.database import VERDICT_FILES, is_results_folder, unedited_outputs
from skwind.batch._store.reviewed_run import ReviewedRun
from skwind.io._annotations import format_of, read_annotation_file
from skwind.io._events import empty_annotations
from skwind.io._formats import SUFFIXES
from skwind.io._spreadsheets import read_table_texts
from skwind.io._tables import find_header

_Parts = dict[str, dict[str, pd.DataFrame]]  # Rows by recording, and then by table.

# Of a recording's tables, only those with the highest priority are read.
_UNEDITED_OUTPUT, _EDITED_SURVEY_TABLE, _USERS_OWN = range(3)
_EXCEL_LOCK = "~$"  # begins the name of the file that Excel keeps beside an open workbook
_SAME_TIME_DECIMALS = 3  # Rows of two tables that agree to the millisecond are one call.


class SkippedInputWarning(UserWarning):
    """A file could not be used, and the work went on without it."""


def warn_skipped(problem: Exception) -> None:
    warnings.warn(str(problem), SkippedInputWarning, stacklevel=4)


def find_tables(
    paths: Iterable[StrPath], *, deep: bool = True, output: StrPath | None = None
) -> list[str]:
    """These files, and the tables below these folders, less a run's survey tables unless edited.

    The folder ``output`` is passed over, unless it is one of ``paths``.
    """
    tables: list[str] = []
    for path in map(os.path.abspath, paths):
        if os.path.isdir(path):
            tables += _tables_in(path, deep, output)
        else:
            tables.append(path)
    return list(dict.fromkeys(tables))


def _tables_in(folder: str, deep: bool, output: StrPath | None) -> Iterator[str]:
    visited = set() if output is None else {os.path.realpath(output)}
    found = list(walk(folder, SUFFIXES, visited, deep=deep))
    unedited = unedited_outputs([table for table in found if _is_survey_table(table)])
    for table in found:
        name = os.path.basename(table)
        if name.startswith(_EXCEL_LOCK):
            continue
        holds_no_review = name.startswith("files.") or ".earlier-" in name or table in unedited
        if _is_survey_table(table) and holds_no_review:
            continue
        yield table


def _is_survey_table(table: str) -> bool:
    return is_run_table(os.path.basename(table)) and is_results_folder(os.path.dirname(table))


def _beside(table: str, file: str) -> str:
    """The path of a file that is named from the table's folder."""
    return os.path.join(os.path.dirname(table), file)


def pair_annotations(
    names: Sequence[str],
    tables: Sequence[str],
    info_of: Callable[[str], RecordingInfo | None],
    label_column: str | None = None,
    encoding: str | None = None,
    unlabelled: str = "skip",
    unmatched: list[str] | None = None,
) -> dict[str, pd.DataFrame]:
    """The annotations of each recording that has any, by name.

    A table belongs to the recording that it is named after, unless its rows name their files.
    Tables with calls that belong to none of the recordings are added to ``unmatched``. A recording
    with a call past its end is left out, with a warning.
    """
    check_option("unlabelled", unlabelled, ("skip", "empty"))
    index = NameIndex(names)
    parts: _Parts = defaultdict(dict)
    unusable: set[str] = set()  # the recordings with a table that cannot be used
    for table, named_after in _match_names(tables, index).items():
        try:
            events, format, text = read_annotation_file(table, encoding, label_column)
        except (ValueError, OSError) as error:
            if named_after or _may_name_files(table, encoding):
                warn_skipped(error)
            unusable.update(match.name for match in named_after)
            continue

        if _is_review_export(text):
            if _is_beside_review(table):
                continue  # The review itself is read, and may have gone on since.
            events = known_only_within_rows(with_rejections_of_any_kind(events))
        if _is_survey_table(table):
            # Its recordings whose events have all been deleted, or that had none, hold no calls.
            events.attrs["files"] = list(info_from_run(Path(table)))

        rows_of = _rows_by_recording(table, events, named_after, index)
        if rows_of is None:
            unusable.update(match.name for match in named_after)
            continue
        for name, rows in rows_of.items():
            info = info_of(name)
            parts[name][table] = in_real_time(rows, info) if format.as_played else rows
        n_matched = sum(map(len, rows_of.values()))
        if unmatched is not None and n_matched < len(events):
            unmatched.append(table)

    parts = _highest_priority(parts)
    no_calls = empty_annotations()
    paired = {}
    for name in names:
        if name in unusable:
            continue
        if name in parts:
            paired[name] = _join(name, parts[name])
        elif unlabelled == "empty":
            paired[name] = no_calls
    return {
        name: rows for name, rows in paired.items() if _is_within_recording(name, rows, info_of)
    }


def _match_names(tables: Sequence[str], index: NameIndex) -> dict[str, list[NameMatch]]:
    """The recordings that each table is named after."""
    anywhere = {}
    in_same_folders = {}
    for table in tables:
        anywhere[table] = index.of_table(table)
        in_same_folders[table] = [match for match in anywhere[table] if match.whole]
    # Where tables lie beside the recordings or mirror them, another of that name is not meant.
    return in_same_folders if any(in_same_folders.values()) else anywhere


def _is_review_export(text: str) -> bool:
    return find_header(text, EXPORT_COLUMNS).n_expected == len(EXPORT_COLUMNS)


def _is_beside_review(table: str) -> bool:
    has_log = any(os.path.exists(_beside(table, name)) for name in VERDICT_FILES)
    return has_log and ReviewedRun(os.path.dirname(table)).has_verdicts


def _is_within_recording(
    name: str, rows: pd.DataFrame, info_of: Callable[[str], RecordingInfo | None]
) -> bool:
    """Whether every call starts within the recording. If one does not, there is a warning."""
    calls = true_calls(rows)
    if not len(calls):
        return True
    info = info_of(name)
    last_start = calls["start"].max()
    if info and last_start > info.duration:
        warnings.warn(
            f"{name}: a call starts at {last_start:g} s, but the recording lasts "
            f"{info.duration:g} s; check that the table is in seconds, and belongs to this "
            "recording",
            SkippedInputWarning,
            stacklevel=5,
        )
        return False
    return True


def _may_name_files(table: str, encoding: str | None) -> bool:
    """Whether a file that is named after no recording could still hold annotations of one."""
    try:
        formats = map(format_of, read_table_texts(table, encoding).values())
        return any(format and format.name not in ("audacity", "avianz") for format in formats)
    except (ValueError, OSError):
        return True


def _highest_priority(parts: _Parts) -> _Parts:
    """Keep the user's own tables; or else an edited detections.csv; or else ours, and warn."""
    ours = unedited_outputs(_tables_of(parts))

    def priority(table: str) -> int:
        if table in ours:
            return _UNEDITED_OUTPUT
        if _is_survey_table(table):
            return _EDITED_SURVEY_TABLE
        return _USERS_OWN

    kept = {}
    for name, tables in parts.items():
        most = max(map(priority, tables))
        kept[name] = {table: rows for table, rows in tables.items() if priority(table) == most}

    ours_kept = sorted(ours & _tables_of(kept))
    if ours_kept:
        warnings.warn(
            f"{len(ours_kept)} table(s), such as {ours_kept[0]}, are as 'skwind detect' wrote "
            "them, and their detections were taken for true calls; move any that you have not "
            "reviewed",
            stacklevel=4,
        )
    return kept


def _tables_of(parts: _Parts) -> set[str]:
    return set().union(*parts.values())


def _rows_by_recording(
    table: str, events: pd.DataFrame, named_after: list[NameMatch], index: NameIndex
) -> dict[str, pd.DataFrame] | None:
    """A table's rows by recording, or None if their recording is ambiguous."""
    without_events = _recordings_named(table, events.attrs.pop("files", []), index)
    rows_of = dict.fromkeys(without_events.values(), events[:0])

    if "file" not in events or (events["file"] == "").all():
        if named_after:
            rows_of[_only(named_after, table)] = events
        return rows_of

    n_blank = (events["file"] == "").sum()
    if n_blank:
        warnings.warn(
            f"{table}: {n_blank} of its {len(events)} rows name no file; fill that column in each",
            SkippedInputWarning,
            stacklevel=4,
        )
        return None
    recordings = _recordings_named(table, events["file"].unique(), index)
    if named_after and not recordings:
        warnings.warn(
            f"{table}: its rows are of {events['file'][0]!r}, which is not among the recordings; "
            "if the recording was renamed, delete the table's file column",
            SkippedInputWarning,
            stacklevel=4,
        )
        return None

    if named_after:  # That recording is annotated, even if no row is of it.
        rows_of[named_after[0].name] = events[:0]
    for name, rows in events.groupby(events["file"].map(recordings)):
        rows_of[name] = rows
    return rows_of


def _recordings_named(table: str, files: Iterable[str], index: NameIndex) -> dict[str, str]:
    """The recording that the table means by each of these files, where there is one."""
    recordings = {}
    for file in files:
        matches = index.of_file(os.path.normpath(_beside(table, file)))
        if matches:
            recordings[file] = _only(matches, f"{table}: {file!r}")
    return recordings


def _only(matches: list[NameMatch], source: str) -> str:
    if len(matches) > 1:
        raise ValueError(
            f"{source} could mean {matches[0].name} or {matches[1].name}; put the table beside its "
            "recording, and name that in full"
        )
    return matches[0].name


def _join(name: str, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The rows that several tables have of one recording, as one table in order of time."""
    folders = {os.path.dirname(table) for table in tables}
    if len(folders) > 1:
        raise ValueError(
            f"{name} has annotations in more than one folder ({' and '.join(list(tables)[:2])}); "
            "give only the folder that is meant"
        )
    parts = [rows.drop(columns="file", errors="ignore") for rows in tables.values()]
    if any(VERDICT in rows for rows in parts):
        parts = [rows if VERDICT in rows else all_accepted(rows) for rows in parts]
    events = pd.concat(parts)
    if len(tables) > 1:
        warnings.warn(
            f"{name} has {len(tables)} tables, which were joined: "
            + ", ".join(map(os.path.basename, tables)),
            stacklevel=4,
        )
        rounded = events[["start", "end", "label"]].round(_SAME_TIME_DECIMALS)
        events = events[~rounded.duplicated().to_numpy()]
    return events.sort_values("start", ignore_index=True)
