"""The third step: energies adjusted for their noise floor.

This is the paper's log spectral subtraction. It takes `BandEnergies` with a floor, and returns the
same with each energy divided by its floor, which is a subtraction of their logs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skwind._bands.energies import BandEnergies
from skwind._bands.step import BandStep, Reach
from skwind._estimator.base import InUse, RecordingTransformer, map_recordings
from skwind._validation.parameters import check_flag, check_option
from skwind._validation.types import Calls

# Sound over a floor of almost nothing is held at this ratio, so that sums stay within float32.
_HIGHEST_RATIO = 1e30


class LogSpectralSubtractor(RecordingTransformer, BandStep):
    """Divide each energy by its noise floor, so that noise has level 1 in any wind.

    Windows of digital silence come out as noise does on average: 1, or 0 with ``mode="power"``.

    Parameters
    ----------
    mode : {"log", "power"}, default="log"
        "log" gives ``energy / floor``. "power" gives ``max(0, energy - floor)``, for comparison:
        its spread still grows with the wind, so no one threshold suits it.
    clip : bool, default=False
        Raise ratios below 1 to 1, as published. That hides the lower half of the noise, from which
        `ChangepointDetector` measures its spread.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    mode_ : str
        The mode that ``transform`` uses.

    Examples
    --------
    >>> from skwind import make_detector
    >>> from skwind.datasets import make_wind
    >>> adjusted = make_detector((1500, 2250))[:3].fit_transform([make_wind(random_state=0)])[0]
    >>> adjusted
    BandEnergies(60 s: 600 windows of 0.1 s x 32 bands, 0-8000 Hz, log-adjusted,
                 target 1500-2250 Hz)
    """

    _stage = "floor"
    mode_ = InUse(lambda self: self.mode)

    def __init__(self, *, mode: str = "log", clip: bool = False, n_jobs: int | None = None) -> None:
        self.mode = mode
        self.clip = clip
        self.n_jobs = n_jobs

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Check the parameters, and that X is the output of `NoiseFloorRegressor`."""
        self._check_bands(X)
        self.mode_ = self._checked_mode()
        return self

    def transform(self, X: Sequence[BandEnergies]) -> list[BandEnergies]:
        """Give each recording's `BandEnergies` with adjusted ``energies``."""
        check_is_fitted(self)
        return map_recordings(self._subtract, self._check_bands(X), self.n_jobs)

    def _reach(self, window: float) -> Reach:
        return Reach(windows=0)

    def _checked_mode(self) -> str:
        check_flag("clip", self.clip)
        return check_option("mode", self.mode, ("log", "power"))

    def _subtract(self, bands: BandEnergies) -> BandEnergies:
        floor = np.asarray(bands.floor)
        if self._checked_mode() == "power":
            adjusted = np.maximum(bands.energies - floor, 0)
            adjusted[bands.silent] = 0
        else:
            with np.errstate(over="ignore"):
                adjusted = bands.energies / floor
            lowest_ratio = 1 if self.clip else 0
            adjusted.clip(lowest_ratio, _HIGHEST_RATIO, out=adjusted)
            adjusted[bands.silent] = 1
        return replace(bands, energies=adjusted, adjusted=self.mode)
