"""WindDenoiser removes wind and keeps calls."""

import numpy as np
import pytest
from scipy import signal

from skwind import WindDenoiser
from skwind.datasets import CALL_BANDS, make_call, make_wind
from skwind.metrics import si_sdr


def denoise(samples, **settings):
    return WindDenoiser(**settings).fit_transform([samples])[0]


def gain(clean, noise, **settings):
    noisy = clean + noise * clean.std() / noise.std()
    return si_sdr(clean, denoise(noisy, **settings)) - si_sdr(clean, noisy)


def level(samples):
    return 20 * np.log10(samples.std())


def bout(kind):
    calls = [make_call(kind, random_state=seed) for seed in range(5)]
    return np.concatenate([np.pad(call, (12000, 20000 - len(call))) for call in calls])


@pytest.mark.parametrize("kind", list(CALL_BANDS))
def test_calls_are_recovered_and_unharmed(kind, wind):
    clean = bout(kind)
    assert gain(clean, wind) > (8 if kind == "boom" else 15)
    assert si_sdr(clean, denoise(clean)) > 30


@pytest.mark.parametrize("pitch", [150, 400, 1500, 5000])
def test_a_trill_without_a_pause_is_kept(pitch, trill, wind):
    assert gain(trill(pitch), wind) > (8 if pitch < 200 else 15)
    hiss = 0.03 * np.random.default_rng(0).normal(size=len(wind))
    assert si_sdr(trill(pitch), denoise(trill(pitch) + hiss)) > 25


@pytest.mark.parametrize(
    ("rate", "pitch"), [(2000, 600), (8000, 600), (44100, 600), (96000, 600), (384000, 45000)]
)
def test_any_sample_rate(rate, pitch, trill):
    assert gain(trill(pitch, 4, rate), make_wind(4, rate, random_state=0), sample_rate=rate) > 15


@pytest.mark.parametrize("rate", [100, 333.3])
def test_the_lowest_sample_rates(rate, wind):
    assert level(denoise(wind[:2000], sample_rate=rate)) < level(wind[:2000])


@pytest.mark.parametrize(("order", "cutoff"), [(2, 220), (8, 80)])
def test_wind_is_removed_behind_a_recorders_high_pass(order, cutoff, trill, wind):
    high_pass = signal.butter(order, cutoff, "high", fs=16000, output="sos")
    assert gain(trill(1500), signal.sosfilt(high_pass, wind)) > 12


def test_wind_is_removed_beside_digital_silence(wind):
    out = denoise(np.concatenate([np.zeros(80_000), wind, np.zeros(80_000)]))
    assert level(out[80_000:-80_000]) < -15


def test_strength_and_the_limit_set_how_much_goes(wind):
    levels = [level(denoise(wind, strength=strength)) for strength in (0.05, 0.2, 1, 4)]
    assert levels == sorted(levels, reverse=True)
    assert levels[2] < -20
    assert level(denoise(wind, max_attenuation=12)) == pytest.approx(-12, abs=0.7)
    np.testing.assert_allclose(denoise(wind, max_attenuation=0), wind, atol=1e-5)


def test_keep_removes_other_sounds_and_spares_its_own_edges(trill, wind):
    wanted = trill(1030) + trill(1970)
    assert si_sdr(wanted, denoise(wanted + trill(500) + trill(4000), keep=(1000, 2000))) > 30
    for open_ended in ((0, 2000), (1000, 20_000), (1000, np.inf)):
        assert gain(wanted, wind, keep=open_ended) > 15


def test_gains_in_real_wind(scenes):
    gains = scenes.denoising_gains(denoise, scenes.birds(), scenes.noises())
    assert np.mean(list(gains.values())) > 21
    least = {"spinetail": 28, "bengalese_finch": 23, "dawn_chorus": 10, "low_whistle": 33}
    for name, decibels in {**least, "bittern": 10}.items():
        assert gains[name] > decibels, name


@pytest.mark.parametrize(
    ("name", "band"),
    [
        ("spinetail", (2000, 7900)),
        ("bengalese_finch", (500, 7900)),
        ("dawn_chorus", (1000, 7900)),
        ("low_whistle", (650, 2250)),
        ("bittern", (80, 300)),
    ],
)
def test_real_calls_are_unharmed_and_keep_beats_a_band_pass(name, band, scenes):
    bird = {name: scenes.birds()[name]}
    ours, plain = (
        scenes.denoising_gains(method, bird, scenes.noises())[name]
        for method in (lambda x: denoise(x, keep=band), lambda x: scenes.bandpass(x, 16000, band))
    )
    assert ours > plain
    clean = scenes.resample(bird[name], 16000)
    if name not in ("low_whistle", "bittern"):
        clean = signal.sosfiltfilt(signal.butter(6, 200, "high", fs=16000, output="sos"), clean)
    assert scenes.si_sdr(clean, denoise(clean)) > (15 if name == "dawn_chorus" else 20)
