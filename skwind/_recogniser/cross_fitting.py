"""Train one model for each fold, in rounds, and score each fold with the model that held it out.

The out-of-fold scores after each round say which unlabelled events to leave out of the next, and
which negatives are hard. Those after the last round set the threshold.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from skwind._recogniser.batches import BatchSampler, SyntheticSounds
from skwind._recogniser.decoding import END, SCORE, START, find_candidates
from skwind._recogniser.training_set import CALL, IGNORED, UNLABELLED, TrainingSet
from skwind._recogniser.unlabelled import without_probable_calls

_HARD_NEGATIVES = 400  # for each label
_CROSS_FIT_STEP_SHARE = 0.75  # The rest of the training steps use all folds.


class FrameLearner(Protocol):
    """A frame model in training."""

    stride: int
    """How many windows one frame covers."""
    crop_length: int
    is_network: bool
    """Only the network gets the rain penalty and strongly warped negatives."""

    def train(self, sampler: BatchSampler, start: float, stop: float) -> None:
        """Do the training from ``start`` to ``stop``, which are shares of the whole."""

    def log_odds(self, ratios: np.ndarray) -> np.ndarray:
        """Of shape (frames, labels)."""


def cross_fit(
    learners: Sequence[FrameLearner],
    data: TrainingSet,
    n_rounds: int,
    n_kept: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Train the k-th learner without fold k, and give each label's out-of-fold candidates.

    The first ``n_kept`` learners then finish their training on all folds.
    """
    synthetic = SyntheticSounds(data, learners[0].crop_length, rng)
    # Until there are scores, any of the unlabelled audio may be a call.
    targets = np.where(data.targets == UNLABELLED, IGNORED, data.targets)
    hard_negatives = data.rejected
    new_sampler = partial(
        BatchSampler, data, synthetic=synthetic, rng=rng, warp_negatives=learners[0].is_network
    )

    for start, stop in pairwise(np.linspace(0, _CROSS_FIT_STEP_SHARE, n_rounds + 1)):
        for fold, learner in enumerate(learners):
            held_out = fold if fold < data.n_held_out else None
            sampler = new_sampler(targets, hard_negatives, held_out)
            learner.train(sampler, start, stop)
        candidates = _out_of_fold_candidates(learners, data)
        by_label = enumerate(candidates)
        columns = [without_probable_calls(data, label, events) for label, events in by_label]
        targets = np.column_stack(columns)
        hard_negatives = _hard_negatives(data, candidates, targets)

    for learner in learners[:n_kept]:
        sampler = new_sampler(targets, hard_negatives, held_out=None)
        learner.train(sampler, _CROSS_FIT_STEP_SHARE, 1)
    return candidates


def _out_of_fold_candidates(
    learners: Sequence[FrameLearner], data: TrainingSet
) -> list[np.ndarray]:
    """For each label, timed in the training set's windows."""
    found: list[list[np.ndarray]] = [[] for _ in data.calls]
    for (start, stop), fold in zip(pairwise(data.part_edges), data.part_folds, strict=True):
        if start == stop:
            continue
        # A part that no model held out is scored, in sample, by the first.
        learner = learners[fold if 0 <= fold < data.n_held_out else 0]
        log_odds = learner.log_odds(data.ratios[start:stop])
        log_odds[data.silent[start : stop : learner.stride]] = -np.inf
        for label, call_length in enumerate(data.call_lengths):
            frames = call_length / learner.stride
            events = find_candidates(log_odds[:, label], frames, penalise_rain=learner.is_network)
            times = start + learner.stride * events[:, [START, END]]
            events[:, [START, END]] = times.clip(max=stop)
            found[label].append(events)
    return [np.concatenate(events) for events in found]


def _hard_negatives(
    data: TrainingSet, candidates: list[np.ndarray], targets: np.ndarray
) -> np.ndarray:
    """The spans of the rejected events, and of each label's highest-scoring false alarms."""
    spans = [data.rejected]
    for label, events in enumerate(candidates):
        at_middle = targets[data.middles(events), label]
        false_alarms = events[(at_middle != CALL) & (at_middle != IGNORED)]
        hardest = np.argsort(-false_alarms[:, SCORE], kind="stable")[:_HARD_NEGATIVES]
        spans.append(false_alarms[hardest][:, [START, END]])
    return np.concatenate(spans)
