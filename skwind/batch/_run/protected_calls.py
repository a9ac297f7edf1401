"""The known calls that a denoised copy of each recording is to keep."""

import os
import warnings
from collections import defaultdict
from pathlib import Path

import pandas as pd

from skwind._annotations.tables import check_events, join_rows
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import existing_paths
from skwind.batch._find.names import NameIndex
from skwind.batch._labels.annotation_files import SkippedInputWarning, find_tables, pair_annotations
from skwind.batch._labels.recording_info import info_from_header
from skwind.batch._store.csv_tables import DETECTIONS, FILES, read_file_table
from skwind.io._annotations import read_annotations


def with_copies(events: pd.DataFrame, folder: StrPath) -> pd.DataFrame:
    """A results folder's events, and the same again under the name of each recording's copies."""
    if events.empty or not Path(folder, FILES).is_file():
        return events
    columns = ["file", "copy_of"]
    copies = read_file_table(Path(folder, FILES), columns)[columns]
    repeated = events.rename(columns={"file": "copy_of"}).merge(copies, on="copy_of")
    return join_rows([events, repeated.drop(columns="copy_of")])


def find_protected_calls(
    source: StrPath | pd.DataFrame, recordings: list[str]
) -> dict[str, pd.DataFrame]:
    """The calls in each of these recordings that has any, by its path.

    ``source`` is a table with a ``file`` column, a results folder, or annotations on disk.
    """
    if isinstance(source, pd.DataFrame):
        calls = _by_file_column(source, recordings)
    elif not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"protect is a {type(source).__name__}: give the path of a results folder or of "
            "annotations, or one DataFrame with the columns file, start and end"
        )
    elif Path(source, DETECTIONS).is_file():
        detections = read_annotations(Path(source, DETECTIONS))
        calls = _by_file_column(with_copies(detections, source), recordings)
    else:
        calls = _from_annotations(source, recordings)

    calls = {path: table for path, table in calls.items() if len(table)}
    if not calls:
        warnings.warn(
            f"none of the calls to protect is in these recordings, such as {recordings[0]}; check "
            "that they are the ones that were analysed or annotated, under the same names",
            stacklevel=3,
        )
    return calls


def _by_file_column(events: pd.DataFrame, recordings: list[str]) -> dict[str, pd.DataFrame]:
    if events.empty:
        return {}
    if "file" not in events:
        raise ValueError("protect has no column 'file': add one that names each call's recording")
    check_events([events], name="protect")
    by_name = {str(name): rows for name, rows in events.groupby("file")}

    # All of a name's folders must match, since recorders give their files the same names.
    names = NameIndex(by_name)
    paths_of = defaultdict(list)
    for path in recordings:
        if name := names.certain_name(path):
            paths_of[name].append(path)

    calls = {}
    for name, paths in paths_of.items():
        if len(paths) > 1:  # A shorter name is that of the recording nearest the top of the tree.
            paths = _shallowest(paths)
        if len(paths) > 1:
            raise ValueError(
                f"the calls to protect in {name!r} could be those of {paths[0]} or {paths[1]}; "
                "denoise only the folder that was analysed"
            )
        calls[paths[0]] = by_name[name]
    return calls


def _shallowest(paths: list[str]) -> list[str]:
    least_depth = min(len(Path(path).parts) for path in paths)
    return [path for path in paths if len(Path(path).parts) == least_depth]


def _from_annotations(source: StrPath, recordings: list[str]) -> dict[str, pd.DataFrame]:
    tables = find_tables(existing_paths(source))
    if not tables:
        raise ValueError(
            f"{source} holds no calls to protect; give a folder that 'skwind detect' wrote, a "
            "table of annotations, or a folder of such tables"
        )
    if os.path.isfile(source):
        read_annotations(source)  # Pairing would pass over a file that is no table of calls.

    # To go on without a table would leave its calls unprotected, so that is an error here.
    with warnings.catch_warnings():
        warnings.simplefilter("error", SkippedInputWarning)
        warnings.filterwarnings("ignore", ".*were taken for true calls")  # That is meant.
        try:
            return pair_annotations(recordings, tables, info_from_header)
        except SkippedInputWarning as problem:
            raise ValueError(f"the calls to protect cannot be read: {problem}") from None
