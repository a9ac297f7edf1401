"""Draw windows from labelled sound, as the rows of a table for a scikit-learn classifier."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skwind._recogniser.augmentation import Copier, loudness
from skwind._recogniser.examples import CALL, SUSPECTED, UNCHECKED, Clip, Examples

FOLDS = 3
# How many rows of calls and of background are drawn from the recordings, and from their copies.
_REAL_ROWS = (1000, 5000)
_COPIED_ROWS = (2000, 5000)
_COPIES = (120, 80, 20)  # of calls, of other sounds, and of weather
_WEATHER_WINDOWS = 200
# A window of background is drawn with this weight, plus its loudness, plus more beside a call.
_PLAIN_WEIGHT = 0.3
_MOST_LOUDNESS = 1.5
_BESIDE_CALL_WEIGHT = 0.7
_NO_FOLD = -1


class Rows(NamedTuple):
    """Sampled windows for one label."""

    features: np.ndarray
    is_call: np.ndarray
    folds: np.ndarray


def assign_folds(examples: Examples, label: int) -> list[np.ndarray]:
    """A fold for every window: whole recordings if enough hold calls, or else runs of calls."""
    calls = examples.calls[label]
    counts = np.array([len(spans) for spans in calls])
    # Dealt out like cards, so that every fold has its share of the calls.
    places = np.argsort(np.argsort(-counts, kind="stable"))
    cut_up = np.count_nonzero(counts) < FOLDS
    folds = []
    for clip, spans, place in zip(examples.recordings, calls, places, strict=True):
        parts = np.zeros(len(clip.marks), int)
        if cut_up and len(spans) > 1:
            middles = np.sort(spans.mean(axis=1))
            between_calls = (middles[1:] + middles[:-1]) / 2
            nearest_call = np.searchsorted(between_calls, np.arange(len(parts)))
            parts = nearest_call * min(FOLDS, len(spans)) // len(spans)
        folds.append((place + parts) % FOLDS)
    return folds


def sample_rows(
    examples: Examples,
    label: int,
    folds: list[np.ndarray],
    extract: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> Rows:
    """Draw windows from the recordings and from copies. ``extract`` gives ratios their features."""
    copier = Copier(examples, rng)
    calls, others, weather = _COPIES
    copies = copier.of_calls(calls * len(examples.calls)) + copier.of_other_sounds(others)
    # A copy is held out with the place that it was made from.
    copied = [(copy.clip, folds[copy.recording][copy.window]) for copy in copies]
    copied += [(clip, _NO_FOLD) for clip in copier.of_weather(weather, _WEATHER_WINDOWS)]
    real = list(zip(examples.recordings, folds, strict=True))

    parts = []
    for clips, (call_rows, background_rows) in ((real, _REAL_ROWS), (copied, _COPIED_ROWS)):
        length = examples.call_lengths[label]
        in_call = [clip.marks[:, label] == CALL for clip, _ in clips]
        weights = [_background_weights(clip, label, length) for clip, _ in clips]
        call_chance = call_rows / max(1, sum(mask.sum() for mask in in_call))
        background_chance = background_rows / max(1, sum(weight.sum() for weight in weights))
        for (clip, fold), is_call, weight in zip(clips, in_call, weights, strict=True):
            drawn = rng.random(len(weight)) < call_chance * is_call + background_chance * weight
            if drawn.any():
                own_folds = np.broadcast_to(fold, drawn.shape)
                parts.append(Rows(extract(clip.ratios)[drawn], is_call[drawn], own_folds[drawn]))
    return Rows(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _background_weights(clip: Clip, label: int, call_length: float) -> np.ndarray:
    """Plain noise teaches little, so other sounds and the edges of calls are drawn more often."""
    marks = clip.marks[:, label]
    beside_call = ndimage.maximum_filter1d(marks == CALL, int(call_length) | 1)
    loud = loudness(clip.ratios).clip(max=_MOST_LOUDNESS)
    weights = _PLAIN_WEIGHT + loud + _BESIDE_CALL_WEIGHT * beside_call
    # What is loud and unchecked may well be a call, so there the quiet is trusted instead.
    unchecked = marks == UNCHECKED
    weights[unchecked] = _PLAIN_WEIGHT * np.exp(-4 * loud[unchecked])
    return weights * (marks != CALL) * (marks != SUSPECTED)
