"""The events of several recordings: a table for each, or one table for all."""

import os
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from skwind._annotations.tables import check_events, join_rows
from skwind._audio.recording_list import RecordingList, index_of


class EventTables(RecordingList):
    """What ``predict`` returns: a list with a DataFrame of events for each recording.

    Examples
    --------
    >>> from skwind import make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, duration=12, snr=(20, 25), random_state=0)
    >>> events = make_detector((1500, 2250)).fit(X).predict(X)
    >>> events.to_frame()["recording"].tolist()
    [0, 0, 1, 1]
    """

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.concatenate:  # numpy does what it would with a plain list.
            return np.empty(0).__array_function__(function, (np.ndarray,), args, kwargs)
        # One object per recording, so that cross_val_predict can join the folds and reorder them.
        return np.fromiter(chain.from_iterable(args[0]), object)

    def to_frame(self, recordings: Sequence[object] | None = None) -> pd.DataFrame:
        """All the events as one table; see `concat_events`."""
        return concat_events(self, recordings)


def tables_like(X: object, tables: Iterable[pd.DataFrame]) -> EventTables:
    """These tables, with the index of X if X has one."""
    events = EventTables(tables)
    events.labels = index_of(X)
    return events


def concat_events(
    events: Sequence[pd.DataFrame], recordings: Sequence[object] | None = None
) -> pd.DataFrame:
    """Put the events of all recordings into one table.

    Parameters
    ----------
    events : list or array of DataFrame
        A table per recording, from ``predict`` or ``cross_val_predict``; or y.
    recordings : list, optional
        A name for each recording, such as X itself if it holds paths. By default, the index of X
        if it was a Series, and otherwise each recording's place in X.

    Returns
    -------
    DataFrame
        The column ``recording``, and then those of the tables.

    Examples
    --------
    >>> from skwind import concat_events
    >>> concat_events([[(1.0, 2.0)], [], [(5.0, 6.0)]], ["a.wav", "b.wav", "c.wav"])
      recording  start  end
    0     a.wav    1.0  2.0
    1     c.wav    5.0  6.0
    """
    tables = check_events(events, name="events")
    names = _names(events, recordings)
    if len(names) != len(tables):
        raise ValueError(
            f"recordings has {len(names)} names for {len(tables)} tables: give one for each."
        )
    whole = join_rows(tables or [pd.DataFrame(columns=["start", "end"])])
    whole.attrs = {}
    whole.insert(0, "recording", pd.Index(names).repeat([len(table) for table in tables]))
    return whole


def _names(events: Sequence[pd.DataFrame], recordings: Sequence[object] | None) -> list[object]:
    if recordings is None:
        index = events.labels if isinstance(events, RecordingList) else None
        return list(range(len(events)) if index is None else index)
    names: list[object] = []
    for place, recording in enumerate(recordings):
        if isinstance(recording, os.PathLike):
            names.append(os.fspath(recording))
        elif np.isscalar(recording):
            names.append(recording)
        else:  # An array of samples is named by its position.
            names.append(place)
    return names
