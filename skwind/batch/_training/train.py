"""Learn a model from recordings with annotations beside them."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skwind._audio.recordings import Recording
from skwind._base import map_recordings
from skwind._checks import check_flag, check_integer, check_option, is_auto
from skwind._classify.event_classifier import EventClassifier
from skwind._detection.presets import make_detector
from skwind._embed.transformer import EmbeddingTransformer, as_embedding
from skwind._folds import Annotated
from skwind._labels import (
    ACCEPTED,
    DEFAULT_LABEL,
    UNREVIEWED,
    VERDICT,
    distinct_labels,
    label_key,
    read_verdicts,
    true_calls,
)
from skwind._recogniser.recogniser import CallRecogniser
from skwind._recogniser.targets import call_kinds
from skwind._types import StrPath
from skwind.batch._annotated.extents import extent_of_file
from skwind.batch._annotated.labelled import Labelled, find_labelled
from skwind.batch._annotated.pairing import SkippedInputWarning
from skwind.batch._annotated.training_data import around_verdicts
from skwind.batch._annotated.truth import (
    Labels,
    annotated_channel,
    as_labels,
    each_sound_once,
    on_channel,
)
from skwind.batch._detection.rates import rate_for_calls
from skwind.batch._training.folds import Fold, fit_and_score, held_out_parts, make_folds
from skwind.batch._training.survey import sample_run

KINDS = {"band": "the band detector", "recogniser": "the recogniser"}
_BAND_WINDOW = 0.1  # seconds
_BAND_FOLDS = 5
_RECOGNISER_FOLDS = 3  # It takes far longer to fit.
_MOST_LABELS_LISTED = 5  # in a message

Trained = tuple[BaseEstimator, dict[str, Any]]  # a fitted model, and its scores


def train_model(
    paths: StrPath | Iterable[StrPath],
    *,
    label: str | Sequence[str] | None = None,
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
    """Learn a model from annotated recordings or from a review, as ``skwind train`` does.

    A file that cannot be used is left out, with a `SkippedInputWarning`.

    Parameters
    ----------
    paths, unlabelled, label_column, encoding, audio
        As in `read_labelled`.
    label : str or list of str, optional
        The kinds of call to learn and tell apart. By default all annotations are one kind,
        unless a review has accepted several.
    kind : {"band", "recogniser", "auto"}, optional
        "band", the default, learns a detector's bands, longest call and penalty, and for several
        labels adds an `skwind.EventClassifier`. "recogniser" fits a `skwind.CallRecogniser`.
        "auto", the command's default, keeps the one with the better F1 on held-out audio.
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
        recordings are held out if at least three hold calls, and otherwise pieces of them.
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
        over the held-out audio. If the calls cannot be parted, ``folds`` is 0 and nothing follows.
        With ``kind="auto"`` there are also ``kind``, which was kept, and ``tried``, which gives the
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
    kind = _choose_kind(kind, embedding)
    if folds is None:
        folds = _BAND_FOLDS if kind == "band" else _RECOGNISER_FOLDS
    folds = check_integer("folds", folds, 2)
    partial = check_flag("partial", partial)

    labelled = find_labelled(paths, label, partial, unlabelled, label_column, encoding, audio)
    channel = _choose_channel(channel, list(labelled.tables.values()))
    examples = _usable_examples(_examples(labelled, channel), channel, n_jobs)
    n_recordings = len({example.recording.name for example in examples})
    if labelled.reviews:
        examples += sample_run(labelled.reviews[-1], examples, channel)

    name = None
    if not _has_several_kinds(label, labelled):
        name = _one_name([example.table for example in examples])
        examples = [_relabelled(example, name) for example in examples]
    call_kinds([example.table for example in examples])  # Refuses labels that have no length.

    trainer = _Trainer(
        examples, folds, name, embedding, sample_rate, window, channel, n_jobs, verbose
    )
    model, scores = trainer.train_best() if kind == "auto" else trainer.train(kind)
    if not scores["folds"]:
        warnings.warn("too few calls to hold any out, so the model is untested", stacklevel=2)
    model.label_ = name or DEFAULT_LABEL
    return model, {"recordings": n_recordings, **scores}


def _choose_kind(kind: str | None, embedding: str | EmbeddingTransformer | None) -> str:
    if kind is not None:
        check_option("kind", kind, [*KINDS, "auto"])
    if embedding is None:
        return kind or "band"
    if kind == "band":
        raise ValueError("an embedding is for the recogniser; leave it out, or choose that kind")
    as_embedding(embedding)._load()  # A wrong network is told of before any audio is read.
    return "recogniser"


