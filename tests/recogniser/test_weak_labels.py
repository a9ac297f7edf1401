"""Learning from clips that have a label and no times."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score

from skwind import EventClassifier, make_detector
from skwind.datasets import make_survey
from skwind.metrics import event_fbeta, event_precision, event_recall
from skwind.model_selection import LabelledKFold

RATE = 16000


def clip(sound, start, end):
    return sound[round(max(start, 0) * RATE) : round(end * RATE)]


@pytest.fixture(scope="module")
def clips(two_species):
    """Clips of 3 s that hold one call, their labels, and where in each the call is."""
    X, y, truth = [], [], []
    for sound, table in zip(*(half[:5] for half in two_species), strict=True):
        for call in table.itertuples():
            first = max(0, call.start - 0.3 - call.Index % 3 / 2)
            if ((table.start < first + 3) & (table.end > first)).sum() == 1:
                X.append(clip(sound, first, first + 3))
                y.append(call.label)
                truth.append([(call.start - first, call.end - first)])
    return X, y, truth


@pytest.fixture(scope="module")
def background():
    X, _ = make_survey(6, 3, snr=(-60, -59), random_state=5)
    return list(X)


def trimmed(whistles):
    pairs = zip(*(half[:5] for half in whistles), strict=True)
    return [clip(sound, *call) for sound, table in pairs for call in table[["start", "end"]].values]


def test_calls_are_located_in_clips_and_found_with_their_times(
    quick, clips, background, two_species
):
    X, y, truth = clips
    model = quick(steps=200).fit([*X, *background], [*y, *[""] * len(background)])
    located = [model.located_calls_.query("recording == @k") for k in range(len(X))]
    assert event_fbeta(truth, located, min_iou=0.5) > 0.85

    sounds, calls = (half[5:] for half in two_species)
    assert event_fbeta(calls, model.predict(sounds), min_iou=0.5, labels="micro") > 0.85


@pytest.mark.parametrize("form", ["weak", "padded", "whole boxes", "no background"])
def test_clips_that_are_trimmed_to_the_call(quick, whistles, background, form):
    X = trimmed(whistles)
    y = ["whistle"] * len(X)
    if form == "padded":
        X = [np.pad(sound, (0, 3 * RATE - len(sound))) for sound in X]
    if form == "whole boxes":
        y = [[(0, len(sound) / RATE)] for sound in X]
    if form != "no background":
        X, y = [*X, *background], [*y, *[""] * len(background)]
    sounds, calls = make_survey(3, 24, snr=(12, 22), random_state=7)
    assert event_fbeta(calls, quick(steps=200).fit(X, y).predict(sounds), min_iou=0.5) > 0.8


def test_one_clip_among_odd_ones_mixed_with_a_box_and_unlabelled_audio(quick, whistles, background):
    sounds, calls = whistles
    X = [trimmed(whistles)[0], background[0], np.ones(5), sounds[1], sounds[2]]
    y = [["whistle"], "whistle", "whistle", calls[1], None]
    assert quick().fit(X, y).score(sounds[5:], calls[5:]) > 0.7


def test_a_label_whose_clips_are_silent_is_named(quick, clips):
    X, y, _ = clips
    with pytest.raises(ValueError, match="Every clip of 'owl' is empty or digital silence"):
        quick().fit([*X, np.zeros(RATE)], [*y, "owl"])


def test_a_weak_label_counts_as_one_call_wherever_it_is_found():
    def found(*rows):
        return pd.DataFrame(rows, columns=["start", "end", "label"])

    y = ["owl", ["owl", "frog"], "", "owl"]
    events = [
        found((0, 1, "owl"), (2, 3, "owl"), (4, 5, "frog")),
        found((1, 2, "frog")),
        found((1, 2, "owl")),
        found(),
    ]
    assert event_precision(y, events, labels="micro") == 2 / 4
    assert event_recall(y, events, labels="micro") == 2 / 4
    assert event_precision(y, events) == 2 / 3


def test_searches_need_no_scorer_of_their_own(quick, clips, background):
    X, y, _ = clips
    X, y = [*X, *background], [*y, *[""] * len(background)]
    search = GridSearchCV(quick(), {"threshold": [0.5, 1.0]}, cv=LabelledKFold(2), refit=False)
    assert search.fit(X, y).best_params_ == {"threshold": 0.5}
    assert search.best_score_ > 0.8

    detector = make_detector("auto", max_duration="auto", penalty="auto")
    two_stages = EventClassifier(detector, LogisticRegression(max_iter=1000))
    assert cross_val_score(two_stages, X, y, cv=LabelledKFold(2), error_score="raise").mean() > 0.7
