"""The last step: adjusted energies to events, by classifying every window."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skwind._annotations.labels import true_calls
from skwind._annotations.tables import check_examples, check_within, intervals
from skwind._bands.energies import BandEnergies
from skwind._bands.step import Reach
from skwind._classify.probabilities import check_classifier
from skwind._detection.base import COLUMNS, BaseDetector
from skwind._detection.changepoint_detector import DEFAULT_PENALTY
from skwind._detection.paging import in_pieces
from skwind._detection.protocol import Trace
from skwind._detection.scores import WindowScores
from skwind._estimator.base import make_generator, map_recordings
from skwind._noise.clip_floor import with_clip_floors
from skwind._noise.locate_calls import locate_in_bands
from skwind._recogniser import legacy
from skwind._recogniser.calibration import (
    THRESHOLD,
    OperatingPoint,
    calibrated,
    check_calibration,
    choose_operating_point,
)
from skwind._recogniser.cross_fitting import cross_fit
from skwind._recogniser.decoding import (
    END,
    LOWEST_PEAK,
    SCORE,
    START,
    find_candidates,
    in_seconds,
    join_events,
)
from skwind._recogniser.frame_model.features import BaseFrameFeatures, ContextFeatures
from skwind._recogniser.frame_model.network_estimator import ConvolutionalNetwork, averaging_for
from skwind._recogniser.frame_model.tabular import TabularLearner, TabularScorer
from skwind._recogniser.training_set import UNLABELLED, TrainingSet, call_kinds, make_training_set
from skwind._validation.parameters import check_number, is_auto
from skwind._validation.types import Calls, Seed

_TABULAR_FOLDS = 3


class FrameClassifier(BaseDetector):
    """Find calls by classifying every window from its wind-adjusted bands and their context.

    A detector reports any sound in its band. This step learns what the labelled calls look like,
    and so ignores other animals. It learns from augmented crops of the recordings, from
    synthetic rain and song, and from unlabelled audio, which may hold calls. Each label is scored
    alone, so calls may overlap. An event is a peak in those scores. Its own ``score``, from 0 to 1,
    is calibrated so that 0.5 is the best threshold on held-out calls and the unlabelled audio.

    Parameters
    ----------
    classifier : scikit-learn classifier, ConvolutionalNetwork or None, default=None
        None is ``ConvolutionalNetwork()``. Any other is fitted for each label, on ``features``.
    features : BaseFrameFeatures or None, default=None
        None is ``ContextFeatures()``. The network learns its own, and does not use these.
    threshold : float, dict or "auto", default="auto"
        The least score of an event; a dict gives it by label. "auto" is 0.5, as is that of a label
        which the dict lacks. It may be changed after ``fit``.
    penalty : float, default=10.0
        Larger gives fewer events, as in `ChangepointDetector`. The evidence ``-log(1 - score)``
        that the threshold asks for is multiplied by ``penalty / 10``.
    max_gap : float or "auto", default="auto"
        Join events that are at most this far apart, in seconds.
    min_duration : float or "auto", default="auto"
        Drop shorter events, in seconds, after joining. For both, "auto" is 0, except that a model
        which release 0.2 saved keeps its own values.
    max_duration : float or None, default=None
        Drop longer events, in seconds, before joining.
    random_state : int, RandomState or None, default=0
        Seeds the augmentation, the network, and a classifier that has no seed of its own.
    n_jobs : int or None, default=None
        How many recordings to score at once, as in joblib.

    Attributes
    ----------
    classes_ : ndarray of shape (labels,)
        The labels in y; "call" where it has none.
    classifiers_ : list
        The fitted classifier of each label, or the one network for all.
    features_ : BaseFrameFeatures or None
    call_durations_ : ndarray of shape (labels,)
        Each label's median length, in seconds.
    call_bands_ : ndarray of shape (labels, 2)
        Each label's band in Hz, which its events are given.
    thresholds_, max_gaps_ : ndarray of shape (labels,)
        What "auto" stands for.
    calibration_ : ndarray of shape (labels, 2)
        A threshold and a temperature: a score is ``expit((log odds - threshold) / temperature)``.
    expected_recall_ : ndarray of shape (labels,)
        The out-of-fold event recall at a score of 0.5 and an IoU of 0.3. Clips that are trimmed to
        a call do not count, and it is NaN if no other call could be held out.
    unlabelled_events_per_hour_ : ndarray of shape (labels,)
        How many events an hour score 0.5 or more in the unlabelled audio; NaN if there was none.
        They are out-of-fold if each fold was held out, as it is by default.
    edges_ : ndarray of shape (bands + 1,)
    window_ : float
        The bands (Hz) and the window (s) that were seen in ``fit``.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skwind import FrameClassifier, make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(6, call=["whistle", "trill"], snr=(10, 20), random_state=0)
    >>> last = FrameClassifier(LogisticRegression(max_iter=500))
    >>> pipe = make_pipeline(*make_detector(None)[:3], last).fit(X[:5], y[:5])
    >>> list(pipe.predict(X[5:])[0]["label"]) == list(y[5]["label"])
    True
    >>> last.predict_scores(pipe[:-1].transform(X[5:]))[0]
    WindowScores(30 s: 300 windows of 0.1 s, labels ['trill', 'whistle'])
    """

    calibration_: np.ndarray | None = None  # A model that release 0.2 saved has none.

    def __init__(
        self,
        classifier: BaseEstimator | None = None,
        *,
        features: BaseFrameFeatures | None = None,
        threshold: float | str | Mapping[str, float] = "auto",
        penalty: float = DEFAULT_PENALTY,
        max_gap: float | str = "auto",
        min_duration: float | str = "auto",
        max_duration: float | None = None,
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.classifier = classifier
        self.features = features
        self.threshold = threshold
        self.penalty = penalty
        self.max_gap = max_gap
        self.min_duration = min_duration
        self.max_duration = max_duration
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Learn each kind of call.

        Parameters
        ----------
        X : list of BandEnergies
            The output of `LogSpectralSubtractor`.
        y : list of tables of calls, weak labels or None
            As for `CallRecogniser.fit`.
        """
        self._learn(X, y)
        return self

    def _learn(
        self, X: Sequence[BandEnergies], y: Calls | None
    ) -> tuple[TrainingSet, list[np.ndarray]]:
        """Fit, and give the training set and each label's out-of-fold candidates."""
        self._check_parameters()
        recordings = self._check_ratios(X)
        tables = check_examples(y, len(recordings), "FrameClassifier", "use a detector")
        first = recordings[0]
        for bands, table in zip(recordings, tables, strict=True):
            _check_alike(bands, first.edges, first.window)
            check_within(intervals(true_calls(table)), bands.duration, bands.name)
        tables = locate_in_bands(recordings, tables)
        recordings = with_clip_floors(recordings, tables)
        kinds = call_kinds(tables)

        self.edges_, self.window_ = np.array(first.edges), first.window
        self.classes_ = np.array([kind.label for kind in kinds], object)
        self.call_durations_ = np.array([kind.duration for kind in kinds])
        self.max_gaps_ = np.zeros(len(kinds))

        rng = make_generator(self.random_state)
        classifier = ConvolutionalNetwork() if self.classifier is None else clone(self.classifier)
        if isinstance(classifier, ConvolutionalNetwork):
            averaging = averaging_for(self.call_durations_.min() / self.window_)
            data = make_training_set(recordings, tables, kinds, averaging, classifier.n_networks)
            self.features_: BaseFrameFeatures | None = None
            self.classifiers_ = [classifier]
            candidates = classifier._learn(data, averaging, rng)
        else:
            data = make_training_set(recordings, tables, kinds, 1, _TABULAR_FOLDS)
            candidates = self._learn_tabular(classifier, data, first, rng)

        measured = [first.edges[[bands.start, bands.stop]] for bands in data.call_bands]
        self.call_bands_ = np.array(
            [kind.box or band for kind, band in zip(kinds, measured, strict=True)]
        )
        self.thresholds_ = np.full(len(kinds), THRESHOLD)
        by_label = enumerate(candidates)
        points = np.array([self._operating_point(data, label, found) for label, found in by_label])
        self.calibration_ = points[:, :2]
        self.expected_recall_, self.unlabelled_events_per_hour_ = points[:, 2:].T
        return data, candidates

    def _learn_tabular(
        self,
        classifier: BaseEstimator,
        data: TrainingSet,
        like: BandEnergies,
        rng: np.random.Generator,
    ) -> list[np.ndarray]:
        self.features_ = ContextFeatures() if self.features is None else clone(self.features)
        scorer = TabularScorer(self.features_, [], self.call_durations_, self.window_)
        learners = [TabularLearner(classifier, scorer, like, rng) for _ in range(_TABULAR_FOLDS)]
        n_rounds = 2 if (data.targets == UNLABELLED).any() else 1
        candidates = cross_fit(learners, data, n_rounds, 1, rng)
        self.classifiers_ = learners[0].scorer.classifiers
        return candidates

    def _operating_point(
        self, data: TrainingSet, label: int, candidates: np.ndarray, shift: float = 0.0
    ) -> OperatingPoint:
        postprocess = partial(self._join_and_filter, label=label)
        return choose_operating_point(data, label, candidates, shift, postprocess)

    def predict_scores(self, X: Sequence[BandEnergies]) -> list[WindowScores]:
        """Give each recording's frame probabilities, for every window and label.

        They are not calibrated: ``threshold`` applies to the scores of events, and not to these.
        For calls that are many windows long, one score stands for several of the first step's.
        """
        check_is_fitted(self)
        return map_recordings(self._score_windows, self._check_input(X), self.n_jobs)

    def events_from_scores(self, scores: WindowScores) -> pd.DataFrame:
        """Turn one recording's scores into events, with the step's present settings."""
        check_is_fitted(self)
        candidates = [self._candidates(scores, label) for label in range(len(self.classes_))]
        return self._events_from_candidates(candidates, scores.duration)

    def _events_from_candidates(
        self, candidates: list[np.ndarray], duration: float
    ) -> pd.DataFrame:
        self._check_parameters()
        rows, labels = [], []
        for label, (low, high) in enumerate(self.call_bands_):
            events = self._select(candidates[label], label)
            band = np.tile([low, high], (len(events), 1))
            rows.append(np.column_stack([events[:, [START, END]], band, events[:, SCORE]]))
            labels.append(np.full(len(events), label))
        table, label_numbers = np.concatenate(rows), np.concatenate(labels)
        order = np.argsort(table[:, 0], kind="stable")
        columns = dict(zip(COLUMNS, table[order].T, strict=True))
        events = pd.DataFrame(columns | {"label": self.classes_[label_numbers[order]]}, copy=False)
        events.attrs["duration"] = duration
        return events

    def detect(self, bands: BandEnergies) -> pd.DataFrame:
        """Find the events in one recording, each with its ``label``."""
        return self.events_from_scores(self._score_windows(bands))

    def trace(self, X: Sequence[BandEnergies], *, detail: bool = True) -> list[Trace]:
        """Give each recording's events with its scores; see `skwind.base.trace`."""
        all_scores = self.predict_scores(X)
        return [Trace(self.events_from_scores(scores), scores=scores) for scores in all_scores]

    def _check_parameters(self) -> None:
        if isinstance(self.classifier, ConvolutionalNetwork):
            self.classifier._check_parameters()
        elif self.classifier is not None:
            check_classifier(self.classifier)
        if not isinstance(self.features, BaseFrameFeatures | None):
            raise ValueError(
                f"features={self.features!r} is not allowed: give ContextFeatures(), an instance "
                "of your own subclass of skwind.base.BaseFrameFeatures, or None."
            )
        check_number("penalty", self.penalty)
        if isinstance(self.threshold, Mapping):
            for threshold in self.threshold.values():
                check_number("threshold", threshold, 0, 1, closed=True)
        elif not is_auto(self.threshold):
            check_number("threshold", self.threshold, 0, 1, closed=True, hint=", or 'auto'")
        for name in ("max_gap", "min_duration"):
            if not is_auto(getattr(self, name)):
                check_number(name, getattr(self, name), closed=True, hint=", in seconds, or 'auto'")
        if self.max_duration is not None:
            check_number("max_duration", self.max_duration, hint=", in seconds, or None")

    def _check_fitted_values(self) -> None:
        """A model's file may have been edited."""
        self._check_parameters()
        limits = {"thresholds_": (0, 1), "max_gaps_": (0, np.inf), "call_durations_": (1e-6, 1e6)}
        for name, (low, high) in limits.items():
            values = np.asarray(getattr(self, name))
            if values.shape != np.shape(self.classes_):
                raise ValueError(f"{name} must hold one number for each of classes_")
            for value in values.tolist():
                check_number(name, value, low, high, closed=True)
        if self.calibration_ is not None:
            check_calibration(self.calibration_, len(self.classes_))

    def _check_ratios(self, X: Sequence[BandEnergies]) -> list[BandEnergies]:
        recordings = self._check_bands(X)
        if any(bands.adjusted != "log" for bands in recordings):
            raise ValueError("FrameClassifier needs LogSpectralSubtractor(mode='log') before it.")
        return recordings

    def _check_input(self, X: Sequence[BandEnergies]) -> list[BandEnergies]:
        recordings = self._check_ratios(X)
        lowest = self.call_bands_[:, 0].min()
        for bands in recordings:
            _check_alike(bands, self.edges_, self.window_)
            if bands.bandwidth <= lowest:
                raise ValueError(
                    f"{bands.name} was recorded at {2 * bands.bandwidth:g} Hz, so the calls, which "
                    f"lie above {lowest:.0f} Hz, are above its Nyquist frequency. Leave this "
                    "recording out."
                )
        return recordings

    def _scorer(self) -> ConvolutionalNetwork | TabularScorer:
        """What gives the windows their scores. One frame covers ``_stride`` windows."""
        if self.features_ is None:
            return self.classifiers_[0]
        return TabularScorer(self.features_, self.classifiers_, self.call_durations_, self.window_)

    def _reach(self, window: float) -> Reach | None:
        check_is_fitted(self)
        return self._scorer()._reach()

    def _score_windows(self, bands: BandEnergies) -> WindowScores:
        scorer = self._scorer()
        score: Callable[[BandEnergies], np.ndarray] = scorer._scores
        if self.calibration_ is None and isinstance(scorer, ConvolutionalNetwork):
            score = partial(legacy.ensemble_scores, scorer)
        scores = in_pieces(score, bands, scorer._reach())
        scores[bands.silent[:: scorer._stride]] = 0
        return WindowScores(
            scores=scores,
            labels=tuple(self.classes_),
            window=scorer._stride * bands.window,
            duration=bands.duration,
        )

    def _candidates(
        self, scores: WindowScores, label: int, lowest_peak: float = LOWEST_PEAK
    ) -> np.ndarray:
        """Every peak in one label's scores, timed in seconds and scored from 0 to 1."""
        if self.calibration_ is None:
            return legacy.find_candidates(self, scores, label, penalise_rain=True)
        events = self._uncalibrated_candidates(scores, label, lowest_peak)
        events[:, SCORE] = calibrated(events[:, SCORE], *self.calibration_[label])
        return events

    def _uncalibrated_candidates(
        self, scores: WindowScores, label: int, lowest_peak: float = LOWEST_PEAK
    ) -> np.ndarray:
        """Every peak in one label's scores, timed in seconds and scored in log odds."""
        call_length = self.call_durations_[label] / scores.window
        log_odds = special.logit(scores.scores[:, label])
        is_network = self.features_ is None
        events = find_candidates(log_odds, call_length, lowest_peak, penalise_rain=is_network)
        return in_seconds(events, scores.window, scores.duration)

    def _gap(self, label: int) -> float:
        return float(self.max_gaps_[label] if is_auto(self.max_gap) else self.max_gap)

    def _least_duration(self, label: int) -> float:
        if not is_auto(self.min_duration):
            return float(self.min_duration)
        is_legacy = self.calibration_ is None
        return legacy.SHORTEST_EVENT * self.call_durations_[label] if is_legacy else 0.0

    def _threshold(self, label: int) -> float:
        if not isinstance(self.threshold, Mapping):
            return float(self.thresholds_[label] if is_auto(self.threshold) else self.threshold)
        if unknown := set(self.threshold) - set(self.classes_):
            raise ValueError(
                f"threshold names {unknown.pop()!r}, but the labels are {list(self.classes_)}."
            )
        return float(self.threshold.get(self.classes_[label], self.thresholds_[label]))

    def _least_score(self, label: int) -> float:
        return with_penalty(self._threshold(label), self.penalty)

    def _select(self, events: np.ndarray, label: int) -> np.ndarray:
        """Those of one label's candidates that the settings let through, joined."""
        events = events[events[:, SCORE] >= self._least_score(label)]
        return self._join_and_filter(events, label)

    def _join_and_filter(self, events: np.ndarray, label: int) -> np.ndarray:
        if self.max_duration is not None:
            events = events[events[:, END] - events[:, START] <= self.max_duration]
        events = join_events(events, self._gap(label))
        return events[events[:, END] - events[:, START] >= self._least_duration(label)]


def with_penalty(threshold: float, penalty: float) -> float:
    """The score that has ``penalty / 10`` times the evidence, ``-log(1 - score)``, of this one."""
    return 1 - (1 - threshold) ** (penalty / DEFAULT_PENALTY)


def _check_alike(bands: BandEnergies, edges: np.ndarray, window: float) -> None:
    same_bands = len(bands.edges) == len(edges) and np.allclose(bands.edges, edges)
    if not same_bands or not np.isclose(bands.window, window):
        raise ValueError(
            f"{bands.name} has other bands or windows than FrameClassifier was fitted on: use the "
            "same first step, or fit again."
        )
