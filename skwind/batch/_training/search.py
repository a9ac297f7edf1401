"""Search by example: rank a survey's sounds by how like one clip they are."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from skwind._audio.recordings import Recording
from skwind._events import check_events
from skwind._folds import Annotated
from skwind._recogniser.recogniser import CallRecogniser
from skwind._types import StrPath
from skwind.batch._detection.detect import detect_files
from skwind.batch._files.finding import existing_paths
from skwind.batch._training.folds import fit_clone
from skwind.batch._training.survey import sample_folders

_THRESHOLD = 0.02  # One example is like few of a species' calls, so faint matches are kept too.


def search_recogniser(channel: int | None = 0) -> CallRecogniser:
    """The unfitted model of a search."""
    return CallRecogniser(threshold=_THRESHOLD, channel=channel)


def search_files(
    example: StrPath | Iterable[StrPath],
    paths: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    label: str | None = None,
    channel: int | None = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Find the sounds that are most like an example, as ``skwind search`` does.

    A `skwind.CallRecogniser` learns from the example and from a sample of the recordings, and is
    then run on them all with a low threshold. Review the results from the highest score down.

    Parameters
    ----------
    example : path or list of paths
        A clip that holds the call, or several.
    paths, output, n_jobs, verbose
        As in `detect_files`.
    label : str, optional
        What to call the events. By default, the name of the first clip's file.
    channel : int or None, default=0
        The channel to analyse, counted from 0. None is the mean of all.

    Returns
    -------
    DataFrame
        As from `detect_files`.

    Examples
    --------
    >>> search_files("owl.wav", "recordings", "results")  # doctest: +SKIP
    """
    clips = [str(path) for path in existing_paths(example)]
    paths = existing_paths(paths)
    (table,) = check_events([label or Path(clips[0]).stem])
    examples = [Annotated(Recording(clip, clip), table) for clip in clips]
    examples += sample_folders(paths, examples, channel)
    model = fit_clone(search_recogniser(channel), examples)
    return detect_files(model, paths, output, n_jobs=n_jobs, verbose=verbose)
