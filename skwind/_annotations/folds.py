"""Divide labelled recordings for cross-validation, never through a call.

A fold holds out whole recordings where there are enough, since pieces of one share its weather, and
otherwise pieces. Every split in the package goes through `assign_folds`.
"""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwind._annotations.labels import VERDICT, class_keys, positives, true_calls
from skwind._annotations.tables import check_within, intervals
from skwind._audio.recordings import Recording

_MARGIN = 1.0  # seconds between a cut and a call, where there is room, to keep its echo with it
_ENOUGH_RECORDINGS = 3  # With calls in fewer, each is cut into pieces.
_LONGEST_PIECE = 60.0  # seconds. A long recording then gives each fold pieces from all over it.
_SHORTEST_SHARE = 0.25  # of the length that was asked for. A shorter piece is not cut off.
#: The fold of what is never held out.
NO_FOLD = -1


class Annotated(NamedTuple):
    """A recording, as sound or as band energies, and its rows of y."""

    recording: Any
    table: pd.DataFrame

    @property
    def calls(self) -> int:
        """How many calls and weak labels it holds."""
        return len(positives(self.table))


def count_calls(tables: Sequence[pd.DataFrame]) -> np.ndarray:
    """How many calls and weak labels each table has of each label, as (tables, labels)."""
    keys = [class_keys(positives(table)) for table in tables]
    labels = sorted(set(chain.from_iterable(keys)))
    counts = [[np.count_nonzero(own == label) for label in labels] for own in keys]
    return np.array(counts, int).reshape(len(tables), len(labels))


def assign_folds(n_calls: np.ndarray, durations: np.ndarray, n_folds: int) -> np.ndarray:
    """A fold for each part, stratified by ``n_calls`` (parts, labels).

    A part that holds all the calls of a label gets `NO_FOLD`, so that every model learns it. Parts
    without calls go in consecutive blocks, as in KFold, since neighbours tend to share a recorder.
    """
    folds = np.full(len(n_calls), NO_FOLD)
    totals = n_calls.sum(axis=0)
    has_calls = n_calls.any(axis=1)
    holds_all_calls = ((n_calls == totals) & (totals > 0)).any(axis=1)

    is_unassigned = has_calls & ~holds_all_calls
    calls_in_fold = np.zeros((n_folds, len(totals)))
    for label in np.argsort(totals, kind="stable"):  # The rarest label has the fewest choices.
        for part in np.argsort(-n_calls[:, label], kind="stable"):
            if is_unassigned[part] and n_calls[part, label]:
                folds[part] = calls_in_fold[:, label].argmin()
                calls_in_fold[folds[part]] += n_calls[part]
                is_unassigned[part] = False

    others = durations[~has_calls]
    middles = others.cumsum() - others / 2
    if others.any():
        folds[~has_calls] = np.minimum(n_folds * middles // others.sum(), n_folds - 1)
    return folds


def holds_rare_label(n_calls: np.ndarray, n_holding: np.ndarray) -> bool:
    """Whether a recording must be cut, for every fold to have some calls of each label.

    For each label, ``n_calls`` counts its calls in this recording, and ``n_holding`` the recordings
    that hold any.
    """
    return bool((n_holding[n_calls > 0] < _ENOUGH_RECORDINGS).any())


def piece_duration(
    duration: float, n_calls: np.ndarray, n_holding: np.ndarray, n_folds: int
) -> float:
    """How long the pieces of a recording should be. The counts are as for `holds_rare_label`."""
    if holds_rare_label(n_calls, n_holding):
        return min(_LONGEST_PIECE, duration / n_folds)
    return duration if n_calls.any() else _LONGEST_PIECE


def cut_between_calls(
    recording: Recording, table: pd.DataFrame, duration: float
) -> list[Annotated]:
    """Parts of about ``duration`` seconds with their rows, cut between the calls."""
    rate = recording.sample_rate
    times = intervals(true_calls(table))
    check_within(times, recording.duration, recording.name)
    cuts = choose_cuts(times, round(recording.duration * rate), rate, duration)

    # The outer pieces have no limit, so that they keep any row that runs past the recording's ends.
    edges = [-np.inf, *(cuts / rate), np.inf]
    pieces = []
    for start, end in pairwise(edges):
        pieces.append(Annotated(recording.between(start, end), rows_between(table, start, end)))
    return pieces


def rows_between(table: pd.DataFrame, start: float, end: float) -> pd.DataFrame:
    """The rows of one piece, timed from its start."""
    times = intervals(table)
    middles = times.mean(axis=1)
    inside = (middles >= start) & (middles < end)
    if VERDICT in table:  # A checked stretch may reach into several pieces.
        inside |= (times[:, 0] < end) & (times[:, 1] > start)
    times = times[inside].clip(start, end) - max(start, 0)
    return table[inside].assign(start=times[:, 0], end=times[:, 1]).reset_index(drop=True)


def choose_cuts(calls: np.ndarray, n_samples: int, rate: float, duration: float) -> np.ndarray:
    """The samples at which to cut pieces of about ``duration`` s, between ``calls`` (n, 2)."""
    gap_starts, gap_ends = _gaps(calls * rate, n_samples)
    if len(gap_starts) == 0 or n_samples == 0:
        return np.empty(0, int)
    n_pieces = max(1, round(n_samples / rate / duration))
    margins = np.minimum(_MARGIN * rate, (gap_ends - gap_starts) / 2)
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
