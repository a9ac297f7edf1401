"""One figure that follows a recording through a fitted detector.

The model is run once, by `trace`, and the other plots draw its intermediate results: three panels
over time, and below them the spectra of a few moments, which are marked in those panels by letters.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.utils.validation import check_is_fitted

from skwind._annotations.intervals import covered, widened
from skwind._annotations.tables import intervals
from skwind._bands.energies import BandEnergies
from skwind._bands.transformer import BandTransformer
from skwind._detection.protocol import can_predict, first_sound_step, plain_array_rate
from skwind._detection.tracing import trace
from skwind._estimator.base import SoundTransformer
from skwind._validation.types import EventFinder, Sound
from skwind.plot._bands import target_energy
from skwind.plot._event_overlays import OneTable, check_table, draw_boxes
from skwind.plot._pixels import Range, cells_in, check_times
from skwind.plot._pooled_stft import CheckedSound, check_sound
from skwind.plot._scores import draw_scored
from skwind.plot._spectrogram import draw_as_analysed
from skwind.plot._spectrum import spectrum, window_at
from skwind.plot._style import MEASURED, new_figure
from skwind.plot._target_levels import ENERGY_DB, RATIO_DB, target_levels, window_edges

_LETTERS = "ABC"
_MARGIN = 0.3  # s around a detection, in which its own echo or onset may lie
_HEADROOM = 2.5  # the spectrogram's top, over the target's, which leaves room for a second harmonic


def overview(
    detector: EventFinder,
    recording: Sound,
    truth: OneTable | None = None,
    *,
    time_range: Range | None = None,
    moments: Sequence[float] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Show what a detector found in a recording, and why.

    From the top: the spectrogram; the target's energy with its noise floor; what stands above that
    floor; and the spectra of two moments, which are the loudest that was not detected and the
    clearest that was detected. If a denoiser leads the pipeline, all but the spectrogram show the
    denoised sound.

    For a model that classifies windows, the panels are the spectrogram, every band's level above
    the floor, and each label's scores.

    Parameters
    ----------
    detector : fitted Pipeline, CallRecogniser, EventClassifier or search
        The model to follow, as from `skwind.make_detector`. Of a search, the best estimator is
        shown.
    recording : path, 1-D array, or (array, rate)
        The sound to run it on.
    truth : DataFrame or array of shape (n, 2), optional
        The true calls, with ``start`` and ``end`` in seconds.
    time_range : (start, end), optional
        The part to draw, in seconds. The detector still runs on the whole recording.
    moments : list of float, optional
        One to three times whose spectra to draw instead, in seconds.
    figure : matplotlib Figure, optional
        An empty figure to draw in, of about 10 by 9 inches; a new one by default.

    Returns
    -------
    matplotlib Figure
        Its ``axes`` begin with the three panels over time and the spectra, in that order.

    Examples
    --------
    >>> from skwind import make_detector, plot
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, random_state=0)
    >>> figure = plot.overview(make_detector((1500, 2250)).fit(X), X[0], y[0])
    >>> figure.axes[2].get_ylabel()
    'Above the floor (dB)'
    """
    first = _sound_step(detector)
    if figure is not None and not isinstance(figure, Figure):
        raise ValueError(f"figure is {type(figure).__name__}: give a matplotlib Figure, or None.")
    truth = check_table("truth", truth)
    sound = check_sound("recording", recording, plain_array_rate(detector), first.channel)
    shown = check_times(time_range, sound.duration)

    source = sound.recording.source
    item = source if isinstance(source, str) else (source, sound.rate)
    (seen,) = trace(detector, [item])
    bands, events = seen.bands, seen.events
    if bands is None or not isinstance(events, pd.DataFrame):
        raise _not_a_detector(detector)
    if seen.scores is not None:
        figure = new_figure((10, 7.5)) if figure is None else figure
        draw_scored(figure, sound, seen, truth, shown)
        return figure

    levels = target_levels(bands)
    detected = covered(intervals(events), bands.window, len(levels))
    if moments is None:
        windows = _example_windows(bands, levels, events, detected, shown)
    elif np.ndim(moments) != 1 or not 0 < len(moments) <= len(_LETTERS):
        raise ValueError(f"moments={moments!r} is not allowed: give a list of 1 to 3 times.")
    else:
        windows = [window_at(bands, "moments", time) for time in moments]

    figure = new_figure((10, 9)) if figure is None else figure
    panels, spectra = _lay_out(figure, n_spectra=len(windows))
    is_denoised = not isinstance(first, BandTransformer)
    _draw_over_time(panels, sound, bands, events, truth, shown, is_denoised)
    for letter, window, ax in zip(_LETTERS, windows, spectra, strict=False):
        time = bands.times[window]
        spectrum(bands, min(time, bands.duration), ax=ax)
        verdict = "detected" if detected[window] else "not detected"
        remark = _describe_ratio(levels[window, RATIO_DB])
        ax.set_title(f"{letter}, at {time:.2f} s: {verdict}\n{remark}", loc="left")
        _point_at(time, letter, panels)
    _share_legend(spectra)
    return figure


