"""Recut a stream of blocks into overlapping segments on a fixed grid."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np


def segments(
    blocks: Iterable[np.ndarray], hop: int, margin: int, multiple: int = 1
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield ``(segment, count)``: ``count`` new samples, with ``margin`` more on either side.

    Segments start every ``hop`` samples however the stream was cut, so a result computed from them
    cannot depend on block sizes. Only the last has ``count < hop``; it is lengthened to a whole
    ``multiple`` of samples. Beyond its ends the signal is mirrored, which adds no step.
    """
    # glibc keeps freed memory up to twice the largest block that it has seen freed. Freeing a large
    # one here stops it from returning each segment's arrays to the system, which costs page faults.
    np.empty(24 * 2**20, np.uint8)
    held: list[np.ndarray] = []
    available = 0  # of the held samples, those from the next segment's own onward
    lead = 0  # and those that precede it

    # None marks the end of the stream, where whatever is left makes a segment.
    for block in chain(blocks, [None]):
        needed = 1
        if block is not None:
            held.append(block)
            available += len(block)
            needed = hop + margin

        while available >= needed:
            count = min(hop, available)
            length = lead + math.ceil(count / multiple) * multiple + margin
            segment = _head(held, length)
            padding = (margin - lead, length - len(segment))
            if any(padding):
                segment = np.pad(segment, padding, "symmetric")
            yield segment, count

            next_lead = min(margin, lead + count)
            held = _without_head(held, lead + count - next_lead)
            available -= count
            lead = next_lead


def _head(blocks: list[np.ndarray], length: int) -> np.ndarray:
    """The first ``length`` samples, or all that there are. They are copied only if need be."""
    parts = []
    for block in blocks:
        parts.append(block[:length])
        length -= len(block)
        if length <= 0:
            break
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts)


def _without_head(blocks: list[np.ndarray], length: int) -> list[np.ndarray]:
    """Views of what follows the first ``length`` samples."""
    for number, block in enumerate(blocks):
        if length < len(block):
            return [block[length:], *blocks[number + 1 :]]
        length -= len(block)
    return []
