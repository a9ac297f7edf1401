"""A last step for search by example: spectrogram cross-correlation with a few calls."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy import ndimage, signal
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skwind._annotations.tables import check_examples, join_rows
from skwind._bands.energies import BandEnergies
from skwind._bands.step import Reach
from skwind._detection.base import BaseDetector
from skwind._detection.paging import in_pieces
from skwind._detection.scores import WindowScores
from skwind._noise.clip_floor import with_clip_floors
from skwind._noise.locate_calls import locate_in_bands
from skwind._recogniser.frame_model.network import NOISE_LEVEL
from skwind._recogniser.training_set import CallKind, call_kinds
from skwind._validation.parameters import check_number
from skwind._validation.types import Calls

_MOST_TEMPLATES = 10  # for each label
_BLUR = 0.8  # windows and bands, so that a call need not match cell for cell
_BLUR_REACH = 4  # windows
_MARGIN = 2  # windows on either side of a call, which show that it starts and ends
_PITCH_SHIFT = 4  # bands, up or down
_LEAST_SPACING = 0.8  # between two events, in calls' lengths


class TemplateMatcher(BaseDetector):
    """Find the sounds that are most like a few examples, by normalised cross-correlation.

    It needs no training, so one call is enough. Each example is tried a few bands higher and lower,
    and an event's ``score`` is its best correlation.

    Parameters
    ----------
    threshold : float, default=0.3
        The least correlation of an event, from 0 to 1.

    Attributes
    ----------
    classes_ : ndarray of shape (labels,)
    templates_ : list of list of ndarray
        The log spectrograms (windows, bands) of up to ten calls of each label.
    call_durations_, call_bands_
        As for `FrameClassifier`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skwind import TemplateMatcher, make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, snr=(15, 20), random_state=0)
    >>> pipe = make_pipeline(*make_detector(None)[:3], TemplateMatcher(threshold=0.6))
    >>> pipe.fit(X[:1], [y[0][:1]]).score(X[1:], y[1:])
    1.0
    """

    def __init__(self, *, threshold: float = 0.3) -> None:
        self.threshold = threshold

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Cut out the calls. X is the output of `LogSpectralSubtractor`; y may have weak labels."""
        check_number("threshold", self.threshold, 0, 1, closed=True)
        recordings = self._check_bands(X)
        tables = check_examples(y, len(recordings), "TemplateMatcher", "use a detector")
        tables = locate_in_bands(recordings, tables)
        recordings = with_clip_floors(recordings, tables)
        kinds = call_kinds(tables)

        every_band = recordings[0].edges[[0, -1]]
        self.classes_ = np.array([kind.label for kind in kinds], object)
        self.call_durations_ = np.array([kind.duration for kind in kinds])
        self.call_bands_ = np.array([kind.box or every_band for kind in kinds])
        self.templates_ = [_templates(recordings, kind) for kind in kinds]
        return self

    def predict_scores(self, X: Sequence[BandEnergies]) -> list[WindowScores]:
        """Give each recording's correlations, for every window and label."""
        check_is_fitted(self)
        return [self._score_windows(bands) for bands in self._check_bands(X)]

    def events_from_scores(self, scores: WindowScores) -> pd.DataFrame:
        """An event of a call's length at each peak of one recording's scores."""
        tables = []
        for column, label in enumerate(self.classes_):
            duration = self.call_durations_[column]
            spacing = max(1, _LEAST_SPACING * duration / scores.window)
            correlations = scores.scores[:, column]
            # The padding lets the first and the last window be peaks.
            peaks, _ = signal.find_peaks(np.pad(correlations, 1), self.threshold, distance=spacing)
            middles = scores.times[peaks - 1]
            low, high = self.call_bands_[column]
            columns = {
                "start": (middles - duration / 2).clip(0),
                "end": (middles + duration / 2).clip(max=scores.duration),
                "low": low,
                "high": high,
                "score": correlations[peaks - 1].astype(float),
                "label": label,
            }
            tables.append(pd.DataFrame(columns))
        events = join_rows(tables).sort_values("start", kind="stable", ignore_index=True)
        events.attrs["duration"] = scores.duration
        return events

    def detect(self, bands: BandEnergies) -> pd.DataFrame:
        """Find the events in one recording, each with its ``label``."""
        return self.events_from_scores(self._score_windows(bands))

    def _reach(self, window: float) -> Reach:
        longest = max(len(template) for templates in self.templates_ for template in templates)
        return Reach(longest + _BLUR_REACH)

    def _score_windows(self, bands: BandEnergies) -> WindowScores:
        scores = in_pieces(self._correlations, bands, self._reach(bands.window))
        scores[bands.silent] = 0
        return WindowScores(
            scores=scores, labels=tuple(self.classes_), window=bands.window, duration=bands.duration
        )

    def _correlations(self, bands: BandEnergies) -> np.ndarray:
        levels = _levels(bands)
        by_label = [
            np.max([_correlation(levels, template) for template in templates], axis=0)
            for templates in self.templates_
        ]
        return np.column_stack(by_label).clip(0, 1).astype(np.float32)


def _levels(bands: BandEnergies) -> np.ndarray:
    return ndimage.gaussian_filter(np.log1p(bands.energies.clip(0), dtype=float), _BLUR)


def _templates(recordings: Sequence[BandEnergies], kind: CallKind) -> list[np.ndarray]:
    templates: list[np.ndarray] = []
    for bands, times in zip(recordings, kind.times, strict=True):
        shift = min(_PITCH_SHIFT, len(bands.dof) // 8)
        spans = (times.clip(0) / bands.window)[: _MOST_TEMPLATES - len(templates)]
        if not len(spans):
            continue
        padded = np.pad(_levels(bands), [(_MARGIN,), (0,)], constant_values=NOISE_LEVEL)
        for start, end in spans:
            rows = padded[int(start) : int(np.ceil(end)) + 2 * _MARGIN]
            templates.append(rows[:, shift : len(bands.dof) - shift])
    return templates


def _correlation(levels: np.ndarray, template: np.ndarray) -> np.ndarray:
    """For each window, the best Pearson correlation with ``template`` centred on it."""
    around = len(template) // 2, (len(template) - 1) // 2
    padded = np.pad(levels, [around, (0, 0)], constant_values=NOISE_LEVEL)

    def sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return signal.correlate(values, weights, "valid", "fft")

    centred, ones = template - template.mean(), np.ones(template.shape)
    squares = sums(padded**2, ones) - sums(padded, ones) ** 2 / template.size
    norms = np.sqrt(squares.clip(1e-6) * max(np.sum(centred**2), 1e-6))
    return (sums(padded, centred) / norms).max(axis=1)
