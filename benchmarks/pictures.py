"""Redraw the plots in docs/images, from synthetic sound. screenshots.py draws the pages."""

import io

import matplotlib.pyplot as plt
import numpy as np
from density import RECORDERS, TRUTHS
from harness import DOCS_IMAGES
from PIL import Image
from scipy import signal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skwind import Node, WaveletShrinkageDenoiser, WindDenoiser, make_detector, plot
from skwind.datasets import make_call, make_survey, make_wind
from skwind.metrics import si_sdr
from skwind.survey import SpatialCaptureRecapture, plot_detection_function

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


def draw_denoising():
    """Calls in wind and rain, before and after each denoiser."""
    wind = make_wind(12, strength=3, random_state=3)
    times = np.arange(len(wind)) / RATE
    clean = 0.08 * (1 + np.sin(2 * np.pi * 12 * times)) * np.sin(2 * np.pi * 1100 * times)
    for index, kind in enumerate(["boom", "whistle", "hoot", "trill"] * 2):
        call = make_call(kind, random_state=index) * (1.0 if kind == "boom" else 0.3)
        clean[round((0.6 + 1.4 * index) * RATE) :][: len(call)] += call
    clean *= wind.std()
    rain = 0.25 * wind.std() * np.random.default_rng(0).normal(size=len(wind))
    noisy = clean + wind + rain
    panels = {
        "Calls and an unbroken trill": clean,
        "With wind and rain": noisy,
        "WaveletShrinkageDenoiser": WaveletShrinkageDenoiser().fit_transform([noisy])[0],
        "WindDenoiser": WindDenoiser().fit_transform([noisy])[0],
    }

    figure, axes = plt.subplots(
        2, 2, figsize=(11, 6), sharex=True, sharey=True, layout="constrained"
    )
    loudest = signal.spectrogram(noisy, RATE, "hann", 1024, 768)[2].max()
    for ax, (title, samples) in zip(axes.flat, panels.items(), strict=True):
        hertz, seconds, power = signal.spectrogram(samples, RATE, "hann", 1024, 768)
        level = 10 * np.log10(power / loudest + 1e-12)
        mesh = ax.pcolormesh(seconds, hertz[1:], level[1:], vmin=-65, vmax=0, cmap="magma")
        score = "" if samples is clean else f": SI-SDR {si_sdr(clean, samples):.0f} dB"
        ax.set(title=title + score, yscale="log", ylim=(40, 8000), xlabel="Time (s)")
        ax.set_yticks([50, 200, 1000, 5000], ["50", "200", "1000", "5000"])
        ax.set_ylabel("Frequency (Hz)")
        ax.label_outer()
    figure.colorbar(mesh, ax=axes, label="Power (dB re the loudest)", aspect=35)
    save(figure, "denoising.png")


def draw_detection_functions():
    """Three detection functions, fitted to one simulated survey."""
    rng = np.random.default_rng(0)
    distances = cdist(rng.uniform(-1800, 2200, (3200, 2)), RECORDERS)
    captures = rng.random(distances.shape) < TRUTHS["hazard_halfnormal"](distances)
    ax = None
    for name, style in zip(TRUTHS, ("--", "-", ":"), strict=True):
        model = SpatialCaptureRecapture(RECORDERS, detection_function=name).fit(captures)
        resamples = model.bootstrap(200, random_state=0) if style == "-" else None
        ax = plot_detection_function(model, resamples=resamples, ax=ax, linestyle=style)
    ax.figure.set_size_inches(6.4, 3.6)
    save(ax.figure, "density_detection_function.png")


if __name__ == "__main__":
    plt.switch_backend("agg")
    X, y = make_survey(1, sample_rate=RATE, random_state=0)
    detector = make_detector(TARGET, sample_rate=RATE).fit(X)
    draw_overview(detector, X[0], y[0])
    draw_band(X[0])
    draw_gallery(detector, X, y)
    draw_denoising()
    draw_detection_functions()
