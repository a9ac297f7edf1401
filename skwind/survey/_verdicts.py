"""Which detections count: those of one label that passed review."""

import warnings
from collections.abc import Sequence

import pandas as pd

from skwind._annotations.labels import ACCEPTED, UNREVIEWED, label_key
from skwind.io._verdict_words import (
    VERDICT_NAMES,
    holds_only_verdicts,
    may_reject_rows,
    read_verdict_cells,
)
from skwind.survey._checks import find_column

_MAX_LABELS_LISTED = 20  # in a message
_KNOWN_COLUMNS = ["file", "start", "end", "low", "high", "score", "label", "time", "recorder"]


def as_words(column: pd.Series) -> pd.Series:
    """The column as trimmed text, empty where it has no value."""
    filled = column.astype(object).where(column.notna(), "")
    return filled.map(str).astype(str).str.strip()


def with_labels(events: pd.DataFrame, label: str | Sequence[str] | None) -> pd.DataFrame:
    """The events with this label or labels, in any case. Without one, all must have the same."""
    labels = as_words(events.get("label", pd.Series("", events.index)))
    keys = labels.map(label_key)
    if label is None:
        if keys.nunique() > 1:
            raise ValueError(
                f"The detections have several labels: {_with_counts(labels)}. Name the label to "
                "count, or several to count together."
            )
        return events

    names = [label] if isinstance(label, str) else label
    wanted = [label_key(name) for name in names]
    for key in wanted:
        if len(events) and not keys.eq(key).any():
            raise ValueError(
                f"No accepted detection has the label {key!r}; there are {_with_counts(labels)}."
            )
    return events[keys.isin(wanted)]


def _with_counts(labels: pd.Series) -> str:
    """The commonest labels for a message, such as "'ruru' (12), 'weka' (3)"."""
    counts = labels.value_counts().iloc[:_MAX_LABELS_LISTED]
    return ", ".join(f"{name!r} ({count})" for name, count in counts.items())


def accepted(events: pd.DataFrame, verdict: str | None) -> pd.DataFrame:
    """The events that the reviewer's column accepts; all, if there is no such column."""
    column = find_column(events.columns, VERDICT_NAMES if verdict is None else (verdict,))
    if column is None:
        if verdict is not None:
            names = [str(name) for name in events.columns]
            raise ValueError(f"The detections have no column {verdict!r}; they have {names}.")
        _warn_of_unused_verdicts(events)
        return events
    verdicts = read_verdict_cells(events[column], str(column), f"Column {column!r}")
    unreviewed = (verdicts == UNREVIEWED).sum()
    if unreviewed:
        warnings.warn(
            f"{unreviewed} of {len(events)} detections have nothing in column {column!r}, and "
            "were left out as not reviewed. If only part of the time was reviewed, give that "
            "part as the fraction reviewed.",
            stacklevel=4,
        )
    return events[verdicts == ACCEPTED]


def _warn_of_unused_verdicts(events: pd.DataFrame) -> None:
    for name, column in events.drop(columns=_KNOWN_COLUMNS, errors="ignore").items():
        words = set(as_words(column))
        if holds_only_verdicts(words) or may_reject_rows(words, str(name)):
            warnings.warn(
                f"Column {name!r} was not used, so every detection counts as a call. If it holds "
                "the review, name it as the verdict column.",
                stacklevel=5,
            )
