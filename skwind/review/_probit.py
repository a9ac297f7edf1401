"""Bayesian probit regression by expectation propagation (EP).

See Rasmussen and Williams, Gaussian Processes for Machine Learning, section 3.6. The Laplace
approximation, which scikit-learn has, pulls probabilities towards a half, and would bias a count.
"""

import numpy as np
from scipy import linalg, sparse, special

_DAMPING = 0.7  # All sites are updated at once, which can oscillate with full steps.
_TOLERANCE = 0.01  # in posterior standard deviations
_MOST_SWEEPS = 40
_LEAST_PRECISION = 1e-9


class ProbitPosterior:
    """The weights w of P(outcome) = Phi(design @ w), given normal priors with these ``scales``."""

    def __init__(self, design: sparse.csr_array, outcomes: np.ndarray, scales: np.ndarray) -> None:
        self._scales = scales
        self._design = sparse.csr_array(design.multiply(scales))
        kernel = (self._design @ self._design.T).toarray()
        signs = np.where(outcomes, 1.0, -1.0)

        # A Gaussian site replaces each likelihood. It has a precision, and that times its mean.
        precision, shift = np.zeros((2, len(signs)))
        mean, variance = np.zeros(len(signs)), kernel.diagonal()
        for _ in range(_MOST_SWEEPS):
            cavity = _cavity(mean, variance, precision, shift)
            new_precision, new_shift, _ = _match_moments(*cavity, signs)
            precision += _DAMPING * (new_precision - precision)
            shift += _DAMPING * (new_shift - shift)

            root = np.sqrt(precision)
            factor = linalg.cholesky(np.eye(len(signs)) + np.outer(root, root) * kernel, lower=True)
            explained = linalg.solve_triangular(factor, root[:, None] * kernel, lower=True)
            variance = kernel.diagonal() - (explained**2).sum(axis=0)
            earlier_mean, mean = mean, kernel @ shift - explained.T @ (explained @ shift)
            if (np.abs(mean - earlier_mean) < _TOLERANCE * np.sqrt(variance)).all():
                break
        self._root, self._shift, self._factor = root, shift, factor

        cavity_mean, cavity_variance = _cavity(mean, variance, precision, shift)
        log_chances = _match_moments(cavity_mean, cavity_variance, signs)[2]
        spread = 1 + precision * cavity_variance
        misfit = precision * cavity_mean**2 - 2 * cavity_mean * shift - cavity_variance * shift**2
        of_sites = log_chances + (np.log(spread) + misfit / spread + shift * mean) / 2
        #: The log of the outcomes' marginal likelihood, by which priors are compared.
        self.log_evidence = float(of_sites.sum() - np.log(factor.diagonal()).sum())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Weights of shape (columns, count), as draws from the prior that the sites correct."""
        root = self._root[:, None]
        prior = rng.standard_normal((len(self._scales), count))
        noise = rng.standard_normal((len(root), count))
        residuals = self._shift[:, None] / root - root * (self._design @ prior) - noise
        correction = self._design.T @ (root * linalg.cho_solve((self._factor, True), residuals))
        return self._scales[:, None] * (prior + correction)


def _cavity(
    mean: np.ndarray, variance: np.ndarray, precision: np.ndarray, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each linear predictor, without its own site."""
    cavity_variance = 1 / (1 / variance - precision)
    return cavity_variance * (mean / variance - shift), cavity_variance


def _match_moments(
    mean: np.ndarray, variance: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sites that change each cavity as its outcome does, and each outcome's log probability."""
    scale = np.sqrt(1 + variance)
    z = signs * mean / scale
    log_chances = special.log_ndtr(z)
    hazard = np.exp(-(z**2) / 2 - log_chances) / np.sqrt(2 * np.pi)
    slope = signs * hazard / scale
    curvature = hazard * (z + hazard) / scale**2
    precision = np.maximum(curvature / (1 - variance * curvature), _LEAST_PRECISION)
    return precision, slope + precision * (mean + variance * slope), log_chances
