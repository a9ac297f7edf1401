"""A detection history for occupancy models, in the wide form that R's unmarked reads."""

import warnings
from datetime import tzinfo

import numpy as np
import pandas as pd

from skwind._annotations.labels import label_key
from skwind._validation.parameters import check_integer
from skwind._validation.types import StrPath
from skwind.report._survey import Survey, load_survey
from skwind.report._tables import activity_table
from skwind.review._counting import MinScore
from skwind.review._hour_segments import NO_TIME

_HOUR = 3600  # seconds


def detection_history(
    results: StrPath,
    *,
    label: str | None = None,
    nights: int = 1,
    best: int | None = None,
    timezone: str | tzinfo | None = None,
    recorder_pattern: str | None = None,
    min_score: MinScore = None,
    audio: StrPath | None = None,
) -> pd.DataFrame:
    """Say for each site and occasion whether a call was confirmed, as ``skwind occupancy`` does.

    Occupancy models allow for missed calls but not for false ones, so only verdicts count.
    ``Review.select(order="presence")`` gives the fewest events that need one.

    Parameters
    ----------
    results : path
        The output folder of `skwind.batch.detect_files`.
    label : str, optional
        The kind of call. It must be given if there are several.
    nights : int, default=1
        The nights in each occasion, counted from the survey's first.
    best : int, optional
        Take a night to have no call once this many of its best events are rejected or unsure.
        By default all of them must be.
    timezone, recorder_pattern, min_score, audio
        As for `count_activity`.

    Returns
    -------
    DataFrame
        A row for each recorder, whose name is ``site``. For each occasion j from 1, ``y.j`` is 1 if
        a call was accepted, 0 if no event is left to review, and missing if one is or if nothing
        was recorded. Then come ``effort.j``, in hours of usable audio; ``audible.j``, the share of
        that in which a typical call could have been heard; and ``night.j``, its first date.
        An occasion on which no site recorded is left out.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> from skwind.review import Review
    >>> X, y = make_survey(2, duration=20, snr=(20, 25), random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/ridge_20240301_220000.wav", X[0], 16000)
    ...     soundfile.write(f"{card}/valley_20240302_220000.wav", X[1], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out")
    ...     review = Review(f"{card}/out")
    ...     _ = review.accept(review.select(order="presence").index)
    ...     detection_history(f"{card}/out")[["site", "y.1", "y.2"]]
         site   y.1   y.2
    0   ridge     1  <NA>
    1  valley  <NA>     1
    """
    nights = check_integer("nights", nights, 1)
    if best is not None:
        best = check_integer("best", best, 1)
    survey = load_survey(results, audio, timezone, recorder_pattern, min_score)
    label = _one_label(survey, label)
    table = activity_table(survey, "night")
    table = table[(table["label"] == label) & (table["night"] != NO_TIME) & (table["seconds"] > 0)]
    if table.empty:
        raise ValueError(
            f"no recording with a clock time was searched for {label!r}, so there are no "
            "occasions; if the names hold times, run 'skwind detect' again with --name-pattern"
        )
    table = table.join(_review_by_night(survey, label, best), on=["recorder", "night"])

    dates = pd.to_datetime(table["night"])
    days_in = (dates - dates.min()).dt.days % nights
    occasion = (dates - pd.to_timedelta(days_in, "D")).dt.strftime("%Y-%m-%d")
    table["measured"] = table["seconds"].where(table["audible"].notna())
    summed = ["confirmed", "undecided", "seconds", "audible_seconds", "measured"]
    sums = table.astype(dict.fromkeys(summed, float)).groupby(["recorder", occasion])[summed].sum()
    is_present = sums["confirmed"] > 0
    is_undecided = ~is_present & (sums["undecided"] > 0)
    if is_undecided.any():
        warnings.warn(
            f"{is_undecided.sum():,} of {len(sums):,} occasions at a site have unreviewed events "
            "and no accepted call, so they are NA. That would bias a model: judge them in "
            "'skwind review', in the order 'Best of each night'.",
            stacklevel=2,
        )
    return _wide(
        {
            "y": is_present.astype("Int64").mask(is_undecided),
            "effort": (sums["seconds"] / _HOUR).round(6),
            "audible": (sums["audible_seconds"] / sums["measured"]).round(4),
        }
    )


def _one_label(survey: Survey, label: str | None) -> str:
    labels = [
        own for own in survey.listening if label is None or label_key(own) == label_key(label)
    ]
    if len(labels) != 1:
        known = ", ".join(map(repr, survey.listening))
        raise ValueError(f"a history is of one kind of call: give label=NAME, one of {known}.")
    return labels[0]


def _review_by_night(survey: Survey, label: str, best: int | None) -> pd.DataFrame:
    """Whether each recorder's night has a ``confirmed`` call, or is ``undecided``."""
    events = survey.events
    is_own = (events["label"] == label) & (events["events"] | events["rejected"])
    own = events.loc[is_own, ["segment", "score", "events", "open", "unreviewed"]]
    nights = survey.segments.groupby(["recorder", "night"])
    night = nights.ngroup().to_numpy()[own["segment"]]
    is_due = own["unreviewed"]
    if best is not None:
        is_due = is_due & (own["score"].groupby(night).rank("first", ascending=False) <= best)
    flags = {"confirmed": own["events"] & ~own["open"], "undecided": is_due}
    counts = {name: np.bincount(night[flag], minlength=len(nights)) for name, flag in flags.items()}
    return pd.DataFrame(counts, nights.size().index) > 0


def _wide(variables: dict[str, pd.Series]) -> pd.DataFrame:
    """From series by site and occasion. unmarked needs each variable's columns side by side."""
    tables = {name: values.unstack() for name, values in variables.items()}
    sites, occasions = tables["y"].axes
    tables["night"] = pd.DataFrame([occasions] * len(sites), sites)
    numbers = range(1, len(occasions) + 1)
    parts = [own.set_axis([f"{name}.{j}" for j in numbers], axis=1) for name, own in tables.items()]
    return pd.concat(parts, axis=1).rename_axis("site").reset_index()
