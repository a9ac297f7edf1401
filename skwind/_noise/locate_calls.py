"""Find where the calls are in weakly labelled recordings, so that training can go on as usual.

Each weak label marks a *bag*, in the terms of multiple-instance learning. The bands in which a
label's bags are louder than other audio are found first. The loud segments in those bands are the
instances, and the best of each bag are taken for calls. The rest of the bag stays unchecked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, special

from skwind._annotations.intervals import middles_within
from skwind._annotations.labels import (
    ACCEPTED,
    REJECTED,
    VERDICT,
    WEAK,
    class_keys,
    distinct_labels,
    is_weak,
    label_key,
    positives,
    true_calls,
)
from skwind._annotations.tables import intervals, join_rows
from skwind._bands.energies import BandEnergies
from skwind._noise.call_bands import loud_bands
from skwind._noise.clip_floor import background_floors, spectral_floor, unadjusted
from skwind._noise.floor import log_energy
from skwind._noise.polynomial_fit import polynomial_design
from skwind._noise.steady_floor import GustModel, steady_floor

_WHOLE_CLIP = 0.95  # A box that covers this much of its recording does not say where the call is.
_GUST_DEGREE, _GUST_QUANTILE = 2, 0.3  # as for the recogniser's own floor
_STEADY_WINDOWS = 1024
_SMOOTHING = 3  # windows
_BAG_QUANTILE = 0.3  # A call is in every bag, so a band is judged by one of its quieter bags.
_MOST_PIECES = 10  # of each recording without the label, that the bags are compared with

_NOISE = 0.4  # log ratio to the floor: the least level of a segment
_EDGE = 0.25  # A segment also ends where its log level falls to this share of the bag's highest.
_LONGEST_GAP = 0.45  # seconds: no gap within a call is longer,
_GAP_IN_NOTES = 2.0  # nor is a gap longer than this many of the notes beside it
_KEPT = 1.5  # in log energy (6.5 dB): segments this close to a bag's loudest are calls too

# Clips are taken to be trimmed to their calls if they are short, differ in length, and the
# segments span a third of a typical one.
_SPANNED = 0.33
_SHORT_CLIP = 6.0  # seconds
_SHORTEST_CHUNK = 2.5  # seconds: a lone clip that is shorter was not cut to a fixed length
_FULL_LENGTH = 0.5  # If this share of the clips are of the greatest length, they were cut to that.


class _Bag(NamedTuple):
    """A stretch of one recording."""

    recording: int
    windows: np.ndarray
    """Those that hold sound."""
    ratios: np.ndarray
    """Of energy to noise floor in those windows."""


def with_weak_labels(
    tables: Sequence[pd.DataFrame], durations: Sequence[float]
) -> list[pd.DataFrame]:
    """The tables, with a label's boxes made weak if every one covers its whole recording."""
    calls = [true_calls(table) for table in tables]
    located: set[str] = set()
    for own, duration in zip(calls, durations, strict=True):
        lengths = np.diff(intervals(own).clip(0, duration))[:, 0]
        located.update(class_keys(own)[lengths < _WHOLE_CLIP * duration])

    converted = []
    for table, own in zip(tables, calls, strict=True):
        if VERDICT not in table and len(own) and located.isdisjoint(class_keys(own)):
            table = table.assign(**{VERDICT: WEAK})
        converted.append(table)
    return converted


def has_weak_labels(tables: Sequence[pd.DataFrame]) -> bool:
    """Whether any row is a weak label."""
    return any(is_weak(table).any() for table in tables)


