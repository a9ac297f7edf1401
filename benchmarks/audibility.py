"""Does the rate corrected for audibility recover a constant call rate in changing wind?

Each simulated survey is one recorder. The calls keep one rate and one distribution of levels, while
the wind rises and falls. The sound goes through `detect_files` and `count_activity`.

- A long survey has three minutes of every hour for two days, and no other animal. Its rates are
  compared with the truth in the windiest quarter of the hours, before any review.
- A reviewed survey has 90 s of six hours on four nights, and another animal that sounds alike, is
  6 dB fainter, and calls more in wind.

Both then get 80 verdicts, and their intervals are checked.
The scenarios with real calls or real wind need the public data.
"""

import tempfile
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import soundfile
from harness import as_table, data_folder, make_parser, publish_tables
from joblib import Parallel, delayed
from scipy import ndimage, signal
from scoring import scenes
from scoring.options import add_running_options, open_cache

from skwind import CallRecogniser, make_detector
from skwind.batch import detect_files
from skwind.datasets import CALL_BANDS, make_call, make_wind
from skwind.report import count_activity
from skwind.review import Review

WIND_SECONDS = 900  # from which each hour takes a stretch at random
SLOT = 5.0  # seconds; each holds one call, at a random place
SENSOR = 1e-4  # the standard deviation of the recorder's own noise
CALM_DB = -10  # the calmest hour's wind in the call's band, over the recorder's own noise
FIRST_HOUR = datetime(2024, 3, 1, 12)

# Each draws call levels, in dB over the recorder's own noise in the call's band.
LEVELS = {
    "uniform": lambda rng: rng.uniform(6, 30),
    "normal": lambda rng: rng.normal(17, 5),
    "narrow": lambda rng: rng.uniform(10, 20),
    "wide": lambda rng: rng.uniform(8, 45),
    "all alike": lambda rng: 16.0,
    "near and far": lambda rng: rng.normal(rng.choice([10, 26]), 2),
    # Callers spread evenly over a disc, with spherical spreading: most are far and faint.
    "spread": lambda rng: min(45, 10 - 10 * np.log10(rng.uniform())),
}


class Design(NamedTuple):
    name: str
    hours: list[int]  # from FIRST_HOUR
    seconds: int  # recorded in each hour
    share_calling: float  # of the slots
    other_animal: tuple[float, float]  # its share of the other slots, in a calm and in a storm


LONG = Design("long", list(range(48)), 180, 1.0, (0, 0))
NIGHT_HOURS = [24 * night + hour for night in range(4) for hour in range(9, 15)]
REVIEWED = Design("reviewed", NIGHT_HOURS, 90, 0.65, (0.4, 1.0))
REVIEWED_SEEDS = {"band": 1, "recogniser": 3}  # for each scenario
VERDICTS = 80


class Scenario(NamedTuple):
    model: str
    call: str
    levels: str
    wind: str
    storm_db: float  # as CALM_DB, for the windiest hour
    slowing: float = 1.0  # the true rate in the windiest quarter, over that in the other hours
    widening: float = 1.0  # The model is given a band that reaches so many times lower and higher.
    data: Path | None = None  # the folder of the real sounds


