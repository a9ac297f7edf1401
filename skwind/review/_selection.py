"""Which events are put before the reviewer, and in what order."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skwind._annotations.labels import ACCEPTED, CHECKED, REJECTED, UNREVIEWED, VERDICT, label_key
from skwind.batch._store.verdicts import UNSURE

ORDERS = ("score", "doubt", "random", "time", "sample", "presence")
SCORES = ("learnt", "detector")
# The names by which verdicts are asked for, and the verdicts that each stands for.
STATUSES = {
    "unreviewed": [UNREVIEWED],
    ACCEPTED: [ACCEPTED],
    REJECTED: [REJECTED],
    UNSURE: [UNSURE],
    CHECKED: [CHECKED],
    "all": [UNREVIEWED, ACCEPTED, REJECTED, UNSURE],
}
_UNDECIDED = 0.5  # A learnt score runs from 0 to 1.


def has_label(labels: pd.Series, label: str) -> pd.Series:
    """Which of these labels are that one, however it is spelt."""
    spellings = [text for text in labels.unique() if label_key(text) == label_key(label)]
    return labels.isin(spellings)


def has_status(events: pd.DataFrame, status: str) -> pd.Series:
    """Which events have one of the `STATUSES`."""
    return events[VERDICT].isin(STATUSES[status])


def random_keys(detections: pd.DataFrame, files: pd.DataFrame) -> np.ndarray:
    """Each detection's place in the random order.

    It comes from the detection alone, so the order is the same in every tab and on every day, and
    does not depend on any score or verdict. A recording that is renamed keeps its first name here.
    """
    first_names = files["first_name"].where(files["first_name"] != "", files["file"])
    codes, names = pd.factorize(first_names)
    file = pd.Categorical.from_codes(codes[detections["file"].cat.codes], names)
    keys = detections[["file", "start", "label"]].assign(file=file)
    return pd.util.hash_pandas_object(keys, index=False).to_numpy()


def in_order(
    table: pd.DataFrame,
    rows: np.ndarray,
    order: str,
    is_learnt: bool,
    fixed_keys: Callable[[], np.ndarray],
    count: int | None = None,
) -> np.ndarray:
    """These rows of the table in one of the `ORDERS`; with ``count``, only so many of the first.

    Those without the score in question come last. For "random" and "sample", ``fixed_keys``
    gives the places of the detections. `next_for_presence` makes the order "presence".
    """

    def column(name: str) -> np.ndarray:
        return table[name].to_numpy()[rows]

    if order == "time":
        keys = [column("start"), table["file"].cat.codes.to_numpy()[rows]]
    elif order == "random":
        # The detections are the first rows of the table, and any other event goes by its number.
        others = pd.util.hash_array(table.index[len(fixed_keys()) :].to_numpy())
        places = np.concatenate([fixed_keys(), others])[rows]
        keys = [places]
    elif order == "sample":
        keys = [fixed_keys()[rows]]
    elif order == "score":
        keys = [-column("score"), -column("learnt")] if is_learnt else [-column("score")]
    elif is_learnt:
        keys = [column("score"), np.abs(column("learnt") - _UNDECIDED)]
    else:
        # A detector is least sure of the events that only just passed its threshold.
        keys = [column("score")]

    if count is not None and count < len(rows):
        # A page needs only the first few of millions. A limit of NaN keeps them all.
        may_be_first = ~(keys[-1] > np.partition(keys[-1], count)[count])
        rows, keys = rows[may_be_first], [key[may_be_first] for key in keys]
    return rows[np.lexsort(keys)[:count]]  # The last key decides first.
