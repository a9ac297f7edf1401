"""Scores of detections against labelled calls, pooled over recordings.

Precision, recall and the F-score all come from three counts: the hits, the calls and the
detections. The ``event_`` scores count whole events, matched one to one. The ``segment_`` scores
count stretches of a fixed length.

Where there is nothing to find and nothing is found, every score is 1. Otherwise precision without
detections is 0, and recall without calls is 1. Where a table of calls has a ``verdict`` column, its
calls are the accepted rows, and a detection counts only if it reaches into a row with a verdict.
A recording whose item of ``y_true`` is None is unlabelled, and is left out.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from skwind._annotations.intervals import covered
from skwind._annotations.tables import check_events, intervals, is_unlabelled
from skwind._validation.parameters import check_number
from skwind._validation.types import Calls
from skwind.metrics._matching import allowed_pairs, by_label, matched, paired

#: It takes the times of one recording's calls and detections, and counts hits, calls, detections.
Counter: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[int, int, int]]

# The F-score weighs recall beta times as much as precision, so each is an extreme of beta.
_PRECISION = 0.0
_RECALL = np.inf


def fbeta_of_counts(hits: float, calls: float, found: float, beta: float = 1.0) -> float:
    """The F-score, which is the precision for ``beta=0`` and the recall for ``beta=inf``."""
    if beta == _RECALL:
        return hits / calls if calls else 1.0
    divisor = beta**2 * calls + found
    if divisor == 0:  # Nothing was found, which is right only if there was nothing to find.
        return float(calls == 0)
    return (1 + beta**2) * hits / divisor


def _score(
    y_true: Calls,
    y_pred: Calls,
    count: Counter,
    beta: float,
    labels: str,
    weights: np.ndarray | None = None,
) -> float:
    """The F-score of the counts, summed over recordings with their ``weights``."""
    totals_by_label = []
    for pairs in by_label(y_true, y_pred, labels):
        counts = np.zeros((len(pairs), 3))
        for recording, (calls, events) in enumerate(pairs):
            counts[recording] = count(intervals(calls), intervals(events))
        totals_by_label.append(counts.sum(axis=0) if weights is None else weights @ counts)

    if labels != "macro":  # All labels count as one.
        totals_by_label = [np.sum(totals_by_label, axis=0)]
    scores = [fbeta_of_counts(hits, calls, found, beta) for hits, calls, found in totals_by_label]
    return float(np.mean(scores))


def weighted_f1(
    y_true: Calls, y_pred: Calls, weights: Sequence[float] | None, labels: str = "ignore"
) -> float:
    """The event-level F1, in which each recording's counts are multiplied by its weight."""
    weight = np.ones(len(y_pred)) if weights is None else np.asarray(weights, float)
    if weight.shape != (len(y_pred),) or not (weight >= 0).all():
        raise ValueError(
            f"sample_weight has shape {weight.shape}: give a number of at least 0 for each of "
            f"the {len(y_pred)} recordings."
        )
    count = _event_counter(min_iou=0.0, collar=None)
    return _score(y_true, y_pred, count, beta=1.0, labels=labels, weights=weight)


def _event_counter(min_iou: float, collar: float | None) -> Counter:
    def count(truth: np.ndarray, found: np.ndarray) -> tuple[int, int, int]:
        hits = matched(truth, found, min_iou, collar)
        return len(hits), len(truth), len(found)

    return count


def _segment_counter(segment: float) -> Counter:
    check_number("segment", segment, hint=", in seconds")

    def count(truth: np.ndarray, found: np.ndarray) -> tuple[int, int, int]:
        # Empty segments enter no count, so it is enough to go a little beyond the last event.
        last_end = max(truth.max(initial=0), found.max(initial=0))
        n_segments = int(last_end / segment) + 2
        has_call = covered(truth, segment, n_segments)
        has_detection = covered(found, segment, n_segments)
        hits = has_call & has_detection
        return int(hits.sum()), int(has_call.sum()), int(has_detection.sum())

    return count


