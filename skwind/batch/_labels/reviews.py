"""From a review to X and y, by the one rule that the page, `train` and `evaluate` share."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind._annotations.folds import Annotated, _rows_between
from skwind._annotations.labels import (
    ACCEPTED,
    CHECKED,
    DEFAULT_LABEL,
    REJECTED,
    VERDICT,
    label_key,
    label_keys,
    true_calls,
)
from skwind._annotations.tables import intervals
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import walk
from skwind.batch._labels.selection import FOR_EVER, Labels, all_accepted, as_truth, require_label
from skwind.batch._store.csv_tables import DETECTIONS
from skwind.batch._store.database import REVIEW_FILES, STORE_FILE, VERDICT_FILES, unedited_outputs
from skwind.batch._store.results import ReviewedRun
from skwind.batch._store.searches import UNNAMED
from skwind.batch._store.verdict_matching import BOX, SAME_EVENT, as_text, overlapping_pairs
from skwind.batch._store.verdicts import step_uids

_Y_COLUMNS = [*BOX, "label", VERDICT]
_CONTEXT = 15.0  # seconds kept on either side of a verdict: enough to measure the noise floor
_CONTEXT_CALLS = 10  # but never less than this many calls' lengths
_WHOLE = 3600.0  # Up to so many seconds of reviewed recordings are learnt from uncut.


class Reviewed(NamedTuple):
    """What one review says of one recording."""

    name: str
    table: pd.DataFrame
    """An item of y, with the ``step`` in which each verdict was given."""
    history: set[str]
    """Every step that the review knows of."""


def find_reviews(
    paths: Iterable[StrPath], *, audio: StrPath | None = None, output: Path | None = None
) -> list[ReviewedRun]:
    """The reviews with verdicts at and below these paths. Those with detections come last.

    The folder ``output`` is passed over, unless it is one of ``paths``.
    """
    folders = []
    for path in map(os.path.abspath, paths):
        if os.path.basename(path) in REVIEW_FILES:
            folders.append(os.path.dirname(path))
        elif os.path.isdir(path):
            if os.path.isfile(os.path.join(path, STORE_FILE)):
                folders.append(path)
            visited = set() if output is None else {os.path.realpath(output)}
            for file in map(
                Path, walk(path, {Path(name).suffix for name in VERDICT_FILES}, visited)
            ):
                if file.name in VERDICT_FILES:
                    folders.append(str(file.parent))
    runs = [ReviewedRun(folder, audio) for folder in dict.fromkeys(folders)]
    reviews = [run for run in runs if run.has_verdicts]
    return sorted(reviews, key=lambda run: run.has_detections)


def beside_reviews(tables: list[str], reviews: Sequence[ReviewedRun]) -> list[str]:
    """The tables that are still annotations where there are reviews: not a run's own output."""
    if not reviews:
        return tables
    outputs = unedited_outputs(tables) | {str(run.folder / DETECTIONS) for run in reviews}
    return [table for table in tables if table not in outputs]


def review_tables(run: ReviewedRun, labels: Sequence[str] = ()) -> dict[str, pd.DataFrame]:
    """The item of y for each recording that has verdicts, by its name in the run.

    Each speaks only for the intervals that were judged. With ``labels``, calls of any other kind
    become background.
    """
    return {name: table[_Y_COLUMNS] for name, table, _ in reviewed_recordings(run, labels)}


def reviewed_recordings(run: ReviewedRun, labels: Sequence[str]) -> list[Reviewed]:
    """As `review_tables`, with what is needed to weigh one review against another."""
    table = run.table()
    rows = as_text(table[table[VERDICT].isin([ACCEPTED, REJECTED, CHECKED])])
    steps = run.verdicts.groupby("event")["uid"].last()
    rows["step"] = steps.reindex(rows.index, fill_value="")
    keys = label_keys(rows)
    verdicts = rows[VERDICT].to_numpy(copy=True)

    # To reject a "kiwi" says nothing of weka, unless the run could not have told them apart.
    is_background = (verdicts == REJECTED) & (keys == DEFAULT_LABEL)
    if run.detections["label"].nunique() == 1:
        is_background = verdicts == REJECTED
    if labels:
        is_wanted = np.isin(keys, [label_key(label) for label in labels])
        is_background |= (verdicts == ACCEPTED) & ~is_wanted
    verdicts[is_background] = REJECTED

    rows = rows.assign(label=rows["label"].mask(is_background, ""), verdict=verdicts)
    history = run.store.read(step_uids)
    return [
        Reviewed(
            str(file), own[[*_Y_COLUMNS, "step"]].sort_values("start", ignore_index=True), history
        )
        for file, own in rows.groupby("file")
    ]


def combine(
    annotated: dict[str, pd.DataFrame],
    reviewed: Sequence[Reviewed],
    label: Labels,
    *,
    partial: bool,
) -> dict[str, pd.DataFrame]:
    """The item of y for each recording, from its annotations and from any reviews of it."""
    agreed = _agreed(reviewed)
    # They are taken together, because a label need occur in only one of the two.
    chosen = require_label([*annotated.values(), *agreed.values()], label)
    from_annotations, from_reviews = chosen[: len(annotated)], chosen[len(annotated) :]

    y = dict(zip(annotated, as_truth(from_annotations, partial=partial), strict=True))
    for name, table in zip(agreed, from_reviews, strict=True):
        y[name] = _with_review(y.get(name), table)
    return y


