"""Choose the sample rate, the window and the bands from where and how long the calls are.

Every rule is a ratio to the call's own frequency or length, so the same ones serve an elephant and
a bat.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft

from skwind._annotations.intervals import middles_within
from skwind._annotations.tables import intervals
from skwind._audio.recordings import Recording
from skwind._bands.filterbank import FilterbankTransformer
from skwind._noise.call_bands import call_contrast, loud_bands
from skwind._noise.floor import log_energy
from skwind._recogniser.excerpts import read_excerpts
from skwind._recogniser.training_set import CallKind

BANDS = 48
_MOST_BANDS = 96  # for several kinds of call that lie far apart
# The filterbank extends below and above the call by these factors. The extra bands support the
# floor's fit, and show whether a sound in the call's band is broadband.
_BELOW, _ABOVE = 2.5, 1.7
_USABLE = 0.95  # of the Nyquist frequency; a recorder's filter takes the rest
# A window holds this many cycles of the call's middle frequency, so that the FFT resolves 1% of it,
# unless a call would then span fewer or more windows than these limits.
_CYCLES = 44
_WINDOWS_PER_CALL = (4.5, 48)
_FEWEST_SAMPLES = 8  # in a window
_WORTH_RESAMPLING = 4  # To resample costs about what it saves, unless the rate falls this much.

# For the coarse analysis of the whole spectrum that finds the call's band.
_COARSE_WINDOWS_PER_CALL = 4
_COARSE_LONGEST_WINDOW = 0.25  # seconds: an FFT of two such windows resolves 2 Hz
_COARSE_LOWEST_BIN = 2  # lower bins hold the recorder's DC offset
_COARSE_WINDOWS = 40_000  # more would not change the choice


class CallBand(NamedTuple):
    """Where a kind of call is loud, in Hz, and the lowest sample rate that it was recorded at."""

    low: float
    middle: float
    high: float
    sample_rate: float


def whole_spectrum(rate: float, window: float, channel: int | None) -> FilterbankTransformer:
    """A filterbank over all that windows of about this many seconds can resolve."""
    size = _window_samples(window, rate)
    return FilterbankTransformer(
        "greenwood",
        sample_rate=rate,
        window=size / rate,
        n_bands=BANDS,
        low=_COARSE_LOWEST_BIN * rate / (2 * size),
        high=_USABLE * rate / 2,
        spectrum="stft",
        channel=channel,
    )


def find_call_band(
    recordings: Sequence[Recording], kind: CallKind, channel: int | None, rng: np.random.Generator
) -> CallBand:
    """Compare the spectrum within the calls with that around them."""
    with_calls = [number for number, times in enumerate(kind.times) if len(times)]
    rate = min(recordings[number].sample_rate for number in with_calls)
    window = min(kind.duration / _COARSE_WINDOWS_PER_CALL, _COARSE_LONGEST_WINDOW)
    coarse = whole_spectrum(rate, window, channel)
    sounds = [recordings[number] for number in with_calls]
    tables = [pd.DataFrame(kind.times[number], columns=["start", "end"]) for number in with_calls]
    excerpts = read_excerpts(coarse.fit(sounds), sounds, tables, _COARSE_WINDOWS, rng)

    contrasts = []
    for bands, calls, *_ in excerpts:
        in_call = middles_within(intervals(calls) / bands.window, len(bands.energies))
        has_sound = ~bands.silent
        masks = (in_call & has_sound, ~in_call & has_sound)
        contrast = call_contrast(log_energy(bands.energies), bands.dof, *masks, kind.all_marked)
        if contrast is not None:
            contrasts.append(contrast)

    bands = excerpts[0].bands
    # If no call has background beside it, assume only that it lies above the lowest frequencies.
    contrast = (bands.frequencies > rate / 40).astype(float)
    if contrasts:
        contrast = np.mean(contrasts, axis=0)
        contrast -= np.median(contrast)  # A gust during the calls raises every band.
    if kind.box is not None:
        contrast = _within_box(contrast, bands.edges, kind.label, kind.box)
    low, middle, high = bands.frequencies[list(loud_bands(contrast, bands.frequencies))]
    return CallBand(float(low), float(middle), float(high), rate)


def _within_box(
    contrast: np.ndarray, edges: np.ndarray, label: object, box: tuple[float, float]
) -> np.ndarray:
    """The contrast in the bands that the labels' box reaches. A box is often drawn loosely."""
    inside = (edges[1:] > box[0]) & (edges[:-1] < box[1])
    if not inside.any():
        raise ValueError(
            f"The calls of {label!r} are labelled from {box[0]:g} to {box[1]:g} Hz, but calls of "
            f"their length can be resolved only from {edges[0]:.0f} to {edges[-1]:.0f} Hz in these "
            "recordings. Check that 'low' and 'high' are in Hz, or leave those columns out."
        )
    return np.where(inside, contrast.clip(1e-6), 0)


def choose_filterbank(
    kinds: Sequence[CallKind],
    call_bands: Sequence[CallBand],
    sample_rate: float | None,
    window: float | None,
) -> FilterbankTransformer:
    """One filterbank for all kinds of call, with the rate and the window if they are given."""
    rate = sample_rate or max(band.sample_rate for band in call_bands)
    for kind, band in zip(kinds, call_bands, strict=True):
        if band.middle >= _USABLE * rate / 2:
            raise ValueError(
                f"The calls of {kind.label!r} lie around {band.middle:.0f} Hz, which "
                f"sample_rate={rate:g} cannot hold. Raise it to {_ABOVE * 2 * band.high:.0f} or "
                "more, or leave it out."
            )
    lows = np.array([band.low / _BELOW for band in call_bands])
    highs = np.array([band.high * _ABOVE for band in call_bands]).clip(max=_USABLE * rate / 2)
    low, high = float(lows.min()), float(highs.max())

    if sample_rate is None:
        halvings = int(math.log2(_USABLE * _USABLE * rate / 2 / high))
        if 2**halvings >= _WORTH_RESAMPLING:
            rate /= 2**halvings
    if window is None:
        wanted = min(_window_for(*pair) for pair in zip(kinds, call_bands, strict=True))
        window = _window_samples(wanted, rate) / rate

    # Each kind keeps about the resolution that it would have alone.
    span_ratio = math.log(high / low) / np.log(highs / lows).max()
    count = min(_MOST_BANDS, 8 * round(BANDS * span_ratio / 8))
    return FilterbankTransformer(
        "greenwood",
        sample_rate=rate,
        window=window,
        n_bands=count,
        low=float(f"{low:.3g}"),
        high=float(f"{high:.3g}"),
        spectrum="stft",
    )


def _window_for(kind: CallKind, band: CallBand) -> float:
    fewest, most = _WINDOWS_PER_CALL
    return float(np.clip(_CYCLES / band.middle, kind.duration / most, kind.duration / fewest))


def _window_samples(window: float, rate: float) -> int:
    """A length near ``window`` seconds whose Fourier transform is fast."""
    return fft.next_fast_len(max(_FEWEST_SAMPLES, int(window * rate)), real=True)
