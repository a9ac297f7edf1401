"""Weak labels in files: a subfolder for each label, a table of files, or BirdNET's results."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xxhash

from skwind._annotations.labels import (
    ACCEPTED,
    REJECTED,
    VERDICT,
    WEAK,
    label_key,
    positives,
)
from skwind._annotations.tables import FOR_EVER, check_events, intervals
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import existing_paths, find_recordings
from skwind.batch._find.names import NameIndex
from skwind.batch._labels.annotation_files import (
    SkippedInputWarning,
    find_tables,
    pair_annotations,
    warn_skipped,
)
from skwind.batch._labels.recording_info import info_from_header
from skwind.batch._labels.reviews import find_reviews
from skwind.batch._labels.selection import Labels, as_labels, known_only_within_rows, require_labels
from skwind.io._formats import SUFFIXES
from skwind.io._formats.columns import USUAL, has_columns, has_event_header
from skwind.io._spreadsheets import read_table_texts
from skwind.io._tables import Table, parse_table

# BirdNET-Analyzer's conventions for the names of training folders.
_NO_CALL = {"noise", "other", "background", "silence"}
_NEGATIVE, _SEPARATOR = "-", ","
_BIRDNET_SECONDS = 3.0
_LONGEST_CLIP = 300.0  # seconds. With longer files, subfolders are more likely to be recorders.
_FILES_MEASURED = 20

#: The labels given to each file. A negative one starts with a minus.
_Tags = dict[str, list[str]]


def read_clips(
    paths: StrPath | Iterable[StrPath],
    *,
    label: str | Sequence[str] | None = None,
    label_column: str | None = None,
    encoding: str | None = None,
) -> tuple[list[str], list[pd.DataFrame]]:
    """Find clips that have labels and no times, and give them as X and y.

    In a folder, each subfolder's name is the label of the clips below it, as for BirdNET-Analyzer.
    "noise", "other", "background" and "silence" hold no call, "-owl" holds sounds that are no owl,
    and "owl,frog" holds both. A table with a column of files and one of species is read instead, if
    there is one. A clip that is given under several labels gets them all.

    Parameters
    ----------
    paths : path or list of paths
        Folders, or tables of files that lie below the table's own folder.
    label : str or list of str, optional
        Keep only these labels, in any case. The other clips are then background.
    label_column, encoding : str, optional
        As in `skwind.io.read_annotations`.

    Returns
    -------
    X : list of str
        The clips' paths.
    y : list of DataFrame
        A row for each label, whose ``verdict`` is "weak", or "rejected" for a negative.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("noise", "owl,frog"):
    ...         pathlib.Path(folder, name).mkdir()
    ...         _ = pathlib.Path(folder, name, "1.wav").write_text(name)
    ...     X, y = read_clips(folder)
    >>> len(y[0]), y[1]["label"].tolist()
    (0, ['owl', 'frog'])
    """
    clips, others = find_clips(paths, label, label_column, encoding)
    if others:
        raise ValueError(
            f"{others[0]} is no folder of clips: it needs a subfolder for each label, or a table "
            "with a column of files and one of species, and no annotations with times"
        )
    require_labels(label, list(map(positives, clips.values())), "add clips of it")
    return list(clips), list(clips.values())


def find_clips(
    paths: StrPath | Iterable[StrPath],
    label: Labels,
    label_column: str | None,
    encoding: str | None,
) -> tuple[dict[str, pd.DataFrame], list[StrPath]]:
    """The item of y for each weakly labelled clip, and the ``paths`` that hold none."""
    wanted = {label_key(name) for name in as_labels(label)}
    given = existing_paths(paths)
    tags: _Tags = defaultdict(list)
    others = []
    for path in given:
        found = _tags_in_tables(path, label_column, encoding)
        if not found and not _is_annotated(path, given, label_column, encoding):
            found = _tags_of_subfolders(Path(path), wanted)
        if not found:
            others.append(path)
        for file, own in found.items():
            tags[file] += own
    return {file: _as_table(own, wanted) for file, own in _merge_copies(tags).items()}, others


def birdnet_results_as_weak(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables, with those of BirdNET's segments made weak.

    Such a row says that a call is somewhere in 3 s. BirdNET misses many, so the rest is unchecked.
    """
    scored = {path: table for path, table in tables.items() if "score" in table}
    paths = [path for path, table in scored.items() if _has_birdnet_segments(table)]
    if paths:  # An empty table beside those is then BirdNET's too.
        paths += [path for path, table in scored.items() if table.empty]

    weak = {}
    for path in paths:
        rows = tables[path].assign(low=np.nan, high=np.nan)  # They were its spectrogram's limits.
        verdicts = rows.get(VERDICT, pd.Series(ACCEPTED, rows.index, object))
        rows = rows.assign(**{VERDICT: verdicts.replace(ACCEPTED, WEAK)})
        weak[path] = known_only_within_rows(rows)
    return tables | weak


def _has_birdnet_segments(table: pd.DataFrame) -> bool:
    # Consecutive segments may have been merged, and a recording's last one may be cut short.
    segments = np.diff(intervals(table)) / _BIRDNET_SECONDS
    is_whole = np.isclose(segments, segments.round().clip(1), atol=1e-3)
    return bool(len(table) and is_whole.mean() >= 0.5)


