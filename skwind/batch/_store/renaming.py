"""The names that a review has given to labels. Events and verdicts keep their own in the store."""

import sqlite3
from collections.abc import Iterable, Mapping

import pandas as pd

from skwind._annotations.labels import label_key
from skwind.batch._store.verdicts import RENAMED, Change, Mark, record, renamings

#: For the `label_key` of each earlier name, the present one.
LabelNames = Mapping[str, str]


def read_names(database: sqlite3.Connection) -> LabelNames:
    return names_after(renamings(database))


def names_after(changes: Iterable[tuple[str, str]]) -> LabelNames:
    """The names once each old label in turn has been given a new one."""
    names: dict[str, str] = {}
    for old, new in changes:
        kept = {key: name for key, name in names.items() if label_key(name) != label_key(old)}
        names = dict.fromkeys(names, new) | kept | {label_key(old): new, label_key(new): new}
    return names


def rename(database: sqlite3.Connection, old: str, new: str, reviewer: str) -> None:
    """An earlier name still means the present one, so no other label can take it."""
    present = read_names(database).get(label_key(new), new)
    if label_key(present) not in (label_key(old), label_key(new)):
        raise ValueError(
            f"{new!r} was renamed to {present!r}, and still stands for it; choose another name"
        )
    mark = Mark("", 0, 0.0, 0.0, old, RENAMED, "")
    record(database, [Change(mark, 0.0, 0.0, 0.0, 0.0, new, RENAMED)], reviewer)


def renamed(labels: pd.Series, names: LabelNames) -> pd.Series:
    """Labels under their present names. A categorical series stays one."""
    if not names:
        return labels
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return labels.map(lambda label: names.get(label_key(label), label)).astype(object)
    present = pd.Categorical(renamed(labels.cat.categories.to_series(), names))
    return pd.Series(present.take(labels.cat.codes), labels.index)
