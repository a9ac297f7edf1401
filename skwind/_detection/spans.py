"""Joining the pieces of a call.

A set of spans is an array (n, 5), sorted by start, with the columns named below. Times count
windows, ends are exclusive, and the bands are the lowest and highest that were searched.
"""

import numpy as np

from skwind._runtime.jit import kernel

START, END, SCORE, LOW, HIGH = range(5)
NO_SPANS = np.empty((0, 5))


def make_spans(times: np.ndarray, scores: np.ndarray, bands: list[int]) -> np.ndarray:
    """Spans from their ``times`` (n, 2) and ``scores``, all in the same ``bands``."""
    low = np.full(len(times), min(bands))
    high = np.full(len(times), max(bands))
    return np.column_stack([times, scores, low, high])


def join(spans: np.ndarray, gap: float, longest: float = np.inf) -> np.ndarray:
    """Join spans that overlap or are at most ``gap`` apart, and add their scores.

    The narrowest gaps close first, and then the loudest. A gap stays open if closing it would make
    a span longer than ``longest``.
    """
    if len(spans) < 2:
        return spans
    spans = spans[np.argsort(spans[:, START], kind="stable")]
    # Gap k lies after span k. An earlier, longer span may reach further than that one does.
    reach = np.maximum.accumulate(spans[:, END])
    gaps = spans[1:, START] - reach[:-1]

    # A gap is as loud as the quieter of the spans on either side of it.
    loudness = spans[:, SCORE] / (spans[:, END] - spans[:, START])
    gap_loudness = np.minimum(loudness[1:], loudness[:-1])
    order = np.lexsort((-gap_loudness, gaps))  # lexsort sorts by its last key first.
    to_close = order[gaps[order] <= gap]

    starts_a_chain = _close_gaps(to_close, spans[:, START].copy(), reach, float(longest))
    firsts = np.flatnonzero(starts_a_chain)
    # reduceat combines the rows from each of `firsts` up to the next.
    return np.column_stack(
        [
            np.minimum.reduceat(spans[:, START], firsts),
            np.maximum.reduceat(spans[:, END], firsts),
            np.add.reduceat(spans[:, SCORE], firsts),
            np.minimum.reduceat(spans[:, LOW], firsts),
            np.maximum.reduceat(spans[:, HIGH], firsts),
        ]
    )


@kernel
def _close_gaps(
    gaps: np.ndarray, starts: np.ndarray, reach: np.ndarray, longest: float
) -> np.ndarray:
    """Close the numbered ``gaps`` in turn, and mark the spans that still start a chain."""
    starts_a_chain = np.ones(len(starts), np.bool_)
    # The first and the last span of each chain point to each other. At first each span is a chain.
    other_end = np.arange(len(starts))
    for gap in gaps:
        head = other_end[gap]  # of the chain before the gap
        tail = other_end[gap + 1]  # of the chain after it
        if reach[tail] - starts[head] <= longest:
            other_end[head] = tail
            other_end[tail] = head
            starts_a_chain[gap + 1] = False
    return starts_a_chain
