"""Recordings to a network's features."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline, make_union

from skwind import BandStatistics, EmbeddingTransformer, WaveletPacketTransformer
from skwind._audio import recordings
from skwind._embed import networks
from skwind._embed.chunks import read_chunks
from skwind.datasets import make_survey
from skwind.io import load_model, save_model

NOISE = np.random.default_rng(0).normal(0, 0.1, 8000 * 12).astype(np.float32)
WEIGHTS = np.random.default_rng(1).normal(size=(800, 5))
MISSING = ["no such recording.wav"]


def samples(chunks):
    return chunks


def spectrum(chunks):
    power = np.abs(np.fft.rfft(chunks)[:, 1:]) ** 2
    return np.log(power.reshape(len(chunks), 16, -1).mean(axis=2))


@given(st.lists(st.integers(0, len(NOISE)), max_size=6, unique=True), st.integers(1, 30000))
def test_chunks_are_the_samples_at_their_starts(starts, length):
    starts = np.sort(starts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recordings, "_BLOCK", 777)
        recording = recordings.Recording("noise", np.c_[NOISE, NOISE], 8000)
        chunks = list(read_chunks(recording, starts / 8000, 8000, length, 0))
    padded = np.pad(NOISE, (0, length))
    assert [chunk.tolist() for chunk in chunks] == [
        padded[at : at + length].tolist() for at in starts
    ]


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3"])
def test_chunks_of_a_file_are_resampled_where_they_lie(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"noise.{suffix}", np.tile(NOISE, 4), 32000)
    whole = soxr.resample(soundfile.read(path)[0], 32000, 8000)
    recording = recordings.Recording("noise", str(path))
    starts = np.array([0.5, 6.0, 10.0])
    for start, chunk in zip(starts, read_chunks(recording, starts, 8000, 4000, 0), strict=True):
        assert chunk[200:-200] == pytest.approx(whole[round(start * 8000) :][200:3800], abs=1e-3)


def test_the_last_chunk_ends_with_the_recording_and_a_short_one_is_padded():
    step = EmbeddingTransformer(samples, sample_rate=8000, duration=1, batch_size=2).fit([NOISE])
    long, short = step.embed([NOISE[:20000], NOISE[:10]])
    assert list(long.index) == [0, 1, 1.5]
    assert long.iloc[2].tolist() == NOISE[12000:20000].tolist()
    assert short.iloc[0].tolist() == [*NOISE[:10], *[0] * 7990]
    assert (
        step.set_params(pooling="max").transform([NOISE[:20000]])[0].tolist() == long.max().tolist()
    )


def test_it_joins_a_union_and_a_pipeline():
    clips = [
        x
        for n in (0, 30)
        for x in make_survey(9, 2, calls_per_minute=n, snr=(15, 20), random_state=n)[0]
    ]
    embedding = EmbeddingTransformer(spectrum, sample_rate=16000, duration=0.256, pooling="max")
    assert (
        cross_val_score(
            make_pipeline(embedding, LogisticRegression()), clips, [0] * 9 + [1] * 9, cv=3
        ).mean()
        > 0.8
    )
    union = make_union(embedding, make_pipeline(WaveletPacketTransformer(), BandStatistics()))
    table = union.set_output(transform="pandas").fit_transform(pd.Series(clips[:2], ["a", "b"]))
    assert (table.shape, list(table.index)) == ((2, 16 + 128), ["a", "b"])
    assert table.columns[0] == "embeddingtransformer__embedding_0"


def test_an_onnx_file_is_run_saved_and_known_by_its_checksum(tmp_path, write_onnx):
    (tmp_path / "here").mkdir()
    path = write_onnx(tmp_path / "here" / "net.onnx", WEIGHTS, outputs=("sum", "size"))
    step = EmbeddingTransformer(path, sample_rate=8000, output="size").fit([NOISE])
    expected = np.abs(NOISE.reshape(-1, 800) @ WEIGHTS).mean(axis=0)
    assert pickle.loads(pickle.dumps(step)).transform([NOISE])[0] == pytest.approx(
        expected, rel=1e-4
    )

    save_model(step, tmp_path / "here" / "model.json")
    moved = (tmp_path / "here").rename(tmp_path / "there")
    loaded = load_model(moved / "model.json")
    assert loaded.transform([NOISE])[0] == pytest.approx(expected, rel=1e-4)
    with pytest.raises(FileNotFoundError, match=r"net\.onnx: the network's file is not there"):
        step.transform(MISSING)
    write_onnx(moved / "net.onnx", 2 * WEIGHTS, outputs=("sum", "size"))
    with pytest.raises(ValueError, match=f"not the network.*{step.checksum_}"):
        loaded.transform(MISSING)


@pytest.mark.parametrize(
    ("file", "parameters", "cause"),
    [
        ({}, {"sample_rate": None}, "sample_rate=None.*the rate that the network takes"),
        ({}, {"duration": 3}, r"shape \(None, 800\), which is 0.1 s"),
        ({"shape": [1, 128, 800]}, {}, "not plain samples"),
        ({"shape": ["batch", "time"]}, {}, "duration=None"),
        ({"shape": ["batch", "time"]}, {"duration": 1}, r"failed on samples of shape \(2, 8000\)"),
        ({"outputs": ("sum", "size")}, {}, "2 outputs"),
        ({}, {"output": "other"}, "no output named"),
    ],
)
def test_a_wrong_file_is_refused_before_any_audio(tmp_path, write_onnx, file, parameters, cause):
    path = write_onnx(tmp_path / "net.onnx", WEIGHTS, **file)
    with pytest.raises(ValueError, match=cause):
        EmbeddingTransformer(path, **{"sample_rate": 8000} | parameters).fit(MISSING)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda chunks: chunks.mean(), "a row of features for each chunk"),
        (lambda chunks: chunks * np.nan, "NaN"),
        (lambda chunks: chunks @ WEIGHTS, "failed on samples"),
        (3, "not a network"),
        (__file__, "neither a TFLite nor an ONNX"),
    ],
)
def test_other_things_are_refused(model, cause):
    with pytest.raises(ValueError, match=cause):
        EmbeddingTransformer(model, sample_rate=8000, duration=1).fit(MISSING)


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ai_edge_litert.interpreter", None)
    with pytest.raises(ImportError, match=r"skwind\[birdnet\].*pip install"):
        EmbeddingTransformer("birdnet").fit(MISSING)


def test_the_cache_notices_another_sound_or_function(tmp_path, monkeypatch):
    runs = []
    embed = networks.PretrainedNetwork.embed
    monkeypatch.setattr(networks.PretrainedNetwork, "embed", lambda *a: runs.append(1) or embed(*a))

    def batches_run(function, sound):
        step = EmbeddingTransformer(function, sample_rate=8000, duration=12, memory=tmp_path)
        step.fit([sound])
        runs.clear()
        step.transform([sound])
        return len(runs)

    cases = [(samples, NOISE), (samples, NOISE), (samples, -NOISE), (spectrum, NOISE)]
    assert [batches_run(*case) for case in cases] == [1, 0, 1, 1]


@pytest.mark.filterwarnings("ignore:.*preserve_all_tensors")
def test_birdnet_gives_the_tensor_before_its_output(birdnet):
    from ai_edge_litert.interpreter import Interpreter

    sound = soxr.resample(NOISE, 8000, 48000)[:144000]
    plain = Interpreter(birdnet, experimental_preserve_all_tensors=True)
    plain.allocate_tensors()
    plain.set_tensor(plain.get_input_details()[0]["index"], sound[None])
    plain.invoke()
    last = plain.get_output_details()[0]["index"]

    step = EmbeddingTransformer("birdnet", n_jobs=2)
    features = step.fit_transform([sound, sound / 50, np.zeros(9)])
    assert features[:2] == pytest.approx(np.tile(plain.get_tensor(last - 1), (2, 1)), abs=0.01)
    assert not features[2].any()
    as_file = EmbeddingTransformer(birdnet, sample_rate=48000).fit_transform([sound])
    assert as_file == pytest.approx(plain.get_tensor(last), abs=0.01)

    (of_places,) = Path(birdnet).parent.glob("*MData*.tflite")
    with pytest.raises(ValueError, match="not plain samples"):
        EmbeddingTransformer(of_places, sample_rate=48000).fit(MISSING)
