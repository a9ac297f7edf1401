"""The summary of a recording's noise floor that a report needs: about 2 kB for an hour and a band.

A run keeps it with each result, so that no recording has to be decoded again. It is in the
recording's own time, because a later run may be given another time zone or clock offset.
"""

import base64
from typing import Any, NamedTuple, TypedDict

import numpy as np
from scipy import ndimage

from skwind._detection.band_series import BandSeries
from skwind._runtime.jit import kernel

VERSION = 1

_SPAN = 60.0  # seconds, which each row of quantiles describes
_QUANTILES = 12  # in a row; each stands for an equal share of the span
_SMOOTHING = 0.5  # seconds. A floor's quicker changes are mostly the errors of its fit.
_MAX_RISE = 2.0  # A loud call raises its floor, so that is capped at this times the floor nearby.
_SAMPLED = 4096  # windows that are enough for a median
_WEAKEST_CALL = 1e-3  # of its noise; an event may hold no more power than its floor
_LENGTH_STEP = 1.3  # Each interval that is tried within a call is this much longer than the last.
_TINY = 1e-30
STEPS_PER_DB = 10
_LEVEL = "<i2"  # A level is stored as a number of those steps.
_ARRAY_TYPES = {
    **{"sounding": "<f4", "call_times": "<f8"},
    **{"noise": _LEVEL, "call_levels": _LEVEL, "call_noise": _LEVEL},
}


class FloorSummary(NamedTuple):
    """One recording in the band of one label. Levels are in dB, and 0 is full scale."""

    label: str
    low: float
    high: float
    span: float
    """The seconds that each row of ``noise`` describes. The last row may describe fewer."""
    sounding: np.ndarray
    """The seconds of each span that are not digital silence."""
    noise: np.ndarray
    """Evenly spaced quantiles of the floor, of shape (spans, quantiles)."""
    call_times: np.ndarray
    """The middle of each event, in seconds."""
    call_levels: np.ndarray
    """Each event's level: that of a steady call of 1 s which would be as easy to detect."""
    call_noise: np.ndarray
    """The floor at each event."""


class StoredSummaries(TypedDict):
    """Summaries as plain values. Each band has the fields of `FloorSummary`, arrays in base64."""

    version: int
    bands: list[dict[str, Any]]


