"""Synthetic negatives: weather and other animals, as they look once the floor is divided out.

A training set rarely holds a storm, or more than a few of a survey's species. Sizes are drawn from
wide ranges, in windows and bands, so that they suit any analysis.
"""

import numpy as np
from scipy import ndimage, signal

_DROPS_PER_WINDOW = (0.02, 1.0)
_RAIN_SHARE = 0.65
_QUIET_SHARE = 0.3  # the floor is read from this quantile of each band

_NOTE_LENGTHS = (0.05, 1.5)  # in calls' lengths
_PEAK_RATIOS = (5.0, 1000.0)  # of a distractor's energy to the floor
_POINTS_PER_WINDOW = 4  # along a contour, so that a fast sweep is continuous


def weather(windows: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """The factor (windows, bands) by which rain or rustling leaves change the noise."""
    make = _raindrops if rng.random() < _RAIN_SHARE else _rustling
    level = 1 + make(windows, bands, rng)
    # Heavy rain raises the floor too, which leaves ratios below 1 between the drops.
    level /= np.quantile(ndimage.uniform_filter1d(level, 4, axis=0), _QUIET_SHARE, axis=0)
    return level.astype(np.float32)


def distractor(
    windows: int, bands: int, call_length: float, call_bands: slice, rng: np.random.Generator
) -> np.ndarray:
    """The energy (windows, bands) of a random song, in or near the bands of a call."""
    energy = np.zeros((windows, bands), np.float32)
    margin = (call_bands.stop - call_bands.start) / 3
    start = int(rng.uniform(0, 0.4) * windows)
    for _ in range(rng.integers(1, 5)):  # phrases, each of which repeats one note
        length = max(1, round(call_length * log_uniform(*_NOTE_LENGTHS, rng)))
        pitch = rng.uniform(call_bands.start - margin, call_bands.stop + margin)
        note = _note(length, bands, pitch, rng)
        period = length + round(length * log_uniform(0.2, 3, rng))
        for _ in range(rng.geometric(0.35)):
            overlap = energy[start : start + length]
            overlap += rng.lognormal(0, 0.4) * note[: len(overlap)]
            start += period
    reverberation = rng.uniform(0, 0.6)  # the share of a window's energy that lasts into the next
    energy = signal.lfilter([1], [1, -reverberation], energy, axis=0)
    return (log_uniform(*_PEAK_RATIOS, rng) * energy).astype(np.float32)


def _note(length: int, bands: int, pitch: float, rng: np.random.Generator) -> np.ndarray:
    """A ridge along a random pitch contour: from a pure tone to a burst of noise."""
    time = np.linspace(-1, 1, length * _POINTS_PER_WINDOW)
    slope, curvature = rng.normal(size=2) * log_uniform(0.3, 8, rng)
    contour = pitch + slope * time + curvature * time**2
    if rng.random() < 0.3:  # vibrato
        contour += rng.uniform(0, 3) * np.sin(log_uniform(3, 30, rng) * time)
    width = log_uniform(0.4, 6, rng)
    ridge = np.exp(-0.5 * ((np.arange(bands) - contour[:, None]) / width) ** 2)
    if rng.random() < 0.3:  # an overtone
        shift = rng.integers(1, max(2, bands // 2))
        ridge[:, shift:] += rng.random() * ridge[:, :-shift]
    envelope = (1.05 - time**2) ** rng.uniform(0, 2)
    return (envelope[:, None] * ridge).reshape(length, -1, bands).mean(axis=1)


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    """A random number whose log is uniform."""
    return float(low * (high / low) ** rng.random())


def _raindrops(windows: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """Clicks at random times, each with a broad, uneven peak somewhere in the spectrum."""
    rate = log_uniform(*_DROPS_PER_WINDOW, rng)
    count = 1 + rng.poisson(rate * windows)
    # The drops of one shower are alike in width and in loudness.
    widths = rng.lognormal(rng.uniform(1.5, 4), 0.7, (count, 1))
    log_peaks = rng.normal(rng.uniform(-1, 2), rng.uniform(0.5, 1.6), (count, 1))
    distances = (np.arange(bands) - rng.uniform(0, bands, (count, 1))) / widths
    ripples = ndimage.gaussian_filter1d(rng.normal(size=(count, bands)), 2) * rng.uniform(0, 3)
    spectra = np.exp(log_peaks - distances**2 / 2 + ripples)

    # A drop's energy is split between two adjacent windows.
    times = rng.integers(windows, size=count)
    shares = rng.random((count, 1))
    excess = np.zeros((windows + 1, bands))
    np.add.at(excess, times, shares * spectra)
    np.add.at(excess, times + 1, (1 - shares) * spectra)
    ringing = rng.uniform(0, 0.7)  # the share of a window's energy that lasts into the next
    return signal.lfilter([1], [1, -ringing], excess[:-1], axis=0)


def _rustling(windows: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """A level that wanders smoothly by a few dB, over time and frequency."""
    size = np.exp([rng.uniform(1, 4), rng.uniform(0, 2.5)])  # 3 to 55 windows by 1 to 12 bands
    knots = rng.normal(size=(int(windows / size[0]) + 3, int(bands / size[1]) + 3))
    log_level = ndimage.zoom(knots, size, order=1)[:windows, :bands] * rng.uniform(0.2, 0.8)
    return np.expm1(log_level)