def event_fbeta(
    y_true: Calls,
    y_pred: Calls,
    *,
    beta: float = 1.0,
    min_iou: float = 0.0,
    collar: float | None = None,
    labels: str = "ignore",
) -> float:
    """The F-score of detections matched one to one with calls, pooled over recordings.

    Parameters
    ----------
    y_true, y_pred : list with an item per recording
        The true calls and the detections. Each item is a DataFrame with ``start`` and ``end`` in
        seconds, or an array of shape (n, 2).
    beta : float, default=1.0
        How many times more recall matters than precision.
    min_iou : float, default=0.0
        The least intersection over union of a matched pair. With 0, any overlap will do.
    collar : float or None, default=None
        If given, a pair's starts, and its ends, also differ by at most this many seconds.
    labels : {"ignore", "micro", "macro"}, default="ignore"
        Unless ignored, a pair must have the same ``label``. "micro" pools the counts of all
        labels, and "macro" averages their scores.

    Returns
    -------
    float
        It lies from 0 to 1. With no calls it is 1 if there are no detections either, and
        otherwise 0.

    Examples
    --------
    >>> from skwind.metrics import event_fbeta
    >>> event_fbeta([[(1, 2), (5, 6)], []], [[(1.2, 2.1)], [(3, 4)]])
    0.5
    """
    return _score(
        y_true, y_pred, _event_counter(min_iou, collar), check_number("beta", beta), labels
    )


def event_precision(
    y_true: Calls,
    y_pred: Calls,
    *,
    min_iou: float = 0.0,
    collar: float | None = None,
    labels: str = "ignore",
) -> float:
    """The share of detections that match a call. Parameters are as in `event_fbeta`.

    With no detections it is 1 if there are no calls either, and otherwise 0.

    Examples
    --------
    >>> from skwind.metrics import event_precision
    >>> event_precision([[(1, 2)]], [[(1.2, 2.1), (3, 4)]])
    0.5
    """
    return _score(y_true, y_pred, _event_counter(min_iou, collar), _PRECISION, labels)


def event_recall(
    y_true: Calls,
    y_pred: Calls,
    *,
    min_iou: float = 0.0,
    collar: float | None = None,
    labels: str = "ignore",
) -> float:
    """The share of calls that are found. Parameters are as in `event_fbeta`.

    With no calls it is 1.

    Examples
    --------
    >>> from skwind.metrics import event_recall
    >>> event_recall([[(1, 2), (5, 6)]], [[(1.2, 2.1)]])
    0.5
    """
    return _score(y_true, y_pred, _event_counter(min_iou, collar), _RECALL, labels)


def segment_fbeta(
    y_true: Calls, y_pred: Calls, *, beta: float = 1.0, segment: float = 1.0, labels: str = "ignore"
) -> float:
    """The F-score over stretches of ``segment`` seconds, each active if an event reaches into it.

    It suits long calls, which may be found in pieces. Other parameters are as in `event_fbeta`.

    Examples
    --------
    >>> from skwind.metrics import segment_fbeta
    >>> segment_fbeta([[(0, 6)]], [[(0, 2), (4, 6)]])
    0.8
    """
    return _score(y_true, y_pred, _segment_counter(segment), check_number("beta", beta), labels)


def segment_precision(
    y_true: Calls, y_pred: Calls, *, segment: float = 1.0, labels: str = "ignore"
) -> float:
    """The share of detected segments that hold a call. Parameters are as in `segment_fbeta`.

    Examples
    --------
    >>> from skwind.metrics import segment_precision
    >>> segment_precision([[(0, 3)]], [[(0, 4)]])
    0.75
    """
    return _score(y_true, y_pred, _segment_counter(segment), _PRECISION, labels)


def segment_recall(
    y_true: Calls, y_pred: Calls, *, segment: float = 1.0, labels: str = "ignore"
) -> float:
    """The share of segments with a call that are found. Parameters are as in `segment_fbeta`.

    Examples
    --------
    >>> from skwind.metrics import segment_recall
    >>> segment_recall([[(0, 4)]], [[(0, 1), (3, 4)]])
    0.5
    """
    return _score(y_true, y_pred, _segment_counter(segment), _RECALL, labels)


def false_alarms_per_hour(
    y_true: Calls,
    y_pred: Calls,
    *,
    durations: ArrayLike | None = None,
    min_iou: float = 0.0,
    collar: float | None = None,
) -> float:
    """How many detections match no call, per hour of sound.

    ``durations`` is the recordings' lengths in seconds, or their sum. A detector's own tables know
    it (``events.attrs["duration"]``). Unlabelled recordings add no time, so leave them out of a
    sum. Other parameters are as in `event_fbeta`.

    Examples
    --------
    >>> from skwind.metrics import false_alarms_per_hour
    >>> false_alarms_per_hour([[(1, 2)]], [[(1, 2), (7, 8)]], durations=[1800])
    2.0
    """
    pairs = paired(y_true, y_pred)
    if durations is None:
        if any("duration" not in events.attrs for _, events in pairs):
            raise ValueError("These events do not know their recordings' lengths: give durations.")
        durations = [events.attrs["duration"] for _, events in pairs]
    if np.shape(durations) == (len(pairs),):
        is_labelled = [not is_unlabelled(table) for table in check_events(y_true)]
        if pairs and not any(is_labelled):
            return 0.0
        durations = np.compress(is_labelled, durations)
    seconds = check_number("the sum of durations", float(np.sum(durations)), hint=" s")

    false_alarms = 0
    for calls, events in pairs:
        hits = matched(intervals(calls), intervals(events), min_iou, collar)
        false_alarms += len(events) - len(hits)
    return false_alarms / (seconds / 3600)


