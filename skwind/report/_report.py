"""The report of a run: its tables of activity, and its page."""

import os
import warnings
from collections.abc import Callable
from datetime import tzinfo
from functools import partial
from pathlib import Path

import pandas as pd

from skwind._validation.parameters import check_integer, check_option
from skwind._validation.types import StrPath
from skwind.batch._export import ACTIVITY, NIGHTS, TOTALS, write_output
from skwind.batch._store.database import Store
from skwind.io._tables import write_table
from skwind.report._page import write_page
from skwind.report._survey import Survey, load_survey
from skwind.report._tables import PERIODS, activity_table
from skwind.review._counting import MinScore

PAGE = "report.html"
_MOST_EXAMPLES = 100


def count_activity(
    results: StrPath,
    *,
    by: str = "hour",
    timezone: str | tzinfo | None = None,
    recorder_pattern: str | None = None,
    min_score: MinScore = None,
    audio: StrPath | None = None,
    measure: bool = True,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Count a run's calls as its review leaves them, and correct the rates for the wind.

    Rejected events are left out, and drawn calls are added. A period without calls has a row too,
    if it was searched for that label. Copies of a recording count once, as does a call that runs
    from one file into the next.

    Parameters
    ----------
    results : path
        The output folder of `skwind.batch.detect_files`.
    by : {"hour", "night", "recorder", "survey"}, default="hour"
        Give a row for each recorder's clock hours, for its nights from noon to noon, for all its
        time, or for all recorders together.
    timezone : str or tzinfo, optional
        The zone to count hours and nights in, such as "Pacific/Auckland". A start time without a
        zone is taken to be in this one. By default the times stay as the run gave them.
    recorder_pattern : str, optional
        A regular expression that finds the recorder in each name of files.csv; if it has a group,
        that is taken. By default the recorders are those of `skwind.review.Review.files`.
    min_score : float or dict, optional
        Leave out the unreviewed events that score less. A dict gives it by label, and under "" for
        the rest. `skwind.review.threshold_for` gives the score for a wanted precision.
    audio : path, optional
        The folder of the recordings, if they have moved.
    measure : bool, default=True
        Where the run kept no noise floors, as those of version 0.1 did not, measure them from the
        recordings. That is done once. With False their noise is left unknown.
    n_jobs : int or None, default=None
        How many processes to use for that, as in joblib.

    Returns
    -------
    DataFrame
        A row for each ``recorder``, ``label`` and period. ``hour`` and ``night`` are text in ISO
        8601, and are empty for recordings without a clock time. The other columns are ``events``;
        ``seconds`` of usable audio; ``rate``, in events per hour; ``noise_db``, the median floor in
        the label's band, in dB of full scale; ``audible``, the share of the time in which a typical
        call could have been heard; ``audible_seconds``; ``corrected_rate``, in calls per audible
        hour; and how many events the review ``accepted``, ``rejected`` and has ``drawn``.

        ``calls`` is the estimated number of true calls among the events, and ``calls_low`` and
        ``calls_high`` are its 95% interval. They need verdicts on the first events of
        ``Review.select(order="sample")``. The corrected rate then starts from ``calls``, and has
        the 95% interval ``corrected_rate_low`` to ``corrected_rate_high``. Where one of these is
        NaN, ``withheld`` gives the reason.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=24, snr=(20, 25), random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/ridge_20240301_235948.wav", X[0], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out")
    ...     hours = count_activity(f"{card}/out")
    >>> hours[["recorder", "hour", "night", "events", "seconds"]]
      recorder                 hour       night  events  seconds
    0    ridge  2024-03-01T23:00:00  2024-03-01       2     12.0
    1    ridge  2024-03-02T00:00:00  2024-03-01       2     12.0
    """
    check_option("by", by, list(PERIODS))
    survey = load_survey(
        results, audio, timezone, recorder_pattern, min_score, measure=measure, n_jobs=n_jobs
    )
    return activity_table(survey, by)


def write_report(
    results: StrPath,
    *,
    output: StrPath | None = None,
    timezone: str | tzinfo | None = None,
    recorder_pattern: str | None = None,
    min_score: MinScore = None,
    examples: int = 6,
    audio: StrPath | None = None,
    measure: bool = True,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Write report.html, activity.csv, nights.csv and totals.csv into a run's folder.

    This is what ``skwind report`` does. The page needs no other file. The tables are those of
    `count_activity`: by hour, by night, and by recorder and survey. A file that you have edited is
    kept under another name.

    Parameters
    ----------
    results : path
        The output folder of `skwind.batch.detect_files`.
    output : path, optional
        The folder to write into instead, as when the results are read-only.
    timezone, recorder_pattern, min_score
        As for `count_activity`.
    examples : int, default=6
        How many calls of each label the page shows and plays. With 0 it holds no sound.
    audio, measure, n_jobs
        As for `count_activity`.
    verbose : bool, default=False
        Report the progress of any measuring on standard error.

    Returns
    -------
    DataFrame
        The rows of activity.csv.

    Examples
    --------
    >>> import os, tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=24, snr=(20, 25), random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/20240301_213000.wav", X[0], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out")
    ...     hours = write_report(f"{card}/out")
    ...     os.path.exists(f"{card}/out/report.html"), list(hours["events"])
    (True, [4])
    """
    examples = check_integer("examples", examples, 0, _MOST_EXAMPLES)
    survey = load_survey(
        results,
        audio,
        timezone,
        recorder_pattern,
        min_score,
        measure=measure,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return write_files(survey, output, examples)["hour"]


def write_files(survey: Survey, output: StrPath | None, examples: int) -> dict[str, pd.DataFrame]:
    """Write the page and the tables. Give the `activity_table` of every period."""
    tables = {by: activity_table(survey, by) for by in PERIODS}
    totals = pd.concat([tables["survey"].assign(recorder=""), tables["recorder"]])
    store = survey.review._run.store if output is None else Store(Path(os.path.abspath(output)))
    _write(store, PAGE, partial(write_page, survey=survey, tables=tables, examples=examples))
    _write(store, ACTIVITY, partial(_as_csv, table=tables["hour"]))
    _write(store, NIGHTS, partial(_as_csv, table=tables["night"]))
    _write(store, TOTALS, partial(_as_csv, table=totals[tables["recorder"].columns]))
    return tables


def write_csv(folder: Path, name: str, table: pd.DataFrame) -> None:
    """Write one more table as the report's are written."""
    _write(Store(Path(os.path.abspath(folder))), name, partial(_as_csv, table=table))


def _write(store: Store, name: str, write: Callable[[Path], None]) -> None:
    try:
        note = write_output(store, name, write)
    except OSError as error:
        if os.access(store.folder, os.W_OK):
            raise
        raise OSError(
            f"{store.folder} cannot be written ({error.strerror}); give another folder for "
            "the report as output=DIR"
        ) from error
    if note:
        warnings.warn(note, stacklevel=4)


def _as_csv(path: Path, table: pd.DataFrame) -> None:
    write_table(path, list(table.columns), table.itertuples(index=False))