def summarise(series: BandSeries, label: str, events: np.ndarray) -> FloorSummary:
    """Summarise a series that has sound in it, and its ``events``: starts and ends in seconds."""
    count = len(series.power)
    # Times were rounded when they were stored, and must not slip into the next window.
    starts = np.floor(events[:, 0] / series.window + 1e-3).astype(np.int64).clip(0, count - 1)
    stops = np.ceil(events[:, 1] / series.window - 1e-3).astype(np.int64).clip(starts + 1, count)

    floor = _noise_floor(series, _outside(starts, stops, count))
    smoothing_windows = round(_SMOOTHING / series.window) | 1
    # A running sum would carry a loud gust's rounding errors into the quiet windows after it.
    noise = ndimage.correlate1d(
        floor, np.full(smoothing_windows, 1 / smoothing_windows), mode="nearest"
    )

    call_noise = noise[(starts + stops) // 2]
    strengths = _max_normalised_sums(series.power - floor, starts, stops) * np.sqrt(series.window)
    strengths = np.maximum(strengths, _WEAKEST_CALL * call_noise)

    span_windows = max(1, round(_SPAN / series.window))
    sounding_windows, quantiles = _quantiles_by_span(noise, series.silent, span_windows)
    return FloorSummary(
        label=label,
        low=series.low,
        high=series.high,
        span=span_windows * series.window,
        sounding=sounding_windows * series.window,
        noise=_decibels(quantiles),
        call_times=events.mean(axis=1),
        call_levels=_decibels(strengths),
        call_noise=_decibels(call_noise),
    )


def each_call_once(summaries: list[FloorSummary]) -> list[FloorSummary]:
    """Given the same events in several bands, keep each only where its SNR is highest."""
    best = np.argmax([summary.call_levels - summary.call_noise for summary in summaries], axis=0)
    assigned = []
    for number, summary in enumerate(summaries):
        is_own = best == number
        assigned.append(
            summary._replace(
                call_times=summary.call_times[is_own],
                call_levels=summary.call_levels[is_own],
                call_noise=summary.call_noise[is_own],
            )
        )
    return assigned


def _noise_floor(series: BandSeries, between_calls: np.ndarray) -> np.ndarray:
    """The model's floor, scaled so that its median ratio to the power between calls is 1."""
    quiet = np.flatnonzero(between_calls & ~series.silent)
    if len(quiet) == 0:
        quiet = np.flatnonzero(~series.silent)
    if series.floor is None:
        floor, max_rise = series.power.astype(float), 1.0
    else:
        floor, max_rise = np.maximum(series.floor, _TINY, dtype=float), _MAX_RISE
        sample = quiet[:: 1 + len(quiet) // _SAMPLED]
        ratios = np.sort(series.power[sample] / floor[sample])
        floor *= ratios[len(ratios) // 2]

    in_calls = np.flatnonzero(~between_calls)
    around = np.interp(in_calls, quiet, floor[quiet])
    floor[in_calls] = np.minimum(floor[in_calls], max_rise * around)
    return floor


@kernel
def _outside(starts: np.ndarray, stops: np.ndarray, count: int) -> np.ndarray:
    """Which windows are neither in an event nor next to one, where its faint ends may lie."""
    outside = np.ones(count, np.bool_)
    for event in range(len(starts)):
        outside[max(0, starts[event] - 1) : stops[event] + 1] = False
    return outside


@kernel
def _max_normalised_sums(excess: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """For each event, the maximum over its intervals of sum(excess) / sqrt(length).

    This is what sets how much noise a call can be detected in. Unlike the event's mean or its sum,
    it stays the same when wind hides the call's faint ends and the event comes out shorter.
    """
    strongest = np.zeros(len(starts))
    for event in range(len(starts)):
        sums = np.zeros(stops[event] - starts[event] + 1)
        for window in range(1, len(sums)):
            sums[window] = sums[window - 1] + excess[starts[event] + window - 1]
        length = 1
        while length < len(sums):
            for first in range(len(sums) - length):
                strength = (sums[first + length] - sums[first]) / np.sqrt(length)
                strongest[event] = max(strongest[event], strength)
            length = max(length + 1, int(length * _LENGTH_STEP))
    return strongest


def _quantiles_by_span(
    noise: np.ndarray, silent: np.ndarray, span_windows: int
) -> tuple[np.ndarray, np.ndarray]:
    """How many windows of each span hold sound, and the quantiles of the noise in those."""
    spans = -(-len(noise) // span_windows)
    # Infinity stands for no sound, and is sorted to the end of its row.
    rows = np.full(spans * span_windows, np.inf, np.float32)
    np.copyto(rows[: len(noise)], noise, where=~silent, casting="same_kind")
    rows = np.sort(rows.reshape(spans, span_windows))
    counts = np.isfinite(rows).sum(axis=1)

    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    places = (counts[:, None] * shares).astype(int)
    return counts, rows[np.arange(spans)[:, None], places]


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.fmin(np.fmax(power, _TINY), 1 / _TINY))


def to_stored(summaries: list[FloorSummary]) -> StoredSummaries:
    """Summaries as plain values, for JSON."""
    bands = []
    for summary in summaries:
        band = summary._asdict()
        for name, dtype in _ARRAY_TYPES.items():
            values = np.rint(band[name] * STEPS_PER_DB) if dtype == _LEVEL else band[name]
            band[name] = base64.b64encode(values.astype(dtype).tobytes()).decode()
        bands.append(band)
    return {"version": VERSION, "bands": bands}


def from_stored(stored: StoredSummaries | None) -> list[FloorSummary] | None:
    """The summaries again; None if there are none, or they are of a version that is not known."""
    if stored is None or stored["version"] != VERSION:
        return None
    summaries = []
    for band in map(dict, stored["bands"]):
        for name, dtype in _ARRAY_TYPES.items():
            values = np.frombuffer(base64.b64decode(band[name]), dtype)
            band[name] = values / np.float32(STEPS_PER_DB) if dtype == _LEVEL else values
        band["noise"] = band["noise"].reshape(len(band["sounding"]), -1)
        summaries.append(FloorSummary(**band))
    return summaries
