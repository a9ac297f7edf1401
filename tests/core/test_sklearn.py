"""The steps inside scikit-learn's own tools."""

import os
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import soundfile
from joblib import parallel_config
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_val_score,
    cross_validate,
    learning_curve,
)
from sklearn.pipeline import make_pipeline, make_union

from skwind import (
    BandStatistics,
    FilterbankTransformer,
    LogSpectralSubtractor,
    Node,
    NoiseFloorRegressor,
    WaveletPacketTransformer,
    make_detector,
)
from skwind._estimator.base import map_recordings
from skwind.datasets import make_survey
from skwind.metrics import get_scorer, get_scorer_names

BAND = (1500, 2250)
PENALTIES = {"changepointdetector__penalty": [0.3, 10.0, 1e5]}


@pytest.fixture(params=["arrays", "paths"])
def data(request, survey, survey_paths):
    return survey[0] if request.param == "arrays" else survey_paths, survey[1]


def test_clone_pickle_slices_and_memory(data, tmp_path):
    X, y = data
    pipe = make_detector(BAND).fit(X)
    state = pickle.dumps(pipe)
    expected = pd.concat(pipe.predict(X))
    assert pickle.dumps(pipe) == state
    cached = clone(pipe).set_params(memory=str(tmp_path))
    for found in (
        pickle.loads(state).predict(X),
        pipe[2:].predict(pipe[:2].transform(X)),
        cached.fit_predict(X),
        cached.fit_predict(X),
    ):
        pd.testing.assert_frame_equal(pd.concat(found), expected)
    assert cross_val_score(pipe, X, y, cv=3, error_score="raise").min() > 0.8


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_joblibs_configuration_is_followed(backend, survey):
    with parallel_config(backend, n_jobs=2):
        workers = map_recordings(lambda _: (os.getpid(), threading.get_ident()), [0, 1], None)
        found = make_detector(BAND).fit_predict(survey[0][:2])
    assert (os.getpid(), threading.get_ident()) not in workers
    assert (workers[0][0] == os.getpid()) == (backend == "threading")
    expected = make_detector(BAND).fit_predict(survey[0][:2])
    pd.testing.assert_frame_equal(pd.concat(found), pd.concat(expected))


def test_the_grid_of_the_contract(data):
    grid = {
        "noisefloorregressor__degree": [1, 2, 3],
        "noisefloorregressor__tau": [0.2, 0.4],
        "noisefloorregressor__target": [Node(5, 6), [Node(5, 6), Node(5, 7)], BAND],
    }
    search = GridSearchCV(make_detector(BAND), grid, cv=2, n_jobs=2, error_score="raise").fit(*data)
    assert search.best_params_["noisefloorregressor__target"] != Node(5, 6)  # a third of the call
    assert search.best_score_ > 0.9


def test_degree_and_tau_change_the_floor(survey):
    bands = WaveletPacketTransformer().fit_transform(survey[0][:1])
    options = ({}, {"degree": 2}, {"degree": 3}, {"tau": 0.2})
    first, *rest = (NoiseFloorRegressor(BAND, **o).fit(bands).predict(bands)[0] for o in options)
    assert all(np.abs(np.log(floor / first)[:, 7]).mean() > 0.01 for floor in rest)


def test_other_searches_and_curves(survey):
    X, y = survey[0], [calls[["start", "end"]].to_numpy() for calls in survey[1]]
    pipe, options = make_detector(BAND), {"cv": 2, "error_score": "raise"}
    for search in (
        RandomizedSearchCV(pipe, PENALTIES, n_iter=3, random_state=0, **options),
        HalvingGridSearchCV(pipe, PENALTIES, factor=2, min_resources=3, random_state=0, **options),
    ):
        assert search.fit(X, y).best_estimator_[-1].penalty == 10
    auto = make_detector("auto", max_duration="auto", penalty="auto")
    sizes, _, held_out = learning_curve(auto, X, y, train_sizes=[2, 3], **options)
    assert list(sizes) == [2, 3]
    assert held_out.min() > 0.7


def test_the_first_step_is_a_grid_option(survey):
    grid = {
        "waveletpackettransformer": [FilterbankTransformer("greenwood"), WaveletPacketTransformer()]
    }
    search = GridSearchCV(make_detector(BAND), grid, cv=2).fit(*survey)
    assert search.cv_results_["mean_test_score"].min() > 0.85


