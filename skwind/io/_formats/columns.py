"""What the formats with a header share: finding each thing's column by its name."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from skwind._annotations.labels import VERDICT
from skwind.io._events import annotation_frame, check_order, empty_annotations
from skwind.io._formats.base import Source
from skwind.io._tables import Table, column_key, find_header, parse_table
from skwind.io._verdict_words import (
    VERDICT_NAMES,
    holds_verdicts,
    is_unfilled,
    may_reject_rows,
    read_verdict_cells,
)


@dataclass(frozen=True)
class Columns:
    """The names that each column may have, the likeliest first, in any case and punctuation."""

    start: tuple[str, ...]
    end: tuple[str, ...]
    length: tuple[str, ...]
    low: tuple[str, ...]
    high: tuple[str, ...]
    file: tuple[str, ...]
    label: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(chain.from_iterable(vars(self).values()))


USUAL = Columns(
    start=(
        *("Begin Time (s)", "start", "start (s)", "start time", "start time (s)", "begin"),
        *("begin time", "onset", "onset (s)", "min_t", "start_sec"),
    ),
    end=(
        *("End Time (s)", "end", "end (s)", "end time", "stop", "offset", "offset (s)", "max_t"),
        "end_sec",
    ),
    length=("Delta Time (s)", "duration", "duration (s)"),
    low=("Low Freq (Hz)", "low", "low (Hz)", "low freq", "low_f", "min_f", "fmin"),
    high=("High Freq (Hz)", "high", "high (Hz)", "high freq", "high_f", "max_f", "fmax"),
    file=(
        *("Begin Path", "Begin File", "file", "filename", "path", "filepath", "recording"),
        *("audio file", "audio filename", "audio path", "sound file", "sound.files", "wav file"),
        "notated_path",
    ),
    label=(
        *("label", "species", "annotation", "common name", "species code", "scientific name"),
        *("event label", "class", "call type", "call", "tag", "tags"),
    ),
)
_SCORE = ("score", "confidence")
_LOW_KILOHERTZ = ("Low Freq (kHz)", "low (kHz)")
_HIGH_KILOHERTZ = ("High Freq (kHz)", "high (kHz)")
_OTHER = (
    *("Selection", "selec", "View", "Channel", "time", "End File", "End Path", "File Offset (s)"),
    *("Begin Date", "End Date", "Begin Clock Time", "End Clock Time", "Begin Date Time"),
    *("Begin Hour", "Occupancy", *_SCORE, *_LOW_KILOHERTZ, *_HIGH_KILOHERTZ),
)
KNOWN = (*USUAL.names, *_OTHER)
_REMARKS = {"note", "notes", "comment", "comments", "remarks", "selcomment", "reccomment"}
_NO_CALL = "nocall"  # BirdNET gives a recording without detections one row with this label.
_SOUND_FILE = re.compile(r".+\.(wav|flac|mp3|ogg|aiff?|m4a|w4v|wac)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+\u2212\d.,:/\s]*([eE][-+]?\d+)?|NaN|NA|-?Infinity")
_FRACTION = re.compile(r"[.,]\d*[1-9]")
# R's read.csv names a column of row names X, and pandas names it "Unnamed: 0".
_ROW_NUMBER = re.compile(r"x\d*|unnamed\d+|(event|detection|row)?(id|index|no|nr|number)|n|row|")


def has_columns(text: str, *groups: Collection[str]) -> bool:
    """Whether a text has a header with a name from each of the groups."""
    return all(find_header(text, names).n_expected > 0 for names in groups)


def has_event_header(text: str) -> bool:
    """Whether a text is a table of events with named columns."""
    # An Audacity label may well be "start", so a header needs a second name that we know.
    return has_columns(text, USUAL.start) and find_header(text, KNOWN).n_expected > 1


def read_table_of(source: Source, columns: Columns) -> tuple[Table, pd.DataFrame]:
    """A table, and the event in each of its rows."""
    table = parse_table(source.text, source.path, (*columns.names, *KNOWN))
    table, files = without_empty_rows(table, columns)
    events = read_columns(table, source, columns)
    events.attrs["files"] = files
    return table, events


def without_empty_rows(table: Table, columns: Columns) -> tuple[Table, list[str]]:
    """Take out the rows that only say that a recording has no events, and name those recordings."""
    file, label = table.find(*columns.file), table.find(*columns.label)

    def is_empty(row: list[str]) -> bool:
        if label is not None and row[label] == _NO_CALL:
            return True
        names_a_file = file is not None and row[file] != ""
        return names_a_file and sum(map(bool, row)) == 1

    empty = np.array([is_empty(row) for row in table.rows], bool)
    if not empty.any():
        return table, []
    files = [] if file is None else table.only(empty).text(table.header[file])
    return table.only(~empty), files


def read_columns(table: Table, source: Source, columns: Columns) -> pd.DataFrame:
    """The event in each row of the table."""
    label_column = None
    if table.rows:
        start, end = _times(table, columns)
        low = _hertz(table, columns.low, _LOW_KILOHERTZ)
        high = _hertz(table, columns.high, _HIGH_KILOHERTZ)
        label_column = source.label_column or _label_column(table, columns, source)
        labels = table.text(label_column) if label_column else [""] * len(table.rows)
        events = annotation_frame(start, end, low, high, labels)
    else:
        events = empty_annotations()

    if table.has(*_SCORE) and not _holds_words(table, *_SCORE):
        events["score"] = table.numbers(*_SCORE, required=False)
    file_column = _file_column(table, columns)
    if file_column is not None:
        events["file"] = pd.Series(table.text(file_column), dtype=str)

    if source.other_columns:
        for name in other_columns(table, columns, source.verdict_column):
            events[name] = pd.Series(table.text(name), dtype=str)
        return events
    verdicts = read_verdict_column(table, source, [label_column or ""])
    if verdicts is not None:
        events[VERDICT] = verdicts
    return events


def read_verdict_column(table: Table, source: Source, used: Collection[str]) -> np.ndarray | None:
    """Each row's verdict, if there is a review. A warning names any column that may be another."""
    column = _verdict_column(table, source)
    used_keys = {column_key(name) for name in (*used, column) if name}
    verdict_keys = set(map(column_key, VERDICT_NAMES))
    for position, name in enumerate(table.header):
        if column_key(name) in used_keys:
            continue
        cells = {row[position] for row in table.rows}
        is_not_understood = column_key(name) in verdict_keys and not is_unfilled(cells)
        if may_reject_rows(cells, name) or (is_not_understood and column is None):
            warnings.warn(
                f"{table.path}: column {name!r} was not taken for verdicts, so it rejects no row; "
                "if it holds the review, name it 'verdict' and fill it with yes and no",
                stacklevel=6,
            )
    if column is None:
        return None
    return read_verdict_cells(table.text(column), column, f"{table.path}: column {column!r}")


