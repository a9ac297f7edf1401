"""What a model that finds events must offer, and functions that inspect such a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skwind._annotations.labels import class_keys
from skwind._annotations.tables import check_events
from skwind._audio.recordings import USUAL_RATE
from skwind._bands.energies import BandEnergies
from skwind._detection.scores import WindowScores
from skwind._estimator.base import SoundTransformer
from skwind._validation.types import Calls
from skwind._validation.types import EventFinder as EventFinder
from skwind.metrics._detection import weighted_f1

#: The type of X: sound for a whole model, and band energies for a Pipeline's last step.
Input = TypeVar("Input")


@dataclass(frozen=True, eq=False)
class Trace:
    """One recording's events, and the intermediate results that led to them.

    Attributes
    ----------
    events : DataFrame
        The table that ``predict`` gives.
    bands : BandEnergies or None
        The energies before any subtraction, with their floor if the model fits one.
    adjusted : BandEnergies or None
        The energies after subtraction.
    scores : WindowScores or None
        The scores of a model that classifies windows.

    Examples
    --------
    >>> from skwind import make_detector
    >>> from skwind.base import trace
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, snr=(20, 25), random_state=0)
    >>> (seen,) = trace(make_detector((1500, 2250)).fit(X), X)
    >>> len(seen.events), seen.adjusted.shape, seen.scores
    (2, (120, 32), None)
    """

    events: pd.DataFrame
    bands: BandEnergies | None = None
    adjusted: BandEnergies | None = None
    scores: WindowScores | None = None


def can_predict(model: object) -> bool:
    """Whether a model has ``predict``. ``isinstance`` would say so of every Pipeline."""
    return hasattr(model, "predict")


class EventFinderMixin(Generic[Input]):
    """Gives ``score`` and ``fit_predict`` to an estimator whose ``predict`` finds events.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn.base import BaseEstimator
    >>> from skwind.base import EventFinderMixin
    >>> class FirstSecond(EventFinderMixin, BaseEstimator):
    ...     def fit(self, X, y=None):
    ...         return self
    ...     def predict(self, X):
    ...         return [pd.DataFrame({"start": [0.0], "end": [1.0]}) for _ in X]
    >>> FirstSecond().score([np.zeros(32000)], [[(0.2, 0.8)]])
    1.0
    """

    def fit(self, X: Input, y: Calls | None = None) -> Self:
        """Check the parameters, and learn what there is to learn."""
        raise NotImplementedError

    def predict(self, X: Input) -> Sequence[pd.DataFrame]:
        """Find the events in each recording."""
        raise NotImplementedError

    def fit_predict(self, X: Input, y: Calls | None = None) -> Sequence[pd.DataFrame]:
        """Fit, then find the events in the same recordings."""
        return self.fit(X, y).predict(X)

    def score(self, X: Input, y: Calls, sample_weight: Sequence[float] | None = None) -> float:
        """The F1 of the events, matched one to one with the calls in y and pooled over X.

        If the model learns labels and y has them, a match needs the same label.
        ``sample_weight`` gives a weight to each recording's calls and events.
        """
        events = self.predict(X)
        tables = check_events(y, len(events))
        if hasattr(self, "classes_") and any("label" in table for table in tables):
            named = [table.assign(label=class_keys(table)) for table in tables]
            return weighted_f1(named, events, sample_weight, labels="micro")
        return weighted_f1(tables, events, sample_weight)


def best_model(model: object) -> BaseEstimator:
    """The best estimator of a fitted search, or else the model itself."""
    while hasattr(model, "best_estimator_"):
        model = model.best_estimator_
    if hasattr(model, "cv_results_"):
        raise ValueError(
            f"This {type(model).__name__} kept no model: fit it again with refit=True, or with "
            "refit set to the name of a score."
        )
    return model


def pipeline_steps(model: object) -> list[BaseEstimator]:
    """The steps of a Pipeline and of those within it, in order. Any other model is one step."""
    model = best_model(model)
    if model is None or isinstance(model, str):  # as "passthrough" is
        return []
    if not isinstance(model, Pipeline):
        return [model]
    steps = []
    for _, inner in model.steps:
        steps += pipeline_steps(inner)
    return steps


def estimators_within(model: object) -> Iterator[BaseEstimator]:
    """A model and every estimator that it holds, as a parameter or as a fitted copy."""
    if isinstance(model, list | tuple):
        for item in model:
            yield from estimators_within(item)
    elif isinstance(model, BaseEstimator):
        yield model
        yield from estimators_within(list(vars(model).values()))


def first_sound_step(model: object) -> SoundTransformer | None:
    """The fitted step that the sound reaches first, or None if it is not one of the suite's."""
    for step in estimators_within(best_model(model)):
        # A model that wraps another holds both the unfitted original and its fitted copy.
        is_fitted = hasattr(step, "window_")
        if isinstance(step, SoundTransformer) and is_fitted:
            return step
    return None


def plain_array_rate(model: object) -> float:
    """The sample rate that a fitted model takes an array without one to be at, in Hz."""
    model = best_model(model)
    if hasattr(model, "input_rate_"):
        return float(model.input_rate_)
    first = first_sound_step(model)
    if first is None:
        return USUAL_RATE
    return first.sample_rate
