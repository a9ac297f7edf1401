"""The little that a report needs of a recording's noise: about 2 kB for an hour and a band.

A run keeps it with each result, so that no recording has to be decoded again. It is in the
recording's own time, because a later run may be given another time zone or clock offset.
"""

import base64
from typing import NamedTuple, TypedDict

import numpy as np
from scipy import ndimage

from skwind._detection.band_series import BandSeries
from skwind._runtime.jit import kernel

VERSION = 1

_SPAN = 60.0  # seconds, which each row of quantiles describes
_QUANTILES = 12  # in a row; each stands for an equal share of the span
_GUST = 0.5  # seconds. A floor's quicker changes are mostly the errors of its fit.
_MOST_LIFT = 2.0  # A loud call lifts its own floor, which is held to this times that around it.
_SAMPLED = 4096  # windows that are enough for a median
_WEAKEST_CALL = 1e-3  # of its noise; an event may hold no more power than its floor
_LENGTH_STEP = 1.3  # Each interval that is tried within a call is this much longer than the last.
_TINY = 1e-30
STEPS_PER_DB = 10  # Levels are stored as 16-bit integers.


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
    bands: list[dict[str, str | float]]


def summarise(series: BandSeries, label: str, events: np.ndarray) -> FloorSummary:
    """Summarise a series that has sound in it, and its ``events``: starts and ends in seconds."""
    count = len(series.power)
    # Times were rounded when they were stored, and must not slip into the next window.
    starts = np.floor(events[:, 0] / series.window + 1e-3).astype(np.int64).clip(0, count - 1)
    stops = np.ceil(events[:, 1] / series.window - 1e-3).astype(np.int64).clip(starts + 1, count)

    floor = _noise_floor(series, _outside(starts, stops, count))
    gust_windows = round(_GUST / series.window) | 1
    # A running sum would carry a loud gust's rounding errors on into the calm after it.
    noise = ndimage.correlate1d(floor, np.full(gust_windows, 1 / gust_windows), mode="nearest")

    call_noise = noise[(starts + stops) // 2]
    strengths = _strongest_intervals(series.power - floor, starts, stops) * np.sqrt(series.window)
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
    """Given the same events in several bands, keep each only where it stands out most."""
    best = np.argmax([summary.call_levels - summary.call_noise for summary in summaries], axis=0)
    shared_out = []
    for number, summary in enumerate(summaries):
        is_own = best == number
        shared_out.append(
            summary._replace(
                call_times=summary.call_times[is_own],
                call_levels=summary.call_levels[is_own],
                call_noise=summary.call_noise[is_own],
            )
        )
    return shared_out


def _noise_floor(series: BandSeries, between_calls: np.ndarray) -> np.ndarray:
    """The model's floor, made to agree with what the band really holds between calls."""
    quiet = np.flatnonzero(between_calls & ~series.silent)
    if len(quiet) == 0:
        quiet = np.flatnonzero(~series.silent)
    if series.floor is None:
        floor, most_lift = series.power.astype(float), 1.0
    else:
        floor, most_lift = np.maximum(series.floor, _TINY, dtype=float), _MOST_LIFT
        sample = quiet[:: 1 + len(quiet) // _SAMPLED]
        ratios = np.sort(series.power[sample] / floor[sample])
        floor *= ratios[len(ratios) // 2]

    in_calls = np.flatnonzero(~between_calls)
    around = np.interp(in_calls, quiet, floor[quiet])
    floor[in_calls] = np.minimum(floor[in_calls], most_lift * around)
    return floor


@kernel
def _outside(starts: np.ndarray, stops: np.ndarray, count: int) -> np.ndarray:
    """Which windows are neither in an event nor next to one, where its faint ends may lie."""
    outside = np.ones(count, np.bool_)
    for event in range(len(starts)):
        outside[max(0, starts[event] - 1) : stops[event] + 1] = False
    return outside


@kernel
def _strongest_intervals(excess: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The most that any interval of each event sums to, over the root of its length.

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
    bands: list[dict[str, str | float]] = []
    for summary in summaries:
        bands.append(
            {
                "label": summary.label,
                "low": summary.low,
                "high": summary.high,
                "span": summary.span,
                "sounding": _pack(summary.sounding, "<f4"),
                "noise": _pack_levels(summary.noise),
                "call_times": _pack(summary.call_times, "<f8"),
                "call_levels": _pack_levels(summary.call_levels),
                "call_noise": _pack_levels(summary.call_noise),
            }
        )
    return {"version": VERSION, "bands": bands}


def from_stored(stored: StoredSummaries | None) -> list[FloorSummary] | None:
    """The summaries again; None if there are none, or they are of a version that is not known."""
    if stored is None or stored["version"] != VERSION:
        return None
    summaries = []
    for band in stored["bands"]:
        sounding = _unpack(band["sounding"], "<f4")
        summaries.append(
            FloorSummary(
                label=str(band["label"]),
                low=float(band["low"]),
                high=float(band["high"]),
                span=float(band["span"]),
                sounding=sounding,
                noise=_unpack_levels(band["noise"]).reshape(len(sounding), -1),
                call_times=_unpack(band["call_times"], "<f8"),
                call_levels=_unpack_levels(band["call_levels"]),
                call_noise=_unpack_levels(band["call_noise"]),
            )
        )
    return summaries


def _pack(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _pack_levels(decibels: np.ndarray) -> str:
    return _pack(np.rint(decibels * STEPS_PER_DB), "<i2")


def _unpack(text: str | float, dtype: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(str(text)), dtype)


def _unpack_levels(text: str | float) -> np.ndarray:
    return _unpack(text, "<i2") / np.float32(STEPS_PER_DB)
