"""Search by example: rank a survey's sounds by how like one clip they are."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skwind._annotations.folds import Annotated
from skwind._annotations.tables import check_events
from skwind._audio.recordings import Recording
from skwind._recogniser.filterbank_choice import choose_filterbank, find_call_band
from skwind._recogniser.recogniser import adjusting_pipeline
from skwind._recogniser.templates import TemplateMatcher
from skwind._recogniser.training_set import call_kinds
from skwind._recogniser.weak_labels import locate
from skwind._validation.parameters import check_range
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import existing_paths
from skwind.batch._run.detect import detect_files
from skwind.batch._train.unlabelled_audio import sample_folders

_BACKGROUND_EXCERPTS = 20  # of the survey, against which the example's band and floor are found


def fit_matcher(clips: list[Annotated], survey: list[Annotated], channel: int | None) -> Pipeline:
    """A `TemplateMatcher` of the ``clips``, after the analysis that a recogniser would choose."""
    examples = clips + survey[:: 1 + len(survey) // _BACKGROUND_EXCERPTS]
    recordings = [example.recording for example in examples]
    rng = np.random.default_rng(0)  # The same input gives the same ranking.
    tables = locate(recordings, [example.table for example in examples], channel, rng)
    kinds = call_kinds(tables)
    call_bands = [find_call_band(recordings, kind, channel, rng) for kind in kinds]
    filterbank = choose_filterbank(kinds, call_bands, None, None).set_params(channel=channel)
    return adjusting_pipeline(filterbank, kinds, TemplateMatcher()).fit(recordings, tables)


def search_files(
    example: StrPath | Iterable[StrPath],
    paths: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    band: tuple[float, float] | None = None,
    label: str | None = None,
    channel: int | None = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Find the sounds that are most like an example, as ``skwind search`` does.

    The call is located in the example, and a `skwind.TemplateMatcher` of it is run on all the
    recordings. Review the results from the highest score down.

    Parameters
    ----------
    example : path or list of paths
        A clip that holds the call, or several.
    paths, output, n_jobs, verbose
        As in `detect_files`.
    band : (low, high), optional
        Where the call lies, in Hz. Give it if the clip holds other sounds too.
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
    if band is not None:
        low, high = check_range("band", band)
        table = table.assign(low=low, high=high)
    examples = [Annotated(Recording(clip, clip), table) for clip in clips]
    model = fit_matcher(examples, sample_folders(paths, examples, channel), channel)
    return detect_files(model, paths, output, n_jobs=n_jobs, verbose=verbose)
