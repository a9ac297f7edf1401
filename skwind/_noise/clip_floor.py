"""The noise floor of a clip that is trimmed to its call.

Such a clip has no quiet windows to measure a floor in. But its call fills only some of the bands,
so the floor is fitted across frequency: the most similar background's spectrum, plus a line.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skwind._annotations.intervals import middles_within
from skwind._annotations.labels import positives, true_calls
from skwind._annotations.tables import intervals
from skwind._bands.energies import BandEnergies
from skwind._noise.floor import LOG_LIMIT, log_energy
from skwind._noise.polynomial_fit import fit_polynomials, log_bias, polynomial_design

_DEGREE = 1
_QUANTILE = 0.3  # of the bands, or of the windows, are taken to hold nothing but noise
FILLED = 0.9  # of a clip's sound: with less in calls, its usual floor holds
_MOST_BACKGROUNDS = 400  # Often only one of them has the spectrum of a clip's own noise.
# A band counts as at most this far (6 dB) above a floor. Otherwise a background with a peak in the
# call's bands would fit best, and the call would be taken for noise.
_LARGEST_RESIDUAL = np.log(4)
_HUM = np.log(2)  # A steady level this far above the fitted floor is seldom due to chance.


def unadjusted(bands: BandEnergies) -> np.ndarray:
    """The energies as they were before any floor was subtracted."""
    if bands.adjusted is None or bands.floor is None:
        return bands.energies
    if bands.adjusted == "power":
        return bands.energies + bands.floor
    return bands.energies * bands.floor


def stationary_floor(bands: BandEnergies) -> np.ndarray:
    """The log of each band's noise level, from its quiet windows. There must be some sound."""
    logs = log_energy(unadjusted(bands)[~bands.silent])
    return np.quantile(logs, _QUANTILE, axis=0) - log_bias(bands.dof, _QUANTILE)


def background_floors(
    recordings: Sequence[BandEnergies], tables: Sequence[pd.DataFrame]
) -> np.ndarray:
    """A flat log spectrum, and the `stationary_floor` of some recordings with no known call."""
    pairs = zip(recordings, tables, strict=True)
    without_calls = [bands for bands, table in pairs if positives(table).empty]
    with_sound = [bands for bands in without_calls if not bands.silent.all()]
    every = 1 + len(with_sound) // _MOST_BACKGROUNDS
    flat = np.zeros(len(recordings[0].dof))
    return np.array([flat, *map(stationary_floor, with_sound[::every])])


def spectral_floor(bands: BandEnergies, backgrounds: np.ndarray) -> np.ndarray:
    """The log of each band's noise level: the best fitting of ``backgrounds``, plus a line."""
    energies = unadjusted(bands)[~bands.silent]
    # A call raises both of these estimates, so the lower is nearer to the noise.
    spectrum = np.minimum(log_energy(energies.mean(axis=0)), stationary_floor(bands))
    fitted = bands.edges[:-1] < bands.bandwidth
    if fitted.sum() <= _DEGREE:
        return spectrum

    design = polynomial_design(np.log(bands.frequencies), _DEGREE, fitted)
    target = spectrum - log_bias(len(energies) * bands.dof, _QUANTILE)
    terms = fit_polynomials(design[fitted], (target - backgrounds)[:, fitted], _QUANTILE)
    floors = backgrounds + terms @ design.T
    residuals = (target - floors)[:, fitted].clip(max=_LARGEST_RESIDUAL)
    pinball_losses = np.maximum(_QUANTILE * residuals, (_QUANTILE - 1) * residuals).sum(axis=1)
    return floors[pinball_losses.argmin()]


def with_clip_floors(
    recordings: Sequence[BandEnergies], tables: Sequence[pd.DataFrame]
) -> list[BandEnergies]:
    """The adjusted ``recordings``, with a `spectral_floor` for each that its calls fill."""
    is_filled = [_is_filled(*pair) for pair in zip(recordings, tables, strict=True)]
    adjusted = list(recordings)
    if any(is_filled):
        backgrounds = background_floors(recordings, tables)
        for number in np.flatnonzero(is_filled).tolist():
            adjusted[number] = _readjusted(recordings[number], tables[number], backgrounds)
    return adjusted


def _is_filled(bands: BandEnergies, table: pd.DataFrame) -> bool:
    in_call = middles_within(intervals(true_calls(table)) / bands.window, len(bands.silent))
    with_sound = ~bands.silent
    return bool(with_sound.any() and in_call[with_sound].mean() >= FILLED)


def _readjusted(bands: BandEnergies, table: pd.DataFrame, backgrounds: np.ndarray) -> BandEnergies:
    log_floor = spectral_floor(bands, backgrounds)
    # Outside the call's box, a steady sound is a hum or an insect, and part of the floor.
    box = true_calls(table).reindex(columns=["low", "high"]).astype(float)
    is_outside = (bands.edges[1:] <= box["low"].min()) | (bands.edges[:-1] >= box["high"].max())
    steady = stationary_floor(bands)
    is_hum = is_outside & (steady > log_floor + _HUM)
    log_floor = np.where(is_hum, steady, log_floor).clip(-LOG_LIMIT, LOG_LIMIT)

    floor = np.tile(np.exp(log_floor, dtype=np.float32), (len(bands.silent), 1))
    ratios = np.where(bands.silent[:, np.newaxis], 1, unadjusted(bands) / floor)
    return replace(bands, energies=ratios, floor=floor)
