"""A pretrained network's second opinion on the candidates that the fast stage finds.

For each label, a logistic regression (the head) learns whether a chunk's embedding holds the call.
A candidate's log odds then become::

    own log odds + weight * (the head's log odds for its chunk - centre)

The weight and the centre come from candidates in audio that both stages had held out.
"""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skwind._audio.recordings import Recording
from skwind._base import map_recordings
from skwind._checks import check_number
from skwind._detection.protocol import Trace
from skwind._detection.tracing import trace
from skwind._embed.networks import PretrainedNetwork
from skwind._embed.transformer import EmbeddingTransformer
from skwind._folds import Annotated
from skwind._recogniser.decoding import END, SCORE, START
from skwind._recogniser.frame_model.classifier import FrameClassifier
from skwind._recogniser.weighing import LEAST_SCORE, learn_opinions


class EmbeddingVerifier(BaseEstimator):
    """The part of a `CallRecogniser` that asks a pretrained network.

    Parameters
    ----------
    embedding : fitted EmbeddingTransformer

    Attributes
    ----------
    weights_ : ndarray of shape (labels,)
    coef_ : ndarray of shape (labels, features)
    intercept_ : ndarray of shape (labels,)
        The heads, with their centres taken off.
    """

    def __init__(self, embedding: EmbeddingTransformer) -> None:
        self.embedding = embedding

    def _learn(
        self, pipeline: Pipeline, examples: list[Annotated], rng: np.random.Generator
    ) -> Self:
        opinions = learn_opinions(pipeline, self.embedding, examples, rng)
        self.weights_, self.coef_, self.intercept_ = map(np.array, zip(*opinions, strict=True))
        return self

    def _check_fitted_values(self) -> None:
        """A model's file may have been edited."""
        for weight in np.ravel(self.weights_).tolist():
            check_number("weights_", weight, closed=True)

    def _trace(self, pipeline: Pipeline, recordings: list[Recording], detail: bool) -> list[Trace]:
        network = self.embedding._network()  # A wrong network is told of before any audio is read.
        traces = trace(pipeline, recordings, detail=detail)
        verify = partial(self._verify, network, pipeline[-1])
        return map_recordings(
            verify, list(zip(recordings, traces, strict=True)), self.embedding.n_jobs
        )

    def _verify(
        self, network: PretrainedNetwork, step: FrameClassifier, heard: tuple[Recording, Trace]
    ) -> Trace:
        recording, seen = heard
        assert seen.scores is not None
        candidates = [
            step._candidates(seen.scores, label, final=weight == 0)
            for label, weight in enumerate(self.weights_)
        ]
        asked = [
            (events[:, SCORE] >= LEAST_SCORE) & (weight > 0)
            for events, weight in zip(candidates, self.weights_, strict=True)
        ]
        # All labels are asked about together, so that no chunk is embedded twice.
        times = [
            events[own][:, [START, END]] for events, own in zip(candidates, asked, strict=True)
        ]
        features, chunks = self.embedding._embed_events(network, recording, np.concatenate(times))
        opinions = self.weights_ * (features @ self.coef_.T + self.intercept_)

        chunks_by_label = np.split(chunks, np.cumsum([len(own) for own in times])[:-1])
        for label, (events, own) in enumerate(zip(candidates, asked, strict=True)):
            log_odds = special.logit(events[own, SCORE]) + opinions[chunks_by_label[label], label]
            events[own, SCORE] = special.expit(log_odds)
        return replace(seen, events=step._events_from_candidates(candidates, seen.scores.duration))
