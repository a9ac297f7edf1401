"""The usual alternative to the recogniser: a linear head on BirdNET's embeddings."""

import numpy as np
import pandas as pd
import soundfile
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

from skwind import EmbeddingTransformer


class BirdNETHead(BaseEstimator):
    """A logistic regression on chunks of 3 s. ``predict`` gives every chunk with its probability.

    A clip with a weak label is one example. ``memory`` keeps the embeddings, which tasks share.
    """

    clip_threshold = 0.5

    def __init__(self, memory=None):
        self.memory = memory

    def fit(self, X, y):
        self.birdnet_ = EmbeddingTransformer("birdnet", memory=self.memory).fit(X)
        if isinstance(y[0], str):
            features, has_call = self.birdnet_.transform(X), [label != "" for label in y]
        else:
            chunks = self.birdnet_.embed(X)
            features = np.vstack(chunks)
            has_call = np.concatenate(list(map(self._holds_a_middle, chunks, y)))
        self.head_ = LogisticRegression(C=0.1, class_weight="balanced", max_iter=500)
        self.head_.fit(np.asarray(features, float), has_call)
        return self

    def predict(self, X):
        tables = []
        for path, chunks in zip(X, self.birdnet_.embed(X), strict=True):
            start = chunks.index.to_numpy()
            end = np.minimum(start + self.birdnet_.duration_, soundfile.info(path).duration)
            score = self.head_.predict_proba(chunks.to_numpy(float))[:, 1]
            tables.append(pd.DataFrame({"start": start, "end": end, "score": score}))
        return tables

    def _holds_a_middle(self, chunks, calls):
        middles = ((calls["start"] + calls["end"]) / 2).to_numpy()
        offsets = middles - chunks.index.to_numpy()[:, np.newaxis]
        return ((offsets >= 0) & (offsets < self.birdnet_.duration_)).any(axis=1)
