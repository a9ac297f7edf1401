"""The picture of one window: its spectrum, and the floor that was fitted to it."""

import numpy as np
from matplotlib.axes import Axes

from skwind._annotations.intervals import ROUNDING
from skwind._bands.energies import BandEnergies
from skwind._noise.usable_bands import non_empty_bands, without_silence
from skwind._validation.parameters import check_number
from skwind.plot._event_overlays import target_ranges
from skwind.plot._pixels import decibels
from skwind.plot._style import (
    FLOOR,
    FREQUENCY,
    LEVEL,
    MEASURED,
    MUTED,
    NARROW,
    TARGET,
    get_axes,
    label_log_axis,
    label_silence,
    legend,
)
from skwind.plot._target_levels import OneRecording, near_target, unadjusted

_MARGIN = 4  # dB of room above and below the curves


def spectrum(bands: OneRecording, time: float, *, ax: Axes | None = None) -> Axes:
    """Draw one window's spectrum, with its fitted noise floor and the target.

    In a gust every band rises, and the floor with them. In a call only the target does. The floor
    is drawn solid around the target, where it is used, and dotted further off, where the default
    fit does not try to follow the spectrum. The recording's median spectrum is drawn in grey.

    Parameters
    ----------
    bands : BandEnergies
        One recording's energies, such as ``pipe[:2].transform(X)[0]``. Without a floor, only the
        spectrum is drawn.
    time : float
        A moment in the window, in seconds.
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
    >>> bands = make_detector((1500, 2250))[:2].fit_transform(X)[0]
    >>> plot.spectrum(bands, time=y[0]["start"][0] + 0.2).get_xscale()
    'log'
    """
    bands = unadjusted(bands)
    at = window_at(bands, "time", time)
    ax = get_axes(ax, NARROW)
    hertz = bands.frequencies
    silent = bool(bands.silent[at])
    level = np.full(len(hertz), np.nan) if silent else decibels(bands.energies[at])
    usual = decibels(np.median(without_silence(bands, bands.energies), axis=0))
    ax.plot(hertz, usual, color=MUTED, linewidth=1, label="Median of the recording")
    ax.plot(hertz, level, "o-", color=MEASURED, markersize=3.5, linewidth=0.7, label="This moment")
    curves_to_fit = [usual, level]

    if bands.floor is not None and not silent:
        floor = decibels(bands.floor[at])
        near = near_target(bands)
        near_floor = np.where(near, floor, np.nan)
        curves_to_fit.append(near_floor)
        ax.plot(hertz, near_floor, color=FLOOR, linewidth=2.2, label="Noise floor")
        if not near.all():
            ax.plot(hertz, floor, ":", color=FLOOR, linewidth=1, label="Floor, far from the target")
    for index, (low, high) in enumerate(target_ranges(bands)):
        label = "Target band" if index == 0 else None  # The legend needs it only once.
        ax.axvspan(low, high, color=TARGET, alpha=0.45, linewidth=0, zorder=0, label=label)

    # A logarithmic axis cannot start at 0 Hz, so it starts a little below the lowest band's centre.
    lowest = max(bands.edges[0], hertz[0] / 1.2)
    highest = bands.edges[-1]
    ax.set(xscale="log", xlim=(lowest, highest), xlabel=FREQUENCY, ylabel=LEVEL)
    label_log_axis(ax.xaxis, lowest, highest)
    # Empty bands lie so far down that they would flatten the rest.
    _fit_levels(ax, np.array(curves_to_fit)[:, non_empty_bands(bands)])

    remark = ": digital silence" if silent else ""
    ax.set_title(f"At {bands.times[at]:.2f} s{remark}", loc="left")
    legend(ax, inside="best")
    return ax


def _fit_levels(ax: Axes, levels: np.ndarray) -> None:
    """Set the axis of levels to show these."""
    if not np.isfinite(levels).any():
        label_silence(ax)
        return
    ends = [np.nanmin(levels) - _MARGIN, np.nanmax(levels) + _MARGIN]
    # Axes that share their scale must go on showing the spectra drawn before this one.
    if not ax.get_autoscaley_on():
        ends += ax.get_ylim()
    ax.set_ylim(min(ends), max(ends))


def window_at(bands: BandEnergies, name: str, time: float) -> int:
    """The window that holds ``time``, which is the parameter ``name``."""
    time = check_number(name, time, 0, bands.duration, closed=True, hint=", in seconds")
    return min(int(time / bands.window + ROUNDING), len(bands.energies) - 1)
