"""From annotations, reviews and clips to X and y: the one path of every command that needs y."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pandas as pd

from skwind._annotations.labels import UNREVIEWED, VERDICT
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import existing_paths, find_recordings
from skwind.batch._find.audio_folder import MissingAudioError
from skwind.batch._labels.annotation_files import find_tables, pair_annotations, warn_skipped
from skwind.batch._labels.recording_info import info_from_header
from skwind.batch._labels.reviews import (
    Y_VERDICTS,
    find_reviews,
    read_reviews,
    with_review,
    without_run_output,
)
from skwind.batch._labels.selection import Labels, as_y, require_labels, with_label
from skwind.batch._store.database import REVIEW_FILES, is_results_folder
from skwind.batch._store.reviewed_run import ReviewedRun


@dataclass
class LabelSources:
    """The tables of some recordings, by path or by name, before any label is chosen."""

    annotated: dict[str, pd.DataFrame] = field(default_factory=dict)
    reviewed: dict[str, pd.DataFrame] = field(default_factory=dict)
    reviews: list[ReviewedRun] = field(default_factory=list)
    """Where ``reviewed`` comes from."""
    clips: dict[str, pd.DataFrame] = field(default_factory=dict)

    def to_y(self, label: Labels, *, partial: bool = False) -> dict[str, pd.DataFrame]:
        """The item of y for each recording. ``label`` and ``partial`` are `read_labelled`'s."""
        require_labels(
            label, [*self.annotated.values(), *self.reviewed.values(), *self.clips.values()]
        )
        annotated = {name: with_label(table, label) for name, table in self.annotated.items()}
        verdicts = [table[VERDICT] for table in annotated.values() if VERDICT in table]
        if n_rows := sum((column == UNREVIEWED).sum() for column in verdicts):
            warnings.warn(
                f"{n_rows} row(s) have no verdict, and count neither as calls nor as background",
                stacklevel=3,
            )
        y = {name: as_y(table, partial=partial) for name, table in annotated.items()}
        for name, table in self.reviewed.items():
            y[name] = with_review(y.get(name), table, label)
        return self.clips | y


def read_labelled(
    paths: StrPath | Iterable[StrPath],
    *,
    label: str | Sequence[str] | None = None,
    partial: bool = False,
    unlabelled: str = "skip",
    label_column: str | None = None,
    encoding: str | None = None,
    audio: StrPath | None = None,
) -> tuple[list[str], list[pd.DataFrame]]:
    """Find annotated recordings, and read their annotations.

    A table is named after its recording (NAME.Table.1.selections.txt, NAME.txt, NAME.csv,
    NAME.wav.data), or has a column that names each row's file. A table that cannot be read, or has
    a call past the end, is left out with its recording, with a `SkippedInputWarning`.

    The verdicts of `skwind.review.Review` are read too, from a folder that has been reviewed. They
    cover only what was reviewed, and override a table that says otherwise of the same event.

    Parameters
    ----------
    paths : path or list of paths
        Sound files, whose tables are looked for beside them; tables; and folders to search at
        every depth for both, and for reviews.
    label : str or list of str, optional
        Keep only the annotations with these labels, in any case.
    partial : bool, default=False
        True says that only some of the calls are marked, so the rest of the audio is unchecked.
    unlabelled : {"skip", "empty"}, default="skip"
        Whether a recording without annotations is left out, or taken to hold no calls.
    label_column, encoding : str, optional
        As in `skwind.io.read_annotations`.
    audio : path, optional
        The folder of a review's recordings, if they have moved.

    Returns
    -------
    X : list of str
        The recordings' paths.
    y : list of DataFrame
        Their calls, with ``start``, ``end``, ``low``, ``high`` and ``label``. Rejected rows are
        not among them, unless some of the recording is unchecked: there is then also ``verdict``.
        Where a table names a channel other than the first, there is ``channel``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pathlib.Path(folder, "night.wav").touch()
    ...     _ = pathlib.Path(folder, "night.txt").write_text("1\\t2\\truru\\n5\\t6\\tweka\\n")
    ...     X, y = read_labelled(folder, label="ruru")
    >>> y[0]
       start  end  low  high label
    0    1.0  2.0  NaN   NaN  ruru
    """
    y = find_labels(paths, label_column, encoding, unlabelled, audio).to_y(label, partial=partial)
    return list(y), [table.drop(columns="score", errors="ignore") for table in y.values()]


