"""Choose the detector's settings from labelled calls, for the parameters that are "auto".

It takes the labelled calls, and for the penalty a function that runs the detector. It returns a
number. Both rules allow for there being only a handful of labels.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skwind._annotations.labels import true_calls
from skwind._annotations.tables import checked_stretches, intervals, were_checked
from skwind.metrics._detection import fbeta_of_counts
from skwind.metrics._matching import matched

# The penalties that are tried, in doublings of the default: from a 16th of it to 256 times.
_OCTAVES = np.arange(-4, 8.01, 0.25)
_SMOOTHING = 0.35  # octaves: each F1 is averaged with one or two neighbours on either side
# Below this many calls the regularisation grows no stronger, or the default would always win.
_MIN_CALLS = 10


def choose_max_duration(calls: list[np.ndarray], window: float) -> float:
    """Twice the longest of ``calls`` (seconds): a few examples do not show the extremes."""
    longest = max(np.diff(times).max(initial=0) for times in calls)
    # A call may reach into one more window than it fills.
    return float(2 * (longest + window))


def choose_penalty(
    detect: Callable[[float], list[np.ndarray]], tables: list[pd.DataFrame], default: float
) -> float:
    """The penalty with the best F1, or the nearest to ``default`` of those about as good.

    ``detect`` takes a penalty, and gives the times (n, 2) of the events in each recording.
    ``tables`` are the same recordings' items of y.

    A few calls give a rough F1 with wide ties. So it is smoothed over neighbouring penalties, and
    a penalty must gain half a call for each octave that it differs from the default.
    """
    calls = [intervals(true_calls(table)) for table in tables]
    checked = [checked_stretches(table) for table in tables]
    n_calls = sum(len(times) for times in calls)

    penalties = default * 2**_OCTAVES
    f1_scores = []
    for penalty in penalties:
        n_hits = n_found = 0
        for events, truth, stretches in zip(detect(penalty), calls, checked, strict=True):
            # Where nobody checked, an event is neither right nor wrong.
            judged = events[were_checked(events, stretches)]
            n_hits += len(matched(truth, judged))
            n_found += len(judged)
        f1_scores.append(fbeta_of_counts(n_hits, n_calls, n_found))

    # Near an F1 of 1, one miss or one false alarm among n calls costs 1 / (2 n).
    one_call = 1 / (2 * max(n_calls, _MIN_CALLS))
    regularisation = np.abs(_OCTAVES) * one_call / 2
    objective = smoothed(f1_scores, _OCTAVES, _SMOOTHING) - regularisation
    return float(penalties[objective.argmax()])


def smoothed(scores: list[float], settings: np.ndarray, width: float) -> np.ndarray:
    """Each setting's score, averaged with its neighbours' under a Gaussian of this ``width``."""
    distances = np.subtract.outer(settings, settings) / width
    weights = np.exp(-0.5 * distances**2)
    return weights @ scores / weights.sum(axis=1)
