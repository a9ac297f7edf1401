"""Seeded synthetic wind, calls and surveys, with the truth."""

from collections.abc import Sequence
from types import MappingProxyType

import numpy as np
import pandas as pd
from scipy import fft, interpolate, signal
from sklearn.utils import check_random_state

from skwind._validation.parameters import check_integer, check_number, check_option
from skwind._validation.types import Seed

__all__ = ["CALL_BANDS", "make_call", "make_survey", "make_wind"]

#: The kinds of call, and the band in which each lies, in Hz.
CALL_BANDS = MappingProxyType(
    {
        "whistle": (1500.0, 2250.0),
        "rasp": (1500.0, 2500.0),
        "trill": (3000.0, 4000.0),
        "hoot": (625.0, 1000.0),
        "boom": (125.0, 187.5),
    }
)
_SENSOR_NOISE = 1e-4  # the sensor's noise, as a standard deviation at 16 kHz
_SENSOR_RATE = 16000  # Hz

# The wind's speed varies on three time scales. Each has a step in seconds, and a
# standard deviation in the logarithm of the speed.
_SPEED_VARIATIONS = ((3.0, 0.5), (0.8, 0.4), (0.15, 0.1))
_TOP_SPEED = 4  # which gusts approach, in units of the median speed
# The wind's sound is a rumble and a hiss. Each has an amplitude over the sensor's noise, the power
# of frequency by which its energy falls, and the power of the speed by which its amplitude grows.
_WIND_SOUNDS = ((300, 3.0, 1.0), (30, 1.5, 1.7))
_CORNER = 50  # Hz, below which the spectrum is flat

_SHORTEST_CALL, _LONGEST_CALL = 0.5, 0.9  # seconds
_FADE = 0.2  # of a call, half at either end
_RASP_PULSE = 150  # radians a second: 24 pulses
_TRILL_NOTES = 15  # a second
_PITCH_RANGE = 0.7  # of the band, so that a call stays clear of its edges
_MARGIN = 0.4  # seconds between a call and either end of its slot
_SHORTEST_SLOT = 2  # seconds


def make_wind(
    duration: float = 60.0,
    sample_rate: float = 16000,
    *,
    strength: float = 1.0,
    random_state: Seed = None,
) -> np.ndarray:
    """Gusty wind over a sensor's white noise.

    The spectrum falls as a power of frequency. A gust raises it, and the higher frequencies most.

    Parameters
    ----------
    duration : float, default=60.0
        In seconds.
    sample_rate : float, default=16000
        In Hz.
    strength : float, default=1.0
        Multiplies the wind's amplitude; 0 leaves only the sensor's noise.
    random_state : int, RandomState or None, default=None

    Returns
    -------
    ndarray of shape (samples,), float32

    Examples
    --------
    >>> from skwind.datasets import make_wind
    >>> make_wind(2.0, 8000, random_state=0).shape
    (16000,)
    """
    rng = check_random_state(random_state)
    duration = check_number("duration", duration)
    size = max(2, round(duration * check_number("sample_rate", sample_rate)))
    check_number("strength", strength, closed=True)
    speed = _wind_speed(np.arange(size) / sample_rate, duration, rng)

    padded_size = fft.next_fast_len(size, real=True)
    frequency = fft.rfftfreq(padded_size, 1 / sample_rate)
    sound = rng.normal(size=size)  # the sensor's
    for amplitude, slope, response in _WIND_SOUNDS:
        shape = amplitude * (1 + (frequency / _CORNER) ** 2) ** (-slope / 4)
        white_spectrum = fft.rfft(rng.normal(size=padded_size))
        coloured = fft.irfft(white_spectrum * shape, padded_size)[:size]
        sound += strength * speed**response * coloured

    # A higher rate spreads the noise over more frequencies. This keeps the level of each.
    gain = _SENSOR_NOISE * np.sqrt(sample_rate / _SENSOR_RATE)
    return (gain * sound).astype(np.float32)


def _wind_speed(times: np.ndarray, duration: float, rng: np.random.RandomState) -> np.ndarray:
    """A smooth random speed at each time, whose median is about 1."""
    log_speed = np.zeros(len(times))
    for step, spread in _SPEED_VARIATIONS:
        knots = np.arange(-step, duration + 2 * step, step)
        curve = interpolate.PchipInterpolator(knots, rng.normal(size=len(knots)))
        log_speed += spread * curve(times)
    speed = np.exp(log_speed)
    return speed / np.sqrt(1 + (speed / _TOP_SPEED) ** 2)


