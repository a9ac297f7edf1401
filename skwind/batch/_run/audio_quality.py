"""Measure a recording's wind, and how much of it is usable: not silent, and not clipped."""

from typing import Any

import numpy as np

from skwind._audio.clipping import ClippingMeter
from skwind._audio.files import AudioReader
from skwind._bands.energies import BandEnergies
from skwind._detection.protocol import Trace

_WIND_LOW, _WIND_HIGH = 100, 500  # Hz
_WIND_PERCENTILES = (10, 50, 95)  # of lulls, the median and gusts
_LEAST_POWER = 1e-30  # keeps the logarithm finite
_NOTABLE_LOSS = 1.0  # seconds of silence or of clipping
_CONVERTER_NOISE = (2 / 2**15) ** 2  # the power of two steps of a 16-bit sample
_NO_MICROPHONE_RATIO = 1e-3  # A channel with less than this of another's power has no microphone.
_PROBES = 5  # the channels are compared in this many one-second intervals
_ADVICE = "check the recorder, or choose another channel"


def wind_levels(bands: BandEnergies | None) -> dict[str, float | None]:
    """The median level at low frequencies (dBFS), and how far gusts rise above lulls (dB)."""
    if bands is None or bands.silent.all():
        return {"wind_db": None, "gust_db": None}
    lower_edges, upper_edges = bands.edges[:-1], bands.edges[1:]
    # The band that starts at 0 Hz would measure the recorder's DC offset.
    usable = np.flatnonzero((lower_edges > 0) & (upper_edges > _WIND_LOW))
    n_in_wind = (lower_edges[usable] < _WIND_HIGH).sum()
    wind_bands = usable[: max(1, n_in_wind)]

    shares_of_spectrum = np.diff(bands.edges)[wind_bands] / (bands.sample_rate / 2)
    power = bands.energies[:, wind_bands][~bands.silent] @ shares_of_spectrum
    lull, median, gust = 10 * np.log10(np.percentile(power, _WIND_PERCENTILES) + _LEAST_POWER)
    return {"wind_db": round(float(median), 1), "gust_db": round(float(gust - lull), 1)}


def usable_audio(
    audio: AudioReader, traced: Trace, channel: int | None, clipping: ClippingMeter
) -> dict[str, Any]:
    """The ``duration`` less any unwritten tail, the ``usable`` seconds, and ``remarks`` on them."""
    length, bands = audio.duration, traced.bands
    if bands is None:
        return _quality(length, usable=length)
    if length < (traced.scores or bands).window:
        return _quality(length, 0.0, f"it lasts only {length:.3g} s, which is too short to analyse")
    if audio.gaps:  # A triggered recorder was active during its gaps too.
        return _quality(length, usable=length)
    clipped = clipping.on_windows(len(bands.silent), bands.window)
    silent = bands.silent & ~clipped  # A model takes any flat window for silence.
    if silent.all():
        return _quality(length, 0.0, f"the channel analysed is digital silence; {_ADVICE}")
    if not clipped.any() and _has_no_microphone(audio, bands, channel):
        return _quality(length, 0.0, f"the channel analysed is all but silent; {_ADVICE}")

    duration, usable, remarks = length, length, []
    silence = silent.sum() * bands.window
    if silence >= _NOTABLE_LOSS:
        remarks.append(f"{silence:.1f} s of it are digital silence, and do not count as usable")
        usable -= silence
        end_of_sound = (np.flatnonzero(~silent)[-1] + 1) * bands.window
        has_unwritten_tail = length - end_of_sound >= _NOTABLE_LOSS
        if has_unwritten_tail:
            duration, usable = end_of_sound, (~silent).sum() * bands.window
    if clipping.seconds >= _NOTABLE_LOSS:
        remarks.append(
            f"{clipping.seconds:.1f} s of it are clipped flat at full scale, and do not count as "
            "usable; lower the recorder's gain, or shield it from the wind"
        )
        usable -= clipping.seconds
    return _quality(duration, max(0.0, usable), *remarks)


def _quality(duration: float, usable: float, *remarks: str) -> dict[str, Any]:
    return {
        "duration": round(float(duration), 6),
        "usable": round(float(usable), 6),
        "remarks": list(remarks),
    }


def _has_no_microphone(audio: AudioReader, bands: BandEnergies, channel: int | None) -> bool:
    # Deeper samples can hold real sound at this level.
    if audio.subtype == "PCM_16":
        loudest = bands.energies[:, bands.edges[:-1] > 0].mean(axis=1).max()
        # Resampling to a lower rate keeps only a share of white noise's power.
        if loudest < _CONVERTER_NOISE * bands.sample_rate / audio.sample_rate:
            return True
    if channel is None or audio.channels == 1:
        return False
    starts = np.linspace(0, audio.frames, _PROBES, endpoint=False) if audio.can_seek else [0]
    powers = np.zeros(audio.channels)
    for start in map(int, starts):
        for block in audio.blocks(audio.sample_rate, start=start, stop=start + audio.sample_rate):
            # Differences leave out a DC offset, and the wind that may shake only one microphone.
            powers += (np.diff(block, axis=0) ** 2).sum(axis=0)
    return bool(powers[int(channel)] < _NO_MICROPHONE_RATIO * powers.max())
