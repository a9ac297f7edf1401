"""Made-up weather, as it looks once the noise floor has been divided out.

A training set rarely holds a storm, so the classifier is shown these as background. The floor takes
out what is slow and smooth. What it leaves are raindrops, and the blotches of leaves and howling.
Sizes are drawn from wide ranges, in windows and bands, so that they suit any analysis.
"""

import numpy as np
from scipy import ndimage, signal

_DROPS_PER_WINDOW = (0.02, 1.0)
_RAIN_SHARE = 0.65
_QUIET_SHARE = 0.3  # the floor is read from this quantile of each band
_LOUDEST_NOISE = 4.0  # ratio: a background is clipped here, so that no animal remains in it


def add_weather(background: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rain or rustling, with the grain of ``background`` (windows, bands)."""
    make = _raindrops if rng.random() < _RAIN_SHARE else _blotches
    windows, bands = background.shape
    level = 1 + make(windows, bands, rng)
    # Heavy rain raises the floor too, which leaves holes between the drops.
    level /= np.quantile(ndimage.uniform_filter1d(level, 4, axis=0), _QUIET_SHARE, axis=0)
    return (np.minimum(background, _LOUDEST_NOISE) * level).astype(np.float32)


def _raindrops(windows: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """Clicks at random times, each with a broad and ragged peak somewhere in the spectrum."""
    rate = np.exp(rng.uniform(*np.log(_DROPS_PER_WINDOW)))
    count = 1 + rng.poisson(rate * windows)
    # The drops of one shower are alike in width and in loudness.
    widths = rng.lognormal(rng.uniform(1.5, 4), 0.7, (count, 1))
    log_peaks = rng.normal(rng.uniform(-1, 2), rng.uniform(0.5, 1.6), (count, 1))
    distances = (np.arange(bands) - rng.uniform(0, bands, (count, 1))) / widths
    ripples = ndimage.gaussian_filter1d(rng.normal(size=(count, bands)), 2) * rng.uniform(0, 3)
    spectra = np.exp(log_peaks - distances**2 / 2 + ripples)

    # A drop falls between two windows, and each has a share of it.
    times = rng.integers(windows, size=count)
    shares = rng.random((count, 1))
    excess = np.zeros((windows + 1, bands))
    np.add.at(excess, times, shares * spectra)
    np.add.at(excess, times + 1, (1 - shares) * spectra)
    ringing = rng.uniform(0, 0.7)  # the share of a window's energy that lasts into the next
    return signal.lfilter([1], [1, -ringing], excess[:-1], axis=0)


def _blotches(windows: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """A level that wanders smoothly by a few dB, over time and frequency."""
    size = np.exp([rng.uniform(1, 4), rng.uniform(0, 2.5)])  # 3 to 55 windows by 1 to 12 bands
    knots = rng.normal(size=(int(windows / size[0]) + 3, int(bands / size[1]) + 3))
    log_level = ndimage.zoom(knots, size, order=1)[:windows, :bands] * rng.uniform(0.2, 0.8)
    return np.expm1(log_level)
