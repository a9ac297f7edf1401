"""A second stage that verifies and names a detector's events.

The detector's events are only *candidates* here. `features` describes each by a row of numbers. In
``fit`` each is given the class of the labelled call that it overlaps, or `BACKGROUND`, and a
scikit-learn classifier learns from those. In ``predict`` the candidates that it takes for
background are dropped, and the rest are named.
"""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skwind._annotations.intervals import overlapping_pairs
from skwind._annotations.labels import as_text, class_keys, distinct_labels, label_key, true_calls
from skwind._annotations.tables import check_events, checked_stretches, intervals, were_checked
from skwind._audio.recordings import check_recordings, with_rates
from skwind._bands.energies import BandEnergies
from skwind._classify.features import event_features, feature_names
from skwind._classify.probabilities import check_classifier, class_probabilities
from skwind._detection.protocol import (
    EventFinder,
    EventFinderMixin,
    Trace,
    best_model,
    can_predict,
    first_sound_step,
    plain_array_rate,
)
from skwind._detection.tracing import trace
from skwind._embed.transformer import EmbeddingTransformer, as_embedding
from skwind._estimator.event_tables import EventTables, tables_like
from skwind._noise.locate_calls import locate_in_bands
from skwind._validation.parameters import check_number
from skwind._validation.types import Calls, Recordings

BACKGROUND = "(background)"
_NEEDS = (
    "detector must be a Pipeline that ends in one, or another model that finds events from "
    "wind-adjusted bands: use make_detector."
)


