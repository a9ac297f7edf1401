"""Detection functions: the chance that a recorder detects a call made at a given distance.

Each takes distances and the logarithms ``theta`` of its parameters. It returns the logarithms of
the chances of a hit and of a miss, and their derivatives by ``theta`` along a new first axis.
Logs keep the parameters positive, and the tiny chances at long range apart from 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skwind._validation.parameters import check_number

# A certain hit would give a miss no logarithm, so g0 stops this far short of 1.
_EPSILON = 1e-10
#: A log chance below this adds nothing to any sum, and exp is slow where it underflows.
NEGLIGIBLE_LOG = -200.0
_HIGHEST_LOG_HAZARD = 5.0  # A miss then has the chance exp(-148), so more would change nothing.
_MIN_DISTANCE = 1e-12  # metres. A call on top of a recorder has no log distance.

#: The places in ``theta``: g0 or lambda0, sigma, and for the hazard rate alone, z.
HEIGHT, SIGMA, Z = range(3)


class LogProbabilities(NamedTuple):
    """Log chances of a hit and of a miss, and their derivatives by the log parameters."""

    hit: np.ndarray
    miss: np.ndarray
    hit_gradient: np.ndarray
    miss_gradient: np.ndarray


class Curve(NamedTuple):
    """A detection function, the names of its parameters, and values to start a search from.

    Those starts give only the curve's shape. Their sigma is 1, and is scaled to suit the survey.
    """

    chances: Callable[[np.ndarray, np.ndarray], LogProbabilities]
    parameters: tuple[str, ...]
    starts: tuple[tuple[float, ...], ...]


def _from_hits(log_hit: np.ndarray, hit_gradient: np.ndarray) -> LogProbabilities:
    """Add the chance of a miss to that of a hit."""
    log_hit = log_hit - _EPSILON
    hit = np.exp(np.maximum(log_hit, NEGLIGIBLE_LOG))
    log_miss = np.log1p(-hit)
    # By the chain rule, d log(1 - p) = p / (p - 1) * d log(p).
    miss_gradient = hit_gradient * (hit / (hit - 1))
    return LogProbabilities(log_hit, log_miss, hit_gradient, miss_gradient)


def _from_hazard(log_hazard: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hazard h, the log chance of a hit, log(1 - exp(-h)), and its derivative by log h."""
    hazard = np.exp(np.clip(log_hazard, NEGLIGIBLE_LOG, _HIGHEST_LOG_HAZARD))
    hit = -np.expm1(-hazard)
    # A tiny hazard is itself the chance of a hit, so what was clipped off below can be put back.
    clipped_off = np.minimum(log_hazard - NEGLIGIBLE_LOG, 0.0)
    log_hit = np.log(hit) + clipped_off
    return hazard, log_hit, hazard * (1 - hit) / hit


def _log_gaussian(distances: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of ``height * exp(-d^2 / 2 sigma^2)``, and its derivatives by ``theta``."""
    squares = np.square(distances * np.exp(-theta[SIGMA]))  # (d / sigma)^2
    gradient = np.stack([np.ones_like(squares), squares])
    return theta[HEIGHT] - squares / 2, gradient


def _halfnormal(distances: np.ndarray, theta: np.ndarray) -> LogProbabilities:
    """``g0 exp(-d^2 / 2 sigma^2)``."""
    log_hit, gradient = _log_gaussian(distances, theta)
    return _from_hits(log_hit, gradient)


def _hazard_halfnormal(distances: np.ndarray, theta: np.ndarray) -> LogProbabilities:
    """``1 - exp(-h)``, where the hazard h is ``lambda0 exp(-d^2 / 2 sigma^2)``."""
    log_hazard, hazard_gradient = _log_gaussian(distances, theta)
    hazard, log_hit, by_log_hazard = _from_hazard(log_hazard)
    log_miss = -hazard
    return LogProbabilities(
        log_hit, log_miss, hazard_gradient * by_log_hazard, hazard_gradient * log_miss
    )


def _hazard_rate(distances: np.ndarray, theta: np.ndarray) -> LogProbabilities:
    """``g0 (1 - exp(-h))``, where the hazard h is ``(d / sigma)^-z``."""
    z = np.exp(theta[Z])
    log_distances = np.log(np.maximum(distances, _MIN_DISTANCE))
    log_hazard = z * (theta[SIGMA] - log_distances)
    _, log_shape, by_log_hazard = _from_hazard(log_hazard)
    by_log_g0 = np.ones_like(log_shape)
    by_log_sigma = z * by_log_hazard
    by_log_z = log_hazard * by_log_hazard
    return _from_hits(theta[HEIGHT] + log_shape, np.stack([by_log_g0, by_log_sigma, by_log_z]))


# A likelihood may have one maximum for a high, narrow curve and another for a low, wide one, so
# each function starts from both.
CURVES = {
    "halfnormal": Curve(_halfnormal, ("g0", "sigma"), starts=((0.8, 1), (0.2, 1))),
    "hazard_halfnormal": Curve(_hazard_halfnormal, ("lambda0", "sigma"), starts=((3, 1), (0.3, 1))),
    "hazard_rate": Curve(
        _hazard_rate, ("g0", "sigma", "z"), starts=((0.8, 1, 4), (0.8, 1, 10), (0.2, 1, 4))
    ),
}


def get_curve(name: str) -> Curve:
    """The detection function of this name, however its words are joined."""
    letters = "".join(filter(str.isalpha, str(name).lower()))
    for known, curve in CURVES.items():
        if letters == known.replace("_", ""):
            return curve
    raise ValueError(f"detection_function must be one of {list(CURVES)}; got {name!r}.")


def check_curve_parameters(curve: Curve, values: dict[str, float]) -> None:
    """Refuse parameters that the detection function does not have or cannot take."""
    for name, value in values.items():
        if name not in curve.parameters:
            raise ValueError(
                f"This detection function has no parameter {name!r}: it has "
                f"{', '.join(curve.parameters)}."
            )
        check_number(name, value)
        if name == "g0":
            check_number(name, value, 0, 1, closed=True, hint=", as it is a probability")


def heard_anywhere(chances: LogProbabilities) -> np.ndarray:
    """The chance that any recorder detects a call, from chances of shape (cells, recorders)."""
    log_missed_by_all = chances.miss.sum(axis=1)
    return -np.expm1(log_missed_by_all)
