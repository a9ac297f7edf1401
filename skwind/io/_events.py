"""The table that every annotation format is read into and written from."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skwind._annotations.labels import DEFAULT_LABEL
from skwind.io._tables import Table

#: An annotation's start, end, low, high and label.
Row = tuple[float, float, float, float, str]


class Event(NamedTuple):
    start: float
    end: float
    low: float
    high: float
    label: str
    score: float
    channel: float = math.nan


def annotation_frame(
    start: ArrayLike, end: ArrayLike, low: ArrayLike, high: ArrayLike, label: Sequence[str]
) -> pd.DataFrame:
    """Build the table. A band of 0 to 0 Hz, or a negative edge, means that none was given."""
    low, high = np.array(low, float), np.array(high, float)
    has_no_band = (low == 0) & (high == 0)
    low[has_no_band | (low < 0)] = np.nan
    high[has_no_band | (high < 0)] = np.nan
    swapped = low > high
    low[swapped], high[swapped] = high[swapped], low[swapped]
    times = {"start": np.asarray(start, float), "end": np.asarray(end, float)}
    return pd.DataFrame({**times, "low": low, "high": high, "label": pd.Series(label, dtype=str)})


def annotations_from_rows(rows: Sequence[Row]) -> pd.DataFrame:
    """As `annotation_frame`, from rows in place of columns."""
    if not rows:
        return empty_annotations()
    start, end, low, high, label = zip(*rows, strict=True)
    return annotation_frame(start, end, low, high, label)


def empty_annotations() -> pd.DataFrame:
    """The table with no rows."""
    return annotation_frame([], [], [], [], [])


def check_order(table: Table, start: np.ndarray, end: np.ndarray) -> None:
    """Refuse a row that ends before it starts."""
    for row in np.flatnonzero(end < start).tolist():
        raise table.error(
            row, f"the end ({end[row]:g} s) is before the start ({start[row]:g} s); correct one"
        )


def each_event(events: pd.DataFrame) -> Iterator[Event]:
    """The rows of a table that has at least ``start`` and ``end``."""

    def numbers(name: str) -> list[float]:
        if name not in events:
            return [np.nan] * len(events)
        return events[name].to_numpy(float, na_value=np.nan).tolist()

    labels = events["label"] if "label" in events else [DEFAULT_LABEL] * len(events)
    texts = ["" if pd.isna(label) else str(label) for label in labels]
    return map(
        Event,
        numbers("start"),
        numbers("end"),
        numbers("low"),
        numbers("high"),
        texts,
        numbers("score"),
        numbers("channel"),
    )
