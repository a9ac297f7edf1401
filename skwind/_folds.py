"""Divide labelled recordings for cross-validation, never through a call.

In go recordings with their tables of calls. Out come the parts that a fold may hold out: whole
recordings where there are enough, since pieces of one share its weather, and otherwise pieces.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwind._audio.recordings import Recording
from skwind._events import check_within, intervals
from skwind._labels import VERDICT, true_calls

_CLEARANCE = 1.0  # seconds between a cut and a call, where there is room, to keep its echo with it
_ENOUGH_RECORDINGS = 3  # With calls in fewer, each is cut into pieces.
_LONGEST_PIECE = 60.0  # seconds. A long recording then gives each fold pieces from all over it.
_SHORTEST_SHARE = 0.25  # of the length that was asked for. A shorter piece is not cut off.


class Annotated(NamedTuple):
    """A recording, as sound or as band energies, and its rows of y."""

    recording: Any
    table: pd.DataFrame

    @property
    def calls(self) -> int:
        """How many calls it holds."""
        return len(true_calls(self.table))


def parts_to_hold_out(examples: Sequence[Annotated], folds: int) -> list[Annotated]:
    """Whole recordings, or pieces of them if too few hold calls.

    Those with most calls come first, so that dealing them out in turn gives each fold its share.
    """
    n_with_calls = sum(example.calls > 0 for example in examples)
    parts = []
    for example in examples:
        if example.calls and n_with_calls < _ENOUGH_RECORDINGS:
            duration = min(_LONGEST_PIECE, example.recording.duration / folds)
            parts += cut_between_calls(example.recording, example.table, duration)
        else:
            parts.append(example)
    return sorted(parts, key=lambda part: -part.calls)


def cut_between_calls(
    recording: Recording, table: pd.DataFrame, duration: float
) -> list[Annotated]:
    """Parts of about ``duration`` seconds with their rows, cut between the calls."""
    rate = recording.sample_rate
    times = intervals(true_calls(table))
    check_within(times, recording.duration, recording.name)
    n_pieces = max(1, round(recording.duration / duration))
    n_samples = round(recording.duration * rate)
    cuts = _choose_cuts(times * rate, n_samples, n_pieces, _CLEARANCE * rate)

    # The outer pieces have no limit, so that they keep any row that runs past the recording's ends.
    edges = [-np.inf, *(cuts / rate), np.inf]
    pieces = []
    for start, end in pairwise(edges):
        pieces.append(Annotated(recording.between(start, end), _rows_between(table, start, end)))
    return pieces


def _rows_between(table: pd.DataFrame, start: float, end: float) -> pd.DataFrame:
    """The rows of one piece, timed from its start."""
    times = intervals(table)
    middles = times.mean(axis=1)
    inside = (middles >= start) & (middles < end)
    if VERDICT in table:  # A checked stretch may reach into several pieces.
        inside |= (times[:, 0] < end) & (times[:, 1] > start)
    times = times[inside].clip(start, end) - max(start, 0)
    return table[inside].assign(start=times[:, 0], end=times[:, 1]).reset_index(drop=True)


def _choose_cuts(calls: np.ndarray, n_samples: int, n_pieces: int, clearance: float) -> np.ndarray:
    """Where to cut, in the gaps between ``calls`` (n, 2). Everything is counted in samples."""
    gap_starts, gap_ends = _gaps(calls, n_samples)
    if len(gap_starts) == 0:
        return np.empty(0, int)
    margins = np.minimum(clearance, (gap_ends - gap_starts) / 2)
    shortest = _SHORTEST_SHARE * n_samples / n_pieces

    cuts = []
    previous = 0
    for number in range(1, n_pieces):
        even_cut = number * n_samples / n_pieces
        nearest_in_each_gap = np.clip(even_cut, gap_starts + margins, gap_ends - margins)
        nearest_gap = np.abs(nearest_in_each_gap - even_cut).argmin()
        cut = round(nearest_in_each_gap[nearest_gap])
        if cut - previous >= shortest and n_samples - cut >= shortest:
            cuts.append(cut)
            previous = cut
    return np.array(cuts, int)


def _gaps(calls: np.ndarray, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and the ends of the stretches before, between and after the calls."""
    calls = calls[np.argsort(calls[:, 0])]
    latest_ends = np.maximum.accumulate(calls[:, 1])
    starts = np.ceil(np.append(0, latest_ends))
    ends = np.floor(np.append(calls[:, 0], n_samples))
    is_gap = starts <= ends  # Calls that overlap leave none.
    return starts[is_gap], ends[is_gap]
