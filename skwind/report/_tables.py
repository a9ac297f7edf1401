"""Add up the stretches of a survey into hours, nights or recorders."""

import numpy as np
import pandas as pd
from scipy import sparse

from skwind.report._audibility import GRID
from skwind.report._listening import FEWEST_CALLS, Listening
from skwind.report._survey import Survey

#: The columns that tell a table's rows apart, besides the label.
PERIODS = {
    "hour": ["recorder", "hour", "night"],
    "night": ["recorder", "night"],
    "recorder": ["recorder"],
}
COUNTS = ["events", "accepted", "rejected", "drawn"]
#: Where less than this share was audible, a corrected rate would be little but chance.
LEAST_AUDIBLE = 0.05
_LEAST_MEASURED = 0.5  # of a row's audio must have a floor, for that to stand for the whole
_HOUR = 3600  # seconds
_ROWS_AT_ONCE = 4096  # of noise levels, which are held sparse until then
_MEASURES = {  # with the decimals that they are given to
    "events": 0,
    "seconds": 3,
    "rate": 3,
    "noise_db": 1,
    "audible": 4,
    "audible_seconds": 3,
    "corrected_rate": 3,
    "accepted": 0,
    "rejected": 0,
    "drawn": 0,
}


def activity_table(survey: Survey, by: str) -> pd.DataFrame:
    """A row for each recorder, label and period, in that order."""
    recorder, *period = keys = PERIODS[by]
    in_order = survey.stretches.sort_values(["recorder", "moment"], kind="stable")
    groups = in_order.groupby(keys, sort=False)
    rows = groups.size().reset_index()[keys]
    row_of_stretch = groups.ngroup().sort_index().to_numpy()

    tables = []
    for label, listening in survey.listening.items():
        searched = survey.searched[label]
        seconds = np.bincount(row_of_stretch, survey.stretches["seconds"] * searched)
        table = rows.assign(label=label, seconds=seconds, noise_db=np.nan, audible=np.nan)
        has_label = survey.events["label"] == label
        for name in COUNTS:
            stretches = survey.events["stretch"].to_numpy()[has_label & survey.events[name]]
            table[name] = np.bincount(row_of_stretch[stretches], minlength=len(rows))
        if listening is not None:
            table["noise_db"], table["audible"] = _noise_in_rows(listening, table, row_of_stretch)
        table["audible_seconds"] = table["audible"] * table["seconds"]
        # Where a label was not searched for, no calls is not a count of 0.
        is_shown = (np.bincount(row_of_stretch, searched) > 0) | table[COUNTS].any(axis=1)
        tables.append(_with_rates(table[is_shown], listening))

    table = pd.concat(tables).sort_values("recorder", kind="stable", ignore_index=True)
    return table[[recorder, "label", *period, *_MEASURES]].round(_MEASURES)


def pooled(rows: pd.DataFrame, groups: pd.Series, listening: Listening | None) -> pd.DataFrame:
    """Add up rows of one label's `activity_table`, into a row for each group."""
    rows = rows.assign(measured=rows["seconds"].where(rows["audible"].notna()))
    sums = rows.groupby(groups)[[*COUNTS, "seconds", "audible_seconds", "measured"]].sum()
    is_known = sums["measured"] >= _LEAST_MEASURED * sums["seconds"]
    sums["audible"] = (sums["audible_seconds"] / sums["measured"]).where(is_known)
    # Calls that have no effort beside them are counted, but raise no rate.
    with_effort = rows[COUNTS].mul(rows["seconds"] > 0, axis=0).groupby(groups).sum()
    return _with_rates(sums.assign(**with_effort), listening).assign(**sums[COUNTS])


def _with_rates(table: pd.DataFrame, listening: Listening | None) -> pd.DataFrame:
    """Add calls per hour, as counted and as corrected, to counts with their ``audible`` share."""
    hours = table["seconds"].where(table["seconds"] > 0) / _HOUR
    audible = table["audible"].where(table["audible"] >= LEAST_AUDIBLE)
    # A drawn call is one that the detector missed, and so one of those that the correction adds.
    detected = table["events"] - table["drawn"]
    corrected = np.maximum(detected / audible, table["events"])
    if listening is None or listening.calls < FEWEST_CALLS:
        corrected = np.nan
    return table.assign(rate=table["events"] / hours, corrected_rate=corrected / hours)


def _noise_in_rows(
    listening: Listening, rows: pd.DataFrame, row_of_stretch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's median noise in dB, and its audible share; NaN where too little was measured."""
    stretches = np.arange(len(row_of_stretch))
    membership = sparse.csr_array((np.ones(len(stretches)), (row_of_stretch, stretches)))
    noise_seconds = membership @ listening.noise_seconds
    measured = noise_seconds.sum(axis=1)
    is_known = (measured > 0) & (measured >= _LEAST_MEASURED * rows["seconds"].to_numpy())
    measured = np.where(is_known, measured, np.nan)

    medians = []
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        elapsed = noise_seconds[first : first + _ROWS_AT_ONCE].toarray().cumsum(axis=1)
        medians.append(GRID[np.argmax(elapsed >= elapsed[:, -1:] / 2, axis=1)])
    noise = listening.calm[rows["recorder"]].to_numpy() + np.concatenate(medians)
    return np.where(is_known, noise, np.nan), membership @ listening.audible_seconds / measured
