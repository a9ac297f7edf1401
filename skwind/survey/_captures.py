"""Capture histories from the detections of several recorders.

It takes the detections and the recorders' positions. `_recorders_and_times` gives each detection
its recorder and its time, `_matching` groups them into calls, and the result has a row per call,
with a 1 for each recorder that heard it.
"""

import os
import warnings
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from skwind._validation.parameters import check_number, is_auto
from skwind._validation.types import StrPath
from skwind.batch._store.reviewed_run import open_run
from skwind.survey._checks import check_recorders
from skwind.survey._files import (
    each_call_once,
    read_detections,
    read_positions,
    read_recordings,
    searched_recordings,
)
from skwind.survey._matching import group_into_calls, sharing_distance
from skwind.survey._recorders_and_times import check_effort, find_recorders, find_times
from skwind.survey._verdicts import accepted, with_labels

#: A run's results or a folder of tables; one table; or each recorder's table by its name.
Detections: TypeAlias = StrPath | pd.DataFrame | dict[str, pd.DataFrame]

# The share of calls that may closely follow another without a warning.
_TOLERATED_NEAR_MISSES = 0.05
_TOLERATED_ANYWAY = 2  # In a small survey, that share would warn of a single call.


class Matched(NamedTuple):
    """Capture histories, the detections listed and used, and how far apart calls were shared."""

    captures: pd.DataFrame
    n_listed: int
    n_accepted: int
    max_distance: float


