"""Lists with an item per recording that also carry X's index and sample rate."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
import pandas as pd

_Item = TypeVar("_Item")


class RecordingList(list):
    """A list with an item per recording.

    ``labels`` is the pandas index of X, by which `ColumnTransformer` joins a table of features to
    the rest. ``sample_rate`` is that of the items, if they are a denoiser's plain arrays.
    """

    labels: pd.Index | None = None
    sample_rate: float | None = None


def index_of(X: object) -> pd.Index | None:
    """The pandas index of X, if it has one."""
    if isinstance(X, pd.Series | pd.DataFrame):
        return X.index
    return X.labels if isinstance(X, RecordingList) else None


def with_index_of(X: object, items: Iterable[_Item]) -> list[_Item]:
    """A list of ``items`` that keeps the index of X, if X has one."""
    labels = index_of(X)
    if labels is None:
        return list(items)
    indexed = RecordingList(items)
    indexed.labels = labels
    return indexed


def at_rate(arrays: list[np.ndarray], sample_rate: float) -> RecordingList:
    """Mark a new list of arrays with their rate, so that a step at another rate resamples them."""
    marked = arrays if isinstance(arrays, RecordingList) else RecordingList(arrays)
    marked.sample_rate = sample_rate
    return marked