def make_call(
    kind: str = "whistle", sample_rate: float = 16000, *, random_state: Seed = None
) -> np.ndarray:
    """One call of 0.5 to 0.9 s, with a mean power of 1.

    Parameters
    ----------
    kind : {"whistle", "rasp", "trill", "hoot", "boom"}, default="whistle"
        A rising tone, pulsed noise, quick downward sweeps, an arched tone, or a low steady tone.
        `CALL_BANDS` gives the band of each.
    sample_rate : float, default=16000
        In Hz.
    random_state : int, RandomState or None, default=None

    Returns
    -------
    ndarray of shape (samples,), float32
    """
    rng = check_random_state(random_state)
    low, high = CALL_BANDS[check_option("kind", kind, list(CALL_BANDS))]
    check_number("sample_rate", sample_rate, 2 * high, np.inf, closed=True, hint=f" for a {kind}")
    length = rng.uniform(_SHORTEST_CALL, _LONGEST_CALL)
    times = np.arange(round(length * sample_rate)) / sample_rate
    if kind == "rasp":
        band = signal.butter(6, (low * 1.05, high * 0.95), "bandpass", fs=sample_rate, output="sos")
        pulses = 1.5 + np.sin(_RASP_PULSE * times)
        sound = signal.sosfilt(band, rng.normal(size=len(times))) * pulses
    else:
        pitch = _pitch(kind, times)
        lowest = rng.uniform(0.1, 0.2)  # of the way up the band; no two calls are quite alike
        frequency = low + (high - low) * (lowest + _PITCH_RANGE * pitch)
        sound = np.sin(2 * np.pi * np.cumsum(frequency) / sample_rate)
        if kind == "trill":
            sound *= np.sin(np.pi * pitch)  # Each note fades in and out.
    sound *= signal.windows.tukey(len(sound), _FADE)
    return (sound / np.sqrt(np.mean(sound**2))).astype(np.float32)


def _pitch(kind: str, times: np.ndarray) -> np.ndarray:
    """The course of a tonal call, from 0 at its lowest to 1 at its highest."""
    progress = times / times[-1]
    if kind == "whistle":
        return np.sqrt(progress)
    if kind == "trill":
        return 1 - (_TRILL_NOTES * times) % 1
    if kind == "hoot":
        return np.sin(np.pi * progress)
    return 0.6 - 0.2 * progress  # A boom falls slightly.


def make_survey(
    n_recordings: int = 6,
    duration: float = 30.0,
    sample_rate: float = 16000,
    *,
    call: str | Sequence[str] = "whistle",
    calls_per_minute: float = 10.0,
    snr: tuple[float, float] = (3.0, 15.0),
    wind: float = 1.0,
    random_state: Seed = None,
) -> tuple[list[np.ndarray], list[pd.DataFrame]]:
    """Recordings of calls in gusty wind, and when each call was made.

    Parameters
    ----------
    n_recordings : int, default=6
    duration : float, default=30.0
        The length of each, in seconds.
    sample_rate : float, default=16000
        In Hz.
    call : str or list of str, default="whistle"
        A kind of `make_call`, or several to draw from.
    calls_per_minute : float, default=10.0
        At most 30. Calls never overlap.
    snr : (float, float), default=(3.0, 15.0)
        The range of a call's power over the median noise in its band, in dB. Gusts are louder.
    wind : float, default=1.0
        The strength of the wind; 0 is no wind.
    random_state : int, RandomState or None, default=None

    Returns
    -------
    X : list of ndarray
        The recordings, as float32.
    y : list of DataFrame
        Their calls: ``start``, ``end`` (s), ``low``, ``high`` (Hz) and ``label``.

    Examples
    --------
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, duration=12, random_state=0)
    >>> len(X[0]), list(y[0]["label"])
    (192000, ['whistle', 'whistle'])
    """
    rng = check_random_state(random_state)
    kinds = [call] if isinstance(call, str) else list(call)
    kinds = [check_option("call", kind, list(CALL_BANDS)) for kind in kinds or [""]]
    check_number("calls_per_minute", calls_per_minute, 0, 30, closed=True)
    X, y = [], []
    for _ in range(check_integer("n_recordings", n_recordings, 1)):
        sound = make_wind(duration, sample_rate, strength=wind, random_state=rng)
        count = min(round(calls_per_minute * duration / 60), int(duration / _SHORTEST_SLOT))
        y.append(_add_calls(sound, sample_rate, duration, kinds, count, snr, rng))
        X.append(sound)
    return X, y


def _add_calls(
    sound: np.ndarray,
    sample_rate: float,
    duration: float,
    kinds: list[str],
    count: int,
    snr: tuple[float, float],
    rng: np.random.RandomState,
) -> pd.DataFrame:
    """Add a call to each of ``count`` equal slots of the sound, and give their table."""
    floors = {kind: _median_power(sound, sample_rate, CALL_BANDS[kind]) for kind in kinds}
    rows = []
    for slot in range(count):
        kind = kinds[rng.randint(len(kinds))]
        samples = make_call(kind, sample_rate, random_state=rng)

        slot_length = duration / count
        delay = rng.uniform(_MARGIN, slot_length - _LONGEST_CALL - _MARGIN)
        first = round((slot * slot_length + delay) * sample_rate)
        stop = first + len(samples)

        power = floors[kind] * 10 ** (rng.uniform(*snr) / 10)
        sound[first:stop] += np.sqrt(power) * samples
        rows.append((first / sample_rate, stop / sample_rate, *CALL_BANDS[kind], kind))
    numbers = ["start", "end", "low", "high"]
    table = pd.DataFrame(rows, columns=[*numbers, "label"])
    return table.astype(dict.fromkeys(numbers, float))


def _median_power(sound: np.ndarray, sample_rate: float, band: tuple[float, float]) -> float:
    """The power in a band, as the median over tenths of a second."""
    size = min(len(sound), round(sample_rate / 10))
    frequency, _, density = signal.spectrogram(sound, sample_rate, "hann", size, 0)
    inside = (frequency >= band[0]) & (frequency < band[1])
    return float(np.median(density[inside].sum(axis=0)) * sample_rate / size)
