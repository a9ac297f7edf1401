"""A pretrained network beside the recogniser, and in `EventClassifier`."""

import sys

import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.linear_model import LogisticRegression

from skwind import (
    CallRecogniser,
    ConvolutionalNetwork,
    EmbeddingTransformer,
    EventClassifier,
    make_detector,
)
from skwind.batch import detect_files
from skwind.datasets import make_survey
from skwind.io import load_model, save_model, write_annotations
from skwind.metrics import event_recall

pytestmark = pytest.mark.usefixtures("short_training")

RATE = 16000
MARK = 7600  # Hz: far above the bands that the fast stage listens to


@pytest.fixture(scope="module")
def twins():
    """Two kinds of whistle. The labelled kind differs only by a faint, high tone."""
    X, every = make_survey(9, 24, snr=(15, 22), random_state=0)
    y = [table[number % 2 :: 2] for number, table in enumerate(every)]
    time = np.arange(24 * RATE) / RATE
    for sound, table in zip(X, y, strict=True):
        for start, end in zip(table.start, table.end, strict=True):
            sound += 0.002 * np.sin(2 * np.pi * MARK * time) * ((time > start) & (time < end))
    return X, y


def high_spectrum(chunks):
    return np.log(np.abs(np.fft.rfft(chunks))[:, MARK - 2 : MARK + 3] + 1e-6)


def nonsense(chunks):
    return np.sin(1e7 * chunks[:, :20])


def network(function):
    return EmbeddingTransformer(function, sample_rate=RATE, duration=1.0)


def cross_fitted(**parameters):
    """The twins' scores are near the threshold, so it must come from held-out calls."""
    return CallRecogniser(classifier=ConvolutionalNetwork(n_networks=3), **parameters)


def test_a_network_that_helps_is_heeded_and_runs_only_on_candidates(twins, monkeypatch):
    X, y = twins
    alone = cross_fitted().fit(X[:6], y[:6])
    model = cross_fitted(embedding=network(high_spectrum)).fit(X[:6], y[:6])
    assert model.verifier_.weights_[0] > 0.5
    assert model.score(X[6:], y[6:]) > 0.9 > alone.score(X[6:], y[6:])

    chunks = []
    model.verifier_.embedding.set_params(model=lambda c: chunks.extend(c) or high_spectrum(c))
    events = model.predict(X[6:])
    assert 6 <= len(chunks) <= 15  # of the 141 that there are
    for own, scores in zip(events, alone.predict_scores(X[6:]), strict=True):
        starts, ends, _ = alone.pipeline_[-1]._candidates(scores, 0).T
        assert own["start"].isin(starts).all()
        assert own["end"].isin(ends).all()


def test_calls_are_kept_when_training_has_too_many_candidates_to_embed(twins, monkeypatch):
    monkeypatch.setattr("skwind._recogniser.embedded_chunks._CANDIDATE_CHUNKS", 3)
    X, y = twins
    model = cross_fitted(embedding=network(high_spectrum)).fit(X[:6], y[:6])
    assert model.verifier_.weights_[0] > 0
    assert event_recall(y[6:], model.predict(X[6:])) > 0.8


def test_a_network_that_does_not_help_does_no_harm(twins):
    X, y = twins
    model = CallRecogniser(embedding=network(nonsense)).fit(X[:6], y[:6])
    assert model.verifier_.weights_[0] == 0


def test_calls_that_the_network_cannot_hear_leave_it_out(twins):
    X, y = twins
    deaf = EmbeddingTransformer(nonsense, sample_rate=2000, duration=1.0)
    model = CallRecogniser(embedding=deaf).fit(X[:2], y[:2])
    assert list(model.verifier_.weights_) == [0]
    alone = CallRecogniser().fit(X[:2], y[:2])
    pd.testing.assert_frame_equal(model.predict(X[:2]).to_frame(), alone.predict(X[:2]).to_frame())


