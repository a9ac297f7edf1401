"""Learning from a survey's unlabelled audio, and what the recogniser then expects."""

import numpy as np
import pytest
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

from skwind import CallRecogniser, make_detector
from skwind.datasets import make_survey
from skwind.metrics import event_fbeta, false_alarms_per_hour
from skwind.model_selection import LabelledKFold

RATE = 16000


@pytest.fixture(scope="module")
def labelled():
    return make_survey(4, 24, snr=(12, 22), random_state=0)


@pytest.fixture(scope="module")
def common(quick, labelled):
    """A model whose unlabelled audio is as full of calls as the labelled, and that audio."""
    X, y = labelled
    survey, calls = make_survey(5, 24, snr=(12, 22), random_state=1)
    return quick(networks=3).fit([*X, *survey], [*y, *[None] * 5]), survey, calls


def test_calls_in_unlabelled_audio_are_not_learnt_as_background(common):
    model, survey, calls = common
    assert model.score(survey, calls) > 0.9


def test_the_expected_recall_and_rate_are_near_the_truth(common):
    model, _, calls = common
    per_hour = sum(map(len, calls)) / (5 * 24 / 3600)
    assert model.expected_recall_[0] > 0.85
    assert model.unlabelled_events_per_hour_[0] == pytest.approx(per_hour, rel=0.2)


def test_scores_are_spread_and_a_new_threshold_needs_no_fit(common):
    model, survey, _ = common
    scores = model.predict(survey).to_frame()["score"]
    assert 0.5 <= scores.min() < scores.max() < 0.999
    try:
        kept = model.set_params(threshold=scores.median()).predict(survey).to_frame()
    finally:
        model.set_params(threshold="auto")
    assert len(kept) == (scores >= scores.median()).sum()


def test_with_nothing_held_out_and_no_survey_there_is_no_expectation(quick, labelled):
    model = quick(steps=5).fit(*labelled)
    assert np.isnan([model.expected_recall_, model.unlabelled_events_per_hour_]).all()


def test_a_classifier_of_tables_learns_from_unlabelled_audio_too(labelled):
    X, y = labelled
    survey, calls = make_survey(3, 24, snr=(12, 22), random_state=1)
    model = CallRecogniser(LogisticRegression(max_iter=500)).fit([*X, *survey], [*y, *[None] * 3])
    assert model.score(survey, calls) > 0.9


def test_silent_audio_and_too_low_a_rate_still_give_a_usable_model(quick, labelled):
    X, y = labelled
    survey = [np.zeros(10 * RATE), (signal.resample_poly(X[0], 1, 8), 2000), np.zeros(3)]
    with pytest.warns(UserWarning, match=r"such as X\[4\], were left out: at 2000 Hz"):
        model = quick().fit([*X[:3], *survey], [*y[:3], None, None, None])
    assert model.score(X[3:], y[3:]) > 0.85


def test_scores_pass_over_unlabelled_recordings():
    y = [[(1, 2)], None]
    found = [[(1, 2), (5, 6)], [(3, 4), (7, 8)]]
    assert event_fbeta(y, found) == pytest.approx(2 / 3)
    assert false_alarms_per_hour(y, found, durations=[1800, 1800]) == 2


def test_unlabelled_recordings_are_in_every_training_set_and_no_test_set(labelled):
    X, y = labelled
    X, y = [*X, X[0]], [*y, None]
    splits = list(LabelledKFold(2).split(X, y))
    assert sorted(np.concatenate([test for _, test in splits])) == [0, 1, 2, 3]
    assert all(4 in train for train, _ in splits)
    detector = make_detector("auto", penalty="auto")
    assert cross_val_score(detector, X, y, cv=LabelledKFold(2), error_score="raise").min() > 0.8
    with pytest.raises(ValueError, match="n_splits=5 needs that many recordings"):
        list(LabelledKFold(5).split(X, y))
