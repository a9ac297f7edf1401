"""Cut recordings where the clock hours change, and find the segment that each event is in."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from skwind.batch._find.clock import later

NO_TIME = ""  # stands for the hour and the night of a recording without a clock time
_TIMES_AT_ONCE = 2**18
_HOUR = 3600.0  # seconds
_NOON = timedelta(hours=12)  # A night runs from noon to noon, and has the date of its evening.
_SLIVER = 1e-3  # seconds. A recording that ends so soon after an hour has not begun the next.


def start_time(text: str, zone: tzinfo | None) -> datetime | None:
    """A start time from files.csv, in ``zone``. One without a zone is taken to be in it."""
    if not text:
        return None
    began = datetime.fromisoformat(text)
    if zone is None:
        return began
    if began.tzinfo is None:
        began = began.replace(tzinfo=zone)
    return began.astimezone(UTC).astimezone(zone)


def cut_into_hours(files: pd.DataFrame, zone: tzinfo | None) -> pd.DataFrame:
    """A row for each clock hour of each recording, in the order of ``files``.

    ``start`` and ``end`` are seconds into the recording, and ``seconds`` is how much is usable.
    ``hour`` is the hour's first moment in ISO 8601, and ``moment`` puts the hours in order.
    """
    rows = []
    columns = files[["file", "recorder", "start_time", "duration", "usable"]]
    for file, recorder, text, duration, usable in columns.itertuples(index=False):
        try:
            began = start_time(text, zone)
        except ValueError:
            raise ValueError(
                f"files.csv: the start_time of {file} is {text!r}, perhaps because a spreadsheet "
                "saved it; write it as 2024-03-01T21:30:00, or run the same 'skwind detect' again"
            ) from None
        for start, end, hour in _hours_of(began, duration):
            share = (end - start) / duration if duration else 0.0
            rows.append((file, recorder, start, end, share * usable, *_describe(hour)))
    names = ["file", "recorder", "start", "end", "seconds", "hour", "night", "moment"]
    segments = pd.DataFrame(rows, columns=names)
    if segments.empty:
        return segments
    return _with_one_name_per_hour(segments)


def _hours_of(
    began: datetime | None, duration: float
) -> Iterator[tuple[float, float, datetime | None]]:
    if began is None:
        yield 0.0, duration, None
        return
    start = 0.0
    while start == 0 or start < duration - _SLIVER:
        now = later(began, start + _SLIVER / 2)
        hour = now.replace(minute=0, second=0, microsecond=0)
        next_hour = start + _SLIVER / 2 + _HOUR - (now - hour).total_seconds()
        yield start, min(next_hour, duration), hour
        start = next_hour


def _describe(hour: datetime | None) -> tuple[str, str, float]:
    if hour is None:
        return NO_TIME, NO_TIME, np.inf
    night = (hour.replace(tzinfo=None) - _NOON).date()
    moment = hour.replace(tzinfo=hour.tzinfo or UTC).timestamp()
    return hour.isoformat(), night.isoformat(), moment


def _with_one_name_per_hour(segments: pd.DataFrame) -> pd.DataFrame:
    """Name each hour as the recording that began last does.

    files.csv holds offsets and not zones, so one that ran while the clocks changed keeps the old.
    """
    has_offset = segments["hour"].str.len() > len("2024-03-01T21:00:00")
    latest_first = segments.sort_values("start", kind="stable")
    same_hour = latest_first.groupby(["recorder", "moment", has_offset])
    segments[["hour", "night"]] = same_hour[["hour", "night"]].transform("first")
    return segments


def segment_at(
    segments: pd.DataFrame, files: np.ndarray | pd.Categorical, times: np.ndarray
) -> np.ndarray:
    """The number of the segment that holds each of these times in these files."""
    names = pd.Index(segments["file"].unique())
    # NumPy orders complex numbers by their real parts first: here by file, and then by time.
    starts = names.get_indexer(segments["file"]) + 1j * segments["start"].round(6).to_numpy()
    files = pd.Categorical(files)
    numbers = names.get_indexer(files.categories)
    segment = np.empty(len(times), np.int32)
    for first in range(0, len(times), _TIMES_AT_ONCE):
        part = slice(first, first + _TIMES_AT_ONCE)
        wanted = numbers[files.codes[part]] + 1j * np.maximum(times[part], 0)
        segment[part] = np.searchsorted(starts, wanted, "right") - 1
    return segment
