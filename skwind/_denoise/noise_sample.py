"""Read and check a user's sample of noise alone."""

import os
from dataclasses import replace

import numpy as np

from skwind._audio.recordings import Recording, check_recordings
from skwind._validation.types import Sound

_NAME = "noise_sample"
_LONGEST = 30.0  # seconds that are used; more would say no more, and is read for every file
_SHORTEST = 0.5  # seconds, or about ten frames


def open_noise_sample(sample: Sound, plain_rate: float) -> Recording:
    """The part of the sample that is used. A plain array is taken to be at ``plain_rate``."""
    if not _is_one_sound(sample):
        raise ValueError(
            f"{_NAME} is not one sound: give a path, an array of samples, or an (array, rate) "
            "pair, without a list around it."
        )
    try:
        (recording,) = check_recordings([sample])
        if recording.is_plain_array:
            recording = replace(recording, rate=plain_rate)
        return recording.between(0, _LONGEST)
    except (ValueError, TypeError, OSError) as error:
        raise _unreadable(error) from error


def read_noise_sample(recording: Recording, sample_rate: float) -> np.ndarray:
    """The mean of the sample's channels, at ``sample_rate``."""
    try:
        samples = recording.read(sample_rate, channel=None)
    except (ValueError, OSError) as error:
        raise _unreadable(error) from error

    if recording.duration < _SHORTEST:
        raise ValueError(
            f"{_NAME} lasts {recording.duration:.3g} s, which is too short to measure: give at "
            f"least {_SHORTEST:g} s of noise, and several seconds if you can."
        )
    if samples.min() == samples.max():
        raise ValueError(
            f"{_NAME} is silent in the {recording.duration:.3g} s that are used: give a stretch "
            "that holds the noise and no calls."
        )
    return samples


def _is_one_sound(sample: object) -> bool:
    if isinstance(sample, list | tuple) and len(sample) > 0:
        return not isinstance(sample[0], str | os.PathLike | tuple)
    return isinstance(sample, os.PathLike) or hasattr(sample, "__len__")


def _unreadable(error: Exception) -> ValueError:
    # The checks of X refer to the sample as the first item of X.
    cause = str(error).replace("X[0]", "it").replace("Each item of X is", "It must be")
    return ValueError(f"{_NAME} cannot be used: {cause}")