SCENARIOS = [
    Scenario("band", "whistle", "uniform", "synthetic", 28),
    Scenario("band", "hoot", "normal", "synthetic", 24),
    Scenario("band", "rasp", "all alike", "synthetic", 22),
    Scenario("band", "trill", "near and far", "synthetic", 28),
    Scenario("band", "boom", "spread", "synthetic", 18),
    Scenario("band", "chip", "uniform", "synthetic", 22),
    Scenario("band", "whistle", "normal", "synthetic", 22, slowing=0.5),
    Scenario("band", "kiwi_male", "normal", "wind_open", 24),
    Scenario("band", "bittern", "uniform", "wind_trees", 24),
    Scenario("band", "kiwi_female", "spread", "wind_trees", 18),
    Scenario("band", "whistle", "all alike", "wind_open", 22),
    Scenario("recogniser", "whistle", "uniform", "synthetic", 30),
    Scenario("recogniser", "hoot", "spread", "synthetic", 22),
    Scenario("recogniser", "chip", "normal", "synthetic", 20),
    Scenario("recogniser", "kiwi_male", "normal", "wind_open", 26),
    Scenario("band", "whistle", "narrow", "synthetic", 24),
    Scenario("band", "whistle", "normal", "steady", 24),
    Scenario("band", "hoot", "narrow", "steady", 20),
    Scenario("band", "rasp", "wide", "synthetic", 38),
    Scenario("band", "trill", "spread", "wind_open", 22),
    Scenario("band", "boom", "normal", "wind_open", 18),
    Scenario("band", "kiwi_male", "wide", "thunderstorm", 30),
    Scenario("band", "low_whistle", "near and far", "rain_forest", 22),
    Scenario("recogniser", "rasp", "narrow", "wind_trees", 24),
    Scenario("recogniser", "boom", "wide", "synthetic", 28),
    Scenario("band", "whistle", "normal", "synthetic", 24, widening=1.6),
    Scenario("recogniser", "hoot", "uniform", "wind_open", 28, widening=2.5),
]


@cache
def call_sounds(call, data):
    """The sample rate, the band, and some calls with a power of 1 in that band."""
    if call == "chip":  # a downward sweep of 60 ms
        rate, band = 8000, (2250.0, 3250.0)
        times = np.arange(480) / rate
        sounds = [signal.chirp(times, 3150, times[-1], 2350) * signal.windows.tukey(480)]
    elif call in CALL_BANDS:
        band = CALL_BANDS[call]
        rate = {"boom": 4000, "trill": 16000}.get(call, 8000)
        sounds = [make_call(call, rate, random_state=seed) for seed in range(20)]
    else:
        rate, band = min(8000, scenes.SPECIES[call].sample_rate), scenes.SPECIES[call].band
        sounds = [scenes.resample(sound, rate) for sound in scenes.calls(data, call)]
    return rate, band, [sound / in_band(sound, rate, band).std() for sound in sounds]


def in_band(sound, rate, band):
    return signal.sosfilt(signal.butter(6, band, "bandpass", fs=rate, output="sos"), sound)


