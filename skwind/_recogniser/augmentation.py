"""Altered copies of the labelled sound, so that a few calls can stand for many.

A copy is a stretch of one recording, a little higher or lower, faster or slower, and fainter, heard
against the background of another. Once the floor is divided out, a fainter call is also what wind
leaves of one. Other loud sounds are copied in the same way, so that no trace of the copying gives
a call away.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skwind._recogniser.examples import BACKGROUND, CALL, Clip, Examples, join_clips
from skwind._recogniser.synthesis import add_weather

_CALLS_PER_COPY = 12  # a copy is as long as this many calls
_COPY_WINDOWS = (96, 4000)  # but within these limits
# Standard deviations of the natural logs of the factors.
_TEMPO_CHANGE = 0.12
_PITCH_CHANGE = 0.04
_OTHERS_PITCH_CHANGE = 0.15  # Wider, to stand for the animals that were not recorded.
_TILT = 0.7  # of the gain at either end of the spectrum

_MOST_FADING = 4.0  # in natural log energy (17 dB)
_LEAST_FADING = 0.25  # even the faintest call may fade this much
_FAINTEST = 8.0  # ratio to the floor (9 dB): calls are not faded to less than this
_LOUD = 0.6  # in log energy: a window's loudest band is this far above its usual in a sound
_ABOVE_NOISE = 2.75  # ratio to the floor: a smoothed energy above this is a sound, and not noise
# The shares of the copies that are heard in bad weather, with other animals, and from closer by.
_IN_WEATHER = 0.05
_IN_COMPANY = 0.3
_CLOSER = 0.2
_MOST_AMPLIFYING = 2.5  # in natural log energy (11 dB)
# Of the copies of other sounds, up to this share are of rejected events, and this many for each.
_REJECTED_SHARE = 0.5
_MOST_REPEATS = 10


class Copy(NamedTuple):
    """A copy, and the place that it was made from."""

    clip: Clip
    recording: int
    window: int


class Copier:
    """Makes copies of ``examples``, which must have some windows without a call."""

    def __init__(self, examples: Examples, rng: np.random.Generator) -> None:
        self._examples, self._rng = examples, rng
        self._backgrounds = _backgrounds(examples)
        self._loudness = [loudness(clip.ratios) for clip in examples.recordings]
        # Neighbouring windows and bands overlap, so their noise is correlated.
        shape = (2 * _COPY_WINDOWS[1], len(examples.dof))
        grain = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 0.5)
        self._grain = grain / grain.std()

    def of_calls(self, count: int) -> list[Copy]:
        """Copies around calls, of each label in turn."""
        copies = []
        for number in range(count):
            label = number % len(self._examples.calls)
            calls = self._examples.calls[label]
            # A recording with many calls holds one animal, and must not drown out the others.
            recording = self._choose(np.sqrt([len(spans) for spans in calls]))
            start, end = self._rng.choice(calls[recording])
            copies.append(self._copy(recording, self._rng.uniform(start, end), label, True))
        return copies

    def of_other_sounds(self, count: int) -> list[Copy]:
        """Copies around rejected events and whatever else is loud, or noise where nothing is."""
        chances = []
        for clip, loud in zip(self._examples.recordings, self._loudness, strict=True):
            no_call = (clip.marks != CALL).all(axis=1)
            chances.append(np.cumsum(np.sqrt(loud) * no_call + 1e-3))
        weights = np.sqrt([chance[-1] for chance in chances])
        copies = self._of_rejected(count)
        for number in range(count - len(copies)):
            recording = self._choose(weights)
            chance = chances[recording]
            window = np.searchsorted(chance, self._rng.uniform(0, chance[-1]))
            label = number % len(self._examples.calls)
            copies.append(self._copy(recording, window + 0.5, label, False))
        return copies

    def _of_rejected(self, count: int) -> list[Copy]:
        """Their share of ``count`` copies. A model took them for calls, so they teach the most."""
        rejected = self._examples.rejected
        totals = np.array([len(spans) for spans in rejected])
        wanted = min(int(_REJECTED_SHARE * count), _MOST_REPEATS * totals.sum())
        copies = []
        for number in range(wanted):
            recording = self._choose(np.sqrt(totals))
            start, end = self._rng.choice(rejected[recording])
            label = number % len(self._examples.calls)
            copies.append(self._copy(recording, self._rng.uniform(start, end), label, False))
        return copies

    def of_weather(self, count: int, windows: int) -> list[Clip]:
        """Clips of weather alone."""
        marks = np.full((windows, len(self._examples.calls)), BACKGROUND, np.int8)
        backgrounds = (self._background(windows).ratios for _ in range(count))
        return [Clip(add_weather(ratios, self._rng), marks) for ratios in backgrounds]

    def _choose(self, weights: np.ndarray) -> int:
        return int(self._rng.choice(len(weights), p=weights / weights.sum()))

    def _copy(self, recording: int, middle: float, label: int, is_call: bool) -> Copy:
        rng = self._rng
        sound = self._warp(recording, middle, label, is_call)
        background = self._background(len(sound.ratios))
        noise = background.ratios
        if rng.random() < _IN_WEATHER:
            noise = add_weather(noise, rng)
        ratios = self._mix(sound.ratios, noise, self._fading(sound, label))

        if rng.random() < _IN_COMPANY:
            company = self._background(len(ratios)).ratios
            ratios += rng.random() * _sounds_in(company)
        if rng.random() < _CLOSER:
            ratios += np.exp(rng.uniform(0, _MOST_AMPLIFYING)) * _sounds_in(ratios)

        # Apart from the calls, a window is checked only if it was in both parts of the mixture.
        marks = np.where(sound.marks == CALL, CALL, np.minimum(sound.marks, background.marks))
        return Copy(Clip(ratios, marks), recording, int(middle))

    def _warp(self, recording: int, middle: float, label: int, is_call: bool) -> Clip:
        """A stretch of a recording at another tempo and pitch."""
        source = self._examples.recordings[recording]
        length = int(np.clip(_CALLS_PER_COPY * self._examples.call_lengths[label], *_COPY_WINDOWS))
        tempo = self._rng.lognormal(0, _TEMPO_CHANGE)
        middle = min(max(middle, 0), len(source.ratios) - 1)
        windows = np.floor(middle + tempo * (np.arange(length) - length // 2)).astype(int)
        windows = windows[(windows >= 0) & (windows < len(source.ratios))]

        frequencies = self._examples.frequencies
        pitch = self._rng.lognormal(0, _PITCH_CHANGE if is_call else _OTHERS_PITCH_CHANGE)
        bands = np.interp(pitch * frequencies, frequencies, np.arange(len(frequencies)))
        # The nearest window and band are taken, because interpolating would smooth the noise.
        return Clip(source.ratios[windows][:, bands.round().astype(int)], source.marks[windows])

    def _fading(self, sound: Clip, label: int) -> np.ndarray:
        """A gain of at most 1 for each band, which leaves the sound just audible at worst."""
        in_call = sound.marks[:, label] == CALL
        peaks = sound.ratios[:, self._examples.call_bands[label]].max(axis=1)
        peaks = np.sort(peaks[in_call] if in_call.any() else peaks)
        strength = max(peaks[int(0.7 * len(peaks))], 1.0)
        room = np.clip(np.log(strength / _FAINTEST), _LEAST_FADING, _MOST_FADING)
        tilt = np.linspace(-1, 1, sound.ratios.shape[1]) * self._rng.normal(0, _TILT)
        return np.exp(tilt - self._rng.uniform(0, room)).clip(max=1).astype(np.float32)

    def _mix(self, sound: np.ndarray, background: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """The ratios of two sounds that are heard at once, with their noise still at level 1."""
        first = gain * sound
        second = (1 - gain) * background
        # Waves add, and not energies: without their interference the noise would be too smooth.
        start = self._rng.integers(len(self._grain) - len(sound))
        spread = 2 * np.sqrt(first) * np.sqrt(second / self._examples.dof.astype(np.float32))
        interference = spread * self._grain[start : start + len(sound)]
        return np.maximum(first + second + interference, 0)

    def _background(self, windows: int) -> Clip:
        ratios, marks = self._backgrounds
        rows = (self._rng.integers(len(ratios)) + np.arange(windows)) % len(ratios)
        return Clip(ratios[rows], marks[rows])


def loudness(ratios: np.ndarray) -> np.ndarray:
    """How far each window's loudest band stands out, in log energy; 0 in plain noise."""
    peaks = ndimage.uniform_filter1d(np.log1p(ratios.max(axis=1)), 3)
    return (peaks - np.quantile(peaks, 0.3) - _LOUD).clip(0).astype(float)


def _sounds_in(ratios: np.ndarray) -> np.ndarray:
    """What stands clear of the noise."""
    return (ndimage.uniform_filter1d(ratios, 3, axis=0) - np.float32(_ABOVE_NOISE)).clip(0)


def _backgrounds(examples: Examples) -> Clip:
    """All windows that are clear of calls, end to end."""
    # Half a call's length is left on either side for echoes, unless that leaves nothing.
    for width in (int(examples.call_lengths.min()) | 1, 1):
        clear = []
        for clip in examples.recordings:
            near_call = ndimage.maximum_filter1d((clip.marks == CALL).any(axis=1), width)
            clear.append(Clip(clip.ratios[~near_call], clip.marks[~near_call]))
        if any(len(clip.ratios) for clip in clear):
            break
    return join_clips(clear)
