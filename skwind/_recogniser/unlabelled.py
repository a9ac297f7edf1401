"""Positive-unlabelled learning: which parts of unlabelled audio may be learnt as background.

Unlabelled audio holds the survey's other sounds, and an unknown number of calls. That number is
estimated from the scores, and that number of the top-scoring events are left out of training, with
their surroundings. The rest is background. As the model learns that, fewer other sounds score high,
while calls still do, so the two steps alternate (Garg and others, 2021, "Mixture proportion
estimation and PU learning").
Scores are out-of-fold, or a call once learnt as background would stay so.
"""

import numpy as np

from skwind._annotations.intervals import middles_within, overlapping_pairs, widened
from skwind._recogniser.decoding import END, SCORE, START
from skwind._recogniser.training_set import IGNORED, UNLABELLED, TrainingSet

_REFERENCE_RECALL = 0.3  # Calls are counted above the score that this share of them reach.
# Near a clear call there are often fainter ones. The longer of these margins is left out.
_MARGIN_CALLS = 3.0
_MARGIN_SECONDS = 3.0


def without_probable_calls(data: TrainingSet, label: int, candidates: np.ndarray) -> np.ndarray:
    """One label's targets, with the unlabelled windows near probable calls ignored."""
    unlabelled = candidates[data.in_unlabelled(candidates, label)]
    best_first = unlabelled[np.argsort(-unlabelled[:, SCORE], kind="stable")]
    calls = data.calls[label]
    held_out = call_scores(calls[data.are_held_out(calls)], candidates)
    probable = best_first[: _count_calls(unlabelled[:, SCORE], held_out)]

    margin = max(_MARGIN_CALLS * data.call_lengths[label], _MARGIN_SECONDS / data.window)
    known = np.concatenate([probable[:, [START, END]], calls])
    targets = data.targets[:, label]
    is_near = middles_within(widened(known, margin), len(targets))
    return np.where(is_near & (targets == UNLABELLED), IGNORED, targets)


def _count_calls(scores: np.ndarray, of_calls: np.ndarray) -> int:
    """How many of the events with these ``scores`` are calls, at most.

    It is the number of events above some score, divided by the held-out recall at that score.
    """
    least = 0.0  # With no call held out, count the events whose log odds are positive.
    if len(of_calls):
        least = np.quantile(of_calls, 1 - _REFERENCE_RECALL, method="lower")
    return round(np.count_nonzero(scores >= least) / _REFERENCE_RECALL)


def call_scores(calls: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """The score of the best candidate that overlaps each call; -inf if there is none."""
    events, own_calls, _ = overlapping_pairs(candidates[:, [START, END]], calls)
    scores = np.full(len(calls), -np.inf)
    np.maximum.at(scores, own_calls, candidates[events, SCORE])
    return scores