def _agreed(reviewed: Sequence[Reviewed]) -> dict[str, pd.DataFrame]:
    """One table for each recording, whatever the order of its reviews, less what they dispute."""
    by_name = defaultdict(list)
    for review in reviewed:
        by_name[review.name].append(review)
    agreed, disputes = {}, []
    for name, reviews in sorted(by_name.items()):
        table, disputed_starts = _reconcile(reviews)
        agreed[name] = table.drop(columns="step")
        disputes += [f"{name} at {start:g} s" for start in disputed_starts]
    if disputes:
        warnings.warn(
            f"the reviews disagree on {len(disputes)} event(s), such as that in {disputes[0]}, "
            "which count neither as calls nor as background; correct one review, or give only one",
            stacklevel=4,
        )
    return agreed


def _reconcile(reviews: list[Reviewed]) -> tuple[pd.DataFrame, list[float]]:
    """The rows of one recording's reviews, each event once; and where they disagree."""
    if len(reviews) == 1:
        return reviews[0].table, []
    rows = pd.concat([review.table.assign(review=number) for number, review in enumerate(reviews)])
    rows = rows.sort_values([*_Y_COLUMNS, "step"], ignore_index=True)
    sources = rows.pop("review").to_numpy()
    steps, verdicts, keys = rows["step"].to_numpy(), rows[VERDICT].to_numpy(), label_keys(rows)
    is_same_kind, (own, theirs, likeness) = _kinds_and_pairs(rows, rows)
    is_checked = verdicts == CHECKED
    # A relabelled event keeps its box exactly, and a checked interval is no event.
    is_same = (likeness == 1) | (is_same_kind & (likeness >= SAME_EVENT) & ~is_checked[own])
    is_same &= (sources[own] != sources[theirs]) & (is_checked[own] == is_checked[theirs])
    pairs = list(zip(own[is_same], theirs[is_same], strict=True))

    def has_seen(row: int, other: int) -> bool:
        return steps[other] in reviews[sources[row]].history

    # A review that began as a copy of another, and has changed a verdict since, corrects it.
    outdated = {row for row, other in pairs if has_seen(other, row) and not has_seen(row, other)}
    repeated, disputed = set(), set()
    for row, other in pairs:
        if outdated.isdisjoint((row, other)):
            kinds = {keys[row], keys[other]} - set(UNNAMED)
            if verdicts[row] != verdicts[other] or (verdicts[row] == ACCEPTED and len(kinds) > 1):
                disputed.add(row)
            # Of two that agree, the one that names the call stays.
            if (keys[row] in UNNAMED, row) > (keys[other] in UNNAMED, other):
                repeated.add(row)
    kept = rows.drop(index=list(outdated | repeated | disputed)).reset_index(drop=True)
    return kept, rows.loc[sorted(disputed - repeated), "start"].tolist()


def _with_review(earlier: pd.DataFrame | None, reviewed: pd.DataFrame) -> pd.DataFrame:
    """One item of y from a table and a review. Where both speak of an event, the review stands."""
    if earlier is None:
        return reviewed
    if VERDICT not in earlier:
        throughout = pd.DataFrame({"start": [0.0], "end": FOR_EVER, "label": "", VERDICT: CHECKED})
        earlier = pd.concat([all_accepted(earlier), throughout], ignore_index=True)
    judged = reviewed[reviewed[VERDICT] != CHECKED]
    kept = earlier[~_is_among(earlier, judged) | (earlier[VERDICT] == CHECKED)]
    return pd.concat([kept, reviewed]).sort_values("start", ignore_index=True)


def _kinds_and_pairs(
    rows: pd.DataFrame, others: pd.DataFrame
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Whether the labels agree in each of the `overlapping_pairs` of one recording; and those."""
    own, theirs, likeness = overlapping_pairs(rows.assign(file=""), others.assign(file=""))
    own_keys = label_keys(rows)[own]
    their_keys = label_keys(others)[theirs]
    is_unnamed = np.isin(own_keys, UNNAMED) | np.isin(their_keys, UNNAMED)
    return (own_keys == their_keys) | is_unnamed, (own, theirs, likeness)


def _is_among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Which of a recording's rows are the same event as one of the others."""
    is_same_kind, (own, _, likeness) = _kinds_and_pairs(rows, others)
    is_among = np.zeros(len(rows), bool)
    is_among[own[is_same_kind & (likeness >= SAME_EVENT)]] = True
    return is_among


def around_verdicts(examples: Sequence[Annotated]) -> list[Annotated]:
    """Cut long, partly checked recordings down to the intervals around their rows.

    A hundred verdicts may lie in a hundred hours of audio, nearly all of which teaches nothing.
    """
    if sum(example.recording.duration for example in examples) <= _WHOLE:
        return list(examples)
    calls = np.concatenate([intervals(true_calls(example.table)) for example in examples])
    typical_length = np.median(np.diff(calls)) if len(calls) else 0.0
    context = max(_CONTEXT, _CONTEXT_CALLS * typical_length)

    excerpts = []
    for recording, table in examples:
        # Each excerpt of an MP3 file would be decoded from the file's start.
        if VERDICT not in table or not recording.can_seek:
            excerpts.append(Annotated(recording, table))
            continue
        with_context = intervals(table) + np.array([-context, context])
        for start, end in _joined(with_context):
            rows = _rows_between(table, start, end)
            excerpts.append(Annotated(recording.between(start, end), rows))
    return excerpts


def _joined(spans: np.ndarray) -> list[tuple[float, float]]:
    """The spans in order, with those that meet made one."""
    joined: list[tuple[float, float]] = []
    for start, end in sorted(spans.tolist()):
        if joined and start <= joined[-1][1]:
            last_start, last_end = joined[-1]
            joined[-1] = (last_start, max(last_end, end))
        else:
            joined.append((start, end))
    return joined
