"""How much weather the denoisers remove, and how many calls they erase with it.

It needs noisereduce, from the extra `bench`.
"""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from harness import data_folder, make_parser, publish_tables
from scoring import public, scenes
from scoring.mixing import read_mono
from scoring.scenes import DENOISING_RATE

from skwind import WaveletShrinkageDenoiser, WindDenoiser
from skwind.metrics import call_retention, si_sdr

WEATHER_SECONDS = 30  # The first so many of each recording guided the design, and the next did not.
RECORDINGS = 8  # of each task, in which calls are measured
USUAL_BAND = (1000, 12000)  # Hz, of a call that has no box
TUNED_TASKS = (*public.TUNED_SONGBIRDS, "boobook", "blackbird")
UNTUNED_TASKS = [name for name in public.UNTUNED if name not in (*TUNED_TASKS, "whale")]
# Constants of skwind._denoise.mask, with the values that turn their rules off.
RULES = {
    "no bias of the gains above 500 Hz": {"_BIASES": (0.0, 0.0)},
    "no keeping of clicks near songs": {"_CLICK_IN_SONG": 0.0},
}


# A method takes samples, their rate and the calls' band. Only the band-pass uses the band.


def by_estimator(kind, **settings):
    return lambda samples, rate, band: kind(rate, **settings).fit_transform([samples])[0]


def by_noisereduce(samples, rate, band):
    import noisereduce  # Nothing else here needs it.

    return noisereduce.reduce_noise(samples, rate)


def by_band_pass(samples, rate, band):
    low, high = band
    return scenes.band_pass(samples, rate, (low, min(high, 0.495 * rate)))


METHODS = {
    "`WindDenoiser()`": by_estimator(WindDenoiser),
    "with `strength=0.5`": by_estimator(WindDenoiser, strength=0.5),
    "with `strength=1.5`": by_estimator(WindDenoiser, strength=1.5),
    "`WaveletShrinkageDenoiser()`": by_estimator(WaveletShrinkageDenoiser),
    "noisereduce": by_noisereduce,
    "band-pass": by_band_pass,
}
clean_birds = cache(scenes.clean_birds)


@cache
def noises(data):
    """The recordings of each kind of noise."""
    rate = DENOISING_RATE
    short, long = (scenes.read_sounds(data / folder) for folder in ("noise", "weather"))
    winds = [scenes.resample(own, rate) for name, own in short.items() if name.startswith("wind")]
    weather = [scenes.resample(own, rate) for own in long.values()]
    length = WEATHER_SECONDS * rate
    return {
        "untuned weather": [own[length : 2 * length] for own in weather],
        "tuning weather": [own[:length] for own in weather],
        "buffeting": winds,
    }


def mean_gain(data, method, noise):
    """The improvement in SI-SDR, in dB, over all birds, recordings of that noise and SNRs."""
    gains = []
    for name, bird in clean_birds(data).items():
        for clean, noisy in scenes.denoising_mixtures(bird, noises(data)[noise]):
            denoised = method(noisy, DENOISING_RATE, scenes.BIRD_BANDS[name])
            gains.append(si_sdr(clean, denoised) - si_sdr(clean, noisy))
    return np.mean(gains)


def percent_erased(data, method, names):
    """For each task, in its first recordings that hold calls. No weather is added."""
    shares = []
    for name in names:
        task = public.task(data, name)
        task = task.take([number for number, calls in enumerate(task.calls) if len(calls)])
        boxes = pd.concat(task.calls)
        band = (boxes["low"].min(), boxes["high"].max()) if "low" in boxes else USUAL_BAND
        originals = [read_mono(path) for path in task.paths[:RECORDINGS]]
        denoised = [(method(samples, rate, band), rate) for samples, rate in originals]
        shares.append(1 - call_retention(task.calls[:RECORDINGS], originals, denoised))
    return 100 * np.array(shares)


def erased(data, method, names):
    percents = percent_erased(data, method, names)
    return f"{percents.mean():.1f} ({percents.max():.0f})"


def denoising(data):
    rows = {}
    for title, method in METHODS.items():
        rows[title] = {
            "untuned weather, dB": mean_gain(data, method, "untuned weather"),
            "untuned calls erased, %": erased(data, method, UNTUNED_TASKS),
            "buffeting, dB": mean_gain(data, method, "buffeting"),
            "tuned calls erased, %": erased(data, method, TUNED_TASKS),
        }
    return pd.DataFrame(rows.values(), list(rows)).rename_axis("denoiser")


def denoising_rules(data):
    def row():
        method = by_estimator(WindDenoiser)
        return {
            "tuning weather, dB": mean_gain(data, method, "tuning weather"),
            "tuned calls erased, %": erased(data, method, TUNED_TASKS),
        }

    rows = {"none": row()}
    for title, constants in RULES.items():
        with mock.patch.multiple("skwind._denoise.mask", **constants):
            rows[title] = row()
    return pd.DataFrame(rows.values(), list(rows)).rename_axis("change")


TABLES = denoising, denoising_rules

if __name__ == "__main__":
    options = make_parser(__doc__, TABLES).parse_args()
    publish_tables(options, TABLES, data_folder(options))
