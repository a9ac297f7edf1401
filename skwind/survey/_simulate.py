"""Simulated surveys, and the parametric bootstrap that refits them.

It takes a design, a density and a detection function. It returns capture histories, drawn just as
the model takes them to arise: a Poisson number of calls in each cell, heard independently.
"""

from typing import TypeAlias

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist
from sklearn.utils import check_random_state

from skwind._validation.parameters import check_number
from skwind._validation.types import Seed
from skwind.survey._checks import Points, check_recorders
from skwind.survey._detection_functions import Curve, check_curve_parameters, get_curve
from skwind.survey._likelihood import Likelihood
from skwind.survey._mask import check_mask

SeedOrGenerator: TypeAlias = Seed | np.random.Generator

_MAX_CALLS = 10_000_000  # More than this comes from a density in the wrong unit.
_REFIT_TOLERANCE = 1e-4  # A refit's own error need only be small beside the spread among them.


def _seeds(random_state: SeedOrGenerator, count: int) -> list[np.random.SeedSequence]:
    """An independent seed for each survey, so that none depends on which process draws it."""
    if isinstance(random_state, np.random.Generator):
        entropy = random_state.integers(2**31 - 1)
    else:
        entropy = check_random_state(random_state).randint(2**31 - 1)
    return np.random.SeedSequence(int(entropy)).spawn(count)


def simulate_captures(
    recorders: Points,
    mask: Points,
    cell_area: float,
    detection_function: str = "halfnormal",
    *,
    density: float,
    survey_length: float = 1.0,
    random_state: SeedOrGenerator = None,
    **parameters: float,
) -> pd.DataFrame:
    """Draw the capture histories of a survey, to try a design before going into the field.

    Parameters
    ----------
    recorders, mask, cell_area, detection_function
        These are as for :class:`SpatialCaptureRecapture`. Calls come from the centres of the mask's
        cells.
    density : float
        The number of calls per hectare, per unit of ``survey_length``.
    survey_length : float, default=1.0
        How long the recorders ran.
    random_state : int, RandomState or Generator, optional
        The seed, for a repeatable survey.
    **parameters : float
        The detection function's parameters: ``sigma`` in metres, and ``g0``, ``lambda0`` or ``z``.

    Returns
    -------
    DataFrame of shape (n_calls, n_recorders)
        A row for each call that was heard, with 1 for the recorders that heard it.

    Examples
    --------
    >>> from skwind.survey import make_mask, simulate_captures
    >>> recorders = [(0, 0), (0, 200), (200, 0), (200, 200)]
    >>> mask, cell_area = make_mask(recorders, buffer=700)
    >>> captures = simulate_captures(
    ...     recorders, mask, cell_area, density=5, g0=0.9, sigma=150, random_state=0
    ... )
    >>> captures.shape[1], int(captures.sum(axis=1).min())
    (4, 1)
    """
    curve = get_curve(detection_function)
    positions, names = check_recorders(recorders)
    points, cell_area = check_mask(mask, cell_area, positions)
    check_curve_parameters(curve, parameters)
    if missing := [name for name in curve.parameters if name not in parameters]:
        raise ValueError(f"The {detection_function} function also needs {' and '.join(missing)}.")
    density = check_number("density", density, hint=", in calls per hectare")
    survey_length = check_number("survey_length", survey_length)

    calls_per_cell = cell_area * density * survey_length
    theta = np.log([parameters[name] for name in curve.parameters])
    chances = np.exp(curve.chances(cdist(points, positions), theta).hit)
    expected_detections = calls_per_cell * chances.sum()
    if expected_detections > _MAX_CALLS:
        raise ValueError(
            f"This survey would hold {expected_detections:.2g} detections, and at most "
            f"{_MAX_CALLS:,} are drawn. Check that density is per hectare and cell_area in them."
        )
    (seed,) = _seeds(random_state, 1)
    rng = np.random.default_rng(seed)
    return pd.DataFrame(draw_histories(chances, calls_per_cell, rng), columns=names)


def draw_histories(
    chances: np.ndarray, calls_per_cell: float, rng: np.random.Generator
) -> np.ndarray:
    """The histories of the calls heard in one survey, given chances of shape (cells, recorders).

    Calls are counted by cell and by the first recorder in order that hears them, so the many that
    nobody hears are never drawn.
    """
    n_recorders = chances.shape[1]
    # A recorder is the first to hear a call if it hears it, and all before it miss it.
    first_here = chances.copy()
    first_here[:, 1:] *= np.cumprod(1 - chances[:, :-1], axis=1)
    counts = rng.poisson(calls_per_cell * first_here).ravel()

    # List each call by its place in that table, in a random order.
    places = rng.permutation(np.repeat(np.arange(counts.size), counts))
    cell, first_recorder = np.divmod(places, n_recorders)

    # The recorders after the first hear it by their own chances.
    hits = rng.random((len(places), n_recorders)) < chances[cell]
    is_first = np.arange(n_recorders) == first_recorder[:, np.newaxis]
    is_later = np.arange(n_recorders) > first_recorder[:, np.newaxis]
    return (is_first | (is_later & hits)).astype(int)


def refit_simulations(
    curve: Curve,
    distances: np.ndarray,
    theta: np.ndarray,
    calls_per_cell: float,
    fixed: dict[str, float],
    max_iter: int,
    count: int,
    n_jobs: int | None,
    random_state: SeedOrGenerator,
) -> np.ndarray:
    """Calls per cell and the curve's parameters for each simulated survey; NaN if it failed."""
    chances = np.exp(curve.chances(distances, theta).hit)

    def refit(seed: np.random.SeedSequence) -> np.ndarray:
        histories = draw_histories(chances, calls_per_cell, np.random.default_rng(seed))
        failure = np.full(len(theta) + 1, np.nan)
        if not (histories.sum(axis=1) > 1).any():  # No call was heard twice.
            return failure

        likelihood = Likelihood(curve, distances, histories, fixed, tolerance=_REFIT_TOLERANCE)
        # The curve that the survey was drawn from is nearly always a good start, and a quick one.
        maximum = likelihood.maximise(max_iter, start=theta)
        if maximum.problem:
            maximum = likelihood.maximise(max_iter)
        if maximum.problem:
            return failure
        return np.exp([likelihood.best_log_rate(maximum.theta), *maximum.theta])

    tasks = [delayed(refit)(seed) for seed in _seeds(random_state, count)]
    return np.array(Parallel(n_jobs)(tasks))
