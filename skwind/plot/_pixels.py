"""Max-pool any length of sound to the pixels that the axes have.

An hour holds far more windows than a figure has pixels. Left to itself, matplotlib would drop most
of them, and short calls with them. So each pixel is given the greatest value that falls in it.
Here too are the checks of the ranges that a user asks to see.
"""

from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap

from skwind._validation.parameters import as_number_pair, check_option, check_range
from skwind.plot._style import FREQUENCY, SILENCE, TIME, label_log_axis, label_silence

#: The lower and upper limit of an axis or of a colour scale.
Range: TypeAlias = tuple[float, float]

_USABLE_SHARE = 0.75  # of the axes' pixels: a colour bar or the layout may yet take some
# A colour scale runs between these quantiles of the levels, so that its colours go on the bulk of
# the sound, and not on wind's lowest rumble.
_COLOURED_QUANTILES = (0.2, 0.99)
_MAX_DB_SPAN = 80.0  # dB between its ends, at most, so that empty bands do not stretch it
_MIN_DB_SPAN = 20.0  # and at least, so that even noise is not magnified into a pattern


def pixels(ax: Axes) -> tuple[int, int]:
    """How many columns and rows fit in the axes, with none so thin that it could vanish."""
    columns = int(_USABLE_SHARE * ax.bbox.width)
    rows = int(_USABLE_SHARE * ax.bbox.height)
    return max(1, columns), max(1, rows)


def decibels(power: np.ndarray) -> np.ndarray:
    """Power in dB, with NaN for none at all."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def check_limits(name: str, value: object, what: str) -> Range:
    """Require two finite numbers in rising order."""
    pair = as_number_pair(value)
    if pair is not None and -np.inf < pair[0] < pair[1] < np.inf:
        return pair
    raise ValueError(f"{name}={value!r} is not a range: give {what}, the smaller first, or None.")


def check_times(time_range: Range | None, duration: float) -> Range:
    """The part of ``time_range`` that lies in the recording; all of the recording for None."""
    if duration <= 0:
        raise ValueError("The recording holds no samples, so there is nothing to draw.")
    if time_range is None:
        return 0.0, duration
    start, end = check_limits("time_range", time_range, "(start, end) in seconds")
    if start >= duration or end <= 0:
        raise ValueError(
            f"time_range={time_range!r} is outside the recording: give times from 0 to "
            f"{duration:g} s."
        )
    return max(start, 0.0), min(end, duration)


def check_frequencies(frequency_range: Range | None, lowest: float, highest: float) -> Range:
    """The part of ``frequency_range`` that lies in (lowest, highest); all of that for None."""
    if frequency_range is None:
        return lowest, highest
    low, high = check_range("frequency_range", frequency_range)
    if low >= highest or high <= lowest:
        raise ValueError(
            f"frequency_range={frequency_range!r} holds no sound: give frequencies from "
            f"{lowest:.0f} to {highest:.0f} Hz."
        )
    return max(low, lowest), min(high, highest)


def is_log(scale: str) -> bool:
    """Whether the frequency axis is to be logarithmic."""
    return check_option("scale", scale, ("linear", "log")) == "log"


def cells_in(edges: np.ndarray, shown: Range) -> slice:
    """The cells between ``edges`` that reach into the range; at least one."""
    low, high = shown
    n_cells = len(edges) - 1
    holding_low = np.searchsorted(edges, low, "right") - 1
    beyond_high = np.searchsorted(edges, high)
    first = int(np.clip(holding_low, 0, n_cells - 1))
    stop = int(np.clip(beyond_high, first + 1, n_cells))
    return slice(first, stop)


def pool(
    values: np.ndarray, edges: np.ndarray, shown: Range, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The peaks of the shown rows of ``values`` in at most ``most`` groups, and their edges."""
    cells = cells_in(edges, shown)
    count = cells.stop - cells.start
    cuts = np.linspace(0, count, min(most, count) + 1).round().astype(int)
    peaks = np.fmax.reduceat(values[cells], cuts[:-1], axis=0)  # fmax ignores silence's NaN.
    return peaks, edges[cells.start + cuts]


def draw_levels(
    ax: Axes,
    power: np.ndarray,
    times: np.ndarray,
    edges: np.ndarray,
    frequencies: Range,
    log: bool,
    db_range: Range | None,
    cmap: str | Colormap,
) -> QuadMesh:
    """Draw ``power`` (columns, bands) in dB, between the edges ``times`` (s) and ``edges`` (Hz)."""
    low, high = frequencies
    if log and low == 0:  # A logarithmic axis has no 0, so it starts halfway up the lowest band.
        low = min(edges[edges > 0][0], high) / 2
    cells = cells_in(edges, (low, high))
    edges = edges[cells.start : cells.stop + 1].clip(low, high)

    # Bands that start in one row of pixels become one, so that a pure tone cannot fall between.
    _, n_rows = pixels(ax)
    heights = np.log(edges) if log else edges
    share_of_axis = (heights[:-1] - heights[0]) / (heights[-1] - heights[0])
    row_of_band = (share_of_axis * n_rows).astype(int)
    _, first_in_row = np.unique(row_of_band, return_index=True)
    levels = decibels(np.fmax.reduceat(power[:, cells], first_in_row, axis=1))
    row_edges = np.append(edges[first_in_row], edges[-1])

    if db_range is None:
        least, most = _contrast(levels)
    else:
        least, most = check_limits("db_range", db_range, "two levels")
    mesh = ax.pcolormesh(
        times, row_edges, levels.T, vmin=least, vmax=most, cmap=cmap, rasterized=True
    )
    if log:
        ax.set_yscale("log")
        label_log_axis(ax.yaxis, low, high)
    ax.set(xlabel=TIME, ylabel=FREQUENCY, ylim=(low, high), facecolor=SILENCE)
    if np.isnan(levels).all():
        label_silence(ax)
    return mesh


def add_colorbar(mesh: QuadMesh, ax: Axes | np.ndarray, label: str) -> None:
    """Explain the colours beside one Axes, or several."""
    panels = np.ravel(np.asarray(ax))
    aspect = 20 * len(panels)  # A taller bar stays as narrow.
    panels[0].figure.colorbar(
        mesh, ax=ax, label=label, pad=0.01, fraction=0.05, aspect=aspect, extend="both"
    )


def _contrast(levels: np.ndarray) -> Range:
    """The ends of a colour scale that suits these levels, in dB."""
    finite = levels[np.isfinite(levels)]
    if len(finite) == 0:
        return -_MAX_DB_SPAN, 0.0
    low, high = np.quantile(finite, _COLOURED_QUANTILES)
    low = max(low, high - _MAX_DB_SPAN)
    return float(low), float(max(high, low + _MIN_DB_SPAN))
