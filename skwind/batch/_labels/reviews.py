"""Find reviews, and turn their verdicts into one item of y for each recording."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind._annotations.labels import (
    ACCEPTED,
    CHECKED,
    REJECTED,
    VERDICT,
    label_key,
    label_keys,
)
from skwind._annotations.tables import FOR_EVER
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import walk
from skwind.batch._labels.selection import (
    Labels,
    all_accepted,
    as_labels,
    checked_rows_between,
    with_label,
    with_rejections_of_any_kind,
)
from skwind.batch._store.csv_tables import DETECTIONS
from skwind.batch._store.database import REVIEW_FILES, STORE_FILE, VERDICT_FILES, unedited_outputs
from skwind.batch._store.reviewed_run import ReviewedRun
from skwind.batch._store.searches import UNNAMED
from skwind.batch._store.verdict_matching import BOX, SAME_EVENT_IOU, as_text, overlapping_pairs
from skwind.batch._store.verdicts import step_uids

Y_VERDICTS = [ACCEPTED, REJECTED, CHECKED]
_Y_COLUMNS = [*BOX, "label", VERDICT, "channel"]


class _Verdicts(NamedTuple):
    """What one review says of one recording."""

    table: pd.DataFrame
    """An item of y, with the ``step`` in which each verdict was given."""
    known_steps: set[str]
    """Every step that the review knows of."""


def find_reviews(
    paths: Iterable[StrPath], *, audio: StrPath | None = None, output: Path | None = None
) -> list[ReviewedRun]:
    """The reviews with verdicts at and below these paths. Those with detections come last.

    The folder ``output`` is passed over, unless it is one of ``paths``.
    """
    suffixes = {Path(name).suffix for name in VERDICT_FILES}
    files = []
    for path in map(os.path.abspath, paths):
        files += [path, os.path.join(path, STORE_FILE)]
        if os.path.isdir(path):
            files += walk(path, suffixes, set() if output is None else {os.path.realpath(output)})
    folders = {
        file.parent for file in map(Path, files) if file.name in REVIEW_FILES and file.exists()
    }
    runs = [ReviewedRun(folder, audio) for folder in sorted(folders)]
    return sorted((run for run in runs if run.has_verdicts), key=lambda run: run.has_detections)


def without_run_output(tables: list[str], reviews: Sequence[ReviewedRun]) -> list[str]:
    """The tables that are still annotations where there are reviews: not a run's own output."""
    if not reviews:
        return tables
    outputs = unedited_outputs(tables) | {str(run.folder / DETECTIONS) for run in reviews}
    return [table for table in tables if table not in outputs]


def read_reviews(
    reviews: Sequence[ReviewedRun], name_of: Callable[[ReviewedRun, str], str | None]
) -> dict[str, pd.DataFrame]:
    """An item of y for each recording with verdicts, less those on which the reviews disagree.

    ``name_of`` gives the key for a review's file, or None to leave it out. The result does not
    depend on the order of the reviews.
    """
    by_name = defaultdict(list)
    for run in reviews:
        for file, verdicts in _verdicts_by_file(run):
            if (name := name_of(run, file)) is not None:
                by_name[name].append(verdicts)

    tables, disputes = {}, []
    for name, own in sorted(by_name.items()):
        table, disputed_starts = _reconcile(own)
        tables[name] = table[_Y_COLUMNS if table["channel"].any() else _Y_COLUMNS[:-1]]
        disputes += [f"{name} at {start:g} s" for start in disputed_starts]
    if disputes:
        warnings.warn(
            f"the reviews disagree on {len(disputes)} event(s), such as that in {disputes[0]}, "
            "which count neither as calls nor as background; correct one review, or give only one",
            stacklevel=4,
        )
    return tables


def _verdicts_by_file(run: ReviewedRun) -> Iterator[tuple[str, _Verdicts]]:
    table = run.table()
    rows = as_text(table[table[VERDICT].isin(Y_VERDICTS)])
    steps = run.verdicts.groupby("event")["uid"].last()
    rows["step"] = steps.reindex(rows.index, fill_value="")
    rows = with_rejections_of_any_kind(rows, one_kind=run.detections["label"].nunique() == 1)

    known_steps = run.store.read(step_uids)
    for file, own in rows.groupby("file"):
        own = own.assign(channel=run.channel(file) or 0).sort_values("start", ignore_index=True)
        yield file, _Verdicts(own[[*_Y_COLUMNS, "step"]], known_steps)


def _reconcile(reviews: list[_Verdicts]) -> tuple[pd.DataFrame, list[float]]:
    """The rows of one recording's reviews, each event once; and where they disagree."""
    if len(reviews) == 1:
        return reviews[0].table, []
    rows = pd.concat([review.table.assign(review=number) for number, review in enumerate(reviews)])
    rows = rows.sort_values([*_Y_COLUMNS, "step"], ignore_index=True)
    sources = rows.pop("review").to_numpy()
    steps, verdicts, keys = rows["step"].to_numpy(), rows[VERDICT].to_numpy(), label_keys(rows)
    own, theirs, iou, is_same_event = _overlapping(rows, rows)
    is_checked = verdicts == CHECKED
    # A relabelled event keeps its box exactly, and a checked interval is no event.
    is_same = (iou == 1) | (is_same_event & ~is_checked[own])
    is_same &= (sources[own] != sources[theirs]) & (is_checked[own] == is_checked[theirs])
    is_same &= rows["channel"].to_numpy()[own] == rows["channel"].to_numpy()[theirs]
    pairs = list(zip(own[is_same], theirs[is_same], strict=True))

    def has_seen(row: int, other: int) -> bool:
        return steps[other] in reviews[sources[row]].known_steps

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


def with_review(
    annotated: pd.DataFrame | None, reviewed: pd.DataFrame, label: Labels
) -> pd.DataFrame:
    """One recording's item of y for these labels. Its review overrides its annotations."""
    if wanted := [label_key(name) for name in as_labels(label)]:
        is_other_call = (reviewed[VERDICT] == ACCEPTED) & ~np.isin(label_keys(reviewed), wanted)
        reviewed = reviewed.copy()
        reviewed.loc[is_other_call, ["label", VERDICT]] = "", REJECTED
        reviewed = with_label(reviewed, label)
    if annotated is None:
        return reviewed
    if VERDICT not in annotated:
        throughout = checked_rows_between([0.0], FOR_EVER)
        annotated = pd.concat([all_accepted(annotated), throughout], ignore_index=True)
    rows, _, _, is_same_event = _overlapping(annotated, reviewed[reviewed[VERDICT] != CHECKED])
    is_overridden = np.isin(np.arange(len(annotated)), rows[is_same_event])
    kept = annotated[~is_overridden | (annotated[VERDICT] == CHECKED)]
    return pd.concat([kept, reviewed]).sort_values("start", ignore_index=True)


def _overlapping(a: pd.DataFrame, b: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """The `overlapping_pairs` of two tables of one recording, and which are the same event."""
    rows_a, rows_b, iou = overlapping_pairs(a.assign(file=""), b.assign(file=""))
    keys_a, keys_b = label_keys(a)[rows_a], label_keys(b)[rows_b]
    labels_agree = (keys_a == keys_b) | np.isin(keys_a, UNNAMED) | np.isin(keys_b, UNNAMED)
    return rows_a, rows_b, iou, labels_agree & (iou >= SAME_EVENT_IOU)
