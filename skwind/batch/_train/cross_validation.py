"""Fit a model to labelled recordings, and score it on audio that was held out."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.parallel import Parallel, delayed

from skwind._annotations.folds import (
    NO_FOLD,
    Annotated,
    assign_folds,
    count_calls,
    cut_between_calls,
    holds_rare_label,
    piece_duration,
)
from skwind._annotations.labels import is_weak
from skwind._annotations.tables import is_unlabelled, join_rows
from skwind.batch._labels.evaluate import summarise
from skwind.batch._run.workers.progress import counted


class Fold(NamedTuple):
    """What one model learns from, and what it is then scored on."""

    shown: list[Annotated]
    held_out: list[Annotated]


def make_folds(examples: Sequence[Annotated], most: int) -> list[Fold]:
    """At most so many folds, and none if the calls cannot be parted.

    Unlabelled audio is shown to every model.
    """
    if most < 2:
        return []
    unlabelled = [example for example in examples if is_unlabelled(example.table)]
    groups = _groups([example for example in examples if not is_unlabelled(example.table)], most)
    n_calls = count_calls([join_rows([part.table for part in group]) for group in groups])
    n_folds = min(most, int(n_calls.any(axis=1).sum()))
    if n_folds < 2:
        return []
    durations = np.array([sum(part.recording.duration for part in group) for group in groups])
    fold_of_group = assign_folds(n_calls, durations, n_folds)

    folds = []
    for number in sorted(set(fold_of_group[n_calls.any(axis=1)]) - {NO_FOLD}):
        shown = chain.from_iterable(compress(groups, fold_of_group != number))
        held_out = chain.from_iterable(compress(groups, fold_of_group == number))
        folds.append(Fold([*shown, *unlabelled], list(held_out)))
    return folds


def _groups(examples: Sequence[Annotated], n_folds: int) -> list[list[Annotated]]:
    """The parts that must stay together.

    The excerpts of one recording share its weather and its animals, so they are one group, unless
    too few recordings hold one of its labels.
    """
    by_recording = defaultdict(list)
    for example in examples:
        by_recording[example.recording.name].append(example)
    recordings = list(by_recording.values())
    n_calls = count_calls([join_rows([part.table for part in own]) for own in recordings])
    n_holding = np.count_nonzero(n_calls, axis=0)

    groups = []
    for excerpts, counts in zip(recordings, n_calls, strict=True):
        has_weak_labels = any(is_weak(excerpt.table).any() for excerpt in excerpts)
        if has_weak_labels or not holds_rare_label(counts, n_holding):
            groups.append(excerpts)
            continue
        for recording, table in excerpts:
            duration = piece_duration(recording.duration, counts, n_holding, n_folds)
            groups += [[piece] for piece in cut_between_calls(recording, table, duration)]
    return groups


def held_out_parts(folds: Sequence[Fold]) -> list[Annotated]:
    """What each of the folds holds out, one fold after another."""
    parts = []
    for fold in folds:
        parts += fold.held_out
    return parts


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
