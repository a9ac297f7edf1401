"""The noise floor of every window and band, as functions on arrays.

It takes one recording's energies (windows, bands). It returns the floor, of the same shape: the
energy that the noise alone would have there, on average.

This is the paper's "Interpolating noise level". Wind's power is ``c(t) / f**alpha``, which is a
straight line in log energy against log frequency. So in each window a polynomial is fitted to the
bands outside the target, and read off in every band. ``dof`` is an energy's degrees of freedom: in
noise, an energy is its level times ``chi2(dof) / dof``.
"""

from functools import lru_cache

import numpy as np

from skwind._noise.polynomial_fit import combine, fit_polynomials, log_bias, polynomial_design

TINY = np.finfo(np.float32).tiny  # the least energy, which stands in for 0 under a logarithm
LOG_LIMIT = 87.0  # float32 ends just beyond the exponential of this, either way.
EXACT = 1e9  # the degrees of freedom of a floor that has no error

_BATCH = 2**14  # windows solved at once, so that a long recording needs no copies of its energies
_MIN_WEIGHT = 1e-9  # Distant bands keep this much, so that the fit always has enough points.
_SIMULATED_WINDOWS = 4096  # These give a fit's bias to a 64th of its spread.


def log_energy(energies: np.ndarray) -> np.ndarray:
    """The natural logarithm, kept finite in digital silence."""
    logs = np.maximum(energies, TINY)
    return np.log(logs, out=logs)


def steady_level(logs: np.ndarray, dof: np.ndarray | float, share: float = 0.1) -> np.ndarray:
    """The log level of stationary noise, from the ``share`` quantile of ``logs`` (windows, ...).

    Calls and gusts hardly move a low quantile. It lies below the noise's level by an amount that
    the chi-squared distribution gives, and which is added back.
    """
    rank = int(share * len(logs))
    low_value = np.partition(logs, rank, axis=0)[rank]
    # On average the k-th smallest of n values lies at the quantile k / (n + 1).
    quantile = (rank + 1) / (len(logs) + 1)
    return low_value - log_bias(dof, quantile)


def runs(numbers: list[int] | np.ndarray) -> list[np.ndarray]:
    """Split sorted whole numbers wherever they are not adjacent: 1, 2, 5 gives [1, 2] and [5]."""
    after_gaps = np.flatnonzero(np.diff(numbers) > 1) + 1
    return np.split(np.array(numbers), after_gaps)


def polynomial_floor(
    energies: np.ndarray,
    frequencies: np.ndarray,
    dof: np.ndarray,
    fitted: np.ndarray,
    degree: int,
    tau: float | None,
    *,
    near: list[int] | None = None,
    locality: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a polynomial in each window, and read it off in every band.

    Parameters
    ----------
    energies : ndarray of shape (windows, bands)
    frequencies, dof : ndarray of shape (bands,)
        Each band's centre in Hz, and its degrees of freedom.
    fitted : ndarray of bool, of shape (bands,)
        The bands that the polynomial is fitted to.
    degree : int
    tau : float or None
        The quantile to fit, or None for least squares.
    near, locality : list of int, and float, optional
        With both, the fit is local: see `_local_fits`. Otherwise all bands weigh the same.

    Returns
    -------
    floor : ndarray of shape (windows, bands)
        Free of bias.
    floor_dof : ndarray of shape (bands,)
        The degrees of freedom of an energy that is as uncertain as the floor is.
    """
    log_frequency = np.log(frequencies)
    if near and locality:
        fits = _local_fits(log_frequency, fitted, near, locality)
        # A local slope says little of what lies beyond the fitted bands, so the floor stays level.
        log_frequency = log_frequency.clip(log_frequency[fitted].min(), log_frequency[fitted].max())
    else:
        fits = [(slice(None), np.ones(fitted.sum()))]
    design = polynomial_design(log_frequency, degree, fitted)
    fitted_design = design[fitted]
    # The log of an energy is, on average, below the log of its level.
    bias_of_logs = log_bias(dof[fitted], tau).astype(np.float32)

    floor = np.empty(energies.shape, np.float32)
    floor_dof = np.empty(len(frequencies))
    for covered, weights in fits:
        bias_of_fit, covariance = _errors_in_noise(
            _hashable(fitted_design), tuple(dof[fitted]), tuple(weights), tau
        )
        # A prediction x @ coefficients has the variance x @ covariance @ x.
        variance = np.einsum("bi,ij,bj->b", design[covered], covariance, design[covered])
        # log(chi2(m) / m) has a variance close to 2 / (m - 1), which is solved here for m.
        floor_dof[covered] = 1 + 2 / variance

        for first in range(0, len(energies), _BATCH):
            batch = slice(first, first + _BATCH)
            logs = log_energy(energies[batch].compress(fitted, axis=1)) - bias_of_logs
            coefficients = fit_polynomials(fitted_design, logs, tau, weights) - bias_of_fit
            log_floor = combine(coefficients, design[covered].T)
            np.exp(log_floor.clip(-LOG_LIMIT, LOG_LIMIT), out=floor[batch, covered])
    return floor, floor_dof


def _local_fits(
    log_frequency: np.ndarray, fitted: np.ndarray, near: list[int], locality: float
) -> list[tuple[slice, np.ndarray]]:
    """Plan one fit for each run of adjacent bands in ``near``.

    No polynomial follows a whole real spectrum, but any spectrum is nearly straight close by. So
    the fitted bands' weights fall by a factor of e for every ``locality`` in log frequency from
    the run. Each fit is given as the bands that it covers, and those weights.
    """
    distances = []
    for run in runs(near):
        to_each_in_run = np.abs(log_frequency[:, np.newaxis] - log_frequency[run])
        distances.append(to_each_in_run.min(axis=1))
    nearest_run = np.argmin(distances, axis=0)

    fits = []
    for number, distance in enumerate(distances):
        covered = np.flatnonzero(nearest_run == number)
        beyond_nearest = distance[fitted] - distance[fitted].min()
        weights = np.exp(-beyond_nearest / locality) + _MIN_WEIGHT
        fits.append((slice(covered[0], covered[-1] + 1), weights))
    return fits


def _hashable(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """A matrix in a form that can be the key of a cache."""
    return tuple(map(tuple, matrix.tolist()))


@lru_cache(maxsize=256)
def _errors_in_noise(
    design: tuple[tuple[float, ...], ...],
    dof: tuple[float, ...],
    weights: tuple[float, ...],
    tau: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The bias and the covariance of a fit's coefficients, in chi-squared noise of level 1.

    `log_bias` is exact only for infinitely many bands: with few, a quantile fit is biased toward
    the median. No formula gives that bias or the fit's variance, so both come from a fixed
    simulation.
    """
    band_dof = np.array(dof)
    shape = (_SIMULATED_WINDOWS, len(band_dof))
    energies = np.random.RandomState(0).chisquare(band_dof, shape) / band_dof
    logs = (np.log(energies) - log_bias(band_dof, tau)).astype(np.float32)
    # The true log level is 0 in every band, so each coefficient is pure error.
    errors = fit_polynomials(np.array(design), logs, tau, np.array(weights))

    bias = np.zeros(errors.shape[1])  # Least squares is unbiased.
    if tau is not None:
        bias = errors.mean(axis=0)
    scatter = errors - bias
    covariance = np.einsum("wi,wj->ij", scatter, scatter) / _SIMULATED_WINDOWS
    return bias, covariance
