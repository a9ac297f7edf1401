"""Gather what a report is made of: the effort, the reviewed events, and the noise."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwind._validation.option_names import reword
from skwind._validation.types import StrPath
from skwind.batch._find.clock import UNSET_CLOCK
from skwind.batch._store.csv_tables import DETECTIONS, FILES
from skwind.report._audibility import Audibility, Calls, listen, sounding_between
from skwind.report._effort import searched_shares
from skwind.report._noise_floors import Floors, find_floors
from skwind.review import Review
from skwind.review._counting import LabelCount, MinScore, least_score
from skwind.review._hour_segments import NO_TIME

_FILES_AT_ONCE = 1000
_OVERFULL_HOUR = 3660.0  # seconds. Clocks drift, so files in a row may overlap a little.


@dataclass(frozen=True)
class Survey:
    """A run and its review, cut into segments that each lie in one recording and clock hour."""

    review: Review
    files: pd.DataFrame
    segments: pd.DataFrame
    events: pd.DataFrame
    """As from `CallCounter.counted`."""
    searched: dict[str, np.ndarray]
    """For every label, the share of each segment that counts as effort."""
    min_score: MinScore
    counts: dict[str, LabelCount]
    listening: dict[str, Audibility | None]
    """For every label, in order. It is None where nothing is known of the label's band."""
    cautions: list[str]
    """What a reader of the counts should know."""


def _check_finished(results: StrPath) -> None:
    folder = Path(results)
    if folder.is_dir() and not (folder / DETECTIONS).is_file():
        raise FileNotFoundError(
            f"{results} has no {DETECTIONS}; give the output folder of a 'skwind detect' that has "
            "finished. If the table was deleted, 'skwind export' writes it again"
        )
    if folder.is_dir() and not (folder / FILES).is_file():
        raise FileNotFoundError(
            f"{results} has no {FILES}, which says how long each recorder listened; put it back, "
            "or write it again with 'skwind export'"
        )


