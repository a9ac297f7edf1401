"""Wind-adjusted features of detected events, for `EventClassifier`.

It takes one recording's log-adjusted `BandEnergies`, and its events' times and scores. It returns a
row of numbers per event. All are of the order of 1, so a classifier needs no scaler.

Most are made from the *rise*: how far each band stands above its background in each of the event's
windows, in natural log energy (1 is 4.3 dB). A mean over the event weighs each window by its
loudness, so that the quiet ends of a loose detection count for little.

``log_duration``
    The log of the event's length in seconds.
``log_score``
    The log of the detector's score.
``loudness``
    The target's rise in the event's loudest window.
``peakiness``
    How far the target's highest band rises above its median band. It is large for a whistle.
``concentration``
    How few of the target's bands hold the energy: 0 if all share it equally, and the log of their
    number if one has it all.
``pitch``
    The energy's centre within the target, from -1 at the lowest band to 1 at the highest.
``sweep``
    The slope of that pitch over the event. It is positive for a rising call.
``wobble``
    The standard deviation of that pitch.
``flutter``
    The mean change of loudness from one window to the next, as a share of the greatest loudness. It
    is large for a pulsed call.
``floor_jump``
    How far the target's noise floor stands above its median around the event. It is large for a
    gust or a raindrop, which lifts every band.
``rise_<centre>Hz``
    Each band's mean rise, relative to the greatest. These give the shape of the event's spectrum,
    with any harmonics outside the target.
"""

from typing import NamedTuple

import numpy as np

from skwind._bands.energies import BandEnergies
from skwind._noise.floor import log_energy
from skwind._noise.usable_bands import typical_log_energy

_CONTEXT = 20  # windows on either side of an event, which show its background
_BACKGROUND_QUANTILE = 0.3  # of those windows. It is low, because the event is among them.
_ENOUGH_WINDOWS = 4096  # to measure a band's usual ratio to the floor
_HIGHEST_RISE = 20  # 87 dB. Anything more is the step up from digital silence.
_EPSILON = 1e-3  # Added where a value may be 0, it keeps logs and shares finite.
# These two are added to divisors, so that a brief or a faint event does not magnify its noise.
_SWEEP_REGULARISER = 0.1
_SPECTRUM_REGULARISER = 0.5


class _Shape(NamedTuple):
    """The features that come before the spectrum. Saved models depend on their order."""

    log_duration: float
    log_score: float
    loudness: float
    peakiness: float
    concentration: float
    pitch: float
    sweep: float
    wobble: float
    flutter: float
    floor_jump: float


def feature_names(bands: BandEnergies) -> list[str]:
    """The columns of `event_features`."""
    rises = [f"rise_{frequency:.0f}Hz" for frequency in bands.frequencies]
    return [*_Shape._fields, *rises]


def event_features(bands: BandEnergies, times: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A row of features for each event, given their ``times`` (n, 2) in seconds and ``scores``."""
    features = np.empty((len(times), len(_Shape._fields) + len(bands.dof)))
    if len(times) == 0:
        return features
    # The energies are already divided by their floor, so this is a log ratio to the floor.
    usual_ratio = typical_log_energy(bands, _ENOUGH_WINDOWS)
    for row, (start, end) in enumerate(times):
        first = round(start / bands.window)
        stop = max(first + 1, round(end / bands.window))
        features[row] = _describe(bands, first, stop, scores[row], usual_ratio)
    return features


def _describe(
    bands: BandEnergies, first: int, stop: int, score: float, usual_ratio: np.ndarray
) -> np.ndarray:
    """The features of the event that fills the windows from ``first`` up to ``stop``."""
    target = bands.target_bands or list(range(len(bands.dof)))
    context = slice(max(0, first - _CONTEXT), stop + _CONTEXT)
    event = slice(first - context.start, stop - context.start)  # within the context
    ratio = log_energy(bands.energies[context])
    floor = log_energy(np.asarray(bands.floor)[context])

    rise = _rise(ratio, floor, usual_ratio)[event]  # (windows, bands)
    target_rise = rise[:, target]
    # The energy that the event adds, in units of the background.
    added_energy = np.expm1(target_rise) + _EPSILON
    band_shares = added_energy / added_energy.sum(axis=1, keepdims=True)

    # Each of these has a value per window, and `weights @ values` is its mean over the event.
    loudness = np.log1p(added_energy.mean(axis=1))
    weights = loudness / loudness.sum()
    peakiness = target_rise.max(axis=1) - np.median(target_rise, axis=1)
    concentration = np.log(len(target) * (band_shares**2).sum(axis=1))  # from Simpson's index
    pitch = band_shares @ np.linspace(-1, 1, len(target))
    target_floor = floor[:, target].mean(axis=1)
    # The steps up from the background and down to it again are counted too.
    loudness_steps = np.abs(np.diff(loudness, prepend=0, append=0))

    sweep, wobble = _movement(pitch, weights)
    shape = _Shape(
        log_duration=np.log((stop - first) * bands.window),
        log_score=np.log(score + _EPSILON),
        loudness=loudness.max(),
        peakiness=weights @ peakiness,
        concentration=weights @ concentration,
        pitch=weights @ pitch,
        sweep=sweep,
        wobble=wobble,
        flutter=loudness_steps.mean() / loudness.max(),
        floor_jump=weights @ target_floor[event] - np.median(target_floor),
    )
    spectrum = weights @ rise
    relative_spectrum = spectrum / (spectrum.max() + _SPECTRUM_REGULARISER)
    return np.concatenate([shape, relative_spectrum])


def _rise(ratio: np.ndarray, floor: np.ndarray, usual_ratio: np.ndarray) -> np.ndarray:
    """How far each band stands above its background, from logs (windows, bands) around an event.

    It is the lesser of two measures. A gust makes a band louder, but does not lift it above the
    floor. A misfit of the floor, far from the target, lifts it above the floor, but no louder.
    """
    above_floor = ratio - usual_ratio
    energy = ratio + floor
    above_surroundings = energy - np.quantile(energy, _BACKGROUND_QUANTILE, axis=0)
    return np.minimum(above_floor, above_surroundings).clip(0, _HIGHEST_RISE)


def _movement(pitch: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The slope of a weighted regression of ``pitch`` on time, and its standard deviation."""
    time = np.linspace(-1, 1, len(pitch))
    centred_time = time - weights @ time
    centred_pitch = pitch - weights @ pitch
    covariance = weights @ (centred_pitch * centred_time)
    time_variance = weights @ centred_time**2
    slope = covariance / (time_variance + _SWEEP_REGULARISER)
    return slope, np.sqrt(weights @ centred_pitch**2)
