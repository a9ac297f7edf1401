"""Which recordings count as effort for each label: those that were searched for it."""

import numpy as np
import pandas as pd

from skwind._labels import DEFAULT_LABEL, label_key
from skwind.batch._store.searches import UNNAMED


def searched_files(
    events: pd.DataFrame, detections: pd.DataFrame, files: pd.DataFrame
) -> dict[str, np.ndarray]:
    """For every label of the report, in order, which rows of ``files`` were searched for it.

    ``events`` have the flags of `Survey`, and begin with the ``detections``.
    """
    keys_of = {own: {label_key(search.label) for search in own} for own in set(files["searches"])}
    detected = {label_key(label) for label in detections["label"].unique()}
    for keys in keys_of.values():
        if "" in keys:  # A model that does not declare its labels looked for all that it gave.
            keys |= detected or {DEFAULT_LABEL}

    origins = _origins_of_new_labels(events, detections)
    labels = {label_key(label): label for label in events["label"][events["listed"]].unique()}
    renamed = set().union(*origins.values())
    # A label that was searched for and never found has its hours too, unless it was only renamed.
    for search in sorted({search for own in keys_of for search in own if search.label}):
        if label_key(search.label) not in renamed:
            labels.setdefault(label_key(search.label), search.label)

    searched = {}
    for label in sorted(labels.values()) or [DEFAULT_LABEL]:
        wanted = {label_key(label), *origins.get(label_key(label), ())}
        covers = {own: not keys.isdisjoint(wanted) for own, keys in keys_of.items()}
        searched[label] = np.array([covers[own] for own in files["searches"]])
    return searched


def _origins_of_new_labels(events: pd.DataFrame, detections: pd.DataFrame) -> dict[str, set[str]]:
    """For each label that a review gave, the run's labels whose effort it takes over.

    Naming a few of a run's events says nothing of the rest. So the run's label must have no call
    left; or, if it names no kind of call, none that is unreviewed.
    """
    own = events[: len(detections)]
    is_unreviewed = own["events"] & ~own["accepted"]
    unreviewed = {label_key(label) for label in own["label"][is_unreviewed].unique()}
    accepted = np.flatnonzero(own["accepted"])
    pairs = zip(own["label"].iloc[accepted], detections["label"].iloc[accepted], strict=True)
    keys = {(label_key(given), label_key(found)) for given, found in set(pairs)}

    origins: dict[str, set[str]] = {}
    for given, found in keys:
        has_calls_left = found in unreviewed or (found not in UNNAMED and (found, found) in keys)
        if given != found and not has_calls_left:
            origins.setdefault(given, set()).add(found)
    return origins
