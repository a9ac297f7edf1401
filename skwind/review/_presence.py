"""The shortest review that shows on which nights each recorder heard each kind of call."""

import numpy as np
import pandas as pd

from skwind.review._hour_segments import NO_TIME


def nights_of(events: pd.DataFrame, segments: pd.DataFrame) -> np.ndarray:
    """Number the recorder, night and label of each of `CallCounter.counted`'s events."""
    nights = segments.groupby(["recorder", "night"]).ngroup().to_numpy()
    labels = events["label"].cat
    return nights[events["segment"]] * len(labels.categories) + labels.codes.to_numpy()


def next_for_presence(
    events: pd.DataFrame, segments: pd.DataFrame, rows: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Of these rows, the best of each recorder, night and label that has no accepted call yet.

    The nights with the fewest rejections come first, so that all get the same attention.
    """
    night = nights_of(events, segments)
    is_dated = (segments["night"] != NO_TIME).to_numpy()[events["segment"]]
    is_settled = np.isin(night[rows], night[events["events"] & ~events["open"]])
    rows = rows[~is_settled & is_dated[rows] & events["events"].to_numpy()[rows]]
    best_first = rows[np.argsort(-scores[rows], kind="stable")]
    best = best_first[np.sort(np.unique(night[best_first], return_index=True)[1])]
    rejections = np.bincount(night[events["rejected"]], minlength=night.max(initial=0) + 1)
    return best[np.argsort(rejections[night[best]], kind="stable")]
