"""One-to-one matching of detections with calls.

It takes the tables of calls and of detections. `paired` and `by_label` pair them for each
recording, without the detections that nobody checked. `allowed_pairs` applies the overlap rule, and
`matched` picks as many of those pairs as it can, so that no call or detection is counted twice.
"""

import warnings
from collections.abc import Iterator
from itertools import chain
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching
from sklearn.exceptions import UndefinedMetricWarning

from skwind._annotations.intervals import ROUNDING, nearby_pairs, overlaps
from skwind._annotations.labels import ACCEPTED, VERDICT, is_weak, label_keys, true_calls
from skwind._annotations.tables import (
    check_events,
    checked_stretches,
    intervals,
    is_unlabelled,
    were_checked,
)
from skwind._validation.parameters import check_number, check_option
from skwind._validation.types import Calls, CallTable

#: One recording's calls, and its detections.
Pair: TypeAlias = tuple[pd.DataFrame, pd.DataFrame]


def match_events(
    calls: CallTable, events: CallTable, *, min_iou: float = 0.0, collar: float | None = None
) -> np.ndarray:
    """Pair as many of one recording's calls and detections as possible, each at most once.

    Parameters
    ----------
    calls, events : DataFrame with ``start`` and ``end``, or array of shape (n, 2)
        The true calls and the detections, in seconds.
    min_iou : float, default=0.0
        The least intersection over union of a pair. With 0, any overlap will do.
    collar : float or None, default=None
        If given, a pair's starts, and its ends, also differ by at most this many seconds.

    Returns
    -------
    ndarray of shape (pairs, 2)
        The position of each matched call, and that of its detection.

    Examples
    --------
    >>> from skwind.metrics import match_events
    >>> match_events([(1, 2), (5, 6)], [(0, 0.5), (5.5, 7)]).tolist()
    [[1, 1]]
    """
    calls, events = check_events([calls, events])
    return matched(intervals(calls), intervals(events), min_iou, collar)


def allowed_pairs(
    truth: np.ndarray, found: np.ndarray, min_iou: float, collar: float | None
) -> csr_matrix:
    """Which detections (rows) may be matched with which calls (columns)."""
    check_number("min_iou", min_iou, 0, 1, closed=True)
    event_rows, call_rows = nearby_pairs(found, truth)
    events, calls = found[event_rows], truth[call_rows]
    event_lengths = events[:, 1] - events[:, 0]
    call_lengths = calls[:, 1] - calls[:, 0]
    intersection = overlaps(events, calls)
    union = event_lengths + call_lengths - intersection

    # Intervals that only touch do not match, but a call that is marked as a point overlaps whatever
    # covers it.
    is_point = (event_lengths == 0) | (call_lengths == 0)
    allowed = (intersection > ROUNDING) | is_point
    allowed &= intersection >= min_iou * union - ROUNDING
    if collar is not None:
        collar = check_number("collar", collar, closed=True)
        larger_offset = np.abs(events - calls).max(axis=1)  # of the starts, or of the ends
        allowed &= larger_offset <= collar + ROUNDING

    places = (event_rows[allowed], call_rows[allowed])
    return csr_matrix((np.ones(allowed.sum(), bool), places), shape=(len(found), len(truth)))


def matched(
    truth: np.ndarray, found: np.ndarray, min_iou: float = 0.0, collar: float | None = None
) -> np.ndarray:
    """`match_events` for arrays that are known to be valid."""
    allowed = allowed_pairs(truth, found, min_iou, collar)
    detection_of_call = maximum_bipartite_matching(allowed, perm_type="row")  # or -1
    matched_calls = np.flatnonzero(detection_of_call >= 0)
    return np.column_stack([matched_calls, detection_of_call[matched_calls]])


def paired(y_true: Calls, y_pred: Calls) -> list[Pair]:
    """Each recording's calls beside those of its detections that can be scored."""
    pairs = _tables(y_true, y_pred)
    return [_scorable(*_resolve_weak_labels(*pair, by_label=False)) for pair in pairs]


def _tables(y_true: Calls, y_pred: Calls) -> list[Pair]:
    found = check_events(y_pred, name="y_pred")
    truth = check_events(y_true, len(found), "y_true")
    if truth and all(map(is_unlabelled, truth)):
        warnings.warn(
            "Every recording to be scored is unlabelled, so the score says nothing. To keep "
            "unlabelled recordings out of the test folds, give "
            "cv=skwind.model_selection.LabelledKFold().",
            UndefinedMetricWarning,
            stacklevel=2,
        )
    return list(zip(truth, found, strict=True))


def _resolve_weak_labels(truth: pd.DataFrame, events: pd.DataFrame, *, by_label: bool) -> Pair:
    """Make each weak label one call, at the best detection in its stretch if there is one.

    The stretch may hold more calls, so the label's other detections in it are not scored.
    """
    weak = is_weak(truth)
    if not weak.any():
        return truth, events
    times = intervals(events)
    middles = times.mean(axis=1)
    scores = events["score"].to_numpy(float) if "score" in events else np.zeros(len(events))
    same_label = label_keys(truth[weak])[:, np.newaxis] == label_keys(events)

    # A weak label that is missed counts as a call at its start, and so fills only one segment.
    calls = intervals(truth[weak])[:, [0, 0]]
    is_explained, is_chosen = np.zeros((2, len(events)), bool)
    for row, (start, end) in enumerate(intervals(truth[weak])):
        inside = (middles >= start) & (middles <= end) & (same_label[row] | (not by_label))
        is_explained |= inside
        free = np.flatnonzero(inside & ~is_chosen)
        if len(free):
            best = free[scores[free].argmax()]
            calls[row], is_chosen[best] = times[best], True

    located = truth[weak].assign(start=calls[:, 0], end=calls[:, 1], **{VERDICT: ACCEPTED})
    # The weak rows stay, to say that their stretches were checked.
    return pd.concat([truth, located], ignore_index=True), events[is_chosen | ~is_explained]


def _scorable(truth: pd.DataFrame, events: pd.DataFrame, keys: list[str] | None = None) -> Pair:
    """The true calls, and the detections in the stretches that were checked for these labels.

    Where nobody checked, a detection is neither right nor wrong.
    """
    stretches = checked_stretches(truth, keys)
    if stretches is None:
        return truth, events
    return true_calls(truth), events[were_checked(intervals(events), stretches)]


def by_label(y_true: Calls, y_pred: Calls, labels: str) -> Iterator[list[Pair]]:
    """What `paired` gives, if labels are ignored; otherwise the rows of each label in turn."""
    tables = _tables(y_true, y_pred)
    pairs = [_resolve_weak_labels(*pair, by_label=labels != "ignore") for pair in tables]
    scorable = [_scorable(truth, events) for truth, events in pairs]
    check_option("labels", labels, ("ignore", "micro", "macro"))
    tables_with_rows = [table for table in chain(*scorable) if len(table)]
    if labels == "ignore" or not tables_with_rows:
        yield scorable
        return

    keys: set[str] = set()
    for table in tables_with_rows:
        if "label" not in table:
            raise ValueError(
                f"labels={labels!r} needs a 'label' column in every table; or give labels='ignore'."
            )
        keys.update(label_keys(table))
    for key in sorted(keys):
        yield [_of_one_label(truth, events, key) for truth, events in pairs]


def _of_one_label(truth: pd.DataFrame, events: pd.DataFrame, key: str) -> Pair:
    """They are selected again, because a stretch may have been checked for one species only."""
    calls, events = _scorable(truth, events, [key])
    return calls[label_keys(calls) == key], events[label_keys(events) == key]
