"""The transforms, filters and network beneath WindDenoiser, against independent references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal
from sklearn.neural_network import MLPRegressor

from skwind._denoise.band_stft import SUBFRAMES, BandSTFT
from skwind._denoise.features import Features
from skwind._denoise.filters import Window, dilate, interpolate, opening, running_quantiles, smooth
from skwind._denoise.network import mask_logits, trained_layers

shapes = st.tuples(st.integers(1, 40), st.integers(1, 40))


def random_cells(shape):
    return np.random.default_rng(shape).exponential(size=shape).astype(np.float32)


@given(shapes, st.sampled_from([(1.4, 1.2), (10, 0), (0, 0.6)]))
def test_smoothing_matches_scipy(shape, deviations):
    cells = random_cells(shape)
    expected = ndimage.gaussian_filter(cells, deviations, mode="nearest", truncate=2.5)
    np.testing.assert_allclose(smooth(cells, *deviations), expected, rtol=1e-5)


@given(shapes, st.integers(0, 15), st.integers(0, 15))
def test_morphology_matches_scipy(shape, bands, frames):
    cells = random_cells(shape)
    size = 2 * bands + 1, 2 * frames + 1
    opened = ndimage.grey_opening(cells, (size[0], 1), mode="nearest")
    np.testing.assert_array_equal(opening(cells, bands), opened)
    dilated = ndimage.maximum_filter(cells, size, mode="nearest")
    np.testing.assert_array_equal(dilate(cells, bands, frames), dilated)


def test_running_quantiles_leave_out_nan():
    cells = random_cells((3, 200))
    cells[:, 90:120] = np.nan
    found = running_quantiles(cells, (0.25, 0.9), Window(span=24, hop=12, stride=2))
    for position in range(2, 14):
        window = cells[:, 12 * position - 24 : 12 * position + 24 : 2]
        ordered = np.sort(window[:, ~np.isnan(window[0])])
        ranks = [int(quantile * ordered.shape[1]) for quantile in (0.25, 0.9)]
        np.testing.assert_array_equal(found[:, :, position], ordered[:, ranks].T)


def test_interpolation_matches_numpy():
    cells = random_cells((2, 5))
    expected = [np.interp(np.arange(55), 12 * np.arange(5), row) for row in cells]
    np.testing.assert_allclose(interpolate(cells, 12, 55), expected, rtol=1e-5)


def test_band_powers_match_scipy(wind):
    stft = BandSTFT(16000)
    window = signal.get_window("hann", stft.size)
    *_, spectra = signal.stft(wind, 1, window, stft.size, stft.lead, boundary=None, padded=False)
    bins = np.abs(spectra * window.sum()) ** 2
    expected = [part.mean(axis=0) for part in np.split(bins, stft.edges[1:-1])]
    np.testing.assert_allclose(stft.powers(wind), expected, rtol=5e-3)


@pytest.mark.parametrize("rate", [8000, 11025, 44100])
def test_short_frames_line_up_with_the_long_ones(rate):
    stft = BandSTFT(rate)
    for subframe in range(SUBFRAMES):
        at = round((11 + (subframe + 0.5) / SUBFRAMES) * stft.step)
        click = signal.unit_impulse(30 * stft.step, at)
        assert stft.powers(click).sum(axis=0).argmax() == 10
        assert stft.short_powers(click).sum(axis=0).argmax() == 10 * SUBFRAMES + subframe


def test_the_noise_floor_passes_beneath_calls_and_over_digital_silence():
    stft = BandSTFT(16000)
    times = np.arange(20 * 16000) / 16000
    noise = np.random.default_rng(0).normal(size=len(times))
    calls = 30 * np.sin(2 * np.pi * 3000 * times) * (times % 2 < 0.3)
    cells = Features((noise + calls) * (np.abs(times - 10) > 2), stft)
    upper = stft.centres > 2000
    noise_power = cells.powers[upper, 20:45].mean()
    error = 10 * np.log10(cells.floor[upper] / noise_power)
    assert error.min() > -4
    assert error.max() < 1


def test_the_network_matches_scikit_learns_perceptron(wind):
    features = Features(wind[:16000], BandSTFT(16000))
    bands, frames = features.powers.shape
    inputs = features.of_bands(5, bands).reshape(len(features.groups), -1).T
    reference = MLPRegressor(
        hidden_layer_sizes=[len(biases) for _, biases in trained_layers()[:-1]]
    )
    reference.partial_fit(inputs[:2], np.zeros((2, 2)))
    reference.coefs_ = [weights.T for weights, _ in trained_layers()]
    reference.intercepts_ = [biases[:, 0] for _, biases in trained_layers()]
    expected = reference.predict(inputs).T.reshape(2, -1, frames)
    np.testing.assert_allclose(mask_logits(features, 5), expected, atol=1e-3)
