"""The likelihood of capture histories, its maximum, and the uncertainty of that.

It takes a detection function, each cell's distance from each recorder, and which recorders heard
each call. It returns the logs of the function's best parameters (``theta``), and their uncertainty.

With Poisson abundance the likelihood (Borchers and Efford 2008) is that of the number of calls
heard, times that of their histories given that they were heard. Density enters the first alone,
so only the detection function is searched for, and density follows from it.

Nobody knows where a call was made, so a history's chance is summed over the cells of the mask. In
one cell it is the product of a hit at each recorder that heard the call, and a miss at each other.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, brentq, minimize

from skwind._runtime.threads import one_blas_thread
from skwind.survey._detection_functions import NEGLIGIBLE_LOG, SIGMA, Curve, heard_anywhere

# Histories are taken in blocks of about this many (history, cell) pairs, which bounds memory.
_BLOCK = 2**20
# At the upper limits of lambda0 and z, the curve is as good as a step.
_LIMITS = {"g0": (1e-4, 1.0), "lambda0": (1e-4, 1e6), "z": (1.0, 50.0)}
# These are in units of the greatest distance from a cell to a recorder.
_SIGMA_LIMITS = (1e-4, 10)
_SIGMA_STARTS = np.geomspace(0.004, 0.5, 8)

_BOUND_TOLERANCE = 1e-5  # A log parameter this close to a limit has run into it.
_GRADIENT_TOLERANCE = 1e-3  # With a larger gradient, the search has not converged.
_STEP = 1e-6  # of a log parameter, over which the gradient's change gives the curvature
_MIN_CURVATURE = 1e-6  # With less, the likelihood is flat to within that measurement's error.
_PROFILE_ITERATIONS = (
    100  # Each search along the profile starts near its optimum, so these are ample.
)
_UNBOUNDED = 20  # A confidence limit this far off in log density (a factor of 5e8) is infinite.


class Maximum(NamedTuple):
    """Where the search ended. ``problem`` is empty if it ended at a maximum."""

    theta: np.ndarray
    log_likelihood: float
    n_iter: int
    problem: str


class Likelihood:
    """The likelihood of histories (calls, recorders), given distances (cells, recorders) in m."""

    def __init__(
        self,
        curve: Curve,
        distances: np.ndarray,
        histories: np.ndarray,
        fixed: dict[str, float],
        tolerance: float = 1e-6,
    ) -> None:
        self.curve = curve
        self.distances = distances
        self.n_calls = len(histories)
        self.tolerance = tolerance

        # Calls with the same history have the same chance, so each pattern is worked out once.
        patterns, self.counts = np.unique(histories.astype(bool), axis=0, return_counts=True)
        # A row marks a pattern's hits and then its misses, to pick out their log chances.
        self.outcomes = np.hstack([patterns, ~patterns]).astype(float)
        # One work array for every step: fresh ones cost as much in page faults as in arithmetic.
        n_cells = len(distances)
        self._scratch = np.empty((max(1, _BLOCK // n_cells), n_cells))

        least, most = _SIGMA_LIMITS
        limits = {**_LIMITS, "sigma": (distances.max() * least, distances.max() * most)}
        for name, value in fixed.items():
            limits[name] = (value, value)
        self.low, self.high = np.log([limits[name] for name in curve.parameters]).T

    def log_cells_heard(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The logarithm of the effective area, in cells, and its gradient."""
        chances = self.curve.chances(self.distances, theta)
        heard = heard_anywhere(chances)
        # heard = 1 - exp(sum of log misses), whose derivative by each log miss is heard - 1.
        area_gradient = chances.miss_gradient.sum(axis=2) @ (heard - 1)
        return np.log(heard.sum()), area_gradient / heard.sum()

    def best_log_rate(self, theta: np.ndarray) -> float:
        """The log of the calls per cell at which as many would be heard as were."""
        log_area, _ = self.log_cells_heard(theta)
        return np.log(self.n_calls) - log_area

    def loss(self, theta: np.ndarray, log_rate: float | None = None) -> tuple[float, np.ndarray]:
        """The mean negative log likelihood of a history given that it was heard, and its gradient.

        With ``log_rate``, the logarithm of calls per cell, the misfit of the count is added.
        """
        chances = self.curve.chances(self.distances, theta)
        log_total, outcome_weights = self._sum_over_cells(np.hstack([chances.hit, chances.miss]).T)

        heard = heard_anywhere(chances)
        area = heard.sum()  # the effective area, in cells
        # The calls that should have been heard, over those that were. At the best rate it is 1.
        excess = 1.0
        if log_rate is not None:
            excess = np.exp(log_rate) * area / self.n_calls
        # Given that it was heard, a history's chance is divided by the area. The Poisson count adds
        # excess - 1 - log(excess).
        loss = np.log(area / excess) + excess - 1 - log_total / self.n_calls

        # How the log likelihood changes with each log chance (cells, recorders), and so with theta.
        by_hit, by_miss = np.split(outcome_weights.T / self.n_calls, 2, axis=1)
        through_area = (heard - 1) * (excess / area)
        by_miss = by_miss - through_area[:, np.newaxis]
        from_hits = np.tensordot(chances.hit_gradient, by_hit)
        from_misses = np.tensordot(chances.miss_gradient, by_miss)
        return loss, -(from_hits + from_misses)

    def _sum_over_cells(self, log_chances: np.ndarray) -> tuple[float, np.ndarray]:
        """The log chance of all the histories, and its derivative by each of ``log_chances``.

        Those have the shape (outcomes, cells): a hit at each recorder, and then a miss at each.
        A derivative is the expected number of calls that came from that cell with that outcome.
        """
        log_total = 0.0
        weights = np.zeros(log_chances.shape)
        block_size = len(self._scratch)
        for first in range(0, len(self.counts), block_size):
            outcomes = self.outcomes[first : first + block_size]
            counts = self.counts[first : first + block_size]
            # Each pattern's log chance in each cell. It is turned into a chance in place, relative
            # to the likeliest cell so that the sum cannot underflow.
            in_cell = np.matmul(outcomes, log_chances, out=self._scratch[: len(outcomes)])
            peaks = in_cell.max(axis=1)
            in_cell -= peaks[:, np.newaxis]
            np.maximum(in_cell, NEGLIGIBLE_LOG, out=in_cell)
            np.exp(in_cell, out=in_cell)

            sums = in_cell.sum(axis=1)
            log_total += counts @ (peaks + np.log(sums))
            weights += (outcomes.T * (counts / sums)) @ in_cell
        return log_total, weights

    def maximise(self, max_iter: int, start: np.ndarray | None = None) -> Maximum:
        """Search from ``start``, or else from several shapes of curve, each at its best scale."""
        starts = self._starts() if start is None else [start]
        results = [self._minimise_loss(theta, max_iter) for theta in starts]
        best = min(results, key=lambda result: result.fun)
        n_iter = best.get("nit", 0)  # If every parameter is fixed, nothing is iterated.

        # A slope that leads beyond a limit cannot be followed, and so does not count.
        _, gradient = self.loss(best.x)
        projected_gradient = np.clip(best.x - gradient, self.low, self.high) - best.x
        has_converged = np.abs(projected_gradient).max() < _GRADIENT_TOLERANCE
        # A curve's height and steepness may well be at their greatest, but its range may not.
        at_low, at_high = self._at_limits(best.x)
        is_free = self.low < self.high
        is_stuck = is_free & at_low
        is_stuck[SIGMA] |= is_free[SIGMA] and at_high[SIGMA]

        problem = ""
        if not has_converged:
            problem = (
                f"the search stopped short of a maximum after {n_iter} iterations. Raise "
                "max_iter, or try another detection function"
            )
        elif is_stuck.any():
            problem = (
                f"{self.curve.parameters[is_stuck.argmax()]} ran to the limit of the search, so "
                "the histories do not show detection falling with distance. Check the recorders' "
                "positions and clocks, or try another detection function"
            )
        return Maximum(best.x, -best.fun * self.n_calls, n_iter, problem)

    def covariance(self, theta: np.ndarray) -> np.ndarray:
        """The covariance of (log density, *theta), from the observed information.

        A parameter that is fixed or on its bound has no variance. All is NaN where the likelihood
        is flat in some direction.
        """
        at_low, at_high = self._at_limits(theta)
        free = np.flatnonzero(~(at_low | at_high))

        # The information in one call is the curvature of the loss: the slope of its gradient.
        curvature = np.empty((len(free), len(free)))
        for row, shift in enumerate(_STEP * np.eye(len(theta))[free]):
            _, gradient_above = self.loss(theta + shift)
            _, gradient_below = self.loss(theta - shift)
            curvature[row] = (gradient_above - gradient_below)[free] / (2 * _STEP)
        curvature = (curvature + curvature.T) / 2  # It is symmetric but for rounding.
        if not (np.linalg.eigvalsh(curvature) > _MIN_CURVATURE).all():
            return np.full((len(theta) + 1, len(theta) + 1), np.nan)

        # The delta method. Density is the count over the effective area, so its log moves against
        # that area's, and also has the count's own Poisson variance.
        _, area_gradient = self.log_cells_heard(theta)
        effects = np.vstack([-area_gradient, np.eye(len(theta))])[:, free]
        covariance = effects @ np.linalg.inv(curvature) @ effects.T
        covariance[0, 0] += 1
        return covariance / self.n_calls

    def profile_limit(self, maximum: Maximum, deviate: float, error: float) -> float:
        """The log ratio to the best density at which the root of the deviance is ``deviate``.

        Its sign chooses the side. ``error``, the standard error of log density, scales the search.
        """
        best_log_rate = self.best_log_rate(maximum.theta)
        solved = {0.0: maximum.theta}  # the best curve at each shift of log density so far

        @cache
        def overshoot(shift: float) -> float:
            """How far past the limit this density lies, when the curve is refitted to suit it."""
            nearest = min(solved, key=lambda known: abs(known - shift))
            result = self._minimise_loss(
                solved[nearest], _PROFILE_ITERATIONS, best_log_rate + shift
            )
            solved[shift] = result.x
            log_likelihood = -result.fun * self.n_calls
            deviance = 2 * (maximum.log_likelihood - log_likelihood)
            return np.sqrt(max(deviance, 0.0)) - abs(deviate)

        # Start where a normal error would put the limit, and go outward until it is passed.
        inside = 0.0
        outside = deviate * min(error, 1.0)
        while overshoot(outside) < 0:
            if abs(outside) > _UNBOUNDED:
                return np.copysign(np.inf, deviate)
            inside = outside
            outside *= 1.5
        return brentq(overshoot, inside, outside, xtol=1e-4)

    def _minimise_loss(
        self, theta: np.ndarray, max_iter: int, log_rate: float | None = None
    ) -> OptimizeResult:
        # The products are small: on several threads the search takes three times as long.
        with one_blas_thread():
            return minimize(
                self.loss,
                theta,
                args=(log_rate,),
                jac=True,
                method="L-BFGS-B",
                bounds=list(zip(self.low, self.high, strict=True)),
                options={"maxiter": max_iter, "ftol": 1e-13, "gtol": self.tolerance},
            )

    def _at_limits(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which parameters are on their lower limits, and which on their upper ones."""
        return theta < self.low + _BOUND_TOLERANCE, theta > self.high - _BOUND_TOLERANCE

    def _starts(self) -> list[np.ndarray]:
        """Each of the curve's starting shapes, with the best of a wide range of sigmas."""
        log_sigmas = np.log(self.distances.max() * _SIGMA_STARTS)
        starts = []
        for shape in self.curve.starts:
            trials = np.tile(np.log(shape), (len(log_sigmas), 1))
            trials[:, SIGMA] += log_sigmas
            trials = np.clip(trials, self.low, self.high)
            losses = [self.loss(theta)[0] for theta in trials]
            starts.append(trials[losses.index(min(losses))])
        return starts
