"""Learn a model from recordings with annotations beside them."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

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
from skwind.batch._run.sample_rates import rate_for_calls
from skwind.batch._train.cross_validation import Fold, fit_and_score, held_out_parts, make_folds
from skwind.batch._train.training_set import Reading, gather_training_data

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
        ``survey`` or weak labels, the recogniser is trained unless "band" is asked for.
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

    reading = Reading(label, partial, unlabelled, label_column, encoding, audio)
    found = gather_training_data(paths, survey, reading, channel, n_jobs)
    needs_recogniser = embedding is not None or survey is not None or found.has_weak_labels
    chosen = "recogniser" if needs_recogniser and kind != "band" else kind or "band"
    if folds is None and survey is not None:
        folds = 0  # The recogniser's own folds give its recall, at a quarter of the cost.
    elif folds is None:
        folds = _BAND_FOLDS if chosen == "band" else _RECOGNISER_FOLDS

    trainer = _Trainer(
        found.examples,
        folds,
        found.name,
        embedding,
        sample_rate,
        window,
        found.channel,
        n_jobs,
        verbose,
        found.max_gap,
    )
    model, scores = trainer.train_best() if chosen == "auto" else trainer.train(chosen)
    if folds and not scores["folds"]:
        warnings.warn("too few calls to hold any out, so the model is untested", stacklevel=2)
    if kind == "auto" and embedding is None:
        scores.setdefault("kind", chosen)
        scores.setdefault("tried", {})
    if isinstance(model, CallRecogniser):
        located = model.located_calls_
        names = [found.examples[place].recording.name for place in located["recording"]]
        model.located_calls_ = located.assign(file=names)
    model.label_ = found.name or DEFAULT_LABEL
    return model, {"recordings": found.n_recordings, **scores}


def _check_kind(
    kind: str | None, embedding: str | EmbeddingTransformer | None, survey: object
) -> None:
    if kind is not None:
        check_option("kind", kind, [*KINDS, "auto"])
    for name, value in (("an embedding", embedding), ("a survey", survey)):
        if kind == "band" and value is not None:
            raise ValueError(f"{name} is for the recogniser; leave it out, or choose that kind")
    if embedding is not None:
        as_embedding(embedding)._load()  # A wrong network is told of before any audio is read.


@dataclass(frozen=True)
class _Trainer:
    """The examples and the settings from which either kind of model is trained."""

    examples: list[Annotated]
    folds: int
    name: str | None  # of the one kind of call; None if there are several
    embedding: str | EmbeddingTransformer | None
    sample_rate: float | None
    window: float | None
    channel: int | None
    n_jobs: int | None
    verbose: bool
    max_gap: float | None

    def train(self, kind: str) -> Trained:
        if kind == "band":
            labelled = [example for example in self.examples if not is_unlabelled(example.table)]
            return replace(self, examples=labelled)._band_detector()
        return self._recogniser()

    def train_best(self) -> Trained:
        trained: dict[str, Trained] = {}
        failures: dict[str, ValueError] = {}
        for kind in KINDS:
            try:
                trained[kind] = self.train(kind)
            except ValueError as error:
                failures[kind] = error
        if not trained:
            raise failures["recogniser"]
        for kind, failure in failures.items():
            warnings.warn(f"{KINDS[kind]} could not be trained: {failure}", stacklevel=3)

        tried = {kind: scores for kind, (_, scores) in trained.items()}
        # A tie goes to the band detector, which comes first, because it is the faster.
        kept = max(tried, key=lambda kind: tried[kind].get("f1", 0))
        if "recogniser" in trained and not any(map(_has_background, self.examples)):
            # No false alarm could be counted, so a detector of every sound would score best.
            kept = "recogniser"
        model, scores = trained[kept]
        return model, {**scores, "kind": kept, "tried": tried}

    def _band_detector(self) -> Trained:
        folds = make_folds(self.examples, self.folds)
        detector = make_detector(
            "auto",
            sample_rate=self._band_sample_rate(),
            window=_BAND_WINDOW if self.window is None else self.window,
            max_duration="auto",
            penalty="auto",
            n_jobs=self.n_jobs,
        )
        filterbank = detector[0].set_params(channel=self.channel)
        detector[-1].set_params(max_gap=self.max_gap)
        learner = detector[1:]
        if self.name is None:
            learner = make_pipeline(EventClassifier(learner, LogisticRegression(max_iter=1000)))

        # The first step learns nothing, so its energies serve every fold.
        wholes_and_parts = self.examples + held_out_parts(folds)
        sounds = list(dict.fromkeys(example.recording for example in wholes_and_parts))
        energies = dict(zip(sounds, filterbank.fit_transform(sounds), strict=True))

        def as_energies(examples: list[Annotated]) -> list[Annotated]:
            return [Annotated(energies[sound], table) for sound, table in examples]

        examples = as_energies(self.examples)
        folds = [Fold(as_energies(shown), as_energies(held_out)) for shown, held_out in folds]
        learner, scores = self._fit_and_score("band", learner, examples, folds, n_jobs=None)
        if self.name is None:
            _require_every_label(learner[-1], examples)
        return make_pipeline(filterbank, *learner), scores

    def _band_sample_rate(self) -> float:
        if self.sample_rate is not None:
            return self.sample_rate
        calls = [positives(example.table) for example in self.examples if example.calls]
        return rate_for_calls(pd.concat(calls).reindex(columns=["low", "high"]))

    def _recogniser(self) -> Trained:
        folds = make_folds(self.examples, self.folds)
        model = CallRecogniser(
            embedding=self.embedding,
            sample_rate=self.sample_rate,
            window=self.window,
            max_gap="auto" if self.max_gap is None else self.max_gap,
            channel=self.channel,
        )
        return self._fit_and_score("recogniser", model, self.examples, folds, self.n_jobs)

    def _fit_and_score(
        self,
        kind: str,
        model: BaseEstimator,
        examples: list[Annotated],
        folds: list[Fold],
        n_jobs: int | None,
    ) -> Trained:
        return fit_and_score(
            model,
            examples,
            folds,
            labels="ignore" if self.name else "micro",
            n_jobs=n_jobs,
            task=f"Training {KINDS[kind]}",
            verbose=self.verbose,
        )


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
