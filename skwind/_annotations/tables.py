"""Tables of calls: the forms that y may take, and which stretches were checked.

Users give calls as tables. Within the package their times are held as an array (n, 2) of starts and
ends in seconds, which `intervals` makes from a table.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skwind._annotations.intervals import overlapping_pairs
from skwind._annotations.labels import VERDICT, WEAK, checked_rows, positives
from skwind._validation.types import Calls, CallTable, WeakLabel

#: The end of a row that stands for a whole recording, in seconds.
FOR_EVER = 1e9
_FORMS = (
    "y holds one item per recording: a DataFrame with 'start' and 'end' in seconds, or an (n, 2) "
    "array, which may be empty; a label or a list of labels, for calls that are somewhere in it; "
    "or None for a recording that nobody has labelled."
)


def check_events(y: Calls | None, count: int | None = None, name: str = "y") -> list[pd.DataFrame]:
    """One table per recording, each with valid ``start`` and ``end`` columns.

    None becomes a table in which nothing was checked, so that learners and scores treat an
    unlabelled recording as they do an unchecked stretch. A weak label becomes a row with the
    verdict "weak".
    """
    if y is None or isinstance(y, str) or not hasattr(y, "__len__"):
        raise ValueError(f"{name} is {y!r}, not labelled calls. {_FORMS}")
    if isinstance(y, pd.DataFrame):
        raise ValueError(f"{name} is a single table: pass [{name}] for one recording. {_FORMS}")
    if count is not None and len(y) != count:
        raise ValueError(f"{name} has {len(y)} items for {count} recordings. {_FORMS}")
    return [_table(item, f"{name}[{index}]") for index, item in enumerate(y)]


def check_examples(y: Calls | None, count: int, learner: str, instead: str) -> list[pd.DataFrame]:
    """`check_events` for a ``learner`` that needs at least one call, and what to do ``instead``."""
    if y is None:
        raise ValueError(
            f"{learner} requires y to be passed, but the target y is None. It learns from labelled "
            f"calls: call fit(X, y), or {instead}."
        )
    tables = check_events(y, count)
    if not any(len(positives(table)) for table in tables):
        raise ValueError(
            f"{learner} learns from calls, but y holds none: label some, or {instead}."
        )
    return tables


def check_within(times: np.ndarray, duration: float, recording: str) -> None:
    """Require that calls (n, 2) start inside their recording."""
    if len(times) and times[:, 0].max() > duration:
        raise ValueError(
            f"A call starts at {times[:, 0].max():g} s, but {recording} lasts {duration:g} s. "
            "Check that the labels are in seconds, and belong to this recording."
        )


def is_unlabelled(table: pd.DataFrame) -> bool:
    """Whether nobody has checked any part of this table's recording."""
    rows = checked_rows(table)
    return rows is not None and len(rows) == 0


def _as_weak_labels(item: Any) -> list[str] | None:
    """The labels that a string or a list of strings gives; None for any other item of y."""
    items = [item] if isinstance(item, str) else item
    is_list = isinstance(items, list | tuple) or getattr(items, "ndim", 0) == 1
    if not is_list or not all(isinstance(label, str) for label in items):
        return None
    return list(dict.fromkeys(str(label) for label in items if label.strip()))


def _table(item: CallTable | WeakLabel | None, name: str) -> pd.DataFrame:
    columns = ["start", "end"]
    # pandas writes None as NaN in a Series that it has aligned or merged.
    if item is None or (isinstance(item, float) and np.isnan(item)):
        return pd.DataFrame(np.empty((0, 3)), columns=[*columns, VERDICT])
    if (labels := _as_weak_labels(item)) is not None:
        rows = {"start": 0.0, "end": FOR_EVER, "label": labels, VERDICT: WEAK}
        return pd.DataFrame(rows) if labels else pd.DataFrame(np.empty((0, 2)), columns=columns)
    try:
        if isinstance(item, pd.DataFrame) and set(columns) <= set(item.columns):
            table = item
        elif len(item) == 0:
            table = pd.DataFrame(np.empty((0, 2)), columns=columns)
        elif isinstance(item, pd.DataFrame):
            raise ValueError(f"its columns are {list(item.columns)}")
        else:
            table = pd.DataFrame(np.asarray(item, float), columns=columns)
        times = intervals(table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a table of calls ({error}). {_FORMS}") from None

    valid = np.isfinite(times).all(axis=1) & (times[:, 0] <= times[:, 1])
    if not valid.all():
        row = np.flatnonzero(~valid)[0]
        start, end = times[row]
        raise ValueError(
            f"{name}, row {row}, runs from {start:g} to {end:g} s: give finite times, "
            "with the start before the end."
        )
    return table


def intervals(table: pd.DataFrame) -> np.ndarray:
    """The starts and ends of a table, as an array (n, 2)."""
    return np.column_stack([table["start"].to_numpy(float), table["end"].to_numpy(float)])


def join_rows(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all the tables, in order."""
    # An empty table would change the others' types, but if all are empty one gives the columns.
    with_rows = [table for table in tables if len(table)]
    return pd.concat(with_rows or tables[:1], ignore_index=True)


def checked_stretches(table: pd.DataFrame, keys: Sequence[str] | None = None) -> np.ndarray | None:
    """The times (n, 2) of `checked_rows`, or None if the whole recording was checked."""
    rows = checked_rows(table, keys)
    if rows is None:
        return None
    return intervals(rows)


def were_checked(times: np.ndarray, stretches: np.ndarray | None) -> np.ndarray:
    """Which events (n, 2) reach into the ``stretches`` that `checked_stretches` gave."""
    if stretches is None:
        return np.ones(len(times), bool)
    events, _, _ = overlapping_pairs(times, stretches)
    checked = np.zeros(len(times), bool)
    checked[events] = True
    return checked
