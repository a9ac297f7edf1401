"""What a table says of its rows: their labels, and a reviewer's verdicts on them.

A table with no ``verdict`` column lists every call in its recording. With one, it describes only
the stretches that its rows cover:

- "accepted": the row is a call.
- "rejected": the stretch holds no call with the row's label, except where a row is accepted.
- "checked": the stretch holds no call at all, except where a row is accepted.
- "weak": the stretch holds a call with the row's label somewhere, and none with a label that no
  row gives it.
- empty: nobody has looked at the row, and it is ignored.
"""

import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

VERDICT = "verdict"
VERDICT_COLUMNS = (VERDICT, "verified", "valid", "correct", "confirmed", "accepted", "keep")
ACCEPTED, REJECTED, CHECKED, UNREVIEWED = "accepted", "rejected", "checked", ""
WEAK = "weak"
DEFAULT_LABEL = "call"

_YES = ("yes", "y", "true", "t", "1", "1.0", "tp", "ok", "keep", "correct", "accept", ACCEPTED)
_NO = ("no", "n", "false", "f", "0", "0.0", "fp", "drop", "wrong", "reject", REJECTED)
VERDICT_WORDS = {
    **dict.fromkeys(_YES, ACCEPTED),
    **dict.fromkeys(_NO, REJECTED),
    CHECKED: CHECKED,
    WEAK: WEAK,
    UNREVIEWED: UNREVIEWED,
}


def as_text(value: object) -> str:
    """A label as text. A missing one is empty, and 1.0 is the same label as 1."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def label_key(label: object) -> str:
    """What two spellings of a label share, whatever their case and however accents are encoded."""
    return unicodedata.normalize("NFC", as_text(label).strip().casefold())


def label_text(table: pd.DataFrame) -> np.ndarray:
    """Each row's label as text; empty where it has none."""
    if "label" not in table:
        return np.full(len(table), "", object)
    return np.array([as_text(label) for label in table["label"]], object)


def label_keys(table: pd.DataFrame) -> np.ndarray:
    """Each row's `label_key`."""
    return np.array([label_key(label) for label in label_text(table)], object)


def class_keys(table: pd.DataFrame) -> np.ndarray:
    """Each row's `label_key` for a learner, to which a call without a label is a "call"."""
    keys = label_keys(table)
    return np.where(keys == "", DEFAULT_LABEL, keys)


def distinct_labels(tables: Iterable[pd.DataFrame]) -> list[object]:
    """The kinds of call in these tables, in order, each as it was first written."""
    spellings: dict[str, object] = {}
    for table in tables:
        labels = table["label"].tolist() if "label" in table else [""] * len(table)
        for key, label in zip(class_keys(table), labels, strict=True):
            if key not in spellings:
                spellings[key] = label if label_key(label) else DEFAULT_LABEL
    return [spellings[key] for key in sorted(spellings)]


def read_verdicts(words: Iterable[object], where: str = f"Column {VERDICT!r}") -> np.ndarray:
    """The verdict that each of a reviewer's words means."""
    try:
        return np.array([VERDICT_WORDS[label_key(word)] for word in words], object)
    except KeyError as error:
        raise ValueError(
            f"{where} holds {error.args[0]!r}, which is no verdict. Write yes or no (or 1 or "
            "0), and leave it empty for a detection that was not reviewed."
        ) from None


def true_calls(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are calls."""
    if VERDICT not in table:
        return table
    return table[read_verdicts(table[VERDICT]) == ACCEPTED]


def is_weak(table: pd.DataFrame) -> np.ndarray:
    """Which rows are weak labels."""
    if VERDICT not in table:
        return np.zeros(len(table), bool)
    return read_verdicts(table[VERDICT]) == WEAK


def positives(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are calls, or that hold one somewhere."""
    if VERDICT not in table:
        return table
    return table[np.isin(read_verdicts(table[VERDICT]), [ACCEPTED, WEAK])]


def checked_rows(table: pd.DataFrame, keys: Sequence[str] | None = None) -> pd.DataFrame | None:
    """The rows within which every call is known, or None if that is so of the whole recording.

    With ``keys`` (from `label_key`), the question is asked only of calls with those labels.
    """
    if VERDICT not in table:
        return None
    verdicts = read_verdicts(table[VERDICT])
    known = verdicts != UNREVIEWED
    if keys is not None:
        # A row that was rejected as one label may still hold a call with another.
        about_these = np.isin(label_keys(table), ["", *keys])
        known &= about_these | (verdicts != REJECTED)
    return table[known]
