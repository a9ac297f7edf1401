"""Polynomial fits of log energy against log frequency, for all windows at once.

`polynomial_design` turns log frequencies into a design matrix, `fit_polynomials` gives each
window's coefficients, and `combine` reads the polynomials off again.

In Gaussian noise an energy is its level times ``chi2(dof) / dof``, for ``dof`` degrees of freedom.
So its log is the log of the level plus an error that does not depend on the level. `log_bias` and
`log_variance` describe that error, as the paper does with the digamma and zeta functions.
"""

import numpy as np
from scipy import special

from skwind._noise.quantile_regression import fit_quantiles
from skwind._runtime.jit import kernel

#: The quantile of a normal distribution that lies one standard deviation below its median.
ONE_DEVIATION_BELOW = 0.16


def log_bias(dof: np.ndarray | float, tau: float | None = None) -> np.ndarray:
    """The mean, or the ``tau`` quantile, of ``log(chi2(dof) / dof)``.

    A fit to log energies is off by this much. It is -0.43 for ``dof=12`` and ``tau=0.2``, which is
    the adjustment that the paper makes for the bittern.
    """
    half_dof = np.divide(dof, 2)
    if tau is None:
        return special.digamma(half_dof) - np.log(half_dof)
    chi_squared_quantile = 2 * special.gammaincinv(half_dof, tau)
    return np.log(chi_squared_quantile / dof)


def log_variance(dof: np.ndarray) -> np.ndarray:
    """The variance of ``log(chi2(dof) / dof)``, which the paper writes as ``zeta(2, dof / 2)``."""
    return special.polygamma(1, dof / 2)


def polynomial_design(x: np.ndarray, degree: int, fitted: np.ndarray) -> np.ndarray:
    """The design matrix (points, degree + 1) of a polynomial in ``x``.

    Plain powers of log frequency are nearly collinear. Chebyshev polynomials over the span of
    ``x[fitted]`` give the same fit, without the rounding error.
    """
    low, high = x[fitted].min(), x[fitted].max()
    span = high - low
    if span == 0:  # A single band can still be fitted by a constant.
        span = 1
    from_minus_one_to_one = (2 * x - low - high) / span
    return np.polynomial.chebyshev.chebvander(from_minus_one_to_one, degree)


def fit_polynomials(
    design: np.ndarray, y: np.ndarray, tau: float | None, weights: np.ndarray | None = None
) -> np.ndarray:
    """Regress each row of ``y`` (windows, points) on ``design`` (points, terms).

    This is weighted least squares if ``tau`` is None, and otherwise exact weighted regression of
    that quantile. It returns the coefficients (windows, terms).
    """
    if weights is None:
        weights = np.ones(len(design))
    weights = weights / weights.max()  # The simplex method's tolerances are for weights of up to 1.
    if tau is not None:
        return fit_quantiles(design, y, tau, weights)

    # Least squares is linear in y, so one matrix solves every window.
    root_weights = np.sqrt(weights)
    solver = np.linalg.pinv(design * root_weights[:, np.newaxis]) * root_weights
    return combine(y, solver.T)


def combine(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix`` as float32, without BLAS, whose threads would compete with joblib's."""
    return _product(np.ascontiguousarray(rows), np.ascontiguousarray(matrix, float))


@kernel
def _product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    out = np.empty((len(rows), matrix.shape[1]), np.float32)
    total = np.empty(matrix.shape[1])  # The sums are kept in float64 until they are complete.
    for row in range(len(rows)):
        total[:] = 0
        for i in range(len(matrix)):
            value = rows[row, i]
            for j in range(len(total)):
                total[j] += value * matrix[i, j]
        for j in range(len(total)):
            out[row, j] = total[j]
    return out
