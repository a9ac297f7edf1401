"""Names for the forms that X, y and models may take.

A step that takes sound has ``X: Recordings``, and a later step has ``X: Sequence[BandEnergies]``.
Models are described by protocols, so that reading a table does not have to import scikit-learn.
"""

import os
from collections.abc import Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

StrPath: TypeAlias = str | os.PathLike[str]
#: One item of X: a path, samples, or samples and their rate.
Sound: TypeAlias = StrPath | np.ndarray | tuple[np.ndarray, float]
#: X, for a step that takes sound. A DataFrame has a row of samples, or one path, per recording.
Recordings: TypeAlias = Sequence[Sound] | np.ndarray | pd.Series | pd.DataFrame
#: One item of y: a table with ``start`` and ``end``, or such pairs.
CallTable: TypeAlias = pd.DataFrame | np.ndarray | Sequence[tuple[float, float]]
#: One item of y: the label, or labels, of calls that are somewhere in the recording.
WeakLabel: TypeAlias = str | Sequence[str]
#: y, or the events that are compared with it. In y, None marks an unlabelled recording.
Calls: TypeAlias = Sequence[CallTable | WeakLabel | None] | np.ndarray | pd.Series
#: A seed, as scikit-learn takes one.
Seed: TypeAlias = int | np.random.RandomState | None


class Estimator(Protocol):
    """Anything that scikit-learn can clone: a step, a Pipeline, a search or a classifier."""

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Give the parameters by name."""


@runtime_checkable
class EventFinder(Protocol):
    """A model that finds events: all that `skwind.batch` and `skwind.metrics` ask of one.

    ``predict`` is the only method that it needs. A model that wraps others may also have
    ``trace(X, *, detail=True)``, which returns a list of `Trace` as the function `trace` does.
    That lets `skwind.plot.overview` and `EventClassifier` see its band energies, and lets
    `skwind.batch` measure the wind. A Pipeline needs no such method.
    """

    def predict(self, X: Recordings) -> Sequence[pd.DataFrame]:
        """Give a table per recording, with ``start``, ``end``, ``low``, ``high`` and ``score``."""


#: What may be saved, run on a folder or looked into.
Model: TypeAlias = Estimator | EventFinder
