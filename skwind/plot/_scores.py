"""Pictures of a classifier's scores over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skwind._annotations.labels import as_text
from skwind._detection.protocol import Trace
from skwind._detection.scores import WindowScores
from skwind.plot._bands import band_energies
from skwind.plot._event_overlays import OneTable, check_table, draw_boxes, draw_spans
from skwind.plot._pixels import Range, check_times, pixels, pool
from skwind.plot._pooled_stft import CheckedSound
from skwind.plot._spectrogram import draw_as_analysed
from skwind.plot._style import LABEL_COLOURS, TIME, WIDE, get_axes


def window_scores(
    scores: WindowScores | list[WindowScores],
    events: OneTable | None = None,
    truth: OneTable | None = None,
    *,
    time_range: Range | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each label's score over time.

    Parameters
    ----------
    scores : WindowScores
        One recording's scores, from ``predict_scores``.
    events, truth : DataFrame or array of shape (n, 2), optional
        Detections are shaded, and true calls are bars along the top.
    time_range : (start, end), optional
        The part to draw, in seconds. Where windows outnumber pixels, a line follows their peaks.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skwind import CallRecogniser, ConvolutionalNetwork, plot
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, random_state=0)
    >>> model = CallRecogniser(ConvolutionalNetwork(n_steps=20)).fit(X, y)
    >>> plot.window_scores(model.predict_scores(X)[0], truth=y[0]).get_legend_handles_labels()[1]
    ['whistle', 'True call']
    """
    if isinstance(scores, list) and len(scores) == 1:
        scores = scores[0]
    if not isinstance(scores, WindowScores):
        raise ValueError(
            f"scores is {type(scores).__name__}, not one recording's WindowScores: give "
            "model.predict_scores(X)[0]."
        )
    events, truth = check_table("events", events), check_table("truth", truth)
    times = check_times(time_range, scores.duration)
    ax = get_axes(ax, WIDE)
    window_edges = np.arange(len(scores.scores) + 1) * scores.window
    n_columns, _ = pixels(ax)
    peaks, edges = pool(scores.scores, window_edges, times, n_columns)
    middles = (edges[:-1] + edges[1:]) / 2
    for column, label in enumerate(scores.labels):
        colour = LABEL_COLOURS[column % len(LABEL_COLOURS)]
        # matplotlib leaves out of a legend any name that starts with an underscore.
        name = as_text(label).lstrip("_")
        ax.plot(middles, peaks[:, column], color=colour, linewidth=1.1, label=name)
    ax.set(xlabel=TIME, ylabel="Score", xlim=times, ylim=(-0.03, 1.1))
    draw_spans(ax, events, truth)
    return ax


def draw_scored(
    figure: Figure, sound: CheckedSound, seen: Trace, truth: pd.DataFrame | None, shown: Range
) -> None:
    """Fill ``figure`` with the sound, the adjusted bands and the scores, one above the other."""
    bands = seen.adjusted or seen.bands
    assert bands is not None
    assert seen.scores is not None
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[1.2, 1.2, 0.9])
    view = (0, bands.edges[-1])
    draw_as_analysed(top, sound, bands.sample_rate, shown, view)
    draw_boxes(top, seen.events, truth)
    band_energies(bands, time_range=shown, frequency_range=view, ax=middle)
    window_scores(seen.scores, seen.events, truth, time_range=shown, ax=bottom)
    titles = ("The recording", "What stands above the floor", "The classifier's scores")
    for ax, title in zip((top, middle, bottom), titles, strict=True):
        ax.set_title(title, loc="left")
    for ax in (top, middle):
        ax.set_xlabel("")
