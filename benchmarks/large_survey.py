"""Write the results of a large survey that has no audio, as a run would store and export them."""

from datetime import datetime, timedelta

import numpy as np
from scipy import ndimage

from skwind.batch._export import write_survey_tables
from skwind.batch._find.audio_files import SurveyFile
from skwind.batch._find.clock import Clock
from skwind.batch._run.analyse_recording import Identity, Outcome
from skwind.batch._run.floor_summary import FloorSummary, to_stored
from skwind.batch._run.plan import RunPlan
from skwind.batch._run.run_writer import RunSettings, RunWriter
from skwind.batch._store.database import Store
from skwind.batch._store.searches import Search

NIGHTS, HOURS = 100, 10
EVENTS_PER_HOUR = 30
FIRST_HOUR = datetime(2024, 9, 1, 20)
HEADER = {
    **dict.fromkeys(["header_time", "origination", "recorder", "latitude", "longitude"]),
    **{"length": 3600.0, "sample_rate": 48000, "channels": 1, "time_expansion": 1},
    **{"notes": [], "is_own_output": False},
}


def hour_of_results(wind_db, rng):
    """What a worker would give for an hour, with a floor and calls that are drawn at random."""
    noise = -80 + 10 * np.log10(1 + 10 ** (rng.normal(wind_db, 4, (60, 12)) / 10))
    call_noise = rng.choice(noise.ravel(), EVENTS_PER_HOUR)
    levels = call_noise - 6 + rng.exponential(8, EVENTS_PER_HOUR)
    times = np.sort(rng.uniform(1, 3599, EVENTS_PER_HOUR)).round(1)
    scores = rng.lognormal(3, 1, EVENTS_PER_HOUR).round(3)
    floor = 60.0, np.full(60, 60.0), np.sort(noise)
    summary = FloorSummary("kiwi", 1500, 2250, *floor, times, levels, call_noise)
    events = []
    for middle, score in zip(times.tolist(), scores.tolist(), strict=True):
        events.append(
            [round(middle - 0.5, 1), round(middle + 0.5, 1), 1500, 2250, "kiwi", score, 0]
        )
    health = {"duration": 3600.0, "usable": 3600.0, "remarks": [], "channel": 0}
    wind = {"wind_db": round(wind_db, 1), "gust_db": 4.0}
    return health | wind | {"events": events, "floor": to_stored([summary])}


def write_large_survey(folder, recorders):
    """Each recorder has 1,000 recordings of an hour. Give the files."""
    rng = np.random.default_rng(0)
    weather = ndimage.gaussian_filter1d(rng.normal(size=NIGHTS * 24), 8)
    weather *= 11 / weather.std()
    winds = {}
    for recorder in range(recorders):
        exposure = rng.normal(0, 3)
        for night in range(NIGHTS):
            for hour in range(HOURS):
                began = FIRST_HOUR + timedelta(days=night, hours=hour)
                name = f"site {recorder + 1:03}/{began:%Y%m%d_%H%M%S}.wav"
                winds[SurveyFile(name, name, name)] = weather[24 * night + hour] + exposure

    folder.mkdir()
    store, root = Store(folder), str(folder / "audio")
    plan = RunPlan(root, root, "", list(winds), {}, {}, [], skips_own_output=True)
    settings = RunSettings("benchmark", [Search("kiwi", 1500, 2250)], 0, [], {}, [], None)
    with store.locked_for_run():
        run = RunWriter(store, plan, settings, Clock(None, None, None))
        for recording, wind_db in winds.items():
            fingerprint = f"{rng.bytes(4).hex()}~{rng.bytes(8).hex()}"
            state = f"345600044 {10**18} {10**18} {rng.bytes(8).hex()}"
            identity = Identity(fingerprint, state, "", HEADER)
            run.add(recording, Outcome(identity, hour_of_results(wind_db, rng)))
        run.finish()
        return write_survey_tables(store, ())[0]