def _lay_out(figure: Figure, n_spectra: int) -> tuple[list[Axes], list[Axes]]:
    """Three panels that share their times, above a row of spectra that share their levels."""
    grid = figure.add_gridspec(4, n_spectra, height_ratios=[1.25, 0.9, 0.8, 1.35])
    panels = [figure.add_subplot(grid[0, :])]
    for row in (1, 2):
        panels.append(figure.add_subplot(grid[row, :], sharex=panels[0]))
    spectra = [figure.add_subplot(grid[3, 0])]
    for column in range(1, n_spectra):
        spectra.append(figure.add_subplot(grid[3, column], sharey=spectra[0]))
    return panels, spectra


def _draw_over_time(
    panels: list[Axes],
    sound: CheckedSound,
    bands: BandEnergies,
    events: pd.DataFrame,
    truth: pd.DataFrame | None,
    shown: Range,
    is_denoised: bool,
) -> None:
    """Draw the spectrogram, and the target's energy before and after the adjustment."""
    top, before, after = panels
    low, high = bands.span(bands.target_bands)

    frequencies = (0, min(_HEADROOM * high, bands.edges[-1]))
    draw_as_analysed(top, sound, bands.sample_rate, shown, frequencies)
    draw_boxes(top, events, truth)
    top.set_title("The recording", loc="left")

    target_energy(bands, stage="before", time_range=shown, ax=before)
    quietest, loudest = before.get_ylim()
    before.set_ylim(bottom=quietest - 0.18 * (loudest - quietest))  # room for the letters
    band = f"{low:.0f}-{high:.0f} Hz"
    if is_denoised:
        band += ", denoised"
    before.set_title(f"The target band ({band}) and its noise floor", loc="left")

    target_energy(bands, events, truth, stage="after", time_range=shown, ax=after)
    after.set_title("What stands above the floor", loc="left")
    for ax in (top, before):
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)


def _describe_ratio(decibels: float) -> str:
    if np.isnan(decibels):
        return "Digital silence"
    side = "below" if decibels < 0 else "above"
    return f"The target is {abs(decibels):.1f} dB {side} the floor"


def _sound_step(detector: object) -> SoundTransformer:
    """The step of a fitted model that takes the sound, and so knows its rate and channel."""
    if hasattr(detector, "fit") and not isinstance(detector, type):
        check_is_fitted(detector)
    step = first_sound_step(detector) if can_predict(detector) else None
    if step is None:
        raise _not_a_detector(detector)
    return step


def _not_a_detector(detector: object) -> ValueError:
    return ValueError(
        f"detector is {type(detector).__name__}, which does not lead from sound to events: "
        "give a whole fitted pipeline, such as make_detector(target).fit(X)."
    )


def _example_windows(
    bands: BandEnergies,
    levels: np.ndarray,
    events: pd.DataFrame,
    detected: np.ndarray,
    shown: Range,
) -> list[int]:
    """The loudest window that is clear of detections, and the clearest within one."""
    view = cells_in(window_edges(bands), shown)
    clear = ~covered(widened(intervals(events), _MARGIN), bands.window, len(levels))
    energy_if_clear = np.where(clear, levels[:, ENERGY_DB], np.nan)
    ratio_if_detected = np.where(detected, levels[:, RATIO_DB], np.nan)

    windows = []
    for values in (energy_if_clear[view], ratio_if_detected[view]):
        if np.isfinite(values).any():
            windows.append(view.start + int(np.nanargmax(values)))
    return windows or [view.start]  # In digital silence there is neither.


def _point_at(time: float, letter: str, panels: list[Axes]) -> None:
    """Mark a spectrum's moment in the panels over time."""
    top, before, after = panels
    start, end = top.get_xlim()
    if not start <= time <= end:
        return
    for ax in (before, after):  # On the spectrogram a line would hide what it points at.
        ax.axvline(time, color=MEASURED, linewidth=0.7, linestyle=":")
    disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": MEASURED}
    for ax, share_of_height in ((top, 0.9), (before, 0.11)):
        where = ax.get_xaxis_transform()
        ax.text(time, share_of_height, letter, transform=where, ha="center", va="center", bbox=disc)


def _share_legend(spectra: list[Axes]) -> None:
    """Give the spectra one label of their levels, and one legend."""
    for ax in spectra[1:]:
        ax.set_ylabel("")
    # A silent moment has no floor, so the legend is taken from the spectrum with the most lines.
    fullest = max(spectra, key=lambda ax: len(ax.lines))
    handles, labels = fullest.get_legend_handles_labels()
    for ax in spectra:
        ax.legend().remove()

    figure = spectra[0].figure
    place: Literal["lower center", "outside lower center"] = "lower center"
    if figure.get_constrained_layout():  # Only this layout can make room outside the axes.
        place = "outside lower center"
    figure.legend(handles, labels, loc=place, ncols=len(labels), frameon=False, fontsize="small")
