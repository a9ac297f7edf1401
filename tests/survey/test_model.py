import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist
from scipy.stats import chi2, chisquare, poisson
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV

from skwind.survey import (
    SpatialCaptureRecapture,
    _likelihood,
    make_mask,
    plot_detection_function,
    simulate_captures,
)
from skwind.survey._detection_functions import CURVES

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning:skwind", "error::RuntimeWarning:skwind", "error:The (fit|buffer|mask)"
)

RECORDERS = np.array([(0, 0), (200, 0), (0, 200), (200, 200), (100, 380)])
MASK, CELL_AREA = make_mask(RECORDERS, buffer=900, spacing=75)
FORMULAS = {
    "halfnormal": lambda d, g0, sigma: g0 * np.exp(-(d**2) / (2 * sigma**2)),
    "hazard_halfnormal": lambda d, lambda0, sigma: (
        1 - np.exp(-lambda0 * np.exp(-(d**2) / (2 * sigma**2)))
    ),
    "hazard_rate": lambda d, g0, sigma, z: g0 * (1 - np.exp(-((d / sigma) ** -z))),
}
TRUTHS = {
    "halfnormal": {"g0": 0.7, "sigma": 190},
    "hazard_halfnormal": {"lambda0": 3, "sigma": 150},
    "hazard_rate": {"g0": 0.8, "sigma": 260, "z": 7},
}
each_function = pytest.mark.parametrize("name", FORMULAS)


def survey(name="halfnormal", density=4, seed=0):
    """Captures of calls placed anywhere on the plane, drawn without the code under test."""
    rng = np.random.default_rng(seed)
    distances = cdist(rng.uniform(-1400, 1600, (rng.poisson(density * 900), 2)), RECORDERS)
    captures = rng.random(distances.shape) < FORMULAS[name](distances, **TRUTHS[name])
    return captures[captures.any(axis=1)].astype(int)


def model(name="halfnormal", **options):
    return SpatialCaptureRecapture(RECORDERS, MASK, CELL_AREA, name, **options)


def history_areas(name, histories, *parameters):
    """For each history, the hectares over which a call would certainly have it."""
    chances = FORMULAS[name](cdist(MASK, RECORDERS), *parameters)
    each = np.where(np.array(histories)[:, None, :], chances, 1 - chances)
    return CELL_AREA * each.prod(axis=2).sum(axis=1)


ALL_HISTORIES = list(itertools.product([0, 1], repeat=len(RECORDERS)))[1:]


@pytest.fixture(scope="module")
def fitted():
    return model().fit(survey())


def field_survey(field, stem):
    parts = ("recorders", "mask", "captures")
    return [pd.read_csv(field / "scr" / f"{stem}_{part}.csv") for part in parts]


@pytest.mark.parametrize(
    ("name", "estimates", "errors"),
    [
        ("halfnormal", [2267.7395, 1, 5.390112], [351.86, np.nan, 0.42008]),
        ("hazard_halfnormal", [2657.7825, 4.288581, 3.661104], [358.88, 0.9112, 0.31103]),
        ("hazard_rate", [2665.0182, 0.879169, 7.046158, 7.476692], [406.39]),
    ],
)
def test_agrees_with_ascr(field, name, estimates, errors):
    recorders, mask, captures = field_survey(field, "example")
    fit = SpatialCaptureRecapture(recorders, mask, 1e-4, name).fit(captures)
    np.testing.assert_allclose(fit.estimates_["estimate"], estimates, rtol=1e-4)
    np.testing.assert_allclose(fit.estimates_["se"].iloc[: len(errors)], errors, rtol=1e-3)
    assert fit.density_ == pytest.approx(estimates[0], rel=1e-4)
    assert fit.density_se_ == pytest.approx(errors[0], rel=1e-3)
    assert fit.sigma_ == pytest.approx(estimates[2], rel=1e-4)


@each_function
def test_moss_frogs_fit_alike_on_their_own_mask_and_ours(field, name):
    recorders, mask, captures = field_survey(field, "moss_frog")
    theirs = SpatialCaptureRecapture(recorders, mask, 1.96277412852802e-4, name).fit(captures)
    ours = SpatialCaptureRecapture(recorders, detection_function=name).fit(captures)
    assert theirs.converged_
    assert theirs.density_cv_ < 0.15
    assert ours.density_ == pytest.approx(theirs.density_, rel=0.005)


