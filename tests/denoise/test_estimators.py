"""What holds for both denoisers."""

import pickle

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skwind import WaveletPacketTransformer, WaveletShrinkageDenoiser, WindDenoiser
from skwind._denoise import masking, shrinkage
from skwind.datasets import make_wind

NOISES = ("ols", "quantile", "constant", "per_band")
each_denoiser = pytest.mark.parametrize(
    "denoiser",
    [WindDenoiser(), WindDenoiser(keep=(500, 3000))]
    + [WaveletShrinkageDenoiser(noise=noise) for noise in NOISES],
    ids=repr,
)


def run(denoiser, samples, **settings):
    return clone(denoiser).set_params(**settings).fit_transform([samples])[0]


def error_db(reference, other):
    error = np.sum((other - reference.astype(float)) ** 2)
    return 10 * np.log10(error / np.sum(reference.astype(float) ** 2) + 1e-30)


@each_denoiser
@settings(max_examples=12)
@given(length=st.integers(1, 70_000), rate=st.sampled_from([8000, 16000, 22050, 44100]))
def test_zero_strength_returns_the_input(denoiser, length, rate):
    samples = np.random.default_rng(length).normal(size=length)
    out = run(denoiser, samples, strength=0, sample_rate=rate)
    assert (out.shape, out.dtype) == ((length,), np.float32)
    assert error_db(samples, out) < -90


@each_denoiser
def test_segment_edges_leave_no_trace(denoiser, monkeypatch, trill):
    noisy = make_wind(50, random_state=1)
    noisy += (0.3 * noisy.std() * trill(900, 50)).astype(np.float32)
    whole = run(denoiser, noisy)
    for module in (masking, shrinkage):
        monkeypatch.setattr(module, "_SEGMENT", 1)
    assert np.abs(run(denoiser, noisy) - whole).max() < 1e-4 * whole.std()


@each_denoiser
@pytest.mark.parametrize("gain", [1e-12, 3.7, 1e12])
def test_gain_does_not_matter(denoiser, gain, wind, trill):
    noisy = wind + trill(900)
    noisy[40_000:110_000] = 0
    assert error_db(run(denoiser, noisy), run(denoiser, gain * noisy) / np.float64(gain)) < -70


@each_denoiser
def test_silence_stays_silent(denoiser, wind):
    assert not run(denoiser, np.zeros(20_000)).any()
    assert run(denoiser, np.zeros(0)).shape == (0,)
    gap = run(denoiser, np.concatenate([wind, np.zeros(48_000), wind]))
    assert np.abs(gap[168_000:200_000]).max() < 1e-5


@each_denoiser
def test_odd_sounds_come_back_finite_and_no_louder(denoiser, wind):
    click = np.eye(1, 30_000, 15_000)[0]
    for sound in (np.ones(30_000), wind + 100, np.sign(wind), click, wind[:7]):
        out = run(denoiser, sound)
        assert np.isfinite(out).all()
        assert np.sum(out**2) <= 1.01 * np.sum(sound**2)


@each_denoiser
def test_forms_of_x_agree_and_nothing_is_changed(denoiser, wind, tmp_path):
    path = tmp_path / "stereo.wav"
    soundfile.write(path, np.c_[wind[::-1], wind], 16000, "FLOAT")
    before = wind.copy()
    fitted = clone(denoiser).set_params(n_jobs=2).fit([wind])
    state = pickle.dumps(fitted)
    alone, pair, short = fitted.transform([wind, (wind, 16000), wind[:999]])
    assert pickle.dumps(fitted) == state
    np.testing.assert_array_equal(wind, before)
    for same in (pair, run(denoiser, wind), run(denoiser, path, channel=1)):
        np.testing.assert_array_equal(alone, same)
    assert len(short) == 999
    assert len(run(denoiser, path, sample_rate=8000)) == len(wind) // 2


@pytest.mark.parametrize("denoiser", [WindDenoiser(), WaveletShrinkageDenoiser()], ids=repr)
def test_leads_a_pipeline(denoiser, wind, trill):
    noisy = [wind + 0.5 * trill(1625)]
    (plain,) = WaveletPacketTransformer().fit_transform(noisy)
    (calm,) = make_pipeline(clone(denoiser), WaveletPacketTransformer()).fit(noisy).transform(noisy)
    change = calm.energies.mean(axis=0) / plain.energies.mean(axis=0)
    assert change[0] < 0.5
    assert change[6] > 0.8


def test_grid_search_tunes_on_clean_recordings(wind, trill):
    clean = [trill(pitch, 3 + i) for i, pitch in enumerate((700, 900, 1500, 2000))]
    noisy = [call + wind[: len(call)] for call in clean]
    search = GridSearchCV(WindDenoiser(), {"strength": [0, 1]}, cv=2).fit(noisy, clean)
    assert search.best_params_ == {"strength": 1}
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(0, abs=1e-3)


def test_score_says_what_is_wrong_with_y(wind):
    with pytest.raises(NotFittedError):
        WindDenoiser().score([wind], [wind])
    denoiser = WindDenoiser().fit([wind])
    for y, message in [
        (None, "y must hold the clean recordings"),
        ([wind, wind], "X holds 1 recordings but y holds 2"),
        ([wind[:5]], r"X\[0\] cannot be scored: clean has 5 samples"),
        ([0 * wind], "silent"),
    ]:
        with pytest.raises(ValueError, match=message):
            denoiser.score([wind], y)


@each_denoiser
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bad_samples_are_named(denoiser):
    with pytest.raises(ValueError, match=r"X\[0\] holds NaN"):
        run(denoiser, np.array([0, np.nan, 0]))
    with pytest.raises(ValueError, match=r"X\[0\] is too loud"):
        run(denoiser, np.full(5000, 3e38))


@pytest.mark.parametrize(
    ("denoiser", "name"),
    [
        (WindDenoiser(strength=-1), "strength"),
        (WindDenoiser(max_attenuation=-20), "max_attenuation"),
        (WindDenoiser(keep=(900, 300)), "keep"),
        (WindDenoiser(keep=1500), "keep"),
        (WindDenoiser(keep=(9000, 12000)), "keep.* above 8000 Hz"),
        (WindDenoiser(sample_rate=16), "sample_rate"),
        (WindDenoiser(channel=-1), "channel"),
        (WaveletShrinkageDenoiser(noise="qr"), "noise"),
        (WaveletShrinkageDenoiser(strength="high"), "strength"),
        (WaveletShrinkageDenoiser(tau=1), "tau"),
        (WaveletShrinkageDenoiser(window=0), "window"),
        (WaveletShrinkageDenoiser(level=2), "degree"),
        (WaveletShrinkageDenoiser(wavelet="bior2.2"), "wavelet"),
    ],
)
def test_bad_parameters_are_named(denoiser, name, wind):
    with pytest.raises(ValueError, match=f"^{name}"):
        denoiser.fit([wind])