def other_columns(table: Table, columns: Columns, verdict: str | None) -> list[str]:
    """The names that mean nothing here. A clock time, and the named verdicts, are among them."""
    known = {column_key(name) for name in (*columns.names, *KNOWN)}
    known -= {"time", column_key(verdict or "")}
    return [name for name in table.header if name and column_key(name) not in known]


def _times(table: Table, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start and end. A table may give a length in place of the end."""
    start = table.numbers(*columns.start)
    if not table.has(*columns.end) and table.has(*columns.length):
        end = start + table.numbers(*columns.length)
    else:
        # If the format has no column for the end, the error must ask for the length.
        end = table.numbers(*(columns.end or columns.length))
    check_order(table, start, end)
    return start, end


def _hertz(table: Table, in_hertz: tuple[str, ...], in_kilohertz: tuple[str, ...]) -> np.ndarray:
    """One edge of each row's band, from a column with either set of names."""
    if table.has(*in_kilohertz):
        return 1000 * table.numbers(*in_kilohertz, required=False)
    return table.numbers(*in_hertz, required=False)


def _file_column(table: Table, columns: Columns) -> str | None:
    """One with a usual name, or else one that holds nothing but the names of sound files."""
    usual = table.find(*columns.file)
    if usual is not None:
        return table.header[usual]
    if not table.rows:
        return None
    for column, name in enumerate(table.header):
        if name and all(_SOUND_FILE.fullmatch(row[column]) for row in table.rows):
            return name
    return None


def _verdict_column(table: Table, source: Source) -> str | None:
    if table.has(VERDICT):
        return VERDICT
    # Under its other names, a column may hold something else, such as who reviewed the row.
    for name in VERDICT_NAMES:
        is_label = column_key(source.label_column or "") == name
        if table.has(name) and not is_label and holds_verdicts(table.text(name), name):
            return name
    return None


def _label_column(table: Table, columns: Columns, source: Source) -> str | None:
    """The first filled column with a usual name, or else the likeliest of the others."""
    present = [name for name in columns.label if table.has(name)]
    verdict_key = column_key(source.verdict_column or "")
    usual = [name for name in present if column_key(name) != verdict_key]
    for name in usual:
        if any(table.text(name)):
            return name
    if source.other_columns:
        return None

    unused = _unused_columns(table, columns)
    with_words = [name for name in unused if _holds_words(table, name)]
    if with_words:
        return _likeliest_labels(table, with_words)
    codes = [name for name in unused if _may_hold_codes(table, name)]
    if len(codes) == 1 and not usual:
        return codes[0]
    return None


def _may_hold_codes(table: Table, name: str) -> bool:
    """Whether a column of numbers may stand for labels, and not for measurements or row numbers."""
    cells = [cell for cell in table.text(name) if cell]
    has_unit = name.endswith(")")
    has_fractions = any(map(_FRACTION.search, cells))
    numbers_the_rows = _ROW_NUMBER.fullmatch(column_key(name)) and len(set(cells)) == len(cells)
    return not (has_unit or has_fractions or numbers_the_rows)


def _unused_columns(table: Table, columns: Columns) -> list[str]:
    """The `other_columns` that hold neither clock times, nor files, nor verdicts."""
    used = ("time", _file_column(table, columns), *VERDICT_NAMES)
    used_keys = {column_key(name) for name in used if name}
    others = other_columns(table, columns, None)
    unused = [name for name in others if column_key(name) not in used_keys]
    return [name for name in unused if not may_reject_rows(set(table.text(name)), name)]


def _likeliest_labels(table: Table, with_words: list[str]) -> str:
    """The first of these columns, but remarks only if there is nothing else."""
    without_remarks = [name for name in with_words if column_key(name) not in _REMARKS]
    chosen, *others = without_remarks or with_words
    if others:
        warnings.warn(
            f"{table.path}: labels were taken from column {chosen!r}; to take them from "
            f"{' or '.join(map(repr, others))}, give label_column",
            stacklevel=5,
        )
    return chosen


def _holds_words(table: Table, *names: str) -> bool:
    return not all(_NUMBER.fullmatch(cell) for cell in table.text(*names))
