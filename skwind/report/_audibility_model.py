"""The share of calls that can be heard at each level of noise, learnt from the calls that were.

A call is detected if it stands far enough above the noise. So two things fix the share that is
heard: how far is enough, which is the detector's threshold, and how loud the calls are. Both are
fitted by maximum likelihood, to the levels of the detected calls and the noise at each.

Every segment of a recording is given a call rate of its own, so how many calls a windy hour holds
says nothing to the fit. If animals call less in wind, the correction leaves that to be seen.

All levels are places on a grid of `STEP` dB that starts at `LOWEST`, and are measured from the
calm of their own recorder, which takes the recorder's gain out of them.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

STEP = 0.5  # dB
LOWEST, HIGHEST = -30.0, 90.0  # dB over the calm
GRID = np.arange(LOWEST, HIGHEST + STEP, STEP)
_CALM = round(-LOWEST / STEP)  # the place of 0 dB

# The chance of detection sets in sharply at the threshold, and then nears 1 slowly, because a
# gust or a raindrop can still spoil a call that is well above it. Both widths are in dB, and
# were chosen on benchmarks/audibility.py. Fitted to each survey, they follow its stray events.
_ONSET, _APPROACH = 0.4, 1.7
_STRAY = 1e-3  # the chance below the threshold, so that one odd event cannot set it

# Noise in a band of B Hz varies by 1 / sqrt(B) of itself from second to second, and detectors ask
# for some seven times that (8.5 dB). This guess decides only where there are few calls to go by.
_USUAL_MARGIN, _MARGIN_SPREAD = 8.5, 3.0  # dB
_THRESHOLDS_TRIED = np.arange(-15.0, 16.0)  # dB from the guess

# A recorder's calls are joined by this many of the whole survey's, which matter if it has few.
_BORROWED_CALLS = 10
_ROUNDS = 20  # of the fit of the levels, which has settled by then
_MOST_SEGMENTS = 4000  # that the threshold is fitted to; more would not change it
_REPLICATES = 20  # of the bootstrap
_MOST_RESAMPLED = 3000  # calls of a recorder. With more, the model's own error is far the larger.
_CURVATURE_STEP = 0.5  # dB, over which the threshold's standard error is measured


class Observations(NamedTuple):
    """Some segments of recordings, and the calls that were detected in them."""

    seconds: sparse.csr_array
    """How long each segment spent at each level of noise, of shape (segments, grid)."""
    call_segments: np.ndarray
    """The row of ``seconds`` that each call is in."""
    call_levels: np.ndarray
    call_noise: np.ndarray
    call_weights: np.ndarray
    """The probability that each is a true call."""

    def within(self, segments: np.ndarray) -> "Observations":
        """Only the segments with these sorted numbers, and their calls."""
        if len(segments) == self.seconds.shape[0]:  # A copy of a large survey is costly.
            return self
        kept = np.isin(self.call_segments, segments)
        rows = np.searchsorted(segments, self.call_segments[kept])
        calls = self.call_levels[kept], self.call_noise[kept], self.call_weights[kept]
        return Observations(self.seconds[segments], rows, *calls)


class _Levels(NamedTuple):
    """A distribution of call levels: at each, the calls heard and the chances that there were."""

    counts: np.ndarray
    chances: np.ndarray


def on_grid(decibels: np.ndarray) -> np.ndarray:
    """The nearest place on the grid to each level over the calm."""
    return np.rint((decibels - LOWEST) / STEP).astype(np.int32).clip(0, len(GRID) - 1)


def shares_by_spreading() -> np.ndarray:
    """The share of calls heard at each level of noise, where there are no calls to learn from.

    If callers are spread evenly and sound falls by 6 dB for each doubling of distance, the area
    that is listened to halves for every 3 dB of noise.
    """
    return 10 ** (-GRID.clip(0) / 10)


def shares_by_calls(
    heard: Observations, recorders: list[np.ndarray], bandwidth: float
) -> np.ndarray:
    """Of the calls that a recorder hears in its calm, the share heard at each level of noise.

    ``recorders`` lists the segments of each. The result has the shape (recorders, fits, grid).
    The first fit is the estimate, and the rest are bootstrap replicates.
    """
    # A segment without calls has a fitted rate of 0, and says nothing.
    with_calls = np.unique(heard.call_segments)
    sample = with_calls[:: 1 + len(with_calls) // _MOST_SEGMENTS]
    threshold, error = _fit_threshold(heard.within(sample), bandwidth)
    detection = _detection_chances(threshold)
    deviations = special.ndtri((np.arange(_REPLICATES) + 0.5) / _REPLICATES)
    other_detections = [_detection_chances(threshold + error * z) for z in deviations]

    everywhere = _fit_levels(heard.within(with_calls), detection)
    weight = _BORROWED_CALLS / everywhere.counts.sum()
    borrowed = _Levels(weight * everywhere.counts, weight * everywhere.chances)

    rng = np.random.default_rng(0)
    shares = np.empty((len(recorders), 1 + _REPLICATES, len(GRID)))
    for fits, segments in zip(shares, recorders, strict=True):
        own = heard.within(np.intersect1d(segments, with_calls))
        fits[:] = _shares(own, detection, borrowed)
        if len(own.call_weights) > _MOST_RESAMPLED:
            continue
        # This is the Bayesian bootstrap, in which no call is ever left out altogether.
        for replicate, other_detection in enumerate(other_detections, 1):
            weights = own.call_weights * rng.exponential(size=len(own.call_weights))
            counts = rng.gamma(borrowed.counts)
            counts += 1e-6 * borrowed.counts  # Small shapes can all give 0.
            resampled = own._replace(call_weights=weights)
            fits[replicate] = _shares(resampled, other_detection, borrowed._replace(counts=counts))
    return shares


def _shares(heard: Observations, detection: np.ndarray, borrowed: _Levels) -> np.ndarray:
    levels = _fit_levels(heard, detection, borrowed)
    share = detection @ (levels.counts / levels.chances)
    return np.minimum(share / share[_CALM], 1)


def _detection_chances(threshold: float) -> np.ndarray:
    """The chance that a call is detected, for each level of noise (rows) and of call (columns)."""
    margin = GRID - GRID[:, None] - threshold
    above = _ONSET * np.logaddexp(0, margin / _ONSET)  # a rounded max(margin, 0)
    return 1 - (1 - _STRAY) * np.exp(-above / _APPROACH)


def _fit_levels(
    heard: Observations, detection: np.ndarray, borrowed: _Levels | None = None
) -> _Levels:
    """How common each call level is, allowing for the faint calls that noise has hidden.

    The levels give each segment its call rate, and the rates give the levels again.
    """
    segment_calls = np.bincount(
        heard.call_segments, heard.call_weights, minlength=heard.seconds.shape[0]
    )
    counts = np.bincount(heard.call_levels, heard.call_weights, minlength=len(GRID)).astype(float)
    if borrowed is not None:
        counts += borrowed.counts

    abundance = counts / counts.sum()
    by_level = heard.seconds.T
    for _ in range(_ROUNDS):
        audible_seconds = heard.seconds @ (detection @ abundance)
        rates = segment_calls / audible_seconds
        chances = (by_level @ rates) @ detection
        if borrowed is not None:
            chances += borrowed.chances
        abundance = counts / chances
    return _Levels(counts, chances)


def _fit_threshold(heard: Observations, bandwidth: float) -> tuple[float, float]:
    """The dB over the noise at which a call has any chance of detection, and its standard error."""
    guess = _USUAL_MARGIN - 5 * np.log10(bandwidth)

    def misfit(threshold: float) -> float:
        detection = _detection_chances(threshold)
        levels = _fit_levels(heard, detection)
        abundance = levels.counts / levels.chances
        # How likely each call is to have its level and its noise, given the segment that it is in.
        own = abundance[heard.call_levels] * detection[heard.call_noise, heard.call_levels]
        all_possible = (heard.seconds @ (detection @ abundance))[heard.call_segments]
        log_likelihood = heard.call_weights @ np.log(own / all_possible)
        return ((threshold - guess) / _MARGIN_SPREAD) ** 2 / 2 - log_likelihood

    # Stray events give the misfit several dips, so the deepest is found before it is refined.
    rough = min(guess + _THRESHOLDS_TRIED, key=misfit)
    best = optimize.minimize_scalar(misfit, bounds=(rough - 1, rough + 1), options={"xatol": 0.02})
    rise = misfit(best.x - _CURVATURE_STEP) + misfit(best.x + _CURVATURE_STEP) - 2 * best.fun
    curvature = max(rise / _CURVATURE_STEP**2, _MARGIN_SPREAD**-2)
    return float(best.x), curvature**-0.5
