"""scikit-learn's common checks, with data, on every public estimator.

The checks feed an estimator small tables of numbers. The steps that only transform sound take such
a table as short recordings. But a row of a few samples counts as digital silence, in which there is
no call to learn or find. So the other estimators are checked through subclasses, for which each row
stands for a real recording with two sounds in it. `test_the_checks_notice_a_fault_in` proves that
the checks reach the work itself.
"""

import inspect
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import skwind
from skwind import make_detector
from skwind._audio.recordings import check_recordings
from skwind._detection import changepoint_detector, threshold
from skwind._embed.networks import PretrainedNetwork
from skwind.io._trees import SavedTrees
from skwind.survey import SpatialCaptureRecapture

RATE = 16000
CALL, OTHER_SOUND = (0.5, 0.9), (2.0, 2.2)
CALLS = pd.DataFrame({"start": [CALL[0]], "end": [CALL[1]], "label": [1]})
MOST_TRAINING_ROWS = 2  # for the estimators that are slow to fit


@cache
def recordings(steps):
    """Seven different recordings of both sounds in noise, after the first ``steps`` steps."""
    sounds = np.random.default_rng(0).normal(size=(7, 3 * RATE))
    for (start, end), pitch in ((CALL, 1625), (OTHER_SOUND, 2125)):
        at = np.arange(round(start * RATE), round(end * RATE))
        sounds[:, at] += np.sin(2 * np.pi * pitch * at / RATE)
    if steps == 0:
        return [(samples, RATE) for samples in sounds]
    return make_detector((1500, 2250))[:steps].fit_transform(sounds)


def choice_for(row, choices):
    """One of the choices. Equal rows get the same one."""
    return choices[int(1000 * np.abs(row, dtype=float).sum()) % len(choices)]


def as_recordings(table, steps):
    """One of `recordings` for each row."""
    rows = check_recordings(table)
    for row in rows:
        row.check(channel=0)  # A bad table is refused as the first step would refuse it.
    return [choice_for(row.source, recordings(steps)) for row in rows]


def as_calls(y):
    """The checks' y holds a number per recording, where a detector expects calls."""
    return None if y is None else [CALLS] * len(np.asarray(y))


def as_numbers(tables):
    """The checks compare outputs as arrays, so each table of events becomes its size and sums."""
    return np.array([[len(events), *events.astype(float).sum()] for events in tables])


class FromTables:
    """For a step that takes band energies."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def _check_bands(self, X):
        if not (isinstance(X, list) and X and isinstance(X[0], skwind.BandEnergies)):
            X = as_recordings(X, steps={"bands": 1, "floor": 2}.get(self._stage, 3))
        return super()._check_bands(X)


class FindsEvents:
    """For an estimator that takes calls in y, and predicts tables of events."""

    def fit(self, X, y):
        return super().fit(X, as_calls(y))

    def predict(self, X):
        return as_numbers(super().predict(X))

    def score(self, X, y):
        unwrapped = object.__new__(public_class(self))
        vars(unwrapped).update(vars(self))
        return unwrapped.score(self._as_input(X), as_calls(y))

    def _as_input(self, X):
        return self._check_bands(X)


class Trains(FindsEvents):
    """For one whose training is slow. Every row is checked, but it learns from the first few."""

    def fit(self, X, y):
        inputs = self._as_input(X)[:MOST_TRAINING_ROWS]
        return super().fit(inputs, None if y is None else np.asarray(y)[:MOST_TRAINING_ROWS])


class Floor(FromTables, skwind.NoiseFloorRegressor): ...


class Subtractor(FromTables, skwind.LogSpectralSubtractor): ...


class Statistics(FromTables, skwind.BandStatistics): ...


class Changepoint(FromTables, FindsEvents, skwind.ChangepointDetector): ...


class Threshold(FromTables, FindsEvents, skwind.ThresholdDetector): ...


class Templates(FromTables, Trains, skwind.TemplateMatcher): ...


class Frames(FromTables, Trains, skwind.FrameClassifier): ...


class Recogniser(Trains, skwind.CallRecogniser):
    def predict(self, X):
        return super().predict(self._as_input(X))

    def _as_input(self, X):
        return as_recordings(X, steps=0)


class Adjusted(TransformerMixin, BaseEstimator):
    """Stands for the first three steps of a detector."""

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return as_recordings(X, steps=3)


class Events(FindsEvents, skwind.EventClassifier):
    def _as_input(self, X):
        return X


class ScoresDenoising:
    """The checks' y holds a number per recording, where a denoiser's score expects clean sound."""

    def score(self, X, y):
        return super().score(X, np.asarray(X) + 1)


class Wind(ScoresDenoising, skwind.WindDenoiser): ...


class Shrinkage(ScoresDenoising, skwind.WaveletShrinkageDenoiser): ...


RECORDERS = ((0, 0), (100, 0), (200, 0))
HISTORIES = ((1, 0, 0), (1, 1, 0), (0, 1, 1), (0, 0, 1), (1, 1, 1), (0, 1, 0), (1, 1, 0))


class Density(SpatialCaptureRecapture):
    """Each row of a valid table stands for a capture history. Any other is passed on as it is."""

    def fit(self, captures, y=None):
        return super().fit(self._as_input(captures))

    def score(self, captures, y=None):
        return super().score(self._as_input(captures))

    def _as_input(self, table):
        if sparse.issparse(table):
            return table
        rows = np.asarray(table)
        try:
            is_valid = rows.ndim == 2 and rows.size and np.isfinite(rows + 0.0j).all()
        except TypeError:  # It holds Python objects.
            is_valid = all(isinstance(cell, float) for cell in rows.flat)
        if not is_valid or rows.dtype.kind == "c":
            return table
        return [*HISTORIES, *(choice_for(row.astype(float), HISTORIES) for row in rows)]


@dataclass(frozen=True)
class Levels:
    """Stands for a pretrained network. A function would put its address in the tests' names."""

    def __call__(self, chunks):
        return np.column_stack([chunks.std(axis=1), chunks.max(axis=1), chunks[:, 0]])


