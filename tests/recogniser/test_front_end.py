"""Fourier frames in the filterbank, and the floor of steady levels and gusts."""

import numpy as np
import pytest
from scipy import signal
from sklearn.pipeline import make_pipeline

from skwind import FilterbankTransformer, LogSpectralSubtractor, NoiseFloorRegressor
from skwind._bands.filterbank_weights import fourier_powers
from skwind.datasets import make_wind

RATE = 16000


def filterbank(kind="greenwood"):
    return FilterbankTransformer(kind, window=0.01, n_bands=32, low=600, high=7000, spectrum="stft")


def adjust(sound, **floor):
    floor = NoiseFloorRegressor(degree=2, tau=0.3, steady=10, **floor)
    return make_pipeline(filterbank(), floor, LogSpectralSubtractor()).fit_transform([sound])[0]


def noise(seconds):
    return np.random.default_rng(0).normal(size=seconds * RATE).astype(np.float32)


def test_fourier_frames_agree_with_scipy():
    sound = noise(1)
    _, _, density = signal.spectrogram(
        sound[50:], 1, "hann", 200, 100, detrend=False, return_onesided=False
    )
    powers = fourier_powers(sound, 100, slice(0, 100))
    assert powers == pytest.approx(density[:100].T[: len(powers)], abs=1e-4)


@pytest.mark.parametrize("kind", ["mel", "gammatone", "greenwood"])
def test_white_noise_has_level_one_and_the_stated_degrees_of_freedom(kind):
    (bands,) = filterbank(kind).fit_transform([noise(100)])
    assert bands.energies.mean(axis=0) == pytest.approx(1, abs=0.04)
    assert 2 / bands.energies.var(axis=0) == pytest.approx(bands.dof, rel=0.1)


def test_a_click_lies_in_its_own_window():
    sound = np.zeros(RATE)
    sound[round(0.505 * RATE)] = 1
    energy = filterbank().fit_transform([sound])[0].energies.sum(axis=1)
    assert energy.argmax() == 50
    assert energy[49] == pytest.approx(energy[51], abs=1e-3 * float(energy[50]))


def test_hums_and_gusts_are_divided_out_but_clicks_and_notes_are_not():
    time = np.arange(30 * RATE) / RATE
    sound = make_wind(30, strength=3, random_state=0) + 0.1 * np.sin(2 * np.pi * 3000 * time)
    sound[round(10.005 * RATE)] += 3
    sound += 0.1 * np.sin(2 * np.pi * 5000 * time) * (np.abs(time - 20) < 0.25)
    bands = adjust(sound)
    seconds = bands.energies.reshape(30, 100, -1)
    quiet = np.delete(seconds, [10, 19, 20], axis=0).mean(axis=1)
    assert quiet.max() < 2.2
    assert quiet[:, np.abs(bands.frequencies - 3000) > 400].min() > 0.5
    assert np.median(bands.energies[1000]) > 20
    assert bands.energies[2000, np.abs(bands.frequencies - 5000).argmin()] > 20

    steady_alone = adjust(sound, method="constant").energies.reshape(30, 100, -1)
    assert steady_alone[:10].mean(axis=1).max() > 5


def test_digital_silence_does_not_lower_the_floor_beside_it():
    sound = noise(40)
    sound[5 * RATE : 32 * RATE] = 0
    bands = adjust(sound)
    assert bands.energies[~bands.silent].mean() == pytest.approx(1, abs=0.1)
    assert bands.energies.max() < 25


def test_empty_bands_are_not_magnified():
    low_passed = signal.resample_poly(noise(10), 1, 2)
    bands = adjust((low_passed, RATE // 2))
    assert bands.energies[5:-5, bands.frequencies > 4500].max() < 0.1
    assert bands.energies[:, bands.frequencies < 3000].mean() == pytest.approx(1, abs=0.1)
