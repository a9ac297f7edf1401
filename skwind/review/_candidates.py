"""The candidates that a trained model proposes for review: its events, and low-scoring peaks."""

import numpy as np
import pandas as pd
from scipy import special

from skwind._annotations.intervals import nearby_pairs
from skwind._annotations.labels import label_keys
from skwind._annotations.tables import intervals
from skwind._detection.scores import WindowScores
from skwind._recogniser.calibration import THRESHOLD
from skwind._recogniser.decoding import END, SCORE, START, join_events
from skwind._recogniser.frame_model.classifier import FrameClassifier
from skwind._validation.parameters import is_auto

_LOWEST_PEAK = 0.0025  # A model that has seen five calls scores many others near 0.
_JOINING_LEVELS = (THRESHOLD, 0.1, 0.01, 0.0)
_CANDIDATES_PER_MINUTE = 60  # below the threshold, at most
_SHORTEST = 0.4  # of a typical call; a shorter peak is only the edge of another
# Animals call in bouts, so candidates near an accepted call are shown first. This orders the review
# only, and changes no model's events.
_BOUT_BONUS = 2.0  # in log odds
_BOUT_SECONDS = 5.0
_BOUT_CALLS = 10  # calls' lengths, if that is longer


def find_candidates(last_step: FrameClassifier, scores: WindowScores) -> pd.DataFrame:
    """Every peak in one recording's scores, however far below the step's threshold.

    Peaks are joined only across a gap that the user gave.
    """
    most = int(np.ceil(_CANDIDATES_PER_MINUTE * scores.duration / 60))
    found = []
    for column, label in enumerate(last_step.classes_):
        peaks = last_step._candidates(scores, column, _LOWEST_PEAK)
        if not is_auto(last_step.max_gap):
            peaks = join_notes(peaks, float(last_step.max_gap))
        shortest = _SHORTEST * last_step.call_durations_[column]
        table = pd.DataFrame(peaks[:, [START, END, SCORE]], columns=["start", "end", "score"])
        table = table[table["end"] - table["start"] >= shortest]
        is_among_best = table["score"].rank(method="first", ascending=False) <= most
        table = table[is_among_best | (table["score"] >= THRESHOLD)]
        low, high = last_step.call_bands_[column]
        found.append(table.assign(low=low, high=high, label=label))
    return pd.concat(found, ignore_index=True).round({"start": 6, "end": 6, "low": 1, "high": 1})


def join_notes(peaks: np.ndarray, gap: float) -> np.ndarray:
    """Join the highest peaks first, so that low ones between two calls do not make them one."""
    calls = peaks[:0]
    for level in _JOINING_LEVELS:
        joined = join_events(peaks[peaks[:, SCORE] >= level], gap)
        known, _ = nearby_pairs(joined[:, [START, END]], calls[:, [START, END]])
        calls = np.concatenate([calls, np.delete(joined, known, axis=0)])
    return calls[np.argsort(calls[:, START])]


def boost_near_calls(candidates: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """Raise the scores of the candidates that are near a known call of their kind."""
    if not len(calls) or not len(candidates):
        return candidates
    call_duration = float((calls["end"] - calls["start"]).median())
    max_distance = max(_BOUT_SECONDS, _BOUT_CALLS * call_duration)
    own, theirs = nearby_pairs(intervals(candidates), intervals(calls), max_distance)
    in_bout = np.unique(own[label_keys(candidates)[own] == label_keys(calls)[theirs]])
    log_odds = special.logit(candidates["score"].to_numpy(float))
    log_odds[in_bout] += _BOUT_BONUS
    return candidates.assign(score=special.expit(log_odds))


def best_candidates(candidates: pd.DataFrame, detections: pd.DataFrame, most: int) -> pd.DataFrame:
    """Those that score one of the recording's detections, and the best ``most`` of the others."""
    own, _ = nearby_pairs(intervals(candidates), intervals(detections))
    on_detection = np.isin(np.arange(len(candidates)), own)
    return pd.concat([candidates[on_detection], candidates[~on_detection].nlargest(most, "score")])
