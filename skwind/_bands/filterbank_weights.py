"""Auditory filterbanks as weights on a spectrum, and the spectrum that they weigh.

A window of ``size`` samples gives a spectrum of ``size`` bins, from 0 Hz to the Nyquist frequency.
It is one of two kinds:

- "mdct", the modified discrete cosine transform (`mdct`);
- "stft", the short-time Fourier transform (`fourier_powers`).

A band's energy is a weighted mean of the bins' powers. `filterbank` gives the weights, `weigh_bins`
applies them, and `degrees_of_freedom` gives the result's variability in noise.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from skwind._audio.stft import stft, unit_hann
from skwind._runtime.jit import kernel

KINDS = ("mel", "gammatone", "greenwood")
SPECTRA = ("mdct", "stft")
_GREENWOOD_K = 0.88  # the value that holds across mammals
# Glasberg and Moore's equivalent rectangular bandwidth (ERB) at f Hz is 24.7 * (1 + 0.00437 * f).
_ERB_AT_ZERO = 24.7  # Hz
_ERB_CORNER = 1 / 0.00437  # Hz: where the bandwidth has doubled
_GAMMATONE_ORDER = 4.0
_GAMMATONE_WIDTH = 1.019  # in ERBs, which gives a filter of that order the ear's bandwidth
_NO_WEIGHT = 1e-30  # stands in for the sum of a band that holds no bin
# Under a Hann taper, the correlation of noise power between bins that are one and two apart.
_HANN_CORRELATIONS = (4 / 9, 1 / 36)


@lru_cache(maxsize=8)
def filterbank(
    kind: str,
    count: int,
    low: float,
    high: float,
    sample_rate: float,
    size: int,
    spectrum: str = "mdct",
) -> tuple[np.ndarray, np.ndarray]:
    """Weights (size, count) for ``count`` bands from ``low`` to ``high`` Hz, and their edges in Hz.

    Each band's weights sum to 1, or to 0 if it is narrower than the spectrum can resolve.
    """
    # The cosine transform's bins lie halfway between the Fourier transform's.
    offset = 1 if spectrum == "mdct" else 0
    half_bins = 2 * np.arange(size) + offset
    half_bins_in_sample_rate = 4 * size
    frequencies = half_bins[:, None] * sample_rate / half_bins_in_sample_rate

    # The points are the bands' centres, with one more at either end.
    if kind == "mel":
        weights, points = _mel(count, low, high, sample_rate, size)
        weights = weights[half_bins]
    elif kind == "gammatone":
        weights, points = _gammatone(count, low, high, frequencies)
    else:
        # No triangle may fall between two Fourier bins; those that would, share them.
        min_width = sample_rate / (2 * size) if spectrum == "stft" else 0
        weights, points = _greenwood(count, low, high, frequencies, min_width)

    totals = weights.sum(axis=0, dtype=float).clip(_NO_WEIGHT)
    edges = (points[:-1] + points[1:]) / 2
    return weights / totals, edges


def _mel(
    count: int, low: float, high: float, sample_rate: float, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """librosa's triangles, at every half bin."""
    import librosa

    points = librosa.mel_frequencies(count + 2, fmin=low, fmax=high)
    weights = librosa.filters.mel(
        sr=sample_rate, n_fft=4 * size, n_mels=count, fmin=low, fmax=high, norm=None
    )
    return weights.T, points


