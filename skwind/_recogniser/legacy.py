"""How the recognisers that release 0.2 saved find events, so that they keep giving the same ones.

Nothing here is used by a model that is trained today.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage, special
from sklearn.base import BaseEstimator

from skwind._audio.recordings import Recording
from skwind._bands.energies import BandEnergies
from skwind._detection.protocol import Trace
from skwind._detection.scores import WindowScores
from skwind._embed.networks import PretrainedNetwork
from skwind._embed.transformer import EmbeddingTransformer
from skwind._recogniser.decoding import (
    END,
    SCORE,
    START,
    in_seconds,
    pick_peaks,
    rain_penalty,
)
from skwind._recogniser.frame_model.network_estimator import ConvolutionalNetwork
from skwind._validation.parameters import check_number

if TYPE_CHECKING:
    from skwind._recogniser.frame_model.classifier import FrameClassifier

SHORTEST_EVENT = 0.25  # of the median call, for min_duration="auto"
_SMOOTHING = 0.25  # of a call's length: scores are averaged over this long
# An event's log odds rise with the number of others within this many calls' lengths.
_BOUT = 15
_BOUT_WEIGHT = 1.2  # for each unit of log(1 + neighbours)
_EPSILON = 1e-6  # scores are kept this far from 0 and 1, where the log odds are infinite
_LEAST_RESCORED = 0.2  # A candidate with a lower score is not embedded.


def ensemble_scores(network: ConvolutionalNetwork, bands: BandEnergies) -> np.ndarray:
    """The mean of the networks' probabilities."""
    return special.expit(network._log_odds_of_each(bands)).mean(axis=0)


def find_candidates(
    step: "FrameClassifier", window_scores: WindowScores, label: int, *, penalise_rain: bool
) -> np.ndarray:
    """An event around each peak of one label's scores, timed in seconds and scored from 0 to 1."""
    scores = window_scores.scores[:, label]
    call_length = step.call_durations_[label] / window_scores.window
    width = int(_SMOOTHING * call_length) | 1
    # A running sum would carry rounding errors along the recording; this sums each window afresh.
    smooth = ndimage.correlate1d(scores, np.full(width, 1 / width), mode="nearest")
    events = pick_peaks(smooth, call_length)

    peaks = events[:, SCORE].clip(_EPSILON, 1 - _EPSILON)
    middles = (events[:, START] + events[:, END]) / 2
    neighbours = _sum_of_others(middles, peaks**2, _BOUT * call_length)
    log_odds = special.logit(peaks) + _BOUT_WEIGHT * np.log1p(neighbours)
    share_of_call = (events[:, END] - events[:, START]) / call_length
    log_odds += np.log(share_of_call.clip(max=1))
    if penalise_rain and step.features_ is None:
        log_odds -= rain_penalty(events, scores, call_length)
    events[:, SCORE] = special.expit(log_odds)
    return in_seconds(events, window_scores.window, window_scores.duration)


def _sum_of_others(times: np.ndarray, weights: np.ndarray, reach: float) -> np.ndarray:
    """For each of the sorted ``times``, the weight of the others that are within ``reach``."""
    running = np.r_[0, np.cumsum(weights)]
    first = np.searchsorted(times, times - reach)
    stop = np.searchsorted(times, times + reach, "right")
    return (running[stop] - running[first] - weights).clip(0)


class EmbeddingVerifier(BaseEstimator):
    """Adds a linear head's log odds, times ``weights_``, to those of each candidate."""

    def __init__(self, embedding: EmbeddingTransformer) -> None:
        self.embedding = embedding

    def _check_fitted_values(self) -> None:
        """A model's file may have been edited."""
        for weight in np.ravel(self.weights_).tolist():
            check_number("weights_", weight, closed=True)

    def _rescore(
        self,
        network: PretrainedNetwork,
        step: "FrameClassifier",
        recording: Recording,
        trace: Trace,
    ) -> Trace:
        assert trace.scores is not None
        candidates = []
        for label, weight in enumerate(self.weights_):
            events = find_candidates(step, trace.scores, label, penalise_rain=weight == 0)
            if weight > 0:
                is_rescored = events[:, SCORE] >= _LEAST_RESCORED
                times = events[is_rescored][:, [START, END]]
                features, chunks = self.embedding._embed_events(network, recording, times)
                head = features @ self.coef_[label] + self.intercept_[label]
                log_odds = special.logit(events[is_rescored, SCORE]) + weight * head[chunks]
                events[is_rescored, SCORE] = special.expit(log_odds)
            candidates.append(events)
        return replace(
            trace, events=step._events_from_candidates(candidates, trace.scores.duration)
        )