def locate_in_bands(
    recordings: Sequence[BandEnergies], tables: Sequence[pd.DataFrame]
) -> list[pd.DataFrame]:
    """The tables without their weak labels, and with rows added at the end in place of them."""
    tables = with_weak_labels(tables, [bands.duration for bands in recordings])
    if not has_weak_labels(tables):
        return tables
    backgrounds = background_floors(recordings, tables)
    weak_rows = [table[is_weak(table)] for table in tables]
    rows = [[table[~is_weak(table)]] for table in tables]

    for label in distinct_labels(map(positives, tables)):
        key = label_key(label)
        spans = [intervals(weak[class_keys(weak) == key]) for weak in weak_rows]
        for number, weak in enumerate(weak_rows):
            if not len(spans[number]):  # Only other labels are given, so this one is absent.
                rows[number].append(weak.assign(label=label, **{VERDICT: REJECTED}))
        if not any(map(len, spans)):
            continue

        bags = _bags(recordings, spans)
        if not bags:
            raise ValueError(
                f"Every clip of {label!r} is empty or digital silence. Check the files, and that "
                "the right channel is analysed."
            )
        whole = np.array([[0, np.inf]])
        lacking = [whole[: key not in class_keys(positives(table))] for table in tables]
        allowed = _allowed_bands(recordings[0], join_rows(weak_rows), key)
        located = _locate(recordings, bags, _bags(recordings, lacking), backgrounds, allowed)
        for bag, calls in zip(bags, located, strict=True):
            rows[bag.recording].append(calls.assign(label=label, **{VERDICT: ACCEPTED}))
    return [join_rows(own) for own in rows]


def _allowed_bands(like: BandEnergies, weak_rows: pd.DataFrame, key: str) -> np.ndarray:
    """The bands within one label's ``low`` and ``high``; or all, if its rows give none."""
    own = weak_rows[class_keys(weak_rows) == key]
    low, high = own.reindex(columns=["low", "high"]).astype(float).median()
    allowed = (like.edges[1:] > low) & (like.edges[:-1] < high)
    return allowed if allowed.any() else ~allowed


def _bags(recordings: Sequence[BandEnergies], spans: list[np.ndarray]) -> list[_Bag]:
    """A bag for each of each recording's ``spans`` (n, 2) that holds any sound."""
    bags = []
    for number, (bands, own_spans) in enumerate(zip(recordings, spans, strict=True)):
        if not len(own_spans) or bands.silent.all():
            continue
        ratios = _ratios_to_floor(bands)
        for span in own_spans.clip(0, bands.duration):
            inside = middles_within(span[np.newaxis] / bands.window, len(ratios))
            windows = np.flatnonzero(inside & ~bands.silent)
            if len(windows):
                bags.append(_Bag(number, windows, ratios[windows]))
    return bags


def _ratios_to_floor(bands: BandEnergies) -> np.ndarray:
    """With the wind taken out, whatever floor the pipeline itself fits."""
    energies = unadjusted(bands)
    fitted = bands.edges[:-1] < bands.bandwidth
    gusts = None
    if fitted.sum() > _GUST_DEGREE:
        design = polynomial_design(np.log(bands.frequencies), _GUST_DEGREE, fitted)
        gusts = GustModel(design, fitted, _GUST_QUANTILE)
    return energies / steady_floor(energies, bands.silent, bands.dof, _STEADY_WINDOWS, gusts)


