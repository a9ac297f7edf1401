"""The geometry of the page's charts, which templates/charts.html draws as SVG.

A survey may need hundreds of charts. So each series of bars is one path, and each heat map is an
image with one pixel for a cell.
"""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

# From the least to the most. Both darken evenly, so they can also be read in grey.
CALL_COLOURS = ("#ffffff", "#c6dbef", "#6baed6", "#2171b5", "#08306b")
WIND_COLOURS = ("#ffffff", "#fdd9b0", "#f59a4b", "#cf5409", "#7f2704")

_BAR_HEIGHT = 130  # pixels, as are all lengths here
_WIDEST_BAR = 36
_BAR_SHARE = 0.8  # of its column
_ROOM_FOR_INTERVALS = 2  # times the highest bar
_TICK_ROOM = 46  # that a label below a chart needs
_ROW_ROOM = 13  # and one beside it
_SHADES = 255  # The one colour that is left in an image's palette is for "not recorded".


class Tick(NamedTuple):
    """A label, and how far along its axis it stands."""

    at: float
    text: str


@dataclass(frozen=True)
class Bars:
    """The rate of calls found, in front of the corrected one. Each is the data of an SVG path."""

    width: float
    height: float
    counted: str
    corrected: str
    intervals: str
    unrecorded: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]


@dataclass(frozen=True)
class HeatMap:
    """Coloured cells, as the address of an image that is stretched over the chart."""

    width: float
    height: float
    image: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]


def bars(
    counted: np.ndarray,
    corrected: np.ndarray,
    intervals: np.ndarray,
    names: Sequence[str],
    width: float,
) -> Bars:
    """A bar for each name, and the ends of its interval. A rate that is NaN was not recorded."""
    highest = np.fmax.reduce(np.r_[counted, corrected], initial=0.0)
    # One very uncertain night must not flatten the rest, so its interval may run off the top.
    widest = np.fmax.reduce(intervals[:, 1], initial=highest)
    highest = min(widest, _ROOM_FOR_INTERVALS * highest) or widest
    step = round_up(highest / 4) if highest else 1.0
    steps = max(1, math.ceil(highest / step))
    scale = _BAR_HEIGHT / (steps * step)
    y_ticks = [Tick(_BAR_HEIGHT - n * step * scale, f"{n * step:,.6g}") for n in range(steps + 1)]

    column = width / len(names)
    bar_width = min(_BAR_SHARE * column, _WIDEST_BAR)
    return Bars(
        width=width,
        height=_BAR_HEIGHT,
        counted=_bar_path(counted * scale, column, bar_width),
        corrected=_bar_path(corrected * scale, column, bar_width),
        intervals=_interval_path(intervals * scale, column, bar_width / 3),
        unrecorded=_bar_path(np.isnan(counted) * _BAR_HEIGHT, column, column),
        x_ticks=_ticks(names, width, _TICK_ROOM),
        y_ticks=y_ticks,
    )


def heat_map(
    darkness: np.ndarray,
    colours: Sequence[str],
    rows: Sequence[str],
    columns: Sequence[str],
    size: tuple[float, float],
) -> HeatMap:
    """Cells whose ``darkness`` runs from 0 to 1. One that is NaN is left clear."""
    shades = np.rint(darkness.clip(0, 1) * (_SHADES - 1))
    image = Image.fromarray(np.nan_to_num(shades, nan=_SHADES).astype(np.uint8))
    image.putpalette(_palette(colours))
    file = io.BytesIO()
    image.save(file, "PNG", transparency=_SHADES)
    width, height = size
    return HeatMap(
        width=width,
        height=height,
        image=data_address(file.getvalue(), "image/png"),
        x_ticks=_ticks(columns, width, _TICK_ROOM),
        y_ticks=_ticks(rows, height, _ROW_ROOM),
    )


def data_address(content: bytes, media_type: str) -> str:
    """An address that holds a file in itself."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def round_up(value: float) -> float:
    """The least of 1, 2, 5, 10, 20 and so on, or of their tenths, that reaches a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= value)


def _bar_path(heights: np.ndarray, column: float, bar_width: float) -> str:
    shapes = []
    for place in np.flatnonzero(heights > 0):
        left = (place + 0.5) * column - bar_width / 2
        # However low a rate is, it must not look like none.
        top = _BAR_HEIGHT - max(1.0, heights[place])
        shapes.append(f"M{left:.1f} {_BAR_HEIGHT}V{top:.1f}h{bar_width:.1f}V{_BAR_HEIGHT}")
    return "".join(shapes)


def _interval_path(ends: np.ndarray, column: float, cap: float) -> str:
    """Error bars. An end that lies above the chart has no cap."""
    shapes = []
    for place in np.flatnonzero(~np.isnan(ends[:, 0])):
        middle = (place + 0.5) * column
        bottom, top = _BAR_HEIGHT - ends[place]
        shapes.append(f"M{middle:.1f} {bottom:.1f}V{max(top, 0):.1f}")
        shapes += [f"M{middle - cap / 2:.1f} {y:.1f}h{cap:.1f}" for y in (bottom, top) if y >= 0]
    return "".join(shapes)


def _ticks(names: Sequence[str], length: float, room: float) -> list[Tick]:
    """As many of the names as there is room for, at even steps."""
    cell = length / len(names)
    ticks = []
    for place in range(0, len(names), math.ceil(room / cell)):
        ticks.append(Tick((place + 0.5) * cell, names[place]))
    return ticks


def _palette(colours: Sequence[str]) -> bytes:
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    places = np.linspace(0, _SHADES - 1, len(colours))
    primaries = [np.interp(np.arange(_SHADES + 1), places, primary) for primary in anchors.T]
    return np.column_stack(primaries).round().astype(np.uint8).tobytes()
