"""The look that the plots share: colours, figures, axes and legends."""

from typing import Literal

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

# From Okabe and Ito's palette, which stays distinct with any kind of colour blindness.
DETECTED = "#0072B2"
FALSE_ALARM = "#E69F00"
TRUTH = "#009E73"
FLOOR = "#D55E00"
TARGET = "#F0E442"
MEASURED = "#222222"
MUTED = "#999999"
SILENCE = "#E9E2F3"
LABEL_COLOURS = (MEASURED, FLOOR, "#CC79A7", "#56B4E9", MUTED)

# Figure sizes in inches: for pictures over time, and for the rest.
WIDE = (10.0, 3.2)
NARROW = (6.4, 4.2)

TIME = "Time (s)"
FREQUENCY = "Frequency (Hz)"
LEVEL = "Level (dB)"
ABOVE_FLOOR = "Above the floor (dB)"


def new_figure(size: tuple[float, float]) -> Figure:
    """A pyplot figure. pyplot is imported only now, since callers with their own need none."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def get_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """The caller's axes, or new ones of ``size`` inches."""
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise ValueError(f"ax is {type(ax).__name__}: give one matplotlib Axes, or None.")
    return ax


def label_log_axis(axis: Axis, low: float, high: float) -> None:
    """Put plain numbers, not powers of ten, on a logarithmic axis that spans (low, high)."""
    # Over three decades or more, there is room for only one number in each.
    ticks_in_a_decade = (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(LogLocator(subs=ticks_in_a_decade))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def label_silence(ax: Axes) -> None:
    """Explain why the axes are empty."""
    ax.text(0.5, 0.6, "Digital silence", transform=ax.transAxes, ha="center", color=MUTED)


def legend(ax: Axes, inside: Literal["best", "lower right"] | None = None) -> None:
    """List what is labelled: in a row above the axes, where it hides nothing, or ``inside``."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    if inside is not None:
        box = ax.legend(handles, labels, fontsize="small", loc=inside)
    else:
        box = ax.legend(
            handles,
            labels,
            fontsize="small",
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(handles),
            borderaxespad=0,
            columnspacing=1.2,
            handlelength=1.6,
            frameon=False,
        )
    for text in box.get_texts():
        text.set_parse_math(False)  # A user's label may hold dollar signs.
