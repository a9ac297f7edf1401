"""Apply a gain to each cell of a stream's spectrogram, a segment at a time.

It takes blocks of samples, and returns the same samples, filtered. A cell is one band of one frame.
The noise floor is estimated every `FLOOR_HOP` frames, so the stream is cut only on that grid, and
each segment has margins of context on either side.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skwind._audio.segments import segments
from skwind._denoise.band_stft import BandSTFT
from skwind._denoise.features import FLOOR_HOP

_SEGMENT = 2**21  # samples, about: the margins are then a small part, at ordinary sample rates
_MIN_HOPS = 8  # of the noise floor in a segment, at the highest sample rates
_ROLL_OFF = 12  # outside `keep` the gain falls as this power of frequency: 72 dB per octave


class Segment(NamedTuple):
    """Some new samples of a stream, amid their context."""

    samples: np.ndarray
    offset: int
    """Where ``samples`` begin in the stream. It is negative in the mirrored sound before that."""
    start: int
    """Where the new ones begin in ``samples``."""
    length: int
    """How many are new."""


#: Gives the gain of each cell (bands, frames).
Mask = Callable[[Segment], np.ndarray]


def apply_mask(
    blocks: Iterable[np.ndarray], stft: BandSTFT, mask: Mask, reach: int, response: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield as many samples as ``blocks`` hold, filtered and without delay.

    A cell's gain may depend on ``reach`` frames on either side. ``response`` is a further, fixed
    gain for each bin.
    """
    for segment in _with_context(blocks, stft.step, margin_hops=reach // FLOOR_HOP + 1):
        gains = mask(segment)
        # Only the frames that overlap the new samples are turned back into sound.
        first_sample = segment.start - stft.lead  # `filter` loses this many samples at either end.
        first_frame = first_sample // stft.step
        own = segment.samples[first_sample : segment.start + segment.length + stft.size]
        own_gains = np.ascontiguousarray(gains[:, first_frame:], np.float32)
        yield stft.filter(own, own_gains, response)[: segment.length]


def passband(bins: np.ndarray, keep: tuple[float, float] | None, strength: float) -> np.ndarray:
    """A gain for each of ``bins`` (Hz), which is 1 within ``keep`` and falls away on either side.

    ``strength`` multiplies the steepness of that fall.
    """
    if keep is None:
        return np.ones(len(bins), np.float32)
    low, high = keep
    bins = bins + 1e-9  # so that a band from 0 Hz does not divide 0 by 0
    # This is bins / low below the band, 1 within it, and high / bins above it.
    nearness = np.minimum(bins, high) / np.maximum(bins, low)
    return (nearness ** (_ROLL_OFF * strength)).astype(np.float32)


def _with_context(blocks: Iterable[np.ndarray], step: int, margin_hops: int) -> Iterator[Segment]:
    """Cut the stream on the noise floor's grid, so that the result does not depend on the cuts.

    Beyond the stream's ends only one hop of mirrored sound is kept, so that short clips are quick.
    """
    floor_hop = FLOOR_HOP * step
    margin = margin_hops * floor_hop
    segment_hop = max(_MIN_HOPS, _SEGMENT // floor_hop) * floor_hop
    read = 0  # samples taken from the stream
    done = 0  # and those that earlier segments have given as new

    def counted() -> Iterator[np.ndarray]:
        nonlocal read
        for block in blocks:
            read += len(block)
            yield block

    for samples, length in segments(counted(), segment_hop, margin, step):
        # The new samples start at `margin`. From there, each side keeps the real sound and a hop.
        before = min(margin, done + floor_hop)
        after = read - done + floor_hop
        yield Segment(samples[margin - before : margin + after], done - before, before, length)
        done += length
