"""Add up the segments of a survey into hours, nights, recorders or the whole."""

import numpy as np
import pandas as pd
from scipy import sparse

from skwind.report._audibility import Audibility
from skwind.report._audibility_model import GRID
from skwind.report._rates import add_estimates
from skwind.report._survey import Survey

#: The columns that tell a table's rows apart, besides the label.
PERIODS = {
    "hour": ["recorder", "hour", "night"],
    "night": ["recorder", "night"],
    "recorder": ["recorder"],
    "survey": [],
}
_COUNTS = ["events", "accepted", "rejected", "drawn"]
_LEAST_MEASURED = 0.5  # of a row's audio must have a floor, for that to stand for the whole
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
    "calls": 2,
    "calls_low": 2,
    "calls_high": 2,
    "corrected_rate_low": 3,
    "corrected_rate_high": 3,
}


def activity_table(survey: Survey, by: str) -> pd.DataFrame:
    """A row for each recorder, label and period, in that order."""
    keys = PERIODS[by]
    in_order = survey.segments.sort_values(["recorder", "moment"], kind="stable")
    groups = in_order.assign(survey=0).groupby(keys or "survey", sort=False)
    rows = groups.size().reset_index()[keys]
    row_of_segment = groups.ngroup().sort_index().to_numpy()

    tables = []
    for label, listening in survey.listening.items():
        table = rows.assign(label=label).join(totals(survey, label, row_of_segment))
        if listening is not None and keys:  # The recorders' gains differ, so they have no median.
            table["noise_db"] += listening.calm[table["recorder"]].to_numpy()
        else:
            table["noise_db"] = np.nan
        # Where a label was not searched for, no calls is not a count of 0.
        is_searched = np.bincount(row_of_segment, survey.searched[label]) > 0
        tables.append(table[is_searched | table[_COUNTS].any(axis=1)])

    table = pd.concat(tables).sort_values(keys[:1], kind="stable").reset_index(drop=True)
    table.loc[table["calls"].isna(), ["corrected_rate_low", "corrected_rate_high"]] = np.nan
    return table[[*keys[:1], "label", *keys[1:], *_MEASURES, "withheld"]].round(_MEASURES)


def totals(survey: Survey, label: str, row_of_segment: np.ndarray) -> pd.DataFrame:
    """One label's measures, for rows that each gather some segments.

    ``noise_db`` is over the calm. Where ``calls`` is NaN, the corrected rate and its interval take
    every event for a call.
    """
    segments = np.arange(len(row_of_segment))
    membership = sparse.csr_array((np.ones(len(segments)), (row_of_segment, segments)))
    effort = sparse.csr_array(membership.multiply(survey.searched[label]))

    has_label = survey.events["label"] == label
    counts = pd.DataFrame()
    for name in [*_COUNTS, "open"]:
        own = survey.events["segment"].to_numpy()[has_label & survey.events[name]]
        counts[name] = np.bincount(own, minlength=len(segments))
    table = pd.DataFrame(membership @ counts.to_numpy(), columns=counts.columns).astype(int)
    table["seconds"] = effort @ survey.segments["seconds"].to_numpy()
    table[["noise_db", "audible"]] = np.nan
    if (listening := survey.listening[label]) is not None:
        table["noise_db"], table["audible"] = _noise_in_rows(listening, effort, table["seconds"])
    table["audible_seconds"] = table["audible"] * table["seconds"]
    return add_estimates(table, survey, label, counts, membership, effort)


def _noise_in_rows(
    listening: Audibility, effort: sparse.csr_array, seconds: pd.Series
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's median noise in dB, and its audible share; NaN where too little was measured."""
    measured = effort @ listening.noise_seconds.sum(axis=1)
    is_known = (measured > 0) & (measured >= _LEAST_MEASURED * seconds.to_numpy())
    measured = np.where(is_known, measured, np.nan)

    medians = []
    for first in range(0, len(seconds), _ROWS_AT_ONCE):
        noise_seconds = effort[first : first + _ROWS_AT_ONCE] @ listening.noise_seconds
        elapsed = noise_seconds.toarray().cumsum(axis=1)
        medians.append(GRID[np.argmax(elapsed >= elapsed[:, -1:] / 2, axis=1)])
    noise = np.where(is_known, np.concatenate(medians), np.nan)
    return noise, effort @ listening.audible_seconds / measured
