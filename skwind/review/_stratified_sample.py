"""The order of the score-stratified sample, and which verdicts belong to it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind._annotations.labels import label_key

MOST_SAMPLED = 2000  # verdicts that are fitted to, at a cost that grows with their cube
_STRATA = 10  # of equal numbers of detections, for each label


class Sample(NamedTuple):
    """Judged detections, by how they came to be judged. Each is an array of row numbers."""

    prefix: np.ndarray
    """Those before the first unreviewed one in the sample's order, in that order."""
    census: np.ndarray
    """Others that score above, or below, all that have no verdict. The nearest come first."""
    chosen: np.ndarray
    """The rest, which the reviewer may have picked because they looked right or wrong."""


def sample_places(detections: pd.DataFrame, files: pd.DataFrame) -> np.ndarray:
    """Each detection's place in the order of the sample, from 0 to 1.

    Each round takes one detection from every stratum of a label's scores. Within a stratum they go
    by a hash of their sound and start. So the order is the same on every day and under any name,
    and adding recordings only inserts their detections among the others.
    """
    sounds = files["fingerprint"].where(files["fingerprint"] != "", files["file"]).to_numpy(object)
    of_sound = pd.util.hash_array(sounds)[detections["file"].cat.codes]
    random_keys = pd.util.hash_array(of_sound ^ pd.util.hash_array(detections["start"].to_numpy()))
    del of_sound

    kinds, _ = pd.factorize(detections["label"].cat.categories.map(label_key))
    kind = kinds.astype(np.int32)[detections["label"].cat.codes]
    scores = detections["score"].to_numpy()
    places = np.empty(len(detections))
    for own in np.unique(kinds):
        rows = np.flatnonzero(kind == own)
        by_score = rows[np.lexsort((random_keys[rows], scores[rows]))]
        for stratum in np.array_split(by_score, _STRATA):
            in_order = stratum[np.argsort(random_keys[stratum])]
            # A random time within each round gives every stratum the same chance to come first.
            within_round = (random_keys[in_order] % 2**16) / 2**16
            places[in_order] = (np.arange(len(stratum)) + within_round) / len(stratum)
    return places


def divide_verdicts(
    places: np.ndarray, scores: np.ndarray, is_judged: np.ndarray, is_unreviewed: np.ndarray
) -> Sample:
    """For the detections of one label. An unsure one is neither judged nor unreviewed."""
    judged = np.flatnonzero(is_judged)
    in_prefix = places[judged] < places[is_unreviewed].min(initial=np.inf)
    prefix, others = judged[in_prefix], judged[~in_prefix]

    open_scores = scores[~is_judged]
    above = scores[others] - np.fmax.reduce(open_scores, initial=-np.inf)
    below = np.fmin.reduce(open_scores, initial=np.inf) - scores[others]
    distance = np.maximum(above, below)
    in_census = distance > 0
    return Sample(
        prefix=prefix[np.argsort(places[prefix])],
        census=others[in_census][np.argsort(distance[in_census])],
        chosen=others[~in_census],
    )
