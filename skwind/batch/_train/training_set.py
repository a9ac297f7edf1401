"""Gather what `train_model` learns from: annotations, reviews, clips and a survey's audio."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from skwind._annotations.folds import Annotated
from skwind._annotations.labels import (
    DEFAULT_LABEL,
    distinct_labels,
    label_key,
    label_text,
    positives,
    true_calls,
)
from skwind._audio.recordings import Recording
from skwind._estimator.base import map_recordings
from skwind._noise.localisation import has_weak_labels, with_weak_labels
from skwind._recogniser.targets import call_kinds
from skwind._validation.parameters import check_integer, is_auto
from skwind._validation.types import StrPath
from skwind.batch._labels.annotation_files import SkippedInputWarning
from skwind.batch._labels.labelled import Labelled, find_labelled
from skwind.batch._labels.recording_info import info_from_header
from skwind.batch._labels.reviews import around_verdicts
from skwind.batch._labels.selection import (
    Labels,
    annotated_channel,
    as_labels,
    each_sound_once,
    on_channel,
    with_label,
)
from skwind.batch._labels.weak_labels import birdnet_results_as_weak, find_clips, require_labels
from skwind.batch._store.searches import given_gap
from skwind.batch._train.unlabelled_audio import sample_folders, sample_run

_MOST_LABELS_LISTED = 5  # in a message


class Reading(NamedTuple):
    """The parameters of `read_labelled`."""

    label: Labels
    partial: bool
    unlabelled: str
    label_column: str | None
    encoding: str | None
    audio: StrPath | None


class TrainingData(NamedTuple):
    """The labelled recordings, followed by any unlabelled excerpts."""

    examples: list[Annotated]
    n_recordings: int
    """Of the labelled ones."""
    name: str | None
    """Of the one kind of call; None if there are several."""
    channel: int | None
    has_weak_labels: bool
    max_gap: float | None = None
    """That the reviewed run was given."""


def gather_training_data(
    paths: StrPath | Iterable[StrPath],
    survey: StrPath | Iterable[StrPath] | None,
    reading: Reading,
    channel: int | str | None,
    n_jobs: int | None,
) -> TrainingData:
    """Read the labels at ``paths``, leave out what cannot be used, and sample the ``survey``."""
    label = reading.label
    clips, others = find_clips(paths, label, reading.label_column, reading.encoding)
    labelled = Labelled({}, [], set())
    if others:
        # A label that was asked for may be among the clips alone.
        labelled = find_labelled(others, *reading._replace(label=None if clips else label))
        chosen = dict(
            zip(labelled.tables, with_label(list(labelled.tables.values()), label), strict=True)
        )
        labelled = labelled._replace(tables=birdnet_results_as_weak(chosen))
    labelled = labelled._replace(tables=clips | labelled.tables)

    channel = _choose_channel(channel, list(labelled.tables.values()))
    examples = _usable_examples(_examples(labelled, channel), channel, n_jobs)
    # Every label must still have calls, now that the unreadable files have been left out.
    of_clips = [str(name) for name in distinct_labels(map(positives, clips.values()))]
    require_labels(as_labels(label) or of_clips, [example.table for example in examples])

    name = None
    if not _has_several_kinds(label, labelled, clips):
        name = _one_name([example.table for example in examples])
        examples = [_relabelled(example, name) for example in examples]
    durations = [example.recording.duration for example in examples]
    tables = with_weak_labels([example.table for example in examples], durations)
    call_kinds(tables)  # Refuses labels that have no length.

    unlabelled = []
    if survey is not None:
        unlabelled = sample_folders(survey, examples, channel)
    elif labelled.reviews:
        unlabelled = sample_run(labelled.reviews[-1], examples, channel)
    n_recordings = len({example.recording.name for example in examples})
    learnt = [name] if name else as_labels(label)
    gap = given_gap(labelled.reviews[-1].files, learnt) if labelled.reviews else None
    return TrainingData(
        examples + unlabelled, n_recordings, name, channel, has_weak_labels(tables), gap
    )


def _choose_channel(channel: int | str | None, tables: list[pd.DataFrame]) -> int | None:
    if is_auto(channel):
        return annotated_channel(tables)
    if channel is None:
        return None
    return check_integer("channel", channel, 0, hint=", 'auto', or None for the mean of all")


def _has_several_kinds(label: Labels, labelled: Labelled, clips: dict[str, pd.DataFrame]) -> bool:
    """Whether the model is to tell kinds of call apart."""
    if names := as_labels(label):
        return len(names) > 1
    # Someone who took the trouble to relabel an event means it to be told apart.
    reviewed_calls = [true_calls(labelled.tables[path]) for path in labelled.reviewed]
    return len(distinct_labels([*reviewed_calls, *map(positives, clips.values())])) > 1


def _relabelled(example: Annotated, name: str) -> Annotated:
    table = example.table.assign(label=name)
    return Annotated(example.recording, each_sound_once(table))


def _examples(labelled: Labelled, channel: int | None) -> list[Annotated]:
    """Annotated recordings whole, and reviewed ones cut down to what was judged."""
    whole, reviewed = [], []
    tables = on_channel(list(labelled.tables.values()), channel)
    for path, table in zip(labelled.tables, tables, strict=True):
        example = Annotated(Recording(path, path), table)
        # One that cannot be opened stays whole, and is reported with the others.
        if path in labelled.reviewed and info_from_header(path):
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
        labels.extend(label_text(positives(table)))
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