class EventClassifier(EventFinderMixin[Recordings], MetaEstimatorMixin, BaseEstimator):
    """Detect candidate events, then let a classifier reject the false ones and name the rest.

    ``fit`` labels each candidate as the call in y that it overlaps most, or as background, and
    trains the classifier on wind-adjusted features: each band's rise during the event, and the
    event's length, strength, tonality and sweep. A call that the detector misses stays missed, so
    give it a target that covers every species.

    Parameters
    ----------
    detector : Pipeline, search or `skwind.base.EventFinder`
        It finds the candidates, as a Pipeline from `make_detector` does. It is cloned, and fitted
        with y, so "auto" works. Of a fitted search, the best estimator is taken.
    classifier : scikit-learn classifier
        Without ``predict_proba``, the softmax of its ``decision_function`` stands in.
    embedding : "birdnet", EmbeddingTransformer or None, default=None
        A pretrained network, whose features of the chunk of sound around each candidate are added
        to the others. X must then be sound, and not band energies.
    threshold : float, default=0.5
        Keep the candidates whose probability of being any call is at least this.

    Attributes
    ----------
    detector_ : Pipeline
        The fitted copy of ``detector``.
    embedding_ : EmbeddingTransformer or None
        The step that runs the pretrained network, if there is one.
    classifier_ : classifier or None
        The fitted copy of ``classifier``. It is None if the candidates were all of one class, which
        every later one is then given.
    classes_ : ndarray of str
        The candidates' classes: the labels in y ("call" if it has none), and "(background)".
    labels_ : list
        Each class's label as y gave it, which `predict` gives back.
    event_features_ : list of str
        The names of the classifier's features.

    Notes
    -----
    The features are ``log_duration`` and ``log_score``, of the detection; ``loudness``, the
    target's greatest rise above its background; ``peakiness`` and ``concentration``, which are
    large when one band holds the energy; ``pitch``, the energy's centre within the target, with its
    slope (``sweep``) and its standard deviation (``wobble``); ``flutter``, which is large for a
    pulsed call; ``floor_jump``, which is large for a gust or a raindrop; and every band's rise.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from skwind import EventClassifier, make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(8, call=["whistle", "rasp"], snr=(10, 20), random_state=0)
    >>> model = EventClassifier(make_detector((1500, 2500)), LogisticRegression())
    >>> events = model.fit(X[:6], y[:6]).predict(X[6:])[0]
    >>> list(events["label"]) == list(y[6]["label"])
    True
    """

    # Pickles of release 0.1.0 lack this parameter.
    embedding: str | EmbeddingTransformer | None = None

    def __init__(
        self,
        detector: EventFinder,
        classifier: BaseEstimator,
        *,
        embedding: str | EmbeddingTransformer | None = None,
        threshold: float = 0.5,
    ) -> None:
        self.detector = detector
        self.classifier = classifier
        self.embedding = embedding
        self.threshold = threshold

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: Recordings, y: Calls | None = None) -> Self:
        """Fit the detector, then the classifier on its candidates.

        Parameters
        ----------
        X : list of recordings
            Each is a path, a 1-D array of samples, or an ``(array, rate)`` pair.
        y : list of tables of calls
            Each has ``start`` and ``end`` in seconds, and may have ``label`` to tell species apart.
        """
        check_number("threshold", self.threshold, 0, 1, closed=True)
        if not can_predict(self.detector):
            raise ValueError(_NEEDS)
        check_classifier(self.classifier)
        if y is None:
            raise ValueError("EventClassifier requires y to be passed, but the target y is None.")

        self.embedding_ = None
        if self.embedding is not None:
            self.embedding_ = as_embedding(self.embedding)._load()
        detector = clone(best_model(self.detector))
        traces = _fit_and_trace(detector, X, y)
        self.detector_ = best_model(detector)
        first_step = first_sound_step(self.detector_)
        if self.embedding_ is not None and first_step is not None:
            # The network must get the channel in which the candidates were found.
            self.embedding_.set_params(channel=first_step.channel)

        tables = check_events(y, len(traces))
        tables = locate_in_bands([_adjusted(seen) for seen in traces], tables)
        self._fit_classifier(traces, self._features(X, traces), tables)
        self.event_features_ = feature_names(_adjusted(traces[0]))
        if self.embedding_ is not None:
            self.event_features_ += list(self.embedding_.get_feature_names_out())
        return self

    def _fit_classifier(
        self, traces: list[Trace], features: list[np.ndarray], tables: list[pd.DataFrame]
    ) -> None:
        """Learn from each recording's candidates, their ``features``, and its item of y."""
        calls = [true_calls(table) for table in tables]
        # "Kiwi" and "kiwi" are one class, which is spelt as it was first written.
        spellings = {label_key(label): label for label in distinct_labels(calls)}

        checked_features, checked_classes = [], []
        for number, seen in enumerate(traces):
            candidates = intervals(seen.events)
            # Where nobody checked, a candidate may be a call or not, so it is not trained on.
            is_checked = were_checked(candidates, checked_stretches(tables[number]))
            checked_features.append(features[number][is_checked])
            checked_classes.append(
                _candidate_classes(candidates[is_checked], calls[number], spellings)
            )
        classes = np.concatenate(checked_classes)

        self.classes_ = np.unique(classes).astype(object)
        self.classifier_ = None
        if len(self.classes_) > 1:
            self.classifier_ = clone(self.classifier).fit(np.vstack(checked_features), classes)
        elif len(self.classes_) == 0:
            # With nothing to learn from, the commonest call is the best guess.
            names = np.concatenate([_call_classes(table, spellings) for table in calls])
            commonest = pd.Series(names).mode().get(0, BACKGROUND)
            self.classes_ = np.array([commonest], object)
        self.labels_ = [spellings.get(label_key(name), name) for name in self.classes_]

    def predict(self, X: Recordings) -> EventTables:
        """Find and name the calls in each recording.

        Returns
        -------
        list of DataFrame
            The detector's tables without the rejected events, and with the likeliest ``label`` and
            its ``probability``. ``score`` becomes the probability of being any call.
        """
        return tables_like(X, [seen.events for seen in self.trace(X)])

    def trace(self, X: Recordings, *, detail: bool = True) -> list[Trace]:
        """Give each recording's events with what led to them; see `skwind.base.trace`."""
        check_is_fitted(self)
        if self.embedding is not None and self.embedding_ is not None:
            self.embedding_._network()  # A wrong network is reported before any audio is read.
        traces = trace(self.detector_, X)
        verified = []
        for seen, features in zip(traces, self._features(X, traces), strict=True):
            verified.append(replace(seen, events=self._verify(seen.events, features)))
        return verified

    def _check_fitted_values(self) -> None:
        """Validate a loaded model, whose file may have been edited."""
        check_number("threshold", self.threshold, 0, 1, closed=True)
        if len(self.labels_) != len(self.classes_):
            raise ValueError("labels_ must hold one label for each of classes_")

    def _features(self, X: Recordings, traces: list[Trace]) -> list[np.ndarray]:
        """For each recording, a row per candidate."""
        features = []
        for seen in traces:
            bands = _adjusted(seen)
            scores = seen.events["score"].to_numpy()
            features.append(event_features(bands, intervals(seen.events), scores))

        # Models that were saved before there were embeddings have no such attribute.
        embedding = getattr(self, "embedding_", None)
        if embedding is None:
            return features
        network = embedding._network()
        recordings = with_rates(check_recordings(X), plain_array_rate(self.detector_))
        for number, recording in enumerate(recordings):
            times = intervals(traces[number].events)
            # Candidates that lie close together share one chunk of sound.
            chunk_features, chunk_of_event = embedding._embed_events(network, recording, times)
            features[number] = np.hstack([features[number], chunk_features[chunk_of_event]])
        return features

    def _verify(self, candidates: pd.DataFrame, features: np.ndarray) -> pd.DataFrame:
        """The candidates that are likely enough to be calls, with their labels."""
        if self.classifier_ is None or len(features) == 0:
            probabilities = np.ones((len(features), len(self.classes_)))
        else:
            probabilities = class_probabilities(self.classifier_, features)

        # With the background's column at 0, what is left of each row is the chance of any call.
        call_probabilities = probabilities * (self.classes_ != BACKGROUND)
        score = call_probabilities.sum(axis=1).clip(max=1)
        likeliest = call_probabilities.argmax(axis=1)
        events = candidates.assign(
            score=score,
            label=np.array(self.labels_, object)[likeliest],
            probability=call_probabilities.max(axis=1),
        )
        # Even a threshold of 0 drops what has a background probability of 1, which has no label to
        # be given.
        keep = (score >= self.threshold) & (score > 0)
        return events[keep].reset_index(drop=True)


