"""From y to the training set: a target for every window and label, and a fold for every part."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skwind._annotations.folds import NO_FOLD, assign_folds, choose_cuts, piece_duration
from skwind._annotations.intervals import middles_within, widened
from skwind._annotations.labels import (
    REJECTED,
    VERDICT,
    class_keys,
    distinct_labels,
    label_key,
    read_verdicts,
    true_calls,
)
from skwind._annotations.tables import checked_stretches, intervals, is_unlabelled
from skwind._bands.energies import BandEnergies
from skwind._detection.band_series import any_window, average_windows
from skwind._noise.call_bands import call_contrast, loud_bands
from skwind._noise.clip_floor import FILLED
from skwind._noise.floor import log_energy

# The targets. An UNLABELLED window is learnt as background, and an IGNORED one is not learnt from.
CALL, BACKGROUND, UNLABELLED, IGNORED = 1, 0, -1, -2

_COLLAR = 0.25  # of a call's length: in unchecked audio, this much beside a call is background
_FEWEST_FOLDS = 3  # With two, each model would learn from only half of the calls.


@dataclass(frozen=True)
class CallKind:
    """The calls with one label."""

    label: object
    times: list[np.ndarray]
    """For each recording, their starts and ends (n, 2), in seconds."""
    duration: float
    """Their median length, in seconds."""
    box: tuple[float, float] | None
    """Their median frequency bounds, in Hz, if the labels give any."""
    all_marked: bool
    """Whether the recordings that hold them were checked throughout."""


def call_kinds(tables: Sequence[pd.DataFrame]) -> list[CallKind]:
    """Each kind of call in y, in the order of `distinct_labels`."""
    calls = [true_calls(table) for table in tables]
    keys = [class_keys(table) for table in calls]
    kinds = []
    for label in distinct_labels(calls):
        of_kind = [table[key == label_key(label)] for table, key in zip(calls, keys, strict=True)]
        with_calls = [table for table, rows in zip(tables, of_kind, strict=True) if len(rows)]
        all_marked = all(checked_stretches(table) is None for table in with_calls)
        kinds.append(_call_kind(label, of_kind, all_marked))
    return kinds


def _call_kind(label: object, tables: list[pd.DataFrame], all_marked: bool) -> CallKind:
    times = [intervals(table) for table in tables]
    lengths = np.diff(np.concatenate(times))[:, 0]
    if not lengths.any():
        raise ValueError(
            f"The labels of {label!r} are points in time, so they do not say how long a call is. "
            "Mark at least some calls from start to end; or, for calls of about d seconds, set "
            "each start d / 2 earlier and each end d / 2 later."
        )
    duration = float(np.median(lengths[lengths > 0]))
    for spans in times:
        # A point among whole calls is taken for the middle of a typical one.
        spans[spans[:, 0] == spans[:, 1]] += [-duration / 2, duration / 2]

    bounds = pd.concat([table.reindex(columns=["low", "high"]) for table in tables if len(table)])
    low, high = bounds.to_numpy(float, na_value=np.nan).T
    drawn = (low > 0) & (high > low)  # A box that starts at 0 Hz marks only a time.
    box = (float(np.median(low[drawn])), float(np.median(high[drawn]))) if drawn.any() else None
    return CallKind(label, times, duration, box, all_marked)


@dataclass(frozen=True)
class TrainingSet:
    """All the recordings end to end. Times are in windows from the start of the first."""

    ratios: np.ndarray
    """Of energy to noise floor, of shape (windows, bands)."""
    targets: np.ndarray
    """Of shape (windows, labels)."""
    silent: np.ndarray
    recording_starts: np.ndarray
    part_edges: np.ndarray
    """Where each part starts, and where the last one ends. A part is the unit given to a fold."""
    part_folds: np.ndarray
    part_is_unlabelled: np.ndarray
    """Whether it is of a recording of which nothing was checked."""
    n_held_out: int
    """The k-th frame model holds out fold k, for each k below this."""
    calls: list[np.ndarray]
    """For each label, the calls' starts and ends (n, 2)."""
    rejected: np.ndarray
    """The starts and ends (n, 2) of the events that a reviewer rejected."""
    call_lengths: np.ndarray
    """Each label's median length."""
    call_bands: list[slice]
    """The bands in which each label is loud."""
    frequencies: np.ndarray
    """The middle of each band, in Hz."""
    dof: np.ndarray
    window: float
    """In seconds. For long calls, one window here is the mean of several of the spectrogram's."""

    @cached_property
    def parts(self) -> np.ndarray:
        """The part that each window lies in."""
        return np.repeat(np.arange(len(self.part_folds)), np.diff(self.part_edges))

    @cached_property
    def peaks(self) -> np.ndarray:
        """The highest ratio in each label's bands, of shape (windows, labels)."""
        return np.column_stack([self.ratios[:, bands].max(axis=1) for bands in self.call_bands])

    @cached_property
    def part_is_trimmed(self) -> np.ndarray:
        """Whether each part is nearly all call, as a clip that was trimmed to one is."""
        in_call = (self.targets == CALL).any(axis=1)
        n_in_call = np.bincount(self.parts, in_call & ~self.silent, len(self.part_folds))
        n_with_sound = np.bincount(self.parts, ~self.silent, len(self.part_folds))
        return n_in_call > FILLED * n_with_sound

    def middles(self, spans: np.ndarray) -> np.ndarray:
        """The window in the middle of each span. The first two columns are its start and end."""
        return spans[:, :2].mean(axis=1).astype(int).clip(0, len(self.ratios) - 1)

    def folds_of(self, spans: np.ndarray) -> np.ndarray:
        """The fold that each span lies in."""
        return self.part_folds[self.parts[self.middles(spans)]]

    def are_held_out(self, spans: np.ndarray) -> np.ndarray:
        """Which spans lie in a fold that one of the frame models holds out."""
        return np.isin(self.folds_of(spans), range(self.n_held_out))

    def in_unlabelled(self, spans: np.ndarray, label: int) -> np.ndarray:
        """Which spans lie where nobody has checked for this label."""
        return self.targets[self.middles(spans), label] == UNLABELLED


