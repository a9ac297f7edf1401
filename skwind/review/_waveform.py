"""Read a short interval of a recording, to show or to play."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from skwind._audio.files import open_audio

_BLOCK = 2**18  # frames that are read at a time
MOST_SAMPLES = 2**24  # in one excerpt: six minutes at 48 kHz, or 44 s at 384 kHz


class Waveform(NamedTuple):
    """One channel's samples, their rate in Hz, and the time of the first in seconds."""

    samples: np.ndarray
    rate: int
    start: float


def read_waveform(path: Path, start: float, end: float, channel: int | None) -> Waveform:
    """As much of the interval from ``start`` to ``end`` seconds as the recording has."""
    if not -np.inf < start < end < np.inf:
        raise ValueError(f"the interval from {start:g} to {end:g} s must start before it ends")
    with open_audio(path) as audio:
        rate = audio.sample_rate
        first = max(0, round(start * rate))
        stop = min(audio.frames, round(end * rate))
        if stop <= first:
            raise ValueError(
                f"{path} lasts {audio.duration:g} s, and has nothing from {start:g} to {end:g} s; "
                "check that it is the recording that was analysed"
            )
        if stop - first > MOST_SAMPLES:
            raise ValueError(
                f"at most {MOST_SAMPLES / rate:.0f} s of {path.name} can be shown or played at "
                "once; choose a shorter interval"
            )
        blocks = [_mono(block, channel) for block in audio.blocks(_BLOCK, start=first, stop=stop)]
    samples = np.nan_to_num(np.concatenate(blocks), posinf=0, neginf=0)
    return Waveform(samples - samples.mean(), rate, first / rate)


def _mono(block: np.ndarray, channel: int | None) -> np.ndarray:
    if channel is None or channel >= block.shape[1]:
        return block.mean(axis=1)
    return block[:, channel].copy()  # A view would keep the other channels in memory.
