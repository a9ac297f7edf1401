"""The rival: BirdNET's embeddings of 3 s chunks, with a logistic regression on top."""

import numpy as np
import pandas as pd
import soundfile
from sklearn.linear_model import LogisticRegression

from skwind import EmbeddingTransformer

CHUNK = 3.0  # seconds


def learn(paths, tables, memory=None):
    """Give a function from paths to a row per chunk, with its log odds as the score."""
    birdnet = EmbeddingTransformer("birdnet", memory=memory).fit(paths)
    chunks = birdnet.embed(paths)
    has_call = []
    for own, calls in zip(chunks, tables, strict=True):
        middles = ((calls.start + calls.end) / 2).to_numpy()
        has_call += [((middles >= at) & (middles < at + CHUNK)).any() for at in own.index]
    return _with_head(birdnet, np.vstack(chunks), has_call)


class FromClips:
    """The same head, learnt from clips as BirdNET-Analyzer learns: one chunk for each."""

    def __init__(self, memory=None):
        self.memory = memory

    def fit(self, clips, labels):
        birdnet = EmbeddingTransformer("birdnet", memory=self.memory).fit(clips)
        self.predict = _with_head(birdnet, birdnet.transform(clips), np.array(labels) != "")
        return self


def _with_head(birdnet, features, has_call):
    head = LogisticRegression(C=0.1, class_weight="balanced", max_iter=500)
    head.fit(features, has_call)

    def predict(paths):
        found = []
        for path, own in zip(paths, birdnet.embed(paths), strict=True):
            start = own.index.to_numpy()
            end = np.minimum(start + CHUNK, soundfile.info(path).duration)
            score = head.decision_function(own.to_numpy())
            found.append(pd.DataFrame({"start": start, "end": end, "score": score}))
        return found

    return predict
