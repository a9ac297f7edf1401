"""Recordings with annotations beside them, or with a review, as X and y."""

import os
import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import existing_paths, find_recordings
from skwind.batch._find.audio_folder import MissingAudioError
from skwind.batch._labels.annotation_files import SkippedInputWarning, find_tables, pair_annotations
from skwind.batch._labels.recording_info import info_from_header
from skwind.batch._labels.reviews import (
    Reviewed,
    beside_reviews,
    combine,
    find_reviews,
    reviewed_recordings,
)
from skwind.batch._labels.selection import Labels, as_labels
from skwind.batch._store.database import REVIEW_FILES, is_results_folder
from skwind.batch._store.results import ReviewedRun


class Labelled(NamedTuple):
    """What is known of some recordings, and where from."""

    tables: dict[str, pd.DataFrame]
    """The item of y for each path."""
    reviews: list[ReviewedRun]
    reviewed: set[str]
    """The paths on which the reviews have verdicts."""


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
    speak only for what was judged, and overrule a table that says otherwise of the same event.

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
    labelled = find_labelled(paths, label, partial, unlabelled, label_column, encoding, audio)
    return list(labelled.tables), list(labelled.tables.values())


def find_labelled(
    paths: StrPath | Iterable[StrPath],
    label: Labels,
    partial: bool,
    unlabelled: str,
    label_column: str | None,
    encoding: str | None,
    audio: StrPath | None,
) -> Labelled:
    """As `read_labelled`, and with the reviews that were found."""
    given = existing_paths(paths)
    reviews = find_reviews(given, audio=audio)
    recordings = _recordings(given, reviews)
    tables = beside_reviews(_tables(given, recordings), reviews)
    paired = pair_annotations(
        recordings,
        tables if recordings else [],
        label_column=label_column,
        encoding=encoding,
        unlabelled=unlabelled,
        info_of=cache(info_from_header),
    )
    reviewed = []
    for run in reviews:
        reviewed += _reviewed_recordings(run, label)
    if not paired and not reviewed:
        raise ValueError(
            f"none of the {len(recordings)} recordings has annotations that can be read; put "
            "NAME.Table.1.selections.txt, NAME.txt, NAME.csv or NAME.wav.data beside NAME.wav, "
            "or draw some calls with 'skwind review'"
        )
    left_out = [path for path in recordings if path not in paired]
    if left_out and not reviews:
        warnings.warn(
            f"left out {len(left_out)} of {len(recordings)} recordings for want of annotations, "
            f"such as {left_out[0]}",
            stacklevel=3,
        )
    y = combine(paired, reviewed, label, partial=partial)
    return Labelled(y, reviews, {recording.name for recording in reviewed})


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


def _reviewed_recordings(run: ReviewedRun, label: Labels) -> list[Reviewed]:
    """The path and the verdicts of each. One that has moved is left out, unless all have."""
    found, missing = [], []
    for file, table, history in reviewed_recordings(run, as_labels(label)):
        try:
            path = str(run.audio.locate(file))
        except MissingAudioError as error:
            missing.append(error)
            continue
        channel = run.channel(file)
        if channel:
            table = table.assign(channel=channel)
        found.append(Reviewed(path, table, history))
    if missing and not found:
        raise missing[0]
    for problem in missing:
        warnings.warn(str(problem), SkippedInputWarning, stacklevel=4)
    return found
