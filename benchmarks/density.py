"""The density model: agreement with ascr, coverage of its intervals, and bias from matching."""

import warnings

import numpy as np
import pandas as pd
from harness import as_table, data_folder, make_parser, publish_tables
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist

from skwind.survey import SpatialCaptureRecapture, make_captures, make_mask

# ascr's density, its standard error and its other estimates, for its own example.
ASCR = {
    "halfnormal": (2267.7395, 351.86, {"g0": 1.0, "sigma": 5.390112}),
    "hazard_halfnormal": (2657.7825, 358.88, {"lambda0": 4.288581, "sigma": 3.661104}),
    "hazard_rate": (2665.0182, 406.39, {"g0": 0.879169, "sigma": 7.046158, "z": 7.476692}),
}
# Written out here, so that the surveys owe nothing to the code that fits them.
TRUTHS = {
    "halfnormal": lambda d: 0.9 * np.exp(-(d**2) / (2 * 200**2)),
    "hazard_halfnormal": lambda d: 1 - np.exp(-4 * np.exp(-(d**2) / (2 * 150**2))),
    "hazard_rate": lambda d: 0.9 * (1 - np.exp(-((d / 280) ** -7))),
}
RECORDERS = np.array([(x, y) for x in (0, 200) for y in (0, 200, 400)])
DENSITIES = (0.6, 2.0)
SURVEYS = 400


def ascr_agreement(options):
    folder = data_folder(options) / "scr"
    captures, mask, recorders = (
        pd.read_csv(folder / f"example_{part}.csv") for part in ("captures", "mask", "recorders")
    )
    rows = []
    for name, (density, error, others) in ASCR.items():
        model = SpatialCaptureRecapture(recorders, mask, 1e-4, name).fit(captures)
        ratios = model.estimates_["estimate"] / pd.Series({"density": density, **others})
        rows.append(
            [
                name,
                f"{model.density_:.2f} ({model.density_se_:.2f})",
                f"{density:.2f} ({error:.2f})",
                f"{(ratios - 1).abs().max():.4%}",
            ]
        )
    header = ["detection function", "density (SE)", "ascr", "largest difference of an estimate"]
    return as_table(header, rows)


def one_survey(name, density, seed, mask, cell_area):
    rng = np.random.default_rng(seed)
    side = 4000
    calls = 200 + rng.uniform(-side / 2, side / 2, (rng.poisson(density * side**2 / 1e4), 2))
    distances = cdist(calls, RECORDERS)
    captures = rng.random(distances.shape) < TRUTHS[name](distances)
    with warnings.catch_warnings(action="ignore"):
        model = SpatialCaptureRecapture(RECORDERS, mask, cell_area, name).fit(captures)
    low, high = model.density_interval_
    return model.n_calls_, low < density < high, model.density_ / density - 1, model.converged_


def density_coverage(options):
    """A fit that does not converge has no interval, and counts as a miss."""
    mask, cell_area = make_mask(RECORDERS, buffer=1000, spacing=75)
    rows = []
    for name in TRUTHS:
        for density in DENSITIES:
            calls, covered, bias, converged = np.transpose(
                Parallel(options.jobs)(
                    delayed(one_survey)(name, density, seed, mask, cell_area)
                    for seed in range(SURVEYS)
                )
            )
            figures = f"{covered.mean():.1%}", f"{np.median(bias):+.1%}", int(sum(converged == 0))
            rows.append([name, f"{calls.mean():.0f}", *figures])
    header = ["detection function", "calls heard", "coverage", "median bias", "not converged"]
    return as_table(header, rows)


def one_matching(per_hour, seed, recorders, mask, cell_area):
    """Density from matched detections, over that from the true histories."""
    rng = np.random.default_rng(seed)
    distances = cdist(rng.uniform(-1000, 1800, (rng.poisson(1200), 2)), recorders[["x", "y"]])
    truth = rng.random(distances.shape) < TRUTHS["hazard_halfnormal"](distances)
    call, recorder = np.nonzero(truth)
    times = rng.uniform(0, 3600 * truth.any(axis=1).sum() / per_hour, len(truth))
    start = times[call] + distances[truth] / 343 + rng.uniform(0, 1, len(recorders))[recorder]
    events = pd.DataFrame({"recorder": recorder, "start": start, "end": start + 0.7})
    model = SpatialCaptureRecapture(recorders, mask, cell_area, "hazard_halfnormal")
    with warnings.catch_warnings(record=True, action="always") as caught:
        matched = [make_captures(events, recorders)]
    with warnings.catch_warnings(action="ignore"):
        matched.append(make_captures(events, recorders, max_distance=None))
        true, *densities = (model.fit(captures).density_ for captures in (truth, *matched))
    return *np.divide(densities, true) - 1, bool(caught)


def chance_matches(options):
    places = [(x, y) for x in (0, 200) for y in range(0, 1000, 200)]
    recorders = pd.DataFrame(places, columns=["x", "y"]).rename_axis("recorder")
    mask = make_mask(recorders, buffer=1000, spacing=75)
    rows = []
    for per_hour in (10, 40, 160):
        jobs = (delayed(one_matching)(per_hour, seed, recorders, *mask) for seed in range(50))
        auto, unlimited, warned = np.transpose(Parallel(options.jobs)(jobs))
        biases = (f"{np.median(bias):+.0%}" for bias in (auto, unlimited))
        rows.append([per_hour, *biases, f"{warned.mean():.0%}"])
    header = ["calls heard per hour", "median bias", "with `max_distance=None`", "surveys warned"]
    return as_table(header, rows)


TABLES = ascr_agreement, density_coverage, chance_matches

if __name__ == "__main__":
    parser = make_parser(__doc__, TABLES)
    parser.add_argument("--jobs", type=int, default=1, help="How many surveys to fit at once.")
    options = parser.parse_args()
    publish_tables(options, TABLES, options)
