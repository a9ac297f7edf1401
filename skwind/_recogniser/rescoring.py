"""Rescore the frame model's candidates with a linear head on a pretrained network's embeddings.

For each label, a logistic regression learns whether a chunk of sound holds the call. Its negatives
are the frame model's out-of-fold false alarms, and the unlabelled audio less its probable calls.
Where the head gives a candidate's chunk low log odds, the shortfall is subtracted from the
candidate's (a soft veto). The head is cross-validated in the frame model's own folds, so the new
threshold comes from audio that neither stage was trained on.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from skwind._annotations.folds import NO_FOLD
from skwind._audio.recordings import Recording
from skwind._detection.protocol import Trace
from skwind._embed.networks import PretrainedNetwork
from skwind._embed.transformer import EmbeddingTransformer
from skwind._recogniser.calibration import calibrated, check_calibration
from skwind._recogniser.decoding import END, SCORE, START
from skwind._recogniser.embedded_chunks import EmbeddedChunks, embed_training_chunks
from skwind._recogniser.frame_model.classifier import FrameClassifier
from skwind._recogniser.training_set import TrainingSet
from skwind._recogniser.unlabelled import without_probable_calls
from skwind._validation.parameters import check_number

# The head's C, for embeddings whose distance from their mean is 1 on average.
_INVERSE_REGULARISATION = 15.0
_LEAST_AUC = 0.8  # Out of fold. A head that ranks the chunks worse than this gets no weight.
# A head that is trained on few calls scores true calls low too, so only log odds below this lower
# a candidate's score.
_VETO_BELOW = -1.0
_THRESHOLD_SHIFT = -1.5  # in log odds: with a veto, the frame model's threshold can be lower


class EmbeddingRescorer(BaseEstimator):
    """The part of a `CallRecogniser` that uses a pretrained network.

    Parameters
    ----------
    embedding : fitted EmbeddingTransformer

    Attributes
    ----------
    coef_ : ndarray of shape (labels, features)
    intercept_ : ndarray of shape (labels,)
        The linear heads.
    weights_ : ndarray of shape (labels,)
        1 for a head that is used. It is 0 if its out-of-fold AUC is under 0.8 or the call is
        outside the network's range, and the network is then not run for that label.
    calibration_, expected_recall_, unlabelled_events_per_hour_
        As for `FrameClassifier`, but of the fused scores.
    """

    def __init__(self, embedding: EmbeddingTransformer) -> None:
        self.embedding = embedding

    def _learn(
        self,
        step: FrameClassifier,
        recordings: list[Recording],
        data: TrainingSet,
        candidates: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Self:
        """Learn from the ``recordings`` of a training set, and the out-of-fold ``candidates``."""
        network = self.embedding._network()
        n_labels = len(candidates)
        self.coef_ = np.zeros((n_labels, self.embedding.n_features_out_))
        self.intercept_, self.weights_ = np.zeros((2, n_labels))

        points = []
        for label, events in enumerate(candidates):
            fused = None
            if step.call_bands_[label, 0] < network.sample_rate / 2:
                chunks = embed_training_chunks(self.embedding, recordings, data, label, events, rng)
                fused = self._learn_head(data, label, events, chunks)
            if fused is None:
                points.append(step._operating_point(data, label, events))
            else:
                points.append(step._operating_point(data, label, fused, _THRESHOLD_SHIFT))
        self.calibration_ = np.array(points)[:, :2]
        self.expected_recall_, self.unlabelled_events_per_hour_ = np.array(points)[:, 2:].T
        return self

    def _learn_head(
        self, data: TrainingSet, label: int, candidates: np.ndarray, chunks: EmbeddedChunks
    ) -> np.ndarray | None:
        """Fit one label's head, and give the out-of-fold candidates with their fused scores."""
        usable = chunks.usable(without_probable_calls(data, label, candidates))
        head = _fit_head(chunks.features[usable], chunks.has_call[usable])
        if head is None:
            return None

        log_odds = np.empty(len(usable))
        for fold in np.unique(chunks.folds):
            held_out = chunks.folds == fold
            in_training = usable if fold == NO_FOLD else usable & ~held_out
            coef, intercept = (
                _fit_head(chunks.features[in_training], chunks.has_call[in_training]) or head
            )
            log_odds[held_out] = chunks.features[held_out] @ coef + intercept
        if roc_auc_score(chunks.has_call[usable], log_odds[usable]) < _LEAST_AUC:
            return None

        self.coef_[label], self.intercept_[label] = head
        self.weights_[label] = 1
        # Where there are too many candidates to embed, the rest keep the frame model's score.
        fused = candidates.copy()
        fused[chunks.is_embedded, SCORE] += _veto(log_odds[chunks.candidate_rows])
        return fused

    def _check_fitted_values(self) -> None:
        """A model's file may have been edited."""
        for weight in np.ravel(self.weights_).tolist():
            check_number("weights_", weight, closed=True)
        check_calibration(self.calibration_, len(self.weights_))

    def _rescore(
        self, network: PretrainedNetwork, step: FrameClassifier, recording: Recording, trace: Trace
    ) -> Trace:
        assert trace.scores is not None
        candidates, times = [], []
        for label, weight in enumerate(self.weights_):
            events = step._uncalibrated_candidates(trace.scores, label)
            # A veto only lowers a score, so what is already below the threshold is not embedded.
            before_veto = calibrated(events[:, SCORE], *self.calibration_[label])
            events = events[before_veto >= step._least_score(label)]
            candidates.append(events)
            times.append(events[:, [START, END]] if weight > 0 else np.empty((0, 2)))

        # All labels are embedded together, so that no chunk is embedded twice.
        features, chunks = self.embedding._embed_events(network, recording, np.concatenate(times))
        vetoes = self.weights_ * _veto(features @ self.coef_.T + self.intercept_)
        chunks_by_label = np.split(chunks, np.cumsum([len(spans) for spans in times])[:-1])
        for label, events in enumerate(candidates):
            if self.weights_[label] > 0:
                events[:, SCORE] += vetoes[chunks_by_label[label], label]
            events[:, SCORE] = calibrated(events[:, SCORE], *self.calibration_[label])
        return replace(
            trace, events=step._events_from_candidates(candidates, trace.scores.duration)
        )


def _veto(log_odds: np.ndarray) -> np.ndarray:
    """A head cannot say where in its chunk a call is, so it may only lower a score."""
    return np.minimum(log_odds - _VETO_BELOW, 0)


def _fit_head(features: np.ndarray, has_call: np.ndarray) -> tuple[np.ndarray, float] | None:
    """A head's coefficients and intercept, or None if the chunks are all of one kind."""
    if len(np.unique(has_call)) < 2:
        return None
    # Scaled as a whole, so that the same C suits any network.
    mean = features.mean(axis=0)
    scale = np.sqrt(features.var(axis=0).sum()) or 1.0
    head = LogisticRegression(C=_INVERSE_REGULARISATION, class_weight="balanced", max_iter=500)
    head.fit((features - mean) / scale, has_call)
    coef = head.coef_[0] / scale
    return coef, float(head.intercept_[0] - coef @ mean)
