"""List the runs of a survey, take recordings out of it, and write its tables again."""

import json
import warnings
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd

from skwind._validation.types import StrPath
from skwind.batch import _export
from skwind.batch._find.names import as_in_tables
from skwind.batch._store import recordings
from skwind.batch._store.csv_tables import LABEL_SEPARATOR
from skwind.batch._store.database import Store
from skwind.batch._store.reviewed_run import results_folder
from skwind.batch._store.runs import files_of_run, read_runs
from skwind.batch._store.searches import parse_searches

_COLUMNS = ["started", "finished", "folder", "labels", "channel", "recordings", "current"]


def list_runs(results: StrPath) -> pd.DataFrame:
    """List the runs of `detect_files` that a survey is made of, as ``skwind runs`` does.

    Parameters
    ----------
    results : path
        The output folder of `detect_files`.

    Returns
    -------
    DataFrame
        A row for each run, indexed by its number: when it ``started`` and ``finished``, in UTC; the
        ``folder`` that it was given; its ``labels`` and ``channel``; how many ``recordings`` it
        covered, and in how many of them its results are ``current``, as no later run has repeated
        or replaced them; its ``models`` with their settings; its other ``options``; and the
        ``version`` of skwind. Results of an earlier release are one run, of which less is known.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=20, random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/night.wav", X[0], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out", label="ruru")
    ...     list_runs(f"{card}/out")[["labels", "recordings"]]
        labels  recordings
    run
    1     ruru           1
    """
    runs = Store(results_folder(results)).read(read_runs)
    if runs.empty:
        raise ValueError(
            f"{results} holds no run; give the output folder of 'skwind detect'. If an earlier "
            "release wrote it and a table is lost, run the same 'skwind detect' again"
        )
    runs = runs.set_index(pd.Index(runs["id"].astype(int), name="run"))
    runs["labels"] = [
        LABEL_SEPARATOR.join(search.label for search in parse_searches(text))
        for text in runs["searches"]
    ]
    runs["models"] = [json.loads(text or "[]") for text in runs["models"]]
    runs["options"] = [json.loads(text or "{}") for text in runs["options"]]
    runs["current"] = [number or 0 for number in runs["current"]]
    return runs[[*_COLUMNS, "models", "options", "version"]].astype({"recordings": int})


def drop_recordings(
    results: StrPath, files: str | Iterable[str] = (), *, run: int | None = None
) -> list[str]:
    """Take recordings out of a survey's counts, effort and tables, as ``skwind drop`` does.

    No sound file is touched, and the earlier tables are kept under other names. The verdicts
    stay in the store, and apply again if `detect_files` is given the recording again.

    Parameters
    ----------
    results : path
        The output folder of `detect_files`.
    files : str or list of str
        Names as in files.csv, folders that hold them, or patterns such as "*/202403*". A recording
        stays in the survey while any copy of it does, with a warning.
    run : int, optional
        Drop the recordings that this run covered; with ``files``, only those that match too.

    Returns
    -------
    list of str
        The names that were dropped.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, duration=20, random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/night.wav", X[0], 16000)
    ...     soundfile.write(f"{card}/trial.wav", X[1], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out")
    ...     drop_recordings(f"{card}/out", "trial*")
    ['trial.wav']
    """
    patterns = [files] if isinstance(files, str) else list(files)
    if not patterns and run is None:
        raise ValueError("name the recordings to drop, or give run=NUMBER")
    if run not in (None, *list_runs(results).index):
        raise ValueError(f"{results} has no run {run}; 'skwind runs' lists those that it has")
    store = Store(results_folder(results))
    with store.locked_for_run():
        survey = store.read(recordings.read_survey)[0].set_index("file")
        names = list(survey.index) if run is None else store.read(files_of_run, run)
        if patterns:
            names = [name for pattern in patterns for name in _matching(names, pattern, results)]
        is_dropped = survey.index.isin(names)
        dropped = sorted(survey.index[is_dropped])
        fingerprints = survey["fingerprint"]
        _export.back_up_tables(store, set(fingerprints) - {"", *fingerprints[~is_dropped]})
        store.write(recordings.remove_files, dropped)
        _export.rename_recording_tables(store)
        _, notes = _export.write_survey_tables(store, ())
    if len(kept := survey.index[survey["copy_of"].isin(dropped) & ~is_dropped]):
        notes.append(
            f"{len(kept)} file(s) with the same sound, such as {kept[0]}, now count in their place"
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return dropped


def export_tables(results: StrPath) -> None:
    """Write detections.csv and files.csv again from a survey's store, as ``skwind export`` does.

    This restores a table that was deleted, cut short or edited, and needs no audio. One that
    differs is kept under another name, with a warning.

    Parameters
    ----------
    results : path
        The output folder of `detect_files`.

    Examples
    --------
    >>> import os, tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=20, random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/night.wav", X[0], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out")
    ...     os.remove(f"{card}/out/detections.csv")
    ...     export_tables(f"{card}/out")
    ...     os.path.exists(f"{card}/out/detections.csv")
    True
    """
    list_runs(results)  # Refuses a folder that holds none.
    store = Store(results_folder(results))
    with store.locked_for_run():
        _, notes = _export.write_survey_tables(store, ())
    for note in notes:
        warnings.warn(note, stacklevel=2)


def _matching(names: list[str], pattern: str, results: StrPath) -> list[str]:
    """A name may hold brackets, so it is tried as it stands before it is taken for a pattern."""
    text = as_in_tables(Path(pattern).as_posix())
    found = [name for name in names if name == text or name.startswith(f"{text}/")]
    found = found or [name for name in names if fnmatchcase(name, text)]
    if not found:
        raise ValueError(
            f"no recording of {results} matches {pattern!r}, so nothing was dropped; give a name "
            "as it stands in files.csv"
        )
    return found
