"""Learn a model from recordings with annotations beside them."""

import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from skwind._annotations.folds import Annotated
from skwind._annotations.labels import (
    ACCEPTED,
    DEFAULT_LABEL,
    UNREVIEWED,
    VERDICT,
    distinct_labels,
    label_key,
    positives,
    read_verdicts,
)
from skwind._annotations.tables import is_unlabelled
from skwind._classify.event_classifier import EventClassifier
from skwind._detection.presets import make_detector
from skwind._embed.transformer import EmbeddingTransformer, as_embedding
from skwind._recogniser.recogniser import CallRecogniser
from skwind._validation.parameters import check_flag, check_integer, check_option
from skwind._validation.types import StrPath
from skwind.batch._labels.labelled import LabelSources, find_labels
from skwind.batch._labels.weak_labels import find_clips
from skwind.batch._run.sample_rates import rate_for_calls
from skwind.batch._run.workers.progress import count_fits
from skwind.batch._train.cross_validation import Fold, fit_and_score, make_folds
from skwind.batch._train.examples import TrainingExamples, gather_examples

KINDS = {"band": "the band detector", "recogniser": "the recogniser"}
_BAND_WINDOW = 0.1  # seconds
_BAND_FOLDS = 5
_RECOGNISER_FOLDS = 3  # It takes far longer to fit.

Trained = tuple[BaseEstimator, dict[str, Any]]  # a fitted model, and its scores


