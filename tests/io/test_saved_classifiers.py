"""Trees and networks in JSON, against the originals; and knowing a model by its content."""

import json
import pickle
import threading
from functools import partial
from types import ModuleType

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble import (
    ExtraTreesClassifier,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier

from skwind import ConvolutionalNetwork, FrameClassifier, make_detector
from skwind._runtime.digest import content_digest
from skwind.datasets import make_survey
from skwind.io import load_model, save_model
from skwind.io._model_arrays import pack
from skwind.io._model_codec import decode, encode

TREES = [
    DecisionTreeClassifier(random_state=0),
    RandomForestClassifier(7, class_weight="balanced", random_state=0),
    ExtraTreesClassifier(7, min_samples_leaf=3, random_state=0),
    GradientBoostingClassifier(n_estimators=7, random_state=0),
    HistGradientBoostingClassifier(max_iter=7),
]


def table(classes=2):
    return make_classification(400, 8, n_informative=5, n_classes=classes, random_state=0)


def again(model):
    return decode(json.loads(json.dumps(encode(model))))


def digest(model):
    return content_digest(model, encode)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("model", TREES, ids=lambda item: type(item).__name__)
def test_saved_trees_predict_as_the_originals(model, classes):
    X, y = table(classes)
    if not isinstance(model, GradientBoostingClassifier):
        X[::9, 2] = np.nan
    fitted = clone(model).fit(X[:300], y[:300])
    for copy in (again(fitted), again(again(fitted)), clone(again(fitted)).fit(X[:300], y[:300])):
        assert copy.predict_proba(X) == pytest.approx(fitted.predict_proba(X), abs=1e-9)
    assert digest(again(fitted)) == digest(pickle.loads(pickle.dumps(fitted))) == digest(fitted)
    assert digest(clone(model).fit(X[1:], y[1:])) != digest(fitted)


@pytest.mark.parametrize(("name", "value"), [("left", 0), ("right", 10**6), ("feature", 8)])
def test_edited_trees_are_refused(name, value):
    saved = again(DecisionTreeClassifier().fit(*table()))
    saved.nodes_[name][0] = value
    with pytest.raises(ValueError, match="do not form trees"):
        again(saved)


@pytest.mark.parametrize(("name", "value"), [("stride", 0), ("time_pool", 9), ("dilation", -1)])
def test_an_edited_network_is_refused(tmp_path, name, value):
    pipe = make_pipeline(*make_detector(None)[:3], FrameClassifier(ConvolutionalNetwork(1)))
    pipe.fit(*make_survey(1, 12, random_state=0))
    pipe[-1].classifiers_[0].networks_[1]["spectral"][1][name] = value
    save_model(pipe, tmp_path / "model.json")
    with pytest.raises(ValueError, match=rf"model\.json.*{name}={value}"):
        load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("text", "shape", "cause"),
    [
        (pack(np.zeros(300)), [299], "does not fill"),
        (pack(np.zeros(300)), [10**6, 10**6], "cannot have the shape"),
        ("AAAA", [300], "damaged"),
    ],
)
def test_a_damaged_array_is_refused(text, shape, cause):
    with pytest.raises(ValueError, match=cause):
        decode({"packed": text, "dtype": "float64", "shape": shape})


CELL = """
import numpy as np
from sklearn.base import BaseEstimator
GAIN = 2
def helper(x):
    return np.abs(x)
def step(X, offset=0):
    return [helper(x) * GAIN + offset + 1 for x in X]
class Own(BaseEstimator):
    LIMIT = 5
    def transform(self, X):
        return X[:3]
"""


def digest_of_cell(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return digest(make_pipeline(FunctionTransformer(names["step"]), names["Own"]()))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ 1", "- 1"),
        ("GAIN = 2", "GAIN = 3"),
        ("abs", "sign"),
        ("=0", "=1"),
        (":3", ":4"),
        ("5", "6"),
    ],
)
def test_any_edit_to_a_users_code_changes_the_digest(old, new):
    assert digest_of_cell(CELL.replace(old, new)) != digest_of_cell(CELL)
    assert digest_of_cell("\n# a remark\n" + CELL) == digest_of_cell(CELL)


def test_closures_and_partials_count_and_the_number_of_jobs_does_not():
    def scaled(gain):
        return lambda x: gain * x

    assert digest(scaled(1)) == digest(scaled(1)) != digest(scaled(2))
    assert digest(partial(np.round, decimals=1)) != digest(partial(np.round, decimals=2))
    assert digest(make_detector(1, n_jobs=2)) == digest(make_detector(1))


def test_what_cannot_be_read_is_never_taken_for_the_same():
    model = FunctionTransformer(kw_args={"lock": threading.Lock()})
    with pytest.warns(UserWarning, match="cannot be reused"):
        assert digest(model) != digest(model)


def test_an_edit_to_a_module_of_ones_own_changes_the_digest():
    def digest_with(source):
        helpers = ModuleType("helpers")
        exec(source, vars(helpers))
        return digest(eval("lambda x: helpers.clean(x)", {"helpers": helpers}))

    first, second = "def clean(x): return x", "def clean(x): return -x"
    assert digest_with(first) == digest_with(first) != digest_with(second)
