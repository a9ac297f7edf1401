"""The picture of a parameter search.

It takes a search's ``cv_results_``. Each candidate's settings become a row of text, two parameters
are chosen as the axes, and each cell of their grid shows the best score among its candidates.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle
from sklearn.base import BaseEstimator

from skwind._validation.parameters import check_option, is_number
from skwind.plot._style import FLOOR, NARROW, get_axes

_MAX_NUMBERS = 120  # cells in which a score can still be read
_SCORE = "mean_test_"
_LIGHT = 0.55  # Beyond this share of the colour scale, a cell is light enough for black text.
# The widths at which text is wrapped, in characters.
_X_AXIS_WIDTH = 48  # shared among the columns
_NARROWEST_COLUMN = 8
_Y_LABEL_WIDTH = 24
_TITLE_WIDTH = 50


def search_results(
    search: BaseEstimator | Mapping[str, list | np.ndarray] | pd.DataFrame,
    x: str | None = None,
    y: str | None = None,
    *,
    metric: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a search's mean test scores over two of its parameters, as a heat map.

    Where other parameters vary too, a cell shows the best of their settings. The best cell is
    outlined, and one that failed or was not tried is blank.

    Parameters
    ----------
    search : fitted search, or its ``cv_results_``
        The search to draw, such as a ``GridSearchCV``.
    x, y : str, optional
        The parameters along and up, by their full names or their last parts, such as "tau". By
        default they are those with the most values.
    metric : str, optional
        Which score to draw, if ``scoring`` named several. By default it is the one of ``refit``,
        or else the first.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skwind import make_detector, plot
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, duration=12, random_state=0)
    >>> grid = {"noisefloorregressor__degree": [1, 2], "noisefloorregressor__tau": [0.2, 0.4]}
    >>> search = GridSearchCV(make_detector((1500, 2250)), grid, cv=2).fit(X, y)
    >>> plot.search_results(search, x="tau", y="degree").get_xlabel()
    'tau'
    """
    results = getattr(search, "cv_results_", search)
    if not isinstance(results, Mapping | pd.DataFrame) or "params" not in results:
        raise ValueError(
            f"search is {type(search).__name__}, with no results: give a GridSearchCV after its "
            "fit, or its cv_results_."
        )
    metrics = [key.removeprefix(_SCORE) for key in results if key.startswith(_SCORE)]
    if metric is None:
        refit = getattr(search, "refit", None)
        metric = refit if refit in metrics else metrics[0]
    scores = np.asarray(results[_SCORE + check_option("metric", metric, metrics)], float)

    settings = _settings(list(results["params"]))
    # A halving search tries a setting again with more data; its last score is the one to trust.
    last = ~settings.duplicated(keep="last").to_numpy()
    settings, scores = settings[last], scores[last]

    x, y = _choose_axes(settings, x, y)
    columns = settings[x]
    rows = settings[y] if y else pd.Series("", settings.index)
    cells = pd.Series(scores, settings.index).groupby([rows, columns], observed=False)
    grid = cells.max().unstack()

    ax = get_axes(ax, NARROW)
    image = ax.imshow(grid.to_numpy(float), cmap="cividis", aspect="auto", origin="lower")
    colorbar = ax.figure.colorbar(image, ax=ax, pad=0.02)
    colorbar.set_label(f"Mean test {metric}", parse_math=False)
    _write_scores(ax, grid.to_numpy(float), Normalize(*image.get_clim()))

    short_names = _short_names(settings)
    column_width = max(_NARROWEST_COLUMN, _X_AXIS_WIDTH // len(grid.columns))
    _label_axis(ax.xaxis, short_names[x], grid.columns, column_width)
    _label_axis(ax.yaxis, short_names[y] if y else "", grid.index, _Y_LABEL_WIDTH)
    hidden = []
    for name in settings:
        if name not in (x, y) and settings[name].nunique() > 1:
            hidden.append(short_names[name])
    if hidden:
        title = f"Each cell is the best over {', '.join(hidden)}"
        ax.set_title(textwrap.fill(title, _TITLE_WIDTH), loc="left")

    if np.isfinite(scores).any():
        best = int(np.nanargmax(scores))  # the first of equals, as the search itself chooses
        column = list(grid.columns).index(columns.iloc[best])
        row = list(grid.index).index(rows.iloc[best])
        corner = (column - 0.5, row - 0.5)
        ax.add_patch(Rectangle(corner, 1, 1, color=FLOOR, linewidth=3, fill=False, clip_on=False))
    return ax


def _settings(candidates: list[dict[str, object]]) -> pd.DataFrame:
    """A column of text per parameter, whose categories are in the order to draw them."""
    names = _distinct(chain(*candidates))
    if not names:
        raise ValueError("search varied no parameter, so there is no map to draw: give it a grid.")
    columns = {}
    for name in names:
        values = [candidate.get(name, "(not set)") for candidate in candidates]
        # Numbers go in rising order, and anything else in the order in which it was tried.
        numbers = [value for value in values if is_number(value)]
        in_order = sorted(numbers) if len(numbers) == len(values) else values
        categories = _distinct(map(_text, in_order))
        columns[name] = pd.Categorical([_text(value) for value in values], categories)
    return pd.DataFrame(columns)


def _distinct(texts: Iterable[str]) -> list[str]:
    """Each text once, in the order of first appearance."""
    return list(dict.fromkeys(texts))


def _text(value: object) -> str:
    """A value on one line, though an estimator prints itself on several."""
    if is_number(value):
        return f"{value:g}"
    return " ".join(str(value).split())


def _short_names(settings: pd.DataFrame) -> dict[str, str]:
    """For each parameter, the last part of its name; or all of it, if another ends the same."""
    last_parts = [name.split("__")[-1] for name in settings]
    short_names = {}
    for name, last_part in zip(settings, last_parts, strict=True):
        short_names[name] = last_part if last_parts.count(last_part) == 1 else name
    return short_names


def _full_name(settings: pd.DataFrame, axis: str, given: str | None) -> str | None:
    """The full name of the parameter that the user gave for an axis."""
    if given is None or given in list(settings):
        return given
    full_names = {short: name for name, short in _short_names(settings).items()}
    return full_names[check_option(axis, given, list(full_names))]


def _choose_axes(settings: pd.DataFrame, x: str | None, y: str | None) -> tuple[str, str | None]:
    """The full names of the parameters to draw. There is no second if only one varies."""
    x = _full_name(settings, "x", x)
    y = _full_name(settings, "y", y)
    if x is not None and x == y:
        raise ValueError(f"x and y are both {x!r}: give two different parameters.")

    # An axis that was not given takes the parameter with the most values.
    n_values = settings.nunique().sort_values(ascending=False, kind="stable")
    spare = [name for name in n_values.index if name not in (x, y)]
    if x is None:
        if y is not None and not spare:  # A lone parameter is drawn along, however it was asked.
            return y, None
        x = str(spare.pop(0))
    if y is None and spare and n_values[spare[0]] > 1:
        y = spare[0]
    return x, y


def _label_axis(axis: Axis, name: str, values: Sequence[str], width: int) -> None:
    labels = [textwrap.fill(value, width, max_lines=3, placeholder="...") for value in values]
    axis.set_ticks(range(len(values)), labels, parse_math=False)
    axis.set_label_text(name)


def _write_scores(ax: Axes, scores: np.ndarray, norm: Normalize) -> None:
    if scores.size > _MAX_NUMBERS:
        return
    for row, column in np.argwhere(np.isfinite(scores)):
        score = scores[row, column]
        colour = "black" if norm(score) > _LIGHT else "white"
        text = f"{score:.3f}" if abs(score) < 10 else f"{score:.0f}"  # as false alarms an hour are
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