def train_model(
    paths: StrPath | Iterable[StrPath],
    *,
    label: str | Sequence[str] | None = None,
    survey: StrPath | Iterable[StrPath] | None = None,
    kind: str | None = None,
    embedding: str | EmbeddingTransformer | None = None,
    partial: bool = False,
    sample_rate: float | None = None,
    window: float | None = None,
    channel: int | str | None = "auto",
    folds: int | None = None,
    unlabelled: str = "skip",
    label_column: str | None = None,
    encoding: str | None = None,
    audio: StrPath | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Trained:
    """Learn a model from annotated recordings, clips or a review, as ``skwind train`` does.

    A file that cannot be used is left out, with a `SkippedInputWarning`.

    Parameters
    ----------
    paths, unlabelled, label_column, encoding, audio
        As in `read_labelled`. ``paths`` may also be as in `read_clips`, and BirdNET's results are
        taken as weak labels.
    label : str or list of str, optional
        The kinds of call to learn and tell apart. By default all annotations are one kind,
        unless a review has accepted several, or clips have several.
    survey : path or list of paths, optional
        Unlabelled recordings, in any number. An hour is sampled across their recorders and hours of
        the day, from which the recogniser learns their other sounds. A review supplies its own.
    kind : {"band", "recogniser", "auto"}, optional
        "band", the default, learns a detector's bands, longest call and penalty, and for several
        labels adds an `skwind.EventClassifier`. "recogniser" fits a `skwind.CallRecogniser`.
        "auto", the command's default, keeps the one with the better F1 on held-out audio. With a
        ``survey``, only the recogniser can be trained. With weak labels, it is the default.
    embedding : "birdnet" or EmbeddingTransformer, optional
        A pretrained network for the recogniser, which is then the kind that is trained.
    partial : bool, default=False
        True says that only some of the calls are marked, so the rest of the audio is unchecked.
    sample_rate : float, optional
        The rate of the analysis, in Hz. By default it is chosen from the calls.
    window : float, optional
        In seconds. By default 0.1 for the band detector; the recogniser chooses its own.
    channel : int, None or "auto", default="auto"
        The channel to analyse, counted from 0. None is the mean of all. "auto" is the one that the
        annotations were drawn on, or else the first.
    folds : int, optional
        The most folds of cross-validation: by default 5 for "band", and otherwise 3. Whole
        recordings are held out if at least three hold calls, and otherwise pieces of them. With a
        ``survey`` there are none by default: see the recogniser's ``expected_recall_``.
    n_jobs : int or None, default=None
        How many cores to use, as in joblib.
    verbose : bool, default=False
        Report progress on standard error.

    Returns
    -------
    model : Pipeline or CallRecogniser
        Fitted to all the recordings. Its ``label_`` names the events of `detect_files`.
    scores : dict
        ``recordings`` and ``folds``, then the counts and scores of `evaluate_detections`, pooled
        over the held-out audio. If none was held out, ``folds`` is 0 and nothing follows. With
        ``kind="auto"`` there are also ``kind``, which was kept, and ``tried``, which gives the
        scores of each kind.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind.datasets import make_survey
    >>> from skwind.io import write_annotations
    >>> X, y = make_survey(1, duration=60, snr=(15, 25), random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     soundfile.write(f"{folder}/night.wav", X[0], 16000, "FLOAT")
    ...     write_annotations(y[0], f"{folder}/night.csv")
    ...     model, scores = train_model(folder)
    >>> model.label_, scores["calls"], scores["f1"] > 0.8
    ('whistle', 10, True)
    """
    _check_kind(kind, embedding, survey)
    if folds is not None:
        check_integer("folds", folds, 2)
    partial = check_flag("partial", partial)

    clips, others = find_clips(paths, label, label_column, encoding)
    sources = LabelSources()
    if others:
        sources = find_labels(others, label_column, encoding, unlabelled, audio)
    sources.clips = clips
    data = gather_examples(sources, label, channel, partial=partial, survey=survey, n_jobs=n_jobs)

    needs_recogniser = embedding is not None or survey is not None or data.has_weak_labels
    chosen = "recogniser" if needs_recogniser and kind != "band" else kind or "band"
    if folds is None and survey is not None:
        folds = 0  # The recogniser's own folds give its recall, at a quarter of the cost.
    elif folds is None:
        folds = _BAND_FOLDS if chosen == "band" else _RECOGNISER_FOLDS

    def train(kind: str) -> Trained:
        progress = functools.partial(count_fits, task=f"Training {KINDS[kind]}", show=verbose)
        if kind == "band":
            detector = _band_detector(data, sample_rate, window, n_jobs)
            return _fit_band_detector(detector, data, folds, progress)
        model = data.recogniser(embedding=embedding, sample_rate=sample_rate, window=window)
        splits = make_folds(data.examples, folds)
        return fit_and_score(
            model, data.examples, splits, progress, by_label=not data.name, n_jobs=n_jobs
        )

    model, scores = _train_best(train, data) if chosen == "auto" else train(chosen)
    if folds and not scores["folds"]:
        warnings.warn("too few calls to hold any out, so the model is untested", stacklevel=2)
    if kind == "auto" and embedding is None:
        scores.setdefault("kind", chosen)
        scores.setdefault("tried", {})
    if isinstance(model, CallRecogniser):
        located = model.located_calls_
        names = [data.examples[place].recording.name for place in located["recording"]]
        model.located_calls_ = located.assign(file=names)
    model.label_ = data.name or DEFAULT_LABEL
    return model, {"recordings": data.n_recordings, **scores}


def _check_kind(
    kind: str | None, embedding: str | EmbeddingTransformer | None, survey: object
) -> None:
    if kind is not None:
        check_option("kind", kind, [*KINDS, "auto"])
    for name, value in (("an embedding", embedding), ("a survey", survey)):
        if kind == "band" and value is not None:
            raise ValueError(f"{name} is for the recogniser; leave it out, or choose that kind")
    if embedding is not None:
        as_embedding(embedding)._load()  # A wrong network is reported before any audio is read.


def _train_best(train: Callable[[str], Trained], data: TrainingExamples) -> Trained:
    """Train each kind of model, and keep the one with the best held-out F1."""
    trained: dict[str, Trained] = {}
    failures: dict[str, ValueError] = {}
    for kind in KINDS:
        try:
            trained[kind] = train(kind)
        except ValueError as error:
            failures[kind] = error
    if not trained:
        raise failures["recogniser"]
    for kind, failure in failures.items():
        warnings.warn(f"{KINDS[kind]} could not be trained: {failure}", stacklevel=3)

    tried = {kind: scores for kind, (_, scores) in trained.items()}
    # A tie goes to the band detector, which comes first, because it is the faster.
    kept = max(tried, key=lambda kind: tried[kind].get("f1", 0))
    if "recogniser" in trained and not any(map(_has_background, data.examples)):
        # No false alarm could be counted, so a detector of every sound would score best.
        kept = "recogniser"
    model, scores = trained[kept]
    return model, {**scores, "kind": kept, "tried": tried}


def _band_detector(
    data: TrainingExamples, sample_rate: float | None, window: float | None, n_jobs: int | None
) -> Pipeline:
    """An unfitted detector that learns its bands, its longest call and its penalty."""
    if sample_rate is None:
        calls = [positives(example.table) for example in data.examples if example.calls]
        sample_rate = rate_for_calls(pd.concat(calls).reindex(columns=["low", "high"]))
    detector = make_detector(
        "auto",
        sample_rate=sample_rate,
        window=_BAND_WINDOW if window is None else window,
        max_duration="auto",
        penalty="auto",
        n_jobs=n_jobs,
    )
    detector[0].set_params(channel=data.channel)
    detector[-1].set_params(max_gap=data.max_gap)
    return detector


def _fit_band_detector(
    detector: Pipeline,
    data: TrainingExamples,
    most_folds: int,
    progress: Callable[..., Iterable[Any]],
) -> Trained:
    """For several kinds of call, a classifier of the detector's events is fitted too."""
    filterbank, learner = detector[0], detector[1:]
    if data.name is None:
        learner = make_pipeline(EventClassifier(learner, LogisticRegression(max_iter=1000)))
    examples = [example for example in data.examples if not is_unlabelled(example.table)]
    folds = make_folds(examples, most_folds)

    # The first step learns nothing, so its energies serve every fold.
    held_out = [part for fold in folds for part in fold.test]
    recordings = list(dict.fromkeys(example.recording for example in examples + held_out))
    energies = dict(zip(recordings, filterbank.fit_transform(recordings), strict=True))

    def as_energies(examples: list[Annotated]) -> list[Annotated]:
        return [Annotated(energies[recording], table) for recording, table in examples]

    folds = [Fold(*map(as_energies, fold)) for fold in folds]
    learner, scores = fit_and_score(
        learner, as_energies(examples), folds, progress, by_label=not data.name
    )
    if data.name is None:
        _require_every_label(learner[-1], examples)
    return make_pipeline(filterbank, *learner), scores


def _require_every_label(classifier: EventClassifier, examples: list[Annotated]) -> None:
    learnt = {label_key(label) for label in classifier.labels_}
    for label in distinct_labels(positives(example.table) for example in examples):
        if label_key(label) not in learnt:
            raise ValueError(
                f"the band detector finds none of the calls of {label!r}, so it cannot learn them; "
                "train the recogniser, or a model for each label"
            )


def _has_background(example: Annotated) -> bool:
    """Whether any of the recording is known to hold no call."""
    if VERDICT not in example.table:
        return True
    verdicts = set(read_verdicts(example.table[VERDICT]))
    return bool(verdicts - {ACCEPTED, UNREVIEWED})
