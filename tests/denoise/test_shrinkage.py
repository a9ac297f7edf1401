"""WaveletShrinkageDenoiser is the published method."""

import numpy as np
import pytest
import pywt
from scipy import stats

from skwind import WaveletShrinkageDenoiser
from skwind._bands.wavelet_packet import packet_transform
from skwind._denoise import shrinkage
from skwind.metrics import si_sdr


def denoise(samples, **settings):
    return WaveletShrinkageDenoiser(**settings).fit_transform([samples])[0]


@pytest.mark.parametrize("noise", ["constant", "per_band"])
def test_steady_thresholds_match_pywavelets(noise, wind, trill):
    noisy = wind + trill(700) * (np.arange(len(wind)) % 32000 < 4000)
    packet = pywt.WaveletPacket(noisy, "sym8", "periodization", maxlevel=5)
    leaves = packet.get_level(5, "freq")
    top = np.concatenate([leaf.data for leaf in leaves[16:]])
    for leaf in leaves:
        sigma = stats.median_abs_deviation(top if noise == "constant" else leaf.data) / 0.6745
        leaf.data = pywt.threshold(leaf.data, 3 * sigma, "soft")
    expected = packet.reconstruct()[2000:-2000]
    error = denoise(noisy, noise=noise, wavelet="sym8")[2000:-2000] - expected
    assert error.std() < 0.005 * (noisy[2000:-2000] - expected).std()


@pytest.mark.parametrize("tau", [None, 0.2])
def test_fitted_deviation_finds_a_known_spectrum(tau):
    truth = np.outer((np.arange(32) + 0.5) ** -1.2, np.geomspace(1, 100, 200))
    windows = truth[..., None] * np.random.default_rng(0).normal(size=(32, 200, 50))
    found = shrinkage.fitted_deviation(windows, 32, 3, tau)
    assert np.median(found / truth) == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(np.median(found / truth, axis=1), 1, atol=0.15)


def test_a_long_stream_is_sampled_evenly(monkeypatch):
    tree = packet_transform("meyer", 3, False)
    samples = np.random.default_rng(0).normal(size=1_500_001).astype(np.float32)
    everything = shrinkage.sample_coefficients([samples], tree)
    monkeypatch.setattr(shrinkage, "_SAMPLE", 400_000)
    np.testing.assert_array_equal(
        shrinkage.sample_coefficients([samples], tree), everything[:, ::4]
    )


def test_empty_bands_do_not_bend_the_fit(wind):
    native = denoise(wind, sample_rate=16000, level=4)
    upsampled = denoise((wind, 16000), sample_rate=64000, level=6)
    assert upsampled.std() == pytest.approx(native.std(), rel=0.1)


@pytest.mark.parametrize("window", [0.001, 4.0])
def test_any_window(window, wind):
    assert si_sdr(wind, denoise(wind, window=window, strength=0)) > 90
    assert denoise(wind, window=window).std() < wind.std()


def test_adaptive_thresholds_help_in_real_wind_and_a_constant_one_hardly_does(scenes):
    def mean_gain(noise):
        gains = scenes.denoising_gains(
            lambda x: denoise(x, noise=noise), scenes.birds(), scenes.noises()
        )
        return np.mean(list(gains.values()))

    assert mean_gain("ols") > 2.9
    assert mean_gain("quantile") > 2.9
    assert abs(mean_gain("constant")) < 1
