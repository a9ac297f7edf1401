"""Kaleidoscope's cluster.csv and id.csv, and BirdNET's tables in their form."""

from dataclasses import replace

import pandas as pd

from skwind.io._formats.base import Format, Source
from skwind.io._formats.columns import USUAL, has_columns, read_table_of

# Of these, each row takes the first that it has: a manual label comes before the program's.
_LABELS = ("MANUAL ID", "AUTO ID", "TOP1MATCH", "common_name", "scientific_name")
# Frequencies are not read, since they are in Hz for birds and kHz for bats under the same names.
_COLUMNS = replace(
    USUAL, start=("OFFSET",), end=(), low=(), high=(), file=("IN FILE",), label=_LABELS
)


def _read(source: Source) -> pd.DataFrame:
    table, events = read_table_of(source, _COLUMNS)
    if source.label_column is None:
        label_columns = [table.text(name) for name in _LABELS if table.has(name)]
        if label_columns:
            labels = [_first_filled(cells) for cells in zip(*label_columns, strict=True)]
            events["label"] = pd.Series(labels, dtype=str)
    if table.has("FOLDER"):
        paths = []
        for folder, file in zip(table.text("FOLDER"), events["file"], strict=True):
            paths.append("/".join(part for part in (folder, file) if part))
        events["file"] = pd.Series(paths, dtype=str)
    if table.has("CHANNEL"):
        events["channel"] = table.numbers("CHANNEL", required=False)
    return events


def _first_filled(cells: tuple[str, ...]) -> str:
    return next(filter(None, cells), "")


FORMAT = Format(
    name="kaleidoscope",
    recognises=lambda text: has_columns(text, ["IN FILE"], ["OFFSET"]),
    read=_read,
    as_played=False,
)
