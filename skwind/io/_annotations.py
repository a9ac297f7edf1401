"""Annotations in any format: which one a file is in, and the public reader and writer."""

import os
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind._validation.types import StrPath
from skwind.io._event_sheets import join_sheets, split_sheets
from skwind.io._events import each_event, empty_annotations
from skwind.io._formats import FORMATS
from skwind.io._formats.base import Details, Format, Source
from skwind.io._formats.columns import KNOWN
from skwind.io._spreadsheets import read_table_texts
from skwind.io._tables import find_header
from skwind.io._text import write_text

_WRITTEN = {name: format for name, format in FORMATS.items() if format.write}


class NotAnnotationsError(ValueError):
    """A text file is something else altogether, such as a recorder's log."""


def read_annotations(
    path: StrPath, *, label_column: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read a table of annotations or detections, whose format is recognised from its content.

    It may come from Raven, Audacity, AviaNZ, BirdNET, Kaleidoscope, warbleR, DCASE or Sonic
    Visualiser, or be any CSV file or workbook with a start and an end. Every such sheet is read.

    Parameters
    ----------
    path : str or path
        The file.
    label_column : str, optional
        The column that holds the labels. By default, one with a usual name ("Species",
        "Annotation", ...), or else the first that holds words. For AviaNZ, "species" (the default)
        or "calltype".
    encoding : str, optional
        The code page of a file that is not Unicode, such as "cp1250". By default such a file is
        read as Windows-1252, with a warning.

    Returns
    -------
    DataFrame
        ``start`` and ``end`` (s), ``low`` and ``high`` (Hz; NaN if not given) and ``label``, in the
        file's order. ``score``, ``file`` and ``verdict`` follow if the table has them, and
        ``channel`` (from 0) if any row is not on the first. Times count from the start of each
        row's own file. Rejected rows are kept, and the estimators and scores use their verdict.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "night.csv")
    ...     _ = path.write_text("Start;End;Species\\n1,5;2,25;ruru\\n")
    ...     read_annotations(path)
       start   end  low  high label
    0    1.5  2.25  NaN   NaN  ruru
    """
    events = read_annotation_file(path, encoding, label_column).events
    events.attrs = {}
    return events


class AnnotationFile(NamedTuple):
    """A file's events, with the format and the text of its first table of them."""

    events: pd.DataFrame
    format: Format
    text: str


def read_annotation_file(
    path: StrPath,
    encoding: str | None,
    label_column: str | None = None,
    *,
    other_columns: bool = False,
    verdict_column: str | None = None,
) -> AnnotationFile:
    """Read a file of annotations. `Source` says what the options mean."""
    sources = []
    for name, text in read_table_texts(path, encoding).items():
        sources.append(Source(text, name, label_column, other_columns, verdict_column))
    (first, *later), unread = split_sheets(sources)
    events, format = _read_source(first)
    if later:
        more = {str(source.path): _read_source(source)[0] for source in later}
        events = join_sheets({str(first.path): events, **more})
    for sheet in unread:
        warnings.warn(
            f"{sheet.path} was not read, because it has no columns named 'start' and 'end' with "
            "times in seconds; if it holds calls, give it those",
            stacklevel=3,
        )
    if "channel" in events and not (events["channel"] > 0).any():
        del events["channel"]  # Programs put the first where nobody chose one.
    return AnnotationFile(events, format, first.text)


def _read_source(source: Source) -> tuple[pd.DataFrame, Format]:
    format = format_of(source.text)
    if format is not None:
        return format.read(source), format
    lines = source.text.strip()[:10_000].splitlines()
    is_only_a_header = len(lines) == 1 and find_header(lines[0], KNOWN).n_expected > 0
    if not lines or is_only_a_header:
        return empty_annotations(), FORMATS["csv"]
    raise NotAnnotationsError(
        f"{source.path}: found no columns named 'start' and 'end', and no labels of a known "
        f"program; the file starts with {lines[0][:80]!r}"
    )


def format_of(text: str) -> Format | None:
    """The format that recognises a file's text."""
    for format in FORMATS.values():
        if format.recognises(text):
            return format
    return None


def write_annotations(
    events: pd.DataFrame,
    path: StrPath,
    *,
    format: str | None = None,
    duration: float | None = None,
    species: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write events for review in Raven, Audacity, AviaNZ or a spreadsheet.

    Parameters
    ----------
    events : DataFrame
        ``start`` and ``end`` (s), and any of ``low`` and ``high`` (Hz), ``label`` and ``score``.
        Without a band, Audacity labels have no frequency rows. Raven also keeps ``channel``. Only
        CSV keeps other columns, and only CSV can hold the events of several files.
    path : str or path
        The file to write. It appears only when it is whole.
    format : {"raven", "audacity", "avianz", "csv"}, optional
        By default, inferred from a name that ends in .selections.txt, .labels.txt, .data or .csv.
    duration : float, optional
        The recording's length in seconds, which AviaNZ needs.
    species : str, optional
        For AviaNZ: the species of all events, whose labels then become call types.
    overwrite : bool, default=False
        Whether a file that is already there may be replaced.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> events = pd.DataFrame({"start": [1.5], "end": [2.25], "label": ["ruru"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "night.labels.txt")
    ...     write_annotations(events, path)
    ...     path.read_text()
    '1.500000\\t2.250000\\truru\\n'
    """
    text = annotation_text(events, format or _format_by_name(path), duration, species)
    if not overwrite and os.path.lexists(path):
        raise FileExistsError(f"{path} is already there; choose another name, or overwrite=True")
    write_text(path, [text])


def _format_by_name(path: StrPath) -> str | None:
    name = os.fspath(path).lower()
    for format in _WRITTEN.values():
        if format.ending and name.endswith(format.ending):
            return format.name
    return None


def annotation_text(
    events: pd.DataFrame, format: str | None, duration: float | None, species: str | None
) -> str:
    """The content of the file that ``write_annotations`` writes."""
    write = _WRITTEN[format].write if format in _WRITTEN else None
    if write is None:
        raise ValueError(f"format must be one of {', '.join(map(repr, _WRITTEN))}, not {format!r}")
    if not isinstance(events, pd.DataFrame) or not {"start", "end"} <= set(events.columns):
        raise ValueError(
            "events must be one DataFrame with the columns 'start' and 'end'; predict returns a "
            "list of these, one per recording"
        )
    rows = list(each_event(events))
    if not all(-np.inf < row.start <= row.end < np.inf for row in rows):
        raise ValueError("every event needs a finite 'start', and an 'end' that is not before it")
    if format != "csv" and "file" in events and events["file"].nunique() > 1:
        raise ValueError(
            f"format {format!r} holds one recording, and these events are of several; write each "
            "group of events.groupby('file'), or use 'csv'"
        )
    return write(events, Details(duration, species))