@cache
def wind_sound(wind, rate, band, data):
    """A long stretch of wind whose median power in the band is 1."""
    if wind == "synthetic":
        sound = make_wind(WIND_SECONDS, rate, strength=100, random_state=0)
    elif wind == "steady":  # brown noise, without gusts
        white = np.random.default_rng(0).normal(size=WIND_SECONDS * rate)
        sound = signal.lfilter([1], [1, -0.95], white)
    else:
        sound = scenes.resample(scenes.read_sounds(data / "weather")[wind], rate)[rate:-rate]
        # Played forwards and backwards in turn, it repeats without a click.
        sound = np.resize(np.r_[sound, sound[::-1]], WIND_SECONDS * rate)
    tenths = in_band(sound, rate, band)[: len(sound) // rate * rate].reshape(-1, rate // 10)
    return (sound / np.median(tenths.std(axis=1))).astype(np.float32)


def record(scenario, wind_db, share_calling, seconds, rng, other_animal=0.0):
    """One recording, and the start and end of each of its calls."""
    rate, band, sounds = call_sounds(scenario.call, scenario.data)
    sensor_in_band = SENSOR * np.sqrt((band[1] - band[0]) / (rate / 2))
    wind = wind_sound(scenario.wind, rate, band, scenario.data)
    size = seconds * rate
    first = rng.integers(len(wind) - size)
    samples = wind[first : first + size] * np.float32(sensor_in_band * 10 ** (wind_db / 20))
    samples += SENSOR * rng.standard_normal(size, np.float32)

    calls = []
    for slot in np.arange(0, seconds, SLOT):
        is_call = rng.uniform() < share_calling
        if is_call or (other_animal and rng.uniform() < other_animal):
            sound = sounds[rng.integers(len(sounds))]
            at = round((slot + rng.uniform(0.3, SLOT - 1.3)) * rate)
            level = LEVELS[scenario.levels](rng) - (0 if is_call else 6)
            samples[at : at + len(sound)] += sensor_in_band * 10 ** (level / 20) * sound
            if is_call:
                calls.append((at / rate, (at + len(sound)) / rate))
    return (samples, rate), pd.DataFrame(calls, columns=["start", "end"])


def simulate(scenario, design, seed):
    """Yield each hour's start, recording and calls, and the rank of its wind from 0 to 1."""
    rng = np.random.default_rng(seed)
    weather = ndimage.gaussian_filter1d(rng.normal(size=len(design.hours)), 2)
    ranks = weather.argsort().argsort() / (len(weather) - 1)
    for hour, rank in zip(design.hours, ranks, strict=True):
        wind_db = CALM_DB + rank * (scenario.storm_db - CALM_DB)
        share_calling = design.share_calling * (scenario.slowing if rank > 0.75 else 1)
        other_animal = np.interp(rank, (0, 1), design.other_animal)
        recorded = record(scenario, wind_db, share_calling, design.seconds, rng, other_animal)
        yield FIRST_HOUR + timedelta(hours=hour), *recorded, rank


@cache
def fitted_model(scenario):
    rate, band, _ = call_sounds(scenario.call, scenario.data)
    low, high = band = band[0] / scenario.widening, band[1] * scenario.widening
    if scenario.model == "band":
        return make_detector(band, sample_rate=rate).fit([np.zeros(rate)])
    rng = np.random.default_rng(1000)
    labelled = [record(scenario, wind_db, 1, 60, rng) for wind_db in (-10, -5, 0, 5)]
    X, y = map(list, zip(*labelled, strict=True))
    if scenario.widening != 1:
        y = [calls.assign(low=low, high=high) for calls in y]
    return CallRecogniser().fit(X, y)


def detect(scenario, design, seed, results):
    """Write a survey's results. Give its hours, and its true calls."""
    hours, tables = [], []
    with tempfile.TemporaryDirectory() as card:
        for began, sound, calls, rank in simulate(scenario, design, seed):
            name = f"{began:%Y%m%d_%H%M%S}.wav"
            soundfile.write(Path(card, name), *sound, "FLOAT")
            hours.append((rank, len(calls)))
            tables.append(calls.assign(file=name))
        detect_files(fitted_model(scenario), card, results)
    return pd.DataFrame(hours, columns=["wind", "calls"]), pd.concat(tables)


def rates(results, truth):
    """The raw rate in the calmest quarter; the raw and the corrected in the windiest."""
    hours = count_activity(results, audio=results)
    is_calm, is_windy = truth["wind"] < 0.25, truth["wind"] > 0.75
    calm = hours["events"][is_calm].sum() / truth["calls"][is_calm].sum()
    windy = hours[is_windy]
    raw = windy["events"].sum() / truth["calls"][is_windy].sum()
    return calm, raw, raw * windy["seconds"].sum() / windy["audible_seconds"].sum()


def judge_sample(results, calls):
    """Accept those of the sample's first events that overlap a true call, and reject the others."""
    review = Review(results, results)  # The audio is gone, and is not needed.
    sample = review.select(order="sample")[:VERDICTS]
    pairs = sample.reset_index(names="event").merge(calls, on="file", suffixes=("", "_call"))
    overlap = (pairs["start"] < pairs["end_call"]) & (pairs["end"] > pairs["start_call"])
    is_call = sample.index.isin(pairs["event"][overlap])
    review.accept(sample.index[is_call])
    review.reject(sample.index[~is_call])


def intervals(results, truth, calls):
    """For the survey and for its windiest night, the interval's ends over the true rate."""
    judge_sample(results, calls)
    hours, nights, whole = (
        count_activity(results, by=by, audio=results) for by in ("hour", "night", "survey")
    )
    windiest = truth["wind"].groupby(hours["night"]).mean().idxmax()
    calls_that_night = truth["calls"][hours["night"] == windiest].sum()
    rows = {
        "survey": (whole.iloc[0], truth["calls"].sum()),
        "windiest night": (nights.set_index("night").loc[windiest], calls_that_night),
    }
    for period, (row, true_calls) in rows.items():
        true_rate = 3600 * true_calls / row["seconds"]
        yield period, row["corrected_rate_low"] / true_rate, row["corrected_rate_high"] / true_rate


def measure(scenario, number, first_seed):
    """The long survey's `rates`, and the ends of every survey's intervals."""
    ends = []
    for design, n_seeds in ((LONG, 1), (REVIEWED, REVIEWED_SEEDS[scenario.model])):
        for seed in range(first_seed, first_seed + n_seeds):
            with tempfile.TemporaryDirectory() as results:
                truth, calls = detect(scenario, design, (number, seed), results)
                if design is LONG:
                    ratios = rates(results, truth)
                ends += intervals(results, truth, calls)
    return ratios, ends


def measure_all(options, stored):
    """Each chosen scenario, with what `measure` gives for it."""
    chosen = {}
    for number, scenario in enumerate(SCENARIOS):
        if options.only in str(scenario):
            is_synthetic = scenario.wind in ("synthetic", "steady")
            chosen[number] = scenario._replace(data=None if is_synthetic else data_folder(options))

    jobs = []
    for number, scenario in chosen.items():
        job = partial(measure, scenario, number, options.first_seed)
        jobs.append(delayed(stored.get)("audibility", (*scenario, options.first_seed), job))
    # The default backend cannot send this script's cached functions to its workers.
    results = Parallel(options.jobs, backend="multiprocessing", batch_size=1)(jobs)
    return zip(chosen.values(), results, strict=True)


def corrected_rates(options, stored):
    rows = [(own.model, *ratios) for own, (ratios, _) in measure_all(options, stored)]
    surveys = pd.DataFrame(rows, columns=["model", "calm", "raw", "corrected"])

    def summary(ratios):
        return f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"

    table = []
    for model, own in surveys.groupby("model"):
        n_close = own["corrected"].between(0.85, 1.15).sum()
        summaries = (summary(own[column]) for column in ("calm", "raw", "corrected"))
        table.append((model, *summaries, f"{n_close} of {len(own)}"))
    header = ["model", "raw, in calm", "raw, in wind", "corrected, in wind", "within 15%"]
    return as_table(header, table)


def corrected_intervals(options, stored):
    rows = [(own.model, *end) for own, (_, ends) in measure_all(options, stored) for end in ends]
    ends = pd.DataFrame(rows, columns=["model", "period", "low", "high"])
    table = []
    for keys, own in ends.groupby(["model", "period"]):
        given = own.dropna()
        holds = ((given["low"] <= 1) & (given["high"] >= 1)).sum()
        width = ((given["high"] - given["low"]) / 2).median()
        table.append((*keys, f"{holds} of {len(given)}", len(own) - len(given), f"{width:.0%}"))
    return as_table(["model", "period", "holds the truth", "withheld", "half-width"], table)


TABLES = corrected_rates, corrected_intervals

if __name__ == "__main__":
    parser = make_parser(__doc__, TABLES)
    parser.add_argument("--first-seed", type=int, default=20)
    parser.add_argument("--only", default="", help="Run the scenarios that hold this word.")
    add_running_options(parser)
    options = parser.parse_args()
    with open_cache(options) as stored:
        publish_tables(options, TABLES, options, stored)
