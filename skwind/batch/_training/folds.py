"""Fit a model to labelled recordings, and score it on audio that was held out."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.parallel import Parallel, delayed

from skwind._folds import Annotated, parts_to_hold_out
from skwind.batch._annotated.evaluate import summarise
from skwind.batch._workers.progress import counted

_ENOUGH_RECORDINGS = 3  # With calls in fewer, the pieces of one must go to different folds.


class Fold(NamedTuple):
    """What one model learns from, and what it is then scored on."""

    shown: list[Annotated]
    held_out: list[Annotated]


def make_folds(examples: Sequence[Annotated], most: int) -> list[Fold]:
    """At most so many folds, and none if the calls cannot be parted.

    The excerpts of one recording share its weather and its animals, so they stay together.
    """
    parts = parts_to_hold_out(examples, most)
    by_recording = defaultdict(list)
    for part in parts:
        by_recording[part.recording.name].append(part)
    groups = sorted(by_recording.values(), key=_calls_in, reverse=True)
    if _groups_with_calls(groups) < _ENOUGH_RECORDINGS:
        groups = [[part] for part in parts]
    n_folds = min(most, _groups_with_calls(groups))
    if n_folds < 2:
        return []

    # The groups are dealt out like cards, so that every fold has its share of the calls.
    folds = [Fold([], []) for _ in range(n_folds)]
    for place, group in enumerate(groups):
        for number, fold in enumerate(folds):
            if number == place % n_folds:
                fold.held_out.extend(group)
            else:
                fold.shown.extend(group)
    return folds


def held_out_parts(folds: Sequence[Fold]) -> list[Annotated]:
    """What each of the folds holds out, one fold after another."""
    parts = []
    for fold in folds:
        parts += fold.held_out
    return parts


def _calls_in(group: list[Annotated]) -> int:
    return sum(part.calls for part in group)


def _groups_with_calls(groups: list[list[Annotated]]) -> int:
    return sum(_calls_in(group) > 0 for group in groups)


def fit_and_score(
    model: BaseEstimator,
    examples: Sequence[Annotated],
    folds: Sequence[Fold],
    *,
    labels: str,
    n_jobs: int | None,
    task: str,
    verbose: bool,
) -> tuple[BaseEstimator, dict[str, float]]:
    """A clone fitted to all ``examples``, and the scores of others on the ``folds``."""
    jobs = [delayed(fit_clone)(model, examples)]
    jobs += [delayed(predict_held_out)(model, fold) for fold in folds]
    results = Parallel(n_jobs, return_as="generator")(jobs)
    fitted, *found = counted(results, len(jobs), task, show=verbose)
    return fitted, score_folds(folds, found, labels)


def fit_clone(model: BaseEstimator, examples: Sequence[Annotated]) -> BaseEstimator:
    """A clone that has learnt from the examples."""
    recordings = [example.recording for example in examples]
    tables = [example.table for example in examples]
    return clone(model).fit(recordings, tables)


def predict_held_out(model: BaseEstimator, fold: Fold) -> list[pd.DataFrame]:
    """The events in a fold's held-out audio, by a clone that was shown the rest."""
    fitted = fit_clone(model, fold.shown)
    return fitted.predict([part.recording for part in fold.held_out])


def score_folds(
    folds: Sequence[Fold], found: Sequence[list[pd.DataFrame]], labels: str
) -> dict[str, float]:
    """The number of folds, and the pooled scores of what `predict_held_out` found in each."""
    if not folds:
        return {"folds": 0}
    parts = held_out_parts(folds)
    truth = [part.table for part in parts]
    events = list(chain.from_iterable(found))
    hours = sum(part.recording.duration for part in parts) / 3600
    return {"folds": len(folds), **summarise(truth, events, hours, labels=labels)}
