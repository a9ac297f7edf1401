"""The band detector's accuracy on real calls mixed into real weather, and its false alarms.

The defaults were chosen on the short clips in the data's folder `noise`, which are the tuning
weather. The long recordings in `weather` had no part in that choice.
"""

import warnings
from dataclasses import replace
from functools import cache

import librosa
import numpy as np
import pandas as pd
from harness import data_folder, make_parser, publish_tables
from scipy import fft
from scoring import scenes
from scoring.scenes import SPECIES
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skwind import ChangepointDetector, make_detector
from skwind.io import load_model

DEFAULT_PENALTY = ChangepointDetector().penalty
PENALTIES = DEFAULT_PENALTY * 2.0 ** np.arange(-8, 10.1, 0.25)
REPEATS = {"noise": 4, "weather": 1}  # scenes in each recording

DETECTORS = {
    "default": {},
    "unadjusted": {"method": "constant"},
    "PCEN in place of the floor": {"method": "constant", "pcen": True},
    "paper, quantile": {"preset": "paper"},
    "paper, least squares": {"preset": "paper", "method": "ols"},
    "paper, unadjusted": {"preset": "paper", "method": "constant"},
}
ABLATIONS = {
    "locality": None,
    "degree": 3,
    "method": "ols",
    "calibrate": False,
    "pooling": "mean",
    "click_guard": 0,
    "sharp": False,
    "require_rise": False,
    "track_level": False,
}
# The events of AviaNZ (commit 862bd84) in its own example, in seconds, less those under 3 s.
AVIANZ_EVENTS = {"Male": [(2, 58.5)], "Female": [(3, 6), (14.5, 28), (34.5, 57)]}
NOISE_SLOPES = {"white": 0, "pink": 1, "brown": 2}


def build(species, preset="robust", pcen=False, **changes):
    """A detector, in which each change is made on the step that has that parameter."""
    rate, band, window, max_duration = species
    detector = make_detector(
        band, sample_rate=rate, window=window, max_duration=max_duration, preset=preset
    )
    for name, value in changes.items():
        step = next(step for step in detector if name in step.get_params())
        step.set_params(**{name: value})
    if pcen:
        return make_pipeline(*detector[:2], FunctionTransformer(apply_pcen), detector[-1])
    return detector


def apply_pcen(recordings):
    """librosa's PCEN of the same bands, as an adjusted energy with its median at 1."""
    adjusted = []
    for bands in recordings:
        magnitudes = np.sqrt(bands.energies.T) * 2**31  # Its defaults expect 32-bit integers.
        normalised = librosa.pcen(magnitudes, sr=1 / bands.window, hop_length=1)
        energies = normalised.T / np.median(normalised, axis=1)
        adjusted.append(replace(bands, energies=energies, adjusted="log"))
    return adjusted


@cache
def weather_sounds(data, folder):
    return list(scenes.read_sounds(data / folder).values())


@cache
def weather_alone(data, name):
    return scenes.usable_weather(SPECIES[name], weather_sounds(data, "weather"))


@cache
def mixtures(data, name, folder):
    weather = weather_sounds(data, folder)
    return scenes.detection_scenes(
        SPECIES[name], scenes.calls(data, name), weather, REPEATS[folder]
    )


def f1_by_penalty(detector, test_scenes, penalties=PENALTIES):
    adjusted = detector[:-1].fit_transform([scene.samples for scene in test_scenes])
    f1 = {}
    for penalty in penalties:
        tables = clone(detector[-1]).set_params(penalty=penalty).fit_predict(adjusted)
        times = [table.to_numpy()[:, :2] for table in tables]
        f1[penalty] = scenes.count_detections(test_scenes, times).f1
    return pd.Series(f1)


