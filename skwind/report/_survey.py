"""Gather what a report is made of: the effort, the reviewed events, and the noise."""

import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwind._checks import check_number
from skwind._labels import ACCEPTED, REJECTED, VERDICT, label_key
from skwind._types import StrPath
from skwind._wording import reword
from skwind.batch._files.clock import UNSET_CLOCK
from skwind.batch._store.boundaries import continuations
from skwind.batch._store.matching import BOX
from skwind.batch._store.results import ReviewedRun, is_listed
from skwind.batch._store.tables import DETECTIONS, FILES
from skwind.report._effort import searched_files
from skwind.report._floors import Floors, find_floors
from skwind.report._listening import Calls, Listening, listen, sounding_between
from skwind.report._stretches import NO_TIME, cut_into_hours, stretch_at
from skwind.review import Review

_FILES_AT_ONCE = 1000
_OVERFULL_HOUR = 3660.0  # seconds. Clocks drift, so files in a row may overlap a little.


@dataclass(frozen=True)
class Survey:
    """A run and its review, cut into stretches that each lie in one recording and clock hour."""

    review: Review
    files: pd.DataFrame
    stretches: pd.DataFrame
    events: pd.DataFrame
    """The rows of the review's table, with their ``stretch`` and the flags of `_with_flags`."""
    searched: dict[str, np.ndarray]
    """For every label, which stretches count as effort."""
    min_score: float | None
    listening: dict[str, Listening | None]
    """For every label, in order. It is None where nothing is known of the label's band."""
    cautions: list[str]
    """What a reader of the counts should know."""


def _open_review(results: StrPath, audio: StrPath | None) -> Review:
    """The review of a finished run."""
    folder = Path(results)
    if folder.is_dir() and not (folder / DETECTIONS).is_file():
        raise FileNotFoundError(
            f"{results} has no {DETECTIONS}; give the output folder of a 'skwind detect' that has "
            "finished"
        )
    if folder.is_dir() and not (folder / FILES).is_file():
        raise FileNotFoundError(
            f"{results} has no {FILES}, which says how long each recorder listened; put it back, "
            "or run the same 'skwind detect' again"
        )
    return Review(results, audio)


def gather(
    results: StrPath,
    audio: StrPath | None,
    zone: tzinfo | None,
    recorder_pattern: str | None,
    min_score: float | None,
    **measuring: Any,
) -> Survey:
    """Read a run, and work out the audibility of each label. Each caution is also a warning.

    ``measuring`` holds the options of `find_floors`.
    """
    review = _open_review(results, audio)
    repairs = review._run.store.repairs
    survey = _gather(review, zone, recorder_pattern, min_score, measuring)
    if review._run.store.repairs > repairs:  # Damage came to light half way, and was repaired.
        return _gather(Review(results, audio), zone, recorder_pattern, min_score, measuring)
    return survey


def _gather(
    review: Review,
    zone: tzinfo | None,
    recorder_pattern: str | None,
    min_score: float | None,
    measuring: dict[str, Any],
) -> Survey:
    run = review._run
    files = run.files.fillna({"duration": 0.0, "usable": 0.0})
    if recorder_pattern is not None:
        files["recorder"] = _recorders_by(recorder_pattern, files["file"])
    events = _with_flags(run, files, min_score)
    # A recording that failed is no effort, but calls may still have been drawn in it.
    has_events = np.bincount(events["file"].cat.codes[events["listed"]], minlength=len(files)) > 0
    counted = files[((files["status"] != "failed") & (files["copy_of"] == "")) | has_events]
    if counted.empty:
        raise ValueError(
            f"every recording of {review.folder} failed, so there is nothing to report; {FILES} "
            "gives the causes"
        )
    usable = counted[counted["usable"] > 0]
    floors = find_floors(run, usable, **measuring)

    stretches = cut_into_hours(counted, zone)
    _place_silences(stretches, usable, floors)
    events["stretch"] = stretch_at(stretches, events["file"].array, events["start"].to_numpy())
    file_of_stretch = files.index.get_indexer(stretches["file"])
    searched, listening = {}, {}
    for label, is_searched in searched_files(events, run.detections, files).items():
        searched[label] = is_searched[file_of_stretch]
        is_call = (events["label"] == label) & events["events"] & events["detected"]
        # The run measured each call in its own box, which a verdict may have moved.
        as_found = Calls(run.detections, is_call.to_numpy()[: len(run.detections)])
        listening[label] = listen(
            label, floors, stretches.assign(searched=searched[label]), as_found
        )

    cautions = _cautions(files, stretches, floors) + _unsearched(events, searched)
    for caution in cautions:
        warnings.warn(caution, stacklevel=4)
    # The user has been told of these, or has asked for them, but a reader of the page has not.
    if n_copies := (files["copy_of"] != "").sum():
        cautions.append(f"{n_copies:,} file(s) are copies of others, and are not counted again.")
    if n_disputed := (run.verdicts["disagreement"] != "").sum():
        cautions.append(
            f"Reviewers disagree on {n_disputed:,} event(s), which count as unreviewed."
        )
    if min_score is not None:
        least = exact_score(min_score)
        cautions.append(f"Unreviewed events that score under {least} are not counted.")
    cautions = list(map(reword, cautions))
    originals = files[files["copy_of"] == ""]
    return Survey(review, originals, stretches, events, searched, min_score, listening, cautions)


