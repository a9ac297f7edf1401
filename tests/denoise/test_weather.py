"""WindDenoiser in weather other than buffeting, and on the calls that resemble it."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from skwind import WindDenoiser
from skwind._denoise import masking
from skwind.datasets import make_call, make_survey, make_wind
from skwind.io import load_model, save_model
from skwind.metrics import si_sdr

RATE = 16000
TIMES = np.arange(10 * RATE) / RATE
OLD_MODEL = Path(__file__).parent / "model-0.1.0.json"


def denoise(samples, **settings):
    return WindDenoiser(**settings).fit_transform([samples])[0]


def gain(clean, noise, **settings):
    noisy = clean + noise * clean.std() / noise.std()
    return si_sdr(clean, denoise(noisy, **settings)) - si_sdr(clean, noisy)


def hiss(seed=0):
    return np.random.default_rng(seed).normal(size=len(TIMES))


def ringing(sound, pitch, sharpness):
    return signal.lfilter(*signal.iirpeak(pitch, sharpness, fs=RATE), sound)


def taps():
    impacts = signal.unit_impulse(len(TIMES), (np.arange(1000, len(TIMES), 2777),))
    envelope = signal.lfilter([1], [1, -0.98], impacts)
    return ringing(envelope * hiss(1), 2500, 1.5)


def thunder():
    envelope = 0.03 + np.exp(-((TIMES - 3) % 10) / 1.5)
    return envelope * signal.lfilter(*signal.butter(2, 200, fs=RATE), hiss())


WEATHER = {
    "steady rain": hiss,
    "leaves": lambda: ringing(hiss(), 2500, 0.7) * (1.5 + np.sin(TIMES)),
    "a windscreen's resonance": lambda: ringing(hiss(), 42, 5) + 0.01 * hiss(1),
    "a howl": lambda: ringing(hiss(), 500, 15) + 0.03 * hiss(1),
    "single drops": lambda: taps() + 0.01 * hiss(),
    "thunder": thunder,
}


@pytest.fixture(scope="module")
def whistles():
    calls = [make_call("whistle", random_state=seed) for seed in range(5)]
    return np.concatenate([np.pad(call, (12000, 20000 - len(call))) for call in calls])


@pytest.mark.parametrize("kind", WEATHER)
def test_weather_goes_and_whistles_and_trills_stay(kind, whistles, trill):
    assert gain(whistles, WEATHER[kind]()) > 10
    assert gain(trill(900), WEATHER[kind]()) > 10


def test_a_tone_is_kept_where_a_howl_is_removed(trill):
    assert gain(trill(500), hiss()) > 15
    howl = WEATHER["a howl"]()
    assert denoise(howl).std() < 0.1 * howl.std()


def test_a_howl_that_is_nearly_a_tone_is_removed(whistles):
    assert gain(whistles, ringing(hiss(), 800, 30) + 0.02 * hiss(1)) > 12


def test_clicks_can_be_kept(wind):
    assert gain(taps(), wind, keep_clicks=True) > 15
    assert denoise(taps()).std() < 0.3 * taps().std()


def test_a_bats_clicks_are_never_raindrops():
    clicks = signal.sosfilt(signal.butter(6, 0.4, "high", output="sos"), taps())
    assert si_sdr(clicks, denoise(clicks, sample_rate=192_000)) > 20


@pytest.mark.parametrize("pitch", [14, 20, 30])
def test_keep_saves_a_rumble(pitch):
    progress = np.linspace(0, 1, 4000)
    phase = 2 * np.pi * np.cumsum(pitch * (1 + 0.15 * np.sin(np.pi * progress))) / 1000
    rumble = sum(np.sin(k * phase + k**2) / k for k in range(1, 7)) * np.sin(np.pi * progress)
    rumbles = np.tile(np.pad(rumble, 3000), 3)
    settings = {"sample_rate": 1000, "keep": (10, 250)}
    assert si_sdr(rumbles, denoise(rumbles, **settings)) > 25
    assert gain(rumbles, make_wind(30, 1000, random_state=0), **settings) > 5


def test_segment_edges_leave_no_trace_in_long_frames_with_a_sample(monkeypatch):
    wind = make_wind(240, 500, random_state=0)
    noisy = wind + wind.std() * np.sin(np.arange(len(wind)) / 4)
    settings = {"sample_rate": 500, "keep": (10, 200), "noise_sample": wind[:5000]}
    whole = denoise(noisy, **settings)
    monkeypatch.setattr(masking, "_SEGMENT", 1)
    assert np.abs(denoise(noisy, **settings) - whole).max() < 1e-4 * whole.std()


def test_gains_in_other_real_weather(scenes):
    birds = {name: (scenes.resample(bird, RATE), RATE) for name, bird in scenes.birds().items()}
    weather = {
        name: (scenes.resample((samples[: 30 * rate], rate), RATE), RATE)
        for name, (samples, rate) in scenes.weather().items()
    }
    gains = scenes.gains_by_weather(denoise, birds, weather)
    assert np.mean(list(gains.values())) > 15
    assert min(gains.values()) > 12


def test_a_model_of_the_first_release_keeps_its_events(tmp_path):
    """Never regenerate the file: it is what version 0.1.0 saved, and these are its results."""
    X, _ = make_survey(1, duration=30, snr=(8, 20), random_state=3)
    events = [[2.0, 2.8], [10.2, 11.2], [12.5, 13.2], [20.7, 21.6], [28.0, 28.8]]
    save_model(load_model(OLD_MODEL), tmp_path / "again.json")
    for path in (OLD_MODEL, tmp_path / "again.json"):
        model = load_model(path)
        np.testing.assert_allclose(model.predict(X)[0][["start", "end"]], events)
        assert model[0].transform(X)[0].std() == pytest.approx(1.5752127e-4, rel=1e-4)

    refitted = model.fit(X)[0].transform(X)[0]
    np.testing.assert_array_equal(refitted, denoise(X[0], keep=(300, 7000), strength=0.5))


def test_a_denoiser_of_the_second_release_opens_and_keeps_its_noise_sample(trill, wind):
    """Never regenerate the file: version 0.2.0 fitted it on a sample of wind and this hum."""
    denoiser = load_model(OLD_MODEL.with_name("model-0.2.0.json"))
    noisy = trill(1500) + wind + np.sin(2 * np.pi * 400 * TIMES)
    assert si_sdr(trill(1500), denoise(noisy)) < 5
    assert si_sdr(trill(1500), denoiser.transform([noisy])[0]) > 20


def test_a_later_method_is_not_taken_for_this_one(tmp_path):
    denoiser = WindDenoiser().fit([np.zeros(1)])
    denoiser.revision_ += 1
    save_model(denoiser, tmp_path / "later.json")
    with pytest.raises(ValueError, match=r"revision 3.*upgrade"):
        load_model(tmp_path / "later.json")
