"""The last step, with scikit-learn's classifiers and with the network."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from skwind import ContextFeatures, FrameClassifier, make_detector
from skwind._detection import paging
from skwind._recogniser.decoding import find_candidates, pick_peaks
from skwind.base import BaseFrameFeatures
from skwind.io import load_model, save_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

CLASSIFIERS = [
    LogisticRegression(),
    LinearSVC(max_iter=50, dual=True),
    ExtraTreesClassifier(10, min_samples_leaf=5),
    HistGradientBoostingClassifier(max_iter=12, max_bins=15, learning_rate=0.3),
    MLPClassifier((16,), max_iter=8),
]


def ending_in(classifier, **parameters):
    return make_pipeline(*make_detector(None)[:3], FrameClassifier(classifier, **parameters))


@pytest.mark.parametrize("classifier", CLASSIFIERS, ids=lambda item: type(item).__name__)
def test_any_classifier_tells_a_species_from_another_in_its_band(whistles, classifier, tmp_path):
    X, y = whistles
    pipe = ending_in(classifier).fit(X[:5], y[:5])
    assert pipe.score(X[5:], y[5:]) > 0.9
    assert make_detector((1500, 2250)).fit(X).score(X[5:], y[5:]) < 0.8

    save_model(pipe, tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.predict(X).to_frame(), pipe.predict(X).to_frame())


def test_a_forest_without_a_seed_is_given_one(whistles):
    X, y = whistles
    first, second = (ending_in(ExtraTreesClassifier(3), threshold=0.3) for _ in range(2))
    events = [pipe.fit(X[:2], y[:2]).predict(X[2:3])[0] for pipe in (first, second)]
    assert len(events[0])
    pd.testing.assert_frame_equal(*events)


def test_a_search_reaches_the_classifier_and_the_features(whistles):
    pipe = ending_in(GaussianNB(), features=ContextFeatures(), threshold=0.5)
    grid = {"frameclassifier__features__n_bands": [2, 32]}
    search = GridSearchCV(pipe, grid, cv=2, error_score="raise").fit(*whistles)
    assert search.best_params_ == {"frameclassifier__features__n_bands": 32}


class Spectrum(BaseFrameFeatures):
    def extract(self, bands, call_duration):
        return np.log1p(bands.energies)


class Misshapen(BaseFrameFeatures):
    def extract(self, bands, call_duration):
        return bands.energies.T


def test_features_of_ones_own(two_species):
    X, y = two_species
    y = [table.drop(columns="label") for table in y]
    pipe = ending_in(LogisticRegression(), features=Spectrum()).fit(X[:5], y[:5])
    assert pipe[-1].classifiers_[0].n_features_in_ == 32
    assert pipe.score(X[5:], y[5:]) > 0.9
    with pytest.raises(ValueError, match=r"Misshapen\.extract gave the shape"):
        ending_in(LogisticRegression(), features=Misshapen()).fit(X, y)


def test_pieces_give_the_scores_of_the_whole(whistles, monkeypatch):
    X, y = whistles
    pipe = ending_in(LogisticRegression(), threshold=0.5).fit(X[:3], y[:3])
    bands = pipe[:-1].transform([np.concatenate(X)])
    (whole,) = pipe[-1].predict_scores(bands)
    monkeypatch.setattr(paging, "_SCORES_AT_ONCE", 1)
    assert pipe[-1].predict_scores(bands)[0].scores == pytest.approx(whole.scores, abs=1e-4)


@pytest.fixture
def events_of(recogniser, whistles):
    """The events, as (start, end), of scores that are 1 in the given spans and 0 elsewhere."""
    (blank,) = recogniser.predict_scores(whistles[0][:1])

    def events_of(spans, height=1.0, **settings):
        scores = np.zeros(blank.shape, np.float32)
        for start, end in spans:
            scores[(blank.times > start) & (blank.times < end)] = height
        step = deepcopy(recogniser.pipeline_[-1]).set_params(**settings)
        events = step.events_from_scores(replace(blank, scores=scores))
        return events[["start", "end"]].to_numpy().ravel()

    return events_of


def test_the_settings_choose_among_events(events_of):
    spans = [(2, 3), (4, 4.6), (10, 13)]
    cases = [
        ({}, [2, 3, 4, 4.6, 10, 13]),
        ({"max_gap": 1.5}, [2, 4.6, 10, 13]),
        ({"max_duration": 2}, [2, 3, 4, 4.6]),
        ({"min_duration": 0.8}, [2, 3, 10, 13]),
        ({"max_gap": 1.5, "min_duration": 2, "max_duration": 2}, [2, 4.6]),
    ]
    for settings, times in cases:
        assert events_of(spans, **settings) == pytest.approx(times, abs=0.1)


def test_the_penalty_multiplies_the_evidence_that_the_threshold_asks_for(events_of, recogniser):
    # An event's score of 0.75 has twice the evidence of 0.5.
    threshold, temperature = recogniser.pipeline_[-1].calibration_[0]
    height = expit(threshold + temperature * logit(0.75))
    assert len(events_of([(2, 3)], height, threshold=0.5, penalty=19)) == 2
    assert len(events_of([(2, 3)], height, threshold=0.5, penalty=21)) == 0
    assert len(events_of([(2, 3)], 1.0, penalty=1e6)) == 0


@given(st.lists(st.floats(0, 1, width=32), min_size=1, max_size=60), st.floats(1, 12))
def test_candidates_are_in_order_and_apart(scores, call_length):
    start, end, score = find_candidates(logit(np.float32(scores)), call_length).T
    assert (start < end).all()
    assert (end[:-1] <= start[1:]).all()
    assert (np.isfinite(score) & (start >= 0) & (end <= len(scores))).all()


def test_notes_are_told_apart_where_the_score_only_dips():
    scores = np.zeros(200, np.float32)
    scores[50:70] = scores[150:158] = 1
    scores[[56, 63, 154]] = 0.7  # The last event is too short to be two calls.
    scores[60] = 0.95  # a ripple
    spans = pick_peaks(scores, 6)[:, :2].tolist()
    assert spans == [[50, 56], [57, 63], [64, 70], [150, 158]]


def test_other_calls_add_nothing_to_a_score_and_mid_range_scores_lower_it():
    def first_score(others):
        scores = np.zeros(400, np.float32)
        scores[100:106] = 0.9
        for start in range(120, 400, 12):
            scores[start : start + 6] = others
        return expit(find_candidates(logit(scores), 6)[0, 2])

    assert first_score(0.95) == first_score(0) == pytest.approx(0.9)
    assert first_score(0.2) < 0.8


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"classifier": "forest"}, "scikit-learn classifier"),
        ({"classifier": LogisticRegression}, "scikit-learn classifier"),
        ({"features": len}, "BaseFrameFeatures"),
        ({"threshold": 2}, "threshold=2"),
        ({"penalty": 0}, "penalty=0"),
        ({"max_gap": -1}, "max_gap=-1"),
    ],
)
def test_wrong_parameters(whistles, parameters, cause):
    with pytest.raises(ValueError, match=cause):
        make_pipeline(*make_detector(None)[:3], FrameClassifier(**parameters)).fit(*whistles)


def test_bands_of_another_filterbank_are_refused(recogniser, whistles):
    other = make_detector(None)[:3].fit_transform(whistles[0][:1])
    with pytest.raises(ValueError, match="other bands or windows"):
        recogniser.pipeline_[-1].predict(other)
