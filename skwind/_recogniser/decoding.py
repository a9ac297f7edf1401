"""From one label's score in every frame to events.

Events are an array (n, 3), sorted by start: the start and the end in frames, and the score.
"""

import numpy as np
from scipy import special

from skwind._runtime.jit import kernel

START, END, SCORE = range(3)

LOWEST_PEAK = 0.05  # by default, the least probability at a candidate's peak
_EDGE = 0.45  # an event ends where the score has fallen to this share of its peak
# Between the notes of a song the score only dips. An event of more than this many calls' lengths is
# cut at each local minimum that is below this share of the lower maximum beside it.
_SEVERAL_CALLS = 1.5
_DIP = 0.85
# Rain and a chorus give many mid-range scores and few high ones. An event is penalised by the ratio
# of their densities within this many calls' lengths (see the ablation in docs/benchmarks.md).
_RAIN_REACH = 50
_RAIN_WEIGHT = 1.5  # in log odds, for each unit of the log of that ratio
_LEAST_HIGH_DENSITY = 0.005  # so that a few mid-range scores do not count against a lone call
_MAX_LOG_ODDS = 16.0  # A float32 probability cannot come nearer to 1


def find_candidates(
    log_odds: np.ndarray,
    call_length: float,
    lowest_peak: float = LOWEST_PEAK,
    *,
    penalise_rain: bool = True,
) -> np.ndarray:
    """An event around each peak, scored by its mean log odds less the rain penalty.

    A typical call lasts ``call_length`` frames. The penalty is for the network: other classifiers,
    such as a linear SVM, give mid-range scores to clear calls too.
    """
    scores = special.expit(log_odds)
    events = pick_peaks(scores, call_length, lowest_peak)
    starts, ends = events[:, [START, END]].astype(int).T
    running = np.r_[0, np.cumsum(log_odds.clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS), dtype=float)]
    events[:, SCORE] = (running[ends] - running[starts]) / (ends - starts)
    if penalise_rain:
        events[:, SCORE] -= rain_penalty(events, scores, call_length)
    return events


def rain_penalty(events: np.ndarray, scores: np.ndarray, call_length: float) -> np.ndarray:
    """The log odds to take from each event where the nearby ``scores`` are mostly near 0.5."""
    middles = events[:, [START, END]].mean(axis=1).astype(np.int64)
    ratios = _mid_range_ratios(scores, middles, round(_RAIN_REACH * call_length))
    return _RAIN_WEIGHT * np.log(ratios.clip(1))


def in_seconds(events: np.ndarray, window: float, duration: float) -> np.ndarray:
    """The events of a recording of this ``duration``, timed in seconds."""
    times = (events[:, [START, END]] * window).clip(max=duration)
    return np.column_stack([times, events[:, SCORE]])


def pick_peaks(
    scores: np.ndarray, call_length: float, lowest_peak: float = LOWEST_PEAK
) -> np.ndarray:
    """An event around each peak of ``scores``, which are probabilities. Its score is the peak's."""
    high = np.flatnonzero(scores >= lowest_peak)
    events = _grow_peaks(scores, high[np.argsort(-scores[high], kind="stable")])
    events = events[np.argsort(events[:, START])]
    return _cut_at_dips(events, scores, call_length)


def join_events(events: np.ndarray, gap: float) -> np.ndarray:
    """Join the events that are at most ``gap`` apart. The best score stands for all."""
    if len(events) < 2:
        return events
    apart = events[1:, START] - events[:-1, END] > gap
    first = np.flatnonzero(np.r_[True, apart])
    ends = np.maximum.reduceat(events[:, END], first)
    scores = np.maximum.reduceat(events[:, SCORE], first)
    return np.column_stack([events[first, START], ends, scores])


@kernel
def _grow_peaks(scores: np.ndarray, highest_first: np.ndarray) -> np.ndarray:
    """Widen each peak to its edges. A frame next to a higher one is no peak."""
    # Padded at both ends, so frame k is at k + 1.
    taken = np.zeros(len(scores) + 2, np.bool_)
    events = np.empty((len(highest_first), 3))
    count = 0
    for peak in highest_first:
        if taken[peak] or taken[peak + 1] or taken[peak + 2]:
            taken[peak + 1] = True
            continue
        edge = _EDGE * scores[peak]
        start, end = peak, peak + 1
        while start > 0 and not taken[start] and scores[start - 1] >= edge:
            start -= 1
        while end < len(scores) and not taken[end + 1] and scores[end] >= edge:
            end += 1
        taken[start + 1 : end + 1] = True
        events[count, START], events[count, END], events[count, SCORE] = start, end, scores[peak]
        count += 1
    return events[:count]


@kernel
def _cut_at_dips(events: np.ndarray, scores: np.ndarray, call_length: float) -> np.ndarray:
    """Cut the long events into calls. The frame of each dip is left out, as their gap."""
    half_a_call = max(1, round(call_length / 2))
    spans = []
    for event in events:
        start, end = int(event[START]), int(event[END])
        if end - start > _SEVERAL_CALLS * call_length:
            for frame in range(start + 1, end - 1):
                before = scores[max(start, frame - half_a_call) : frame]
                after = scores[frame + 1 : min(end, frame + 1 + half_a_call)]
                if len(before) and _is_dip(before, scores[frame], after):
                    spans.append((start, frame))
                    start = frame + 1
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
def _mid_range_ratios(scores: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """Around each place, how often the score is near a half, against how often it is near 1."""
    ratios = np.empty(len(places))
    for number, place in enumerate(places):
        nearby = scores[max(0, place - reach) : place + reach + 1]
        mid_range = high = 0.0
        for k in range(len(nearby)):
            mid_range += 4 * nearby[k] * (1 - nearby[k])
            high += nearby[k] ** 2
        ratios[number] = mid_range / (high + _LEAST_HIGH_DENSITY * len(nearby))
    return ratios
