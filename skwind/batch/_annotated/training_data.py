"""From a review to X and y, by the one rule that the page, `train` and `evaluate` share."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from skwind._events import intervals
from skwind._folds import Annotated, _rows_between
from skwind._labels import (
    ACCEPTED,
    CHECKED,
    DEFAULT_LABEL,
    REJECTED,
    VERDICT,
    label_key,
    label_keys,
    true_calls,
)
from skwind._types import StrPath
from skwind.batch._annotated.reviewed import ReviewedRun
from skwind.batch._annotated.truth import FOR_EVER, Labels, all_accepted, as_truth, require_label
from skwind.batch._annotated.verdicts import BOX, SAME_EVENT, UNNAMED, overlapping_pairs
from skwind.batch._detection.outputs import DETECTIONS
from skwind.batch._detection.state import unedited_outputs
from skwind.batch._files.finding import walk
from skwind.io._verdict_store import STORE_FILE

_Y_COLUMNS = [*BOX, "label", VERDICT]
_CONTEXT = 15.0  # seconds kept on either side of a verdict: enough to measure the noise floor
_CONTEXT_CALLS = 10  # but never less than this many calls' lengths
_WHOLE = 3600.0  # Up to so many seconds of reviewed recordings are learnt from uncut.


def find_reviews(
    paths: Iterable[StrPath], *, audio: StrPath | None = None, output: Path | None = None
) -> list[ReviewedRun]:
    """The reviews with verdicts at and below these paths. Those that began from others come last.

    The folder ``output`` is passed over, unless it is one of ``paths``.
    """
    folders = []
    for path in map(os.path.abspath, paths):
        if os.path.basename(path) == STORE_FILE:
            folders.append(os.path.dirname(path))
        elif os.path.isdir(path):
            visited = set() if output is None else {os.path.realpath(output)}
            for database in map(Path, walk(path, {".sqlite"}, visited)):
                if database.name == STORE_FILE:
                    folders.append(str(database.parent))
    runs = [ReviewedRun(folder, audio) for folder in dict.fromkeys(folders)]
    reviews = [run for run in runs if run.has_verdicts]
    return sorted(reviews, key=lambda run: run.has_detections)


def own_review(detections: StrPath) -> ReviewedRun | None:
    """The review of a run, given as its folder or its detections.csv, if that has any verdict."""
    path = Path(detections)
    if path.name == DETECTIONS:
        path = path.parent
    if not (path / STORE_FILE).is_file():
        return None
    run = ReviewedRun(path)
    return run if run.has_verdicts else None


def beside_reviews(tables: list[str], reviews: Sequence[ReviewedRun]) -> list[str]:
    """The tables that are still annotations where there are reviews: not a run's own output."""
    if not reviews:
        return tables
    outputs = unedited_outputs(tables) | {str(run.folder / DETECTIONS) for run in reviews}
    return [table for table in tables if table not in outputs]


def review_tables(run: ReviewedRun, labels: Sequence[str] = ()) -> dict[str, pd.DataFrame]:
    """The item of y for each recording that has verdicts, by its name in the run.

    Each speaks only for the stretches that were judged. With ``labels``, calls of any other kind
    become background.
    """
    table = run.table()
    rows = table[table[VERDICT].isin([ACCEPTED, REJECTED, CHECKED])]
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
    tables = {}
    for file, own_rows in rows.groupby("file"):
        tables[file] = own_rows[_Y_COLUMNS].sort_values("start", ignore_index=True)
    return tables


def combine(
    annotated: dict[str, pd.DataFrame],
    reviewed: Sequence[tuple[str, pd.DataFrame]],
    label: Labels,
    *,
    partial: bool,
) -> dict[str, pd.DataFrame]:
    """The item of y for each recording, from its annotations and from any `review_tables` of it."""
    reviewed_names = [name for name, _ in reviewed]
    reviewed_tables = [table for _, table in reviewed]
    # They are taken together, because a label need occur in only one of the two.
    chosen = require_label([*annotated.values(), *reviewed_tables], label)
    from_annotations, from_reviews = chosen[: len(annotated)], chosen[len(annotated) :]

    y = dict(zip(annotated, as_truth(from_annotations, partial=partial), strict=True))
    for name, table in zip(reviewed_names, from_reviews, strict=True):
        y[name] = _with_review(y.get(name), table)
    return y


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


def _is_among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Which of a recording's rows are the same event as one of the others."""
    own, theirs, likeness = overlapping_pairs(rows.assign(file=""), others.assign(file=""))
    own_keys = label_keys(rows)[own]
    their_keys = label_keys(others)[theirs]
    is_unnamed = np.isin(own_keys, UNNAMED) | np.isin(their_keys, UNNAMED)
    is_same_kind = (own_keys == their_keys) | is_unnamed

    is_among = np.zeros(len(rows), bool)
    is_among[own[is_same_kind & (likeness >= SAME_EVENT)]] = True
    return is_among


def around_verdicts(examples: Sequence[Annotated]) -> list[Annotated]:
    """Cut long, partly checked recordings down to the stretches around their rows.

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
