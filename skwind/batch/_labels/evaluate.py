"""Score a run's detections against annotations."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from skwind import metrics
from skwind._annotations.labels import CHECKED, REJECTED, VERDICT, label_keys, true_calls
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import existing_paths
from skwind.batch._find.names import NameIndex
from skwind.batch._labels.annotation_files import find_tables, pair_annotations
from skwind.batch._labels.labelled import LabelSources
from skwind.batch._labels.recording_info import RecordingInfo, in_real_time, info_from_run
from skwind.batch._labels.reviews import find_reviews, read_reviews, without_run_output
from skwind.batch._labels.selection import (
    Labels,
    as_labels,
    each_sound_once,
    labels_to_suggest,
    on_channel,
    with_label,
)
from skwind.batch._store.csv_tables import DETECTIONS, FILES
from skwind.batch._store.database import REVIEW_FILES, STORE_FILE, is_results_folder
from skwind.batch._store.recordings import is_provisional
from skwind.batch._store.reviewed_run import ReviewedRun, open_run
from skwind.batch._store.searches import UNNAMED, Search, searched_for
from skwind.batch._store.verdict_matching import BOX, as_text
from skwind.io._annotations import read_annotation_file, read_annotations
from skwind.metrics._matching import by_label


def evaluate_detections(
    detections: StrPath,
    annotations: StrPath | Iterable[StrPath] | None = None,
    *,
    label: str | Sequence[str] | None = None,
    detected_label: str | Sequence[str] | None = None,
    min_iou: float = 0.0,
    partial: bool = False,
    unlabelled: str = "skip",
    label_column: str | None = None,
    encoding: str | None = None,
) -> dict[str, float]:
    """Match detections one to one with annotated calls, as ``skwind evaluate`` does.

    Parameters
    ----------
    detections : path
        The output folder of `detect_files`, its detections.csv, or the table of one recording.
    annotations : path or list of paths, optional
        Tables, or folders to search for them and for reviews. A table is named after its recording,
        or has a column that names each row's file. A review covers only the events that have
        verdicts. By default, the detections are scored against their own review. Against anything
        else, the detections that their review rejected are left out.
    label : str or list of str, optional
        Count only the calls with these labels, and only the detections that have them or are
        unnamed. Where the detections use the annotations' labels, a match needs the same one.
    detected_label : str or list of str, optional
        Count the detections with these labels instead, where the model has other names for them.
    partial : bool, default=False
        True says that only some calls are marked, so only detections on a marked row count.
    min_iou : float, default=0.0
        The least intersection over union of a matched pair. With 0, any overlap will do.
    unlabelled : {"skip", "empty"}, default="skip"
        Whether a recording without annotations is left out, or taken to hold no calls.
    label_column, encoding : str, optional
        As in `skwind.io.read_annotations`.

    Returns
    -------
    dict
        The counts ``recordings``, ``unlabelled`` (those left out), ``calls``, ``found``, ``missed``
        and ``false_alarms``; ``precision``, ``recall`` and ``f1``; and, where scores and durations
        are known (otherwise NaN), ``average_precision`` and ``false_alarms_per_hour``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     found, truth = pathlib.Path(folder, "found.csv"), pathlib.Path(folder, "night.txt")
    ...     _ = found.write_text("file,start,end\\nnight.wav,1.1,2\\nnight.wav,7,8\\n")
    ...     _ = truth.write_text("1.0\\t2.0\\truru\\n")
    ...     scores = evaluate_detections(found, truth)
    >>> scores["precision"], scores["recall"]
    (0.5, 1.0)
    """
    path = Path(detections, DETECTIONS) if os.path.isdir(detections) else Path(detections)
    run = open_run(path) if path.is_file() else None
    if run and not run.is_edited:
        events, as_played = as_text(run.detections[["file", *BOX, "score", "label"]]), False
    else:
        events, format, _ = read_annotation_file(path, encoding)
        as_played = format.as_played
    without_events = events.attrs.pop("files", [])
    names_its_files = "file" in events
    is_reviewed = VERDICT in events

    given = _annotations_or_own_review(annotations, path, run, is_reviewed=is_reviewed)
    reviews = find_reviews(given, output=_run_folder(path)) if names_its_files else []
    tables = without_run_output(_tables(given, path, is_reviewed=is_reviewed), reviews)

    # Rejected detections are left out, unless it is their review that they are scored against.
    if not reviews and run and run.has_verdicts:
        events = _without_rejected(events, run)
    if is_reviewed and os.path.abspath(path) not in tables:
        events = events[events[VERDICT] != REJECTED]

    infos = info_from_run(path) if names_its_files else {}
    by_file = _by_recording(events, path, infos, as_played)
    names = list(dict.fromkeys([*infos, *by_file, *without_events]))
    unmatched: list[str] = []
    if names_its_files:
        options = label_column, encoding, unlabelled
        annotated = pair_annotations(names, tables, infos.get, *options, unmatched)
    else:
        annotated = {path.name: _only_table(path, tables, label_column, encoding)}
    reviewed = read_reviews(reviews, _name_finder(run, names))
    if not annotated and not reviewed:
        raise ValueError(
            f"no annotations belong to the recordings of {path}; name each table after its "
            "recording, such as NAME.Table.1.selections.txt, NAME.txt or NAME.wav.data"
        )
    if unmatched and not infos:
        _warn_of_unmatched(unmatched, path)

    y = LabelSources(annotated, reviewed).to_y(label, partial=partial)
    seconds = {name: infos[name].usable if name in infos else math.nan for name in y}
    if run is not None:
        wanted, not_searched = _searched_labels(run, as_labels(detected_label or label))
        names = list(set(names) - not_searched)
        y, seconds = _as_searched(y, infos, run, wanted)
    if not y:
        raise ValueError(
            f"the run of {path} searched none of the annotated recordings, because they lie "
            "outside its hours or were searched for other labels; detect in those recordings first"
        )
    y_true = on_channel(list(y.values()), _analysed_channel(y, infos))
    detected = [by_file.get(name, events[:0]) for name in y]
    y_pred = _chosen_detections(detected, label, detected_label)
    if not detected_label and _have_the_same_kinds(y_true, y_pred):
        labels = "micro"
    else:
        labels = "ignore"
        y_true = [each_sound_once(table) for table in y_true]

    counts = {"recordings": len(y), "unlabelled": len(names) - len(y)}
    return counts | summarise(y_true, y_pred, sum(seconds.values()) / 3600, min_iou, labels)


def _searched_labels(run: ReviewedRun, labels: list[str]) -> tuple[list[str], set[str]]:
    """The labels to go by, and the files that are copies or were not searched for them."""
    is_searched = searched_for(run.files, labels)
    if labels and not is_searched.any():
        return _searched_labels(run, [])  # `_chosen_detections` warns that no detection has one.
    return labels, set(run.files.index[(run.files["copy_of"] != "") | ~is_searched])


def _as_searched(
    y: dict[str, pd.DataFrame], infos: dict[str, RecordingInfo], run: ReviewedRun, labels: list[str]
) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    """What y says of the audio that was searched for these labels, and its usable seconds.

    Of a recording's copies, the one with the most annotations is taken.
    """
    searched, seconds = {}, {}
    for name, table in sorted(y.items(), key=lambda item: len(item[1])):
        name = run.files["copy_of"].get(name) or name
        searches = run.files["searches"].get(name, [Search("")])
        searches = [own for own in searches if own.can_find(labels) and own.spans != ()]
        if not searches:
            continue
        is_kept = [any(own.covers(start) for own in searches) for start in table["start"]]
        searched[name] = table[np.array(is_kept, bool) | (table.get(VERDICT) == CHECKED)]
        duration, usable, *_ = infos.get(name, (math.nan, math.nan))
        seconds[name] = usable * max(own.share_of(0, duration) for own in searches)
    return searched, seconds


def _warn_of_unmatched(unmatched: list[str], detections: Path) -> None:
    warnings.warn(
        f"calls in {len(unmatched)} table(s), such as {unmatched[0]}, were not counted, because "
        f"{detections} does not name their recordings. If those were analysed and the calls "
        f"missed, recall is too high; put the run's {FILES} beside it",
        stacklevel=3,
    )


def _analysed_channel(names: Iterable[str], infos: dict[str, RecordingInfo]) -> int | None:
    """The channel in which the run looked for calls, if files.csv names one."""
    channels = [infos[name].channel for name in names if name in infos]
    if channels and channels[0] >= 0:
        return int(channels[0])
    return None


def _have_the_same_kinds(y_true: list[pd.DataFrame], y_pred: list[pd.DataFrame]) -> bool:
    """Whether labels can be compared: every detection is named, and some as the calls are."""
    detected = _kinds_in(y_pred)
    annotated = _kinds_in(map(true_calls, y_true))
    return detected.isdisjoint(UNNAMED) and bool(detected & annotated)


def _kinds_in(tables: Iterable[pd.DataFrame]) -> set[str]:
    kinds: set[str] = set()
    for table in tables:
        kinds.update(label_keys(table))
    return kinds


def _annotations_or_own_review(
    annotations: StrPath | Iterable[StrPath] | None,
    detections: Path,
    run: ReviewedRun | None,
    *,
    is_reviewed: bool,
) -> list[StrPath]:
    if annotations is not None:
        return existing_paths(annotations)
    if run and run.has_verdicts:
        return [detections.with_name(STORE_FILE)]
    if is_reviewed:
        return [detections]
    raise ValueError(
        f"{detections} has not been reviewed; give the annotations to score it against, or review "
        "it with 'skwind review'"
    )


def _run_folder(detections: Path) -> Path | None:
    return detections.parent if is_results_folder(detections.parent) else None


def _without_rejected(events: pd.DataFrame, run: ReviewedRun) -> pd.DataFrame:
    verdicts = run.table()[VERDICT].loc[run.detections.index]
    is_rejected = verdicts.to_numpy() == REJECTED
    if is_rejected.any():
        warnings.warn(
            f"{is_rejected.sum()} detection(s) that the review rejected were left out; to score "
            f"the detector alone, give a copy of {DETECTIONS} and {FILES} in another folder",
            stacklevel=3,
        )
    return events[~is_rejected]


def _name_finder(
    run: ReviewedRun | None, names: list[str]
) -> Callable[[ReviewedRun, str], str | None]:
    """A function that gives the detections' name for a review's file: by sound, or else by path."""
    index, known = NameIndex(names), set(names)
    fingerprints = {} if run is None else run.recordings["fingerprint"].to_dict()
    by_sound = {key: name for name, key in fingerprints.items() if key and not is_provisional(key)}

    def name_of(review: ReviewedRun, file: str) -> str | None:
        key = review.fingerprints.true_fingerprint(file) if by_sound else ""
        name = by_sound.get(key)
        if name is None:
            # This run may have been on a folder further up, or further down.
            path = str((review.audio.folder or Path()) / file)
            name = file if file in known else index.certain_name(path)
            if key and fingerprints.get(name) in by_sound:
                return None  # It is other sound under the same name.
        if run is None or name is None or name not in fingerprints:
            return name
        return name if run.channel(name) == review.channel(file) else None

    return name_of


def _by_recording(
    events: pd.DataFrame, detections: Path, infos: dict[str, RecordingInfo], as_played: bool
) -> dict[str, pd.DataFrame]:
    """Detections under the names that files.csv has for their recordings, in real time."""
    if "file" not in events:
        return {detections.name: events}
    by_file = dict(iter(events.groupby("file")))
    if not as_played and set(by_file) <= set(infos):
        return by_file

    index = NameIndex(infos)
    by_name = {}
    for file, rows in by_file.items():
        name = index.certain_name(file) or file
        by_name[name] = in_real_time(rows, infos.get(name)) if as_played else rows
    return by_name


def _chosen_detections(
    tables: list[pd.DataFrame], label: Labels, detected_label: Labels
) -> list[pd.DataFrame]:
    chosen = [with_label(table, detected_label or label) for table in tables]
    if detected_label or not label:
        return chosen
    if not _count_rows(chosen):
        chosen = [with_label(table, UNNAMED) for table in tables]
    if not _count_rows(chosen) and _count_rows(tables):
        wanted = " or ".join(map(repr, as_labels(label)))
        warnings.warn(
            f"no detection has the label {wanted}, so every call is missed; if one of "
            f"{labels_to_suggest(tables)} means the same, give it as detected_label",
            stacklevel=3,
        )
    return chosen


def _count_rows(tables: list[pd.DataFrame]) -> int:
    return sum(map(len, tables))


def _tables(annotations: list[StrPath], detections: Path, *, is_reviewed: bool) -> list[str]:
    """The tables given or found. A search passes over the detections and their run's folder."""
    places = [path for path in annotations if os.path.basename(path) not in REVIEW_FILES]
    tables = find_tables(places, output=_run_folder(detections))
    own = os.path.abspath(detections)
    is_given = own in map(os.path.abspath, annotations)
    # With verdicts, the detections are their own annotations, if there are no others.
    if is_given or (is_reviewed and tables == [own]):
        return tables
    return [table for table in tables if table != own]


