"""Simulated windy surveys, from each recorder's audio to density, at equal review effort."""

import warnings

import numpy as np
import pandas as pd
from harness import as_table, make_parser, publish_tables
from joblib import Parallel, delayed
from scipy import signal

from skwind import make_detector
from skwind.datasets import CALL_BANDS, make_call, make_wind
from skwind.survey import SpatialCaptureRecapture, make_captures

RATE, SECONDS = 8000, 1800
RECORDERS = pd.DataFrame(
    [(f"r{x}-{y}", x, y) for x in (0, 200) for y in (0, 200, 400, 600)],
    columns=["recorder", "x", "y"],
)
KINDS = {"boom": 0.25, "whistle": 0.1}  # Each with its window, in seconds.
DENSITY = 2.0  # Calls per hectare per hour.
REACH = 1500  # Calls are made this far out, in metres; none is audible from further.
# In dB over the band's median noise. These give both kinds about the same range.
SNR_AT_100_M = {"boom": 16.0, "whistle": 6.0}
ABSORPTION = 0.02  # In dB per metre.
AUDIBLE = -10.0  # The review accepts a detection that overlaps a call at least this loud, in dB.
METHODS = ("unadjusted", "unadjusted, stricter", "adjusted")


def median_power(sound, band):
    frequency, _, density = signal.spectrogram(sound, RATE, "hann", RATE // 4, 0)
    return np.median(density[(frequency >= band[0]) & (frequency < band[1])].sum(axis=0)) * 4


def draw_calls(kind, rng):
    """When each call is made, where, and its sound."""
    positions = RECORDERS[["x", "y"]].to_numpy()
    low, high = positions.min(axis=0) - REACH, positions.max(axis=0) + REACH
    count = rng.poisson(DENSITY * np.prod(high - low) / 1e4 * SECONDS / 3600)
    sounds = [make_call(kind, RATE, random_state=rng) for _ in range(20)]
    return [
        (rng.uniform(0, SECONDS), rng.uniform(low, high), sounds[rng.randint(len(sounds))])
        for _ in range(count)
    ]


def record(wind, calls, kind, position, clock):
    """What one recorder hears, and the start and end of each call that is audible there."""
    sound, audible, floor = wind.copy(), [], median_power(wind, CALL_BANDS[kind])
    for time, place, call in calls:
        distance = max(np.hypot(*(place - position)), 5.0)
        snr = SNR_AT_100_M[kind] - 20 * np.log10(distance / 100) - ABSORPTION * (distance - 100)
        at = round((time + distance / 343 + clock) * RATE)
        stretch = sound[at : at + len(call)]
        stretch += np.sqrt(floor * 10 ** (snr / 10)) * call[: len(stretch)]
        if snr >= AUDIBLE:
            audible.append((at / RATE, (at + len(call)) / RATE))
    return sound, np.reshape(audible, (-1, 2))


def detect(sound, audible, kind):
    """Each detector's events, with the verdict that a review would give."""
    detector = make_detector(CALL_BANDS[kind], sample_rate=RATE, window=KINDS[kind])
    energies = detector[0].fit_transform([sound])
    adjusted = detector[1:].fit(energies).predict(energies)[0]
    detector.set_params(noisefloorregressor__method="constant")
    unadjusted = detector[1:].fit(energies).predict(energies)[0]
    for method, events in (("adjusted", adjusted), ("unadjusted", unadjusted)):
        start, end = events[["start", "end"]].to_numpy().T[:, :, None]
        overlaps = (start < audible[:, 1]) & (end > audible[:, 0])
        yield events.assign(method=method, verdict=overlaps.any(axis=1))


def estimate(events, effort):
    """Review ``effort`` detections, from the start at all recorders alike, and fit the model."""
    ordered = events.sort_values("start")
    fraction = ordered["start"].iloc[effort] / SECONDS if effort < len(events) else 1.0
    captures = make_captures(ordered[:effort], RECORDERS, clock_offset=0.3)
    model = SpatialCaptureRecapture(
        RECORDERS,
        detection_function="hazard_halfnormal",
        survey_length=SECONDS / 3600,
        fraction_reviewed=fraction,
    )
    figures = {"detections": len(events), "reviewed": fraction, "calls": len(captures)}
    try:
        model.fit(captures)
    except ValueError:
        return figures | {"cv": np.inf}
    cv = model.density_cv_ if model.converged_ else np.inf
    return figures | {"density": model.density_, "cv": cv}


def one_survey(seed):
    rng = np.random.RandomState(seed)
    calls = {kind: draw_calls(kind, rng) for kind in KINDS}
    found = {kind: [] for kind in KINDS}
    for name, x, y in RECORDERS.itertuples(index=False):
        wind, clock = make_wind(SECONDS, RATE, random_state=rng), rng.uniform(0, 0.3)
        for kind in KINDS:
            heard = record(wind, calls[kind], kind, (x, y), clock)
            found[kind] += [events.assign(recorder=name) for events in detect(*heard, kind)]
    rows = []
    for kind in KINDS:
        events = dict(list(pd.concat(found[kind], ignore_index=True).groupby("method")))
        effort = min(map(len, events.values()))
        events["unadjusted, stricter"] = events["unadjusted"].nlargest(effort, "score")
        with warnings.catch_warnings(action="ignore"):
            rows += [{"kind": kind, "method": m, **estimate(events[m], effort)} for m in METHODS]
    return rows


def density_in_wind(options):
    """Medians over the surveys. A CV of inf means that there was no estimate."""
    surveys = Parallel(options.jobs)(delayed(one_survey)(seed) for seed in range(options.surveys))
    results = pd.DataFrame([row for rows in surveys for row in rows])
    table = []
    for (kind, method), rows in results.groupby(["kind", "method"], sort=False):
        middle = rows.median(numeric_only=True)
        table.append(
            [
                kind,
                method,
                f"{middle.detections:.0f}",
                f"{middle.reviewed:.0%}",
                f"{middle.calls:.0f}",
                f"{middle.density:.2f}",
                f"{middle.cv:.0%} ({rows.cv.min():.0%} to {rows.cv.max():.0%})",
            ]
        )
    header = ["call", "detector", "detections", "time reviewed", "calls", "density", "CV (range)"]
    return as_table(header, table)


TABLES = (density_in_wind,)

if __name__ == "__main__":
    parser = make_parser(__doc__, TABLES)
    parser.add_argument("--surveys", type=int, default=6, help="How many to simulate.")
    parser.add_argument("--jobs", type=int, default=1, help="How many to simulate at once.")
    options = parser.parse_args()
    publish_tables(options, TABLES, options)
