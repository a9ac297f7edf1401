"""A model file cannot ask for more memory than the limit."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler

from skwind.io import _model_size, load_model, save_model
from skwind.io._model_arrays import pack

ZEROS = {"packed": pack(np.zeros(2**24, np.uint8)), "dtype": "uint8", "shape": [2**24]}
TEXTS = ["x" * 16000] + [""] * 16000
NUMBERS = list(range(8000))


def table(**parts):
    tight = {"index": NUMBERS, "columns": NUMBERS, "index_names": [None], "column_names": [None]}
    return {"table": {"dict": list({**tight, **parts}.items())}}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"array": TEXTS, "dtype": "str", "shape": [len(TEXTS)]}, "limit of 600 MB"),
        ([[[text] for text in TEXTS]], "limit of 600 MB"),
        ([ZEROS] * 16, "limit of 600 MB"),
        ({"array": [ZEROS], "dtype": "str", "shape": [2**24]}, "another type"),
        (table(data=0.0), "a value for each"),
        (table(data=[NUMBERS] + [[]] * 7999), "a value for each"),
    ],
)
def test_a_small_file_is_refused_before_it_takes_much_memory(tmp_path, value, cause):
    model = {"class": "StandardScaler", "parameters": {}, "fitted": {"scale_": value}}
    document = {"format": "skwind model", "version": 2, "model": model}
    (tmp_path / "model.json").write_text(json.dumps(document))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=rf"model\.json: .*{cause}"):
            load_model(tmp_path / "model.json")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize(
    "settings", [{"window": 600.0}, {"sample_rate": 2e6, "n_bands": 4096}, {"window": 1e300}]
)
def test_a_filterbank_is_not_built_if_its_weights_are_over_the_limit(tmp_path, settings):
    model = {"class": "FilterbankTransformer", "parameters": settings, "fitted": {}}
    document = {"format": "skwind model", "version": 2, "model": model}
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="limit of 600 MB"):
        load_model(tmp_path / "model.json")


def test_json_with_too_many_values_is_not_parsed(tmp_path):
    (tmp_path / "model.json").write_text("[" + "[]," * 4_000_000 + "[]]")
    with pytest.raises(ValueError, match="limit of 600 MB"):
        load_model(tmp_path / "model.json")


def test_what_is_saved_can_be_loaded(tmp_path, monkeypatch):
    model = StandardScaler()
    model.scale_ = np.arange(1.0, 1_200_000) % 7 + 1  # more than one block when unpacked
    model.table_ = pd.DataFrame({"a": [1, 2], "b": ["x", "y"], "c": 0.5}).set_index(["a", "b"])
    save_model(model, tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    np.testing.assert_array_equal(loaded.scale_, model.scale_)
    pd.testing.assert_frame_equal(loaded.table_, model.table_)

    monkeypatch.setattr(_model_size, "MAX_LOADED_MB", 5)
    with pytest.raises(ValueError, match="limit of 5 MB; use fewer"):
        save_model(model, tmp_path / "other.json")
    assert not (tmp_path / "other.json").exists()
