"""Short-time Fourier transforms whose bins are grouped into bands of log frequency.

A *cell* is one band of one frame. Long frames resolve pitch, and are the ones that are filtered.
Short frames resolve brief notes and raindrops, and are only measured.
"""

from functools import cache

import numpy as np
from scipy import fft

from skwind._audio.stft import hann, stft_batches
from skwind._runtime.jit import kernel

#: Short frames for each long one.
SUBFRAMES = 6

_STEP = 0.04  # s between long frames
_SHORTEST = 8  # samples in a step, and in a short frame
_OVERLAP = 3  # frames over each sample: the fewest at which squared Hann windows sum to a constant
_BANDS_PER_E_FOLD = 24  # about 17 to the octave, once a band is wider than a bin
_SHORT_BANDS_PER_E_FOLD = 14  # about 10 to the octave


class BandSTFT:
    """Frames of about 120 ms, 40 ms apart, and short frames of about 13 ms within them.

    Parameters
    ----------
    sample_rate : float
        In Hz.
    stretch : float
        Lengthens all frames by this factor, to resolve lower sounds.

    Attributes
    ----------
    step, size : int
        The samples between long frames, and in one.
    lead : int
        The samples at either end of a signal that lie in too few frames to be rebuilt.
    bins : ndarray of shape (bins,)
        The frequency of each bin, in Hz.
    edges : ndarray of shape (bands + 1,)
        The first bin of each band, and one past the last.
    centres, short_centres : ndarray of shape (bands,) and (short bands,)
        In Hz, of the sound as it would be if played ``stretch`` times as fast.
    nearest_short_bands : ndarray of shape (bands,)
        For each band, the nearest of those of the short frames.
    """

    def __init__(self, sample_rate: float, stretch: float = 1) -> None:
        wanted_step = max(_SHORTEST, round(_STEP * stretch * sample_rate))
        self.step: int = fft.next_fast_len(wanted_step, real=True)
        self.size = _OVERLAP * self.step
        self.lead = self.size - self.step
        self.bins = fft.rfftfreq(self.size, 1 / sample_rate)
        self.edges = _band_edges(len(self.bins), _BANDS_PER_E_FOLD)
        self.centres = _middle_bins(self.edges) * self.bins[1] * stretch

        window = hann(self.size)
        self._analysis = window.astype(np.float32)
        self._synthesis = (window * self.step / (window @ window)).astype(np.float32)

        # Short frames overlap by half.
        short_size = fft.next_fast_len(max(_SHORTEST, 2 * self.step // SUBFRAMES), real=True)
        self._short_analysis = hann(short_size).astype(np.float32)
        self._short_edges = _band_edges(short_size // 2 + 1, _SHORT_BANDS_PER_E_FOLD)
        self.short_centres = _middle_bins(self._short_edges) * sample_rate / short_size * stretch
        self.nearest_short_bands = np.abs(self.centres[:, None] - self.short_centres).argmin(axis=1)

    def powers(self, samples: np.ndarray) -> np.ndarray:
        """The mean power of the bins of each cell (bands, frames), for each whole long frame."""
        starts = self.starts(len(samples))
        return _band_powers(samples, starts, self._analysis, self.edges)

    def short_powers(self, samples: np.ndarray) -> np.ndarray:
        """The same in short frames, which tile the middle third of each long one.

        The shape is (short bands, frames * `SUBFRAMES`).
        """
        size = len(self._short_analysis)
        middles = self.step * (1 + (np.arange(SUBFRAMES) + 0.5) / SUBFRAMES)
        offsets = np.round(middles - size / 2).astype(int)
        starts = self.starts(len(samples))[:, None] + offsets
        return _band_powers(samples, starts.ravel(), self._short_analysis, self._short_edges)

    def filter(self, samples: np.ndarray, gains: np.ndarray, response: np.ndarray) -> np.ndarray:
        """Apply ``gains`` (bands, frames) and ``response`` (bins,). Each end loses ``lead``."""
        out = np.zeros(len(samples), np.float32)
        for first, spectra in stft_batches(samples, self.starts(len(samples)), self._analysis):
            _scale(spectra.view(np.float32), gains, first, self.edges, response)
            frames = fft.irfft(spectra, self.size, overwrite_x=True)
            _overlap_add(out[first * self.step :], frames, self._synthesis, self.step)
        return out[self.lead : -self.lead]

    def starts(self, length: int) -> np.ndarray:
        """The first sample of each whole long frame, in a signal of this length."""
        return np.arange(0, length - self.size + 1, self.step)


@cache
def _band_edges(bins: int, per_e_fold: int) -> np.ndarray:
    edges = [0]
    while edges[-1] < bins:
        width = max(1, round(edges[-1] / per_e_fold))
        edges.append(edges[-1] + width)
    return np.minimum(edges, bins)


def _middle_bins(edges: np.ndarray) -> np.ndarray:
    # The band that holds only 0 Hz counts as half a bin up, so that it has a logarithm.
    return np.maximum((edges[:-1] + edges[1:] - 1) / 2, 0.5)


def _band_powers(
    samples: np.ndarray, starts: np.ndarray, window: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    # Double precision, because the square of a float32 may be out of float32's range.
    powers = np.empty((len(edges) - 1, len(starts)))
    for first, spectra in stft_batches(samples, starts, window):
        _store_band_means(spectra, edges, powers, first)
    return powers


@kernel
def _store_band_means(spectra: np.ndarray, edges: np.ndarray, out: np.ndarray, first: int) -> None:
    frames = len(spectra)
    for band in range(len(edges) - 1):
        means = out[band, first : first + frames]
        means[:] = 0
        share = 1 / (edges[band + 1] - edges[band])
        for k in range(edges[band], edges[band + 1]):
            column = spectra[:, k]
            for frame in range(frames):
                value = column[frame]
                means[frame] += share * (np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)


@kernel
def _scale(
    pairs: np.ndarray, gains: np.ndarray, first: int, edges: np.ndarray, response: np.ndarray
) -> None:
    """Multiply spectra, given as real and imaginary parts in turn, in place."""
    for frame in range(len(pairs)):
        for band in range(len(edges) - 1):
            gain = np.float32(gains[band, first + frame])
            part = pairs[frame, 2 * edges[band] :]
            fixed = response[edges[band] : edges[band + 1]]
            for k in range(len(fixed)):
                part[2 * k] *= gain * fixed[k]
                part[2 * k + 1] *= gain * fixed[k]


@kernel
def _overlap_add(out: np.ndarray, frames: np.ndarray, window: np.ndarray, step: int) -> None:
    for frame in range(len(frames)):
        part = out[frame * step :]
        for k in range(len(window)):
            part[k] += window[k] * frames[frame, k]
