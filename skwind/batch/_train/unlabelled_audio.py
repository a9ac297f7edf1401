"""Sample unlabelled audio from a survey of any size, across its recorders and hours of the day."""

import filecmp
import posixpath
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from skwind._annotations.folds import Annotated
from skwind._annotations.labels import true_calls
from skwind._annotations.tables import check_events, intervals
from skwind._audio.clock import time_in_name
from skwind._audio.recordings import Recording
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import find_recordings
from skwind.batch._find.own_output import has_originals, was_written_by_skwind
from skwind.batch._find.recorders import recorder_of
from skwind.batch._labels.annotation_files import warn_skipped
from skwind.batch._store.reviewed_run import ReviewedRun

_Item = TypeVar("_Item")

_SAMPLE_SECONDS = 3600.0
# A noise floor can be measured from so much audio on either side of a moment.
_CONTEXT_SECONDS = 15.0
_CONTEXT_CALLS = 10  # calls' lengths, if that is longer


class _DrawnExcerpts(NamedTuple):
    """The excerpts that were drawn, and why other recordings gave none."""

    excerpts: list[Annotated]
    errors: list[Exception]
    n_silent: int


def context_seconds(labelled: Sequence[Annotated]) -> float:
    """Half the length of an excerpt for calls like these. Short excerpts can span more files."""
    calls = np.concatenate([intervals(true_calls(example.table)) for example in labelled])
    call_length = float(np.median(np.diff(calls))) if len(calls) else 0.0  # They may all be weak.
    return max(_CONTEXT_SECONDS, _CONTEXT_CALLS * call_length)


def sample_folders(
    survey: StrPath | Iterable[StrPath], labelled: Sequence[Annotated], channel: int | None
) -> list[Annotated]:
    """Unlabelled excerpts of the recordings at and below ``survey``, less the ``labelled`` ones."""
    paths = {file.name: file.path for file in find_recordings(survey)}
    excerpts, errors, n_silent = _sample(paths, paths.__getitem__, labelled, channel)
    if not excerpts and errors:
        raise ValueError(
            f"none of the survey's recordings can be used; give another folder, or leave the "
            f"survey out. The first failed with: {errors[0]}"
        )
    if not excerpts and n_silent:
        raise ValueError(
            f"the survey's recordings, such as {next(iter(paths.values()))}, hold only digital "
            "silence; check the channel, give another folder, or leave the survey out"
        )
    if not excerpts:
        warnings.warn(
            "the survey holds only the labelled recordings, so it adds nothing; give a folder "
            "with other recordings from the same sites",
            stacklevel=3,
        )
    for error in errors:
        warn_skipped(error)
    return excerpts


def sample_run(
    run: ReviewedRun, labelled: Sequence[Annotated], channel: int | None
) -> list[Annotated]:
    """Unlabelled excerpts of a run's recordings. Any that cannot be read now is passed over."""
    names = run.recordings["file"]
    return _sample(names, lambda name: str(run.audio.locate(name)), labelled, channel)[0]


def _sample(
    names: Collection[str],
    locate: Callable[[str], str],
    labelled: Sequence[Annotated],
    channel: int | None,
) -> _DrawnExcerpts:
    """Only the files that are drawn are read, so the time does not grow with the survey."""
    rng = np.random.default_rng(0)  # The same input gives the same model.
    length = 2 * context_seconds(labelled)
    labelled_paths = {item.recording.source for item in labelled}
    errors: list[Exception] = []
    silent: set[str] = set()

    @cache
    def skips_own_output() -> bool:
        return has_originals(map(locate, names))

    def excerpts_of(name: str) -> Iterator[Recording]:
        try:
            path = locate(name)
            if any(filecmp.cmp(path, other, shallow=False) for other in labelled_paths):
                return
            if was_written_by_skwind(path) and skips_own_output():
                return
            for excerpt in _in_random_order(Recording(path, path), length, rng):
                if _has_sound(excerpt, channel):
                    yield excerpt
                else:
                    silent.add(name)
                    return  # A recorder that has failed stays silent, so the rest is not read.
        except (ValueError, OSError) as error:
            errors.append(error)

    by_recorder = []
    for hours in _strata(names, rng):
        by_hour = [_round_robin(map(excerpts_of, files)) for files in hours]
        by_recorder.append(_round_robin(by_hour))

    (unlabelled,) = check_events([None])
    excerpts, seconds = [], 0.0
    for excerpt in _round_robin(by_recorder):
        excerpts.append(Annotated(excerpt, unlabelled))
        seconds += excerpt.duration
        if seconds >= _SAMPLE_SECONDS:
            break
    # Consecutive recordings share a fold, which then holds out whole recorders.
    excerpts.sort(key=lambda excerpt: excerpt.recording.name)
    return _DrawnExcerpts(excerpts, errors, len(silent))


def _strata(names: Iterable[str], rng: np.random.Generator) -> list[list[list[str]]]:
    """The names by recorder and then by the hour in the name, with each level shuffled."""
    groups: dict[str, dict[int | None, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in sorted(names):
        start = time_in_name(posixpath.basename(name))
        hour = None if start is None else start.hour
        groups[recorder_of(name)][hour].append(name)

    recorders = [list(hours.values()) for hours in groups.values()]
    rng.shuffle(recorders)
    for hours in recorders:
        rng.shuffle(hours)
        for files in hours:
            rng.shuffle(files)
    return recorders


def _round_robin(sources: Iterable[Iterator[_Item]]) -> Iterator[_Item]:
    """One item from each source in turn, until all are used up."""
    waiting = deque(sources)
    while waiting:
        source = waiting.popleft()
        item = next(source, None)
        if item is not None:
            yield item
            waiting.append(source)


def _in_random_order(
    recording: Recording, length: float, rng: np.random.Generator
) -> Iterator[Recording]:
    """Consecutive excerpts of about ``length`` seconds, shuffled."""
    count = max(1, round(recording.duration / length))
    edges = np.linspace(0, recording.duration, count + 1)
    # An excerpt of an MP3 file is decoded from the file's start, so the early ones come first.
    order = rng.permutation(count) if recording.can_seek else range(count)
    for number in order:
        yield recording.between(edges[number], edges[number + 1])


def _has_sound(excerpt: Recording, channel: int | None) -> bool:
    """Read the whole excerpt, so that damage shows now and not in training."""
    with excerpt.open(excerpt.sample_rate, channel) as (blocks, _):
        ranges = [np.ptp(block) for block in blocks if len(block)]
    return any(ranges)
