"""Z-scores: how far the target stands above its noise, in standard deviations of that noise.

It takes the target's log energies and their log floor, as arrays (bands, windows). It returns one
score per window, which in noise is standard normal or lower.

The paper divides each energy by its floor, and takes the result to be chi-squared. But a fitted
floor is never quite right: the microphone colours it, insects and hums add to it, and its error
grows in a gust or a raindrop. `calibrated_scores` measures such errors in the recording itself, so
that one threshold serves any band, window and weather. It has four stages:

1. Each band's excess over the floor is centred and scaled by the noise in that band.
2. The bands are pooled into one score.
3. Any rise that lasts longer than a call is taken off.
4. Scores are scaled down in windows where the floor jumps.

Logs are natural, so 1 is 4.3 dB. ``dof`` is an energy's degrees of freedom, and ``longest`` is the
length of the longest call, in windows.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skwind._noise.floor import steady_level
from skwind._noise.polynomial_fit import ONE_DEVIATION_BELOW, log_bias, log_variance

# Normal noise exceeds this many deviations only once in 30,000 windows.
_OUTLIER_Z = 4.0
# The most that a floor's misfit may add to the noise's spread (2 dB). Any more is due to calls.
_MAX_MISFIT = 0.5
# The floor's error that lasts through a gust (0.2 dB), which no averaging over windows removes.
_SYSTEMATIC_MISFIT = 0.05
# However dense short calls are, they are taken to leave this share of the windows free.
_MIN_NOISE_SHARE = 0.04
# In noise, the steady level of two bands' sum is the sum of their steady levels. If it is higher
# by this much (1.3 dB), a hum is alternating between them.
_HUM_MARGIN = 0.3
# The soft maximum of standard normal noise lies below 0.5, so a centre above this is due to calls.
_MAX_POOLING_BIAS = 1.0
# A median over this many windows ignores a click of up to four, but follows a gust.
_CLICK_SPAN = 9
# Lower than any level, so that no rise counts as going on beyond the recording's ends.
_PAD_VALUE = -1e30


class Scoring(NamedTuple):
    """The choices that `ChangepointDetector` offers, with its defaults."""

    soft: bool = True
    """Pool the bands by their soft maximum, and not by their mean."""
    track_level: bool = True
    """Discount any rise that lasts longer than a call."""
    require_rise: bool = True
    """A call must also be louder than its band usually is."""
    click_guard: float = 0.4
    """The share of a jump in the floor that is added to the noise's spread."""


def stationary_levels(energy: np.ndarray, dof: np.ndarray, longest: int) -> np.ndarray:
    """The median log energy that stationary sound alone would give each of some adjacent bands.

    A hum on the edge of two bands alternates between them, and is steady only in their sum. Both
    then get the level of the sum, so that the hum is not detected as a call in either.
    """
    noise_share = _noise_share(energy.shape[1], longest)
    level = steady_level(energy.T, dof, noise_share)

    pair_energy = np.logaddexp(energy[1:], energy[:-1])
    pair_level = steady_level(pair_energy.T, dof[1:] + dof[:-1], noise_share)
    sum_of_levels = np.logaddexp(level[1:], level[:-1])
    for lower in np.flatnonzero(pair_level >= sum_of_levels + _HUM_MARGIN):
        pair = slice(lower, lower + 2)
        level[pair] = np.maximum(level[pair], pair_level[lower])

    # A level is the log of the noise's mean, and its median lies a little lower.
    return level + log_bias(dof, 0.5)


def calibrated_scores(
    energy: np.ndarray,
    floor: np.ndarray,
    stationary: np.ndarray | None,
    dof: np.ndarray,
    floor_dof: np.ndarray,
    longest: int,
    scoring: Scoring,
) -> np.ndarray:
    """A score per window, which in noise is standard normal or lower.

    Parameters
    ----------
    energy, floor : ndarray of shape (bands, windows)
        The target's, in logs.
    stationary : ndarray of shape (bands,), or None
        From `stationary_levels`. None means that there is no noise to measure, so the floor is used
        as it is.
    dof, floor_dof : ndarray of shape (bands,)
        The degrees of freedom of the energies and of the floor.
    longest : int
        The longest call, in windows.
    scoring : Scoring
    """
    n_bands, n_windows = energy.shape
    noise_share = _noise_share(n_windows, longest)
    # The standard deviation that log(energy / floor) would have even if the model of the wind were
    # perfect.
    sampling_std = np.sqrt(log_variance(dof) + log_variance(floor_dof))
    max_std = np.hypot(sampling_std, _MAX_MISFIT)

    band_scores = np.empty(energy.shape)
    for band in range(n_bands):
        excess = energy[band] - floor[band]
        if stationary is None:
            spread = max_std[band]
        else:
            centre, spread = _measure_noise(excess, sampling_std[band], max_std[band], noise_share)
            excess -= centre
            if scoring.require_rise:
                # A random dip of the floor raises the excess, though the band got no louder.
                excess = np.minimum(excess, energy[band] - stationary[band])
            if scoring.require_rise and scoring.track_level:
                # The sustained level follows the noise's minima, about a deviation below its
                # centre.
                above_sustained = energy[band] - _sustained_level(energy[band], longest)
                excess = np.minimum(excess, above_sustained - sampling_std[band])
        # These scores allow only for sampling error, so they are rescaled to the measured spread.
        ideal_scores = _normal_scores(excess, dof[band], floor_dof[band])
        band_scores[band] = ideal_scores * (sampling_std[band] / spread)

    scores = _pool_bands(band_scores, scoring.soft, noise_share)
    if scoring.track_level and stationary is not None and longest < n_windows:
        scores -= _sustained_rise(scores, longest)

    mean_std = sampling_std.mean()  # in log energy
    if scoring.click_guard:
        # A click's spectrum is irregular, so the floor that is fitted to it has an error of its
        # own. That error is independent of sampling error, so their variances add.
        click_error = scoring.click_guard * _floor_jumps(floor) / mean_std
        scores /= np.sqrt(1 + click_error**2)
    return scores - _SYSTEMATIC_MISFIT / mean_std


