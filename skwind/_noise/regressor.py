"""The second step: band energies to their noise floor.

It takes `BandEnergies`, and returns the same with their ``floor`` and ``target``. This estimator
only checks its parameters and learns those that are "auto". A `FloorModel` does the fitting.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from skwind._annotations.labels import true_calls
from skwind._annotations.tables import check_examples
from skwind._bands.energies import BandEnergies
from skwind._bands.step import Reach
from skwind._estimator.base import InUse
from skwind._noise.base import BaseFloor, Target, with_target
from skwind._noise.degree_selection import DEGREES, best_degree
from skwind._noise.floor_model import FloorModel, TargetBands
from skwind._noise.locate_calls import locate_in_bands
from skwind._noise.steady_floor import steady_reach
from skwind._noise.target_selection import choose_target
from skwind._validation.parameters import (
    as_number_pair,
    check_integer,
    check_number,
    check_option,
    check_range,
    is_auto,
    warn_if_kilohertz,
)
from skwind._validation.types import Calls

_MIN_SHARE_FITTED = 0.25  # With fewer of the bands than this, the floor is unreliable.


class NoiseFloorRegressor(BaseFloor):
    """Estimate the noise in every window from the bands outside the target.

    In each window a polynomial is fitted to log energy against log frequency, and read off in
    every band [1]_. The fit is corrected for the bias of a logarithm. Bands that hold nothing, such
    as those above an MP3's low-pass, are left out of it.

    Parameters
    ----------
    target : (low, high), Node, int, list of these, "auto" or None, default=None
        Where the call lies: a range in Hz (a tuple), a node of the packet tree, or a band's number.
        These bands are left out of the fit, and searched by the detector. "auto" chooses them from
        the labelled calls in y. None fits all bands, for features and plots.
    method : {"quantile", "ols", "constant"}, default="quantile"
        "quantile" is quantile regression, which other sounds hardly move, and "ols" is ordinary
        least squares. "constant" makes no adjustment for wind: the floor is each band's stationary
        level, which is read from its 10th percentile.
    degree : int, "auto" or None, default=None
        The polynomial's degree. None is 1 for a local fit near a target, and otherwise 3. "auto"
        is the degree from 1 to 6 with the best AICc over ``fit_range`` (see `aicc_table`); that
        judges the whole spectrum, so it goes with ``locality=None``.
    tau : float, default=0.4
        The quantile, strictly between 0 and 1. Lower it where many bands hold other animals.
    fit_range : (low, high) or None, default=None
        Fit only the bands centred in this range, in Hz. None is all but the highest band.
    locality : float or None, default=0.2
        Weight bands by nearness to the target: by ``exp(-d / locality)`` at a distance ``d`` in
        natural log frequency for a line, and ``degree`` times as widely for a curve, which needs
        more bands. The floor is then best near the target, and rough far from it. None weights
        all bands alike, as published.
    steady : float or None, default=None
        If given, each band's own steady level is measured over this many seconds, and the
        polynomial follows only the gusts above and below it. The floor then also covers hums,
        insects and the microphone's response in every band, and does not rise with clicks: it suits
        `FrameClassifier`. ``locality`` is not used, and "constant" gives the steady level alone.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    target_ : same as ``target``
        The target that ``transform`` uses, also after ``set_params``. One that was learnt is a list
        of `Node`, or of band numbers after a filterbank.
    degree_ : int
        The degree that ``transform`` uses, whether it was given, implied by None, or learnt.

    References
    ----------
    .. [1] Juodakis and Marsland, "Wind-robust sound event detection and denoising for
       bioacoustics".

    Examples
    --------
    >>> from skwind import NoiseFloorRegressor, WaveletPacketTransformer
    >>> from skwind.datasets import make_wind
    >>> bands = WaveletPacketTransformer().fit_transform([make_wind(5, random_state=0)])
    >>> NoiseFloorRegressor(target=(1500, 2250)).fit(bands).predict(bands)[0].shape
    (50, 32)
    """

    steady: float | None = None  # for pickles of release 0.1.0, which lack this parameter
    degree_ = InUse(lambda self: self._model(self.degree).degree_for(self.target is not None))

    def __init__(
        self,
        target: Target = None,
        *,
        method: str = "quantile",
        degree: int | str | None = None,
        tau: float = 0.4,
        fit_range: tuple[float, float] | None = None,
        locality: float | None = 0.2,
        steady: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.target = target
        self.method = method
        self.degree = degree
        self.tau = tau
        self.fit_range = fit_range
        self.locality = locality
        self.steady = steady
        self.n_jobs = n_jobs

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Check the parameters against the bands, and learn those that are "auto".

        Parameters
        ----------
        X : list of BandEnergies
            The output of `WaveletPacketTransformer` or `FilterbankTransformer`.
        y : list of tables of calls, optional
            It is needed only for ``target="auto"``.
        """
        recordings = self._check_bands(X)
        # While the degree is yet to be learnt, the target is chosen with the default one.
        model = self._model(None if is_auto(self.degree) else self.degree)

        target = self.target
        if is_auto(target):
            tables = check_examples(y, len(recordings), "target='auto'", "give target=(low, high)")
            calls = [true_calls(table) for table in locate_in_bands(recordings, tables)]
            target = choose_target(recordings, calls, model)
        targets = [with_target(bands, target).target for bands in recordings]

        if is_auto(self.degree):
            model = replace(model, degree=DEGREES[0])  # There need only be bands enough for this.
        allowed = []
        for bands, target_bands in zip(recordings, targets, strict=True):
            allowed.append(model.allowed_bands(bands, target_bands))
        if is_auto(self.degree):
            model = replace(model, degree=best_degree(recordings, allowed))

        if target is not None:
            self._warn_of_target(recordings[0], targets[0], allowed[0])
        self.target_ = target
        self.degree_ = model.degree_for(has_target=target is not None)
        return self

    def estimate(self, bands: BandEnergies) -> np.ndarray:
        """The floor of one recording, of shape (windows, bands)."""
        return np.asarray(self._transform_one(bands).floor)

    def _warn_of_target(self, bands: BandEnergies, target: TargetBands, fitted: np.ndarray) -> None:
        if isinstance(self.target, tuple) and (in_hertz := as_number_pair(self.target)):
            warn_if_kilohertz("target", in_hertz, bands.sample_rate / 2)
        takes_lowest_band = any(0 in item for item in target or ())
        if takes_lowest_band and bands.edges[0] == 0:
            warnings.warn(
                f"The target takes in the band from 0 to {bands.edges[1]:g} Hz, where a DC offset "
                "and infrasound hide calls and cause false alarms. Lower sample_rate until the "
                "target lies above the two lowest bands. In Python, you can also raise level.",
                stacklevel=3,
            )
        has_few_bands = self.fit_range is None and fitted.mean() < _MIN_SHARE_FITTED
        if has_few_bands and self.method != "constant":
            warnings.warn(
                f"The target is so wide that only {fitted.sum()} of {len(fitted)} bands are left "
                "to estimate the wind from, so gusts will pass for calls. Narrow it to where the "
                "call is loudest, raise sample_rate, or train a recogniser.",
                stacklevel=3,
            )

    def _check_fitted_values(self) -> None:
        """Validate a loaded model, whose file may have been edited."""
        self._model_in_use()
        if is_auto(self.target) and not isinstance(self.target_, list | tuple):
            raise ValueError(f"target_={self.target_!r} is not allowed: give a list of bands")

    def _transform_one(self, bands: BandEnergies) -> BandEnergies:
        target = self.target_ if is_auto(self.target) else self.target
        return self._model_in_use().apply(bands, with_target(bands, target).target)

    def _model_in_use(self) -> FloorModel:
        return self._model(self.degree_ if is_auto(self.degree) else self.degree)

    def _model(self, degree: int | str | None) -> FloorModel:
        """Check the parameters, and gather them with this ``degree``."""
        fit_range = locality = steady = None
        if degree is not None:
            degree = check_integer("degree", degree, 0, hint=", 'auto' or None")
        method = check_option("method", self.method, ("quantile", "ols", "constant"))
        tau = check_number("tau", self.tau, 0, 1, hint=", such as 0.4")
        if self.fit_range is not None:
            fit_range = check_range("fit_range", self.fit_range)
        if self.locality is not None:
            locality = check_number("locality", self.locality)
        if self.steady is not None:
            steady = check_number("steady", self.steady)
        return FloorModel(method, degree, tau, fit_range, locality, steady)

    def _reach(self, window: float) -> Reach | None:
        if self.steady is None:
            return None
        return Reach(*steady_reach(self.steady / window))
