"""What counts as effort for each label: the recordings and the hours that were searched for it."""

import numpy as np
import pandas as pd

from skwind._annotations.labels import DEFAULT_LABEL, label_key
from skwind.batch._store.searches import UNNAMED


def searched_shares(
    events: pd.DataFrame, detections: pd.DataFrame, files: pd.DataFrame, segments: pd.DataFrame
) -> dict[str, np.ndarray]:
    """For every label of the report, in order, the share of each segment that was searched for it.

    ``events`` have the flags of `Survey`, and begin with the ``detections``.
    """
    every_search = {search for own in set(files["searches"]) for search in own}
    detected = {label_key(label) for label in detections["label"].unique()} or {DEFAULT_LABEL}
    # A model that does not declare its labels looked for all that it gave.
    keys_of = {
        search: {label_key(search.label)} if search.label else {"", *detected}
        for search in every_search
    }

    origins = _origins_of_new_labels(events, detections)
    labels = {label_key(label): label for label in events["label"][events["listed"]].unique()}
    renamed = set().union(*origins.values())
    # A label that was searched for and never found has its hours too, unless it was only renamed.
    for label in sorted({search.label for search in every_search if search.label}):
        if label_key(label) not in renamed:
            labels.setdefault(label_key(label), label)

    searches = files["searches"].reindex(segments["file"]).tolist()
    times = segments[["start", "end"]].to_numpy().tolist()
    searched = {}
    for label in sorted(labels.values()) or [DEFAULT_LABEL]:
        wanted = {label_key(label), *origins.get(label_key(label), ())}
        matching = {search for search, keys in keys_of.items() if not keys.isdisjoint(wanted)}
        shares = [
            max((search.share_of(*span) for search in own if search in matching), default=0.0)
            for own, span in zip(searches, times, strict=True)
        ]
        searched[label] = np.array(shares)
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
