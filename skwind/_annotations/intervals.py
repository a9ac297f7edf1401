"""Arithmetic on intervals of time, which are arrays (n, 2) of starts and ends."""

from collections.abc import Iterable

import numpy as np

#: Starts and ends in a form that can be hashed and compared.
Spans = tuple[tuple[float, float], ...]

#: A difference of times, in seconds or in windows, that is only rounding error: 0.3 / 0.1 < 3.
ROUNDING = 1e-9


def widened(times: np.ndarray, margin: float) -> np.ndarray:
    """The intervals (n, 2) with ``margin`` added at both ends."""
    return times + np.array([-margin, margin])


def merge_spans(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """The starts and ends in order, with those that overlap merged, and empty ones left out."""
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        elif start < end:
            merged.append((start, end))
    return merged


def overlapping_pairs(
    events: np.ndarray, marks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of ``events`` and of ``marks`` (n, 2) that overlap, and by how long.

    Intervals that only touch do not count, unless the mark is a point in time.
    """
    event_rows, mark_rows = nearby_pairs(events, marks)
    shared = overlaps(events[event_rows], marks[mark_rows])
    is_point = marks[mark_rows, 0] == marks[mark_rows, 1]
    is_pair = (shared > 0) | is_point
    return event_rows[is_pair], mark_rows[is_pair], shared[is_pair]


def nearby_pairs(a: np.ndarray, b: np.ndarray, slack: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """The rows of ``a`` and of ``b`` (n, 2) that overlap, touch, or are within ``slack``.

    A night can hold many thousands of events, so this does not compare every pair. Once ``b`` is
    sorted, those that can be near a row of ``a`` are one stretch of it, which bisection finds.
    """
    order = np.argsort(b[:, 0], kind="stable")
    starts = b[order, 0]
    latest_ends = np.maximum.accumulate(b[order, 1])
    # All before `first` end too early, and all from `stop` on start too late.
    first = np.searchsorted(latest_ends, a[:, 0] - slack)
    stop = np.searchsorted(starts, a[:, 1] + slack, "right")
    counts = np.maximum(stop - first, 0)

    # Write out each row of a beside every member of its stretch.
    rows_of_a = np.repeat(np.arange(len(a)), counts)
    pairs_before = counts.cumsum() - counts
    place_in_stretch = np.arange(len(rows_of_a)) - pairs_before[rows_of_a]
    rows_of_b = order[first[rows_of_a] + place_in_stretch]

    # A stretch also holds short rows that follow a long one, and those may end too early.
    near = b[rows_of_b, 1] >= a[rows_of_a, 0] - slack
    return rows_of_a[near], rows_of_b[near]


def overlaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """How long each row of ``a`` (n, 2) overlaps the same row of ``b``; negative if it does not."""
    return np.minimum(a[:, 1], b[:, 1]) - np.maximum(a[:, 0], b[:, 0])


def covered(times: np.ndarray, step: float, count: int) -> np.ndarray:
    """Which of ``count`` consecutive stretches of ``step`` seconds the intervals (n, 2) reach."""
    first = np.floor(times[:, 0] / step + ROUNDING)
    stop = np.ceil(times[:, 1] / step - ROUNDING)
    stop = np.maximum(stop, first + 1)  # A point in time still lies in one stretch.
    return _in_any_range(first, stop, count)


def middles_within(spans: np.ndarray, count: int) -> np.ndarray:
    """Which of ``count`` windows have their middle in one of the ``spans`` (n, 2), in windows.

    A span that is too short to hold any middle has the window that it lies in.
    """
    first = np.ceil(spans[:, 0] - 0.5)
    stop = np.ceil(spans[:, 1] - 0.5)
    too_short = stop <= first
    first[too_short] = np.floor(spans[too_short].mean(axis=1))
    stop[too_short] = first[too_short] + 1
    return _in_any_range(first, stop, count)


def _in_any_range(first: np.ndarray, stop: np.ndarray, count: int) -> np.ndarray:
    """Which of the indices below ``count`` lie in any of the ranges from ``first`` to ``stop``."""
    # Count up where a range opens and down where it closes. The sum is how many are open.
    changes = np.zeros(count + 1, int)
    np.add.at(changes, first.clip(0, count).astype(int), 1)
    np.add.at(changes, stop.clip(0, count).astype(int), -1)
    return changes.cumsum()[:-1] > 0
