"""Choose the threshold from out-of-fold candidates, and map log odds to scores from 0 to 1.

The scores put the best threshold at 0.5 and spread over their range. They are not probabilities.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from skwind._detection.tuning import smoothed
from skwind._recogniser.decoding import END, SCORE, START
from skwind._recogniser.training_set import TrainingSet
from skwind._recogniser.unlabelled import call_scores
from skwind.metrics._matching import matched

#: The score that the chosen threshold is mapped to.
THRESHOLD = 0.5

# The prior thresholds, in log odds. That for a survey is stricter, as the species is mostly absent.
_PRIOR, _SURVEY_PRIOR = 0.0, 0.5
_OFFSETS = np.arange(-4, 6.01, 0.25)  # from the prior threshold, in log odds
_SMOOTHING = 0.6  # in log odds: few calls give a noisy curve, so it is smoothed over thresholds
_PRIOR_WEIGHT = 0.02  # of the quadratic penalty on a threshold's distance from the prior
_MIN_IOU = 0.3  # so that an event must find a call's extent, and not only touch it
# The temperature maps this quantile of the calls' log odds to this score.
_CLEAR_QUANTILE, _CLEAR_SCORE = 0.9, 0.9
_LEAST_SPREAD = 3.0  # That quantile is taken to be at least this far above the threshold.


class OperatingPoint(NamedTuple):
    """One label's threshold and temperature, in log odds, and what to expect at that threshold."""

    threshold: float
    temperature: float
    recall: float
    """Of the held-out calls; NaN if none could be held out."""
    events_per_hour: float
    """In the unlabelled recordings; NaN if there are none."""


def calibrated(log_odds: np.ndarray, threshold: float, temperature: float) -> np.ndarray:
    """Scores from 0 to 1, which are `THRESHOLD` at the threshold."""
    return special.expit((log_odds - threshold) / temperature)


def check_calibration(calibration: np.ndarray, n_labels: int) -> None:
    """Require a threshold and a temperature for each label. A model's file may have been edited."""
    values = np.asarray(calibration, float)
    if values.shape != (n_labels, 2) or not np.isfinite(values).all() or (values[:, 1] <= 0).any():
        raise ValueError("calibration_ must hold a threshold and a positive temperature per label")


def choose_operating_point(
    data: TrainingSet,
    label: int,
    candidates: np.ndarray,
    shift: float,
    postprocess: Callable[[np.ndarray], np.ndarray],
) -> OperatingPoint:
    """The threshold with the best geometric mean of precision and recall.

    It is shrunk toward the prior threshold plus ``shift``.
    ``candidates`` are out-of-fold. ``postprocess`` joins and filters those that pass, in seconds.

    Precision is unknown in unlabelled audio. But whatever the number of calls there, it is in
    proportion to the recall over the number of events (Lee and Liu, 2003).
    """
    in_seconds = np.array([data.window, data.window, 1])
    calls = data.calls[label]
    # If no call could be held out, in-sample scores are used, and no recall is reported.
    is_out_of_fold = data.are_held_out(calls).any()

    def counted(spans: np.ndarray) -> np.ndarray:
        return spans[data.are_held_out(spans)] if is_out_of_fold else spans

    # A clip that is trimmed to its call scores higher than the call would in a recording.
    calls = counted(calls[~data.part_is_trimmed[data.parts[data.middles(calls)]]])

    def events_at(threshold: float) -> np.ndarray:
        return postprocess(candidates[candidates[:, SCORE] >= threshold] * in_seconds) / in_seconds

    prior = _SURVEY_PRIOR if data.part_is_unlabelled.any() else _PRIOR
    thresholds = prior + shift + _OFFSETS
    found = [events_at(threshold) for threshold in thresholds]
    held_out = [counted(events) for events in found]
    spans = (events[:, [START, END]] for events in held_out)
    hits = np.array([len(matched(calls, times, _MIN_IOU)) for times in spans])
    n_events = np.array([len(events) for events in held_out])

    geometric_mean = hits / np.sqrt(max(len(calls), 1) * (n_events + 1))
    objective = smoothed(geometric_mean, thresholds, _SMOOTHING) - _PRIOR_WEIGHT * _OFFSETS**2
    best = objective.argmax()

    clear = np.quantile(call_scores(data.calls[label], candidates), _CLEAR_QUANTILE, method="lower")
    temperature = max(clear - thresholds[best], _LEAST_SPREAD) / special.logit(_CLEAR_SCORE)

    is_unlabelled = data.part_is_unlabelled[data.parts] & ~data.silent
    hours = is_unlabelled.sum() * data.window / 3600
    return OperatingPoint(
        threshold=float(thresholds[best]),
        temperature=float(temperature),
        recall=hits[best] / len(calls) if is_out_of_fold and len(calls) else np.nan,
        events_per_hour=is_unlabelled[data.middles(found[best])].sum() / hours if hours else np.nan,
    )
