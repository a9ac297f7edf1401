"""One fit of the model: on a given mask, or on one that is sized to the fitted range.

It takes the recorders' positions, the capture histories and a detection function. It returns the
likelihood's maximum, with any reasons not to trust it or its mask.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from skwind.survey._checks import Points, neighbour_distance
from skwind.survey._detection_functions import SIGMA, Curve, Z
from skwind.survey._likelihood import Likelihood, Maximum
from skwind.survey._mask import cell_side, make_mask, share_beyond

# The share of detected calls that may come from outside the mask without a warning.
_MAX_SHARE_OUTSIDE = 0.01
# Recorders are set out to share calls, so their spacing is a first guess at sigma.
_FIRST_BUFFER = 5  # times that guess
_MAX_RESIZES = 4  # A heavy-tailed curve would otherwise ask for more without end.
_TOO_WIDE = 3  # A buffer this many times what is needed makes its cells too coarse.
_HEADROOM = 1.3  # A new buffer is this much wider than needed, since the range will shift again.
_HEAVY_TAIL = 4  # With z below this, the hazard rate gets many of its calls from far away.


class Problem(NamedTuple):
    """All that a fit needs but the mask."""

    curve: Curve
    positions: np.ndarray
    histories: np.ndarray
    fixed: dict[str, float]
    max_iter: int


class Fit(NamedTuple):
    """A maximum of the likelihood, with the mask that it was found on."""

    likelihood: Likelihood
    maximum: Maximum
    mask: np.ndarray
    cell_area: float
    buffer: float

    @property
    def effective_area(self) -> float:
        """The area in hectares that would yield as many calls if every call in it were heard."""
        log_cells, _ = self.likelihood.log_cells_heard(self.maximum.theta)
        return float(self.cell_area * np.exp(log_cells))


def fit_on_mask(problem: Problem, mask: np.ndarray, cell_area: float) -> Fit:
    """Fit on this mask, whose buffer is taken to reach its furthest cell."""
    distances = cdist(mask, problem.positions)
    likelihood = Likelihood(problem.curve, distances, problem.histories, problem.fixed)
    maximum = likelihood.maximise(problem.max_iter)
    to_nearest_recorder = distances.min(axis=1)
    return Fit(likelihood, maximum, mask, cell_area, buffer=float(to_nearest_recorder.max()))


def fit_in_buffer(
    problem: Problem, buffer: float | None, spacing: float | None, polygon: Points | None
) -> Fit:
    """Fit within ``buffer``; without one, resize it until it suits the fitted range."""
    recorder_spacing = neighbour_distance(problem.positions)
    size = _FIRST_BUFFER * recorder_spacing if buffer is None else buffer
    for _ in range(_MAX_RESIZES):
        mask, cell_area = make_mask(problem.positions, size, spacing=spacing, polygon=polygon)
        fit = fit_on_mask(problem, mask, cell_area)._replace(buffer=size)
        if buffer is not None:
            break
        _, enough = share_beyond(problem.curve, fit.maximum.theta, problem.positions, size, polygon)
        # However short the range, the mask must hold a cell, and the ground between the recorders.
        enough = max(enough, spacing or 0.0, recorder_spacing / 2)
        if size / _TOO_WIDE <= enough <= size:
            break
        size = _HEADROOM * enough
    return fit


def why_not_converged(problem: Problem, fit: Fit, covariance: np.ndarray) -> str:
    """The reason not to trust the fit, with its remedy; empty if there is none."""
    n_free = len(problem.curve.parameters) - len(problem.fixed)
    if len(problem.positions) == 2 and n_free > 1:
        return (
            "two recorders can determine only one parameter of the detection function. Add "
            "recorders, or fix the others (g0 at 1, say)"
        )
    if problem.histories.all() and "sigma" not in problem.fixed:
        return (
            "every call was heard by every recorder, so nothing limits how far calls carry. "
            "Spread the recorders further apart"
        )
    if not fit.maximum.problem and np.isnan(covariance).any():
        return (
            "the likelihood is flat, so the histories do not determine all the parameters. Use "
            "a detection function with fewer, or fix one"
        )
    return fit.maximum.problem


def mask_warnings(problem: Problem, fit: Fit, polygon: Points | None) -> list[str]:
    """What is wrong with the mask, now that the range is known."""
    messages = []
    theta = fit.maximum.theta
    sigma = np.exp(theta[SIGMA])
    share, enough = share_beyond(problem.curve, theta, problem.positions, fit.buffer, polygon)
    if share > _MAX_SHARE_OUTSIDE:
        heavy_tail = ""
        if "z" in problem.curve.parameters and np.exp(theta[Z]) < _HEAVY_TAIL:
            heavy_tail = (
                f" With z = {np.exp(theta[Z]):.2g} the hazard rate falls so slowly that no buffer "
                "may do: then try another detection function."
            )
        messages.append(
            f"The buffer of {fit.buffer:.0f} m is too small for the fitted range (sigma = "
            f"{sigma:.3g} m): at least {share:.0%} of detected calls would come from outside the "
            f"mask, so density is overestimated. Use a buffer of {enough:.0f} m or more, unless "
            f"the habitat ends where the mask does.{heavy_tail}"
        )
    if cell_side(fit.cell_area) > sigma:
        messages.append(
            f"The mask's cells, {cell_side(fit.cell_area):.3g} m wide, are too coarse for the "
            f"fitted range (sigma = {sigma:.3g} m). Use a spacing of {sigma / 4:.2g} m, and check "
            "that any cell area is in hectares."
        )
    return messages