def make_training_set(
    recordings: Sequence[BandEnergies],
    tables: Sequence[pd.DataFrame],
    kinds: Sequence[CallKind],
    averaging: int,
    n_models: int,
) -> TrainingSet:
    """Join the adjusted ``recordings``, with every ``averaging`` windows made one.

    Each of ``n_models`` holds out a fold, unless there is only one.
    """
    first = recordings[0]
    window = averaging * first.window
    dof = averaging * first.dof
    ratios = [average_windows(bands.energies, averaging) for bands in recordings]
    silent = [any_window(bands.silent, averaging) for bands in recordings]
    lengths = np.array([len(array) for array in ratios])
    offsets = lengths.cumsum() - lengths

    def end_to_end(times: Sequence[np.ndarray]) -> np.ndarray:
        shifted = [
            offset + (seconds / window).clip(0, length)
            for seconds, offset, length in zip(times, offsets, lengths, strict=True)
        ]
        joined = np.concatenate(shifted)
        return joined[joined[:, 1] > joined[:, 0]]

    targets = []
    for number, (table, length) in enumerate(zip(tables, lengths, strict=True)):
        columns = [_targets(table, kind, number, length, window) for kind in kinds]
        targets.append(np.column_stack(columns))
    call_bands = []
    for label, kind in enumerate(kinds):
        in_call = [array[:, label] == CALL for array in targets]
        call_bands.append(_call_bands(kind, ratios, in_call, silent, dof, first.frequencies))

    part_edges, part_folds, part_is_unlabelled = _split(lengths, tables, kinds, window, n_models)
    return TrainingSet(
        ratios=np.concatenate(ratios, dtype=np.float32),
        targets=np.concatenate(targets),
        silent=np.concatenate(silent),
        recording_starts=offsets,
        part_edges=part_edges,
        part_folds=part_folds,
        part_is_unlabelled=part_is_unlabelled,
        n_held_out=n_models if n_models > 1 else 0,
        calls=[end_to_end(kind.times) for kind in kinds],
        rejected=end_to_end([_rejected(table) for table in tables]),
        call_lengths=np.array([max(1.0, kind.duration / window) for kind in kinds]),
        call_bands=call_bands,
        frequencies=first.frequencies,
        dof=dof,
        window=window,
    )


