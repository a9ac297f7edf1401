"""Restore the original sound within the boxes of known calls.

What a denoiser removed is filtered to the boxes, and added back. So this works after any denoiser
and any setting, and changes nothing away from the boxes.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import tee

import numpy as np

from skwind._denoise.band_stft import BandSTFT
from skwind._denoise.masking import Segment, apply_mask, passband

_MARGIN_BINS = 2  # A Hann window spreads a tone over this many bins on either side.


def restore_boxes(
    original: Iterable[np.ndarray], denoised: Iterable[np.ndarray], boxes: np.ndarray, rate: float
) -> Iterator[np.ndarray]:
    """Yield the denoised blocks, with the original sound in ``boxes``.

    Each row of ``boxes`` is a start and an end in seconds, and a low and a high edge in Hz.
    """
    stft = BandSTFT(rate)
    denoised, denoised_again = tee(denoised)
    removed = (before - after for before, after in _aligned_blocks(original, denoised))
    mask = partial(_box_mask, boxes, stft, rate)
    restored = apply_mask(removed, stft, mask, reach=0, response=passband(stft.bins, None, 0))
    for after, within_boxes in _aligned_blocks(denoised_again, restored):
        yield after + within_boxes


def _box_mask(boxes: np.ndarray, stft: BandSTFT, rate: float, segment: Segment) -> np.ndarray:
    """A gain of 1 in the cells that make up the boxes, and of 0 elsewhere."""
    middles = (segment.offset + stft.starts(len(segment.samples)) + stft.size / 2) / rate
    start, end, low, high = boxes.T

    # Frames whose middles are over a step away carry at most 6% of a sample, or 0.5 dB.
    step = stft.step / rate
    first_frames = np.searchsorted(middles, start - step)
    stop_frames = np.searchsorted(middles, end + step, side="right")

    margin = _MARGIN_BINS * stft.bins[1]
    lowest_bins, highest_bins = stft.bins[stft.edges[:-1]], stft.bins[stft.edges[1:] - 1]
    first_bands = np.searchsorted(highest_bins, low - margin)
    stop_bands = np.searchsorted(lowest_bins, high + margin, side="right")

    gains = np.zeros((len(stft.centres), len(middles)), np.float32)
    for box in np.flatnonzero(stop_frames > first_frames):
        gains[first_bands[box] : stop_bands[box], first_frames[box] : stop_frames[box]] = 1
    return gains


def _aligned_blocks(
    first: Iterable[np.ndarray], second: Iterable[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Recut two streams of one length into pairs of blocks that cover the same samples."""
    others = iter(second)
    other = np.empty(0, np.float32)
    for block in first:
        while len(block):
            if not len(other):
                other = next(others)
            shared = min(len(block), len(other))
            yield block[:shared], other[:shared]
            block, other = block[shared:], other[shared:]
