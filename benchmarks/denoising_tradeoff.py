"""The weather that is removed against the calls that are erased.

``python benchmarks/denoising_tradeoff.py`` prints the tables, and draws
docs/images/denoising-tradeoff.png. It takes about two minutes on one core.
"""

import matplotlib.pyplot as plt
import noisereduce
import numpy as np
import pandas as pd
from denoising import BANDS, RATE
from harness import DOCS_IMAGES, load_scenes, load_shared, print_table

from skwind import WindDenoiser

scenes, surveys, labelled = load_scenes(), load_shared("surveys"), load_shared("labelled")
COLUMNS = ["calls erased, %", "in the worst task", "other weather, dB", "buffeting, dB"]
STRENGTHS = (0.5, 1, 1.5, 2.5)
FEWEST_CALLS = 14  # for a label of NIPS4B to make a task


def wind_denoiser(**settings):
    return lambda samples, rate, band: WindDenoiser(rate, **settings).fit_transform([samples])[0]


def by_noisereduce(samples, rate, band):
    return noisereduce.reduce_noise(samples, rate)


def band_pass(samples, rate, band):
    return scenes.bandpass(samples, rate, (band[0], min(band[1], 0.495 * rate)))


class Benchmark:
    """Scores a function of samples, their rate and the calls' band. Only a band-pass uses that."""

    def __init__(self):
        def at_rate(sounds):
            cut = {name: (samples[: 60 * rate], rate) for name, (samples, rate) in sounds.items()}
            return {name: (scenes.resample(sound, RATE), RATE) for name, sound in cut.items()}

        self.birds = at_rate(scenes.birds())
        self.weather = at_rate(scenes.weather())
        self.winds = at_rate(scenes.noises())
        self.tasks = surveys.tasks(surveys.BIRDS)

    def scores(self, method):
        """A value for each of `COLUMNS`."""
        erased = percent_erased(method, self.tasks)
        in_weather, in_buffeting = [], []
        for name, bird in self.birds.items():

            def denoise(samples, band=BANDS[name]):
                return method(samples, RATE, band)

            in_weather += scenes.gains_by_weather(denoise, {name: bird}, self.weather).values()
            in_buffeting += scenes.denoising_gains(denoise, {name: bird}, self.winds).values()
        return [erased.mean(), erased.max(), np.mean(in_weather), np.mean(in_buffeting)]


def percent_erased(method, tasks):
    shares = {}
    for name, task in tasks.items():
        calls = pd.concat([table for table in task.calls if len(table)])
        band = (calls.low.min(), calls.high.max()) if "low" in calls else (1000, 12000)
        shares[name] = surveys.calls_erased(lambda x, rate, band=band: method(x, rate, band), task)
    return 100 * pd.Series(shares)


def held_out_tasks():
    """Calls that had no part in any choice: the other labels of NIPS4B, and three other animals."""
    folder = labelled.FIELD / "labelled"
    counts = pd.read_csv(folder / "nips4b" / "labels.csv").label.value_counts()
    labels = counts.index[counts >= FEWEST_CALLS].difference([*surveys.BIRDS, "Unknown"])
    birds = {label: labelled.read_task(folder / "nips4b", label) for label in labels}
    others = {name: labelled.read_task(folder / name) for name in ("piha", "meerkat", "bats")}
    return birds, others


def draw(results):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), sharex=True, layout="constrained")
    for ax, column, title in zip(
        axes, COLUMNS[2:], ("Wind, rain and thunder", "Buffeting"), strict=True
    ):
        for (family, points), marker in zip(results.items(), "os^", strict=True):
            table = pd.DataFrame(points, COLUMNS).T
            ax.plot(table[COLUMNS[0]], table[column], marker=marker, label=family, clip_on=False)
            for label, point in table.iterrows():
                place = point[COLUMNS[0]], point[column]
                ax.annotate(label, place, (5, -12), textcoords="offset points", fontsize=8)
        ax.set(title=title, xlabel="Calls erased (%)", ylabel="SI-SDR improvement (dB)")
        ax.set_ylim(0, 24)
        ax.grid(alpha=0.3)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(DOCS_IMAGES / "denoising-tradeoff.png", dpi=90)


def print_scores(title, scores, columns=COLUMNS):
    rows = [[name, *(f"{value:.1f}" for value in values)] for name, values in scores.items()]
    print_table([title, *columns], rows)


if __name__ == "__main__":
    benchmark = Benchmark()
    methods = {
        "WindDenoiser, by strength": {f"{x:g}": wind_denoiser(strength=x) for x in STRENGTHS},
        "noisereduce, defaults": {"": by_noisereduce},
        "band-pass, given the calls' band": {"": band_pass},
    }
    results = {}
    for family, members in methods.items():
        results[family] = {label: benchmark.scores(method) for label, method in members.items()}
        print_scores(family, results[family])
    draw(results)

    birds, others = (percent_erased(wind_denoiser(), tasks) for tasks in held_out_tasks())
    header = [
        f"mean of {len(birds)} other bird calls",
        f"the worst, {birds.idxmax()}",
        *others.index,
    ]
    values = [birds.mean(), birds.max(), *others]
    print_table(["calls erased, %", *header], [["", *(f"{value:.1f}" for value in values)]])
