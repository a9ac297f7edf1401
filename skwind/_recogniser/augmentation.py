"""Data augmentation: random crops with a change of pitch, tempo and gain, mixed into other audio.

The data are ratios of energy to noise floor, so a lower gain also simulates a call in louder wind.
Negatives get every augmentation that calls do, so that the model cannot use its artefacts as a cue.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from skwind._recogniser.synthesis import log_uniform
from skwind._recogniser.training_set import CALL, TrainingSet
from skwind._runtime.jit import kernel

_ATTENUATION = (0.25, 5.0)  # limits of a sound's largest attenuation, in natural log energy
_STRENGTH_QUANTILE = 0.7  # A sound's level is this quantile of its windows' peaks.
_FAINTEST = 3.0  # ratio to the floor (5 dB): within those limits, no sound is made fainter
_WIND_SHARE = 0.3  # of the crops get a spectral tilt, as wind that masks low or high bands gives
_WIND_TILT = 4.0  # standard deviation of the log gain, half of the spectrum away from the call
_EMPTY = 0.2  # A band whose ratio stays below this lies above its recording's Nyquist frequency.
_NOISE_WINDOWS = 4096

# For pasting trimmed clips into background.
_SERIES_SHARE = 0.6  # of the crops get several clips in a row
_GAPS = (0.15, 2.0)  # between the notes of a series, in calls' lengths
_LONGEST_DECAY = 0.8  # the share of a window's energy that lasts into the next
_NOISE_PEAK = 2.0  # ratio to the floor: what stands above this is sound, and reverberates


class Warp(NamedTuple):
    """Standard deviations of the natural logs of the factors that change a sound."""

    tempo: float
    pitch: float


#: As much as one animal's calls vary.
SLIGHT = Warp(tempo=0.08, pitch=0.08)
#: Enough to make another species' song from a known one, so it is only for negatives.
STRONG = Warp(tempo=0.3, pitch=0.25)


class Crop(NamedTuple):
    """A stretch of sound, and what to learn from each window of it."""

    ratios: np.ndarray
    """Of energy to noise floor, of shape (windows, bands)."""
    targets: np.ndarray
    """Of shape (windows, labels)."""


class Augmenter:
    """Makes crops of ``length`` windows from a training set."""

    def __init__(self, data: TrainingSet, length: int, rng: np.random.Generator) -> None:
        self._data, self._rng = data, rng
        self._offsets = np.arange(length) - length // 2
        self._dof = data.dof.astype(np.float32)
        self._band_edges = (data.frequencies[1:] + data.frequencies[:-1]) / 2
        # A spectral tilt attenuates the bands on one side of the call's middle.
        places = np.linspace(-1, 1, len(data.dof))
        self._tilts = [places - places[bands].mean() for bands in data.call_bands]
        # For the cross term in `_mix_spectra`. Adjacent cells overlap, so it is blurred.
        shape = (_NOISE_WINDOWS + length, len(data.dof))
        noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 0.5)
        self._noise = noise / noise.std()

    def augment(
        self, span: np.ndarray, label: int, targets: np.ndarray, background: Crop, warp: Warp
    ) -> Crop:
        """The sound in and around ``span``, altered and mixed into ``background``.

        ``targets`` are those of the whole training set. Where the crop runs past the ends of the
        sound's recording there is only the background.
        """
        start, end = span[:2]
        part = self._data.parts[int((start + end) / 2)]
        recording = slice(*self._data.part_edges[part : part + 2])
        middle = self._rng.uniform(start, end)
        return self._overlaid(recording, middle, span, label, targets, background, warp)

    def paste(
        self,
        spans: Iterator[np.ndarray],
        label: int,
        targets: np.ndarray,
        background: Crop,
        warp: Warp,
    ) -> Crop:
        """One or a series of ``spans``, without what surrounds them, in ``background``.

        A clip that is trimmed to its call lacks the neighbouring notes and the reverberation that
        a call has in a recording, so both are simulated.
        """
        rng = self._rng
        is_series = rng.random() < _SERIES_SHARE
        gap = max(1, self._data.call_lengths[label] * log_uniform(*_GAPS, rng))
        crop = background
        place = rng.uniform(0, len(self._offsets) / 2)  # where the next sound starts in the crop
        for span in spans:
            start, end = span[:2]
            clip = slice(math.floor(start), math.ceil(end))
            middle = start - place - self._offsets[0]
            crop = self._overlaid(clip, middle, span, label, targets, crop, warp)
            place += end - start + gap
            if not is_series or place >= len(self._offsets):
                break

        sounds = (crop.ratios - background.ratios - _NOISE_PEAK).clip(0)
        decay = rng.uniform(0, _LONGEST_DECAY)
        echo = signal.lfilter([0, decay * rng.random()], [1, -decay], sounds, axis=0)
        return crop._replace(ratios=crop.ratios + echo.astype(np.float32))

    def _overlaid(
        self,
        source: slice,
        middle: float,
        span: np.ndarray,
        label: int,
        targets: np.ndarray,
        background: Crop,
        warp: Warp,
    ) -> Crop:
        """The windows of ``source`` over ``background``, with ``middle`` at the crop's middle."""
        data, rng = self._data, self._rng
        # The nearest window and band are taken, because interpolating would smooth the noise.
        windows = middle - source.start + rng.lognormal(0, warp.tempo) * self._offsets
        bands = self._band_edges.searchsorted(rng.lognormal(0, warp.pitch) * data.frequencies)
        gain = np.full(len(bands), self._random_gain(span, label), np.float32)
        if rng.random() < _WIND_SHARE:
            gain *= np.exp(rng.normal(0, _WIND_TILT) * self._tilts[label]).clip(max=1)

        original = data.ratios[source], targets[source], data.silent[source]
        sound, noise, mixed_targets = _overlay(*original, windows, bands, gain, *background)
        ratios = self._mix(sound, noise)
        # Energy above the background's Nyquist frequency would reveal the added sound.
        ratios[:, background.ratios.max(axis=0) < _EMPTY] = 0
        return Crop(ratios, mixed_targets)

    def add(self, energy: np.ndarray, background: Crop) -> Crop:
        """A synthetic sound, which has no noise of its own, mixed into ``background``."""
        return Crop(self._mix(energy, background.ratios), background.targets)

    def plain_noise(self) -> np.ndarray:
        """The ratios of stationary noise."""
        shape = len(self._offsets), len(self._dof)
        return (self._rng.chisquare(self._dof, shape) / self._dof).astype(np.float32)

    def _random_gain(self, span: np.ndarray, label: int) -> float:
        """A gain of at most 1. The louder the sound, the lower it may be."""
        peaks = np.sort(self._data.peaks[int(span[0]) : int(span[1]) + 1, label])
        strength = max(peaks[int(_STRENGTH_QUANTILE * len(peaks))], 1.0)
        least, most = _ATTENUATION
        headroom = min(max(math.log(strength / _FAINTEST), least), most)
        return math.exp(-self._rng.uniform(0, headroom))

    def _mix(self, sound: np.ndarray, background: np.ndarray) -> np.ndarray:
        start = self._rng.integers(_NOISE_WINDOWS)
        return _mix_spectra(sound, background, self._dof, self._noise[start:])


