"""The target's z-score in each window of one recording.

It takes `BandEnergies` that have a floor, and the bands of a target. It returns a score for each
window with sound in it: how many standard deviations the target stands above its noise.

`z_scores` does the arithmetic, on plain arrays. This module picks out those arrays, and deals
with digital silence, which is left out of them.
"""

import numpy as np
from scipy import ndimage

from skwind._bands.energies import BandEnergies
from skwind._noise.floor import log_energy, runs
from skwind._noise.usable_bands import without_silence
from skwind._noise.z_scores import Scoring, calibrated_scores, stationary_levels

# A band's filter rings for about this many of its coefficients on either side of a sudden cut.
_RINGING = 8


def target_scores(
    bands: BandEnergies, target: list[int], longest: int, scoring: Scoring
) -> np.ndarray:
    """A score for each window with sound in it, which in noise is standard normal or lower.

    ``bands`` may be from before or after log subtraction. ``target`` lists the numbers of the bands
    to score, and ``longest`` is the longest call, in windows.
    """
    # The band on either side comes too, because a hum on the target's edge is shared with it.
    nearby = slice(max(0, min(target) - 1), max(target) + 2)
    target_rows = np.array(target) - nearby.start

    floor = _log_rows(bands, np.asarray(bands.floor)[:, nearby])
    energy = _log_rows(bands, bands.energies[:, nearby])
    if bands.adjusted:
        energy += floor  # The calibration needs the band's own loudness, as well as its ratio.

    stationary = None
    has_noise = not _is_gated(bands, longest)
    if has_noise:
        stationary = stationary_levels(energy, bands.dof[nearby], longest)[target_rows]

    dof = bands.dof[target]
    floor_dof = np.asarray(bands.floor_dof)[target]
    scores = calibrated_scores(
        energy[target_rows], floor[target_rows], stationary, dof, floor_dof, longest, scoring
    )
    if has_noise:
        scores = _without_edge_leakage(scores, bands, coefficients_per_window=dof.max())
    return scores


def _log_rows(bands: BandEnergies, energies: np.ndarray) -> np.ndarray:
    """The logs of ``energies`` (windows, bands) as (bands, windows with sound)."""
    logs = log_energy(without_silence(bands, energies))
    return np.ascontiguousarray(logs.T, dtype=float)


def _is_gated(bands: BandEnergies, longest: int) -> bool:
    """Whether digital silence leaves no sound that outlasts a call, and so no noise to measure."""
    if not bands.silent.any():
        return False
    stretches_of_sound = runs(np.flatnonzero(~bands.silent))
    return max(len(stretch) for stretch in stretches_of_sound) <= longest


def _without_edge_leakage(
    scores: np.ndarray, bands: BandEnergies, coefficients_per_window: float
) -> np.ndarray:
    """Let no window beside a cut in the sound score higher than the windows just inside it.

    Where a recording ends or digital silence begins, a hum is cut off, and leaks into other
    bands as a click does. A real call there reaches further in, and so keeps its score.
    """
    reach = int(np.ceil(_RINGING / coefficients_per_window))
    span = 2 * reach + 1
    # cval=True makes the recording's ends count as silence.
    near_silence = ndimage.maximum_filter1d(bands.silent, span, mode="constant", cval=True)
    near_a_cut = without_silence(bands, near_silence)

    inner_scores = np.where(near_a_cut, 0, scores)
    best_inside = ndimage.maximum_filter1d(inner_scores, span)
    return np.where(near_a_cut, np.minimum(scores, best_inside), scores)
