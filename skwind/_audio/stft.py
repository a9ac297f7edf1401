"""The short-time Fourier transform (STFT), for the filterbank, the denoiser and the plots."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from skwind._runtime.jit import kernel

_BATCH = 2**17  # samples in the frames that are transformed at once, to stay in cache
_SIMD_LANES = 16  # The FFT takes this many frames at a time.


def hann(size: int) -> np.ndarray:
    """The periodic Hann window."""
    return np.sin(np.pi * np.arange(size) / size) ** 2


def unit_hann(size: int) -> np.ndarray:
    """The Hann window with a norm of 1, under which white noise keeps its power in each bin."""
    window = hann(size)
    return window / np.linalg.norm(window)


def stft(
    samples: np.ndarray, starts: np.ndarray, window: np.ndarray, *, detrend: bool = False
) -> np.ndarray:
    """The spectra (frames, bins), as complex64, of the frames that begin at the samples ``starts``.

    A frame is as long as ``window``. With ``detrend``, its mean is subtracted first.
    """
    # The compiled loop does not check its indices.
    if len(starts) and not 0 <= starts.min() <= starts.max() <= len(samples) - len(window):
        raise IndexError("A frame of the STFT reaches beyond the samples.")
    samples = np.ascontiguousarray(samples, np.float32)
    frames = _windowed_frames(samples, starts, window.astype(np.float32, copy=False), detrend)
    return fft.rfft(frames, overwrite_x=True)


def stft_batches(
    samples: np.ndarray, starts: np.ndarray, window: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the `stft` a few frames at a time, each batch with the index of its first frame."""
    samples = np.ascontiguousarray(samples, np.float32)
    batch = max(1, _BATCH // len(window) // _SIMD_LANES) * _SIMD_LANES
    for first in range(0, len(starts), batch):
        yield first, stft(samples, starts[first : first + batch], window)


@kernel
def _windowed_frames(
    samples: np.ndarray, starts: np.ndarray, window: np.ndarray, detrend: bool
) -> np.ndarray:
    frames = np.empty((len(starts), len(window)), np.float32)
    for index, start in enumerate(starts):
        source, frame = samples[start:], frames[index]
        total = 0.0
        if detrend:
            for k in range(len(window)):
                total += source[k]
        mean = np.float32(total / len(window))
        for k in range(len(window)):
            frame[k] = (source[k] - mean) * window[k]
    return frames