def _gammatone(
    count: int, low: float, high: float, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The power responses of gammatone filters, at equal steps of the ERB scale."""
    steps = np.linspace(0, 1, count + 2)
    growth = (high + _ERB_CORNER) / (low + _ERB_CORNER)
    points = (low + _ERB_CORNER) * growth**steps - _ERB_CORNER
    centres = points[1:-1]
    widths = _GAMMATONE_WIDTH * _ERB_AT_ZERO * (1 + centres / _ERB_CORNER)
    distances = (frequencies - centres) / widths
    return (1 + distances**2) ** -_GAMMATONE_ORDER, points


def _greenwood(
    count: int, low: float, high: float, frequencies: np.ndarray, min_width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Triangles at equal steps along a cochlea that hears from ``low`` to ``high``."""
    # Greenwood's frequency at a place from 0 to 1 is scale * (growth**place - k). The scale and the
    # growth are set so that its two ends are `low` and `high`.
    places = np.linspace(0, 1, count + 2)
    scale = low / (1 - _GREENWOOD_K)
    growth = high / scale + _GREENWOOD_K
    points = scale * (growth**places - _GREENWOOD_K)
    widths = np.diff(points).clip(min_width)
    offsets = frequencies - points[1:-1]
    rising = 1 + offsets / widths[:-1]
    falling = 1 - offsets / widths[1:]
    return np.minimum(rising, falling).clip(0), points


def mdct(segment: np.ndarray, size: int, overlap: int) -> np.ndarray:
    """The modified cosine transform (windows, size) of a segment with margins of ``overlap``.

    It is orthogonal, so white noise gives independent coefficients, which an STFT does not. The
    samples just outside each window are folded back into it, and a plain cosine transform follows.
    """
    # Vorbis's taper. The squares of `keep` and `fold` add up to 1, so no energy is lost.
    distances = (np.arange(overlap) + 0.5) / max(overlap, 1)
    angles = np.pi / 2 * np.sin(np.pi / 4 * (1 + distances)) ** 2
    keep = np.sin(angles).astype(np.float32)
    fold = np.cos(angles).astype(np.float32)

    length = len(segment) - 2 * overlap
    own = segment[overlap : overlap + length].reshape(-1, size)
    head = slice(0, overlap)
    tail = slice(size - overlap, size)
    before = segment[:length].reshape(-1, size)[:, head]
    after = segment[2 * overlap :].reshape(-1, size)[:, tail]

    frames = own.copy()
    frames[:, head] = keep * own[:, head] + fold * before[:, ::-1]
    frames[:, tail] = keep[::-1] * own[:, tail] - fold[::-1] * after[:, ::-1]
    return fft.dct(frames, type=4, norm="ortho", overwrite_x=True)


def fourier_powers(segment: np.ndarray, size: int, bins: slice) -> np.ndarray:
    """The power (windows, bins) in Hann frames that are two windows long and centred on each.

    The segment has margins of ``size`` samples. White noise of variance 1 gives 1.
    """
    first = size - size // 2  # A frame starts half a window before its own.
    windows = len(segment) // size - 2  # without the two margins
    spectra = stft(segment, first + size * np.arange(windows), unit_hann(2 * size))[:, bins]
    return spectra.real**2 + spectra.imag**2


def degrees_of_freedom(weights: np.ndarray, spectrum: str) -> np.ndarray:
    """Each band's ``dof``, for ``weights`` (bins, bands) that sum to 1.

    In white noise, a band's energy then has the variance of ``chi2(dof) / dof``.
    """
    # The variance of the weighted mean, as a share of one bin's.
    variance = (weights**2).sum(axis=0)
    if spectrum == "mdct":
        return 1 / variance
    for lag, correlation in enumerate(_HANN_CORRELATIONS, 1):
        variance = variance + 2 * correlation * (weights[lag:] * weights[:-lag]).sum(axis=0)
    # A Fourier bin has two degrees of freedom: its real and its imaginary part.
    return 2 / variance


def weigh_bins(powers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``powers @ weights``, quickly, where each band weighs only a short run of bins."""
    used = weights > 0
    first = used.argmax(axis=0)
    stop = len(weights) - used[::-1].argmax(axis=0)
    return _weigh_runs(powers, np.ascontiguousarray(weights.T, np.float32), first, stop)


@kernel
def _weigh_runs(
    powers: np.ndarray, weights: np.ndarray, first: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    energies = np.empty((len(powers), len(weights)), np.float32)
    for window in range(len(powers)):
        for band in range(len(weights)):
            total = np.float32(0)
            # Unsigned indices spare the compiled loop a check for negative ones.
            for k in range(np.uint64(first[band]), np.uint64(stop[band])):
                total += powers[window, k] * weights[band, k]
            energies[window, band] = total
    return energies
