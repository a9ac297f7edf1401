"""Redraw the plots of the README, the tutorial and docs/python.md, and time each on an hour.

Usage: python benchmarks/pictures.py
"""

import io
import tempfile
import tracemalloc
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import soundfile
from harness import DOCS_IMAGES, best_times, print_table
from PIL import Image
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skwind import Node, WindDenoiser, make_detector, plot
from skwind.datasets import make_survey

RATE, TARGET = 16000, (1500, 2250)


def render(figure):
    """The figure as a PNG in memory."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    plt.close(figure)
    return picture


def save(figure, name):
    """Write a picture with a palette, which makes it a fraction of the size."""
    picture = Image.open(render(figure)).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, 2).save(DOCS_IMAGES / name, optimize=True)


def draw_overview(detector, samples, calls):
    """`plot.overview`, in the words of someone who knows that A is a gust and B a call."""
    figure = plot.overview(detector, samples, calls.drop(columns="label"), time_range=(3, 21))
    _, before, after, gust, call = figure.axes[:5]
    for ax, title in (
        (figure.axes[0], "Whistles in gusty wind"),
        (before, "In the whistle's band, gust A is as loud as call B"),
        (after, "Take away the wind's floor, and only calls remain"),
        (gust, "A: gust, rejected\nEvery band rises, so the floor rises too"),
        (call, "B: call, kept\nOnly the target band rises"),
    ):
        ax.set_title(title, loc="left")
    before.get_legend().get_texts()[1].set_text("Noise floor, from nearby bands")
    save(figure, "overview.png")


def draw_band(samples):
    """What a user sees when reading a call's band from a spectrogram."""
    figure, ax = plt.subplots(figsize=(9, 3), layout="constrained")
    plot.spectrogram(samples, time_range=(9, 21), frequency_range=(0, 4000), ax=ax)
    for edge, side in zip(TARGET, ("top", "bottom"), strict=True):
        ax.axhline(edge, color="tab:blue", linestyle="--")
        ax.text(16, edge, f"{edge} Hz", color="tab:blue", va=side, backgroundcolor="white")
    save(figure, "tutorial-band.png")


def draw_gallery(detector, X, y):
    unadjusted = clone(detector).set_params(noisefloorregressor__method="constant").fit(X)
    bands, events = detector[:2].transform(X)[0], detector.predict(X)[0]
    figure, axes = plt.subplots(3, figsize=(9, 7), sharex=True, layout="constrained")
    view = {"frequency_range": (0, 4000)}
    plot.spectrogram(X[0], unadjusted.predict(X)[0], y[0], ax=axes[0], **view)
    plot.band_energies(bands, ax=axes[1], **view)
    plot.target_energy(bands, events, y[0], ax=axes[2])
    titles = ("spectrogram, with an unadjusted detector", "band_energies", "target_energy")
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, loc="left")
        ax.label_outer()
    save(figure, "plot-time.png")

    X, y = make_survey(6, calls_per_minute=20, snr=(-8, 3), random_state=0)
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for label, model in (("adjusted", detector), ("unadjusted", unadjusted)):
        eager = clone(model).set_params(changepointdetector__penalty=1.5)
        plot.recall_curve(y, eager.fit_predict(X), label=label, ax=axes[0])
    grid = {
        "noisefloorregressor__degree": [1, 2, 3],
        "noisefloorregressor__target": [Node(5, 6), Node(5, 7), TARGET],
    }
    plot.search_results(GridSearchCV(detector, grid, cv=2).fit(X, y), ax=axes[1])
    for ax, title in zip(axes, ("recall_curve", "search_results"), strict=True):
        ax.set_title(title, loc="left")
    save(figure, "plot-scores.png")


def time_an_hour(detector, folder):
    """Time each plot, from its call to a finished PNG, on an hour-long file with 600 calls."""
    (minute,), (calls,) = make_survey(1, 60, RATE, random_state=0)
    noisy, denoised = Path(folder, "hour.wav"), Path(folder, "denoised.wav")
    for path, part in ((noisy, minute), (denoised, WindDenoiser().fit_transform([minute])[0])):
        soundfile.write(path, np.tile(part / np.abs(minute).max(), 60), RATE)
    truth = pd.concat(
        calls.assign(start=calls["start"] + at, end=calls["end"] + at) for at in range(0, 3600, 60)
    )
    bands, events = detector[:2].transform([noisy])[0], detector.predict([noisy])[0]
    plots = {
        "spectrogram": lambda: plot.spectrogram(noisy, events, truth).figure,
        "band_energies": lambda: plot.band_energies(bands, events, truth).figure,
        "spectrum": lambda: plot.spectrum(bands, 1800).figure,
        "target_energy": lambda: plot.target_energy(bands, events, truth).figure,
        "recall_curve": lambda: plot.recall_curve([truth], [events]).figure,
        "denoising": lambda: plot.denoising(noisy, denoised)[0].figure,
        "overview": lambda: plot.overview(detector, noisy, truth),
    }
    rows = []
    for name, draw in plots.items():
        (seconds,) = best_times(lambda draw=draw: render(draw()))
        tracemalloc.start()
        render(draw())
        rows.append(
            [f"`{name}`", f"{seconds:.1f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"]
        )
        tracemalloc.stop()
    print_table(["plot", "time (s)", "most allocated (MB)"], rows)


if __name__ == "__main__":
    plt.switch_backend("agg")
    X, y = make_survey(1, sample_rate=RATE, random_state=0)
    detector = make_detector(TARGET, sample_rate=RATE).fit(X)
    draw_overview(detector, X[0], y[0])
    draw_band(X[0])
    draw_gallery(detector, X, y)
    with tempfile.TemporaryDirectory() as folder:
        time_an_hour(detector, folder)
