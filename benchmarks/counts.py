"""Does the interval of a count hold the number of true calls?

Each simulated survey is a table of 460 detections, from 3 recorders on 4 nights of 4 hours. It goes
through `Review` and `count_activity`, with 80 verdicts on the sample. A score is an event's level
over the noise.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import as_table, make_parser, publish_tables

from skwind.report import count_activity
from skwind.review import Review

EVENTS, VERDICTS = 460, 80
SPREAD_DB = 6.0  # the standard deviation of the levels, of calls and of false alarms alike
FILES = pd.MultiIndex.from_product(
    [["east", "ridge", "valley"], range(1, 5), range(20, 24)], names=["recorder", "day", "hour"]
).to_frame(index=False)
HALF_FALSE = "half false, 6 dB fainter"
SCENES = [
    HALF_FALSE,
    "loud false alarms in wind",
    "no calls on some nights",
    "95% right",
    "10% right",
    "100 calls accepted first, by eye",
    "the best 100 judged first",
]


def simulate(scene, rng):
    """The files, and the detections with whether each ``is_call``."""
    nights = FILES.groupby(["recorder", "day"]).ngroup().to_numpy()
    wind = rng.uniform(0, 20, 5)[FILES["day"]] + rng.normal(0, 3, len(FILES))
    share_right = {"95% right": 0.95, "10% right": 0.1}.get(scene, 0.5)
    is_call = np.arange(EVENTS) < share_right * EVENTS
    levels = rng.normal(20, SPREAD_DB, EVENTS) - 6 * ~is_call

    of_calls, of_others = np.ones((2, len(FILES)))
    if scene == "loud false alarms in wind":
        of_calls, of_others = 10 ** (-wind / 20), 10 ** (wind / 15)
    if scene == "no calls on some nights":
        of_calls = rng.permutation(np.arange(12) < 7)[nights] * rng.gamma(1, size=len(FILES))
    file = np.where(
        is_call,
        rng.choice(len(FILES), EVENTS, p=of_calls / of_calls.sum()),
        rng.choice(len(FILES), EVENTS, p=of_others / of_others.sum()),
    )
    if scene == "loud false alarms in wind":
        levels += 9 * (~is_call & (wind[file] > np.median(wind)))

    times = [f"2024-03-0{day}T{hour}:00:00" for _, day, hour in FILES.to_numpy()]
    files = FILES.assign(start_time=times, wind_db=wind - 70, status="ok", duration=3600)
    files = files.assign(file=files["recorder"] + files.index.astype(str) + ".wav", usable=3600)
    starts = 5 + 7 * rng.permutation(EVENTS) + rng.uniform(size=EVENTS).round(3)
    events = pd.DataFrame({"file": files["file"].to_numpy()[file], "start": starts})
    events = events.assign(end=starts + 1, low=1000, high=2000, score=10 ** (levels / 10))
    events = events.assign(label="owl", time="", is_call=is_call)
    return files, events.sort_values(["file", "start"], ignore_index=True)


def run(scene, seed):
    """Rows of `count_activity` for the survey, its recorders and its nights, with the ``truth``."""
    rng = np.random.default_rng(seed)
    files, events = simulate(scene, rng)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        files.drop(columns=["day", "hour"]).to_csv(Path(folder, "files.csv"), index=False)
        events.drop(columns="is_call").to_csv(Path(folder, "detections.csv"), index=False)
        review = Review(folder, audio=folder)  # There is none to look for.

        def judge(rows):
            review.accept(rows[events["is_call"][rows]])
            review.reject(rows[~events["is_call"][rows]])

        if scene == "100 calls accepted first, by eye":
            review.accept(rng.choice(events.index[events["is_call"]], 100, replace=False))
        if scene == "the best 100 judged first":
            judge(review.select(order="score").index[:100])
        judge(review.select(order="sample").index[:VERDICTS])
        survey = review.count().assign(by="survey", truth=events["is_call"].sum())
        nights = count_activity(folder, by="night", audio=folder, measure=False).assign(by="night")
    calls = events[events["is_call"]].groupby("file").size()
    truth = files["file"].map(calls).groupby([files["recorder"], files["day"]]).sum()
    return pd.concat([survey, nights.assign(truth=truth.to_numpy())])


def counts(options):
    rows = []
    for number, scene in enumerate(SCENES):
        n_surveys = options.surveys if scene == HALF_FALSE else options.others
        seeds = range(options.first_seed, options.first_seed + n_surveys)
        table = pd.concat([run(scene, (number, seed)) for seed in seeds], ignore_index=True)
        holds = table["truth"].between(table["calls_low"], table["calls_high"]).groupby(table["by"])
        survey = table[table["by"] == "survey"]
        longer_side = np.maximum(
            survey["calls_high"] - survey["calls"], survey["calls"] - survey["calls_low"]
        )
        reach = longer_side / survey["calls"]
        bias = survey["calls"].sum() / survey["truth"].sum() - 1
        held = holds.mean()
        percents = (f"{share:.0%}" for share in (held["survey"], held["night"], reach.median()))
        rows.append((scene, n_surveys, *percents, f"{bias:+z.1%}"))
    return as_table(["scene", "surveys", "coverage", "of a night", "reach", "bias"], rows)


TABLES = (counts,)

if __name__ == "__main__":
    parser = make_parser(__doc__, TABLES)
    parser.add_argument("--surveys", type=int, default=200, help="Of the first scene.")
    parser.add_argument("--others", type=int, default=30, help="Surveys of each other scene.")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    publish_tables(options, TABLES, options)