def test_event_classifier_takes_embeddings_as_features(twins):
    X, y = twins
    stages = make_detector((1500, 2250)), LogisticRegression()
    model = EventClassifier(*stages, embedding=network(high_spectrum)).fit(X[:6], y[:6])
    assert model.event_features_[-1] == "embedding_4"
    assert model.score(X[6:], y[6:]) > 0.9
    assert np.abs(model.classifier_.coef_[0]).argmax() >= len(model.event_features_) - 5


def test_a_wrong_embedding_is_told_of_before_any_audio(monkeypatch):
    X, y = ["no such recording.wav"], [[(1, 2)]]
    with pytest.raises(ValueError, match=r"give 'birdnet'.*EmbeddingTransformer\("):
        CallRecogniser(embedding="perch").fit(X, y)
    monkeypatch.setitem(sys.modules, "ai_edge_litert.interpreter", None)
    two_stages = EventClassifier(make_detector(1), LogisticRegression(), embedding="birdnet")
    for model in (CallRecogniser(embedding="birdnet"), two_stages):
        with pytest.raises(ImportError, match=r"skwind\[birdnet\]"):
            model.fit(X, y)


@pytest.fixture
def labelled(twins, tmp_path):
    (tmp_path / "in").mkdir()
    for number, (sound, table) in enumerate(zip(*twins, strict=True)):
        soundfile.write(tmp_path / "in" / f"{number}.wav", sound, RATE, "FLOAT")
        write_annotations(table, tmp_path / "in" / f"{number}.csv")
    return tmp_path / "in"


def test_a_network_file_from_the_command_line(skwind, labelled, tmp_path, write_onnx):
    phase = 2 * np.pi * MARK * np.arange(RATE) / RATE
    path = write_onnx(tmp_path / "net.onnx", np.c_[np.sin(phase), np.cos(phase)])
    model, out = tmp_path / "model.json", tmp_path / "out"
    train = "train", labelled, "-o", model, "--folds", 2, "-j", 1, "--embedding"
    assert "--embedding-rate" in skwind(*train, path, status=2)
    assert "file that exists" in skwind(*train, "perch", status=2)
    assert "for the recogniser" in skwind(*train, "birdnet", "--kind", "band", status=2)
    said = skwind(*train, path, "--embedding-rate", RATE)
    assert "net.onnx has a weight of 1: it rescores the events" in said

    skwind("detect", labelled, "--model", model, "-o", out, "-j", 1)
    assert float(skwind("evaluate", out, labelled).split("F1")[1].split()[0]) > 0.9
    write_onnx(path, np.ones((RATE, 2)))
    report = skwind("detect", labelled, "--model", model, "-o", out, status=2)
    assert report.count("not the network that the model was fitted with") == 1


def test_birdnet_saves_resumes_and_runs_in_parallel(birdnet, labelled, tmp_path):
    distributed = pytest.importorskip("distributed")
    for path in labelled.glob("[6-8].*"):
        path.unlink()
    X, y = sorted(labelled.glob("*.wav")), [pd.read_csv(p) for p in sorted(labelled.glob("*.csv"))]
    model = cross_fitted(embedding="birdnet").fit(X, y)
    assert model.verifier_.weights_[0] > 0

    save_model(model, tmp_path / "model.json")
    assert model.verifier_.embedding.checksum_ in (tmp_path / "model.json").read_text()
    loaded = load_model(tmp_path / "model.json")

    assert detect_files(model, labelled, tmp_path / "one").events.sum() >= 10
    assert detect_files(loaded, labelled, tmp_path / "one").reused.all()
    detect_files(loaded, labelled, tmp_path / "two", n_jobs=2)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        detect_files(loaded, labelled, tmp_path / "dask", scheduler=client)
    tables = {(tmp_path / name / "detections.csv").read_text() for name in ("one", "two", "dask")}
    assert len(tables) == 1
