"""The tables of DCASE's few-shot task, which have a column of POS, NEG and UNK for each class."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from skwind._annotations.labels import ACCEPTED, UNREVIEWED, VERDICT
from skwind.io._formats.base import Format, Source
from skwind.io._formats.columns import USUAL, has_columns, read_table_of, read_verdict_column
from skwind.io._tables import Table

_VERDICTS = {"POS": ACCEPTED, "UNK": UNREVIEWED}
_MARKS = ("POS", "NEG", "UNK")


def _read(source: Source) -> pd.DataFrame:
    # The classes' columns are asked for as they stand, so that none is taken for the labels.
    table, events = read_table_of(replace(source, other_columns=True), USUAL)
    marks_by_class = _marks_by_class(table)
    if not marks_by_class:
        _, events = read_table_of(source, USUAL)
        return events

    boxes = events[["start", "end", "low", "high", "label", "file"]]
    _warn_of_unmarked_rows(table, marks_by_class)
    review = read_verdict_column(table, source, marks_by_class)
    parts = []
    for name, marks in marks_by_class.items():
        verdicts = marks.map(_VERDICTS)
        if review is not None:  # A reviewer's verdict overrides the mark.
            verdicts = verdicts.where(verdicts.isna(), review)
        parts.append(boxes.assign(label=name, **{VERDICT: verdicts}))
    # NEG has no verdict, so its rows go. The rest return to the order of the file.
    marked = pd.concat(parts).dropna(subset=VERDICT).sort_index(kind="stable")
    marked = marked.astype({"label": str}).reset_index(drop=True)
    if review is None and (marked[VERDICT] == ACCEPTED).all():
        marked = marked.drop(columns=VERDICT)
    marked.attrs["files"] = list(events["file"].unique())
    return marked


def _warn_of_unmarked_rows(table: Table, marks_by_class: dict[str, pd.Series]) -> None:
    unmarked = np.flatnonzero((pd.DataFrame(marks_by_class) == "").all(axis=1))
    if len(unmarked):
        warnings.warn(
            f"{table.path}, line {table.lines[unmarked[0]]}: {len(unmarked)} row(s) such as this "
            "have none of POS, NEG and UNK, and were left out; mark each",
            stacklevel=6,
        )


def _marks_by_class(table: Table) -> dict[str, pd.Series]:
    """The columns that hold marks, in capitals. They may hold nothing else."""
    columns = {name: table.text(name) for name in table.header if name}
    marks_by_class = {}
    for name, cells in columns.items():
        marks = pd.Series(cells, dtype=str).str.upper()
        if not marks.isin(_MARKS).any():
            continue
        for row in np.flatnonzero(~marks.isin([*_MARKS, ""])).tolist():
            raise table.error(row, f"{cells[row]!r} in column {name!r} is none of POS, NEG and UNK")
        marks_by_class[name] = marks
    return marks_by_class


FORMAT = Format(
    name="dcase",
    recognises=lambda text: has_columns(text, ["Audiofilename"], ["Starttime"]),
    read=_read,
)
