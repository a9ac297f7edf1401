"""Prepare labelled sound for cross-validation, in which a sample is a recording."""

from collections.abc import Iterator, Sized

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from skwind._annotations.folds import NO_FOLD, assign_folds, count_calls, cut_between_calls
from skwind._annotations.labels import ACCEPTED, CHECKED, REJECTED, VERDICT
from skwind._annotations.tables import check_events, is_unlabelled, join_rows
from skwind._audio.recordings import Recording, check_recordings
from skwind._validation.parameters import check_integer, check_number
from skwind._validation.types import Calls, CallTable, Sound

__all__ = ["LabelledKFold", "partly_checked", "split_recording"]


class LabelledKFold(BaseCrossValidator):
    """K-fold cross-validation in which every fold has its share of each label's calls.

    Unlabelled recordings, which have None in y, are in every training set and in no test set. So
    is a recording that holds all the calls of some label. Nothing is shuffled.

    Parameters
    ----------
    n_splits : int, default=3

    Examples
    --------
    >>> from skwind.model_selection import LabelledKFold
    >>> y = ["owl", "owl", "", "", None]
    >>> [(train.tolist(), test.tolist()) for train, test in LabelledKFold(2).split(y, y)]
    [([1, 3, 4], [0, 2]), ([0, 2, 4], [1, 3])]
    """

    def __init__(self, n_splits: int = 3) -> None:
        self.n_splits = n_splits

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        """The number of folds."""
        return check_integer("n_splits", self.n_splits, 2)

    def split(
        self, X: Sized, y: Calls | None = None, groups: object = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the places of each fold's training and test recordings. ``groups`` is not used."""
        n_splits = self.get_n_splits()
        tables = check_events(y, len(X))
        is_labelled = np.array([not is_unlabelled(table) for table in tables])
        n_calls = count_calls(tables)
        folds = np.full(len(tables), NO_FOLD)
        weights = np.ones(is_labelled.sum())
        folds[is_labelled] = assign_folds(n_calls[is_labelled], weights, n_splits)

        if len(set(folds[n_calls.any(axis=1)]) - {NO_FOLD}) < n_splits:
            raise ValueError(
                f"n_splits={n_splits} needs that many recordings with calls of one label. Lower "
                "it, or cut long recordings with split_recording."
            )
        for fold in range(n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


def partly_checked(
    calls: CallTable = (), *, rejected: CallTable = (), checked: CallTable = ()
) -> pd.DataFrame:
    """Make the item of y for a recording in which not every call is labelled.

    The rest of the recording is unchecked. A learner takes it for background only where it does
    not sound like the calls, and a score ignores the events in it.

    Parameters
    ----------
    calls : DataFrame with ``start`` and ``end``, or array of shape (n, 2), default=()
        Calls that were marked, or events that were accepted. Times are in seconds.
    rejected : DataFrame or array of shape (n, 2), default=()
        Events that were not calls; or, if they have a ``label``, not calls of that kind.
    checked : DataFrame or array of shape (n, 2), default=()
        Stretches within which every call is among ``calls``.

    Returns
    -------
    DataFrame
        All those rows, with a ``verdict`` of "accepted", "rejected" or "checked".

    Examples
    --------
    >>> from skwind.model_selection import partly_checked
    >>> partly_checked([(3.0, 3.8)], rejected=[(71.0, 71.5)], checked=[(0.0, 60.0)])
       start   end   verdict
    0    3.0   3.8  accepted
    1   71.0  71.5  rejected
    2    0.0  60.0   checked
    """
    kinds = [
        ("calls", calls, ACCEPTED),
        ("rejected", rejected, REJECTED),
        ("checked", checked, CHECKED),
    ]
    tables = []
    for name, rows, verdict in kinds:
        (table,) = check_events([rows], name=name)
        tables.append(table.assign(**{VERDICT: verdict}))
    return join_rows(tables)


def split_recording(
    recording: Sound,
    calls: CallTable,
    duration: float = 60.0,
    *,
    sample_rate: float | None = None,
    channel: int | None = 0,
) -> tuple[list[tuple[np.ndarray, float]], list[pd.DataFrame]]:
    """Cut one labelled recording into pieces, never through a call.

    Pieces of one recording share its weather and its animals. For a fair score over several,
    give each recording's pieces the same group, and use `GroupKFold`.

    Parameters
    ----------
    recording : path, 1-D array, or (array, rate)
        The sound to cut.
    calls : DataFrame with ``start`` and ``end``, or array of shape (n, 2)
        The recording's labelled calls, with times in seconds.
    duration : float, default=60.0
        About how long a piece is, in seconds. Each cut moves to the nearest gap between calls.
    sample_rate : float or None, default=None
        The pieces' rate, in Hz; None keeps that of a file or a pair. A plain array needs it.
    channel : int or None, default=0
        The channel to keep; None is the mean of all.

    Returns
    -------
    X : list of (array, rate)
        The pieces, in memory, as float32.
    y : list of DataFrame
        Their calls, with all their columns, timed from the start of each piece.

    Examples
    --------
    >>> import numpy as np
    >>> from skwind.model_selection import split_recording
    >>> X, y = split_recording((np.zeros(20 * 8000), 8000), [(8, 10.5), (15, 16)], duration=10)
    >>> [len(samples) / rate for samples, rate in X], y[1].to_numpy().tolist()
    ([11.5, 8.5], [[3.5, 4.5]])
    """
    check_number("duration", duration, hint=", in seconds")
    (source,) = check_recordings([recording])
    (table,) = check_events([calls], name="calls")

    rate = sample_rate
    if rate is None and not source.is_plain_array:
        rate = source.sample_rate
    rate = check_number("sample_rate", rate, hint=", the rate of the array in Hz")

    whole = Recording(source.name, source.read(rate, channel)[:, np.newaxis], rate)
    pieces = cut_between_calls(whole, table, duration)
    X = [(np.ravel(piece.recording.source), rate) for piece in pieces]
    y = [piece.table for piece in pieces]
    return X, y