def _targets(
    table: pd.DataFrame, kind: CallKind, number: int, length: int, window: float
) -> np.ndarray:
    """The target of each window of the ``number``-th recording, for one label."""
    targets = np.full(length, BACKGROUND, np.int8)
    calls = kind.times[number]
    checked = checked_stretches(table, [label_key(kind.label)])
    if checked is not None:
        # Without background beside a call, the model could not learn where calls end.
        collars = widened(calls, max(_COLLAR * kind.duration, window))
        known = np.concatenate([checked, collars])
        targets[~middles_within(known / window, length)] = UNLABELLED
    targets[middles_within(calls / window, length)] = CALL
    return targets


def _rejected(table: pd.DataFrame) -> np.ndarray:
    """The times (n, 2) of one recording's rejected events, in seconds."""
    if VERDICT not in table:
        return np.empty((0, 2))
    return intervals(table[read_verdicts(table[VERDICT]) == REJECTED])


def _call_bands(
    kind: CallKind,
    ratios: list[np.ndarray],
    in_call: list[np.ndarray],
    silent: list[np.ndarray],
    dof: np.ndarray,
    frequencies: np.ndarray,
) -> slice:
    """The bands in which one label's calls are loud, and one more on either side."""
    contrasts = []
    for own_ratios, own_calls, own_silent in zip(ratios, in_call, silent, strict=True):
        call, between = own_calls & ~own_silent, ~own_calls & ~own_silent
        if call.any():
            logs = log_energy(own_ratios)
            contrasts.append(call_contrast(logs, dof, call, between, kind.all_marked))
    if not contrasts:
        raise ValueError(
            f"Every call of {kind.label!r} lies in digital silence, or outside its recording. "
            "Check that the labels are in seconds, and that the right channel is analysed."
        )
    known = [contrast for contrast in contrasts if contrast is not None]
    if not known:  # The calls fill their clips.
        first, last = frequencies.searchsorted(kind.box or (0, np.inf))
        return slice(max(0, first - 1), min(len(frequencies), last + 1))
    lowest, _, highest = loud_bands(np.mean(known, axis=0), frequencies)
    return slice(max(0, lowest - 1), min(len(frequencies), highest + 2))


def _split(
    lengths: np.ndarray,
    tables: Sequence[pd.DataFrame],
    kinds: Sequence[CallKind],
    window: float,
    n_models: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of the parts that may be held out, their folds, and which are unlabelled."""
    n_folds = max(n_models, _FEWEST_FOLDS)
    n_with_calls = np.array([sum(len(times) > 0 for times in kind.times) for kind in kinds])

    n_calls: list[tuple[int, ...]] = []
    part_lengths, unlabelled = [], []
    for number, (length, table) in enumerate(zip(lengths, tables, strict=True)):
        calls = [kind.times[number] for kind in kinds]
        counts = np.array([len(times) for times in calls])
        duration = piece_duration(length * window, counts, n_with_calls, n_folds)
        cuts = choose_cuts(np.concatenate(calls), length, 1 / window, duration)
        parts_of_calls = [np.searchsorted(cuts, times.mean(axis=1) / window) for times in calls]
        per_part = [np.bincount(parts, minlength=len(cuts) + 1) for parts in parts_of_calls]
        n_calls += zip(*per_part, strict=True)
        part_lengths += list(np.diff([0, *cuts, length]))
        unlabelled += [is_unlabelled(table)] * (len(cuts) + 1)

    # Every fold gets its share of the labelled audio, and of the unlabelled.
    folds = np.full(len(part_lengths), NO_FOLD)
    for group in (np.array(unlabelled), ~np.array(unlabelled)):
        counts, durations = np.array(n_calls)[group], np.array(part_lengths)[group]
        folds[group] = assign_folds(counts, durations, n_folds)
    return np.cumsum([0, *part_lengths]), folds, np.array(unlabelled)
