"""The energy test that the paper starts from ("Energy-based signal detection").

It takes adjusted `BandEnergies` with a target, tests each window alone against one threshold, and
returns a table of the stretches that pass it.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import stats

from skwind._annotations.intervals import ROUNDING
from skwind._bands.energies import BandEnergies
from skwind._detection.band_detector import BandDetector
from skwind._detection.spans import join, make_spans
from skwind._estimator.base import InUse
from skwind._noise.polynomial_fit import log_bias, log_variance
from skwind._validation.parameters import check_number
from skwind._validation.types import Calls


class ThresholdDetector(BandDetector):
    """Report the windows in which the target's adjusted energy is too high to be noise.

    In noise, the target's mean energy is ``chi2(m) / m`` times its level, for ``m`` degrees of
    freedom. A fitted floor is itself uncertain, so the threshold comes from the F distribution,
    which is the chi-squared test when the floor is exact. Adjacent windows make one event, whose
    ``score`` is the sum of their adjusted energies above 1.

    Parameters
    ----------
    alpha : float, default=1e-4
        The chance that a window of Gaussian noise with a smooth spectrum is reported. The test
        assumes that the floor is right: a hum or insects in the target are reported throughout, and
        real wind gives hundreds of times a small alpha. Clipped ratios raise the chance a little.
    min_duration : float, default=0.0
        Drop events shorter than this, in seconds, after joining.
    max_gap : float, default=0.0
        Join events that are at most this far apart, in seconds.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    alpha_ : float
        The significance level that ``predict`` uses.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skwind import ThresholdDetector, make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, snr=(20, 25), random_state=0)
    >>> pipe = make_pipeline(*make_detector((1500, 2250))[:3], ThresholdDetector(alpha=1e-6))
    >>> pipe.fit(X).score(X, y)
    1.0
    """

    alpha_ = InUse(lambda self: float(self.alpha))

    def __init__(
        self,
        alpha: float = 1e-4,
        *,
        min_duration: float = 0.0,
        max_gap: float = 0.0,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.min_duration = min_duration
        self.max_gap = max_gap
        self.n_jobs = n_jobs

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Check the parameters, and that X is the output of `LogSpectralSubtractor`."""
        self._check_input(X)
        self.alpha_ = float(self.alpha)
        return self

    def _check_parameters(self) -> None:
        check_number("alpha", self.alpha, 0, 1)
        check_number("max_gap", self.max_gap, closed=True, hint=", in seconds")

    def _spans(self, bands: BandEnergies) -> np.ndarray:
        target = bands.target_bands
        # Weighted by their degrees of freedom, the bands add up to one chi-squared variable.
        energy = np.average(bands.energies[:, target], axis=1, weights=bands.dof[target])
        loud = np.flatnonzero((energy > self._threshold(bands)) & ~bands.silent)

        times = np.column_stack([loud, loud + 1])
        scores = (energy[loud] - 1).clip(min=0)
        return join(make_spans(times, scores, target), self.max_gap / bands.window + ROUNDING)

    def _threshold(self, bands: BandEnergies) -> float:
        """The adjusted energy that noise in the target exceeds with the chance ``alpha``."""
        target = bands.target_bands
        energy_dof = bands.dof[target].sum()
        # Neighbouring bands share their floor's error, so pooling them does not reduce it.
        floor_variance = log_variance(np.asarray(bands.floor_dof)[target]).mean()
        # log(chi2(m) / m) has a variance close to 2 / (m - 1), which is solved here for m.
        floor_dof = 1 + 2 / floor_variance
        # The F distribution's divisor is right on average, whereas the floor's log is.
        return stats.f.isf(self.alpha, energy_dof, floor_dof) * np.exp(log_bias(floor_dof))