def transfer(data, name, settings, penalties):
    """Choose the penalty in the tuning weather, and score it in the other weather too."""
    detector = build(SPECIES[name], **settings)
    tuning = f1_by_penalty(detector, mixtures(data, name, "noise"), penalties)
    best = tuning.index[tuning == tuning.max()]
    penalty = best[len(best) // 2]
    (other_f1,) = f1_by_penalty(detector, mixtures(data, name, "weather"), [penalty])

    detector[-1].set_params(penalty=penalty)
    weather = weather_alone(data, name)
    hours = sum(map(len, weather)) / SPECIES[name].sample_rate / 3600
    return {
        "F1, other weather": other_f1,
        "false alarms an hour there": sum(map(len, detector.fit_predict(weather))) / hours,
        "F1, tuning weather": tuning.max(),
    }


def band_detector(data):
    def mean_scores(settings, penalties):
        return pd.DataFrame(transfer(data, name, settings, penalties) for name in SPECIES).mean()

    rows = {"default, with the default penalty": mean_scores({}, [DEFAULT_PENALTY])}
    rows |= {title: mean_scores(settings, PENALTIES) for title, settings in DETECTORS.items()}
    return pd.DataFrame(rows).T.rename_axis("detector")


def band_detector_steps(data):
    changes = {"none": {}} | {f"`{name}={own!r}`": {name: own} for name, own in ABLATIONS.items()}
    rows = {}
    for title, change in changes.items():
        f1 = pd.DataFrame(
            f1_by_penalty(build(species, **change), mixtures(data, name, "noise"), PENALTIES[::2])
            for name, species in SPECIES.items()
        )
        rows[title] = {
            "F1, default penalty": f1[DEFAULT_PENALTY].mean(),
            "F1, best penalty": f1.max(axis=1).mean(),
        }
    return pd.DataFrame(rows).T.map("{:.3f}".format).rename_axis("change")


def broadband(data):
    species = SPECIES["kiwi_female"]
    hiss = np.random.default_rng(0).normal(size=species.sample_rate // 2), species.sample_rate
    weather = weather_sounds(data, "noise")
    test_scenes = scenes.detection_scenes(species, [hiss], weather, REPEATS["noise"])
    rows = {}
    for title in ("default", "unadjusted"):
        f1 = f1_by_penalty(build(species, **DETECTORS[title]), test_scenes)
        rows[title] = {"F1, default penalty": f1[DEFAULT_PENALTY], "F1, best penalty": f1.max()}
    return pd.DataFrame(rows).T.rename_axis("detector")


def hour_of_noise(rate, slope, rng):
    """Gaussian noise whose power falls as ``f**-slope`` above 5 Hz, and is 1 at 1 kHz."""
    size = 3600 * rate
    frequency = np.arange(size // 2 + 1, dtype=np.float32) / 3600
    spectrum = rng.standard_normal(2 * len(frequency), np.float32).view(np.complex64)
    spectrum *= (frequency.clip(5) / 1000) ** (-slope / 2) * (size / 2) ** 0.5
    return fft.irfft(spectrum, size)


def hour_of_hum(species, slope):
    """A tone in the species' band, scaled as that noise is at its pitch."""
    low, high = species.band
    pitch = round(low + 0.37 * (high - low))  # away from the edges of any band
    second = np.sin(2 * np.pi * pitch * np.arange(species.sample_rate) / species.sample_rate)
    amplitude = (pitch / 1000) ** (-slope / 2)
    return np.tile((amplitude * second).astype(np.float32), 3600)


def stationary_noise(data):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(0, ["noise alone", "with a hum in the band"], list(NOISE_SLOPES))
    for colour, slope in NOISE_SLOPES.items():
        for species in SPECIES.values():
            noise = hour_of_noise(species.sample_rate, slope, rng)
            tables = build(species).fit_predict([noise, noise + hour_of_hum(species, slope)])
            counts[colour] += [len(table) for table in tables]
    return counts.rename_axis(f"events in {len(SPECIES)} hours")


def avianz_agreement(data):
    with warnings.catch_warnings(action="ignore"):  # that its neural network is not used
        model = load_model(data / "recognisers" / "brown_kiwi_chp.txt")
    (events,) = model.predict([data / "recordings" / "kiwi_duet.wav"])

    def spans(times):
        return ", ".join(f"{start:g}-{end:g}" for start, end in times)

    rows = {}
    for label, theirs in AVIANZ_EVENTS.items():
        ours = events.loc[events["label"] == label, ["start", "end"]].to_numpy()
        rows[label] = {"AviaNZ, s": spans(theirs), "skwind, s": spans(ours)}
    return pd.DataFrame(rows).T.rename_axis("call")


TABLES = band_detector, band_detector_steps, stationary_noise, broadband, avianz_agreement

if __name__ == "__main__":
    options = make_parser(__doc__, TABLES).parse_args()
    publish_tables(options, TABLES, data_folder(options))
