"""The forms that X takes, and bad or awkward input."""

import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import soxr
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skwind
from skwind import (
    ChangepointDetector,
    LogSpectralSubtractor,
    Node,
    NoiseFloorRegressor,
    ThresholdDetector,
    WaveletPacketTransformer,
    WindDenoiser,
    make_detector,
)
from skwind._audio import recordings
from skwind.datasets import CALL_BANDS, make_call

BAND = (1500, 2250)


def energies(X, **options):
    return WaveletPacketTransformer(**options).fit_transform(X)[0].energies


def test_every_form_of_x_gives_the_same(rng, tmp_path):
    pcm = rng.integers(-20000, 20000, 32000, dtype=np.int16)
    sound, path = pcm / 32768, tmp_path / "a.wav"
    soundfile.write(path, pcm, 16000)
    stereo = np.column_stack([sound, sound[::-1]])
    forms = [
        sound[None],
        [pcm],
        [list(sound)],
        [(sound, 16000)],
        [(16000, pcm)],
        [(sound, np.array(16000))],
        [(stereo, 16000)],
        [(stereo.T, 16000)],
        [soundfile.read(path)],
        [path],
        np.array([str(path)]),
        pd.Series([sound], index=[7]),
        pd.DataFrame({"path": [str(path)]}),
    ]
    for X in forms:
        np.testing.assert_array_equal(energies(X), energies([sound]))
    np.testing.assert_array_equal(energies([(stereo, 16000)], channel=1), energies([sound[::-1]]))
    mean = energies([(stereo, 16000)], channel=None)
    np.testing.assert_allclose(mean, energies([stereo.mean(axis=1)]), rtol=1e-4)


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "ogg"])
def test_files_are_resampled_in_blocks_without_a_trace(suffix, rng, tmp_path, monkeypatch):
    path = tmp_path / f"a.{suffix}"
    soundfile.write(path, 0.1 * rng.normal(size=4 * 44100), 44100)
    expected = energies([soxr.resample(soundfile.read(path)[0], 44100, 16000)])
    monkeypatch.setattr(recordings, "_BLOCK", 5003)
    found = energies([path])
    assert found.shape == expected.shape
    np.testing.assert_allclose(found[2:-2], expected[2:-2], rtol=1e-3)


def test_a_denoiser_hands_on_its_rate(add_tone, rng):
    sound = add_tone(rng.normal(size=32000), 0, 2, 30, pitch=1600)
    pipe = make_pipeline(WindDenoiser(16000), WaveletPacketTransformer(8000))
    bands = pipe.fit_transform([sound])[0]
    assert bands.duration == 2
    assert bands.to_frame().mean().idxmax() == 1562.5


def test_event_times_stay_true_after_an_hour_of_rounded_windows(rng, add_tone):
    sound = add_tone(rng.standard_normal(3600 * 4000, np.float32), 3590, 3591, 2, 150, 4000)
    pipe = make_detector((125, 187.5), sample_rate=4000, window=0.107)
    (events,) = pipe.fit_predict([sound])
    assert pipe[0].window_ == 0.104
    np.testing.assert_allclose(events.nlargest(1, "score").iloc[0, :2], [3590, 3591], atol=0.11)


def test_the_object_between_steps_is_immutable(survey):
    bands = pickle.loads(pickle.dumps(make_detector(BAND)[:2].fit_transform(survey[0][:1])[0]))
    for array in (bands.energies, bands.floor, bands.edges, np.asarray(bands)):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(FrozenInstanceError):
        bands.window = 1


NOISE = np.random.default_rng(0).normal(size=16000)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([NOISE, np.r_[NOISE, np.nan]], r"X\[1\] holds NaN.*sample 16000.*nan_to_num"),
        ([np.r_[np.inf, NOISE]], "NaN or infinite"),
        ([], "no recordings"),
        (NOISE, r"bare 1-D array.*\[samples\]"),
        ("a.wav", r"single path.*\['a.wav'\]"),
        (Path("a.wav"), "single path"),
        ((NOISE, 16000), r"single \(array, rate\) pair"),
        ([(NOISE, 0)], "sample rate 0"),
        ([None], "not sound"),
        ([1e30 * NOISE], "too loud"),
    ],
)
def test_bad_x_names_the_mend(X, message):
    with pytest.raises(ValueError, match=message):
        make_detector(BAND).fit(X)


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        (0, {"wavelet": "bior2.2"}, "not an orthogonal wavelet"),
        (0, {"level": 13}, "level=13.*1 to 12"),
        (0, {"window": 0}, "window=0.*seconds"),
        (0, {"channel": 1}, "1 channel.*count from 0"),
        (1, {"target": (7000, 9000)}, "Nyquist.*raise sample_rate to 18000"),
        (1, {"target": [1500, 2250]}, "give a tuple"),
        (1, {"target": (2250, 1500)}, "low < high"),
        (1, {"target": Node(6, 3)}, "level=6"),
        (1, {"target": None}, "needs a target band"),
        (1, {"target": "auto"}, r"fit\(X, y\)"),
        (1, {"degree": 4, "fit_range": (1000, 2750)}, "5 bands, but only 4.*Lower the degree"),
        (1, {"tau": 1}, "tau=1.*between 0 and 1"),
        (1, {"tau": 0.0}, "tau=0"),
        (1, {"method": "lasso"}, "'quantile', 'ols', 'constant'"),
        (3, {"penalty": -1}, "penalty=-1"),
        (3, {"penalty": "auto"}, r"fit\(X, y\)"),
        (3, {"max_duration": "auto"}, r"fit\(X, y\)"),
    ],
)
def test_bad_parameters_name_the_mend(step, options, message):
    pipe = make_detector(BAND)
    pipe[step].set_params(**options)
    with pytest.raises(ValueError, match=message):
        pipe.fit([NOISE])


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([1, 0], "put WaveletPacketTransformer before it"),
        ([0, 2, 1, 3], "needs the output of NoiseFloorRegressor"),
        ([0, 1, 3], "needs the output of LogSpectralSubtractor"),
        ([0, 1, 2, 2], "before any LogSpectralSubtractor"),
        ([0, 0], "wrong order"),
    ],
)
def test_steps_in_the_wrong_order(order, message):
    with pytest.raises(ValueError, match=message):
        make_pipeline(*(make_detector(BAND)[k] for k in order)).fit([NOISE])


