"""What each part of WindDenoiser adds: ``python benchmarks/denoising_ablation.py``.

It takes about six minutes on one core.
"""

from unittest import mock

import denoising_train
import numpy as np
from denoising_scenes import make_training_set
from denoising_tradeoff import COLUMNS, Benchmark, print_scores, scenes, wind_denoiser
from denoising_weather import howl, ours

from skwind._denoise import mask, network
from skwind._denoise.band_stft import BandSTFT
from skwind._denoise.features import Features

RULES = {
    "as shipped": {"_BIASES": mask._BIASES},
    "without the bias above 500 Hz": {"_BIASES": (0.0, 0.0)},
    "without keeping clicks in songs": {"_CLICK_IN_SONG": 0.0},
}
SHORT_ROUND = 1000  # steps: a quarter of the real training


def score(benchmark):
    """The benchmark's scores, and the gain in a synthetic howl, which its clips lack."""
    gains = scenes.denoising_gains(ours, benchmark.birds, {"wind": howl(800, 25, seed=13)})
    return [*benchmark.scores(wind_denoiser()), np.mean(list(gains.values()))]


def rules(benchmark):
    scores = {}
    for name, constants in RULES.items():
        with mock.patch.multiple(mask, **constants):
            scores[name] = score(benchmark)
    print_scores("the shipped network", scores, [*COLUMNS, "howl, dB"])


def training(benchmark, data):
    groups = np.array(Features(np.ones(16000), BandSTFT(16000)).groups)
    variants = {"all features": {}, "another seed": {"seed": 1}}
    for group in ("spectrum", "fluctuation", "transients"):
        variants[f"without the {group} features"] = {"without": np.flatnonzero(groups == group)}
    variants["without the SDR loss"] = {"sdr_weight": 0}

    scores = {}
    for name, settings in variants.items():
        with mock.patch.object(denoising_train, "STEPS_PER_ROUND", SHORT_ROUND):
            layers = denoising_train.train(data, **settings)
        with mock.patch.object(network, "trained_layers", return_value=layers):
            scores[name] = score(benchmark)
    print_scores("a quarter of the training", scores, [*COLUMNS, "howl, dB"])


if __name__ == "__main__":
    benchmark = Benchmark()
    benchmark.birds = {name: (x[: 30 * rate], rate) for name, (x, rate) in benchmark.birds.items()}
    rules(benchmark)
    training(benchmark, make_training_set())
