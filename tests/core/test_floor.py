import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, stats

from skwind import (
    FilterbankTransformer,
    LogSpectralSubtractor,
    Node,
    NoiseFloorRegressor,
    WaveletPacketTransformer,
    aicc_table,
    make_detector,
)
from skwind._noise.polynomial_fit import fit_polynomials, log_bias, polynomial_design
from skwind._noise.usable_bands import non_empty_bands
from skwind.datasets import make_wind

X_LOG = np.log((np.arange(32) + 0.5) * 250)


def least_loss(design, y, tau, weights):
    points, terms = design.shape
    return optimize.linprog(
        np.r_[np.zeros(terms), tau * weights, (1 - tau) * weights],
        A_eq=np.hstack([design, np.eye(points), -np.eye(points)]),
        b_eq=y,
        bounds=[(None, None)] * terms + [(0, None)] * 2 * points,
    ).fun


@given(
    seed=st.integers(0, 10**6),
    degree=st.integers(0, 8),
    spare=st.integers(0, 22),
    tau=st.sampled_from([0.01, 0.2, 0.25, 0.4, 0.5, 0.9]),
    weighted=st.booleans(),
)
def test_quantile_fits_reach_the_loss_of_linprog(seed, degree, spare, tau, weighted):
    rng = np.random.default_rng(seed)
    x = X_LOG[: degree + 1 + spare]
    design = polynomial_design(x, degree, np.ones(len(x), bool))
    weights = rng.uniform(0.01, 1, len(x)) if weighted else np.ones(len(x))
    noise = rng.normal(size=(4, len(x)))
    ties = [noise[1].round(), noise[2] > 0.5, np.full(len(x), -7), x * (noise[3] > -1)]
    rows = np.array([noise[0] - 2 * x, *ties], np.float32)
    for y, fit in zip(rows, fit_polynomials(design, rows, tau, weights), strict=True):
        residual = y - design @ fit
        loss = weights @ np.maximum(tau * residual, (tau - 1) * residual)
        assert loss == pytest.approx(least_loss(design, y, tau, weights), abs=1e-6)


def test_the_ols_floor_is_numpys_polynomial_plus_the_bias(make_bands, rng):
    energies = rng.chisquare(12, (20, 32)) * np.exp(-X_LOG)
    floor = NoiseFloorRegressor(9, method="ols", degree=3, fit_range=(250, 6000), locality=None)
    used = [band for band in range(1, 24) if band != 9]
    fits = np.polyfit(X_LOG[used], np.log(energies[:, used]).T, 3)
    expected = np.exp(np.vander(X_LOG, 4) @ fits - stats.chi2(12, scale=1 / 12).expect(np.log)).T
    bands = [make_bands(energies, 12)]
    np.testing.assert_allclose(floor.fit(bands).predict(bands)[0], expected, rtol=1e-3)


def test_the_papers_bittern_adjustment():
    assert log_bias(12, 0.2) == pytest.approx(-0.43, abs=0.005)


@pytest.mark.parametrize("dof", [2, 12, 50])
@pytest.mark.parametrize("preset", ["robust", "paper"])
@pytest.mark.parametrize("method", ["quantile", "ols", "constant"])
def test_the_floor_is_unbiased(method, preset, dof, make_bands, rng):
    level = np.exp(-1.5 * X_LOG)
    bands = [make_bands(level * rng.chisquare(dof, (20000, 32)) / dof, dof)]
    step = make_detector((1500, 2250), preset=preset)[1].set_params(method=method)
    error = np.log(step.fit(bands).predict(bands)[0] / level)[:, 6:9]
    assert abs(error.mean()) < 0.06 * np.sqrt(2 / dof)


@pytest.mark.parametrize("method", ["quantile", "ols"])
def test_the_target_does_not_move_the_floor(method, make_bands, rng):
    quiet = rng.chisquare(50, (30, 32))
    loud = quiet * np.where(np.isin(np.arange(32), [6, 7, 15]), 1e4, 1)
    bands = [make_bands(quiet), make_bands(loud)]
    step = NoiseFloorRegressor([Node(4, 3), 15], method=method)
    np.testing.assert_array_equal(*step.fit(bands).predict(bands))