def find_labels(
    paths: StrPath | Iterable[StrPath],
    label_column: str | None,
    encoding: str | None,
    unlabelled: str,
    audio: StrPath | None,
) -> LabelSources:
    """The annotations and the reviews at these paths; see `read_labelled`."""
    given = existing_paths(paths)
    reviews = find_reviews(given, audio=audio)
    recordings = _recordings(given, reviews)
    tables = without_run_output(_tables(given, recordings), reviews) if recordings else []
    info_of = cache(info_from_header)
    annotated = pair_annotations(recordings, tables, info_of, label_column, encoding, unlabelled)
    reviewed = reviewed_by_path(reviews)
    if not annotated and not reviewed:
        raise ValueError(
            f"none of the {len(recordings)} recordings has annotations that can be read; put "
            "NAME.Table.1.selections.txt, NAME.txt, NAME.csv or NAME.wav.data beside NAME.wav, "
            "or draw some calls with 'skwind review'"
        )
    left_out = [path for path in recordings if path not in annotated]
    if left_out and not reviews:
        warnings.warn(
            f"left out {len(left_out)} of {len(recordings)} recordings for want of annotations, "
            f"such as {left_out[0]}",
            stacklevel=3,
        )
    return LabelSources(annotated, reviewed, reviews)


def reviewed_by_path(
    reviews: Sequence[ReviewedRun], on_skip: Callable[[Exception], None] = warn_skipped
) -> dict[str, pd.DataFrame]:
    """The verdicts on each recording under one path, even if each review has a copy of its own.

    A recording that is not found is skipped, unless none is found.
    """

    def identity(run: ReviewedRun, file: str) -> str:
        return run.fingerprints.true_fingerprint(file) or str(run.folder / file)

    paths: dict[str, str] = {}
    errors: dict[str, MissingAudioError] = {}
    for run in reviews:
        table = run.table()
        for file in table["file"][table[VERDICT].isin(Y_VERDICTS)].unique():
            try:
                paths.setdefault(identity(run, file), str(run.audio.locate(file)))
            except MissingAudioError as error:
                errors[identity(run, file)] = error
    missing = [error for key, error in errors.items() if key not in paths]
    if missing and not paths:
        raise missing[0]
    for problem in missing:
        on_skip(problem)
    return read_reviews(reviews, lambda run, file: paths.get(identity(run, file)))


def _recordings(given: list[StrPath], reviews: list[ReviewedRun]) -> list[str]:
    """Those that may have tables beside them. A folder of results may hold clips, but none."""
    results = {run.folder / name for run in reviews for name in REVIEW_FILES}
    results |= {run.folder for run in reviews if run.audio.folder != run.folder}
    places = [path for path in given if Path(os.path.abspath(path)) not in results]
    try:
        return [recording.path for recording in find_recordings(places)]
    except ValueError:
        if reviews:
            return []
        runs = [path for path in given if is_results_folder(Path(path))]
        if runs:
            raise ValueError(
                f"{runs[0]} holds results, but no verdicts; review some with 'skwind review', or "
                "also give the folder of the recordings"
            ) from None
        raise


def _tables(given: list[StrPath], recordings: list[str]) -> list[str]:
    """Those that are given, those below the folders, and those beside a recording that is given."""
    recording_paths = set(recordings)
    places = []
    recordings_folders = set()
    for path in given:
        full_path = os.path.abspath(path)
        if full_path in recording_paths:
            recordings_folders.add(os.path.dirname(full_path))
        elif os.path.basename(path) not in REVIEW_FILES:
            places.append(path)
    tables = find_tables(places) + find_tables(sorted(recordings_folders), deep=False)
    return list(dict.fromkeys(tables))