@each_function
def test_maximum_and_errors_are_those_of_the_full_likelihood_written_out(name):
    captures = survey(name)
    histories, counts = np.unique(captures, axis=0, return_counts=True)

    def loss(logs):
        density, *parameters = np.exp(logs)
        area = history_areas(name, ALL_HISTORIES, *parameters).sum()
        shares = history_areas(name, histories, *parameters) / area
        return -poisson.logpmf(len(captures), density * area) - counts @ np.log(shares)

    oracle = minimize(loss, np.log([4, *TRUTHS[name].values()]), tol=1e-4)
    hessian = approx_fprime(oracle.x, lambda x: approx_fprime(x, loss, 1e-4), 1e-4)
    errors = np.exp(oracle.x) * np.sqrt(np.diag(np.linalg.inv(hessian)))
    fit = model(name).fit(captures)
    np.testing.assert_allclose(fit.estimates_["estimate"], np.exp(oracle.x), rtol=1e-3)
    np.testing.assert_allclose(fit.estimates_["se"], errors, rtol=0.01)
    assert fit.aic_ == pytest.approx(2 * oracle.fun + 2 * len(oracle.x), abs=1e-3)
    assert fit.density_cv_ == pytest.approx(errors[0] / fit.density_, rel=0.01)
    for limit in np.log(fit.density_interval_):
        profile = minimize(
            lambda logs, limit=limit: loss([limit, *logs]),
            oracle.x[1:],
            bounds=[(None, 0 if "g0" in TRUTHS[name] else None)] + [(0, 9)] * (len(oracle.x) - 2),
        )
        assert 2 * (profile.fun - oracle.fun) == pytest.approx(chi2.ppf(0.95, 1), abs=0.02)
    distances = np.array([1.0, 100, 300, 600])
    expected = FORMULAS[name](distances, *fit.estimates_["estimate"].iloc[1:])
    np.testing.assert_allclose(fit.detection_probability(distances), expected, rtol=1e-6)


