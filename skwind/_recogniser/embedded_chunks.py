"""Choose the chunks of sound that a linear head learns from, and embed them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skwind._audio.recordings import Recording
from skwind._embed.chunks import nearest_chunks
from skwind._embed.networks import PretrainedNetwork
from skwind._embed.transformer import EmbeddingTransformer
from skwind._estimator.base import map_recordings
from skwind._recogniser.decoding import SCORE
from skwind._recogniser.training_set import CALL, IGNORED, TrainingSet

# How many chunks are embedded at most, so that the cost does not grow with the amount of audio.
_CALL_CHUNKS = 100
_CANDIDATE_CHUNKS = 400
_RANDOM_CHUNKS = 150


@dataclass(frozen=True)
class EmbeddedChunks:
    """One label's training data for a head."""

    features: np.ndarray
    """A row for each chunk, as in ``has_call``, ``folds`` and ``windows``."""
    has_call: np.ndarray
    folds: np.ndarray
    windows: np.ndarray
    """Each chunk's start and stop in the training set."""
    is_embedded: np.ndarray
    """For each candidate, whether its chunk is among these."""
    candidate_rows: np.ndarray
    """The row of each such candidate's chunk."""

    def usable(self, targets: np.ndarray) -> np.ndarray:
        """The chunks of the calls, and those that by these ``targets`` hold no part of any."""
        n_excluded = np.r_[0, np.cumsum((targets == CALL) | (targets == IGNORED))]
        starts, stops = self.windows.T
        return self.has_call | (n_excluded[stops] == n_excluded[starts])


class _Grid:
    """The half-overlapping chunks of all the recordings in a training set, numbered in order."""

    def __init__(
        self, embedding: EmbeddingTransformer, recordings: list[Recording], data: TrainingSet
    ) -> None:
        self._embedding, self._recordings, self._data = embedding, recordings, data
        self._own_starts = [embedding._half_overlapping(recording) for recording in recordings]
        counts = [len(starts) for starts in self._own_starts]
        self._first_chunks = np.cumsum([0, *counts])
        self.recordings = np.repeat(np.arange(len(recordings)), counts)
        self.starts = np.concatenate(self._own_starts)

        edges = np.append(data.recording_starts, len(data.silent))
        seconds = self.starts[:, np.newaxis] + [0, embedding.duration_]
        windows = edges[self.recordings, np.newaxis] + np.round(seconds / data.window).astype(int)
        self.windows = np.minimum(windows, edges[self.recordings + 1, np.newaxis])

    def nearest(self, spans: np.ndarray) -> np.ndarray:
        """The chunk that is best centred on each of the ``spans``, which are in windows."""
        data = self._data
        recordings = data.recording_starts.searchsorted(data.middles(spans), "right") - 1
        seconds = (spans[:, :2].mean(axis=1) - data.recording_starts[recordings]) * data.window
        chunks = self._first_chunks[recordings]
        for number in np.unique(recordings):
            is_here = recordings == number
            starts = self._own_starts[number]
            chunks[is_here] += nearest_chunks(seconds[is_here], starts, self._embedding.duration_)
        return chunks

    def embed(self, network: PretrainedNetwork, chunks: np.ndarray) -> np.ndarray:
        """The features of the sorted ``chunks``."""

        def embed_one(number: int) -> np.ndarray:
            starts = self.starts[chunks[self.recordings[chunks] == number]]
            return self._embedding._embed_at(network, self._recordings[number], starts)

        numbers = np.unique(self.recordings[chunks]).tolist()
        return np.concatenate(map_recordings(embed_one, numbers, self._embedding.n_jobs))


def embed_training_chunks(
    embedding: EmbeddingTransformer,
    recordings: list[Recording],
    data: TrainingSet,
    label: int,
    candidates: np.ndarray,
    rng: np.random.Generator,
) -> EmbeddedChunks:
    """Chunks around one label's calls and best ``candidates``, and others at random."""
    network = embedding._network()
    grid = _Grid(embedding, recordings, data)
    with_call = np.unique(grid.nearest(data.calls[label]))
    of_calls = rng.permutation(with_call)[:_CALL_CHUNKS]
    at_random = rng.permutation(len(grid.starts))[:_RANDOM_CHUNKS]

    candidate_chunks = grid.nearest(candidates)
    best_first = candidate_chunks[np.argsort(-candidates[:, SCORE], kind="stable")]
    of_candidates = pd.unique(best_first)[:_CANDIDATE_CHUNKS]

    chunks = np.unique(np.concatenate([of_calls, at_random, of_candidates]))
    is_embedded = np.isin(candidate_chunks, chunks)
    return EmbeddedChunks(
        features=grid.embed(network, chunks).astype(float),
        has_call=np.isin(chunks, with_call),
        folds=data.folds_of(grid.windows[chunks]),
        windows=grid.windows[chunks],
        is_embedded=is_embedded,
        candidate_rows=chunks.searchsorted(candidate_chunks[is_embedded]),
    )