def _locate(
    recordings: Sequence[BandEnergies],
    bags: list[_Bag],
    others: list[_Bag],
    backgrounds: np.ndarray,
    allowed: np.ndarray,
) -> list[pd.DataFrame]:
    """The calls in each of one label's ``bags``. The ``others`` are not known to hold any."""
    like = recordings[0]
    length = int(np.median([len(bag.windows) for bag in bags]))
    pieces = []
    for bag in others:
        pieces += np.array_split(bag.ratios, max(1, len(bag.ratios) // length))[:_MOST_PIECES]
    usual_peaks = _peak_spectrum(pieces) if pieces else None

    # If the calls fill their clips, they are part of the floors that the bags were divided by.
    refitted = []
    for bag in bags:
        bands = recordings[bag.recording]
        floor = np.exp(spectral_floor(bands, backgrounds), dtype=np.float32)
        refitted.append(unadjusted(bands)[bag.windows] / floor)
    weights = _band_weights(refitted, usual_peaks, like.frequencies, allowed)

    if _are_trimmed(bags, refitted, weights, like.window):
        segments = [np.array([[0, len(bag.windows)]]) for bag in bags]
    else:
        weights = _band_weights(
            [bag.ratios for bag in bags], usual_peaks, like.frequencies, allowed
        )
        segments = [_calls(_level(bag.ratios, weights), like.window) for bag in bags]

    lowest, highest = np.flatnonzero(weights)[[0, -1]]
    low, high = like.span([max(lowest - 1, 0), min(highest + 1, len(weights) - 1)])
    tables = []
    for bag, (starts, stops) in zip(bags, map(np.transpose, segments), strict=True):
        start = bag.windows[starts] * like.window
        end = (bag.windows[stops - 1] + 1) * like.window
        end = end.clip(max=recordings[bag.recording].duration)
        tables.append(pd.DataFrame({"start": start, "end": end, "low": low, "high": high}))
    return tables


def _peak_spectrum(clips: list[np.ndarray]) -> np.ndarray:
    """How high each band's log ratio rises in most of the clips."""
    peaks = [ndimage.uniform_filter1d(ratios, _SMOOTHING, axis=0).max(axis=0) for ratios in clips]
    # A call's pitch differs a little from clip to clip.
    peaks_nearby = ndimage.maximum_filter1d(np.log1p(np.clip(peaks, 0, None)), 3, axis=1)
    return np.quantile(peaks_nearby, _BAG_QUANTILE, axis=0)


def _band_weights(
    clips: list[np.ndarray],
    usual_peaks: np.ndarray | None,
    frequencies: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray:
    """Positive in the bands in which the clips are louder than other audio, and otherwise 0."""
    contrast = _peak_spectrum(clips)
    if usual_peaks is not None:
        contrast -= usual_peaks
    contrast -= np.median(contrast)
    if not allowed.all():
        contrast = np.where(allowed, contrast.clip(1e-6), 0)
    lowest, _, highest = loud_bands(contrast, frequencies)
    weights = np.zeros(len(contrast))
    weights[lowest : highest + 1] = contrast[lowest : highest + 1].clip(1e-3)
    return weights / weights.sum()


def _level(ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log of the ratio to the floor in the call's bands, for each window."""
    return log_energy(ndimage.uniform_filter1d(ratios @ weights, _SMOOTHING))


def _is_loud(level: np.ndarray) -> np.ndarray:
    """Which windows lie in segments. The loudest always does."""
    highest = level.max()
    return level >= min(max(_EDGE * highest, _NOISE), highest)


def _are_trimmed(
    bags: list[_Bag], refitted: list[np.ndarray], weights: np.ndarray, window: float
) -> bool:
    """Whether the calls fill their clips. ``refitted`` are their ratios to a `spectral_floor`."""
    levels = [_level(ratios, weights) for ratios in refitted]
    sustained = np.median([np.median(level) for level in levels])
    fluctuating = np.median([_level(bag.ratios, weights).max() for bag in bags])
    if sustained > fluctuating:
        return True

    lengths = np.array([len(level) for level in levels])
    typical = np.median(lengths)
    lengths_differ = np.count_nonzero(lengths >= lengths.max() - 1) < _FULL_LENGTH * len(lengths)
    if len(lengths) == 1:
        lengths_differ = typical * window < _SHORTEST_CHUNK
    spanned = np.median([np.ptp(np.flatnonzero(_is_loud(level))) + 1 for level in levels] / lengths)
    return bool(lengths_differ and typical * window <= _SHORT_CLIP and spanned >= _SPANNED)


def _calls(level: np.ndarray, window: float) -> np.ndarray:
    """The starts and stops (n, 2) of the loudest segments of one bag, in windows."""
    edges = np.flatnonzero(np.diff(_is_loud(level), prepend=False, append=False))
    first, *later = edges.reshape(-1, 2).tolist()
    segments = [first]
    for start, stop in later:
        last_start, last_stop = segments[-1]
        # The notes of a song are close together for their length, and a series of calls is not.
        shorter = min(last_stop - last_start, stop - start)
        if start - last_stop <= min(_GAP_IN_NOTES * shorter, _LONGEST_GAP / window):
            segments[-1] = [last_start, stop]
        else:
            segments.append([start, stop])

    energies = np.array([special.logsumexp(level[start:stop]) for start, stop in segments])
    return np.array(segments)[energies >= energies.max() - _KEPT]
