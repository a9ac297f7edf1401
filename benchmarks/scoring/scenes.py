"""Mixtures of real calls and real weather, for the band detector and the denoisers.

A sound is a pair of samples and their rate.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from scoring.mixing import read_mono
from scoring.tasks import list_audio


class Species(NamedTuple):
    """All that a detector is told."""

    sample_rate: int
    band: tuple[float, float]
    window: float
    max_duration: float = 2.0


class Source(NamedTuple):
    """Where a species' calls are cut from."""

    file: str
    starts: tuple[float, ...]
    duration: float
    passband: tuple[float, float]
    speed: float = 1.0


class Scene(NamedTuple):
    samples: np.ndarray
    calls: np.ndarray
    """Starts and ends in seconds, of shape (calls, 2)."""


SPECIES = {
    "bittern": Species(4000, (125.0, 187.5), 0.096),
    "kiwi_male": Species(16000, (1500.0, 2250.0), 0.1),
    "kiwi_female": Species(8000, (1500.0, 2500.0), 0.1),
    "low_whistle": Species(8000, (750.0, 1125.0), 0.1),
}
# The times of the kiwis' syllables are model-labelled.
_MALE_KIWI = Source("recordings/kiwi_duet.wav", (14.5, 15.55, 16.6, 18.7), 0.55, (1300, 4500))
_SOURCES = {
    "bittern": Source("calls/bittern_boom.wav", (0.55,), 0.75, (80, 300)),
    "kiwi_male": _MALE_KIWI,
    "kiwi_female": Source("recordings/kiwi_duet.wav", (41.25, 42.35), 0.6, (600, 3300)),
    "low_whistle": _MALE_KIWI._replace(speed=0.5),
}
_FADE = 0.1  # of a call, half at either end

# A scene has one call in each slot, after a random delay. Times are in seconds.
_FIRST_SLOT, _SLOT, _LONGEST_DELAY = 0.5, 5.0, 2.5
_SHORTEST_LAST_SLOT = 3.9
_SNR_DB = (3, 15)  # over the weather's median power in the call's band
_TOLERANCE = 1.0  # seconds by which a detection may reach beyond its call

DENOISING_RATE = 16000
#: The band of each clean sound, in Hz. The last two share theirs with the wind.
BIRD_BANDS = {
    "spinetail": (2000, 7900),
    "bengalese_finch": (500, 7900),
    "dawn_chorus": (1000, 7900),
    "low_whistle": (650, 2250),
    "bittern": (80, 300),
}
_CALLS_IN_BOUT = 8
_MIXING_SNRS_DB = (12, 0, -12)


def read_sounds(folder):
    """Each sound in a folder, by its name."""
    return {Path(path).stem: read_mono(path) for path in list_audio(folder)}


def resample(sound, rate):
    samples, own_rate = sound
    return signal.resample_poly(samples, rate, own_rate, window=("kaiser", 10.0))


def band_pass(samples, rate, band):
    """A sixth-order Butterworth filter, run forwards and backwards."""
    sections = signal.butter(6, band, "bandpass", fs=rate, output="sos")
    return signal.sosfiltfilt(sections, samples)


def calls(data, name):
    """A species' calls. They are filtered and faded, so that their background is no clue."""
    source = _SOURCES[name]
    samples, rate = read_mono(Path(data, source.file))
    filtered = band_pass(samples, rate, source.passband)
    sounds = []
    for start in source.starts:
        call = filtered[round(start * rate) : round((start + source.duration) * rate)]
        faded = call * signal.windows.tukey(len(call), _FADE)
        sounds.append((faded, round(rate * source.speed)))
    return sounds


def detection_scenes(species, call_sounds, weathers, repeats, seed=0):
    """``repeats`` scenes in each of the ``weathers`` whose sample rate is high enough."""
    rng = np.random.default_rng(seed)
    rate = species.sample_rate
    resampled = [resample(sound, rate) for sound in call_sounds]
    unit_calls = [call / _rms(band_pass(call, rate, species.band)) for call in resampled]

    scenes = []
    for weather in usable_weather(species, weathers):
        in_band = band_pass(weather, rate, species.band)
        window = round(species.window * rate)
        windows = np.lib.stride_tricks.sliding_window_view(in_band, window)[::window]
        level = np.sqrt(np.median(np.mean(windows**2, axis=1)))
        level_calls = [level * call for call in unit_calls]
        scenes += [_add_calls(weather, rate, level_calls, rng) for _ in range(repeats)]
    return scenes


def usable_weather(species, weathers):
    """The samples, at the species' rate, of the sounds that were recorded at no lower a rate."""
    rate = species.sample_rate
    return [resample(sound, rate) for sound in weathers if sound[1] >= rate]


def _add_calls(weather, rate, choices, rng):
    samples, times = weather.copy(), []
    for slot in np.arange(_FIRST_SLOT, len(weather) / rate - _SHORTEST_LAST_SLOT, _SLOT):
        call = choices[rng.integers(len(choices))] * 10 ** (rng.uniform(*_SNR_DB) / 20)
        first = round((slot + rng.uniform(0, _LONGEST_DELAY)) * rate)
        samples[first : first + len(call)] += call
        times.append([first, first + len(call)])
    return Scene(samples, np.reshape(times, (-1, 2)) / rate)


def _rms(samples):
    return np.sqrt(np.mean(samples**2))


class Counts(NamedTuple):
    calls_found: int
    false_alarms: int
    calls: int

    @property
    def f1(self):
        return 2 * self.calls_found / (self.calls_found + self.false_alarms + self.calls)


def count_detections(scenes, detections):
    """Score arrays of starts and ends, in the way that AviaNZ's quoted figures were scored.

    Unlike in `skwind.metrics`, a call that is found in several pieces gives no false alarm.
    """
    totals = np.zeros(3, int)
    for scene, times in zip(scenes, detections, strict=True):
        starts, ends = times[:, [0]], times[:, [1]]
        call_starts, call_ends = scene.calls.T
        overlaps = np.minimum(ends, call_ends) > np.maximum(starts, call_starts)
        stays_near = (starts >= call_starts - _TOLERANCE) & (ends <= call_ends + _TOLERANCE)
        matches = overlaps & stays_near  # of shape (detections, calls)
        n_true = matches.any(axis=1).sum()
        totals += matches.any(axis=0).sum(), len(times) - n_true, len(scene.calls)
    return Counts(*totals.tolist())


def clean_birds(data):
    """The samples of each of `BIRD_BANDS`, at `DENOISING_RATE`."""
    birds = {}
    for name in BIRD_BANDS:
        if name in _SOURCES:
            sound = _bout(calls(data, name))
        else:
            sound = read_mono(Path(data, "recordings", f"{name}.wav"))
        birds[name] = resample(sound, DENOISING_RATE)
    return birds


def _bout(sounds):
    """The calls in rotation, each after a second of silence."""
    _, rate = sounds[0]
    pieces = []
    for number in range(_CALLS_IN_BOUT):
        call, _ = sounds[number % len(sounds)]
        pieces += [np.zeros(rate), call]
    return np.concatenate(pieces), rate


def denoising_mixtures(bird, noises):
    """Yield the clean and the noisy samples, for each noise at each SNR of the paper."""
    for noise in noises:
        clean, noise = bird[: len(noise)], noise[: len(bird)]
        for snr_db in _MIXING_SNRS_DB:
            gain = _rms(clean) / _rms(noise) * 10 ** (-snr_db / 20)
            yield clean, clean + gain * noise