def test_all_scorers_at_once_by_group_with_a_fold_without_calls(survey):
    quiet, none = make_survey(2, 10, calls_per_minute=0, random_state=0)
    scores = cross_validate(
        make_detector(BAND),
        survey[0] + quiet,
        survey[1] + none,
        groups=[0, 0, 0, 1, 1, 1, 2, 2],
        cv=GroupKFold(3),
        scoring={name: get_scorer(name) for name in get_scorer_names()},
        error_score="raise",
    )
    for name in get_scorer_names():
        assert scores[f"test_{name}"][2] == (0 if name.startswith("neg") else 1)
        assert scores[f"test_{name}"].min() > (-100 if name.startswith("neg") else 0.7)


def test_a_cached_search_splits_each_recording_once(data, splits, tmp_path):
    grid = {"noisefloorregressor__tau": [0.2, 0.4], **PENALTIES}
    cached = GridSearchCV(make_detector(BAND, memory=tmp_path), grid, cv=2).fit(*data)
    assert len(splits) == len(data[0])
    plain = GridSearchCV(make_detector(BAND), grid, cv=2).fit(*data)
    np.testing.assert_array_equal(*(s.cv_results_["mean_test_score"] for s in (cached, plain)))


def test_the_cache_notices_any_change(splits, tmp_path, rng):
    path, sound = tmp_path / "a.wav", 0.1 * rng.normal(size=16000)
    step = WaveletPacketTransformer(memory=tmp_path / "cache")
    soundfile.write(path, sound, 16000, "FLOAT")
    stamp = path.stat()
    before = step.fit_transform([path, sound])
    sound *= 2
    soundfile.write(path, sound, 16000, "FLOAT")
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))  # same size, same date
    for old, new in zip(before, step.transform([path, sound]), strict=True):
        np.testing.assert_allclose(new.energies, 4 * old.energies, rtol=1e-5)
    assert step.set_params(window=0.2).fit_transform([path])[0].shape == (5, 32)
    assert len(splits) == 5


@pytest.fixture(scope="module")
def clips():
    X = [make_survey(20, 2, calls_per_minute=n, snr=(10, 20), random_state=n)[0] for n in (0, 30)]
    return X[0] + X[1], np.repeat([0, 1], 20)


def features():
    steps = WaveletPacketTransformer(), NoiseFloorRegressor(), LogSpectralSubtractor()
    return make_pipeline(*steps, BandStatistics())


def test_clips_are_classified(clips):
    assert cross_val_score(make_pipeline(*features(), LogisticRegression()), *clips).mean() > 0.9


def test_statistics_are_of_the_log_energies_whatever_the_gain(clips):
    pipe = features().set_output(transform="pandas")
    table = pipe.fit_transform(clips[0][:2])
    logs = np.log(pipe[:3].transform(clips[0][1:2])[0].energies[:, 6])
    found = table.loc[1, [f"{name}_1500_1750Hz" for name in ("mean", "std", "q90", "max")]]
    np.testing.assert_allclose(
        found, [logs.mean(), logs.std(), np.quantile(logs, 0.9), logs.max()], 1e-4
    )
    assert list(pipe.get_feature_names_out()) == list(table.columns)
    for steps in (1, 2, 3):
        rows = make_pipeline(*pipe[:steps], BandStatistics()).fit_transform(
            [clips[0][0], 100 * clips[0][0], np.zeros(100)]
        )
        np.testing.assert_allclose(rows[0], rows[1], atol=1e-3)
        assert np.isfinite(rows).all()


def test_a_union_of_features(clips):
    other = make_pipeline(FilterbankTransformer("gammatone", n_bands=10), BandStatistics(["max"]))
    union = make_union(features(), other).set_output(transform="pandas")
    table = union.fit_transform(clips[0][:3])
    assert table.shape == (3, 4 * 32 + 10)
    assert list(table.columns) == list(union.get_feature_names_out())


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("column", ["path", ["path"]])
def test_a_table_with_a_column_of_paths(column, output, clips, tmp_path):
    paths = [str(tmp_path / f"{k}.flac") for k in range(len(clips[0]))]
    for path, clip in zip(paths, clips[0], strict=True):
        soundfile.write(path, clip, 16000, "PCM_24")
    table = pd.DataFrame({"path": paths, "hour": np.arange(40) % 2}, index=np.arange(40)[::-1])
    columns = ColumnTransformer([("sound", features(), column)], remainder="passthrough")
    pipe = make_pipeline(columns, LogisticRegression()).set_output(transform=output)
    assert cross_val_score(pipe, table, clips[1], cv=2, error_score="raise").mean() > 0.9
