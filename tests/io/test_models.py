"""Models as JSON, and AviaNZ's recognisers."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import make_blobs
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

import skwind
from skwind import Node, ThresholdDetector, WaveletShrinkageDenoiser, WindDenoiser, make_detector
from skwind.datasets import make_survey
from skwind.io import load_model, save_model
from skwind.io._avianz_recogniser import heap_node
from skwind.io._model_codec import _MODULE_OF, _known_class, decode, encode
from skwind.io._models import VERSION

SAVED = Path(__file__).parent / "models"


@pytest.fixture(scope="module")
def survey():
    return make_survey(3, duration=20, snr=(15, 25), random_state=1)


@pytest.fixture
def again(tmp_path):
    def again(model):
        save_model(model, tmp_path / "model.json")
        return load_model(tmp_path / "model.json")

    return again


@pytest.fixture
def load(tmp_path):
    def load(document):
        (tmp_path / "model.json").write_text(json.dumps(document))
        return load_model(tmp_path / "model.json")

    return load


def led_by(denoiser):
    return make_pipeline(denoiser, make_detector((1500, 2250)))


MODELS = {
    "band": lambda: make_detector((1500, 2250)),
    "nodes": lambda: make_detector([Node(5, 6), 7, (2000, 2250)], preset="paper"),
    "learnt": lambda: make_detector("auto", max_duration="auto", penalty="auto"),
    "threshold": lambda: make_pipeline(make_detector((1500, 2250))[:3], ThresholdDetector()),
    "denoised": lambda: led_by(WindDenoiser(keep=(300, 7000), strength=0.5)),
    "shrunk": lambda: led_by(WaveletShrinkageDenoiser()),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_predicts_the_same(again, survey, name):
    model = MODELS[name]().fit(*survey)
    loaded = again(model)
    assert repr(loaded) == repr(model)
    expected = pd.concat(model.predict(survey[0]))
    assert len(expected)
    pd.testing.assert_frame_equal(pd.concat(loaded.predict(survey[0])), expected)


def test_every_public_estimator_can_be_saved():
    public = [getattr(skwind, name) for name in skwind.__all__]
    classes = [
        item for item in public if isinstance(item, type) and issubclass(item, BaseEstimator)
    ]
    assert classes
    assert {cls.__name__ for cls in classes} <= set(_MODULE_OF)


@pytest.mark.parametrize(
    "name",
    [n for n, m in _MODULE_OF.items() if m.startswith("sklearn") and m != "sklearn.pipeline"],
)
def test_each_listed_class_of_scikit_learn_survives(again, name):
    X, y = make_blobs(90, random_state=0)
    model = _known_class(name)().fit(X, np.array(["kiwi", "ruru", "wind"])[y])
    loaded = again(model)
    methods = [m for m in ("predict", "predict_proba", "transform") if hasattr(model, m)]
    # An LDA is listed as a classifier; its projection needs private state.
    for method in methods[:2]:
        a, b = getattr(loaded, method)(X), getattr(model, method)(X)
        assert a.tolist() == b.tolist() if method == "predict" else np.allclose(a, b)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
        lambda inner: (
            st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.integers(), inner)
        ),
        max_leaves=8,
    )
)
def test_plain_values_keep_their_types(value):
    assert repr(decode(json.loads(json.dumps(encode(value), allow_nan=False)))) == repr(value)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_model_of_each_version_still_works(survey, version):
    """Never regenerate the file of a version that has been released."""
    path = SAVED / f"version-{version}.json"
    assert json.loads(path.read_text())["version"] == version
    assert load_model(path).score(*survey) > 0.9


def test_a_saved_recogniser_keeps_giving_its_events(survey):
    (events,) = load_model(SAVED / "version-2.json").predict(survey[0][:1])
    as_released = [4.969, 5.812, 8.344, 9.0, 17.812, 18.656]
    assert events[["start", "end"]].to_numpy().ravel() == pytest.approx(as_released, abs=0.02)


def test_a_search_is_saved_as_its_best_model_without_this_machines_settings(
    again, survey, tmp_path
):
    model = make_detector((1500, 2250), memory=tmp_path / "cache", n_jobs=2)
    search = GridSearchCV(model, {"changepointdetector__penalty": [1e6, 12.0]}, cv=3).fit(*survey)
    search.best_estimator_[0].set_params(channel=1)
    loaded = again(search)
    assert loaded[0].channel == 1
    assert (loaded[-1].penalty, loaded[0].memory, loaded[0].n_jobs) == (12, None, None)


def test_other_classes_are_refused_before_anything_is_written(tmp_path):
    with pytest.raises(ValueError, match=r"KNeighborsClassifier cannot be saved.*LogisticReg"):
        save_model(make_pipeline(KNeighborsClassifier()), tmp_path / "model.json")
    with pytest.raises(ValueError, match="only as a classifier"):
        save_model(make_pipeline(LinearDiscriminantAnalysis(), None), tmp_path / "model.json")
    with pytest.raises(ValueError, match=r"save_model\(model, path\)"):
        save_model(tmp_path / "model.json", make_detector((1, 2)))
    assert list(tmp_path.iterdir()) == []


def holding(name, parameters=(), fitted=(), version=1):
    model = {"class": name, "parameters": dict(parameters), "fitted": dict(fitted)}
    return {"format": "skwind model", "version": version, "model": model}


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (holding("ChangepointDetector", version=VERSION + 1), "newer .*upgrade skwind"),
        (holding("ChangepointDetector", version="1"), "format version is '1'"),
        (holding("pathlib.Path"), "not one of the classes"),
        (holding("ChangepointDetector", {"novelty": 1}), "novelty.*upgrade"),
        (holding("ChangepointDetector", fitted={"predict": 1}), "not the name of a fitted"),
        (holding("PCA", fitted={"a_": {"array": [], "dtype": "V9", "shape": []}}), "no meaning"),
        (holding("WaveletPacketTransformer", {"level": 40}), "level"),
        (holding("WindDenoiser", {"sample_rate": 1e12}), "sample_rate"),
        ({"format": "skwind model", "version": 1}, "holds no estimator"),
        ([1, 2], "neither a skwind model nor"),
    ],
)
def test_a_file_that_cannot_be_built_says_why(load, document, cause):
    with pytest.raises(ValueError, match=rf"model\.json: .*{cause}"):
        load(document)


def test_a_file_cannot_name_a_cache_or_be_huge(load, tmp_path):
    assert load(holding("WaveletPacketTransformer", {"memory": "elsewhere"})).memory is None
    with open(tmp_path / "huge.json", "wb") as file:
        file.truncate(51 * 10**6)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        load_model(tmp_path / "huge.json")


def test_heap_numbers_agree_with_pywavelets():
    tree = pywt.WaveletPacket(np.zeros(256), "haar", maxlevel=6)
    for level in range(1, 7):
        for index, node in enumerate(tree.get_level(level, "freq")):
            number = int("1" + node.path.translate(str.maketrans("ad", "01")), 2) - 1
            assert heap_node(number) == Node(level, index)
    assert heap_node(44).band(16000) == (2250, 2500)


def call_type(name, nodes, thr=1.0, win=0.1, times=(0.3, 2.0, 0.0, 0.0)):
    wavelets = {"thr": thr, "nodes": nodes, "win": win}
    return {
        "calltype": name,
        "TimeRange": times,
        "FreqRange": [900, 6000],
        "WaveletParams": wavelets,
    }


def recogniser(*filters, **rest):
    return {"species": "Piper", "SampleRate": 16000, "method": "chp", "Filters": filters, **rest}


def test_each_call_type_runs_with_its_own_settings(load, again):
    X, y = make_survey(1, call=["whistle", "trill"], snr=(20, 25), random_state=0)
    filters = [
        call_type("whistle", [17], thr=1.5),
        call_type("trill", [9], win=0.05),
        call_type("long", [17], times=(1.5, 2, 0, 0)),
        call_type("joined", [17], thr=1.5, times=(0.3, 2, 0, 30)),
    ]
    model = load(recogniser(*filters))
    (events,) = model.predict(X)
    for label, truth in y[0].groupby("label"):
        assert skwind.metrics.event_recall([truth], [events[events.label == label]]) == 1
    assert events.label.value_counts().reindex(["long", "joined"], fill_value=0).tolist() == [0, 1]
    assert events.start.is_monotonic_increasing
    for copy in (again(model), clone(model)):
        pd.testing.assert_frame_equal(copy.predict(X)[0], events)


@pytest.mark.parametrize(("seconds", "windows"), [(30, 300), (1000, 9000)])
def test_the_threshold_becomes_avianzs_penalty(load, monkeypatch, seconds, windows):
    model, penalties = load(recogniser(call_type("a", [17], thr=0.7))), []
    fit = skwind.ChangepointDetector.fit
    monkeypatch.setattr(
        skwind.ChangepointDetector, "fit", lambda s, *a: penalties.append(s.penalty) or fit(s, *a)
    )
    model.predict([np.zeros(seconds * 16000, np.float32)])
    assert penalties == [pytest.approx(1.1 * 0.7 * math.log(windows))]


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (recogniser(call_type("a", [17]), method="wv"), "older 'wv' kind"),
        (recogniser(), "no call types"),
        (recogniser({"calltype": "a"}), "lacks 'WaveletParams'"),
        (recogniser(call_type("a", [2**40])), "a node"),
        (recogniser(call_type("a", [17], thr="high")), "thr"),
        (recogniser(call_type("a", [17]), SampleRate=10**9), "SampleRate"),
    ],
)
def test_a_recogniser_that_cannot_run_says_why(load, document, cause):
    with pytest.raises(ValueError, match=rf"model\.json: .*{cause}"):
        load(document)


def test_real_recognisers(field, survey):
    with pytest.raises(ValueError, match="older 'wv' kind"):
        load_model(field / "recognisers" / "bittern_wv.txt")
    bittern = load_model(field / "recognisers" / "bittern_chp.txt")
    assert bittern.call_types[0]["target"][0].band(bittern.sample_rate) == (125, 187.5)
    for name in ("brown_kiwi", "little_spotted_kiwi", "morepork"):
        with pytest.warns(UserWarning, match="neural network is ignored"):
            model = load_model(field / "recognisers" / f"{name}_chp.txt")
        assert list(model.predict(survey[0][:1])[0])[-1] == "label"


@pytest.mark.parametrize(("rate", "windows"), [(48000, 3000), (4000, 3000), (8000, 4000)])
def test_a_page_is_counted_at_the_files_own_rate(load, monkeypatch, rate, windows):
    filters = call_type("a", [34], times=(0.3, 1.93, 0, 0))
    model, settings = load(recogniser(filters)), []
    fit = skwind.ChangepointDetector.fit

    def noting(step, *data):
        settings.extend([step.penalty, step.max_duration])
        return fit(step, *data)

    monkeypatch.setattr(skwind.ChangepointDetector, "fit", noting)
    model.predict([(np.zeros(400 * rate, np.float32), rate)])
    assert settings == pytest.approx([1.1 * math.log(windows), 2.0])