def make_captures(
    detections: Detections,
    recorders: StrPath | pd.DataFrame,
    *,
    clock_offset: float = 1.0,
    max_distance: float | str | None = "auto",
    speed_of_sound: float = 343.0,
    label: str | Sequence[str] | None = None,
    verdict: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Work out which recorders heard each call.

    Events at two recorders are one call if they overlap, or would with a shift no larger than the
    sound's travel time between the two plus ``clock_offset``.

    Parameters
    ----------
    detections : path, DataFrame or dict of DataFrame
        The ``detections.csv`` of ``skwind detect``; a folder with a Raven, Audacity or AviaNZ table
        for each recording; or events with ``start`` and ``end`` (s), ``recorder`` or ``file``, and
        optionally ``time``. A dict maps recorders' names to their events, on one time axis.
    recorders : path or DataFrame
        The recorders' names, and ``x`` and ``y`` in metres. A file belongs to the recorder whose
        name is one of its folders, or begins its name.
    clock_offset : float, default=1.0
        The most by which two recorders' clocks may differ, in seconds.
    max_distance : float, "auto" or None, default="auto"
        Recorders further apart than this, in metres, never share a call, so that distant calls
        are not joined by chance. "auto" is where most coincidences become chance; None is no limit.
    speed_of_sound : float, default=343.0
        The speed of sound, in metres per second.
    label : str or list of str, optional
        The labels to count. They must be given if the detections have several.
    verdict : str, optional
        The column of yes or no from a review; rows without a yes are left out. By default one
        named verdict, verified, valid, correct, confirmed, accepted or keep, if there is one.
    encoding : str, optional
        The code page of files that are not Unicode, such as "cp1250".

    Returns
    -------
    DataFrame of shape (n_calls, n_recorders)
        1 where a recorder detected a call, indexed by when the call was first detected.

    Examples
    --------
    >>> import pandas as pd
    >>> from skwind.survey import make_captures
    >>> recorders = pd.DataFrame({"recorder": ["hut", "ridge"], "x": [0, 300], "y": [0, 0]})
    >>> detections = pd.DataFrame(
    ...     {"recorder": ["hut", "ridge", "hut"], "start": [10, 11.2, 40], "end": [10.5, 11.6, 41]}
    ... )
    >>> make_captures(detections, recorders)
           hut  ridge
    start
    10.0     1      1
    40.0     1      0
    """
    matched = match_detections(
        detections, recorders, clock_offset, max_distance, speed_of_sound, label, verdict, encoding
    )
    return matched.captures


def match_detections(
    detections: Detections,
    recorders: StrPath | pd.DataFrame,
    clock_offset: float,
    max_distance: float | str | None,
    speed_of_sound: float,
    label: str | Sequence[str] | None,
    verdict: str | None,
    encoding: str | None,
) -> Matched:
    """As ``make_captures``, with the counts."""
    check_number("clock_offset", clock_offset, closed=True, hint=", in seconds")
    check_number("speed_of_sound", speed_of_sound, hint=", in metres per second")
    if max_distance is not None and not is_auto(max_distance):
        check_number("max_distance", max_distance, hint=' in metres, "auto" or None')

    positions, names = _named_positions(recorders, encoding)
    recordings = run = None
    if isinstance(detections, str | os.PathLike):
        recordings = read_recordings(detections, encoding)
        run = open_run(detections)
        detections = read_detections(detections, run, recordings, verdict, encoding)
    listed = _check_events(detections)
    events = with_labels(accepted(listed, verdict), label)
    if run is not None and recordings is not None:
        events, recordings = each_call_once(events, run), searched_recordings(run, label)
    if not len(events):
        return Matched(pd.DataFrame(columns=names, dtype=int), len(listed), 0, np.inf)

    heard_at = find_recorders(events, names)
    times = find_times(events, heard_at, recordings)
    check_effort(heard_at, names, recordings)
    starts = _seconds_since_first(times)
    ends = starts + (events["end"] - events["start"]).to_numpy()

    apart = cdist(positions, positions)
    travel = apart / speed_of_sound
    if is_auto(max_distance):
        # The middles of one call's events may differ by this much, at each pair of recorders.
        windows = travel + clock_offset + np.median(ends - starts)
        max_distance = sharing_distance(heard_at, (starts + ends) / 2, apart, windows)
    limit = float(max_distance or np.inf)
    travel[apart > limit] = -np.inf  # These recorders never share a call.

    calls, near_misses = group_into_calls(heard_at, starts, ends, travel, clock_offset)
    n_calls = calls.max() + 1
    if near_misses > max(_TOLERATED_ANYWAY, _TOLERATED_NEAR_MISSES * n_calls):
        warnings.warn(
            f"{near_misses} of {n_calls} calls follow hard on another, so others may have "
            "been joined by chance, which biases density. Allow less clock offset if the clocks "
            "are good, or detect whole bouts rather than syllables.",
            stacklevel=3,
        )

    histories = np.zeros((n_calls, len(names)), dtype=int)
    histories[calls, heard_at] = 1
    first_event_of_call = pd.Series(starts).groupby(calls).idxmin().to_numpy()
    captures = pd.DataFrame(histories, index=times[first_event_of_call], columns=names)
    return Matched(captures, len(listed), len(events), min(limit, float(apart.max())))


def _named_positions(
    recorders: StrPath | pd.DataFrame, encoding: str | None
) -> tuple[np.ndarray, list[str]]:
    what = "recorders"
    if isinstance(recorders, str | os.PathLike):
        what = str(recorders)
        recorders = read_positions(recorders, encoding=encoding)
    positions, names = check_recorders(recorders, what)
    if names is None:
        raise ValueError(f"{what}: needs a column 'recorder' of names, to match detections to.")
    return positions, names


def _seconds_since_first(times: pd.Index) -> np.ndarray:
    elapsed = times - times.min()
    if isinstance(times, pd.DatetimeIndex):
        elapsed = elapsed.total_seconds()
    return np.asarray(elapsed)


def _as_one_table(by_recorder: dict[str, pd.DataFrame]) -> pd.DataFrame:
    tables = [events.assign(recorder=name) for name, events in by_recorder.items() if len(events)]
    if not tables:
        return pd.DataFrame(columns=["start", "end"])
    return pd.concat(tables)


def _check_events(detections: pd.DataFrame | dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One table of events, whose starts and ends are numbers in order."""
    if isinstance(detections, dict):
        holds_tables = all(isinstance(events, pd.DataFrame) for events in detections.values())
        if holds_tables:
            detections = _as_one_table(detections)
    if not isinstance(detections, pd.DataFrame) or not {"start", "end"} <= set(detections.columns):
        raise ValueError(
            "detections must be a path, a DataFrame with 'start' and 'end', or a dict of those by "
            "recorder, such as dict(zip(names, detector.predict(X)))."
        )
    events = detections.reset_index(drop=True)
    for column in ("start", "end"):
        events[column] = pd.to_numeric(events[column], errors="coerce").astype(float)
    lengths = events["end"] - events["start"]
    valid = np.isfinite(lengths) & (lengths >= 0)
    if not valid.all():
        raise ValueError(
            f"Detection {valid.argmin() + 1} needs a start and an end in seconds, in that order."
        )
    return events
