"""Calls as boxes in time and frequency."""

import numpy as np
import pandas as pd

from skwind._annotations.labels import ACCEPTED, UNREVIEWED, VERDICT, read_verdicts
from skwind._annotations.tables import intervals


def call_boxes(calls: pd.DataFrame, band: tuple[float, float], name: str) -> np.ndarray:
    """The start, end, low and high edge of each call that nobody has rejected, as (n, 4).

    ``band`` stands in for the edges that the table lacks. ``name`` is the table's, for errors.
    """
    try:
        edges = calls.reindex(columns=["low", "high"]).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: give low and high as numbers, in Hz ({error}).") from None
    is_reversed = edges[:, 0] > edges[:, 1]
    if is_reversed.any():
        row = is_reversed.argmax()
        raise ValueError(
            f"{name}, row {row}, runs from {edges[row, 0]:g} to {edges[row, 1]:g} Hz: give the "
            "lower edge as low, and the upper as high."
        )

    # AviaNZ and others write two zeros for a call with no band.
    is_unknown = np.isnan(edges) | (edges[:, 1:] == 0)
    boxes = np.hstack([intervals(calls), np.where(is_unknown, band, edges)])
    if VERDICT not in calls:
        return boxes
    return boxes[np.isin(read_verdicts(calls[VERDICT]), [ACCEPTED, UNREVIEWED])]
