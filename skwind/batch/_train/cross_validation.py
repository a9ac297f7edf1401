"""Fit a model to labelled recordings, and score it on audio that was held out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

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


class Fold(NamedTuple):
    """What one model learns from, and what it is then scored on."""

    train: list[Annotated]
    test: list[Annotated]


def make_folds(examples: Sequence[Annotated], most: int) -> list[Fold]:
    """At most so many folds, and none if the calls cannot be divided.

    Unlabelled audio is in every fold's training set.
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
        train = chain.from_iterable(compress(groups, fold_of_group != number))
        test = chain.from_iterable(compress(groups, fold_of_group == number))
        folds.append(Fold([*train, *unlabelled], list(test)))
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


def fit_and_score(
    model: BaseEstimator,
    examples: Sequence[Annotated],
    folds: Sequence[Fold],
    progress: Callable[[Iterable[Any], int], Iterable[Any]],
    *,
    by_label: bool,
    n_jobs: int | None = None,
) -> tuple[BaseEstimator, dict[str, float]]:
    """A clone fitted to all ``examples``, and the pooled scores of others on the ``folds``.

    The results of the fits pass through ``progress``, which is also given their number.
    """
    fits = [delayed(_fit_clone)(model, examples)]
    fits += [delayed(_predict_held_out)(model, fold) for fold in folds]
    fitted, *found = progress(Parallel(n_jobs, return_as="generator")(fits), len(fits))
    if not folds:
        return fitted, {"folds": 0}
    held_out = [part for fold in folds for part in fold.test]
    y_true, y_pred = [part.table for part in held_out], list(chain.from_iterable(found))
    hours = sum(part.recording.duration for part in held_out) / 3600
    scores = summarise(y_true, y_pred, hours, labels="micro" if by_label else "ignore")
    return fitted, {"folds": len(folds), **scores}


def _fit_clone(model: BaseEstimator, examples: Sequence[Annotated]) -> BaseEstimator:
    X, y = map(list, zip(*examples, strict=True))
    return clone(model).fit(X, y)


def _predict_held_out(model: BaseEstimator, fold: Fold) -> list[pd.DataFrame]:
    return _fit_clone(model, fold.train).predict([part.recording for part in fold.test])