def _tags_in_tables(path: StrPath, label_column: str | None, encoding: str | None) -> _Tags:
    """From the tables of files and labels that are at ``path``, or directly in it."""
    label_names = (label_column,) if label_column else USUAL.label
    tags: _Tags = defaultdict(list)
    is_folder = os.path.isdir(path)
    if not is_folder and Path(path).suffix.lower() not in SUFFIXES:
        return tags
    for file in find_tables([path], deep=False):
        try:
            texts = read_table_texts(file, encoding)
        except (ValueError, OSError):
            continue  # The reader of annotations reports it.
        for name, text in texts.items():
            if has_columns(text, USUAL.file, label_names) and not has_event_header(text):
                table = parse_table(text, name, (*USUAL.file, *label_names))
                _add_rows(tags, table, label_names, os.path.dirname(file))
    return tags


def _add_rows(tags: _Tags, table: Table, label_names: Sequence[str], folder: str) -> None:
    """Add the labels of a table whose files lie below ``folder``, or are named in full."""
    files = table.text(*USUAL.file)
    in_full = [os.path.abspath(os.path.join(folder, file)) for file in files]
    index = None
    for row, (file, label) in enumerate(zip(files, table.text(*label_names), strict=True)):
        if os.path.isfile(in_full[row]):
            tags[in_full[row]].append(label)
            continue
        index = index or NameIndex(recording.path for recording in find_recordings(folder))
        matches = index.of_file(file)
        if len(matches) == 1:
            tags[matches[0].name].append(label)
        else:
            how_many = "several recordings" if matches else "no recording"
            warn_skipped(
                table.error(row, f"{file!r} names {how_many} below {folder}; give its path")
            )


def _is_annotated(
    path: StrPath, given: list[StrPath], label_column: str | None, encoding: str | None
) -> bool:
    """Whether ``path`` is not a plain folder, or any ``given`` table or review covers it."""
    if not os.path.isdir(path):
        return True
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            recordings = [recording.path for recording in find_recordings(path)]
        except ValueError:
            return True
        places = [own for own in given if os.path.isdir(own) or Path(own).suffix in SUFFIXES]
        tables = find_tables(places)
        paired = pair_annotations(recordings, tables, lambda name: None, label_column, encoding)
    has_damaged_table = any(own.category is SkippedInputWarning for own in caught)
    return bool(paired or has_damaged_table or find_reviews(given))


def _tags_of_subfolders(folder: Path, wanted: set[str]) -> _Tags:
    """Nothing, unless every recording lies in a subfolder and a typical one is short."""
    recordings = find_recordings(folder)
    if not all("/" in recording.name for recording in recordings):
        return {}
    sample = recordings[:: 1 + len(recordings) // _FILES_MEASURED]
    infos = [info_from_header(recording.path) for recording in sample]
    if np.median([info.duration if info else 0 for info in infos]) > _LONGEST_CLIP:
        return {}

    tags = {own.path: own.name.split("/")[0].split(_SEPARATOR) for own in recordings}
    with_clips = {label_key(tag) for own in tags.values() for tag in own}
    for subfolder in sorted(folder.iterdir()):
        keys = {label_key(tag) for tag in subfolder.name.split(_SEPARATOR) if _is_call(tag)}
        is_missing = (keys & wanted if wanted else keys) - with_clips
        if is_missing and subfolder.is_dir() and not subfolder.name.startswith((".", "_")):
            raise ValueError(
                f"{subfolder} holds no clips, so its label cannot be learnt; add some, remove the "
                "folder, or name each label that is wanted"
            )
    return tags


def _is_call(tag: str) -> bool:
    key = label_key(tag)
    return key != "" and key not in _NO_CALL and not key.startswith(_NEGATIVE)


def _merge_copies(tags: _Tags) -> _Tags:
    """Files with the same bytes are one clip, or each label would be background for the other."""
    sizes = {file: os.path.getsize(file) for file in tags if os.path.isfile(file)}
    n_of_size = Counter(sizes.values())
    first_with: dict[str, str] = {}
    merged: _Tags = defaultdict(list)
    for file, own in tags.items():
        content = file
        if n_of_size[sizes.get(file, -1)] > 1:
            with suppress(OSError):  # It is reported when its sound is read.
                content = xxhash.xxh3_128_hexdigest(Path(file).read_bytes())
        merged[first_with.setdefault(content, file)] += own
    return merged


def _as_table(tags: list[str], wanted: set[str]) -> pd.DataFrame:
    """One clip's item of y."""
    tags = [tag.strip() for tag in tags]
    calls = [tag for tag in tags if _is_call(tag) and (not wanted or label_key(tag) in wanted)]
    if calls or not all(tag.startswith(_NEGATIVE) for tag in tags):
        return check_events([calls])[0]
    negatives = [tag.removeprefix(_NEGATIVE) for tag in tags]
    return pd.DataFrame({"start": 0.0, "end": FOR_EVER, "label": negatives, VERDICT: REJECTED})