def exact_score(score: float) -> str:
    """In all its digits, so that as a threshold it keeps the same events."""
    return np.format_float_positional(float(score), trim="-")


def _is_sure_enough(events: pd.DataFrame, min_score: float | None) -> pd.Series:
    """Which events reach this score, or have been judged by a person."""
    if min_score is None:
        return pd.Series(True, events.index)
    check_number("min_score", min_score, -np.inf, hint=", or None to count every event")
    is_judged = events[VERDICT].isin([ACCEPTED, REJECTED])
    return is_judged | (events["score"] >= min_score)


def _recorders_by(pattern: str, files: pd.Series) -> list[str]:
    """What a regular expression matches in each name, or what its first group does."""
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise ValueError(
            f"recorder_pattern={pattern!r} is no regular expression: {error}."
        ) from None
    group = min(1, expression.groups)
    recorders = []
    for file in files:
        found = expression.search(file)
        if not found or not found[group]:
            raise ValueError(
                f"recorder_pattern={pattern!r} finds no recorder in {file}. It must fit every "
                f"name in {FILES}; '^[^/]+' takes the first folder."
            )
        recorders.append(found[group])
    return recorders


def _with_flags(run: ReviewedRun, files: pd.DataFrame, min_score: float | None) -> pd.DataFrame:
    """Add whether each event counts, whether this run found it, and what the review did to it."""
    table = run.table()
    listed = is_listed(table).to_numpy()
    detected = np.arange(len(table)) < len(run.detections)
    rejected = (table[VERDICT] == REJECTED).to_numpy()
    accepted = (table[VERDICT] == ACCEPTED).to_numpy()
    is_call = listed & ~rejected & _is_sure_enough(table, min_score).to_numpy()
    columns = {name: table[name].values for name in ("file", *BOX, "score")}
    events = pd.DataFrame(
        columns | {"label": _spelt_alike(table["label"])}, table.index, copy=False
    )
    continued = continuations(events, files, is_call)
    flags = {
        "listed": listed,
        "events": is_call & ~continued,
        "continued": continued,
        "detected": detected,
        "accepted": accepted & detected,
        "rejected": rejected,
        "drawn": accepted & ~detected & ~continued,
    }
    for name, flag in flags.items():
        events[name] = flag
    return events


def _spelt_alike(labels: pd.Series) -> pd.Categorical:
    """Give "Kiwi" and "kiwi" the commoner of their spellings, since they are one label."""
    commonest: dict[str, str] = {}
    for label in labels.value_counts().index:
        commonest.setdefault(label_key(label), label)
    spellings = pd.Categorical([commonest[label_key(label)] for label in labels.cat.categories])
    return spellings.take(labels.cat.codes)


def _place_silences(stretches: pd.DataFrame, files: pd.DataFrame, floors: Floors) -> None:
    """Take silence and clipping off the hours that they lie in, and not off a whole file."""
    usable = files.loc[files["usable"] < files["duration"], "usable"]
    listed = floors.listed[floors.listed["file"].isin(usable.index)].drop_duplicates("file")
    rows_of = stretches.groupby("file").indices if len(listed) else {}
    seconds = stretches["seconds"].to_numpy(copy=True)
    times = stretches[["start", "end"]].to_numpy()
    for first in range(0, len(listed), _FILES_AT_ONCE):
        for file, summary in floors.load(listed[first : first + _FILES_AT_ONCE]).items():
            rows = rows_of[file]
            sounding = np.array([sounding_between(summary, *pair).sum() for pair in times[rows]])
            seconds[rows] = usable[file] * sounding / sounding.sum()
    stretches["seconds"] = seconds


def _unsearched(events: pd.DataFrame, searched: dict[str, np.ndarray]) -> list[str]:
    cautions = []
    for label, is_searched in searched.items():
        stretches = events["stretch"][(events["label"] == label) & events["events"]]
        if n_calls := (~is_searched[stretches]).sum():
            cautions.append(
                f"{n_calls:,} call(s) of {label!r} are in recordings that were not searched for "
                "it, so they give no rate. Run 'skwind detect' for that label, or review every "
                "event."
            )
    return cautions


def _cautions(files: pd.DataFrame, stretches: pd.DataFrame, floors: Floors) -> list[str]:
    cautions = []
    unset = files.index[files["note"].str.contains(UNSET_CLOCK, regex=False)]
    if len(unset):
        cautions.append(
            f"The recorder's clock seems not to have been set for {_some(list(unset))}. Run "
            "'skwind detect' on those again with --clock-offset."
        )
    undated = stretches.loc[(stretches["hour"] == NO_TIME) & (stretches["seconds"] > 0), "file"]
    undated = undated[~undated.isin(unset)]
    if len(undated):
        cautions.append(
            f"There is no clock time for {_some(list(undated))}, so those counts have no hour or "
            "night. If the names hold times, run 'skwind detect' again with --name-pattern."
        )

    dated = stretches[stretches["hour"] != NO_TIME]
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