def _choose_channel(channel: int | str | None, tables: list[pd.DataFrame]) -> int | None:
    if is_auto(channel):
        return annotated_channel(tables)
    if channel is None:
        return None
    return check_integer("channel", channel, 0, hint=", 'auto', or None for the mean of all")


def _has_several_kinds(label: Labels, labelled: Labelled) -> bool:
    """Whether the model is to tell kinds of call apart."""
    if names := as_labels(label):
        return len(names) > 1
    # Someone who took the trouble to relabel an event means it to be told apart.
    reviewed_calls = [true_calls(labelled.tables[path]) for path in labelled.reviewed]
    return len(distinct_labels(reviewed_calls)) > 1


def _relabelled(example: Annotated, name: str) -> Annotated:
    table = example.table.assign(label=name)
    return Annotated(example.recording, each_sound_once(table))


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

    def train(self, kind: str) -> Trained:
        folds = make_folds(self.examples, self.folds)
        if kind == "band":
            return self._band_detector(folds)
        return self._recogniser(folds)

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

    def _band_detector(self, folds: list[Fold]) -> Trained:
        detector = make_detector(
            "auto",
            sample_rate=self._band_sample_rate(),
            window=_BAND_WINDOW if self.window is None else self.window,
            max_duration="auto",
            penalty="auto",
            n_jobs=self.n_jobs,
        )
        filterbank = detector[0].set_params(channel=self.channel)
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
        return make_pipeline(filterbank, *learner), scores

    def _band_sample_rate(self) -> float:
        if self.sample_rate is not None:
            return self.sample_rate
        calls = [true_calls(example.table) for example in self.examples if example.calls]
        return rate_for_calls(pd.concat(calls))

    def _recogniser(self, folds: list[Fold]) -> Trained:
        model = CallRecogniser(
            embedding=self.embedding,
            sample_rate=self.sample_rate,
            window=self.window,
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


def _has_background(example: Annotated) -> bool:
    """Whether any of the recording is known to hold no call."""
    if VERDICT not in example.table:
        return True
    verdicts = set(read_verdicts(example.table[VERDICT]))
    return bool(verdicts - {ACCEPTED, UNREVIEWED})


def _examples(labelled: Labelled, channel: int | None) -> list[Annotated]:
    """Annotated recordings whole, and reviewed ones cut down to what was judged."""
    whole, reviewed = [], []
    tables = on_channel(list(labelled.tables.values()), channel)
    for path, table in zip(labelled.tables, tables, strict=True):
        example = Annotated(Recording(path, path), table)
        # One that cannot be opened stays whole, and is reported with the others.
        if path in labelled.reviewed and extent_of_file(path):
            reviewed.append(example)
        else:
            whole.append(example)
    return whole + around_verdicts(reviewed)


def _usable_examples(
    given: list[Annotated], channel: int | None, n_jobs: int | None
) -> list[Annotated]:
    problems = map_recordings(lambda example: _problem(example, channel), given, n_jobs)
    examples = []
    for example, problem in zip(given, problems, strict=True):
        if problem:
            warnings.warn(problem, SkippedInputWarning, stacklevel=3)
        else:
            examples.append(example)
    if not any(example.calls for example in examples):
        raise ValueError("there are no annotated calls to learn from; label five or more")
    return examples


def _problem(example: Annotated, channel: int | None) -> str | None:
    """Why the recording cannot be read to its end, if it cannot."""
    try:
        example.recording.read_through(channel)
    except (ValueError, OSError) as error:
        return str(error)
    return None


def _one_name(tables: list[pd.DataFrame]) -> str:
    """What to call the annotations, when all are taken as one kind."""
    labels: list[str] = []
    for table in tables:
        labels.extend(true_calls(table)["label"])
    spellings = pd.Series([label for label in labels if label != ""])
    n_kinds = spellings.map(label_key).nunique()
    if n_kinds == 1:
        return str(spellings.mode()[0])
    if n_kinds > 1:
        commonest = ", ".join(spellings.value_counts().index[:_MOST_LABELS_LISTED])
        warnings.warn(
            f"{n_kinds} labels ({commonest}) were taken as one kind of call; name each label that "
            "is to be learnt",
            stacklevel=3,
        )
    return DEFAULT_LABEL
