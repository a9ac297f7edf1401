"""What annotations are checked against: how long each recording is, and how it was heard."""

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skwind._audio.files import open_audio
from skwind.batch._store.csv_tables import FILE_COLUMNS, FILES
from skwind.io._tables import read_table


class RecordingInfo(NamedTuple):
    """Times are in seconds of life."""

    duration: float
    usable: float
    time_expansion: float = 1
    channel: float = math.nan
    """The channel that was analysed, if that is known."""


def info_from_header(path: str) -> RecordingInfo | None:
    """From its header. None if it cannot be read, which whoever needs its sound will report."""
    with suppress(ValueError, OSError), open_audio(path) as audio:
        return RecordingInfo(audio.duration, audio.duration, audio.metadata.expansion)
    return None


def info_from_run(detections: Path) -> dict[str, RecordingInfo]:
    """Of each recording that was analysed, from the files.csv beside a run's detections."""
    path = detections.with_name(FILES)
    if not path.exists():
        return {}
    table = read_table(path, FILE_COLUMNS)
    columns = pd.DataFrame(
        {name: table.numbers(name, required=False) for name in RecordingInfo._fields}
    )
    # An earlier release wrote only the duration.
    columns = columns.fillna({"usable": columns["duration"], "time_expansion": 1})
    extents = {}
    for name, values in zip(table.text("file"), columns.to_numpy().tolist(), strict=True):
        extent = RecordingInfo(*values)
        if extent.duration > 0:
            extents[name] = extent
    return extents


def in_real_time(rows: pd.DataFrame, extent: RecordingInfo | None) -> pd.DataFrame:
    """Rows that were drawn on a time-expanded file as it plays, in the times and pitch of life."""
    if extent is None or extent.time_expansion == 1:
        return rows
    slower = extent.time_expansion
    return rows.assign(
        start=rows["start"] / slower,
        end=rows["end"] / slower,
        low=rows["low"] * slower,
        high=rows["high"] * slower,
    )
