"""Checks of parameters, with errors that say what to give instead."""

import math
import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

_HIGHEST_KILOHERTZ = 125.0  # Few bats call higher, and in Hz few birds call lower.


def is_number(value: object) -> TypeGuard[float]:
    """Whether ``value`` is a real number, and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_auto(value: object) -> bool:
    """Whether ``value`` asks to be learnt."""
    return isinstance(value, str) and value == "auto"


def check_number(
    name: str,
    value: object,
    low: float = 0,
    high: float = math.inf,
    *,
    closed: bool = False,
    hint: str = "",
) -> float:
    """Require a finite number in (low, high), or in [low, high] if ``closed``."""
    if is_number(value) and math.isfinite(value):
        if low < value < high:
            return float(value)
        if closed and low <= value <= high:
            return float(value)

    if math.isinf(high) and closed:
        span = f"of at least {low:g}"
    elif math.isinf(high):
        span = f"above {low:g}"
    elif closed:
        span = f"from {low:g} to {high:g}"
    else:
        span = f"strictly between {low:g} and {high:g}"
    raise ValueError(f"{name}={value!r} is not allowed: give a number {span}{hint}.")


def check_integer(
    name: str, value: object, low: int, high: float = math.inf, hint: str = ""
) -> int:
    """Require a whole number in [low, high]."""
    if is_number(value) and low <= value <= high and value % 1 == 0:
        return int(value)
    span = f"of at least {low}" if math.isinf(high) else f"from {low} to {high}"
    raise ValueError(f"{name}={value!r} is not allowed: give a whole number {span}{hint}.")


def check_option(name: str, value: object, options: Sequence[str]) -> str:
    """Require one of ``options``."""
    if isinstance(value, str) and value in options:
        return value
    raise ValueError(f"{name}={value!r} is unknown: give one of {', '.join(map(repr, options))}.")


def check_flag(name: str, value: object) -> bool:
    """Require True or False."""
    if isinstance(value, bool | np.bool_) or (isinstance(value, Integral) and value in (0, 1)):
        return bool(value)
    raise ValueError(f"{name}={value!r} is not allowed: give True or False.")


def check_channel(channel: object) -> int | None:
    """Require a channel's number, or None."""
    if channel is None:
        return None
    return check_integer("channel", channel, 0, hint=", or None for the mean of all")


def as_number_pair(value: object) -> tuple[float, float] | None:
    """The two numbers in a tuple, list or array; or None if ``value`` is anything else."""
    if isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
        first, second = value
        if is_number(first) and is_number(second):
            return float(first), float(second)
    return None


def check_range(name: str, value: object) -> tuple[float, float]:
    """Require a (low, high) pair of frequencies."""
    pair = as_number_pair(value)
    if pair is not None and 0 <= pair[0] < pair[1]:
        return pair
    raise ValueError(
        f"{name}={value!r} is not a frequency range: give (low, high) in Hz, with 0 <= low < high."
    )


def warn_if_kilohertz(name: str, band: tuple[float, float], nyquist: float = math.inf) -> None:
    """Say so if a band in Hz would be an ordinary one in kHz. It may yet be infrasound."""
    low, high = band
    if high <= min(_HIGHEST_KILOHERTZ, nyquist / 1000):
        warnings.warn(
            f"{name} ({low:g}, {high:g}) is taken to be in Hz, which is infrasound or close to "
            f"it. If you meant kHz, give {1000 * low:g} and {1000 * high:g}.",
            stacklevel=3,
        )
