"""Two-fold cross-validation on one task, in which each model is fitted once."""

from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator, clone

from scoring import mixing, scores
from scoring.cache import Cache, file_stamps
from scoring.tasks import Task

#: What a model learns from, and the unlabelled audio that it is given.
TRAININGS = {
    "boxes": "the recordings with their calls' times",
    "rare": "boxes, and the half of the background that it will not search",
    "common": "as rare, and the test recordings mixed into the background",
    "trimmed": "clips that are trimmed to the call, and clips of background",
    "3 s": "clips of 3 s with the call or without",
}
FOLDS = (0, 1)  # Each is the number of the half that is trained on.


@dataclass(frozen=True)
class Experiment:
    """An estimator on a task. Every recording is searched by the model that did not learn from it.

    The estimator is like `skwind.CallRecogniser`: ``fit`` takes paths and tables of calls, and
    ``predict`` gives a table of ``start``, ``end`` and ``score`` for each path.
    """

    task: Task
    estimator: BaseEstimator
    cache: Cache
    winds: tuple[str, ...] = ()
    background: tuple[list[str], list[str]] = ([], [])
    """Two halves of some audio in which the call does not occur."""
    unlabelled: tuple[str, ...] = ()
    """More audio, which every model is given without labels."""

    def scores_as_recorded(self, training="boxes"):
        return self._call_scores(self.events(training, self.task.paths))

    def scores_in_wind(self, training="boxes"):
        windy = self.cache.mixed(mixing.with_wind, self.task.paths, self.winds)
        return self._call_scores(self.events(training, windy))

    def scores_in_survey(self, training="boxes"):
        events = self.events(training, self.in_background())
        searched, alarms = [], []
        for fold in FOLDS:
            searched += self.background[1 - fold]
            alarms += self._predict(training, fold, self.background[1 - fold])
        return scores.survey_scores(self.task.calls, events, searched, alarms)

    def false_alarms_in(self, paths, training="boxes"):
        """Per hour of recordings that hold none of the calls, as a mean of the two models."""
        alarms = [table for fold in FOLDS for table in self._predict(training, fold, paths)]
        return scores.false_alarm_rate(paths * len(FOLDS), alarms)

    def in_background(self):
        """The task's recordings, mixed into the background."""
        background = sorted(self.background[0] + self.background[1])
        return self.cache.mixed(mixing.with_background, self.task.paths, background)

    def events(self, training, paths):
        """The held-out events in ``paths``, which are the task's recordings or mixed copies."""
        found = {}
        for fold in FOLDS:
            test = self.task.halves()[1 - fold]
            tables = self._predict(training, fold, [paths[number] for number in test])
            found.update(zip(test, tables, strict=True))
        return [found[number] for number in range(len(paths))]

    def model(self, training, fold):
        """The estimator, fitted to one half of the task."""
        key = self._key(self.estimator, training, fold)
        return self.cache.get("model", key, partial(self._fit, training, fold))

    def _fit(self, training, fold):
        half = self.task.take(self.task.halves()[fold])
        if training in ("trimmed", "3 s"):
            X, y = mixing.cut_clips(half, trimmed=training == "trimmed")
        else:
            X, y = half.paths, [table.copy() for table in half.calls]
        unlabelled = self._unlabelled(training, fold)
        model = clone(self.estimator).fit(X + unlabelled, y + [None] * len(unlabelled))

        # Rescoring is trained last, so this fit also gives the model that has no embedding.
        if getattr(model, "embedding", None) is not None:
            plain = clone(self.estimator).set_params(embedding=None)
            key = self._key(plain, training, fold)
            self.cache.get("model", key, partial(_without_rescoring, model))
        return model

    def _unlabelled(self, training, fold):
        paths = list(self.unlabelled)
        if training in ("rare", "common"):
            paths += self.background[fold]
        if training == "common":
            mixed = self.in_background()
            paths += [mixed[number] for number in self.task.halves()[1 - fold]]
        return paths

    def _predict(self, training, fold, paths):
        key = self._key(self.estimator, training, fold), file_stamps(paths)
        return self.cache.get("events", key, lambda: [*self.model(training, fold).predict(paths)])

    def _key(self, estimator, training, fold):
        if training not in TRAININGS:
            raise ValueError(f"training={training!r} is not one of {list(TRAININGS)}.")
        calls = np.concatenate([table.to_numpy(float) for table in self.task.calls])
        counts = [len(table) for table in self.task.calls]
        recordings = file_stamps(self.task.paths + self._unlabelled(training, fold))
        return estimator, training, fold, recordings, calls.tobytes(), counts

    def _call_scores(self, events):
        # A classifier of clips reports every clip, so its threshold has yet to be applied.
        threshold = getattr(self.estimator, "clip_threshold", 0.0)
        presence = scores.presence_scores(self.task, events, threshold)
        return scores.event_scores(self.task.calls, events) | presence


def _without_rescoring(recogniser):
    plain = deepcopy(recogniser).set_params(embedding=None)
    plain.verifier_ = None
    return plain
