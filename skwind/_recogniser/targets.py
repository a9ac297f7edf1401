"""From y to what a classifier of windows needs to know about each kind of call."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from skwind._bands.energies import BandEnergies
from skwind._events import checked_stretches, intervals
from skwind._labels import (
    REJECTED,
    VERDICT,
    class_keys,
    distinct_labels,
    label_key,
    read_verdicts,
    true_calls,
)
from skwind._noise.floor import log_energy
from skwind._recogniser.augmentation import loudness
from skwind._recogniser.contrast import call_contrast, loud_bands
from skwind._recogniser.examples import (
    BACKGROUND,
    CALL,
    SUSPECTED,
    UNCHECKED,
    Clip,
    Examples,
    middles_within,
)

_LEAST_BACKGROUND = 4  # windows
_BOUT_SECONDS = 5.0  # An animal often calls again within this long,
_BOUT_CALLS = 10  # or within this many calls' lengths, if that is longer.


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
        own = [table[key == label_key(label)] for table, key in zip(calls, keys, strict=True)]
        holding = [table for table, its_calls in zip(tables, own, strict=True) if len(its_calls)]
        all_marked = all(checked_stretches(table) is None for table in holding)
        kinds.append(_call_kind(label, own, all_marked))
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
    drawn = (low > 0) & (high > low)  # A box that starts at 0 Hz is the whole view.
    box = (float(np.median(low[drawn])), float(np.median(high[drawn]))) if drawn.any() else None
    return CallKind(label, times, duration, box, all_marked)


def make_examples(
    recordings: Sequence[BandEnergies], tables: Sequence[pd.DataFrame], kinds: Sequence[CallKind]
) -> Examples:
    """Mark every window of the adjusted ``recordings`` for every kind of call."""
    clips = []
    for number, (bands, table) in enumerate(zip(recordings, tables, strict=True)):
        marks = [_marks(bands, table, kind.label, kind.times[number]) for kind in kinds]
        clips.append(Clip(bands.energies, np.column_stack(marks)))

    background = sum(
        ((clip.marks != CALL).all(axis=1) & ~bands.silent).sum()
        for clip, bands in zip(clips, recordings, strict=True)
    )
    if background < _LEAST_BACKGROUND:
        raise ValueError(
            "The labelled calls fill the recordings, so there is no background to tell them from. "
            "Give recordings that have some sound around the calls, or add some that hold no "
            "calls, each with an empty table."
        )
    for column, kind in enumerate(kinds):
        pairs = zip(clips, recordings, strict=True)
        if not any(
            ((clip.marks[:, column] == CALL) & ~bands.silent).any() for clip, bands in pairs
        ):
            raise ValueError(
                f"Every call of {kind.label!r} lies in digital silence, or outside its recording. "
                "Check that the labels are in seconds, and that the right channel is analysed."
            )

    first = recordings[0]
    examples = Examples(
        recordings=clips,
        calls=[[times / first.window for times in kind.times] for kind in kinds],
        rejected=[_rejected(table) / first.window for table in tables],
        call_lengths=np.array([max(1.0, kind.duration / first.window) for kind in kinds]),
        call_bands=[
            _call_bands(recordings, clips, column, kind.all_marked)
            for column, kind in enumerate(kinds)
        ],
        frequencies=first.frequencies,
        dof=first.dof,
    )
    for column, kind in enumerate(kinds):
        reach = round(bout_reach(kind.duration) / first.window)
        _mark_suspects(examples, column, reach)
        _mark_false_bouts(examples, column, reach)
    return examples


def bout_reach(call_duration: float) -> float:
    """The seconds on either side of a call within which another is likely."""
    return max(_BOUT_SECONDS, _BOUT_CALLS * call_duration)


def _mark_suspects(examples: Examples, column: int, reach: int) -> None:
    """Pass over unchecked sounds that are in the calls' band and within ``reach`` windows of one.

    Animals call in bouts, so these are often the calls that nobody has marked yet. Learnt as
    background, they would teach the classifier to miss the very calls that it should find next.
    """
    half_a_call = int(examples.call_lengths[column] / 2) | 1
    for ratios, all_marks in examples.recordings:
        marks = all_marks[:, column]
        near_call = ndimage.maximum_filter1d(marks == CALL, 2 * reach + 1)
        # What lies right beside a call stays background, or nothing would teach where calls end.
        at_edge = ndimage.maximum_filter1d(marks == CALL, half_a_call)
        in_doubt = near_call & ~at_edge & (marks == UNCHECKED)
        if in_doubt.any():
            is_loud = loudness(ratios[:, examples.call_bands[column]]) > 0
            marks[in_doubt & ndimage.maximum_filter1d(is_loud, half_a_call)] = SUSPECTED


def _mark_false_bouts(examples: Examples, column: int, reach: int) -> None:
    """Take unchecked sound for background within ``reach`` windows of a rejected event.

    Other animals call in bouts too, so what sounds like a call there is the same mistake again.
    Near a known call, though, it may be either.
    """
    for clip, rejected in zip(examples.recordings, examples.rejected, strict=True):
        marks = clip.marks[:, column]
        is_rejected = middles_within(rejected, len(marks)) & (marks == BACKGROUND)
        near_rejected = ndimage.maximum_filter1d(is_rejected, 2 * reach + 1)
        near_call = ndimage.maximum_filter1d(marks == CALL, 2 * reach + 1)
        marks[near_rejected & ~near_call] = BACKGROUND


def _rejected(table: pd.DataFrame) -> np.ndarray:
    """The times (n, 2) of one recording's rejected events, in seconds."""
    if VERDICT not in table:
        return np.empty((0, 2))
    return intervals(table[read_verdicts(table[VERDICT]) == REJECTED])


def _marks(
    bands: BandEnergies, table: pd.DataFrame, label: object, calls: np.ndarray
) -> np.ndarray:
    count = len(bands.energies)
    marks = np.full(count, BACKGROUND, np.int8)
    checked = checked_stretches(table, [label_key(label)])
    if checked is not None:
        marks[~middles_within(checked / bands.window, count)] = UNCHECKED
    marks[middles_within(calls / bands.window, count)] = CALL
    return marks


def _call_bands(
    recordings: Sequence[BandEnergies], clips: list[Clip], column: int, all_marked: bool
) -> slice:
    """The bands in which one label's calls are loud, and one more on either side."""
    contrasts = []
    for bands, clip in zip(recordings, clips, strict=True):
        in_call = clip.marks[:, column] == CALL
        if in_call.any():
            sounding = ~bands.silent
            masks = (in_call & sounding, ~in_call & sounding)
            contrasts.append(call_contrast(log_energy(clip.ratios), bands.dof, *masks, all_marked))
    known = [contrast for contrast in contrasts if contrast is not None]
    frequencies = recordings[0].frequencies
    if not known:
        return slice(0, len(frequencies))
    lowest, _, highest = loud_bands(np.mean(known, axis=0), frequencies)
    return slice(max(0, lowest - 1), min(len(frequencies), highest + 2))