def _fit_and_trace(detector: BaseEstimator, X: Recordings, y: Calls) -> list[Trace]:
    """Fit ``detector``, and give its events and adjusted energies for the same recordings.

    Nearly all of a Pipeline's time goes on the steps before the last. Their output is kept from
    the fitting, so that they run once.
    """
    if type(detector) is not Pipeline or len(detector) < 2:
        return trace(detector.fit(X, y), X)

    front, last = detector[:-1], detector[-1]
    items = front.fit_transform(X, y)
    detector.steps[:-1] = front.steps  # A Pipeline with a cache has fitted copies of its steps.
    traces = _fit_and_trace(last, items, y)  # After a denoiser, the last is itself a Pipeline.

    for number, item in enumerate(items):
        if isinstance(item, BandEnergies) and item.adjusted and traces[number].adjusted is None:
            traces[number] = replace(traces[number], adjusted=item)
    if traces[0].adjusted is None:  # A custom step has made something else of the energies.
        return trace(detector, X)
    return traces


def _adjusted(seen: Trace) -> BandEnergies:
    """The log-adjusted energies that the features are made from."""
    if seen.adjusted is None or not isinstance(seen.events, pd.DataFrame):
        raise ValueError(_NEEDS)
    if seen.adjusted.adjusted != "log":
        raise ValueError("EventClassifier needs LogSpectralSubtractor(mode='log') in its detector.")
    return seen.adjusted


def _call_classes(calls: pd.DataFrame, spellings: dict[str, object]) -> np.ndarray:
    """Each call's class: its label as text, in the one spelling that stands for all."""
    return np.array([as_text(spellings[key]) for key in class_keys(calls)], object)


def _candidate_classes(
    candidates: np.ndarray, calls: pd.DataFrame, spellings: dict[str, object]
) -> np.ndarray:
    """The class of each candidate (n, 2): that of the call it overlaps most, or background."""
    call_classes = _call_classes(calls, spellings)
    classes = np.full(len(candidates), BACKGROUND, object)
    candidate_rows, call_rows, shared = overlapping_pairs(candidates, intervals(calls))
    for pair in np.argsort(shared, kind="stable"):  # The largest overlap comes last, and so stands.
        classes[candidate_rows[pair]] = call_classes[call_rows[pair]]
    return classes
