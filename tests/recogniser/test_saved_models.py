"""Recognisers that release 0.2.0 saved give the events that it gave."""

import pickle
from pathlib import Path

import pandas as pd
import pytest

from skwind.datasets import make_survey
from skwind.io import load_model, save_model

SAVED = Path(__file__).parent / "models-0.2.0"


def assert_same_events(model, name):
    X, _ = make_survey(2, 60, call=["whistle", "rasp"], snr=(0, 14), random_state=1)
    expected = pd.read_csv(SAVED / "events.csv").query("model == @name")
    found = model.predict(X).to_frame()
    assert len(expected) > 5
    assert list(found["label"]) == list(expected["label"])
    columns = ["start", "end", "score"]
    assert found[columns].to_numpy() == pytest.approx(expected[columns].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("name", ["network", "linear", "rescored"])
def test_json_and_the_same_model_saved_again(name, tmp_path):
    model = load_model(SAVED / f"{name}.json")
    assert_same_events(model, name)
    save_model(model, tmp_path / "again.json")
    assert_same_events(load_model(tmp_path / "again.json"), name)


def test_a_pickle_finds_the_classes_that_have_moved():
    model = pickle.loads((SAVED / "rescored.pickle").read_bytes())
    model.verifier_.embedding.set_params(model=str(SAVED / "embedding.onnx"))
    assert_same_events(model, "rescored")
