"""Make an interval of a recording fit to listen to, whatever its pitch and its level."""

import io

import numpy as np
import pandas as pd
import soundfile
import soxr

from skwind.review._waveform import Waveform

PLAYBACK_RATE = 48000  # Hz: every browser and sound card plays this
WIND_CONTEXT = 3.0  # seconds on either side, from which the denoiser learns the wind

_EASILY_HEARD = (150.0, 12000.0)  # Hz, from a laptop's speakers and by older ears
_SLOWER = (1 / 2, 1 / 5, 1 / 10, 1 / 20)
_FASTER = (2, 5, 10, 20)
_BAT_PITCH = 6000.0  # Hz: a high call is slowed until it lies below this
_PEAK = 0.7  # of full scale
_FADE = 0.005  # seconds at either end, so that the cut does not click
_LONGEST = 600.0  # seconds of playing


def speed_for(low: float, high: float) -> float:
    """The speed at which a call in this band, in Hz, is easy to hear. An unknown band gives 1."""
    middle = (low + high) / 2
    if middle > _EASILY_HEARD[1]:
        return next((speed for speed in _SLOWER if middle * speed <= _BAT_PITCH), _SLOWER[-1])
    if middle < _EASILY_HEARD[0]:
        wanted = 2 * _EASILY_HEARD[0]
        return next((speed for speed in _FASTER if middle * speed >= wanted), _FASTER[-1])
    return 1.0


def without_wind(waveform: Waveform, events: pd.DataFrame) -> Waveform:
    """The same interval through `skwind.WindDenoiser`, but for the boxes of ``events``.

    Even a rejected event is kept, since a reviewer who plays it wants to hear what was found.
    """
    from skwind import WindDenoiser  # It brings scikit-learn, which the first grid cannot wait for.

    boxes = events[["start", "end", "low", "high"]] - [waveform.start, waveform.start, 0, 0]
    (samples,) = WindDenoiser(waveform.rate).fit_transform([waveform.samples], protect=[boxes])
    return waveform._replace(samples=samples)


def for_listening(waveform: Waveform, start: float, end: float, speed: float) -> np.ndarray:
    """The part from ``start`` to ``end`` seconds at `PLAYBACK_RATE`, and at a steady loudness."""
    first = max(0, round((start - waveform.start) * waveform.rate))
    stop = max(0, round((end - waveform.start) * waveform.rate))
    samples = waveform.samples[first:stop]
    if len(samples) / waveform.rate / speed > _LONGEST:
        raise ValueError(
            f"that would play for more than {_LONGEST / 60:g} minutes; choose a shorter interval, "
            "or a higher speed"
        )
    # As on a tape, pitch changes with speed: that is what brings bats and elephants within hearing.
    samples = soxr.resample(samples, waveform.rate * speed, PLAYBACK_RATE)

    fade = np.arange(_FADE * PLAYBACK_RATE)[: (len(samples) + 1) // 2] / (_FADE * PLAYBACK_RATE)
    samples[: len(fade)] *= fade
    samples[::-1][: len(fade)] *= fade
    if samples.any():
        samples *= _PEAK / np.abs(samples).max()
    return samples


def as_wav(samples: np.ndarray, rate: int) -> bytes:
    """The content of a 16-bit WAV file."""
    file = io.BytesIO()
    soundfile.write(file, samples, rate, "PCM_16", format="WAV")
    return file.getvalue()
