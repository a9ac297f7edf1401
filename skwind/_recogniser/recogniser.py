"""One estimator from recordings and a few labelled calls to named events."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skwind._annotations.labels import true_calls
from skwind._annotations.tables import check_examples, check_within, intervals, is_unlabelled
from skwind._audio.recordings import USUAL_RATE, Recording, check_recordings, with_rates
from skwind._bands.filterbank import FilterbankTransformer
from skwind._detection.base import BaseDetector
from skwind._detection.protocol import EventFinderMixin, Trace
from skwind._detection.scores import WindowScores
from skwind._detection.tracing import trace
from skwind._embed.transformer import EmbeddingTransformer, as_embedding
from skwind._estimator.base import Cache, make_generator, map_recordings, open_memory
from skwind._estimator.event_tables import EventTables, tables_like
from skwind._noise.regressor import NoiseFloorRegressor
from skwind._noise.subtractor import LogSpectralSubtractor
from skwind._recogniser.excerpts import read_excerpts
from skwind._recogniser.filterbank_choice import CallBand, choose_filterbank, find_call_band
from skwind._recogniser.frame_model.classifier import FrameClassifier
from skwind._recogniser.rescoring import EmbeddingRescorer
from skwind._recogniser.training_set import CallKind, call_kinds
from skwind._recogniser.weak_labels import locate, located_calls
from skwind._runtime.digest import content_digest
from skwind._validation.parameters import check_number
from skwind._validation.types import Calls, Recordings, Seed

_MOST_WINDOWS = 300_000  # that are learnt from: about an hour, for a songbird
_STEADY_WINDOWS = 1024  # over which each band's steady level is measured
_STEADY_CALLS = 20  # but never less than this many of the longest kind of call
# A line cannot follow a gust over several octaves, and a cubic bends to the calls.
_FLOOR_DEGREE = 2
_FLOOR_QUANTILE = 0.3  # low, because other animals may fill many bands


class CallRecogniser(EventFinderMixin, BaseEstimator):
    """Learn kinds of call from labelled recordings, and find them among other animals and wind.

    ``fit`` chooses the analysis from the calls themselves, and fits a Pipeline of
    `FilterbankTransformer`, `NoiseFloorRegressor`, `LogSpectralSubtractor` and `FrameClassifier`.
    It needs no pretrained weights. Recordings may be of any length and sample rate.

    Parameters
    ----------
    classifier : scikit-learn classifier, ConvolutionalNetwork or None, default=None
        As for `FrameClassifier`. None is the small built-in network.
    embedding : "birdnet", EmbeddingTransformer or None, default=None
        A pretrained network on whose embeddings a linear head rescores each candidate event, and
        can veto it. It runs only on the audio around the candidates. BirdNET needs the extra
        ``skwind[birdnet]``, and is not for commercial use.
    sample_rate : float or None, default=None
        The rate of the analysis and of plain arrays in X, in Hz. None chooses the analysis from the
        recordings and the calls, and takes plain arrays to be at 16000 Hz in ``fit``, and at
        ``input_rate_`` afterwards.
    window : float or None, default=None
        The time step of the spectrogram, in seconds, whose FFT is twice as long. None chooses
        it from the calls' length and pitch.
    threshold : float, dict or "auto", default="auto"
        The least score of an event, from 0 to 1. Scores are calibrated so that "auto", which is
        0.5, is the best on held-out calls and the unlabelled audio. `set_params` changes it
        with no need to fit again. A dict gives it by label.
    max_gap : float or "auto", default="auto"
        Join events that are at most this far apart, in seconds. "auto" is 0.
    channel : int or None, default=0
        The channel to analyse, counted from 0. None is the mean of all.
    random_state : int, RandomState or None, default=0
        The same seed, recordings and labels give the same model.
    memory : str, path, joblib.Memory or None, default=None
        A folder in which trained models are cached. Training does not depend on ``threshold`` or
        ``max_gap``, so a search over them then trains once for each fold.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    pipeline_ : Pipeline
        The fitted steps. Look into them, change the last one's settings, or search from a clone.
    classes_ : ndarray of shape (labels,)
        The labels in y; "call" where it has none.
    expected_recall_ : ndarray of shape (labels,)
        The out-of-fold event recall at a score of 0.5 and an IoU of 0.3. Clips that are trimmed to
        a call do not count, and it is NaN if no other call could be held out.
    unlabelled_events_per_hour_ : ndarray of shape (labels,)
        How many events an hour score 0.5 or more in the unlabelled audio; NaN if there was none.
        They are out-of-fold if each fold was held out, as it is by default.
    located_calls_ : DataFrame
        Where the weakly labelled calls were found: ``recording`` (its place in X), ``start``,
        ``end``, ``low``, ``high`` and ``label``. It is empty if y has no weak labels.
    verifier_ : estimator or None
        With an ``embedding``, the linear heads. Its ``weights_`` are 1 for each label whose head
        is used, and otherwise 0.
    input_rate_ : float
        The commonest sample rate in X, in Hz.

    Examples
    --------
    >>> from skwind import CallRecogniser, ConvolutionalNetwork
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(5, call=["hoot", "trill"], snr=(10, 20), random_state=0)
    >>> model = CallRecogniser(ConvolutionalNetwork(n_steps=150)).fit(X[:4], y[:4])
    >>> events = model.predict(X[4:])[0]
    >>> list(events["label"]) == list(y[4]["label"])
    True
    """

    # Defaults for the pickles of release 0.2, which lack these two attributes.
    max_gap: float | str = "auto"
    memory: Cache = None

    def __init__(
        self,
        classifier: BaseEstimator | None = None,
        *,
        embedding: str | EmbeddingTransformer | None = None,
        sample_rate: float | None = None,
        window: float | None = None,
        threshold: float | str | Mapping[str, float] = "auto",
        max_gap: float | str = "auto",
        channel: int | None = 0,
        random_state: Seed = 0,
        memory: Cache = None,
        n_jobs: int | None = None,
    ) -> None:
        self.classifier = classifier
        self.embedding = embedding
        self.sample_rate = sample_rate
        self.window = window
        self.threshold = threshold
        self.max_gap = max_gap
        self.channel = channel
        self.random_state = random_state
        self.memory = memory
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: Recordings, y: Calls | None = None) -> Self:
        """Choose the analysis, and learn each kind of call.

        Parameters
        ----------
        X : list, Series or array of recordings
            Each is a path, a 1-D array, or an ``(array, rate)`` pair.
        y : list with an item per recording
            A table of calls, with ``start`` and ``end`` in seconds, and perhaps ``label``, ``low``
            and ``high``. It lists every call in its recording, unless it has a ``verdict`` column;
            see `skwind.model_selection.partly_checked`. Or a weak label: a string, or a list of
            them, for calls that are somewhere in the recording, or ``""`` for none. Or None, for
            unlabelled audio. Give some from the survey: the model then learns its other sounds.
        """
        last_step = self._last_step()
        rescorer = self._rescorer()
        recordings = check_recordings(X)
        labels = check_examples(y, len(recordings), "CallRecogniser", "use make_detector")

        train = partial(self._train, recordings, labels, last_step, rescorer)
        if self.memory is None:
            fitted = train()
        else:
            sounds = [recording.fingerprint() for recording in recordings]
            analysis = self.sample_rate, self.window, self.channel
            key = content_digest([sounds, labels, analysis, last_step, rescorer, self.n_jobs])
            fitted = open_memory(self.memory).cache(_call, ignore=["function"])(train, key)
        for name, value in fitted.items():
            setattr(self, name, value)
        return self.set_params(threshold=self.threshold, max_gap=self.max_gap)

    def _train(
        self,
        given: list[Recording],
        labels: list[pd.DataFrame],
        last_step: FrameClassifier,
        rescorer: EmbeddingRescorer | None,
    ) -> dict[str, Any]:
        """Run the stages of training, and give the fitted attributes."""
        recordings = with_rates(given, self.sample_rate or USUAL_RATE)
        for recording, table in zip(recordings, labels, strict=True):
            check_within(intervals(true_calls(table)), recording.duration, recording.name)
        pairs = zip(recordings, labels, strict=True)
        labelled = [recording for recording, table in pairs if not is_unlabelled(table)]
        rates = Counter(recording.sample_rate for recording in labelled)
        input_rate = self.sample_rate or rates.most_common(1)[0][0]

        rng = make_generator(self.random_state)
        tables = locate(recordings, labels, self.channel, rng)
        located = located_calls(recordings, labels, tables)
        kinds = call_kinds(tables)
        call_bands = [find_call_band(recordings, kind, self.channel, rng) for kind in kinds]

        # The pipeline assumes its own rate for plain arrays, so with those the rate is fixed.
        has_plain_arrays = any(recording.is_plain_array for recording in given)
        rate = self.sample_rate or (USUAL_RATE if has_plain_arrays else None)
        filterbank = choose_filterbank(kinds, call_bands, rate, self.window)
        filterbank.set_params(channel=self.channel, n_jobs=self.n_jobs)
        pipeline = adjusting_pipeline(filterbank, kinds, last_step)
        recordings, tables = _without_too_low_rates(recordings, tables, call_bands)
        excerpts = read_excerpts(
            pipeline[0].fit(recordings), recordings, tables, _MOST_WINDOWS, rng
        )
        adjusted = pipeline[1:-1].fit_transform([excerpt.bands for excerpt in excerpts])
        out_of_fold = last_step._learn(adjusted, [excerpt.table for excerpt in excerpts])
        if rescorer is not None:
            sounds = [excerpt.recording for excerpt in excerpts]
            rescorer._learn(last_step, sounds, *out_of_fold, rng)

        last_stage = last_step if rescorer is None else rescorer
        return {
            "pipeline_": pipeline,
            "verifier_": rescorer,
            "classes_": last_step.classes_,
            "expected_recall_": last_stage.expected_recall_,
            "unlabelled_events_per_hour_": last_stage.unlabelled_events_per_hour_,
            "located_calls_": located,
            "input_rate_": float(input_rate),
        }

    def predict(self, X: Recordings) -> EventTables:
        """Find and name the calls in each recording.

        Returns
        -------
        list of DataFrame
            One per recording, sorted by start: ``start`` and ``end`` in seconds, ``low`` and
            ``high`` in Hz, ``score`` from 0 to 1, and ``label``.
        """
        return tables_like(X, [result.events for result in self.trace(X, detail=False)])

    def predict_scores(self, X: Recordings) -> list[WindowScores]:
        """Give each recording's frame probabilities, for every window and label.

        They are not calibrated: ``threshold`` applies to the scores of events, and not to these.
        """
        traces = trace(self.pipeline_, self._recordings(X), detail=False)
        return [result.scores for result in traces if result.scores is not None]

    def trace(self, X: Recordings, *, detail: bool = True) -> list[Trace]:
        """Give each recording's events with what led to them; see `skwind.base.trace`."""
        recordings = self._recordings(X)
        if self.verifier_ is None:
            return trace(self.pipeline_, recordings, detail=detail)
        embedding = self.verifier_.embedding
        network = embedding._network()  # Loaded first, so that an error comes before any work.
        traces = trace(self.pipeline_, recordings, detail=detail)
        rescore = partial(self.verifier_._rescore, network, self.pipeline_[-1])
        jobs = list(zip(recordings, traces, strict=True))
        return map_recordings(lambda job: rescore(*job), jobs, embedding.n_jobs)

    def set_params(self, **params: object) -> Self:
        """Set parameters. A new ``threshold`` or ``max_gap`` takes effect without fitting again."""
        super().set_params(**params)
        if hasattr(self, "pipeline_"):
            names = params.keys() & {"threshold", "max_gap"}
            self.pipeline_[-1].set_params(**{name: params[name] for name in names})
        return self

    def _check_fitted_values(self) -> None:
        """A model's file may have been edited."""
        check_number("input_rate_", self.input_rate_)

    def _recordings(self, X: Recordings) -> list[Recording]:
        check_is_fitted(self)
        return with_rates(check_recordings(X), self.input_rate_)

    def _rescorer(self) -> EmbeddingRescorer | None:
        """The unfitted heads, whose network has been tried before any audio is read."""
        if self.embedding is None:
            return None
        embedding = as_embedding(self.embedding)
        embedding.set_params(channel=self.channel, n_jobs=self.n_jobs)
        return EmbeddingRescorer(embedding._load())

    def _last_step(self) -> FrameClassifier:
        """The unfitted `FrameClassifier`, without the settings that apply after training."""
        for name, unit in (("sample_rate", "Hz"), ("window", "seconds")):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), hint=f", in {unit}, or None")
        step = FrameClassifier(
            self.classifier,
            threshold=self.threshold,
            max_gap=self.max_gap,
            random_state=self.random_state,
            n_jobs=self.n_jobs,
        )
        step._check_parameters()
        return clone(step).set_params(threshold="auto", max_gap="auto")


