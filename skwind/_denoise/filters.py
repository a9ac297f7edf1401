"""Smoothing and rank filters for float32 spectrograms of shape (bands, frames)."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skwind._runtime.jit import kernel

_TRUNCATE = 2.5  # standard deviations at which a Gaussian is cut off


class Window(NamedTuple):
    """A sliding window, in frames."""

    span: int
    """On either side of its centre."""
    hop: int
    """Between its positions."""
    stride: int
    """Between the frames that are read. Neighbours overlap, so the rest would add little."""


def smooth(values: np.ndarray, bands: float = 0, frames: float = 0) -> np.ndarray:
    """Smooth with a Gaussian that has these standard deviations. The edges are repeated.

    This is ``scipy.ndimage.gaussian_filter``, which is too slow here.
    """
    values = np.ascontiguousarray(values)
    if bands:
        values = _convolve_bands(values, _gaussian(bands))
    if frames:
        values = _convolve_frames(values, _gaussian(frames))
    return values


def opening(values: np.ndarray, bands: int) -> np.ndarray:
    """Remove, in each frame, the peaks that do not reach so many bands on either side.

    Slopes, dips and wider peaks stay as they are. This is a morphological opening.
    """
    return _sliding(np.maximum, _sliding(np.minimum, values, bands), bands)


def dilate(values: np.ndarray, bands: int, frames: int) -> np.ndarray:
    """The maximum within so many bands and frames on either side of each cell."""
    over_bands = _sliding(np.maximum, values, bands)
    return _sliding(np.maximum, over_bands.T, frames).T


def running_quantiles(values: np.ndarray, quantiles: Sequence[float], window: Window) -> np.ndarray:
    """Each band's quantiles in each position of the window, as (quantiles, bands, positions).

    NaN is left out, and a window that holds nothing else gives NaN.
    """
    padded = np.pad(values, [(0, 0), (window.span, window.span)], "symmetric")
    sampled = np.ascontiguousarray(padded[:, :: window.stride])
    windows = sliding_window_view(sampled, 2 * window.span // window.stride, axis=1)
    wanted = windows[:, :: window.hop // window.stride]
    return _pick_quantiles(np.sort(wanted), np.array(quantiles))


@kernel
def interpolate(values: np.ndarray, every: int, frames: int) -> np.ndarray:
    """Interpolate linearly between columns that are ``every`` frames apart. The last is held."""
    bands, columns = values.shape
    out = np.empty((bands, frames), values.dtype)
    progress = (np.arange(every) / every).astype(values.dtype)
    for band in range(bands):
        for column in range(columns):
            start = values[band, column]
            change = values[band, min(column + 1, columns - 1)] - start
            part = out[band, column * every : (column + 1) * every]
            for frame in range(len(part)):
                part[frame] = start + progress[frame] * change
    return out


def _sliding(extreme: np.ufunc, values: np.ndarray, radius: int) -> np.ndarray:
    """The minimum or maximum of the rows within ``radius`` of each."""
    extremes = values.take(np.arange(-radius, len(values) + radius), axis=0, mode="clip")
    # Each pass extends the run of rows that a value covers by up to its own length.
    covered, wanted = 1, 2 * radius + 1
    while covered < wanted:
        shift = min(covered, wanted - covered)
        extremes = extreme(extremes[shift:], extremes[:-shift])
        covered += shift
    return extremes


@cache
def _gaussian(deviation: float) -> np.ndarray:
    radius = int(_TRUNCATE * deviation + 0.5)
    offsets = np.arange(-radius, radius + 1)
    weights = np.exp(-0.5 * (offsets / deviation) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@kernel
def _convolve_bands(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    bands, frames = values.shape
    radius = len(weights) // 2
    out = np.zeros_like(values)
    for band in range(bands):
        total = out[band]
        for tap, weight in enumerate(weights):
            source = values[min(max(band + tap - radius, 0), bands - 1)]
            for frame in range(frames):
                total[frame] += weight * source[frame]
    return out


@kernel
def _convolve_frames(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    bands, frames = values.shape
    radius = len(weights) // 2
    out = np.zeros_like(values)
    padded = np.empty(frames + 2 * radius, values.dtype)
    middle = padded[radius:]
    for band in range(bands):
        source, total = values[band], out[band]
        padded[:radius] = source[0]
        middle[frames:] = source[-1]
        for frame in range(frames):
            middle[frame] = source[frame]
        for tap, weight in enumerate(weights):
            shifted = padded[tap:]
            for frame in range(frames):
                total[frame] += weight * shifted[frame]
    return out


@kernel
def _pick_quantiles(ordered: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Quantiles of sorted windows (bands, windows, span), in which NaN comes last."""
    bands, windows, span = ordered.shape
    out = np.empty((len(quantiles), bands, windows), ordered.dtype)
    for band in range(bands):
        for window in range(windows):
            count = span
            while count > 0 and np.isnan(ordered[band, window, count - 1]):
                count -= 1
            for index, quantile in enumerate(quantiles):
                out[index, band, window] = ordered[band, window, int(quantile * count)]
    return out