def _noise_share(n_windows: int, longest: int) -> float:
    """The share of a recording that is assumed to be noise; 0 if one call can fill it."""
    left_by_one_call = max(0.0, 1 - longest / n_windows)
    # Squaring errs on the low side, since a share that is too high would take a call for noise.
    return _MIN_NOISE_SHARE * left_by_one_call**2


def _measure_noise(
    values: np.ndarray, min_std: float, max_std: float, noise_share: float
) -> tuple[float, float]:
    """The centre and standard deviation of the noise among ``values``, even if most are calls.

    A plain median would erase a call that fills most of the recording. So the centre starts low,
    and moves up to the median of the values that are not outliers, until no more are added.
    """
    ordered = np.sort(values)
    # Start at 0, where the floor says that the noise is, unless the values themselves rule it out.
    low_quantile = ordered[int(noise_share * len(ordered))]
    overall_median = ordered[len(ordered) // 2]
    centre = max(low_quantile, min(overall_median, 0.0))
    spread = min_std

    n_noise = 0
    while True:
        n_inliers = np.searchsorted(ordered, centre + _OUTLIER_Z * spread, "right")
        if n_inliers <= n_noise:
            return float(centre), float(spread)
        n_noise = int(n_inliers)
        median = ordered[n_noise // 2]
        centre = max(centre, median)
        # The spread comes from the lower half alone, which calls do not reach.
        lower_std = median - ordered[int(ONE_DEVIATION_BELOW * n_noise)]
        spread = min(max(lower_std, min_std), max_std)


def _normal_scores(log_ratio: np.ndarray, dof: float, floor_dof: float) -> np.ndarray:
    """Turn ``log(energy / floor)`` into scores that are standard normal in ideal noise.

    The energy and the floor are both uncertain, so their ratio has an F distribution. The signed
    root of its deviance (twice the log likelihood ratio against their having one level) is close
    to normal far into the tails, where false alarms are decided.
    """
    total_dof = dof + floor_dof
    energy_weight = dof / total_dof
    # The one level that would suit both best is their weighted mean, here relative to the floor.
    log_common_level = np.log1p(energy_weight * np.expm1(log_ratio))
    deviance = total_dof * log_common_level - dof * log_ratio
    deviance = np.maximum(deviance, 0)  # Rounding can take it just below.
    return np.copysign(np.sqrt(deviance), log_ratio)


def _pool_bands(band_scores: np.ndarray, soft: bool, noise_share: float) -> np.ndarray:
    """One score per window from ``band_scores`` (bands, windows), with its noise centred on 0."""
    if len(band_scores) == 1:
        return band_scores[0]
    if soft:
        # log(mean(exp(scores))) follows the best band if one stands out, and is the mean if all
        # agree. So it suits both a sweeping whistle and a rasp.
        peak = band_scores.max(axis=0)  # taken out first, so that exp cannot overflow
        pooled = peak + np.log(np.exp(band_scores - peak).mean(axis=0))
    else:
        pooled = band_scores.mean(axis=0)
    centre, _ = _measure_noise(pooled, min_std=1.0, max_std=1.0, noise_share=noise_share)
    return pooled - min(centre, _MAX_POOLING_BIAS)


def _sustained_rise(scores: np.ndarray, longest: int) -> np.ndarray:
    """The part of each score that lasts too long to be a call, such as a misfit in a long gust."""
    # One call fills less than half of this span, so it cannot move the median.
    running = _running_median(scores, 2 * longest + 1)
    # Dense calls could. But the scores dip between them, and in a sustained rise they do not.
    ceiling = _sustained_level(scores, longest) + _OUTLIER_Z
    return np.minimum(running, ceiling).clip(min=0)


def _floor_jumps(floor: np.ndarray) -> np.ndarray:
    """How far the target's log floor stands, in each window, above that of the windows nearby."""
    level = floor.mean(axis=0)
    return (level - _running_median(level, _CLICK_SPAN)).clip(min=0)


def _sustained_level(values: np.ndarray, longest: int) -> np.ndarray:
    """At each window, the highest level that is sustained for longer than a call."""
    if longest >= len(values):
        return np.full_like(values, -np.inf)
    # An opening is a running minimum and then a running maximum: it removes narrower peaks.
    return ndimage.grey_opening(values, longest + 1, mode="constant", cval=_PAD_VALUE)


def _running_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of the ``size`` values around each, or of as many as a short recording has."""
    largest_odd_size = 2 * ((len(values) - 1) // 2) + 1
    return ndimage.median_filter(values, min(size, largest_odd_size), mode="reflect")
