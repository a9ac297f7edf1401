"""The mask of skwind 0.1, for the models that it fitted and saved.

A detector that follows a denoiser gives other events when the denoiser changes, so nothing here may
change a result. Its floor takes for wind only what is smooth and falls with frequency.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from skwind._denoise.band_stft import BandSTFT
from skwind._denoise.features import FLOOR_HOP
from skwind._denoise.filters import interpolate
from skwind._noise.polynomial_fit import combine, fit_polynomials, polynomial_design

_SPAN = 96  # frames on either side that make up the background, and a band's activity
#: The frames on either side that can affect a cell's gain. The last term is for the blurs.
REACH = 2 * _SPAN + FLOOR_HOP + 10

_POOL = 6  # a pooled band is a sixth of its frequency wide: about a quarter of an octave
_OFFSET = 30.0  # Hz, added before the logarithm, as wind levels off towards 0 Hz
_HIGHEST = 8000.0  # Hz; bands above do not steer the fits
_DEGREE = 3  # of the polynomials in log frequency
_TAU = 0.25  # the quantile, in time and in frequency, as calls only ever add power
_WEIGHT = -0.4  # of a band in a gust's fit, as a power of frequency: the wind is in the low ones
_KNEE = 250.0  # Hz; below it wind may have any shape
_FALL = 0.9  # above it wind falls at least as this power of frequency: a little less than pink
_RIPPLE = np.log(10)  # how far a recorder's response may dip or peak and still be fitted
_CALL = 4.0  # power over the fitted floor that is as likely to be a call as wind
_PRIOR_WEIGHT = 0.01  # of the fit as it is, which dominates where every cell holds a call
_RANGE = 1e-14  # of a frame's loudest band: below this is float32's rounding
_SILENCE = 1e-100

_THRESHOLD = 1.3  # power over the floor at which the gain is a half, in a band full of calls
_IDLE_MARGIN = 8.0  # how many times that is added in a band that has held only wind, at 300 Hz
_LOUD = 20.0  # power over the floor that counts in full towards a band's activity
_STEEPNESS = 3.3  # of the gain's knee


def legacy_gains(
    samples: np.ndarray, stft: BandSTFT, strength: float, has_band: bool
) -> np.ndarray:
    """The gain of each cell (bands, frames), from 0 to 1."""
    powers = np.ascontiguousarray(stft.powers(samples).T)  # This module has a row per frame.
    ratio = powers / _wind_floor(powers, stft)
    margin = _IDLE_MARGIN * np.sqrt(300 / stft.centres)
    if has_band:
        margin /= 2
    activity = ndimage.uniform_filter1d(np.minimum(ratio, _LOUD), 2 * _SPAN + 1, axis=0)
    threshold = strength * _THRESHOLD * (1 + margin / (activity**2 + 1e-6))
    shortfall = threshold / (_smooth(ratio, 2, 0.7) + 1e-12)
    return 1 / (1 + shortfall.T**_STEEPNESS)


def _wind_floor(powers: np.ndarray, stft: BandSTFT) -> np.ndarray:
    powers = powers + np.maximum(_RANGE * powers.max(axis=1, keepdims=True), _SILENCE)
    centres = stft.centres

    # The fits are made on fewer and wider bands.
    pools = _pools(stft.edges)
    pool_edges = stft.edges[pools]
    totals = np.add.reduceat(powers * np.diff(stft.edges), pools[:-1], axis=1)
    pooled = totals / np.diff(pool_edges)
    coarse = np.maximum((pool_edges[:-1] + pool_edges[1:] - 1) / 2, 0.5) * stft.bins[1]
    levels = np.log(_windlike(_smooth(pooled, 0.6), coarse))
    fitted = _fit(levels, coarse, centres)

    # No cubic follows real wind to a decibel, so level it with the nearby cells that hold no call.
    ratio = powers / fitted
    weights = 1 / (1 + (_smooth(ratio, 1.4, 0.7) / _CALL) ** 4)
    fitted *= (_smooth(weights * ratio, 0.8, 7) + _PRIOR_WEIGHT) / (
        _smooth(weights, 0.8, 7) + _PRIOR_WEIGHT
    )
    return _windlike(fitted, centres)


def _smooth(cells: np.ndarray, frames: float, bands: float = 0) -> np.ndarray:
    return ndimage.gaussian_filter(cells, (frames, bands), truncate=2.5)


def _pools(edges: np.ndarray) -> np.ndarray:
    """The first band of each pool, and one past the last."""
    pools = [0]
    for band, edge in enumerate(edges):
        start = edges[pools[-1]]
        if edge - start >= max(2, start / _POOL):
            pools.append(band)
    return np.array([*pools[:-1], len(edges) - 1])


def _windlike(powers: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The largest spectra beneath ``powers`` that fall as wind does."""
    first = max(0, np.searchsorted(centres, _KNEE) - 1)
    slope = (centres[first:] + _OFFSET) ** -_FALL
    falling = np.minimum.accumulate(powers[:, first:] / slope, axis=1) * slope
    return np.hstack([powers[:, :first], falling])


def _fit(levels: np.ndarray, coarse: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Background times gust at ``centres``, from the log powers ``levels`` at ``coarse``."""
    frames, known = levels.shape
    fitted = np.flatnonzero(coarse <= _HIGHEST)
    x = np.log(np.concatenate([coarse, centres]) + _OFFSET)
    design = polynomial_design(np.minimum(x, x[fitted[-1]]), _DEGREE, fitted)
    to_centres = np.array([np.interp(x[known:], x[:known], row) for row in np.eye(known)])

    # Each band's low quantile over time, at each hop.
    padded = np.pad(levels, [(_SPAN,), (0,)], "symmetric")
    nearby = sliding_window_view(padded[::2], _SPAN, axis=0)[:: FLOOR_HOP // 2]
    rank = int(_TAU * _SPAN)
    usual = _centred(np.partition(nearby, rank)[..., rank])

    # A recorder's high-pass would bend the trend, so the bands that it empties are filled in.
    loudest_above = np.maximum.accumulate(usual[:, ::-1], axis=1)[:, ::-1]
    filled = np.maximum(usual, loudest_above - _RIPPLE)
    trend = combine(fit_polynomials(design[fitted], filled[:, fitted], _TAU), design.T)

    # The background keeps the recorder's own response, less peaks narrower than half an octave.
    # A loud, low trill spreads wider than that, and stands taller than a response does.
    detail = ndimage.grey_opening(usual - trend[:, :known], (1, 3))
    detail = np.minimum(detail, ndimage.grey_opening(detail, (1, 7)) + _RIPPLE)
    background = trend[:, known:] + combine(detail, to_centres)

    # The gust is a polynomial through each frame's departure from the usual.
    change = _centred(levels) - _at_each_frame(usual, frames)
    weights = (coarse[fitted] + _OFFSET) ** _WEIGHT
    gusts = combine(fit_polynomials(design[fitted], change[:, fitted], _TAU, weights), design.T)
    return np.exp(levels[:, :1] + gusts[:, known:] + _at_each_frame(background, frames))


def _at_each_frame(rows: np.ndarray, frames: int) -> np.ndarray:
    return interpolate(np.ascontiguousarray(rows.T), FLOOR_HOP, frames).T


def _centred(levels: np.ndarray) -> np.ndarray:
    """Levels from the lowest band's. The fits need only shapes, and float32 holds those well."""
    return levels - levels[:, :1]