def public_class(estimator):
    """The class of skwind's that an estimator is, or stands in for."""
    return next(cls for cls in type(estimator).__mro__ if cls.__module__.startswith("skwind"))


def event_classifier():
    detector = make_pipeline(Adjusted(), skwind.ChangepointDetector())
    return Events(detector, LogisticRegression(), threshold=0)


def embedding():
    return skwind.EmbeddingTransformer(Levels(), sample_rate=1000, duration=0.1)


def network():
    return skwind.ConvolutionalNetwork(n_steps=4, n_networks=1, n_channels=2)


def recogniser(**settings):
    return Recogniser(network(), window=0.05, threshold=0.0, **settings)


def tabular_classifier():
    return Frames(GaussianNB(), features=skwind.ContextFeatures(n_bands=8), threshold=0.0)


BAND_STEPS = [
    *(Floor(), Subtractor(), Statistics(), Changepoint(), Threshold(), Templates()),
    Frames(network(), threshold=0.0),
]
ESTIMATORS = [
    skwind.WaveletPacketTransformer(),
    skwind.FilterbankTransformer("gammatone"),
    embedding(),
    Wind(),
    Shrinkage(),
    *BAND_STEPS,
    # As they are, their tags leave them only the checks that need no table.
    *(public_class(step)() for step in BAND_STEPS),
    event_classifier(),
    recogniser(),
    Density(RECORDERS, buffer=1000, spacing=60, fixed={"g0": 0.9}),
    SavedTrees(DecisionTreeClassifier(random_state=0)),  # load_model gives it in place of trees
]
#: These have no ``fit``. They are parameters of `FrameClassifier`, and are checked within it too.
OPTIONS = [skwind.ConvolutionalNetwork(), skwind.ContextFeatures()]

ANY_LENGTH = "recordings may have any length, even none, so there is no number of features"
NO_TABLE = "the output is a list with an object per recording, and has no shape"
RECORDERS_FIX_IT = "the parameter recorders fixes the number of columns, and the checks vary it"


def cannot_apply(estimator):
    """The checks that must fail, each with its reason."""
    if isinstance(estimator, SavedTrees):
        return {}
    of_width = ["check_n_features_in", "check_n_features_in_after_fitting"]
    if isinstance(estimator, Density):
        return dict.fromkeys(of_width, RECORDERS_FIX_IT)
    reasons = dict.fromkeys([*of_width, "check_estimators_empty_data_messages"], ANY_LENGTH)
    of_output = ["check_transformer_general", "check_transformer_data_not_an_array"]
    if isinstance(estimator, Statistics | skwind.EmbeddingTransformer):
        reasons["check_transformer_general"] = ANY_LENGTH
    elif hasattr(estimator, "transform"):
        reasons |= dict.fromkeys(of_output, NO_TABLE)
    return reasons


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=cannot_apply)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "estimator",
    [tabular_classifier(), recogniser(embedding=embedding().set_params(sample_rate=8000))],
    ids=["a tabular classifier", "rescoring"],
)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_estimators_overwrite_params,
        estimator_checks.check_estimators_pickle,
        estimator_checks.check_fit_idempotent,
        estimator_checks.check_methods_subset_invariance,
    ],
    ids=lambda check: check.__name__,
)
def test_checks_of_fitted_state_with_slower_settings(estimator, check):
    check(type(estimator).__name__, estimator)


@pytest.mark.parametrize("options", OPTIONS, ids=repr)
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
def test_checks_of_what_has_no_fit(options, check):
    assert not hasattr(options, "fit")
    check(type(options).__name__, options)


def test_no_public_estimator_is_left_out():
    names = [getattr(skwind, name) for name in skwind.__all__]
    for module in [name for name in names if isinstance(name, ModuleType)]:
        names += [getattr(module, name) for name in module.__all__]
    classes = {name for name in names if inspect.isclass(name) and not inspect.isabstract(name)}
    public = {cls for cls in classes if issubclass(cls, BaseEstimator)}

    with_data = [own for own in ESTIMATORS if own.__sklearn_tags__().input_tags.two_d_array]
    assert {public_class(own) for own in with_data + OPTIONS} == public | {SavedTrees}


@pytest.mark.parametrize(
    ("estimator", "owner", "name"),
    [
        pytest.param(Changepoint(), changepoint_detector, "signal_gains", id="the search"),
        pytest.param(Threshold(), threshold, "make_spans", id="the threshold test"),
        pytest.param(event_classifier(), LogisticRegression, "predict_proba", id="the classifier"),
        pytest.param(tabular_classifier(), skwind.ContextFeatures, "extract", id="the features"),
        pytest.param(recogniser(), skwind.ConvolutionalNetwork, "_scores", id="the network"),
        pytest.param(Templates(), skwind.TemplateMatcher, "_correlations", id="the templates"),
        pytest.param(embedding(), PretrainedNetwork, "embed", id="the embedding"),
    ],
)
def test_the_checks_notice_a_fault_in(estimator, owner, name, monkeypatch, rng):
    """Make the innermost work unrepeatable. A check that only met silence would still pass."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: original(*args) * rng.uniform(0.9, 1))
    with pytest.raises(AssertionError, match="not invariant"):
        estimator_checks.check_methods_subset_invariance(name, estimator)
