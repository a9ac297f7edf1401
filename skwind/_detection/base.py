"""The base class of a pipeline's last step.

A subclass finds the events in one recording's adjusted `BandEnergies`. This class runs it on each
recording, and brings what it returns into the form of every detector's tables.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skwind._annotations.tables import check_events
from skwind._bands.energies import BandEnergies
from skwind._bands.step import BandStep
from skwind._detection.protocol import EventFinderMixin
from skwind._estimator.base import map_recordings
from skwind._estimator.event_tables import EventTables, tables_like
from skwind._validation.types import Calls, CallTable

COLUMNS = pd.Index(["start", "end", "low", "high", "score"])


class BaseDetector(EventFinderMixin[Sequence[BandEnergies]], BandStep, ABC):
    """Base class for a last step, which finds events in wind-adjusted energies.

    A subclass writes `detect`, and gets ``fit``, ``predict``, ``fit_predict`` and ``score``. One
    that learns from y also writes ``fit``, and keeps what it learns in attributes that end in
    ``_``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skwind import make_detector
    >>> from skwind.base import BaseDetector
    >>> from skwind.datasets import make_survey
    >>> class Loudest(BaseDetector):
    ...     def detect(self, bands):
    ...         level = bands.energies[:, bands.target_bands].mean(axis=1)
    ...         start = level.argmax() * bands.window
    ...         return [(start, start + bands.window)]
    >>> X, y = make_survey(1, duration=6, snr=(20, 25), random_state=0)
    >>> make_pipeline(*make_detector((1500, 2250))[:3], Loudest()).fit(X).score(X, y)
    1.0
    """

    _stage = "adjusted"

    @abstractmethod
    def detect(self, bands: BandEnergies) -> CallTable:
        """Find the events in one recording.

        Returns
        -------
        DataFrame, or array of shape (n, 2)
            ``start`` and ``end`` in seconds. Where they are left out, ``low`` and ``high`` become
            the target's edges, and ``score`` becomes 1.
        """

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Check that X is the output of `LogSpectralSubtractor`. Nothing is learnt."""
        self.n_bands_ = len(self._check_input(X)[0].dof)
        return self

    def predict(self, X: Sequence[BandEnergies]) -> EventTables:
        """Find the events in each recording.

        Returns
        -------
        list of DataFrame
            One per recording, sorted by start: ``start`` and ``end`` in seconds, ``low`` and
            ``high`` in Hz, and ``score``, which is larger for more confident events.
            ``attrs["duration"]`` is the recording's length in seconds.
        """
        check_is_fitted(self)
        n_jobs = getattr(self, "n_jobs", None)
        tables = map_recordings(self._predict_one, self._check_input(X), n_jobs)
        return tables_like(X, tables)

    def _check_input(self, X: Sequence[BandEnergies]) -> list[BandEnergies]:
        return self._check_bands(X)

    def _predict_one(self, bands: BandEnergies) -> pd.DataFrame:
        events = self.detect(bands)
        if not (isinstance(events, pd.DataFrame) and _is_complete(events)):
            (events,) = check_events([events], name=f"{type(self).__name__}.detect's result")
            events = _complete(events, bands)
        events.attrs["duration"] = bands.duration
        return events


def _is_complete(events: pd.DataFrame) -> bool:
    """Whether a table already has the standard columns first, and is sorted."""
    has_columns = list(events.columns[: len(COLUMNS)]) == list(COLUMNS)
    return has_columns and events["start"].is_monotonic_increasing


def _complete(events: pd.DataFrame, bands: BandEnergies) -> pd.DataFrame:
    """Add the standard columns that are missing, put them first, and sort by start."""
    all_bands = list(range(len(bands.dof)))
    low, high = bands.span(bands.target_bands or all_bands)
    for name, default in {"low": low, "high": high, "score": 1.0}.items():
        if name not in events:
            events = events.assign(**{name: default})
    columns = [*COLUMNS, *events.columns.drop(COLUMNS)]
    return events[columns].sort_values("start", kind="stable", ignore_index=True)