@kernel
def _overlay(
    ratios: np.ndarray,
    targets: np.ndarray,
    silent: np.ndarray,
    windows: np.ndarray,
    bands: np.ndarray,
    gain: np.ndarray,
    background: np.ndarray,
    background_targets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some ``windows`` and ``bands`` of a recording at a gain, the background, and their targets.

    The sound is scaled by the gain and the background by 1 - gain, so noise stays at the floor.
    """
    sound = np.zeros_like(background)
    noise = background.copy()
    mixed_targets = background_targets.copy()
    for row in range(len(windows)):
        window = math.floor(windows[row])
        if not 0 <= window < len(ratios) or silent[window]:
            continue
        for band in range(len(bands)):
            sound[row, band] = gain[band] * ratios[window, bands[band]]
            noise[row, band] *= 1 - gain[band]
        for label in range(targets.shape[1]):
            new, old = targets[window, label], mixed_targets[row, label]
            # Unless it is a call, IGNORED overrides UNLABELLED, which overrides BACKGROUND.
            mixed_targets[row, label] = new if new == CALL else min(new, old)
    return sound, noise, mixed_targets


@kernel
def _mix_spectra(
    first: np.ndarray, second: np.ndarray, dof: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Mix two power spectra, with a random cross term. Without it the noise would be too smooth.

    That term is about normal, with a variance of ``4 * first * second / dof``.
    """
    total = np.empty(first.shape, np.float32)
    for row in range(first.shape[0]):
        for band in range(first.shape[1]):
            a, b = first[row, band], second[row, band]
            cross_term = np.float32(2) * np.sqrt(a) * np.sqrt(b / dof[band]) * noise[row, band]
            total[row, band] = max(a + b + cross_term, np.float32(0))
    return total