def _only_table(
    detections: Path, tables: list[str], label_column: str | None, encoding: str | None
) -> pd.DataFrame:
    """The calls to set against detections that do not name their recording."""
    if len(tables) == 1:
        calls = read_annotations(tables[0], label_column=label_column, encoding=encoding)
        if "file" not in calls or calls["file"].nunique() <= 1:
            return calls
    raise ValueError(
        f"{detections} does not name its recording; give it with one table of that recording "
        "alone, or give the output folder of 'skwind detect'"
    )


def summarise(
    y_true: list[pd.DataFrame],
    y_pred: list[pd.DataFrame],
    hours: float,
    min_iou: float = 0.0,
    labels: str = "ignore",
) -> dict[str, float]:
    """The counts and scores that the command line reports."""
    calls, events = [], []
    for pairs in by_label(y_true, y_pred, labels):
        for own_calls, own_events in pairs:
            # Only calls are left in these tables. With their verdicts, the scores would take all
            # the time between them for unchecked, and pass over the false alarms.
            calls.append(own_calls.drop(columns=VERDICT, errors="ignore"))
            events.append(own_events)

    n_calls = _count_rows(calls)
    n_found = 0
    for own_calls, own_events in zip(calls, events, strict=True):
        n_found += len(metrics.match_events(own_calls, own_events, min_iou=min_iou))
    n_false_alarms = _count_rows(events) - n_found

    scores = {
        "calls": n_calls,
        "found": n_found,
        "missed": n_calls - n_found,
        "false_alarms": n_false_alarms,
        "precision": metrics.event_precision(calls, events, min_iou=min_iou),
        "recall": metrics.event_recall(calls, events, min_iou=min_iou),
        "f1": metrics.event_fbeta(calls, events, min_iou=min_iou),
        "average_precision": math.nan,
        "false_alarms_per_hour": math.nan,
    }
    if all(map(_has_scores, events)):
        scores["average_precision"] = metrics.event_average_precision(
            calls, events, min_iou=min_iou
        )
    # Where there are verdicts, false alarms were looked for in only part of the time.
    is_partly_checked = any(VERDICT in table for table in y_true)
    if hours and not is_partly_checked:
        scores["false_alarms_per_hour"] = n_false_alarms / hours
    return scores


def _has_scores(events: pd.DataFrame) -> bool:
    return "score" in events and events["score"].notna().all()
