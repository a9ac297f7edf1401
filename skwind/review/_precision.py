"""Precision against score, from the verdicts that make up a random sample."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from skwind._annotations.labels import (
    ACCEPTED,
    DEFAULT_LABEL,
    REJECTED,
    UNREVIEWED,
    VERDICT,
    label_keys,
)
from skwind._validation.parameters import check_number

COLUMNS = ["threshold", "events", "sampled", "correct", "precision", "lower", "upper", "unreviewed"]
SMALLEST_SAMPLE = 10  # of verdicts, from which a precision is stated
_MOST_THRESHOLDS = 200


def precision_table(detections: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """The precision above each threshold, for ``detections`` that are in their random order.

    People review the best or the most doubtful events first, and those verdicts would mislead. So
    of the detections above a threshold, only those count that come before the first unreviewed one
    in the random order: they would have been drawn whatever they are.
    """
    scores = detections["score"].to_numpy()
    is_unreviewed = (detections[VERDICT] == UNREVIEWED).to_numpy()
    is_judged = detections[VERDICT].isin([ACCEPTED, REJECTED]).to_numpy() & ~np.isnan(scores)
    is_correct = np.zeros(len(detections), bool)
    is_correct[is_judged] = _were_right(detections[is_judged])

    # A detection is in some sample if it scores higher than every unreviewed one before it.
    highest_unreviewed = np.fmax.accumulate(np.where(is_unreviewed, scores, -np.inf))
    candidates = is_judged & (scores > highest_unreviewed)
    own_scores, barrier = scores[candidates], highest_unreviewed[candidates]
    own_correct = is_correct[candidates]

    rows = []
    for threshold in _thresholds(own_scores, scores):
        in_sample = (own_scores >= threshold) & (barrier < threshold)
        sampled, correct = int(in_sample.sum()), int(own_correct[in_sample].sum())
        if sampled:
            is_kept = scores >= threshold
            events, unreviewed = int(is_kept.sum()), int(is_unreviewed[is_kept].sum())
            estimate = correct / sampled, *wilson_interval(correct, sampled, confidence)
            rows.append((threshold, events, sampled, correct, *estimate, unreviewed))
    return pd.DataFrame(rows, columns=COLUMNS)


def supported(table: pd.DataFrame, detections: int) -> pd.DataFrame:
    """The rows of a `precision_table` of so many detections that are fit to be stated.

    Whatever order a person reviews in, a few verdicts form a random sample by chance.
    """
    is_whole_run = (table["events"] == detections) & (table["unreviewed"] == 0)
    return table[is_whole_run | (table["sampled"] >= SMALLEST_SAMPLE)]


def _were_right(judged: pd.DataFrame) -> np.ndarray:
    """A detection that had to be relabelled was wrong, unless it had named no kind of call."""
    found = label_keys(judged.assign(label=judged["found_label"]))
    kept_its_label = (found == label_keys(judged)) | np.isin(found, ["", DEFAULT_LABEL])
    return (judged[VERDICT] == ACCEPTED).to_numpy() & kept_its_label


def _thresholds(sampled: np.ndarray, every_score: np.ndarray) -> np.ndarray:
    if not len(sampled):
        return sampled
    thresholds = np.unique([np.nanmin(every_score), *sampled])
    step = -(-len(thresholds) // _MOST_THRESHOLDS)
    return thresholds[::step]


def wilson_interval(correct: int, sampled: int, confidence: float) -> tuple[float, float]:
    """Wilson's interval for a proportion, which holds also for few verdicts and near 0 or 1."""
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    middle = (correct + z**2 / 2) / (sampled + z**2)
    variance = correct * (sampled - correct) / sampled + z**2 / 4
    half_width = z * variance**0.5 / (sampled + z**2)
    return max(0.0, middle - half_width), min(1.0, middle + half_width)


def threshold_for(table: pd.DataFrame, precision: float, *, cautious: bool = False) -> float | None:
    """Find the lowest score threshold that gives a wanted precision.

    Parameters
    ----------
    table : DataFrame
        From `Review.precision`.
    precision : float
        The share of the kept detections that should be right, from 0 to 1.
    cautious : bool, default=False
        Ask it of the lower end of the interval, and not of the estimate.

    Returns
    -------
    float or None
        Keep the detections with at least this score. None if no threshold reaches that precision,
        or the sample is too small to show it.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {"threshold": [10, 20, 40], "precision": [0.6, 0.9, 1.0], "lower": [0.5, 0.8, 0.9]}
    ... )
    >>> threshold_for(table, 0.9), threshold_for(table, 0.9, cautious=True)
    (20.0, 40.0)
    """
    check_number("precision", precision, 0, 1, closed=True)
    column = "lower" if cautious else "precision"
    reached = table.loc[table[column] >= precision, "threshold"]
    if reached.empty:
        return None
    return float(reached.min())
