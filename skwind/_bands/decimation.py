"""Decimate a recording to the rate of the analysis, faster than general resampling.

Most recorders run at 32 to 48 kHz, and to resample that takes longer than all the analysis. So the
rate is first halved, as often as a short filter can do that safely. The packet transform does the
rest: it begins with an FFT, and to keep only the low bins of a longer FFT is to resample.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import fft

from skwind._audio.resampling import HALVING_HEADROOM, halve, resample, to_float

# Blocks must start on a sample at both rates. Where that happens less often than once in this many
# coefficients, the blocks and their margins would grow too long.
_LONGEST_PERIOD = 32


def decimate(
    blocks: Iterator[np.ndarray], rate: float, sample_rate: float, bands: int
) -> tuple[Iterator[np.ndarray], Fraction]:
    """A float32 stream for a transform into ``bands``, and its rate over ``sample_rate``."""
    ratio = Fraction(float(rate)) / Fraction(float(sample_rate))
    halvings = 0
    while ratio / 2 >= HALVING_HEADROOM:
        ratio /= 2
        halvings += 1

    if not _suits_the_fft(ratio, bands):
        return resample(blocks, rate, sample_rate), Fraction(1)
    for _ in range(halvings):
        blocks = halve(blocks)
    return map(to_float, blocks), ratio


def _suits_the_fft(ratio: Fraction, bands: int) -> bool:
    samples_per_coefficient = ratio * bands
    if ratio < 1 or samples_per_coefficient.denominator > _LONGEST_PERIOD:
        return False
    # An FFT is quick only if its length has no large prime factor.
    factors = ratio.numerator * ratio.denominator
    return bool(fft.next_fast_len(factors) == factors)
