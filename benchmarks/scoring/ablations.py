"""The recogniser with one part taken away. Only this module uses its private names."""

from contextlib import ExitStack
from copy import deepcopy
from unittest import mock

from sklearn.base import BaseEstimator, clone

from scoring import scores
from scoring.experiment import FOLDS
from skwind import ConvolutionalNetwork
from skwind.base import trace

# Each change replaces names in skwind._recogniser.
DECODING_RULES = {
    "none": {},
    "no rain penalty": {"decoding._RAIN_WEIGHT": 0.0},
    "no cutting of long events at dips": {"decoding._cut_at_dips": lambda events, *_: events},
}
RESCORING_RULES = {
    "none": {},
    "no veto": {"rescoring._VETO_BELOW": -1e9},
    "a veto without its margin": {"rescoring._VETO_BELOW": 0.0},
}
# A changed rule shifts the calibrated scores, so events are kept far below the usual 0.5.
_THRESHOLD = 0.1


class SteadyFloor(BaseEstimator):
    """A recogniser's pipeline with ``method="constant"``: its floor does not follow gusts."""

    def __init__(self, recogniser):
        self.recogniser = recogniser

    def fit(self, X, y):
        # This fit only chooses the analysis, so one step of training is enough.
        probe = clone(self.recogniser).set_params(classifier=ConvolutionalNetwork(1, 1))
        pipeline = clone(probe.fit(X, y).pipeline_)
        pipeline.set_params(noisefloorregressor__method="constant")
        pipeline[-1].set_params(classifier=self.recogniser.classifier)
        self.pipeline_ = pipeline.fit(X, y)
        return self

    def predict(self, X):
        return self.pipeline_.predict(X)


def average_precisions(experiment, training):
    """The average precision after each change, with no new fit.

    A model that was given unlabelled audio is scored in the survey, and any other as recorded.
    """
    has_embedding = experiment.estimator.embedding is not None
    rules = RESCORING_RULES if has_embedding else DECODING_RULES
    in_survey = training != "boxes"
    recordings = experiment.in_background() if in_survey else experiment.task.paths

    calls, events, alarms = [], {name: [] for name in rules}, {name: [] for name in rules}
    for fold in FOLDS:
        test = experiment.task.halves()[1 - fold]
        calls += [experiment.task.calls[number] for number in test]
        paths = [recordings[number] for number in test]
        paths += experiment.background[1 - fold] if in_survey else []
        for name, found in events_by_change(experiment.model(training, fold), paths, rules):
            events[name] += found[: len(test)]
            alarms[name] += found[len(test) :]
    return {name: scores.average_precision(calls, events[name], alarms[name]) for name in rules}


def events_by_change(recogniser, paths, rules):
    """Yield each change's name and events. The frame model runs only once."""
    model = deepcopy(recogniser).set_params(threshold=_THRESHOLD)
    traces = trace(model.pipeline_, paths, detail=False)
    for name, change in rules.items():
        with ExitStack() as patches:
            for private_name, value in change.items():
                patches.enter_context(mock.patch(f"skwind._recogniser.{private_name}", value))
            if model.embedding is None:
                found = [model.pipeline_[-1].events_from_scores(own.scores) for own in traces]
            else:
                with mock.patch("skwind._recogniser.recogniser.trace", return_value=traces):
                    found = list(model.predict(paths))
        yield name, found
