"""Choose how events are joined, and the least score at which they are reported."""

import numpy as np
import pandas as pd

from skwind._detection.training import smoothed
from skwind._events import checked_stretches, were_checked
from skwind._labels import label_key
from skwind._recogniser.decoding import END, SCORE, START, join_events
from skwind._recogniser.targets import CallKind
from skwind.metrics._detection import fbeta_of_counts
from skwind.metrics._matching import matched

UNTESTED_THRESHOLD = 0.5
_THRESHOLDS = np.linspace(0.1, 0.98, 45)
_SMOOTHING = 0.06  # A few calls give a ragged F1, so it is averaged over thresholds this close.
_MIN_IOU = 0.3  # so that an event must find a call's extent, and not only touch it
_CLOSE_CALLS = 0.1  # the quantile of the gaps between labelled calls that must stay open
_WIDEST_GAP = 0.25  # of a call's length


def choose_gap(kind: CallKind) -> float:
    """The widest gap (s) within one call: half of what the labels leave between two."""
    gaps = []
    for times in kind.times:
        in_order = times[np.argsort(times[:, 0])]
        gaps += list(in_order[1:, 0] - in_order[:-1, 1])
    between_calls = np.quantile(gaps, _CLOSE_CALLS) if gaps else np.inf
    return float(np.clip(between_calls / 2, 0, _WIDEST_GAP * kind.duration))


def choose_threshold(
    candidates: list[np.ndarray], tables: list[pd.DataFrame], kind: CallKind, gap: float
) -> float:
    """The threshold with the best F1, for each recording's held-out ``candidates`` in seconds."""
    judged = []
    for events, table in zip(candidates, tables, strict=True):
        stretches = checked_stretches(table, [label_key(kind.label)])
        judged.append(events[were_checked(events[:, [START, END]], stretches)])
    calls = sum(map(len, kind.times))

    merits = []
    for threshold in _THRESHOLDS:
        hits = found = 0
        for events, truth in zip(judged, kind.times, strict=True):
            kept = join_events(events[events[:, SCORE] >= threshold], gap)
            found += len(kept)
            if len(kept) and len(truth):
                hits += len(matched(truth, kept[:, [START, END]], _MIN_IOU))
        merits.append(fbeta_of_counts(hits, calls, found))

    smooth = smoothed(merits, _THRESHOLDS, _SMOOTHING)
    # Of thresholds that are as good, to within a quarter of a call, the middle one is the safest.
    good = _THRESHOLDS[smooth >= smooth.max() - 0.25 / max(calls, 10)]
    return float(good[len(good) // 2])
