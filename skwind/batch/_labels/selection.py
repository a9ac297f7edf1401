"""Select annotations by label and by channel, and turn a file's table into an item of y."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skwind._annotations.labels import (
    ACCEPTED,
    CHECKED,
    DEFAULT_LABEL,
    REJECTED,
    UNREVIEWED,
    VERDICT,
    label_key,
    label_keys,
    true_calls,
)
from skwind._annotations.tables import FOR_EVER, intervals

Labels = str | Sequence[str] | None
_MOST_LABELS_LISTED = 30  # in a message


def as_labels(label: Labels) -> list[str]:
    """No label, one or several, as a list with each once."""
    if isinstance(label, str):
        return [label]
    spellings = {label_key(name): name for name in label or ()}
    return list(spellings.values())


def labels_to_suggest(tables: list[pd.DataFrame]) -> list[str]:
    """The labels in these tables, sorted, or as many as a message has room for."""
    present: set[str] = set()
    for table in tables:
        present.update(table.get("label", ()))
    return sorted(present - {""})[:_MOST_LABELS_LISTED]


def with_label(table: pd.DataFrame, label: Labels) -> pd.DataFrame:
    """Only the rows with these labels, in any case, and what is known background; all for None."""
    wanted = [label_key(name) for name in as_labels(label)]
    if not wanted:
        return table
    keys = label_keys(table)
    kept = np.isin(keys, wanted)
    if VERDICT in table:
        verdicts = table[VERDICT].to_numpy()
        kept |= verdicts == CHECKED
        kept |= (verdicts == REJECTED) & (keys == "")
    return table[kept].reset_index(drop=True)


def require_labels(
    label: Labels, tables: list[pd.DataFrame], other_fix: str = "give another label_column"
) -> None:
    """A label that was asked for and is in none of the tables is taken for a mistake."""
    for name in as_labels(label):
        if not any(label_key(name) in label_keys(table) for table in tables):
            raise ValueError(
                f"no annotation has the label {name!r}; choose from {labels_to_suggest(tables)}, "
                f"or {other_fix}"
            )


def each_sound_once(table: pd.DataFrame) -> pd.DataFrame:
    """Where labels are not told apart, a segment that carries two of them is one call."""
    same = [name for name in ("start", "end", "low", "high", VERDICT) if name in table]
    return table[~table.duplicated(same)]


def annotated_channel(tables: Sequence[pd.DataFrame]) -> int:
    """The channel on which most calls were drawn; the first, if the tables do not say."""
    drawn: list[int] = []
    for table in tables:
        channels = _channels(true_calls(table))
        drawn.extend(channels[channels >= 0].astype(int))
    if not drawn:
        return 0
    return int(np.bincount(drawn).argmax())


def on_channel(tables: list[pd.DataFrame], channel: int | None) -> list[pd.DataFrame]:
    """Leave out the rows that were drawn on another channel, if any were drawn on this one."""
    if channel is not None and any("channel" in table for table in tables):
        elsewhere = [_is_on_another_channel(table, channel) for table in tables]
        n_elsewhere = sum(mask.sum() for mask in elsewhere)
        n_rows = sum(map(len, tables))
        if n_elsewhere < n_rows:
            tables = [table[~mask] for table, mask in zip(tables, elsewhere, strict=True)]
            fate = "were left out"
        else:
            fate = "were kept, but may not be audible"
        if n_elsewhere:
            warnings.warn(
                f"{n_elsewhere} of {n_rows} annotations were drawn on another channel than the one "
                f"analysed (channel={channel}, which Raven calls {channel + 1}), and {fate}",
                stacklevel=3,
            )
    return [table.drop(columns="channel", errors="ignore") for table in tables]


def _is_on_another_channel(table: pd.DataFrame, channel: int) -> np.ndarray:
    channels = _channels(table)
    return (channels >= 0) & (channels != channel)


def _channels(table: pd.DataFrame) -> np.ndarray:
    """The channel of each row; NaN where a row is on all of them."""
    if "channel" not in table:
        return np.zeros(len(table))
    return table["channel"].to_numpy(float)


def as_y(table: pd.DataFrame, *, partial: bool) -> pd.DataFrame:
    """A file's table as an item of y, where a verdict column means that it is partly checked.

    The table lists every call, unless ``partial`` or its own checked intervals say otherwise. So
    its rejected rows are plain background, and only its unreviewed rows are unchecked.
    """
    if VERDICT not in table:
        return all_accepted(table) if partial else table
    verdicts = set(table[VERDICT])
    if partial or CHECKED in verdicts:
        return table
    if verdicts <= {ACCEPTED, REJECTED}:
        return true_calls(table).drop(columns=VERDICT).reset_index(drop=True)

    is_unreviewed = table[VERDICT] == UNREVIEWED
    times = intervals(table[is_unreviewed].sort_values("start"))
    starts = np.append(0, np.maximum.accumulate(times[:, 1]))
    ends = np.append(times[:, 0], FOR_EVER)
    gaps = checked_rows_between(starts, ends)[starts < ends]  # Rows that overlap leave no gap.
    return pd.concat([table[~is_unreviewed], gaps], ignore_index=True)


def all_accepted(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a verdict column that makes every row a call."""
    return table.assign(**{VERDICT: ACCEPTED})


def checked_rows_between(start: ArrayLike, end: ArrayLike, **columns: ArrayLike) -> pd.DataFrame:
    """Rows which say that every call between these times is in their table."""
    return pd.DataFrame({**columns, "start": start, "end": end, "label": "", VERDICT: CHECKED})


def known_only_within_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with all the time between its rows unchecked.

    An empty checked interval for each recording says so, and survives any choice of labels.
    """
    files = {"file": table["file"].unique()} if "file" in table else {}
    zeros = np.zeros(len(files["file"]) if files else 1)
    return pd.concat([table, checked_rows_between(zeros, zeros, **files)], ignore_index=True)


def with_rejections_of_any_kind(rows: pd.DataFrame, *, one_kind: bool = False) -> pd.DataFrame:
    """A review's rows, without the label of each rejected one that is no call of any kind.

    To reject a "kiwi" says nothing of weka, unless the run knew only ``one_kind`` of call.
    """
    is_of_any_kind = (label_keys(rows) == DEFAULT_LABEL) | one_kind
    return rows.assign(label=rows["label"].mask((rows[VERDICT] == REJECTED) & is_of_any_kind, ""))
