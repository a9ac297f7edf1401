"""From one label's score in every window to events.

Events are an array (n, 3), sorted by start: the start and the end in windows, and the score.
"""

import numpy as np
from scipy import ndimage, special

from skwind._jit import kernel

START, END, SCORE = range(3)

_SMOOTHING = 0.25  # of a call's length: scores are averaged over this long
_LOWEST_PEAK = 0.05  # a lower peak is no candidate at any threshold
_EDGE = 0.45  # an event ends where the score has fallen to this share of its peak
# Between the notes of a song the score only dips. An event of more than this many calls' lengths is
# cut wherever the score falls below this share of its height on both sides.
_SEVERAL_CALLS = 1.5
_DIP = 0.85
# Animals call in bouts, so an event is surer for each other one within this many calls' lengths.
_BOUT = 15
_BOUT_WEIGHT = 1.2  # in log odds, for each unit of log(1 + neighbours)
# In rain, a network is often half sure and seldom sure. An event is trusted less if that is so
# within this many calls' lengths.
_CLUTTER = 50
_CLUTTER_WEIGHT = 1.5  # in log odds, for each unit of log(doubt / belief)
_LEAST_BELIEF = 0.005  # so that a little doubt around a lone call does not count against it
_SUREST = 1e-6  # scores are kept this far from 0 and 1, where the log odds have no end


def find_candidates(
    scores: np.ndarray, call_length: float, *, mind_clutter: bool = True
) -> np.ndarray:
    """An event around each peak of ``scores``, for calls of about ``call_length`` windows.

    ``mind_clutter`` suits only scores that are usually near 0 or 1, which a forest's are not.
    """
    width = int(_SMOOTHING * call_length) | 1
    # A running sum would carry rounding errors along the recording; this sums each window afresh.
    smooth = ndimage.correlate1d(scores, np.full(width, 1 / width), mode="nearest")
    high = np.flatnonzero(smooth >= _LOWEST_PEAK)
    events = _grow_peaks(smooth, high[np.argsort(-smooth[high], kind="stable")])
    events = events[np.argsort(events[:, START])]
    events = _cut_at_dips(events, smooth, call_length)

    peaks = events[:, SCORE].clip(_SUREST, 1 - _SUREST)
    middles = (events[:, START] + events[:, END]) / 2
    neighbours = _sum_of_others(middles, peaks**2, _BOUT * call_length)
    log_odds = special.logit(peaks) + _BOUT_WEIGHT * np.log1p(neighbours)
    # A blip is weaker evidence than a whole call: at half the length, it has half the odds.
    share_of_call = (events[:, END] - events[:, START]) / call_length
    log_odds += np.log(share_of_call.clip(max=1))
    if mind_clutter:
        clutter = _clutter(scores, middles.astype(np.int64), round(_CLUTTER * call_length))
        log_odds -= _CLUTTER_WEIGHT * np.log(clutter.clip(1))
    events[:, SCORE] = special.expit(log_odds)
    return events


def join_events(events: np.ndarray, gap: float) -> np.ndarray:
    """Join the events that are at most ``gap`` windows apart. The best score stands for all."""
    if len(events) < 2:
        return events
    apart = events[1:, START] - events[:-1, END] > gap
    first = np.flatnonzero(np.r_[True, apart])
    ends = np.maximum.reduceat(events[:, END], first)
    scores = np.maximum.reduceat(events[:, SCORE], first)
    return np.column_stack([events[first, START], ends, scores])


def _sum_of_others(times: np.ndarray, weights: np.ndarray, reach: float) -> np.ndarray:
    """For each of the sorted ``times``, the weight of the others that are within ``reach``."""
    running = np.r_[0, np.cumsum(weights)]
    first = np.searchsorted(times, times - reach)
    stop = np.searchsorted(times, times + reach, "right")
    return (running[stop] - running[first] - weights).clip(0)


@kernel
def _grow_peaks(scores: np.ndarray, highest_first: np.ndarray) -> np.ndarray:
    """Widen each peak to its edges. A window that joins on to a higher one is only a flank."""
    # Window k is at k + 1, so both ends have neighbours.
    seen = np.zeros(len(scores) + 2, np.bool_)
    events = np.empty((len(highest_first), 3))
    count = 0
    for peak in highest_first:
        if seen[peak] or seen[peak + 1] or seen[peak + 2]:
            seen[peak + 1] = True
            continue
        edge = _EDGE * scores[peak]
        start, end = peak, peak + 1
        while start > 0 and not seen[start] and scores[start - 1] >= edge:
            start -= 1
        while end < len(scores) and not seen[end + 1] and scores[end] >= edge:
            end += 1
        seen[start + 1 : end + 1] = True
        events[count, START], events[count, END], events[count, SCORE] = start, end, scores[peak]
        count += 1
    return events[:count]


@kernel
def _cut_at_dips(events: np.ndarray, scores: np.ndarray, call_length: float) -> np.ndarray:
    """Cut the long events into calls. The window of each dip is left out, as their gap."""
    half_a_call = max(1, round(call_length / 2))
    spans = []
    for event in events:
        start, end = int(event[START]), int(event[END])
        if end - start > _SEVERAL_CALLS * call_length:
            for window in range(start + 1, end - 1):
                before = scores[max(start, window - half_a_call) : window]
                after = scores[window + 1 : min(end, window + 1 + half_a_call)]
                if len(before) and _is_dip(before, scores[window], after):
                    spans.append((start, window))
                    start = window + 1
        spans.append((start, end))

    calls = np.empty((len(spans), 3))
    for row, (start, end) in enumerate(spans):
        calls[row, START], calls[row, END] = start, end
        calls[row, SCORE] = scores[start:end].max()
    return calls


@kernel
def _is_dip(before: np.ndarray, score: float, after: np.ndarray) -> bool:
    is_lowest = score <= min(before.min(), after.min())
    return is_lowest and score < _DIP * min(before.max(), after.max())


@kernel
def _clutter(scores: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """Around each place, how often the score is near a half, against how often it is near 1."""
    ratios = np.empty(len(places))
    for number, place in enumerate(places):
        nearby = scores[max(0, place - reach) : place + reach + 1]
        doubt = belief = 0.0
        for k in range(len(nearby)):
            doubt += 4 * nearby[k] * (1 - nearby[k])
            belief += nearby[k] ** 2
        ratios[number] = doubt / (belief + _LEAST_BELIEF * len(nearby))
    return ratios
