"""What release 0.2.0 pickled loads today, and gives what it gave then.

The file was written by running this module with that release installed. Never write it again.
"""

import json
import lzma
import pickle
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skwind
from skwind.base import Trace, trace
from skwind.datasets import make_survey
from skwind.io import load_model, save_model
from skwind.metrics import get_scorer, si_sdr
from skwind.survey import SpatialCaptureRecapture

SAVED = Path(__file__).parent / "models" / "pickles-0.2.0.xz"
TARGET = (1500, 2250)
MODELS = """
    detector paper threshold filterbank search statistics shrinkage_first event_classifier
    saved_trees avianz frame_classifier recogniser tabular_recogniser embedding density
"""
RESULTS = "energies events indexed_energies denoised scores trace paged_trace node"


@cache
def survey():
    return make_survey(4, 12, calls_per_minute=20, snr=(8, 20), random_state=0)


def outcome(item):
    """The numbers that a model gives for the survey, or that a result holds."""
    X, _ = survey()
    if isinstance(item, pd.DataFrame):
        return item.select_dtypes("number").to_numpy(float).ravel()
    if isinstance(item, SpatialCaptureRecapture):
        return np.r_[item.detection_probability([0, 90]), item.score([[1, 1, 0]]), item.density_]
    if hasattr(item, "predict"):
        return outcome(item.predict(X[-1:]))
    if hasattr(item, "transform"):
        return outcome(item.transform(X[-1:]))
    if isinstance(item, Trace):
        return outcome([item.events, item.bands])
    if isinstance(item, skwind.Node):
        return np.array(item.band(16000))
    if isinstance(item, list):
        return np.concatenate([outcome(part) for part in item])
    if hasattr(item, "to_frame"):
        return outcome(item.to_frame())
    return np.ravel(item)


@cache
def saved():
    return pickle.loads(lzma.decompress(SAVED.read_bytes()))


def load(name):
    content, _ = saved()[name]
    return pickle.loads(content)


@pytest.mark.parametrize("name", [*MODELS.split(), *RESULTS.split()])
def test_it_gives_what_it_gave(name):
    item, (_, expected) = load(name), saved()[name]
    if name == "embedding":
        item.set_params(model=str(Path(__file__).parents[1] / item.model))
    assert len(expected) > 1
    assert outcome(item) == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert repr(item)


@pytest.mark.parametrize("name", MODELS.split())
def test_a_model_has_every_parameter_of_today(name):
    model = load(name)
    assert clone(model).get_params().keys() >= model.get_params(deep=False).keys()


def test_a_wind_denoiser_keeps_its_settings_and_its_noise_sample():
    """It takes today's mask, so its samples are not those that it gave."""
    times = np.arange(4 * 16000) / 16000
    call = np.sin(2 * np.pi * 1800 * times) * (np.abs(times - 2) < 0.4)
    noisy = call + np.sin(2 * np.pi * 1000 * times) + 0.1 * hiss(len(times))
    (denoised,) = load("wind_denoiser").transform([noisy])
    assert si_sdr(call, noisy) < 0 < 15 < si_sdr(call, denoised)


def test_results_keep_their_index_and_rate():
    assert load("events").to_frame()["recording"].unique().tolist() == ["night"]
    table = skwind.BandStatistics().set_output(transform="pandas")
    assert table.fit_transform(load("indexed_energies")).index.tolist() == ["night"]
    (bands,) = skwind.WaveletPacketTransformer().fit_transform(load("denoised"))
    assert bands.bandwidth == 4000


def test_a_search_keeps_its_scorer():
    assert load("search").score(*survey()) > 0.5


def hiss(length):
    return np.random.default_rng(0).normal(size=length)


def models_to_save(folder):
    X, y = survey()

    def detector(*later_steps, **settings):
        steps = skwind.make_detector(TARGET, **settings)
        return make_pipeline(*steps[:3], *later_steps) if later_steps else steps

    def network():
        return skwind.ConvolutionalNetwork(n_steps=150, n_networks=1, n_channels=4)

    mel = skwind.FilterbankTransformer(n_bands=24)
    logistic = LogisticRegression(max_iter=500)
    features = skwind.ContextFeatures(n_bands=8)
    grid = {"noisefloorregressor__target": [skwind.Node(5, 6), TARGET]}
    onnx = "recogniser/models-0.2.0/embedding.onnx"
    models = {
        "detector": skwind.make_detector("auto", max_duration="auto", penalty="auto"),
        "paper": detector(preset="paper"),
        "threshold": detector(skwind.ThresholdDetector()),
        "filterbank": detector().set_params(waveletpackettransformer=mel),
        "search": GridSearchCV(detector(), grid, cv=2, scoring=get_scorer("event_recall")),
        "statistics": detector(skwind.BandStatistics()),
        "shrinkage_first": make_pipeline(skwind.WaveletShrinkageDenoiser(), detector()),
        "event_classifier": skwind.EventClassifier(detector(penalty=0.5), logistic),
        "saved_trees": skwind.EventClassifier(detector(penalty=0.5), RandomForestClassifier(3)),
        "frame_classifier": detector(skwind.FrameClassifier(logistic, features=features)),
        "recogniser": skwind.CallRecogniser(network()),
        "tabular_recogniser": skwind.CallRecogniser(logistic),
        "embedding": skwind.EmbeddingTransformer(onnx, sample_rate=16000),
    }
    for model in models.values():
        model.fit(X[:3], y[:3])

    path = Path(folder, "model.json")
    save_model(models["saved_trees"], path)
    models["saved_trees"] = load_model(path)
    wavelets = {"thr": 3, "nodes": [17], "win": 0.1}
    call = {"calltype": "whistle", "TimeRange": [0.2, 2, 1, 0.2], "FreqRange": list(TARGET)}
    avianz = {"species": "bird", "SampleRate": 16000, "method": "chp"}
    path.write_text(json.dumps(avianz | {"Filters": [call | {"WaveletParams": wavelets}]}))
    models["avianz"] = load_model(path)

    captures = [[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1], [1, 1, 1], [0, 1, 0]] * 10
    density = SpatialCaptureRecapture([(0, 0), (100, 0), (200, 0)], buffer=600, spacing=50)
    return models | {"density": density.fit(captures)}


def results_to_save(models):
    short = pd.Series([survey()[0][-1][: 3 * 16000]], ["night"])
    detector, recogniser = models["paper"], models["recogniser"]
    return {
        "energies": detector[:3].transform(short)[0],
        "events": detector.predict(short),
        "indexed_energies": detector[:1].transform(short),
        "denoised": skwind.WaveletShrinkageDenoiser(8000).fit_transform([hiss(400)]),
        "scores": recogniser.predict_scores(short)[0],
        "trace": trace(detector, short)[0],
        "paged_trace": trace(recogniser, short, detail=False)[0],
        "node": skwind.Node(5, 6),
    }


if __name__ == "__main__":
    assert skwind.__version__ == "0.2.0"
    with tempfile.TemporaryDirectory() as scratch:
        models = models_to_save(scratch)
    items = models | results_to_save(models)
    content = {name: (pickle.dumps(item), outcome(item).tolist()) for name, item in items.items()}

    hum = np.sin(2 * np.pi * 1000 * np.arange(16000) / 16000) + 0.1 * hiss(16000)
    denoiser = skwind.WindDenoiser(keep=(500, 3000), noise_sample=hum).fit([hum])
    # The sample has been measured, so it need not take up room.
    content["wind_denoiser"] = pickle.dumps(denoiser.set_params(noise_sample="hum.wav")), None
    SAVED.write_bytes(lzma.compress(pickle.dumps(content)))
