"""Exact quantile regression for many windows at once, by the simplex method.

It takes a design (points, terms), and a row of values at those points for each window. It returns
each window's coefficients. They minimise the paper's quantile loss, in which a point above the fit
costs ``tau`` times its distance, and a point below costs ``1 - tau`` times.

The method is that of Barrodale and Roberts (1973). The best fit passes exactly through as many
points as it has terms, so a line passes through two. Those points are the *basis*. Starting from
any basis, two moves alternate until the loss can fall no further:

1. Release the basis point at which raising or lowering the fit cuts the loss fastest.
2. Move the fit that way, past other points, until the loss turns up again. It then touches a new
   point, which enters the basis.

``tableau[j, i]`` is how far the fit moves at point i, when it is raised by 1 at the j-th basis
point and held still at the others. The loops are written out so that numba can compile them
without making any array for each window.
"""

import numpy as np
from scipy import linalg

from skwind._runtime.jit import kernel

_PERTURBATION = (
    1e-10  # Ties could stall the search. This breaks them, far below float32's precision.
)
_MIN_DESCENT = 1e-11  # A gentler slope of the loss than this is rounding error.
_MIN_MOVEMENT = 1e-13  # Where the fit moves by less, it will never reach the point.
_MAX_STEPS_PER_POINT = 50  # A fit takes a few steps in all, so this only guards against a cycle.


def fit_quantiles(design: np.ndarray, y: np.ndarray, tau: float, weights: np.ndarray) -> np.ndarray:
    """The coefficients (windows, terms) of the ``tau`` quantile of each row of ``y``."""
    n_terms = design.shape[1]
    # Pivoted QR picks points that have high weights and are far apart, which is a good basis to
    # start from.
    _, pivots = linalg.qr(design.T * weights, mode="r", pivoting=True)
    basis = pivots[:n_terms].astype(np.intp)
    # Unit vectors are added as points of weight 0, so the fit's values there are its coefficients.
    points = np.vstack([design, np.eye(n_terms)])
    tableau = np.linalg.solve(design[basis].T, points.T)
    return _solve(np.ascontiguousarray(tableau), basis, np.ascontiguousarray(y), weights, tau)


@kernel
def _solve(
    first_tableau: np.ndarray,
    first_basis: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    tau: float,
) -> np.ndarray:
    n_terms, n_columns = first_tableau.shape
    n_points = n_columns - n_terms
    coefficients = np.empty((len(y), n_terms))

    tableau = first_tableau.copy()
    basis = first_basis.copy()
    residual = np.empty(n_columns)  # each point's height above the fit
    free_weight = np.empty(n_points)  # each point's weight, or 0 while it is in the basis
    subgradient = np.empty(n_points)  # how fast each point's loss falls as the fit rises there
    distance = np.empty(n_points)  # how far the fit must move to touch each point
    # The sine only serves to give each point a different perturbation, and the same one in every
    # run.
    perturbation = _PERTURBATION * np.sin(1.0 + 7.0 * np.arange(n_points) ** 2)

    for window in range(len(y)):
        # Every window starts from the same basis, so that none depends on another.
        for i in range(n_points):
            residual[i] = y[window, i] + perturbation[i]
            free_weight[i] = weights[i]
        residual[n_points:] = 0
        for j in range(n_terms):
            point = first_basis[j]
            basis[j] = point
            free_weight[point] = 0
            height = y[window, point] + perturbation[point]
            for i in range(n_columns):
                tableau[j, i] = first_tableau[j, i]
                residual[i] -= height * first_tableau[j, i]

        for _ in range(_MAX_STEPS_PER_POINT * n_points):
            # Move 1: choose the basis point to release, and the direction.
            for i in range(n_points):
                subgradient[i] = free_weight[i] * (tau if residual[i] > 0 else tau - 1)
            slope = -_MIN_DESCENT
            leaving = -1
            direction = 1.0
            for j in range(n_terms):
                total = 0.0
                for i in range(n_points):
                    total += subgradient[i] * tableau[j, i]
                # The point that is released starts to add a loss of its own.
                slope_up = weights[basis[j]] * (1 - tau) - total
                slope_down = weights[basis[j]] * tau + total
                if min(slope_up, slope_down) < slope:
                    slope = min(slope_up, slope_down)
                    leaving = j
                    direction = 1.0 if slope_up < slope_down else -1.0
            if leaving < 0:
                break  # No move lowers the loss, so this fit is the best.

            # Move 2: pass the points in the order that the fit meets them.
            for i in range(n_points):
                movement = direction * tableau[leaving, i]
                approaches = (residual[i] > 0) == (movement > 0)
                meets = (free_weight[i] > 0) & approaches & (abs(movement) > _MIN_MOVEMENT)
                distance[i] = residual[i] / movement if meets else np.inf
            entering = -1
            while slope < 0:
                nearest = -1
                min_distance = np.inf
                for i in range(n_points):
                    if distance[i] < min_distance:
                        nearest = i
                        min_distance = distance[i]
                if nearest < 0:
                    break
                entering = nearest
                distance[entering] = np.inf
                # Once passed, a point's subgradient changes sign.
                slope += weights[entering] * abs(tableau[leaving, entering])
            if entering < 0:
                break

            # Put the fit through the entering point, and restate the tableau for the new basis.
            # This is one step of Gauss-Jordan elimination.
            scale = 1 / tableau[leaving, entering]
            gap = residual[entering]
            for i in range(n_columns):
                tableau[leaving, i] *= scale
                residual[i] -= gap * tableau[leaving, i]
            for j in range(n_terms):
                if j != leaving:
                    share = tableau[j, entering]
                    for i in range(n_columns):
                        tableau[j, i] -= share * tableau[leaving, i]
            free_weight[basis[leaving]] = weights[basis[leaving]]
            free_weight[entering] = 0
            basis[leaving] = entering

        # The points of weight 0 have the value 0, so the fit there is minus their residual.
        for j in range(n_terms):
            coefficients[window, j] = -residual[n_points + j]
    return coefficients
