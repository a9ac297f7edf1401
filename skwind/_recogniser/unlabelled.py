"""Positive-unlabelled learning: which parts of unlabelled audio may be learnt as background.

Unlabelled audio holds the survey's other sounds, and an unknown number of calls. Events that score
as high as the clearer labelled calls are left out of training, with their surroundings, and the
rest is background. As the model learns that, fewer other sounds score so high, while calls still
do. So the two steps alternate, and need no estimate of how common the species is. All scores are
out-of-fold, or else a call that was once learnt as background would stay so.
"""

import numpy as np

from skwind._events import meeting_pairs, middles_within, widened
from skwind._recogniser.decoding import END, SCORE, START
from skwind._recogniser.targets import IGNORED, UNLABELLED, TrainingSet

_REFERENCE_RECALL = 0.4  # An event is a probable call if it scores as this share of the calls do.
_SURE = 3.0  # log odds: so is one that scores this much, which matters if no call was held out
# Near a clear call there are often fainter ones. This many calls' lengths or seconds are left out.
_MARGIN_CALLS = 3.0
_MARGIN_SECONDS = 3.0


def without_probable_calls(data: TrainingSet, label: int, candidates: np.ndarray) -> np.ndarray:
    """One label's targets, with the unlabelled windows near probable calls ignored."""
    of_calls = call_scores(data.calls[label], candidates)
    least = min(np.quantile(of_calls, 1 - _REFERENCE_RECALL, method="lower"), _SURE)
    is_probable = (candidates[:, SCORE] >= least) & data.in_unlabelled(candidates, label)

    margin = max(_MARGIN_CALLS * data.call_lengths[label], _MARGIN_SECONDS / data.window)
    known = np.concatenate([candidates[is_probable][:, [START, END]], data.calls[label]])
    targets = data.targets[:, label]
    is_near = middles_within(widened(known, margin), len(targets))
    return np.where(is_near & (targets == UNLABELLED), IGNORED, targets)


def call_scores(calls: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """The score of the best candidate that overlaps each call; -inf if there is none."""
    events, own_calls, _ = meeting_pairs(candidates[:, [START, END]], calls)
    scores = np.full(len(calls), -np.inf)
    np.maximum.at(scores, own_calls, candidates[events, SCORE])
    return scores
