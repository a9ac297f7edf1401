"""The curve of recall against false alarms per hour."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from skwind._validation.types import Calls
from skwind.metrics import event_curve, false_alarms_per_hour
from skwind.metrics._matching import paired
from skwind.plot._style import (
    DETECTED,
    FALSE_ALARM,
    FLOOR,
    MEASURED,
    NARROW,
    TRUTH,
    get_axes,
    legend,
)

_COLOURS = (DETECTED, FLOOR, TRUTH, FALSE_ALARM, MEASURED)
_DASHES = ("-", "--", "-.", ":")


def recall_curve(
    y_true: Calls,
    y_pred: Calls,
    *,
    durations: ArrayLike | None = None,
    min_iou: float = 0.0,
    collar: float | None = None,
    ax: Axes | None = None,
    **line_options: Any,
) -> Axes:
    """Draw recall against false alarms per hour, as the least ``score`` that is kept is lowered.

    The curve ends in a dot, at all of the detections; a low ``penalty`` takes it further. Draw
    several detectors on one Axes to compare them.

    Parameters
    ----------
    y_true, y_pred : list with an item per recording
        The true calls, and the detections with their ``score``.
    durations : float or list of float, optional
        The recordings' lengths in seconds, or their sum. A detector's own tables know it.
    min_iou : float, default=0.0
        The least intersection over union of a matched pair. With 0, any overlap will do.
    collar : float or None, default=None
        If given, a pair's starts, and its ends, also differ by at most this many seconds.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    **line_options
        These are passed to ``ax.plot``, such as ``label`` and ``color``.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skwind import make_detector, plot
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, snr=(-3, 6), random_state=0)
    >>> events = make_detector((1500, 2250), penalty=1.0).fit_predict(X)
    >>> plot.recall_curve(y, events, label="adjusted").get_xlabel()
    'False alarms per hour'
    """
    calls = sum(len(table) for table, _ in paired(y_true, y_pred))
    if calls == 0:
        raise ValueError("y_true holds no calls, so there is no recall to draw: label some.")
    hits, false_alarms, _ = event_curve(y_true, y_pred, min_iou=min_iou, collar=collar)
    # The curve starts where no detection is kept.
    recall = np.append(0, hits) / calls
    false_alarms = np.append(0, false_alarms)
    # It ends where all are kept. The metric gives that rate, and the others are in proportion.
    last_rate = false_alarms_per_hour(
        y_true, y_pred, durations=durations, min_iou=min_iou, collar=collar
    )
    rates = false_alarms * last_rate / max(false_alarms[-1], 1)

    ax = get_axes(ax, NARROW)
    drawn = len(ax.lines)  # Each further curve on these axes gets its own colour and dashes.
    style: dict[str, Any] = {
        "color": _COLOURS[drawn % len(_COLOURS)],
        "linestyle": _DASHES[drawn % len(_DASHES)],
        "drawstyle": "steps-post",
        "marker": "o",
        "markevery": [-1],
    }
    style |= normalize_kwargs(line_options, Line2D)  # so that the user's c= replaces color=
    ax.plot(rates, recall, **style)

    most = max(np.asarray(line.get_xdata()).max() for line in ax.lines)
    if most == 0:  # Without false alarms the axis still needs a length.
        most = 1.0
    ax.set(xlabel="False alarms per hour", ylabel="Recall (share of calls found)")
    ax.set(xlim=(-0.03 * most, 1.05 * most), ylim=(-0.02, 1.04))
    ax.grid(True, alpha=0.3)
    legend(ax, inside="lower right")
    return ax