def test_a_target_above_a_files_own_nyquist_is_refused():
    with pytest.raises(ValueError, match="recorded at 4000 Hz"):
        make_detector((2500, 3000)).fit([(NOISE, 4000)])


def test_a_stereo_array_gets_a_warning():
    with pytest.warns(UserWarning, match=r"stereo.*\[\(X, rate\)\]"):
        WaveletPacketTransformer().fit(NOISE.reshape(-1, 2))


def test_a_target_in_the_lowest_band_gets_a_warning():
    with pytest.warns(UserWarning, match="0 to 250 Hz.*Lower sample_rate"):
        make_detector((125, 187.5)).fit([NOISE])


@pytest.mark.parametrize("call", ["rasp", "trill", "whistle"])
def test_clean_calls_in_digital_silence_are_found(call):
    sound = np.concatenate([np.pad(make_call(call, random_state=k), 32000) for k in range(4)])
    assert len(make_detector(CALL_BANDS[call]).fit_predict([sound])[0]) == 4


def test_predicting_needs_a_fit():
    with pytest.raises(NotFittedError):
        make_detector(BAND).predict([NOISE])


def pipelines():
    for preset in ("robust", "paper"):
        for method in ("quantile", "ols", "constant"):
            yield make_detector(BAND, preset=preset).set_params(noisefloorregressor__method=method)
    front = WaveletPacketTransformer(), NoiseFloorRegressor(BAND)
    yield make_pipeline(*front, LogSpectralSubtractor(), ThresholdDetector(1e-7))
    yield make_pipeline(*front, LogSpectralSubtractor(mode="power"), ChangepointDetector())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pipe", list(pipelines()))
def test_awkward_sound_gives_finite_results_and_no_events(pipe, rng):
    noise = 0.01 * rng.normal(size=20 * 16000)
    gaps = noise.copy()
    for start in range(16000, len(noise), 41234):
        gaps[start : start + 17000] = 0
    X = [
        np.zeros(48000),
        np.full(48000, 0.3),
        (np.full(44100, 0.3), 44100),
        gaps,
        (gaps + 0.2, 22050),
        np.r_[np.zeros(160_700), noise[:20000], np.zeros(160_000)],
        noise + 0.5,
        noise.clip(-0.004, 0.004),
        *(noise[:size] for size in (0, 1, 40, 900, 1601)),
    ]
    for bands in pipe[:3].fit_transform(X):
        assert np.isfinite(bands.energies).all()
        assert np.isfinite(bands.floor).all()
    assert [len(events) for events in pipe.fit_predict(X)] == [0] * len(X)


def test_a_call_between_silent_gaps_is_found(rng, add_tone):
    sound = add_tone(np.pad(rng.normal(size=80000), 320_000), 22, 23, 1)
    (events,) = make_detector(BAND).fit_predict([sound])
    np.testing.assert_allclose(events[["start", "end"]], [[22, 23]], atol=0.11)


def test_kernels_run_where_nothing_can_be_cached(tmp_path):
    package = tmp_path / "skwind"
    shutil.copytree(Path(skwind.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    # A file in each cache folder's place stops even root from writing there.
    blocked = package / "_bands" / "__pycache__"
    blocked.touch()
    places = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA")
    code = (
        "import numpy; from skwind._bands import window_sums as w; print(w.__file__);"
        "print(w.sum_squares(numpy.ones((1, 6), 'f4'), 6, 3, 0).sum())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env={**os.environ, **dict.fromkeys(places, str(blocked))},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split("\n")[:2] == [str(package / "_bands/window_sums.py"), "6.0"], (
        done.stderr
    )
