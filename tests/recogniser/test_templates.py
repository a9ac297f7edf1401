"""Search by example."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skwind import TemplateMatcher, make_detector
from skwind._recogniser.templates import _correlation
from skwind.io import load_model, save_model
from skwind.metrics import event_average_precision


@pytest.mark.parametrize("length", [4, 5])
def test_the_score_is_the_best_pearson_correlation_over_pitch(length):
    rng = np.random.default_rng(0)
    levels, template = rng.normal(size=(30, 9)), rng.normal(size=(length, 7))
    rows = levels[12 - length // 2 :][:length]
    by_shift = [np.corrcoef(rows[:, k : k + 7].ravel(), template.ravel())[0, 1] for k in range(3)]
    assert _correlation(levels, template)[12] == pytest.approx(max(by_shift))


def test_one_call_ranks_its_species_above_another_and_the_model_saves(whistles, tmp_path):
    X, y = whistles
    pipe = make_pipeline(*make_detector(None, window=0.03)[:3], TemplateMatcher())
    events = pipe.fit(X[:1], [y[0][:1]]).predict(X[1:])
    assert event_average_precision(y[1:], events) > 0.85

    save_model(pipe, tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.predict(X[1:]).to_frame(), events.to_frame())
