"""Pictures of band energies over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from skwind._validation.parameters import check_option
from skwind.plot._event_overlays import OneTable, check_table, draw_boxes, draw_spans, target_ranges
from skwind.plot._pixels import (
    Range,
    add_colorbar,
    check_frequencies,
    check_times,
    draw_levels,
    is_log,
    pixels,
    pool,
)
from skwind.plot._style import (
    ABOVE_FLOOR,
    DETECTED,
    FLOOR,
    LEVEL,
    MEASURED,
    MUTED,
    TIME,
    WIDE,
    get_axes,
    label_silence,
)
from skwind.plot._target_levels import (
    FLOOR_DB,
    OneRecording,
    check_one,
    near_target,
    target_levels,
    unadjusted,
    window_edges,
)

_RATIO_RANGE = (0.0, 15.0)  # dB: the colour scale above the floor, from noise to a clear call
_MIN_TOP = 12.0  # dB: the axis reaches this high, so that noise alone is not magnified into peaks
_STAGE_LABELS = {"both": "Above the noise (dB)", "before": LEVEL, "after": ABOVE_FLOOR}


def band_energies(
    bands: OneRecording,
    events: OneTable | None = None,
    truth: OneTable | None = None,
    *,
    time_range: Range | None = None,
    frequency_range: Range | None = None,
    scale: str = "linear",
    db_range: Range | None = None,
    cmap: str | Colormap = "gray_r",
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the energy in each window and band, as any step of a pipeline gives it.

    After log subtraction this is the level above the noise floor. The default floor holds only near
    the target, so only the bands around it are then drawn, unless ``frequency_range`` asks for
    more. ``NoiseFloorRegressor(target=None)`` gives a floor for all bands.

    Parameters
    ----------
    bands : BandEnergies
        One recording's energies, such as ``pipe[:1].transform(X)[0]`` or
        ``pipe[:3].transform(X)[0]``.
    events, truth, time_range, frequency_range, scale, db_range, cmap, colorbar, ax
        These are as for `spectrogram`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skwind import FilterbankTransformer, plot
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, random_state=0)
    >>> bands = FilterbankTransformer("mel").fit_transform(X)[0]
    >>> plot.band_energies(bands, truth=y[0], scale="log").get_xlabel()
    'Time (s)'
    """
    bands = check_one(bands)
    events, truth = check_table("events", events), check_table("truth", truth)
    times = check_times(time_range, bands.duration)
    if bands.adjusted and frequency_range is None:
        frequency_range = bands.span(np.flatnonzero(near_target(bands)))
    frequencies = check_frequencies(frequency_range, bands.edges[0], bands.edges[-1])
    log = is_log(scale)
    is_ratio = bands.adjusted == "log"
    if is_ratio and db_range is None:
        db_range = _RATIO_RANGE

    ax = get_axes(ax, WIDE)
    n_columns, _ = pixels(ax)
    energies = np.where(bands.silent[:, np.newaxis], 0, bands.energies)  # 0 is drawn as a blank.
    power, columns = pool(energies, window_edges(bands), times, n_columns)
    mesh = draw_levels(ax, power, columns, bands.edges, frequencies, log, db_range, cmap)
    ax.set_xlim(times)
    if colorbar:
        add_colorbar(mesh, ax, ABOVE_FLOOR if is_ratio else LEVEL)
    for index, edge in enumerate(np.ravel(target_ranges(bands))):
        label = "Target band" if index == 0 else None  # The legend needs it only once.
        ax.axhline(edge, color=FLOOR, linestyle=":", label=label)
    draw_boxes(ax, events, truth)
    return ax


def target_energy(
    bands: OneRecording,
    events: OneTable | None = None,
    truth: OneTable | None = None,
    *,
    stage: str = "both",
    time_range: Range | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the target's energy over time, before and after the wind adjustment.

    Before is the mean energy of the target's bands, and after is their mean ratio to the floor.
    The default detector goes on to weigh that ratio against the noise's spread and how long it
    lasts, so no one height divides detections from the rest.

    Parameters
    ----------
    bands : BandEnergies
        One recording's energies with a floor and a target, such as ``pipe[:2].transform(X)[0]``.
    events, truth : DataFrame or array of shape (n, 2), optional
        Detections are shaded, and true calls are bars along the top.
    stage : {"both", "before", "after"}, default="both"
        "before" draws the energy with its floor, and "after" the ratio. "both" draws the energy
        relative to the recording's median floor, with the ratio.
    time_range : (start, end), optional
        The part to draw, in seconds. Where windows outnumber pixels, a line follows their peaks.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skwind import make_detector, plot
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, random_state=0)
    >>> pipe = make_detector((1500, 2250)).fit(X)
    >>> ax = plot.target_energy(pipe[:2].transform(X)[0], pipe.predict(X)[0], y[0])
    >>> ax.get_legend_handles_labels()[1]
    ['Before adjustment', 'After adjustment', 'Detection', 'True call']
    """
    bands = unadjusted(bands)
    events, truth = check_table("events", events), check_table("truth", truth)
    check_option("stage", stage, list(_STAGE_LABELS))
    start, end = times = check_times(time_range, bands.duration)
    levels = target_levels(bands)

    ax = get_axes(ax, WIDE)
    n_columns, _ = pixels(ax)
    peaks, edges = pool(levels, window_edges(bands), times, n_columns)
    energy, floor, ratio = peaks.T
    # The only window of a very short recording may have its middle beyond the end.
    middles = np.minimum((edges[:-1] + edges[1:]) / 2, end)
    marker = "o" if len(middles) == 1 else ""  # A line through one point would not show.

    def draw(values: np.ndarray, colour: str, label: str) -> None:
        ax.plot(middles, values, color=colour, label=label, linewidth=1.1, marker=marker)

    if stage == "before":
        draw(energy, MEASURED, "Target band")
        draw(floor, FLOOR, "Noise floor")
    else:
        ax.axhline(0, color=FLOOR, linewidth=1)
        if stage == "both":
            usual_floor = 0 if bands.silent.all() else np.nanmedian(levels[:, FLOOR_DB])
            draw(energy - usual_floor, MUTED, "Before adjustment")
        draw(ratio, DETECTED, "After adjustment")

    ax.margins(y=0.12)  # room for the true calls along the top
    if stage != "before":
        ax.set_ylim(top=max(ax.get_ylim()[1], _MIN_TOP))
    if np.isnan(peaks).all():
        label_silence(ax)
    ax.set(xlabel=TIME, ylabel=_STAGE_LABELS[stage], xlim=(start, end))
    draw_spans(ax, events, truth)
    return ax