def _call(function: Callable[[], dict[str, Any]], key: str) -> dict[str, Any]:
    """Lets joblib cache a result under ``key``, without hashing the audio."""
    return function()


def adjusting_pipeline(
    filterbank: FilterbankTransformer, kinds: list[CallKind], last_step: BaseDetector
) -> Pipeline:
    """The ``filterbank``, a floor that suits these kinds of call, subtraction, and a last step."""
    longest = max(kind.duration for kind in kinds)
    floor = NoiseFloorRegressor(
        degree=_FLOOR_DEGREE,
        tau=_FLOOR_QUANTILE,
        steady=max(_STEADY_WINDOWS * filterbank.window, _STEADY_CALLS * longest),
        n_jobs=filterbank.n_jobs,
    )
    return make_pipeline(filterbank, floor, LogSpectralSubtractor(), last_step)


def _without_too_low_rates(
    recordings: list[Recording], tables: list[pd.DataFrame], call_bands: list[CallBand]
) -> tuple[list[Recording], list[pd.DataFrame]]:
    """Leave out the unlabelled recordings whose sample rate cannot hold any of the calls."""
    lowest = min(band.middle for band in call_bands)
    pairs = list(zip(recordings, tables, strict=True))
    unlabelled = [recording for recording, table in pairs if is_unlabelled(table)]
    too_low = [recording for recording in unlabelled if recording.sample_rate <= 2 * lowest]
    if too_low:
        warnings.warn(
            f"{len(too_low)} unlabelled recording(s), such as {too_low[0].name}, were left out: at "
            f"{too_low[0].sample_rate:g} Hz they cannot hold calls around {lowest:.0f} Hz. Give "
            f"audio that was recorded at over {2 * lowest:.0f} Hz.",
            stacklevel=3,
        )
    kept = [pair for pair in pairs if pair[0] not in too_low]
    return [recording for recording, _ in kept], [table for _, table in kept]
