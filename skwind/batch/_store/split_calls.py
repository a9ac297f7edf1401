"""Find the events whose call is counted under another event."""

from datetime import UTC

import numpy as np
import pandas as pd

from skwind._annotations.tables import intervals
from skwind.batch._find.clock import parse_start
from skwind.batch._store.searches import Search
from skwind.batch._store.verdict_matching import lie_mostly_within, overlapping_pairs

# A name gives the time only to the second, so files that seem this close may have no gap at all.
_CLOCK_RESOLUTION = 1.0  # seconds


def continuations(events: pd.DataFrame, files: pd.DataFrame, counted: np.ndarray) -> np.ndarray:
    """Which ``counted`` events continue one that ran to the end of the recorder's previous file.

    The two are within their search's ``max_gap``. ``files`` are as in `ReviewedRun`, and the
    events need ``file``, ``start``, ``end`` and ``label``.
    """
    file = pd.Categorical(events["file"])
    rows = files.index.get_indexer(file.categories)[file.codes]
    gaps = {
        own: max((s.max_gap for s in own), default=Search("").max_gap)
        for own in set(files["searches"])
    }
    max_gap = np.array([gaps[own] for own in files["searches"]])
    duration = files["duration"].to_numpy()
    counted = counted & (rows >= 0)

    def near_edge(distance: np.ndarray, files_by_row: np.ndarray) -> pd.DataFrame:
        own = np.flatnonzero(counted & (distance <= max_gap[rows]))
        labels = events["label"].iloc[own].to_numpy(object)
        columns = {"event": own, "row": files_by_row[rows[own]], "distance": distance[own]}
        return pd.DataFrame(columns | {"label": pd.Series(labels, dtype=object)})

    tails = near_edge(duration[rows] - events["end"].to_numpy(), _next_files(files))
    heads = near_edge(events["start"].to_numpy(), np.arange(len(files)))
    pairs = heads.merge(tails, on=["row", "label"], suffixes=("", "_before"))
    pairs = pairs[pairs["distance"] + pairs["distance_before"] <= max_gap[pairs["row"]]]
    pairs = pairs.sort_values("distance").drop_duplicates("event_before")
    continues = np.zeros(len(events), bool)
    continues[pairs["event"]] = True
    return continues


def repetitions(
    events: pd.DataFrame, counted: np.ndarray, accepted: np.ndarray, as_found: pd.DataFrame
) -> np.ndarray:
    """Which ``counted`` detections lie within an accepted call of their label.

    A later run may have split that call, or a run may have found it under two labels. The events
    begin with the detections, whose boxes and labels before the review are ``as_found``.
    """
    repeated = np.zeros(len(events), bool)
    calls = np.flatnonzero(counted & accepted)
    files, labels = (events[name].cat.codes.to_numpy() for name in ("file", "label"))
    rows = np.flatnonzero((counted & np.isin(files, files[calls]))[: len(as_found)])
    own, theirs, _ = overlapping_pairs(events.iloc[rows], events.iloc[calls])
    rows, calls = rows[own], calls[theirs]

    spans, call_spans = intervals(events.iloc[rows]), intervals(events.iloc[calls])
    is_part = lie_mostly_within(spans, call_spans) & (labels[rows] == labels[calls])
    # Of two accepted events, the longer counts, or else the first.
    excess = np.diff(call_spans)[:, 0] - np.diff(spans)[:, 0]
    gives_way = np.where(excess == 0, calls < rows, excess > 0)
    is_accepted_part = gives_way & _may_be_one_call(as_found, rows, calls)
    repeated[rows[is_part & (~accepted[rows] | is_accepted_part)]] = True
    return repeated


def _may_be_one_call(as_found: pd.DataFrame, rows: np.ndarray, calls: np.ndarray) -> np.ndarray:
    """Two accepted events are two animals if one was drawn, or one search found them nested."""
    is_drawn = calls >= len(as_found)
    first, second = as_found.iloc[rows], as_found.iloc[np.where(is_drawn, rows, calls)]
    is_one_search = first["label"].to_numpy() == second["label"].to_numpy()
    return ~is_drawn & ~(is_one_search & lie_mostly_within(intervals(first), intervals(second)))


def _next_files(files: pd.DataFrame) -> np.ndarray:
    """The row of the file that the same recorder began as each one ended; -1 if there is none."""
    began = [parse_start(text, "") for text in files["start_time"]]
    seconds = [
        time.replace(tzinfo=time.tzinfo or UTC).timestamp() if time else np.nan for time in began
    ]
    timeline = files[["recorder", "duration"]].reset_index(drop=True).assign(began=seconds)
    timeline = timeline[(files["copy_of"] == "").to_numpy()].sort_values(["recorder", "began"])
    following = timeline.assign(row=timeline.index).groupby("recorder")[["began", "row"]].shift(-1)
    pause = following["began"] - timeline["began"] - timeline["duration"]
    next_rows = following["row"].where(pause.abs() < _CLOCK_RESOLUTION)
    return next_rows.reindex(range(len(files))).fillna(-1).to_numpy(int)