def test_other_animals_move_ols_and_not_the_quantile(make_bands, rng):
    energies = rng.chisquare(50, (500, 32)) / 50
    energies[:, [4, 11]] *= 100
    bands = [make_bands(energies)]
    quantile, ols = (
        np.median(NoiseFloorRegressor(7, method=method).fit(bands).predict(bands)[0][:, 7])
        for method in ("quantile", "ols")
    )
    assert quantile < 1.1 < 1.5 < ols


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ((1500, 2250), ((6, 7, 8),)),
        ((1490.0, 2260.0), ((6, 7, 8),)),
        ((1600, 1610), ((6,),)),
        (np.int64(6), ((6,),)),
        (Node(3, 1), ((4, 5, 6, 7),)),
        ([Node(4, 3), Node(5, 20), 2, (3000, 3500)], ((6, 7), (20,), (2,), (12, 13))),
    ],
)
def test_targets_name_their_bands(target, expected, make_bands):
    (bands,) = NoiseFloorRegressor(target).fit_transform([make_bands(np.ones((2, 32)), level=5)])
    assert bands.target == expected


def test_empty_bands_are_left_out(coloured):
    pink = coloured(20, 1, rate=8000)
    high_pass = signal.butter(16, 900, "highpass", fs=16000, output="sos")
    full = coloured(20, 1)
    X = [soxr.resample(pink, 8000, 16000), (pink, 8000), signal.sosfilt(high_pass, full), full]
    X += [make_wind(20, strength=10, random_state=0), coloured(20, 4)]
    bands = WaveletPacketTransformer().fit_transform(X)
    empty = [np.flatnonzero(~non_empty_bands(own)).tolist() for own in bands]
    assert empty == [[*range(15, 32)], [*range(15, 32)], [0, 1, 2, 3], [], [], []]
    step = NoiseFloorRegressor((2000, 2500), method="ols", degree=3, locality=None).fit(bands)
    for own, floor in zip(bands[:4], step.predict(bands[:4]), strict=True):
        assert np.median(own.energies[:, 8:10] / floor[:, 8:10]) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("variance", "raw", "power"), [(3, 0.258, 0.131), (5, 0.381, 0.184)])
def test_the_papers_tail_probabilities(variance, raw, power, make_bands, rng):
    energies = variance * rng.chisquare(1, (20000, 32))
    bands = [make_bands(energies, 1, floor=np.full(energies.shape, variance, np.float32))]
    steps = LogSpectralSubtractor(mode="power"), LogSpectralSubtractor(clip=True)
    after_power, after_log = (step.fit_transform(bands)[0].energies for step in steps)
    tails = [np.mean(values > 3.84) for values in (energies, after_power, after_log)]
    np.testing.assert_allclose(tails, [raw, power, 0.050], atol=0.002)
    assert (after_power.min(), after_log.min()) == (0, 1)
    assert LogSpectralSubtractor().fit_transform(bands)[0].energies.min() < 0.01


def test_aicc_is_that_of_the_gaussian_likelihood(make_bands, rng):
    logs = rng.normal(size=(5, 32)) - X_LOG
    table = aicc_table([make_bands(np.exp(logs))], [2, 4], [(250, 6000), (250, 2000)])
    expected = []
    for y in logs[:, 1:24]:
        residual = y - np.polyval(np.polyfit(X_LOG[1:24], y, 2), X_LOG[1:24])
        likelihood = stats.norm.logpdf(residual, scale=residual.std()).sum()
        expected.append(-2 * likelihood + 2 * 4 * 23 / (23 - 4 - 1))
    assert table.loc[2, "250-6000 Hz"] == pytest.approx(np.mean(expected), abs=1e-3)
    assert np.isnan(table.loc[4, "250-2000 Hz"])


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_auto_finds_the_true_degree(degree, make_bands, rng):
    shape = polynomial_design(X_LOG, degree, np.ones(32, bool))[:, -1]
    bands = [make_bands(np.exp(shape) * rng.chisquare(50, (200, 32)))]
    assert NoiseFloorRegressor(degree="auto").fit(bands).degree_ == degree


@pytest.mark.parametrize("kind", ["mel", "gammatone", "greenwood"])
def test_filterbanks_have_the_level_and_dof_that_they_state(kind, coloured, add_tone):
    X = [coloured(200, 0), add_tone(np.zeros(32000), 1.0, 1.1, 1, pitch=2000)]
    noise, tone = FilterbankTransformer(kind).fit_transform(X)
    np.testing.assert_allclose(noise.energies.mean(axis=0), 1, atol=0.07)
    np.testing.assert_allclose(2 / noise.energies.var(axis=0), noise.dof, rtol=0.2)
    window, band = np.unravel_index(tone.energies.argmax(), tone.shape)
    assert window == 10
    assert tone.edges[band] <= 2000 <= tone.edges[band + 1]


def test_a_window_too_short_for_the_filterbank_is_refused():
    with (
        pytest.raises(ValueError, match="Lengthen the window"),
        pytest.warns(UserWarning, match="mel"),
    ):
        FilterbankTransformer(window=0.001).fit([np.zeros(100)])
