"""The probability that a detection is right, from its score, the wind, and where and when it was.

It is a probit regression with random effects of recorder, night and hour. Their sizes are learnt
from the verdicts, so a night without any gets the others' precision, with their variation.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from skwind.review._probit import ProbitPosterior

SCORE_BINS = 20  # of equal numbers of events
_RANKS = np.linspace(-1.65, 1.65, SCORE_BINS)  # the bins' places, with a standard deviation of 1
_WIND_UNIT, _WIND_LIMIT = 10.0, 2.0  # dB; and so many of those from a recorder's median

# Prior standard deviations, in probits. These were checked with benchmarks/counts.py.
_FIXED_SCALES = {"intercept": 1.5, "score": 1.2, "score_step": 0.25, "wind": 0.6, "wind_slope": 0.3}
_RANDOM_EFFECTS = ("recorder", "night", "hour")
_RANDOM_SCALES = [
    *product((0.15, 1.0), repeat=3),
    (1.0, 3.0, 0.15),
    (3.0, 1.0, 0.15),
    (1.0, 2.0, 2.0),
]
_MOST_FOR_EVIDENCE = 250  # verdicts. With more, only the likeliest scales are fitted to them all.


class Cells(NamedTuple):
    """Events that the model does not tell apart share a segment and a bin of scores."""

    segments: np.ndarray
    bins: np.ndarray


class PrecisionModel:
    """Fitted to the ``outcomes`` of the ``judged`` cells. ``segments`` also have ``wind_db``."""

    def __init__(self, segments: pd.DataFrame, judged: Cells, outcomes: np.ndarray) -> None:
        wind = _relative_wind(segments)
        recorder = _indicators(segments["recorder"])
        hour_of_day = segments["hour"].str[len("2024-03-01T") :].str[:2]
        intercepts = [
            ("intercept", np.ones((len(wind), 1))),
            ("wind", np.column_stack([wind, wind.clip(0)])),
            ("recorder", recorder),
            ("night", _indicators(segments["night"]) / 2),
            ("night", _indicators(segments.groupby(["recorder", "night"]).ngroup())),
            ("hour", _indicators(hour_of_day) / 2),
            ("hour", _indicators(np.arange(len(wind)))),
        ]
        slopes = [("wind_slope", wind[:, None]), ("recorder", recorder / 3)]
        steps = np.tri(SCORE_BINS, k=-1)[:, :-1]  # A random walk bends the curve of the score.
        curve = [("score", _RANKS[:, None]), ("score_step", steps - steps.mean(axis=0))]
        self._intercepts, self._slopes, self._curve = (
            sparse.hstack([sparse.csr_array(columns) for _, columns in terms], format="csr")
            for terms in (intercepts, slopes, curve)
        )
        self._terms = [(name, columns.shape[1]) for name, columns in (*intercepts, *slopes, *curve)]
        self._fit(judged, outcomes)

    def _fit(self, judged: Cells, outcomes: np.ndarray) -> None:
        parts = [
            self._intercepts[judged.segments],
            self._slopes[judged.segments].multiply(_RANKS[judged.bins, None]),
            self._curve[judged.bins],
        ]
        design = sparse.hstack(parts, format="csr")
        priors = [self._scales(random) for random in _RANDOM_SCALES]
        first = slice(_MOST_FOR_EVIDENCE)
        self._posteriors = [ProbitPosterior(design[first], outcomes[first], own) for own in priors]
        self._weights = special.softmax([own.log_evidence for own in self._posteriors])
        if len(outcomes) > _MOST_FOR_EVIDENCE:
            self._posteriors = [ProbitPosterior(design, outcomes, priors[self._weights.argmax()])]
            self._weights = np.ones(1)

    def _scales(self, random: tuple[float, ...]) -> np.ndarray:
        """The prior standard deviation of each column's weight."""
        # Random effects flatten the mean curve by this factor, which the fixed ones must make up.
        flattening = np.sqrt(1 + np.square(random).sum())
        scales = {name: flattening * scale for name, scale in _FIXED_SCALES.items()}
        scales |= dict(zip(_RANDOM_EFFECTS, random, strict=True))
        return np.concatenate([np.full(width, scales[name]) for name, width in self._terms])

    def draw(
        self, cells: Cells, count: int, at_once: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield ``count`` draws of the cells' precision, as arrays of shape (cells, some draws)."""
        widths = np.cumsum([self._intercepts.shape[1], self._slopes.shape[1]])
        for posterior, own in zip(
            self._posteriors, rng.multinomial(count, self._weights), strict=True
        ):
            for done in range(0, own, at_once):
                weights = np.split(posterior.draw(min(at_once, own - done), rng), widths)
                probits = (self._intercepts @ weights[0])[cells.segments]
                probits += (self._slopes @ weights[1])[cells.segments] * _RANKS[cells.bins, None]
                probits += (self._curve @ weights[2])[cells.bins]
                yield special.ndtr(probits)


def _relative_wind(segments: pd.DataFrame) -> np.ndarray:
    """Over each recorder's median, since its gain is unknown. An unknown wind is taken as that."""
    usual = segments.groupby("recorder")["wind_db"].transform("median")
    wind = (segments["wind_db"] - usual).fillna(0).to_numpy() / _WIND_UNIT
    return wind.clip(-_WIND_LIMIT, _WIND_LIMIT)


def _indicators(groups: pd.Series | np.ndarray) -> sparse.csr_array:
    """A column for each group, with 1 in its rows."""
    codes, _ = pd.factorize(groups)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
