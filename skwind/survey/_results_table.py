"""From one set of detections to one column of the table of results."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind.survey._captures import Matched
from skwind.survey._model import SpatialCaptureRecapture

_INTERVAL_QUANTILES = [0.025, 0.975]
# From here up, three digits would show a value as "100.", and then with an exponent.
_SHOWN_WHOLE = 99.95


class Result(NamedTuple):
    """A fitted model, its figures by name, and its bootstrap if it has one."""

    model: SpatialCaptureRecapture
    figures: dict[str, str | float]
    resamples: pd.DataFrame | None


def estimate(
    model: SpatialCaptureRecapture,
    matched: Matched,
    n_resamples: int,
    n_jobs: int,
    seed: int,
) -> Result:
    """Fit the model, and gather its figures."""
    captures, listed, used, max_distance = matched
    model.fit(captures)
    resamples = None
    error = model.density_se_
    interval = model.density_interval_
    if n_resamples and model.converged_:
        resamples = model.bootstrap(n_resamples, n_jobs=n_jobs, random_state=seed)
        error = resamples["density"].std()
        interval = tuple(resamples["density"].quantile(_INTERVAL_QUANTILES))

    lower, upper = interval
    recorders_per_call = captures.sum(axis=1)
    unit = "calls/ha" if model.survey_length == 1 else "calls/ha per unit time"
    parameters = model.estimates_["estimate"].drop("density").rename({"sigma": "sigma (m)"})
    figures = {
        "Total detections": listed,
        "Detections used": used,
        "Reviewed (%)": 100 * model.fraction_reviewed,
        "Calls": model.n_calls_,
        "Calls heard twice or more": int((recorders_per_call > 1).sum()),
        "Matched across (m)": max_distance,
        "Buffer (m)": model.buffer_,
        **parameters.to_dict(),
        f"Density ({unit})": model.density_,
        "Density SE": error,
        "Density CoV (%)": 100 * error / model.density_,
        "95% interval, lower": lower,
        "95% interval, upper": upper,
        "AIC": model.aic_,
        "Errors from": "bootstrap" if resamples is not None else "likelihood",
        "Converged": "yes" if model.converged_ else "NO",
    }
    return Result(model, figures, resamples)


def table_rows(results: dict[str, Result]) -> list[list[str | float]]:
    """A row for each figure, led by its name."""
    columns = [result.figures for result in results.values()]
    rows: list[list[str | float]] = []
    for name in columns[0]:
        rows.append([name, *(figures[name] for figures in columns)])
    return rows


def table_text(results: dict[str, Result]) -> str:
    """The table for a terminal."""
    cells = {}
    for name, *values in table_rows(results):
        cells[name] = [_show(str(name), value) for value in values]
    table = pd.DataFrame.from_dict(cells, orient="index", columns=list(results))
    return table.to_string(col_space=12)


def _show(name: str, value: str | float) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "-"
    if name == "AIC" or name.endswith("(%)"):
        return f"{value:.1f}"
    if value >= _SHOWN_WHOLE:
        return f"{value:.0f}"
    return f"{value:#.3g}"
