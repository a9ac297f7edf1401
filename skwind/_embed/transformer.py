"""A step from recordings to the features of a pretrained network."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skwind import __version__
from skwind._audio.recordings import Recording, check_recordings, with_rates
from skwind._embed.birdnet import BIRDNET
from skwind._embed.chunks import chunk_starts, nearest_chunks, read_chunks
from skwind._embed.networks import NetworkSource, PretrainedNetwork, count_features, open_network
from skwind._estimator.base import Cache, map_recordings, open_memory
from skwind._runtime.digest import content_digest
from skwind._validation.parameters import check_channel, check_integer, check_number, check_option
from skwind._validation.types import Recordings


class EmbeddingTransformer(TransformerMixin, BaseEstimator):
    """Turn each recording into the features that a pretrained network gives it.

    A recording is resampled and cut into chunks of the network's length, as it is read, so it may
    be of any length. BirdNET 2.4 needs the extra ``skwind[birdnet]``. Its weights are downloaded
    once, unless they are installed or the environment variable ``SKWIND_BIRDNET`` names them. They
    are under the CC BY-NC-SA 4.0 licence, which forbids commercial use.

    Parameters
    ----------
    model : "birdnet", path or function, default="birdnet"
        A TFLite or ONNX file whose one input is float32 samples; the file, ZIP archive or folder
        of BirdNET's weights; or a function from samples of shape (chunks, samples) to features of
        shape (chunks, features).
    sample_rate : float or None, default=None
        The rate of plain arrays in X, in Hz. For a file or a function it is also the rate that the
        network takes, and must be given. For BirdNET, None is its own 48000; a TFLite file that is
        given a rate is run as any other network, whatever it holds.
    duration : float or None, default=None
        The length of a chunk, in seconds. It must be given unless the network's file says it.
    hop : float or None, default=None
        From the start of one chunk to the next, in seconds. None is ``duration``. The last chunk
        ends with the recording, and a recording shorter than one is padded with zeros.
    pooling : {"mean", "max"}, default="mean"
        How a recording's chunks become one row. `embed` gives them all.
    output : int, str or None, default=None
        Which output is the embedding, by number or name. None is the only one, or the one named
        "embedding", "embeddings" or "embeddings_out". In a TFLite file it may also name a tensor.
    peak : "auto", float or None, default="auto"
        Each chunk has its mean taken off and is scaled to this peak, where full scale is 1. None
        leaves it as it is. "auto" is 0.25 for Perch 2, as in Perch's own code, and otherwise None.
    batch_size : int, default=16
        How many chunks are held, and given to a function, at once.
    channel, memory, n_jobs
        As for `WaveletPacketTransformer`.

    Attributes
    ----------
    checksum_ : str or None
        The SHA-256 of the network's file and any files of weights. Another network is refused.
    duration_ : float
        The length of a chunk, in seconds.
    peak_ : float or None
        The peak that ``peak`` stood for.
    n_features_out_ : int

    Examples
    --------
    >>> import numpy as np
    >>> from skwind import EmbeddingTransformer
    >>> def levels(chunks):
    ...     return np.column_stack([chunks.std(axis=1), np.abs(chunks).max(axis=1)])
    >>> step = EmbeddingTransformer(levels, sample_rate=8000, duration=1.0)
    >>> noise = np.random.default_rng(0).normal(size=(3, 20000))
    >>> step.fit_transform(noise).shape
    (3, 2)
    >>> step.embed(noise)[0].index.tolist()
    [0.0, 1.0, 1.5]
    """

    # For the models of skwind 0.2, which have neither and were fitted on unscaled chunks.
    peak: float | str | None = "auto"
    peak_: float | None = None

    def __init__(
        self,
        model: NetworkSource = BIRDNET,
        *,
        sample_rate: float | None = None,
        duration: float | None = None,
        hop: float | None = None,
        pooling: str = "mean",
        output: int | str | None = None,
        peak: float | str | None = "auto",
        batch_size: int = 16,
        channel: int | None = 0,
        memory: Cache = None,
        n_jobs: int | None = None,
    ) -> None:
        self.model = model
        self.sample_rate = sample_rate
        self.duration = duration
        self.hop = hop
        self.pooling = pooling
        self.output = output
        self.peak = peak
        self.batch_size = batch_size
        self.channel = channel
        self.memory = memory
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, X: Recordings, y: object = None) -> Self:
        """Load the network and try it. Nothing is learnt, and no recording's file is read."""
        self._load()
        for recording in check_recordings(X):
            recording.check(self.channel)
        return self

    def transform(self, X: Recordings) -> np.ndarray:
        """Give the features, of shape (recordings, features)."""
        pool = np.mean if self.pooling == "mean" else np.max
        rows = self._map(lambda *pair: pool(self._embed_whole(*pair).to_numpy(), axis=0), X)
        return np.array(rows)

    def embed(self, X: Recordings) -> list[pd.DataFrame]:
        """Give each recording a table with a row per chunk, indexed by its start in seconds."""
        return self._map(self._embed_whole, X)

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """Name the features ``embedding_0``, ``embedding_1`` and so on."""
        check_is_fitted(self)
        return np.array([f"embedding_{number}" for number in range(self.n_features_out_)], object)

    def _check_parameters(self) -> None:
        check_option("pooling", self.pooling, ("mean", "max"))
        check_integer("batch_size", self.batch_size, 1)
        for name in ("sample_rate", "hop"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), hint=", or None")
        if self.peak not in ("auto", None):
            check_number("peak", self.peak, hint=", 'auto' or None")
        check_channel(self.channel)
        if not isinstance(self.output, str | None):
            check_integer("output", self.output, 0, hint=", a name, or None")

    def _load(self) -> Self:
        self._check_parameters()
        network = open_network(self.model, self.sample_rate, self.duration, self.output, self.peak)
        self.n_features_out_ = count_features(network)
        self.checksum_, self.duration_ = network.checksum, network.duration
        self.peak_ = network.peak
        return self

    def _network(self) -> PretrainedNetwork:
        """The network that ``fit`` saw. It is not kept, so that the estimator can be pickled."""
        check_is_fitted(self)
        self._check_parameters()
        peak = self.peak_ if self.peak == "auto" else self.peak
        network = open_network(self.model, self.sample_rate, self.duration, self.output, peak)
        if self.checksum_ not in (network.checksum, network.graph_checksum):
            raise ValueError(
                f"{network.name} is not the network that the model was fitted with: its SHA-256 "
                f"checksum is {network.checksum}, and not {self.checksum_}. Put the original back, "
                "or fit the model again."
            )
        return network

    def _map(self, function: Any, X: Recordings) -> list[Any]:
        network = self._network()
        recordings = with_rates(check_recordings(X), self.sample_rate or network.sample_rate)
        return map_recordings(lambda item: function(network, item), recordings, self.n_jobs)

    def _embed_whole(self, network: PretrainedNetwork, recording: Recording) -> pd.DataFrame:
        starts = chunk_starts(recording.duration, network.duration, self.hop or network.duration)
        features = self._embed_at(network, recording, starts)
        return pd.DataFrame(features, pd.Index(starts, name="start"), self.get_feature_names_out())

    def _half_overlapping(self, recording: Recording) -> np.ndarray:
        """The starts of the chunks that events are scored by. Nearby events share one."""
        return chunk_starts(recording.duration, self.duration_, self.hop or self.duration_ / 2)

    def _embed_events(
        self, network: PretrainedNetwork, recording: Recording, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The features of the chunks that are best centred on events (n, 2), and each one's row."""
        if not len(times):
            return np.empty((0, self.n_features_out_), np.float32), np.empty(0, int)
        starts = self._half_overlapping(recording)
        nearest = nearest_chunks(times.mean(axis=1), starts, self.duration_)
        chunks, rows = np.unique(nearest, return_inverse=True)
        return self._embed_at(network, recording, starts[chunks]), rows

    def _embed_at(
        self, network: PretrainedNetwork, recording: Recording, starts: np.ndarray
    ) -> np.ndarray:
        """The features (chunks, features) from each of the sorted ``starts``, in seconds."""
        if self.memory is None:
            return _measure(self, network, recording, starts, None)
        which = network.checksum or content_digest(self.model)
        settings = network.sample_rate, network.samples, network.peak, self.output, self.channel
        key = __version__, which, settings, recording.fingerprint()
        cached = open_memory(self.memory).cache(_measure, ignore=["step", "network", "recording"])
        return cached(self, network, recording, starts, key)


def as_embedding(embedding: "NetworkSource | EmbeddingTransformer") -> EmbeddingTransformer:
    """An unfitted transformer, from the ``embedding`` parameter of another estimator."""
    if isinstance(embedding, EmbeddingTransformer):
        return clone(embedding)
    if isinstance(embedding, str) and embedding == BIRDNET:
        return EmbeddingTransformer(BIRDNET)
    raise ValueError(
        f"embedding={embedding!r} is not allowed: give 'birdnet', None, or for another network "
        "EmbeddingTransformer(file_or_function, sample_rate=..., duration=...)."
    )


def _measure(
    step: EmbeddingTransformer,
    network: PretrainedNetwork,
    recording: Recording,
    starts: np.ndarray,
    key: object,
) -> np.ndarray:
    """Embed some chunks of a recording. ``starts`` and ``key`` identify the call in a cache."""
    chunks = read_chunks(recording, starts, network.sample_rate, network.samples, step.channel)
    features = [network.embed(batch) for batch in _batches(chunks, step.batch_size)]
    return np.concatenate([np.empty((0, step.n_features_out_), np.float32), *features])


def _batches(chunks: Iterator[np.ndarray], size: int) -> Iterator[np.ndarray]:
    while batch := list(islice(chunks, size)):
        yield np.array(batch)