def event_curve(
    y_true: Calls, y_pred: Calls, *, min_iou: float = 0.0, collar: float | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count the calls found and the false alarms, as the least ``score`` kept is lowered.

    Parameters are as in `event_fbeta`; the detections need a ``score`` column.

    Returns
    -------
    hits, false_alarms, scores : ndarray of shape (distinct scores,)
        The counts among the detections with at least each score, from the highest score down.

    Examples
    --------
    >>> import pandas as pd
    >>> from skwind.metrics import event_curve
    >>> events = pd.DataFrame({"start": [1, 3, 5], "end": [2, 4, 6], "score": [9, 7, 2]})
    >>> hits, false_alarms, scores = event_curve([[(1, 2), (5, 6)]], [events])
    >>> hits.tolist(), false_alarms.tolist(), scores.tolist()
    ([1, 1, 2], [0, 1, 1], [9.0, 7.0, 2.0])
    """
    # Within each recording, take the detections by falling score, and note which add a hit.
    all_scores = [np.empty(0)]
    all_adds_a_hit = [np.empty(0, bool)]
    for calls, events in paired(y_true, y_pred):
        if len(events) == 0:
            continue
        if "score" not in events:
            raise ValueError("y_pred needs a 'score' column, as a detector's events have.")
        scores = events["score"].to_numpy(float)
        by_score = np.argsort(-scores, kind="stable")
        allowed = allowed_pairs(intervals(calls), intervals(events)[by_score], min_iou, collar)
        all_scores.append(scores[by_score])
        all_adds_a_hit.append(_adds_a_match(allowed))

    scores = np.concatenate(all_scores)
    by_score = np.argsort(-scores, kind="stable")
    scores = scores[by_score]
    hits = np.concatenate(all_adds_a_hit)[by_score].cumsum()
    false_alarms = np.arange(1, len(scores) + 1) - hits

    # No threshold separates detections with equal scores, so only the last of each tie is a point.
    last_of_tie = np.flatnonzero(np.diff(scores, append=-np.inf))
    return hits[last_of_tie], false_alarms[last_of_tie], scores[last_of_tie]


def _adds_a_match(allowed: csr_matrix) -> np.ndarray:
    """Whether each detection (a row of ``allowed``) in turn enlarges the largest matching.

    It does if it can take a free call, or one whose detection can move on to another call. Such a
    chain of moves is known as an augmenting path.
    """
    detection_of_call: dict[int, int] = {}

    def place(detection: int, tried: set[int]) -> bool:
        row = slice(allowed.indptr[detection], allowed.indptr[detection + 1])
        for call in allowed.indices[row]:
            if call in tried:
                continue
            tried.add(call)
            if call not in detection_of_call or place(detection_of_call[call], tried):
                detection_of_call[call] = detection
                return True
        return False

    return np.array([place(detection, set()) for detection in range(allowed.shape[0])], bool)


def event_average_precision(
    y_true: Calls, y_pred: Calls, *, min_iou: float = 0.0, collar: float | None = None
) -> float:
    """The mean, over calls, of the precision at the ``score`` that first finds each; 0 if missed.

    With no calls it is 1 if there are no detections either, and otherwise 0. Parameters are as in
    `event_curve`.

    Examples
    --------
    One call is found first, with a precision of 1. The other follows a false alarm, with 2/3.

    >>> import pandas as pd
    >>> from skwind.metrics import event_average_precision
    >>> events = pd.DataFrame({"start": [1, 3, 5], "end": [2, 4, 6], "score": [9, 7, 2]})
    >>> round(event_average_precision([[(1, 2), (5, 6)]], [events]), 3)
    0.833
    """
    hits, false_alarms, _ = event_curve(y_true, y_pred, min_iou=min_iou, collar=collar)
    calls = sum(len(table) for table, _ in paired(y_true, y_pred))
    if calls == 0:
        return float(len(hits) == 0)
    new_hits = np.diff(hits, prepend=0)
    precision = hits / (hits + false_alarms)
    return float(new_hits @ precision / calls)
