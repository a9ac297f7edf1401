"""scikit-learn's common checks.

They feed an estimator small tables of numbers. The first steps take a table as short recordings.
But a row of a few samples counts as digital silence, in which no later step has anything to do. So
the later steps are checked through subclasses, for which each row stands for a real recording with
two sounds in it. `test_the_checks_notice_a_fault_in` proves that the checks get that far.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import skwind
from skwind import EventClassifier, make_detector
from skwind._audio.recordings import check_recordings
from skwind._detection import changepoint_detector, threshold

RATE = 16000
CALL, OTHER_SOUND = (0.5, 0.9), (2.0, 2.2)
CALLS = pd.DataFrame({"start": [CALL[0]], "end": [CALL[1]], "label": [1]})


@cache
def recordings(steps):
    """Seven different recordings of both sounds in noise, after the first ``steps`` steps."""
    sounds = np.random.default_rng(0).normal(size=(7, 3 * RATE))
    for (start, end), pitch in ((CALL, 1625), (OTHER_SOUND, 2125)):
        at = np.arange(round(start * RATE), round(end * RATE))
        sounds[:, at] += np.sin(2 * np.pi * pitch * at / RATE)
    return make_detector((1500, 2250))[:steps].fit_transform(sounds)


def as_bands(table, steps):
    """One of `recordings` for each row. Equal rows get the same one."""
    rows = check_recordings(table)
    choices = recordings(steps)
    bands = []
    for row in rows:
        row.check(channel=0)  # A bad table is refused as the first step would refuse it.
        digits = int(1000 * np.abs(row.source, dtype=float).sum())
        bands.append(choices[digits % len(choices)])
    return bands


class FromTables:
    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def _check_bands(self, X):
        if not (isinstance(X, list) and X and isinstance(X[0], skwind.BandEnergies)):
            X = as_bands(X, steps={"bands": 1, "floor": 2}.get(self._stage, 3))
        return super()._check_bands(X)


class Adjusted(TransformerMixin, BaseEstimator):
    """Stands for the first three steps of a detector."""

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return as_bands(X, steps=3)


class WithCalls:
    """The checks' y holds a number per recording, where a detector expects calls."""

    def fit(self, X, y):
        return super().fit(X, None if y is None else [CALLS] * len(np.asarray(y)))

    def score(self, X, y):
        return super().score(X, [CALLS] * len(np.asarray(y)))


class Floor(FromTables, skwind.NoiseFloorRegressor): ...


class Subtractor(FromTables, skwind.LogSpectralSubtractor): ...


class Statistics(FromTables, skwind.BandStatistics): ...


class Changepoint(FromTables, WithCalls, skwind.ChangepointDetector): ...


class Threshold(FromTables, WithCalls, skwind.ThresholdDetector): ...


class Classifier(WithCalls, EventClassifier):
    def predict(self, X):
        """The checks compare outputs as arrays of numbers, so the labels must be numbers too."""
        return [events.astype(float) for events in super().predict(X)]


def classifier():
    """With no threshold it keeps both sounds, so that every recording's table has one shape."""
    detector = make_pipeline(Adjusted(), skwind.ChangepointDetector())
    return Classifier(detector, LogisticRegression(), threshold=0)


ANY_LENGTH = "recordings may have any length, even none, so there is no number of features"
NO_TABLE = "the output is a list of objects, one per recording, and has no shape"


def cannot_apply(estimator):
    reasons = dict.fromkeys(
        [
            "check_n_features_in",
            "check_n_features_in_after_fitting",
            "check_estimators_empty_data_messages",
        ],
        ANY_LENGTH,
    )
    if isinstance(estimator, Statistics):
        reasons["check_transformer_general"] = ANY_LENGTH
    elif hasattr(estimator, "transform"):
        names = ["check_transformer_general", "check_transformer_data_not_an_array"]
        reasons |= dict.fromkeys(names, NO_TABLE)
    return reasons


LATER = [Floor(), Subtractor(), Statistics(), Changepoint(), Threshold()]


@parametrize_with_checks(
    [
        skwind.WaveletPacketTransformer(),
        skwind.FilterbankTransformer("gammatone"),
        *LATER,
        *(type(step).__bases__[-1]() for step in LATER),
        classifier(),
    ],
    expected_failed_checks=cannot_apply,
)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("estimator", "owner", "name"),
    [
        pytest.param(Changepoint(), changepoint_detector, "signal_gains", id="the search"),
        pytest.param(Threshold(), threshold, "make_spans", id="the threshold test"),
        pytest.param(classifier(), LogisticRegression, "predict_proba", id="the classifier"),
    ],
)
def test_the_checks_notice_a_fault_in(estimator, owner, name, monkeypatch, rng):
    """Make the innermost work unrepeatable. A check that only met silence would still pass."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: original(*args) * rng.uniform(0.9, 1))
    with pytest.raises(AssertionError, match="not invariant"):
        estimator_checks.check_methods_subset_invariance(name, estimator)


@pytest.mark.parametrize(
    "estimator",
    [
        skwind.CallRecogniser(),
        skwind.FrameClassifier(LogisticRegression(), features=skwind.ContextFeatures()),
        skwind.ConvolutionalNetwork(),
        skwind.ContextFeatures(),
        skwind.TemplateMatcher(),
        skwind.EmbeddingTransformer(),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_mixin_order,
    ],
    ids=lambda check: check.__name__,
)
def test_checks_that_need_no_data(estimator, check):
    """These estimators need real calls or a network, which the checks' tables do not hold."""
    check(type(estimator).__name__, estimator)
