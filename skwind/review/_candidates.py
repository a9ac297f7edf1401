"""What a learnt model puts before the reviewer: its events, and far fainter ones too."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from skwind._detection.scores import WindowScores
from skwind._events import intervals, nearby_pairs
from skwind._labels import label_keys
from skwind._recogniser.decoding import END, SCORE, START
from skwind._recogniser.frame_model.classifier import FrameClassifier

# A model that has seen five calls gives most others next to no score. Multiplied by this, they
# show as peaks.
_MAGNIFICATION = 20.0
_FAINT_PER_MINUTE = 60  # The highest of those peaks are kept.
_SHORTEST = 0.4  # of a typical call; a shorter peak is only the flank of another
# Animals call in bouts, so candidates near an accepted call are shown first. This orders the review
# only, and changes no model's events.
_BOUT_BONUS = 2.0  # in log odds
_BOUT_SECONDS = 5.0
_BOUT_CALLS = 10  # calls' lengths, if that is longer


def find_candidates(last_step: FrameClassifier, scores: WindowScores) -> pd.DataFrame:
    """Every peak in one recording's scores, however far below the step's threshold.

    Peaks are not joined as the step's events are. An accepted box teaches the next model how long
    a call is, so one that held several would make it join yet more.
    """
    magnified = replace(scores, scores=(_MAGNIFICATION * scores.scores).clip(max=1))
    room = int(np.ceil(_FAINT_PER_MINUTE * scores.duration / 60))
    found = []
    for column in range(len(last_step.classes_)):
        clear = _peaks(last_step, scores, column)
        faint = _peaks(last_step, magnified, column)
        beside_clear, _ = nearby_pairs(intervals(faint), intervals(clear))
        faint = faint.drop(index=np.unique(beside_clear)).nlargest(room, "score")
        found += [clear, faint.assign(score=faint["score"] / _MAGNIFICATION)]
    return pd.concat(found, ignore_index=True).round({"start": 6, "end": 6, "low": 1, "high": 1})


def _peaks(last_step: FrameClassifier, scores: WindowScores, column: int) -> pd.DataFrame:
    peaks = last_step._candidates(scores, column)
    peaks = peaks[peaks[:, END] - peaks[:, START] >= _SHORTEST * last_step.call_durations_[column]]
    low, high = last_step.call_bands_[column]
    table = pd.DataFrame(peaks[:, [START, END, SCORE]], columns=["start", "end", "score"])
    return table.assign(low=low, high=high, label=last_step.classes_[column])


def favour_bouts(candidates: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """Raise the scores of the candidates that are near a known call of their kind."""
    if not len(calls) or not len(candidates):
        return candidates
    call_duration = float((calls["end"] - calls["start"]).median())
    reach = max(_BOUT_SECONDS, _BOUT_CALLS * call_duration)
    own, theirs = nearby_pairs(intervals(candidates), intervals(calls), reach)
    in_bout = np.unique(own[label_keys(candidates)[own] == label_keys(calls)[theirs]])
    log_odds = special.logit(candidates["score"].to_numpy(float))
    log_odds[in_bout] += _BOUT_BONUS
    return candidates.assign(score=special.expit(log_odds))


def worth_keeping(candidates: pd.DataFrame, detections: pd.DataFrame, room: int) -> pd.DataFrame:
    """Those that score one of the recording's detections, and the best ``room`` of the others."""
    own, _ = nearby_pairs(intervals(candidates), intervals(detections))
    on_detection = np.isin(np.arange(len(candidates)), own)
    return pd.concat([candidates[on_detection], candidates[~on_detection].nlargest(room, "score")])
