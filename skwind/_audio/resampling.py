"""Bring a stream of one channel to another sample rate.

A stream is an iterator of 1-D blocks. They are float32, or int16 where a file holds that: whole
numbers are half as much to move, and become floats only where they are first worked on.
"""

from collections.abc import Iterator

import numpy as np
import soxr

from skwind._audio.segments import segments
from skwind._runtime.jit import kernel

# soxr's filter rings for less than this many samples of the lower rate, on either side.
RESAMPLER_REACH = 128
# `halve` is exact for the band that a rate this many times below its output can hold. The value
# just admits the way from 44.1 kHz, by 22.05 kHz, to 16 kHz.
HALVING_HEADROOM = 1.37

_PCM_16_STEP = 2.0**-15  # the value of one step, where full scale is 1
_HALVING_HOP = 2**17  # samples halved at once, which stay in the processor's cache
_PAIRS = 14  # of taps in the halving filter; with the next value, aliases are 110 dB down
_KAISER_BETA = 11.5


def to_float(samples: np.ndarray) -> np.ndarray:
    """Floats as they are, and PCM scaled to [-1, 1). 64-bit integers have no full scale."""
    if samples.dtype == np.float32:
        return samples
    if samples.dtype == np.int16:
        return np.multiply(samples, _PCM_16_STEP, dtype=np.float32)
    with np.errstate(over="ignore"):
        floats = samples.astype(np.float32, copy=False)
    if samples.dtype.kind not in "iu" or samples.itemsize == 8:
        return floats
    full_scale = np.float32(2.0 ** (8 * samples.itemsize - 1))
    is_unsigned = samples.dtype.kind == "u"
    return floats / full_scale - np.float32(is_unsigned)


def resample(blocks: Iterator[np.ndarray], rate: float, new_rate: float) -> Iterator[np.ndarray]:
    """The stream at any ``new_rate``, as float32."""
    blocks = map(to_float, blocks)
    if rate == new_rate:
        yield from blocks
        return

    # The resampler pads with zeros, so a DC offset would become a click at either end. It is given
    # the sound less its first sample, then held at its last for a moment, which is cut off again.
    resampler = soxr.ResampleStream(rate, new_rate, 1, dtype="float32")
    first = last = np.float32(0)
    n_in = n_out = 0
    for block in blocks:
        if n_in == 0:
            first = block[0]
        last = block[-1]
        resampled = resampler.resample_chunk(block - first) + first
        n_in += len(block)
        n_out += len(resampled)
        yield resampled

    held = np.full(int(2 * RESAMPLER_REACH * max(1, rate / new_rate)), last - first, np.float32)
    n_remaining = max(0, round(n_in * new_rate / rate) - n_out)
    yield resampler.resample_chunk(held, last=True)[:n_remaining] + first


def resampler_gains(size: int, new_size: int) -> np.ndarray:
    """The frequency response of `resample`, at each bin of a real FFT of ``new_size`` samples.

    The ratio of the rates is that of the sizes. The gain is 1 up to 93% of the new Nyquist
    frequency, and then falls to nothing.
    """
    impulse = np.zeros(size)
    impulse[size // 2] = 1
    gains = np.abs(np.fft.rfft(soxr.resample(impulse, size, new_size), new_size))
    return gains / gains[0]


def halve(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """The stream at half its rate, as float32, many times faster than `resample` gives it.

    The filter is short, so the top of the new spectrum holds aliases. A later stage must take
    that away: see `HALVING_HEADROOM`.
    """
    for segment, count in segments(blocks, _HALVING_HOP, margin=2 * _PAIRS, multiple=2):
        step = _PCM_16_STEP if segment.dtype == np.int16 else 1.0
        yield _filter_and_halve(segment, np.float32(step))[: count // 2]


def _half_band_taps() -> np.ndarray:
    """The taps at 1, 3, 5... samples from the middle one, which is 1/2. The others are all 0."""
    distances = np.arange(1, 2 * _PAIRS, 2)
    taper = np.kaiser(4 * _PAIRS + 1, _KAISER_BETA)[2 * _PAIRS + distances]
    taps = np.sinc(distances / 2) * taper
    # Each side adds up to 1/4, so that a constant comes through unchanged.
    return (taps / taps.sum() / 4).astype(np.float32)


# The compiler treats these as constants, and so can unroll the loop over them.
_TAPS = _half_band_taps()
_CHUNK = 2048  # outputs whose inputs fit in the processor's fastest cache


@kernel
def _filter_and_halve(segment: np.ndarray, step: np.float32) -> np.ndarray:
    """Low-pass every other sample between the margins, each of ``2 * _PAIRS`` samples."""
    halved = np.empty(len(segment) // 2 - 2 * _PAIRS, np.float32)
    even = np.empty(_CHUNK + 2 * _PAIRS, np.float32)
    odd = np.empty(_CHUNK + 2 * _PAIRS, np.float32)
    for start in range(0, len(halved), _CHUNK):
        outputs = halved[start : start + _CHUNK]
        inputs = segment[2 * start :]
        for place in range(len(outputs) + 2 * _PAIRS):
            even[place] = step * np.float32(inputs[2 * place])
            odd[place] = step * np.float32(inputs[2 * place + 1])

        # An output lies on an even sample, and all its other taps fall on odd ones. Unsigned
        # indices spare the compiled loop a check for negative ones, which lets it vectorise.
        for k in range(np.uint64(len(outputs))):
            total = np.float32(0.5) * even[k + np.uint64(_PAIRS)]
            for pair in range(_PAIRS):
                before = odd[k + np.uint64(_PAIRS - 1 - pair)]
                after = odd[k + np.uint64(_PAIRS + pair)]
                total += _TAPS[pair] * (before + after)
            outputs[k] = total
    return halved