@each_function
@settings(max_examples=15)
@given(st.floats(0.01, 0.99), st.floats(30, 2000), st.floats(1.1, 40))
def test_gradient_is_the_slope_of_the_loss_even_with_a_cell_on_a_recorder(name, g0, sigma, z):
    curve = CURVES[name]
    distances = cdist(np.vstack([MASK, RECORDERS]), RECORDERS)
    likelihood = _likelihood.Likelihood(curve, distances, np.array(ALL_HISTORIES), {})
    theta = np.log([g0, sigma, z][: len(curve.parameters)])
    slopes = [
        (likelihood.loss(theta + step)[0] - likelihood.loss(theta - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(likelihood.loss(theta)[1], slopes, rtol=1e-4, atol=1e-6)


def test_blocks_of_histories_leave_no_trace(fitted, monkeypatch):
    monkeypatch.setattr(_likelihood, "_BLOCK", 4 * len(MASK))
    pd.testing.assert_frame_equal(model().fit(survey()).estimates_, fitted.estimates_, rtol=1e-5)


def test_intervals_cover_the_truth_as_often_as_they_say():
    # At 80%, a few surveys tell errors that are too large as well as too small.
    fits = [model(confidence=0.8).fit(survey(seed=seed)) for seed in range(100)]
    low, high = np.transpose([fit.density_interval_ for fit in fits])
    assert 0.7 <= np.mean((low < 4) & (high > 4)) <= 0.9
    assert np.mean([fit.density_ for fit in fits]) == pytest.approx(4, rel=0.04)


def test_effort_scales_density_and_nothing_else(fitted):
    fit = model(survey_length=8, fraction_reviewed=0.25).fit(survey())
    assert fit.density_ == pytest.approx(fitted.density_ / 2)
    assert (fit.density_cv_, fit.aic_) == pytest.approx((fitted.density_cv_, fitted.aic_))
    ratios = fit.bootstrap(3, random_state=0) / fitted.bootstrap(3, random_state=0)
    np.testing.assert_allclose(ratios, [[0.5, 1, 1]] * 3, rtol=1e-5)


def test_origin_order_names_and_unheard_calls_do_not_matter(fitted):
    utm = np.array([313_000.0, 5_427_000.0])
    recorders = pd.DataFrame(RECORDERS + utm, columns=["Easting (m)", "Northing (m)"])
    recorders["Recorder"] = list("abcde")
    captures = pd.DataFrame(np.vstack([survey(), np.zeros((9, 5))]), columns=list("abcde"))
    fit = SpatialCaptureRecapture(recorders, MASK + utm, CELL_AREA).fit(captures.iloc[::-1, ::-1])
    pd.testing.assert_frame_equal(fit.estimates_, fitted.estimates_, rtol=1e-5)
    with pytest.raises(ValueError, match=r"\['e', 'f'\] are in only one"):
        fit.fit(captures.rename(columns={"e": "f"}))


def test_a_known_detection_function_leaves_only_the_poisson_error():
    once = np.eye(5)[np.arange(25) % 5]
    fit = model(fixed=TRUTHS["halfnormal"]).fit(once)
    area = history_areas("halfnormal", ALL_HISTORIES, 0.7, 190).sum()
    assert (fit.density_, fit.density_cv_) == pytest.approx((25 / area, 0.2))
    assert fit.aic_ == pytest.approx(2 - 2 * fit.log_likelihood_)


def test_clones_pickles_and_is_searched(fitted):
    assert pickle.loads(pickle.dumps(fitted)).score(survey()) == fitted.score(survey())
    with pytest.raises(NotFittedError):
        clone(fitted).bootstrap()
    grid = {"detection_function": ["halfnormal", "hazard-rate"]}
    search = GridSearchCV(model(), grid, cv=2).fit(survey("hazard_rate", density=30))
    assert search.best_params_ == {"detection_function": "hazard-rate"}


@each_function
def test_simulated_histories_are_as_common_as_the_formula_says(name):
    options = {"density": 100, "survey_length": 3, "random_state": 0, **TRUTHS[name]}
    captures = simulate_captures(RECORDERS, MASK, CELL_AREA, name, **options)
    counts = np.bincount(captures @ 2 ** np.arange(5)[::-1], minlength=32)
    expected = 300 * history_areas(name, ALL_HISTORIES, *TRUTHS[name].values())
    assert counts[0] == 0
    assert abs(counts.sum() - expected.sum()) < 4 * np.sqrt(expected.sum())
    assert chisquare(counts[1:], expected * counts.sum() / expected.sum()).pvalue > 0.001
    assert captures.equals(simulate_captures(RECORDERS, MASK, CELL_AREA, name, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"density": 1, "sigma": 100}, "also needs g0"),
        ({"density": 1, "sigma": 100, "g0": 1, "z": 3}, "no parameter 'z'"),
        ({"density": 1e9, "sigma": 100, "g0": 1}, "per hectare"),
    ],
)
def test_simulator_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_captures(RECORDERS, MASK, CELL_AREA, **options)


def test_bootstrap_agrees_with_the_curvature_and_follows_only_its_seed():
    # The two agree only in a large survey: in a small one sigma has a long upper tail.
    fitted = model().fit(survey(density=30))
    resamples = fitted.bootstrap(150, random_state=1)
    np.testing.assert_allclose(resamples.std(), fitted.estimates_["se"], rtol=0.2)
    np.testing.assert_allclose(resamples.mean(), fitted.estimates_["estimate"], rtol=0.03)
    pd.testing.assert_frame_equal(fitted.bootstrap(6, n_jobs=2, random_state=1), resamples[:6])
    assert not fitted.bootstrap(6, random_state=2).equals(resamples[:6])


def test_bootstrap_counts_the_surveys_that_it_could_not_fit():
    sparse = SpatialCaptureRecapture(RECORDERS, buffer=400, spacing=30, fixed={"g0": 1})
    sparse.fit(np.vstack([np.eye(5), [1, 1, 0, 0, 0]]))
    with pytest.warns(ConvergenceWarning, match="could not be fitted") as caught:
        failed = sparse.bootstrap(20, random_state=0)["density"].isna().sum()
    assert 0 < failed < 20
    assert str(caught[0].message).startswith(f"{failed} of 20")


@pytest.mark.parametrize(
    ("options", "captures", "message"),
    [
        ({}, np.empty((0, 5)), "there are no detections"),
        ({}, [], "there are no detections"),
        ({}, np.zeros((3, 5)), "there are no detections"),
        ({}, np.eye(5), "none of the 5 calls was heard by more than one"),
        ({"recorders": [(0, 0)]}, [[1], [1]], "from one recorder"),
        ({"recorders": [(5, 5), (5, 5)]}, [[1, 1]], "in one place"),
        ({}, np.ones((3, 4)), "each of the 5 recorders"),
        ({}, [[1, 2, 0, 0, 0]], "got 2"),
        ({}, [[1, np.nan, 0, 0, 0]], "got nan"),
        ({}, pd.DataFrame({"start": [1], "end": [2]}), "make_captures"),
        ({"recorders": RECORDERS * 1e-5 + (174.75, -41.29)}, None, "look like degrees"),
        ({"recorders": pd.DataFrame(RECORDERS, columns=["Lat", "Lon"])}, None, "in degrees"),
        ({"recorders": [(0, 0), (1, np.nan)]}, None, "point 2 lacks"),
        ({"mask": MASK + 5e6}, None, "same projection"),
        ({"cell_area": None}, None, "cell_area=None"),
        ({"mask": np.r_[MASK, MASK]}, None, "mask repeats"),
        ({"mask": None}, None, "cell_area goes with mask"),
        ({"buffer": 500}, None, "either mask"),
        ({"detection_function": "normal"}, None, "must be one of"),
        ({"survey_length": 0}, None, "survey_length=0"),
        ({"fraction_reviewed": 57}, None, "not a percentage"),
        ({"confidence": 95}, None, "confidence=95"),
        ({"fixed": {"g0": 2}}, None, "g0=2.*probability"),
    ],
)
def test_refuses_with_the_reason(options, captures, message):
    with pytest.raises(ValueError, match=message):
        model().set_params(**options).fit(survey() if captures is None else captures)


@pytest.mark.parametrize(
    ("options", "captures", "reason"),
    [
        ({"max_iter": 1}, survey(), "stopped short"),
        ({}, np.ones((20, 5)), "every call was heard by every recorder"),
        ({"recorders": RECORDERS[:2]}, survey()[:, :2], "two recorders"),
        ({}, np.array(ALL_HISTORIES)[[5, 8, 10, 13, 16, 20, 24] * 9], "sigma ran to the limit"),
    ],
)
def test_a_fit_that_did_not_converge_says_so(options, captures, reason):
    with pytest.warns(ConvergenceWarning, match=reason):
        fit = model().set_params(**options).fit(captures)
    assert not fit.converged_
    assert np.isnan([fit.density_se_, fit.density_cv_, *fit.density_interval_]).all()
    with pytest.raises(ValueError, match="did not converge"):
        fit.bootstrap()


def test_small_buffer_warns_and_the_one_it_suggests_mends_the_bias(fitted):
    with pytest.warns(UserWarning, match="buffer of 300 m is too small") as caught:
        small = SpatialCaptureRecapture(RECORDERS, buffer=300).fit(survey())
    assert small.density_ > 1.03 * fitted.density_
    suggested = float(str(caught[0].message).split("Use a buffer of ")[1].split()[0])
    refitted = SpatialCaptureRecapture(RECORDERS, buffer=suggested).fit(survey())
    assert refitted.density_ == pytest.approx(fitted.density_, rel=0.005)
    with pytest.warns(UserWarning, match="too small"):
        SpatialCaptureRecapture(RECORDERS, *make_mask(RECORDERS, 300)).fit(survey())


def test_an_island_needs_no_wider_buffer():
    island = [(-150, -150), (350, -150), (350, 500), (-150, 500)]
    fit = SpatialCaptureRecapture(RECORDERS, buffer=400, polygon=island).fit(survey())
    assert len(fit.mask_) * fit.cell_area_ == pytest.approx(32.5, rel=0.03)


def test_coarse_cells_warn():
    with pytest.warns(UserWarning, match="too coarse"):
        SpatialCaptureRecapture(RECORDERS, buffer=1200, spacing=280).fit(survey())


def test_default_buffer_grows_to_suit_calls_that_carry_far():
    mask, cell_area = make_mask(RECORDERS, 3000)
    options = {"density": 2, "lambda0": 5, "sigma": 500, "random_state": 0}
    captures = simulate_captures(RECORDERS, mask, cell_area, "hazard_halfnormal", **options)
    wide = SpatialCaptureRecapture(RECORDERS, mask, cell_area, "hazard_halfnormal").fit(captures)
    sized = clone(wide).set_params(mask=None, cell_area=None).fit(captures)
    assert sized.density_ == pytest.approx(wide.density_, rel=0.005)


def test_plot_draws_the_fitted_curve_inside_its_band(fitted):
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    resamples = fitted.bootstrap(20, random_state=0)
    assert plot_detection_function(fitted, resamples=resamples, ax=ax, label="mine") is ax
    x, y = ax.lines[0].get_data()
    parameters = fitted.estimates_["estimate"].iloc[1:]
    np.testing.assert_allclose(y, FORMULAS["halfnormal"](x, *parameters), rtol=1e-6)
    assert ax.collections[0].get_paths()[0].contains_point((x[100], y[100]))
    assert ax.get_legend().get_texts()[0].get_text() == "mine"
