"""The training set of `train_model` and of a review: labelled examples, and unlabelled audio."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from skwind._annotations.folds import Annotated, rows_between
from skwind._annotations.intervals import merge_spans, widened
from skwind._annotations.labels import (
    DEFAULT_LABEL,
    VERDICT,
    distinct_labels,
    label_key,
    label_text,
    positives,
)
from skwind._annotations.tables import intervals
from skwind._audio.recordings import Recording
from skwind._estimator.base import map_recordings
from skwind._noise.locate_calls import has_weak_labels, with_weak_labels
from skwind._recogniser.recogniser import CallRecogniser
from skwind._recogniser.training_set import call_kinds
from skwind._validation.parameters import check_integer, is_auto
from skwind._validation.types import StrPath
from skwind.batch._labels.annotation_files import warn_skipped
from skwind.batch._labels.labelled import LabelSources
from skwind.batch._labels.recording_info import info_from_header
from skwind.batch._labels.selection import (
    Labels,
    annotated_channel,
    as_labels,
    each_sound_once,
    on_channel,
    require_labels,
    with_label,
)
from skwind.batch._labels.weak_labels import birdnet_results_as_weak
from skwind.batch._store.searches import given_gap
from skwind.batch._train.unlabelled_audio import context_seconds, sample_folders, sample_run

_MOST_LABELS_LISTED = 5  # in a message
_MOST_UNCUT = 3600.0  # Up to so many seconds of reviewed recordings are learnt from whole.


class TrainingExamples(NamedTuple):
    """The labelled recordings, followed by any unlabelled excerpts."""

    examples: list[Annotated]
    n_recordings: int
    """Of the labelled ones."""
    name: str | None
    """Of the one kind of call; None if there are several."""
    channel: int | None
    has_weak_labels: bool
    max_gap: float | None
    """That the reviewed run was given."""

    def recogniser(self, **parameters: Any) -> CallRecogniser:
        """An unfitted recogniser for these examples."""
        max_gap = "auto" if self.max_gap is None else self.max_gap
        return CallRecogniser(channel=self.channel, max_gap=max_gap, **parameters)


def gather_examples(
    sources: LabelSources,
    label: Labels,
    channel: int | str | None,
    *,
    partial: bool = False,
    survey: StrPath | Iterable[StrPath] | None = None,
    n_jobs: int | None = None,
    on_skip: Callable[[Exception], None] = warn_skipped,
) -> TrainingExamples:
    """The parameters are those of `train_model`. ``on_skip`` is told why a file is left out."""
    sources = replace(sources, annotated=birdnet_results_as_weak(sources.annotated))
    y = sources.to_y(label, partial=partial)
    channel = _choose_channel(channel, list(y.values()))

    whole: list[Annotated] = []
    reviewed: list[Annotated] = []
    for path, table in zip(y, on_channel(list(y.values()), channel), strict=True):
        example = Annotated(Recording(path, path), table.drop(columns="score", errors="ignore"))
        # One that cannot be opened stays whole, and is reported with the others.
        is_cut = path in sources.reviewed and info_from_header(path)
        (reviewed if is_cut else whole).append(example)
    examples = _readable(whole + around_verdicts(reviewed), channel, n_jobs, on_skip)

    # Every label must still have calls, now that the unreadable files have been left out.
    calls = [positives(example.table) for example in examples]
    of_clips = [str(name) for name in distinct_labels(map(positives, sources.clips.values()))]
    require_labels(as_labels(label) or of_clips, calls, "add a recording of it that can be read")
    # By default annotations are one kind. Labels that a reviewer or a folder gave are told apart.
    deliberate = [positives(y[path]) for path in (*sources.reviewed, *sources.clips)]
    name = None
    if len(as_labels(label) or distinct_labels(deliberate)) <= 1:
        name, examples = _as_one_kind(examples, calls)
    durations = [example.recording.duration for example in examples]
    tables = with_weak_labels([example.table for example in examples], durations)
    call_kinds(tables)  # Refuses labels that have no length.

    unlabelled, max_gap = [], None
    if sources.reviews:
        max_gap = given_gap(sources.reviews[-1].files, [name] if name else as_labels(label))
    if survey is not None:
        unlabelled = sample_folders(survey, examples, channel)
    elif sources.reviews:
        unlabelled = sample_run(sources.reviews[-1], examples, channel)
    n_recordings = len({example.recording.name for example in examples})
    return TrainingExamples(
        examples + unlabelled, n_recordings, name, channel, has_weak_labels(tables), max_gap
    )


def _choose_channel(channel: int | str | None, tables: list[pd.DataFrame]) -> int | None:
    if is_auto(channel):
        return annotated_channel(tables)
    if channel is None:
        return None
    return check_integer("channel", channel, 0, hint=", 'auto', or None for the mean of all")


def around_verdicts(examples: list[Annotated]) -> list[Annotated]:
    """Cut long, partly checked recordings down to the intervals around their rows.

    A hundred verdicts may lie in a hundred hours of audio, nearly all of which is unchecked.
    """
    if sum(example.recording.duration for example in examples) <= _MOST_UNCUT:
        return examples
    margin = context_seconds(examples)
    excerpts = []
    for recording, table in examples:
        # Each excerpt of an MP3 file would be decoded from the file's start.
        if VERDICT not in table or not recording.can_seek:
            excerpts.append(Annotated(recording, table))
            continue
        for start, end in merge_spans(widened(intervals(table), margin).tolist()):
            rows = rows_between(table, start, end)
            excerpts.append(Annotated(recording.between(start, end), rows))
    return excerpts


def _readable(
    examples: list[Annotated],
    channel: int | None,
    n_jobs: int | None,
    on_skip: Callable[[Exception], None],
) -> list[Annotated]:
    """Those that can be read to their ends."""

    def read(example: Annotated) -> Exception | None:
        try:
            example.recording.read_through(channel)
        except (ValueError, OSError) as error:
            return error
        return None

    errors = map_recordings(read, examples, n_jobs)
    for error in filter(None, errors):
        on_skip(error)
    readable = [example for example, error in zip(examples, errors, strict=True) if not error]
    if not any(example.calls for example in readable):
        for example, cause in zip(examples, errors, strict=True):
            if cause and example.calls:
                raise ValueError(f"no recording with annotated calls can be read: {cause}")
        raise ValueError("there are no annotated calls to learn from; label five or more")
    return readable


def _as_one_kind(
    examples: list[Annotated], calls: list[pd.DataFrame]
) -> tuple[str, list[Annotated]]:
    """One name for all these ``calls``, and the examples with that label."""
    labels = [label for table in calls for label in label_text(table)]
    spellings = pd.Series([label for label in labels if label], dtype=object)
    n_kinds = spellings.map(label_key).nunique()
    name = str(spellings.mode()[0]) if n_kinds == 1 else DEFAULT_LABEL
    if n_kinds > 1:
        commonest = ", ".join(spellings.value_counts().index[:_MOST_LABELS_LISTED])
        warnings.warn(
            f"{n_kinds} labels ({commonest}) were taken as one kind of call; name each label that "
            "is to be learnt",
            stacklevel=4,
        )
    kinds = sorted(set(labels))
    relabelled = []
    for recording, table in examples:
        # A rejected detection of another kind may be one of these calls, so it is no background.
        table = with_label(table, kinds).assign(label=name)
        relabelled.append(Annotated(recording, each_sound_once(table)))
    return name, relabelled
