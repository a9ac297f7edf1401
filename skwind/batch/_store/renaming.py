"""The names that a review has given to labels. Events and verdicts keep their own in the store."""

import sqlite3
from collections.abc import Mapping

import pandas as pd

from skwind._annotations.labels import label_key
from skwind.batch._store.sql import read_property, write_property
from skwind.batch._store.verdicts import Revisions, advance

#: For the `label_key` of each earlier name, the present one.
Names = Mapping[str, str]


def read_names(database: sqlite3.Connection) -> Names:
    return read_property(database, "names", {})


def rename(database: sqlite3.Connection, old: str, new: str) -> None:
    """An earlier name goes on standing for the present one, so it cannot name another label."""
    names = read_names(database)
    present = names.get(label_key(new), new)
    if label_key(present) not in (label_key(old), label_key(new)):
        raise ValueError(
            f"{new!r} was renamed to {present!r}, and still stands for it; choose another name"
        )
    names = {key: new if label_key(name) == label_key(old) else name for key, name in names.items()}
    write_property(database, "names", names | {label_key(old): new, label_key(new): new})
    for revision in Revisions._fields:
        advance(database, revision)


def renamed(labels: pd.Series, names: Names) -> pd.Series:
    """Labels under their present names. A categorical series stays one."""
    if not names:
        return labels
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return labels.map(lambda label: names.get(label_key(label), label)).astype(object)
    present = pd.Categorical(renamed(labels.cat.categories.to_series(), names))
    return pd.Series(present.take(labels.cat.codes), labels.index)
