"""The spatial capture-recapture estimator.

It checks its parameters, and turns a fit into density and its uncertainty. `_fit` finds the maximum
of the likelihood, which works on ``theta``: the logs of the detection function's parameters.
"""

import warnings
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import gammaln, ndtri
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skwind._validation.parameters import check_integer, check_number
from skwind.survey._checks import (
    Captures,
    Points,
    check_captures,
    check_recaptures,
    check_recorders,
    check_several_recorders,
)
from skwind.survey._detection_functions import SIGMA, check_curve_parameters, get_curve
from skwind.survey._fit import (
    Fit,
    Problem,
    fit_in_buffer,
    fit_on_mask,
    mask_warnings,
    why_not_converged,
)
from skwind.survey._likelihood import Likelihood
from skwind.survey._mask import check_mask
from skwind.survey._simulate import SeedOrGenerator, refit_simulations

_WIDEST_LOG_INTERVAL = 500  # The exponential of much more would overflow.


class SpatialCaptureRecapture(BaseEstimator):
    """Estimate the density of calls from which recorders heard each call.

    Calls arise independently and uniformly over the mask, and each recorder detects a call at
    distance d with probability g(d). The fit maximises the likelihood of Borchers and Efford
    (2008, Biometrics 64), applied to calls as by Stevenson et al. (2015, Methods Ecol. Evol. 6).

    Parameters
    ----------
    recorders : DataFrame with columns x and y, or array-like of shape (n_recorders, 2)
        The recorders' positions, in metres. A ``recorder`` column, or the index, may name them.
    mask : DataFrame with columns x and y, or array-like of shape (n_cells, 2), optional
        The places that calls may come from, in metres. By default it is made from ``buffer``,
        ``spacing`` and ``polygon``.
    cell_area : float, optional
        The area of one cell of ``mask``, in hectares. It must be given with ``mask``.
    detection_function : {"halfnormal", "hazard_halfnormal", "hazard_rate"}, default="halfnormal"
        In that order, ``g0 exp(-d^2 / 2 sigma^2)``, ``1 - exp(-lambda0 exp(-d^2 / 2 sigma^2))``
        and ``g0 (1 - exp(-(d / sigma)^-z))``.
    buffer, spacing, polygon : optional
        These are as for :func:`make_mask`. By default the buffer is sized to the fitted range.
    survey_length : float, default=1.0
        How long each recorder ran, in the unit of time that density is wanted in.
    fraction_reviewed : float, default=1.0
        The share of that time that was reviewed, at all recorders alike, and yielded the captures.
    fixed : dict, optional
        The parameters of the detection function to hold at given values, such as ``{"g0": 1.0}``.
    confidence : float, default=0.95
        The level of the confidence intervals.
    max_iter : int, default=200
        The greatest number of iterations that the search may take.

    Attributes
    ----------
    density_, density_se_ : float
        The number of calls per hectare per unit of ``survey_length``, and its standard error.
    density_cv_ : float
        The coefficient of variation (CV), which is the standard error over the density.
    density_interval_ : tuple of float
        The confidence interval of the density, from the profile likelihood.
    sigma_ : float
        The scale of the detection function, in metres.
    estimates_ : DataFrame
        ``estimate``, ``se``, ``lower`` and ``upper`` for density and each parameter. The
        parameters' intervals are symmetric on the log scale. One that is fixed or on its bound is
        taken as known in the standard errors, and has NaN for the last three.
    log_likelihood_, aic_ : float
        These compare detection functions on the same captures. A lower AIC is better.
    effective_area_ : float
        The area that would yield as many calls if every call in it were heard, in hectares.
    mask_, cell_area_, buffer_ : ndarray of shape (n_cells, 2), float, float
        The mask that was used (m), its cells' area (ha), and how far it may reach (m).
    converged_ : bool
        If False, a ``ConvergenceWarning`` gave the reason, and standard errors are NaN.
    n_calls_, n_iter_ : int
        The number of calls that were heard, and of iterations that the search took.

    Examples
    --------
    >>> from skwind.survey import SpatialCaptureRecapture, make_mask, simulate_captures
    >>> recorders = [(x, y) for x in (0, 200, 400) for y in (0, 200, 400)]
    >>> mask, cell_area = make_mask(recorders, buffer=700)
    >>> captures = simulate_captures(
    ...     recorders, mask, cell_area, density=10, g0=0.9, sigma=150, random_state=0
    ... )
    >>> model = SpatialCaptureRecapture(recorders, mask, cell_area).fit(captures)
    >>> low, high = model.density_interval_
    >>> 8 < low < 10 < high < 12
    True
    """

    def __init__(
        self,
        recorders: Points,
        mask: Points | None = None,
        cell_area: float | None = None,
        detection_function: str = "halfnormal",
        *,
        buffer: float | None = None,
        spacing: float | None = None,
        polygon: Points | None = None,
        survey_length: float = 1.0,
        fraction_reviewed: float = 1.0,
        fixed: dict[str, float] | None = None,
        confidence: float = 0.95,
        max_iter: int = 200,
    ) -> None:
        self.recorders = recorders
        self.mask = mask
        self.cell_area = cell_area
        self.detection_function = detection_function
        self.buffer = buffer
        self.spacing = spacing
        self.polygon = polygon
        self.survey_length = survey_length
        self.fraction_reviewed = fraction_reviewed
        self.fixed = fixed
        self.confidence = confidence
        self.max_iter = max_iter

    def fit(self, captures: Captures, y: None = None) -> Self:
        """Estimate density and the detection function.

        Parameters
        ----------
        captures : array-like of shape (n_calls, n_recorders)
            1 where a recorder detected a call, else 0. Columns are matched to recorders by name
            if they share names, else by order. Rows of zeros are ignored.
        y : None
            It is ignored, and is there so that scikit-learn's searches can pass it.

        Returns
        -------
        self
        """
        length = check_number("survey_length", self.survey_length)
        share = check_number("fraction_reviewed", self.fraction_reviewed)
        check_number("fraction_reviewed", share, 0, 1, closed=True, hint=", not a percentage")
        check_number("confidence", self.confidence, 0, 1)
        problem = self._check_problem(captures)
        fit = self._maximise(problem)
        covariance = fit.likelihood.covariance(fit.maximum.theta)
        if reason := why_not_converged(problem, fit, covariance):
            warnings.warn(f"The fit did not converge: {reason}.", ConvergenceWarning, stacklevel=2)
            covariance[:] = np.nan
        else:
            for message in mask_warnings(problem, fit, self.polygon):
                warnings.warn(message, stacklevel=2)

        self._problem = problem
        self._theta = fit.maximum.theta
        self._effort = length * share  # the time for which calls were counted
        self.mask_ = fit.mask
        self.cell_area_ = fit.cell_area
        self.buffer_ = fit.buffer
        self.converged_ = not reason
        self.n_iter_ = fit.maximum.n_iter
        self.n_calls_ = len(problem.histories)
        self.effective_area_ = fit.effective_area
        self.sigma_ = float(np.exp(self._theta[SIGMA]))

        # The search left out the Poisson chance of hearing n calls, whose best mean is n itself.
        n = self.n_calls_
        log_likelihood = fit.maximum.log_likelihood + n * np.log(n) - n - gammaln(n + 1)
        self.log_likelihood_ = float(log_likelihood)
        n_estimated = 1 + len(self._theta) - len(problem.fixed)  # density, and the curve's
        self.aic_ = 2 * n_estimated - 2 * self.log_likelihood_

        self.estimates_ = self._tabulate(fit, log_errors=np.sqrt(np.diag(covariance)))
        self.density_, self.density_se_, lower, upper = self.estimates_.loc["density"].tolist()
        self.density_cv_ = self.density_se_ / self.density_
        self.density_interval_ = (lower, upper)
        return self

    def detection_probability(self, distances: ArrayLike) -> np.ndarray:
        """The fitted chance that one recorder detects a call at each distance in metres."""
        check_is_fitted(self)
        distances = np.asarray(distances, dtype=float)
        if (distances < 0).any():
            raise ValueError("distances are in metres from a recorder, and cannot be negative.")
        return np.exp(self._problem.curve.chances(distances, self._theta).hit)

    def score(self, captures: Captures, y: None = None) -> float:
        """The mean log likelihood of these histories given that each was heard, for searches."""
        check_is_fitted(self)
        positions, names = check_recorders(self.recorders)
        histories = check_captures(captures, len(positions), names)
        likelihood = Likelihood(self._problem.curve, cdist(self.mask_, positions), histories, {})
        loss, _ = likelihood.loss(self._theta)
        return -float(loss)

    def bootstrap(
        self,
        n_resamples: int = 500,
        *,
        n_jobs: int | None = None,
        random_state: SeedOrGenerator = None,
    ) -> pd.DataFrame:
        """Simulate surveys from the fitted model, and fit each.

        Parameters
        ----------
        n_resamples : int, default=500
            The number of surveys to simulate.
        n_jobs : int, optional
            The number of processes, as in joblib. The surveys drawn do not depend on it.
        random_state : int, RandomState or Generator, optional
            The seed, for repeatable surveys.

        Returns
        -------
        DataFrame of shape (n_resamples, n_parameters)
            Density and the detection function's parameters, so that ``.std()`` gives standard
            errors and ``.quantile([0.025, 0.975])`` intervals. A survey that could not be fitted
            is a row of NaN, and is counted in a warning.
        """
        check_is_fitted(self)
        n_resamples = check_integer("n_resamples", n_resamples, 2)
        if not self.converged_:
            raise ValueError("The fit did not converge, so there is no model to simulate from.")
        problem = self._problem
        cell_effort = self.cell_area_ * self._effort  # This turns a density into calls per cell.
        draws = refit_simulations(
            problem.curve,
            distances=cdist(self.mask_, problem.positions),
            theta=self._theta,
            calls_per_cell=self.density_ * cell_effort,
            fixed=problem.fixed,
            max_iter=problem.max_iter,
            count=n_resamples,
            n_jobs=n_jobs,
            random_state=random_state,
        )
        draws[:, 0] /= cell_effort
        if failed := np.isnan(draws[:, 0]).sum():
            warnings.warn(
                f"{failed} of {n_resamples} simulated surveys could not be fitted (no call heard "
                "twice, or no convergence). The spread of the rest understates the uncertainty.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return pd.DataFrame(draws, columns=self.estimates_.index)

    def _check_problem(self, captures: Captures) -> Problem:
        max_iter = check_integer("max_iter", self.max_iter, 1)
        curve = get_curve(self.detection_function)
        fixed = dict(self.fixed or {})
        check_curve_parameters(curve, fixed)
        positions, names = check_recorders(self.recorders)
        check_several_recorders(positions)
        histories = check_captures(captures, len(positions), names)
        if len(fixed) < len(curve.parameters):
            check_recaptures(histories)
        return Problem(curve, positions, histories, fixed, max_iter)

    def _maximise(self, problem: Problem) -> Fit:
        if self.mask is None:
            if self.cell_area is not None:
                raise ValueError("cell_area goes with mask. Without a mask, give spacing instead.")
            return fit_in_buffer(problem, self.buffer, self.spacing, self.polygon)
        if any(value is not None for value in (self.buffer, self.spacing, self.polygon)):
            raise ValueError("Give either mask, or the buffer, spacing and polygon that make one.")
        mask, cell_area = check_mask(self.mask, self.cell_area, problem.positions)
        return fit_on_mask(problem, mask, cell_area)

    def _tabulate(self, fit: Fit, log_errors: np.ndarray) -> pd.DataFrame:
        """The table of ``estimates_``, given the standard errors of the estimates' logs."""
        density = self.n_calls_ / self.effective_area_ / self._effort
        values = np.append(density, np.exp(self._theta))
        log_errors = np.where(log_errors > 0, log_errors, np.nan)  # A fixed parameter has none.

        # How far each estimate's log lies from its lower and its upper limit.
        deviate = ndtri(0.5 + self.confidence / 2)  # 1.96 for 95%
        shifts = np.outer(log_errors, [-deviate, deviate])
        shifts = np.minimum(shifts, _WIDEST_LOG_INTERVAL)
        if self.converged_:
            # With few calls the likelihood of density is skewed, and its profile follows that.
            shifts[0, 0] = fit.likelihood.profile_limit(fit.maximum, -deviate, log_errors[0])
            shifts[0, 1] = fit.likelihood.profile_limit(fit.maximum, deviate, log_errors[0])

        columns = {
            "estimate": values,
            "se": values * log_errors,
            "lower": values * np.exp(shifts[:, 0]),
            "upper": values * np.exp(shifts[:, 1]),
        }
        table = pd.DataFrame(columns, index=["density", *self._problem.curve.parameters])
        if "g0" in table.index:  # It is a probability.
            table.loc["g0", "upper"] = np.minimum(table.loc["g0", "upper"], 1.0)
        return table
