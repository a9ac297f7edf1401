"""What annotations are checked against: a recording's length, time expansion and channel."""

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skwind._audio.files import open_audio
from skwind.batch._store.csv_tables import FILES, read_file_table


class RecordingInfo(NamedTuple):
    """Times are in seconds of real time, also for a time-expanded file."""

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
    files = read_file_table(path, ["file", *RecordingInfo._fields]).fillna({"time_expansion": 1})
    files = files[files["duration"] > 0].fillna({"usable": files["duration"]})
    rows = files[list(RecordingInfo._fields)].to_numpy().tolist()
    return {name: RecordingInfo(*row) for name, row in zip(files["file"], rows, strict=True)}


def in_real_time(rows: pd.DataFrame, info: RecordingInfo | None) -> pd.DataFrame:
    """Convert rows that were drawn on a time-expanded file to real times and frequencies."""
    if info is None or info.time_expansion == 1:
        return rows
    slower = info.time_expansion
    return rows.assign(
        start=rows["start"] / slower,
        end=rows["end"] / slower,
        low=rows["low"] * slower,
        high=rows["high"] * slower,
    )
