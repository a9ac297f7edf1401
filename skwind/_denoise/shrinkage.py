"""Soft thresholding of a stream's wavelet packet coefficients (Donoho, 1995)."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from skwind._audio.segments import segments
from skwind._bands.wavelet_packet import PacketTransform
from skwind._noise.polynomial_fit import combine, fit_polynomials, log_bias, polynomial_design

# From coefficients (bands, windows, window) to the noise's standard deviation (bands, windows).
Deviation = Callable[[np.ndarray], np.ndarray]

_SEGMENT = 2**21  # samples, about
_SAMPLE = 2**22  # the most coefficients that are held to take a median
_RANGE = 1e-14  # of a window's loudest band: below this is float32's rounding


def shrink(
    blocks: Iterable[np.ndarray],
    tree: PacketTransform,
    window: int,
    deviation: Deviation,
    strength: float,
) -> Iterator[np.ndarray]:
    """Move each coefficient towards zero by ``strength`` deviations, and yield the sound again.

    ``window`` is in coefficients. Windows are counted from the start of the stream.
    """
    # The inverse needs coefficients beyond a segment's own, and each of those its whole window.
    needed = tree.margin + window * tree.bands
    extra = math.ceil(needed / tree.stride) * tree.stride
    hop = max(_SEGMENT // tree.stride * tree.stride, 4 * extra)
    unused = (extra - tree.margin) // tree.bands
    pieces = segments(blocks, hop, extra + tree.margin, tree.stride)
    for index, (segment, count) in enumerate(pieces):
        coefficients = tree.forward(segment)

        # The whole windows in this segment run from `first` to `last`.
        first = (extra - index * hop) // tree.bands % window
        last = first + (coefficients.shape[1] - first) // window * window
        windows = coefficients[:, first:last].reshape(tree.bands, -1, window)

        # Taking away what lies within the limit moves the rest towards zero by that much.
        limit = (strength * deviation(windows)).astype(np.float32)[..., None]
        coefficients[:, first:last] -= np.clip(windows, -limit, limit).reshape(tree.bands, -1)
        yield tree.inverse(coefficients[:, unused:-unused])[:count]


def fitted_deviation(
    windows: np.ndarray, filled: int, degree: int, tau: float | None
) -> np.ndarray:
    """A `Deviation` from a polynomial through each window's lowest ``filled`` log energies."""
    bands, _, size = windows.shape
    energies = np.einsum("bwk,bwk->wb", windows[:filled], windows[:filled], dtype=float) / size

    # Levels are taken from each window's loudest band, so that gain cannot matter.
    peak = energies.max(axis=1, keepdims=True)
    levels = np.log(energies / np.where(peak > 0, peak, 1) + _RANGE)

    # An empty band takes the value of the highest one that is filled.
    log_frequency = np.log(np.minimum(np.arange(bands), filled - 1) + 0.5)
    design = polynomial_design(log_frequency, min(degree, filled - 1), np.arange(filled))
    polynomials = fit_polynomials(design[:filled], levels, tau)
    unbiased = combine(polynomials, design.T) - log_bias(size, tau)
    variance = peak * np.exp(unbiased)
    return np.sqrt(variance).T


def sample_coefficients(blocks: Iterable[np.ndarray], tree: PacketTransform) -> np.ndarray:
    """A stream's coefficients (bands, n): all of them, or of a long one an evenly spaced share."""
    held = np.empty((tree.bands, 0), np.float32)
    every = 1  # One coefficient in this many is held. It doubles whenever there are too many.
    seen = 0
    for segment, count in segments(blocks, tree.hop, tree.margin, tree.stride):
        own = math.ceil(count / tree.bands)
        first = -seen % every
        held = np.hstack([held, tree.forward(segment)[:, first:own:every]])
        seen += own
        if held.size > _SAMPLE:
            held, every = held[:, ::2], 2 * every
    if not seen:
        return np.zeros((tree.bands, 1), np.float32)
    return held


def robust_deviation(rows: np.ndarray) -> np.ndarray:
    """Each row's median absolute deviation over 0.6745, as a column."""
    spread = np.abs(rows - np.median(rows, axis=1, keepdims=True))
    return np.median(spread, axis=1, keepdims=True) / 0.6745
