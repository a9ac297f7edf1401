"""The target's energy, floor and their ratio, from the output of any step of a pipeline."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from skwind._bands.energies import BandEnergies
from skwind.plot._pixels import decibels

#: One recording's energies, alone or in the list of one that ``transform`` gives.
OneRecording: TypeAlias = BandEnergies | list[BandEnergies]
#: The columns of `target_levels`.
ENERGY_DB, FLOOR_DB, RATIO_DB = range(3)

_NEAR = 0.5  # in natural log frequency: the default fit's weights have fallen to a twelfth here
_FROM_REGRESSOR = "give the output of NoiseFloorRegressor, such as pipe[:2].transform(X)[0]"


def check_one(bands: OneRecording) -> BandEnergies:
    """One recording's energies. A list of one, as ``transform`` gives, will do."""
    if isinstance(bands, list) and len(bands) == 1:
        bands = bands[0]
    if not isinstance(bands, BandEnergies):
        raise ValueError(
            f"bands is {type(bands).__name__}, not one recording's BandEnergies: give one item of "
            "a step's output, such as pipe[:2].transform(X)[0]."
        )
    return bands


def unadjusted(bands: OneRecording) -> BandEnergies:
    """The energies as they were before any subtraction, if it can be undone."""
    bands = check_one(bands)
    if bands.adjusted is None:
        return bands
    # Half of any noise lies below its floor, so ratios that never fall below 1 have been clipped.
    was_clipped = bands.energies.min() >= 1 and not bands.silent.all()
    if bands.adjusted != "log" or was_clipped:
        raise ValueError(
            f"bands was clipped by its subtraction, which hides what lay below the floor: "
            f"{_FROM_REGRESSOR}."
        )
    return replace(bands, energies=bands.energies * bands.floor, adjusted=None)


def window_edges(bands: BandEnergies) -> np.ndarray:
    """Where the windows meet, in seconds."""
    return np.arange(len(bands.energies) + 1) * bands.window


def near_target(bands: BandEnergies) -> np.ndarray:
    """Where a local floor holds: the target, and the bands close to it; all without a target."""
    if not bands.target:
        return np.ones(len(bands.frequencies), bool)
    target = bands.target_bands
    log_frequency = np.log(bands.frequencies)
    band_numbers = np.arange(len(log_frequency))
    close = np.abs(np.subtract.outer(log_frequency, log_frequency[target])) <= _NEAR
    # Among the lowest bands even the next one is further off than that.
    adjacent = np.abs(np.subtract.outer(band_numbers, target)) <= 1
    return (close | adjacent).any(axis=1)


def target_levels(bands: BandEnergies) -> np.ndarray:
    """The target's energy, floor and mean ratio in dB, as (windows, 3); NaN in digital silence."""
    if bands.floor is None or not bands.target:
        lack = "no noise floor" if bands.floor is None else "no target"
        raise ValueError(f"bands has {lack}: {_FROM_REGRESSOR}, with target=(low, high) set.")
    energy = bands.energies[:, bands.target_bands].astype(float)
    floor = bands.floor[:, bands.target_bands].astype(float)
    ratio = energy / floor
    means = np.column_stack([energy.mean(axis=1), floor.mean(axis=1), ratio.mean(axis=1)])
    levels = decibels(means)
    levels[bands.silent] = np.nan
    return levels
