"""Detections, true calls and the target, drawn over a plot.

There are three kinds of mark, each with its own colour: true calls, detections, and the detections
that match no true call, which are false alarms. `draw_boxes` suits axes of time and frequency, and
`draw_spans` any other axes of time.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from skwind._annotations.labels import label_text
from skwind._annotations.tables import check_events, intervals
from skwind._bands.energies import BandEnergies
from skwind._noise.floor import runs
from skwind._validation.types import CallTable
from skwind.metrics._matching import matched
from skwind.plot._style import DETECTED, FALSE_ALARM, TRUTH, legend

#: One recording's events, alone or in the list of one that ``predict`` gives.
OneTable: TypeAlias = CallTable | list[pd.DataFrame]

_MAX_LABELS = 24  # more than this in view could not be read
_MANY_EVENTS = 100  # events in view, beyond which their outlines are thinned
_BAR_HEIGHT = 0.05  # of the axes' height: a row of bars along the top
_LABEL_ROOM = 0.1  # of the axes' height: what a label needs above or below its box
_LABEL_GAP = 3  # points between a box and its label
# Where marks coincide, detections are drawn over false alarms, and both over true calls.
_LAYERS = {TRUTH: 2.0, FALSE_ALARM: 2.25, DETECTED: 2.5}


def check_table(name: str, value: OneTable | None) -> pd.DataFrame | None:
    """One recording's events, or None. A list of one table, as ``predict`` gives, will do."""
    if isinstance(value, list) and value and isinstance(value[0], pd.DataFrame):
        if len(value) > 1:
            raise ValueError(
                f"{name} holds the tables of {len(value)} recordings: give one, such as {name}[0]."
            )
        value = value[0]
    if value is None:
        return None
    try:
        return check_events([value])[0]
    except ValueError as error:
        raise ValueError(
            f"{name} is not one recording's calls: give a DataFrame with 'start' and 'end' in "
            "seconds, or an (n, 2) array, with finite times and each start before its end."
        ) from error


def target_ranges(bands: BandEnergies) -> list[tuple[float, float]]:
    """Each unbroken part of the target, in Hz."""
    if not bands.target:
        return []
    return [bands.span(run) for run in runs(bands.target_bands)]


def draw_boxes(ax: Axes, events: pd.DataFrame | None, truth: pd.DataFrame | None) -> None:
    """Outline detections and tint true calls, within the axes' times and frequencies."""
    bottom, top = ax.get_ylim()
    for name, colour, table in _in_view(ax, events, truth):
        # A row without frequencies fills the whole height.
        band = table.reindex(columns=["low", "high"]).astype(float)
        low = band["low"].fillna(bottom).clip(lower=bottom).to_numpy()
        high = band["high"].fillna(top).clip(upper=top).to_numpy()
        visible = low < high
        if not visible.any():
            continue
        table, low, high = table[visible], low[visible], high[visible]

        boxes = _rectangles(table, low, high, name)
        boxes.set(linewidth=0.5 if len(table) > _MANY_EVENTS else 1.4, zorder=_LAYERS[colour])
        # A tint and an outline stay distinct where they coincide.
        if colour == TRUTH:
            tint = to_rgba(colour, 0.3)
            boxes.set(edgecolor=tint, facecolor=tint)
        else:
            boxes.set(edgecolor=colour, facecolor="none")
        ax.add_collection(boxes, autolim=False)
        _write_labels(ax, table, np.column_stack([low, high]), colour, prefer_below=colour == TRUTH)
    legend(ax)


def draw_spans(ax: Axes, events: pd.DataFrame | None, truth: pd.DataFrame | None) -> None:
    """Shade detections, and put true calls along the top, on axes of time whose limits are set."""
    for name, colour, table in _in_view(ax, events, truth):
        if colour == TRUTH:
            bottom, shade = 1 - _BAR_HEIGHT, to_rgba(colour)
        else:
            bottom, shade = 0.0, to_rgba(colour, 0.25)
        spans = _rectangles(table, bottom, 1.0, name)
        # The edge keeps a span visible even if it is narrower than a pixel.
        spans.set(facecolor=shade, edgecolor=shade, linewidth=0.7, zorder=1)
        spans.set_transform(ax.get_xaxis_transform())  # Heights are shares of the axes.
        ax.add_collection(spans, autolim=False)
    legend(ax)


def _in_view(
    ax: Axes, events: pd.DataFrame | None, truth: pd.DataFrame | None
) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each kind of mark that is within the time axis: its name, colour and rows."""
    false_alarms = None
    if events is not None and truth is not None:
        _, matched_events = matched(intervals(truth), intervals(events)).T
        is_hit = np.isin(np.arange(len(events)), matched_events)
        false_alarms = events[~is_hit]
        events = events[is_hit]
    kinds = [
        ("Detection", DETECTED, events),
        ("False alarm", FALSE_ALARM, false_alarms),
        ("True call", TRUTH, truth),
    ]

    start, end = ax.get_xlim()
    for name, colour, table in kinds:
        if table is None:
            continue
        times = intervals(table)
        seen = (times[:, 1] >= start) & (times[:, 0] <= end)
        if seen.any():
            yield name, colour, table[seen]


def _rectangles(
    table: pd.DataFrame, low: np.ndarray | float, high: np.ndarray | float, label: str
) -> PolyCollection:
    """A rectangle for each row of ``table``, from its start to its end and ``low`` to ``high``."""
    starts, ends, lows, highs = np.broadcast_arrays(*intervals(table).T, low, high)
    x = np.column_stack([starts, starts, ends, ends])
    y = np.column_stack([lows, highs, highs, lows])
    corners = np.stack([x, y], axis=2)  # (rows, 4 corners, 2)
    return PolyCollection(list(corners), label=label)


def _place_label(fits_below: bool, fits_above: bool, prefer_below: bool) -> tuple[bool, bool]:
    """Whether a label goes at its box's upper edge, and whether it hangs down from its edge.

    It goes on the preferred side, or on the other if only that has room, or else inside the box.
    """
    if fits_below and (prefer_below or not fits_above):
        return False, True
    if fits_above:
        return True, False
    if prefer_below:
        return False, False
    return True, True


def _write_labels(
    ax: Axes, table: pd.DataFrame, ranges: np.ndarray, colour: str, prefer_below: bool
) -> None:
    """Name each box. ``ranges`` (rows, 2) are the boxes' lower and upper edges."""
    if "label" not in table or len(table) > _MAX_LABELS:
        return
    middles = intervals(table).clip(*ax.get_xlim()).mean(axis=1)
    to_share_of_axes = ax.transData - ax.transAxes
    for text, middle, (low, high) in zip(label_text(table), middles, ranges, strict=True):
        bottom, top = to_share_of_axes.transform([(middle, low), (middle, high)])[:, 1]
        on_top, hangs = _place_label(bottom > _LABEL_ROOM, top < 1 - _LABEL_ROOM, prefer_below)
        ax.annotate(
            text,
            (middle, high if on_top else low),
            (0, -_LABEL_GAP if hangs else _LABEL_GAP),
            textcoords="offset points",
            ha="center",
            va="top" if hangs else "bottom",
            color=colour,
            fontsize="x-small",
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.8},
            parse_math=False,
            clip_on=True,
            in_layout=False,
        )
