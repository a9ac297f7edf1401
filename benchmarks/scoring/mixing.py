"""Test recordings with wind or a survey's background added, and clips to train on."""

import math
from functools import cache

import numpy as np
import soundfile
from scipy import signal

WIND_DB = 10.0  # by which the wind's median level exceeds the recording's
CLIP_SECONDS = 3.0  # as in BirdNET
# Neighbouring files are often minutes apart, so backgrounds are taken at a stride.
_BACKGROUND_STRIDE = 7


def read_mono(path, frames=-1):
    """The first channel, and the sample rate."""
    channels, rate = soundfile.read(path, frames, always_2d=True)
    return channels[:, 0], rate


def with_wind(paths, winds):
    """Yield each recording with a random stretch of one of the ``winds``, which take turns."""
    rng = np.random.default_rng(0)

    @cache
    def wind_of_unit_level(path, rate):
        samples, own_rate = read_mono(path)
        resampled = signal.resample_poly(samples, rate, own_rate)
        return resampled / _median_level(resampled, rate, path)

    for number, path in enumerate(paths):
        recording, rate = read_mono(path)
        wind = wind_of_unit_level(winds[number % len(winds)], rate)
        looped = np.resize(np.roll(wind, -rng.integers(len(wind))), len(recording))
        level = _median_level(recording, rate, path) * 10 ** (WIND_DB / 20)
        yield _within_full_scale(recording + level * looped), rate


def with_background(paths, backgrounds):
    """Yield each recording mixed with one of the ``backgrounds``, at that one's rate and level.

    Without this, the recorder's own sound would tell a model which recordings hold calls.
    """
    for number, path in enumerate(paths):
        chosen = backgrounds[number * _BACKGROUND_STRIDE % len(backgrounds)]
        rate = soundfile.info(chosen).samplerate
        original, own_rate = read_mono(path)
        recording = signal.resample_poly(original, rate, own_rate)

        background, _ = read_mono(chosen, len(recording))
        # Mirroring lengthens a short background without a click.
        background = np.pad(background, (0, len(recording) - len(background)), "symmetric")
        gain = _median_level(background, rate, chosen) / _median_level(recording, rate, path)
        yield _within_full_scale(gain * recording + background), rate


def _median_level(samples, rate, path):
    """The median, over tenths of a second, of the standard deviation."""
    tenth = min(rate // 10, len(samples))
    tenths = np.lib.stride_tricks.sliding_window_view(samples, tenth)[::tenth]
    level = np.median(tenths.std(axis=1))
    if level == 0:
        raise ValueError(f"{path} is mostly digital silence, so it cannot be mixed: leave it out.")
    return level


def _within_full_scale(samples):
    return samples / np.abs(samples).max(initial=1.0)


def cut_clips(task, trimmed):
    """X and y for learning from weak labels: clips labelled "call", and background labelled "".

    Each recording is cut into clips of 3 s from a random offset. Those that no call touches are
    background. The calls' clips are those that hold a call's middle or, if ``trimmed``, the calls
    themselves.
    """
    rng = np.random.default_rng(0)
    X, y = [], []
    for path, calls in zip(task.paths, task.calls, strict=True):
        samples, rate = read_mono(path)
        for start, end, label in _clip_times(calls, len(samples) / rate, trimmed, rng):
            X.append((samples[int(start * rate) : int(end * rate)], rate))
            y.append(label)
    return X, y


def _clip_times(calls, duration, trimmed, rng):
    starts, ends = calls["start"].to_numpy(), calls["end"].to_numpy()
    middles = (starts + ends) / 2
    if trimmed:
        for start, end in zip(starts, ends, strict=True):
            yield start, end, "call"

    n_clips = max(1, math.floor(duration / CLIP_SECONDS))
    offset = rng.uniform(0, duration % CLIP_SECONDS) if duration > CLIP_SECONDS else 0
    for start in offset + CLIP_SECONDS * np.arange(n_clips):
        end = start + CLIP_SECONDS
        if np.all((ends <= start) | (starts >= end)):
            yield start, end, ""
        elif not trimmed and np.any((start <= middles) & (middles <= end)):
            yield start, end, "call"