def load_survey(
    results: StrPath,
    audio: StrPath | None,
    timezone: str | tzinfo | None,
    recorder_pattern: str | None,
    min_score: MinScore,
    *,
    measure: bool = True,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Survey:
    """Read a run, and estimate each label's calls and audibility. Cautions are also warnings."""
    _check_finished(results)
    open_review = partial(
        Review, results, audio, timezone=timezone, recorder_pattern=recorder_pattern
    )
    measuring = {"measure": measure, "n_jobs": n_jobs, "verbose": verbose}
    review = open_review()
    repairs = review._run.store.repairs
    survey = _load(review, min_score, measuring)
    if review._run.store.repairs > repairs:  # Damage came to light half way, and was repaired.
        return _load(open_review(), min_score, measuring)
    return survey


def _load(review: Review, min_score: MinScore, measuring: dict[str, Any]) -> Survey:
    run = review._run
    events, segments = review._counter.counted(min_score)
    if run.files.empty:
        raise ValueError(f"{review.folder} holds no recordings; add some with 'skwind detect'")
    if segments.empty:
        raise ValueError(
            f"every recording of {review.folder} failed, so there is nothing to report; {FILES} "
            "gives the causes"
        )
    files = run.files.fillna({"duration": 0.0, "usable": 0.0})
    usable = files[files.index.isin(segments["file"]) & (files["usable"] > 0)]
    floors = find_floors(run, usable, **measuring)

    _place_silences(segments, usable, floors)
    searched = searched_shares(events, run.detections, files, segments)
    counts, listening = {}, {}
    for label, shares in searched.items():
        counts[label] = review._counter.count_label(label, events, segments, min_score)
        calls = _detected_calls(run.detections, events, label, counts[label])
        listening[label] = listen(label, floors, segments.assign(searched=shares > 0), calls)

    cautions = _cautions(files, segments, floors) + _unsearched(events, searched)
    if run.n_missing_rows > 0:
        cautions.append(
            f"{DETECTIONS} has been edited or cut short, and has {run.n_missing_rows:,} event(s) "
            "fewer than were found. The counts follow it; 'skwind export' restores the rest."
        )
    for caution in cautions:
        warnings.warn(caution, stacklevel=4)
    # The user has been told of these, or has asked for them, but a reader of the page has not.
    if n_copies := (files["copy_of"] != "").sum():
        cautions.append(f"{n_copies:,} file(s) are copies of others, and are not counted again.")
    if n_disputed := (run.verdicts["disagreement"] != "").sum():
        cautions.append(
            f"Reviewers disagree on {n_disputed:,} event(s), which count as unreviewed."
        )
    if n_outside := events["outside"].sum():
        cautions.append(
            f"{n_outside:,} accepted call(s) lie outside the hours that were searched, and are not "
            "counted."
        )
    cautions += _score_limits(min_score, searched)
    cautions = list(map(reword, cautions))
    originals = files[files["copy_of"] == ""]
    return Survey(
        review, originals, segments, events, searched, min_score, counts, listening, cautions
    )


def _detected_calls(
    detections: pd.DataFrame, events: pd.DataFrame, label: str, count: LabelCount
) -> Calls:
    """One label's detections, each weighted by the probability that it is a call."""
    is_call = (events["label"] == label) & events["events"]
    chosen = is_call.to_numpy()[: len(detections)]
    weights = np.ones(chosen.sum(), np.float32)
    if count.estimate is not None:
        weights[events["open"].to_numpy()[: len(detections)][chosen]] = count.estimate.precision
    # The run measured each call in its own box, which a verdict may have moved.
    return Calls(detections, chosen, weights)


def exact_score(score: float) -> str:
    """In all its digits, so that as a threshold it keeps the same events."""
    return np.format_float_positional(float(score), trim="-")


def _score_limits(min_score: MinScore, labels: Iterable[str]) -> Iterator[str]:
    limits = {label: least_score(min_score, label) for label in labels}
    is_shared = len(set(limits.values())) == 1
    for label, least in list(limits.items())[: 1 if is_shared else None]:
        if least is not None:
            events = "events" if is_shared else f"events of {label!r}"
            yield f"Unreviewed {events} that score under {exact_score(least)} are not counted."


def _place_silences(segments: pd.DataFrame, files: pd.DataFrame, floors: Floors) -> None:
    """Take silence and clipping off the hours that they lie in, and not off a whole file."""
    usable = files.loc[files["usable"] < files["duration"], "usable"]
    listed = floors.listed[floors.listed["file"].isin(usable.index)].drop_duplicates("file")
    rows_of = segments.groupby("file").indices if len(listed) else {}
    seconds = segments["seconds"].to_numpy(copy=True)
    times = segments[["start", "end"]].to_numpy()
    for first in range(0, len(listed), _FILES_AT_ONCE):
        for file, summary in floors.load(listed[first : first + _FILES_AT_ONCE]).items():
            rows = rows_of[file]
            sounding = np.array([sounding_between(summary, *pair).sum() for pair in times[rows]])
            seconds[rows] = usable[file] * sounding / sounding.sum()
    segments["seconds"] = seconds


def _unsearched(events: pd.DataFrame, searched: dict[str, np.ndarray]) -> list[str]:
    cautions = []
    for label, shares in searched.items():
        segments = events["segment"][(events["label"] == label) & events["events"]]
        if n_calls := (shares[segments] == 0).sum():
            cautions.append(
                f"{n_calls:,} call(s) of {label!r} are in recordings that were not searched for "
                "it, so they give no rate. Run 'skwind detect' for that label, or review every "
                "event. If it is another name for the run's label, rename that on the review page."
            )
    return cautions


def _cautions(files: pd.DataFrame, segments: pd.DataFrame, floors: Floors) -> list[str]:
    cautions = []
    unset = files.index[files["note"].str.contains(UNSET_CLOCK, regex=False)]
    if len(unset):
        cautions.append(
            f"The recorder's clock seems not to have been set for {_some(list(unset))}. Run "
            "'skwind detect' on those again with --clock-offset."
        )
    undated = segments.loc[(segments["hour"] == NO_TIME) & (segments["seconds"] > 0), "file"]
    undated = undated[~undated.isin(unset)]
    if len(undated):
        cautions.append(
            f"There is no clock time for {_some(list(undated))}, so those counts have no hour or "
            "night. If the names hold times, run 'skwind detect' again with --name-pattern."
        )

    dated = segments[segments["hour"] != NO_TIME]
    hour_seconds = dated.groupby(["recorder", "hour"])["seconds"].sum()
    for recorder, hour in hour_seconds.index[hour_seconds > _OVERFULL_HOUR][:1]:
        cautions.append(
            f"The recorder {recorder!r} has more than an hour of audio in the hour from {hour}. "
            "If some are altered copies, remove those with 'skwind drop'. If they are from several "
            "recorders, tell those apart with recorder_pattern."
        )

    unlisted = files.loc[files["status"] == "", "file"]
    if len(unlisted):
        cautions.append(
            f"{FILES} has no row for {_some(list(unlisted))}, so those events are counted "
            "without their effort."
        )

    by_reason = defaultdict(list)
    for file, reason in floors.missing.items():
        by_reason[reason].append(file)
    for reason, names in by_reason.items():
        cautions.append(f"The noise is unknown in {_some(sorted(names))}, because {reason}.")
    return cautions


def _some(files: list[str]) -> str:
    if len(files) == 1:
        return files[0]
    return f"{len(files):,} recordings, such as {files[0]}"
