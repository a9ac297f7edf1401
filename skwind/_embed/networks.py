"""The forms that a pretrained network may be given in, and the check that it runs."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from skwind._embed import birdnet
from skwind._embed.runtimes import Runtime, external_weights, load_runtime
from skwind._validation.parameters import check_number
from skwind._validation.types import StrPath

#: "birdnet", a network's file, or a function from chunks of samples to their features.
NetworkSource: TypeAlias = StrPath | Callable[[np.ndarray], np.ndarray]

# Perch's own code takes the mean off each chunk, and scales it to this peak, outside the network:
# see normalize_audio and target_peak in github.com/google-research/perch-hoplite.
_PERCH_PEAK = 0.25
_PERCH_OUTPUTS = {"embedding", "spatial_embedding"}  # by which Perch 2 is recognised
_MIN_SAMPLES = 64  # An input of fewer values is something other than sound.


@dataclass(frozen=True)
class PretrainedNetwork:
    """A network that is ready to run."""

    name: str
    sample_rate: float
    samples: int
    """In one chunk."""
    checksum: str | None
    """The SHA-256 of its file, followed by any files of weights; None for a function."""
    function: Callable[[np.ndarray], np.ndarray]
    peak: float | None = None
    """The peak to which each chunk is scaled first, if any."""
    graph_checksum: str | None = None
    """Without any files of weights, as skwind 0.2 saved it."""

    @property
    def duration(self) -> float:
        """Of one chunk, in seconds."""
        return self.samples / self.sample_rate

    def embed(self, chunks: np.ndarray) -> np.ndarray:
        """From samples (chunks, samples) to features (chunks, features)."""
        inputs = chunks if self.peak is None else _peak_normalised(chunks, self.peak)
        features = np.asarray(self.function(inputs), np.float32)
        if features.ndim < 2 or len(features) != len(chunks) or features.size == 0:
            raise ValueError(
                f"{self.name} turned samples of shape {chunks.shape} into the shape "
                f"{features.shape}: it must give a row of features for each chunk."
            )
        # A network that gives a map over time or frequency has its features last.
        features = features.reshape(len(chunks), -1, features.shape[-1]).mean(axis=1)
        # Many networks scale each chunk by its peak, which in digital silence is 0.
        features[np.ptp(chunks, axis=1) == 0] = 0
        if not np.isfinite(features).all():
            raise ValueError(f"{self.name} gave NaN or infinite features: check the network.")
        return features


def _peak_normalised(chunks: np.ndarray, peak: float) -> np.ndarray:
    centred = chunks - chunks.mean(axis=1, keepdims=True)
    peaks = np.abs(centred).max(axis=1, keepdims=True)
    return centred / np.where(peaks > 0, peaks, 1) * np.float32(peak)


class _LoadedFile(NamedTuple):
    path: str
    runtime: Runtime
    checksum: str
    graph_checksum: str


def open_network(
    source: NetworkSource,
    sample_rate: float | None,
    duration: float | None,
    output: int | str | None,
    peak: float | str | None = "auto",
) -> PretrainedNetwork:
    """Load a network. A file is read once in each process, and again if it changes."""
    if callable(source):
        rate = _check_rate(sample_rate)
        name = f"The function {getattr(source, '__name__', type(source).__name__)}"
        network = PretrainedNetwork(name, rate, _samples_in(duration, rate), None, source)
    elif isinstance(source, str | os.PathLike):
        file, rate = _load_source(source, sample_rate, output)
        network = _network_of(file, rate, duration)
    else:
        raise ValueError(
            f"model={source!r} is not a network: give 'birdnet', the path of a TFLite or ONNX "
            "file, or a function."
        )
    return network if isinstance(peak, str) else replace(network, peak=peak)


def _load_source(
    source: StrPath, sample_rate: float | None, output: int | str | None
) -> tuple[_LoadedFile, float]:
    """The network's file, and the rate that it takes."""
    if source == birdnet.BIRDNET:
        return _load_birdnet(birdnet.find_weights(), output), birdnet.SAMPLE_RATE
    path = os.path.abspath(source)
    if not os.path.exists(path):
        raise FileNotFoundError(
            f"{os.fspath(source)}: the network's file is not there; give 'birdnet', or put the "
            "TFLite or ONNX file at this path"
        )
    # No file states its rate, so only BirdNET, which is known by its tensors, can do without.
    is_container = os.path.isdir(path) or path.lower().endswith(".zip")
    if is_container or (sample_rate is None and not path.lower().endswith(".onnx")):
        try:
            return _load_birdnet(Path(path), output), birdnet.SAMPLE_RATE
        except birdnet.NotBirdNETError:
            if is_container:
                raise
    rate = _check_rate(sample_rate)
    # The runtime reports a missing file of weights. A note in the metadata can also look like one.
    weights = tuple(filter(os.path.isfile, _external_weights(path, _file_stamp(path))))
    stamps = tuple(map(_file_stamp, (path, *weights)))
    return _load_file(path, weights, stamps, output), rate


def _check_rate(sample_rate: float | None) -> float:
    return check_number("sample_rate", sample_rate, hint=", the rate that the network takes, in Hz")


def count_features(network: PretrainedNetwork) -> int:
    """Try the network on noise, so that it fails before any audio is read."""
    # Two chunks, so that a function which takes no batch fails here.
    noise = np.random.default_rng(0).normal(0, 0.1, (2, network.samples)).astype(np.float32)
    try:
        return network.embed(noise).shape[1]
    except Exception as error:  # It is the user's own code, or another library's.
        if str(error).startswith(network.name):
            raise
        raise ValueError(
            f"{network.name} failed on samples of shape {noise.shape} ({type(error).__name__}: "
            f"{error}). Check that sample_rate and duration are the network's own."
        ) from error


def _file_stamp(path: str) -> tuple[int, ...]:
    """What changes when a file does."""
    info = os.stat(path)
    return info.st_size, info.st_mtime_ns, info.st_ctime_ns


def _samples_in(duration: float | None, rate: float) -> int:
    seconds = check_number("duration", duration, hint=", the length that the network takes, in s")
    return max(1, round(seconds * rate))


def _network_of(file: _LoadedFile, rate: float, duration: float | None) -> PretrainedNetwork:
    path, runtime = file.path, file.runtime
    shape = runtime.input_shape
    # The samples lie along the one long axis, or else the last that may vary.
    long_axes = [axis for axis, size in enumerate(shape) if size is not None and size > 1]
    free_axes = [axis for axis, size in enumerate(shape) if size is None]
    too_short = any(size is not None and 1 < size < _MIN_SAMPLES for size in shape)
    if len(long_axes) > 1 or too_short or not (long_axes or free_axes):
        raise ValueError(
            f"{path} takes an input of shape {shape}, and not plain samples, such as (1, samples). "
            "Give a function that prepares its input and runs it."
        )
    axis = (long_axes or free_axes)[-1]
    samples = shape[axis] or _samples_in(duration, rate)
    if duration is not None and _samples_in(duration, rate) != samples:
        raise ValueError(
            f"{path} takes an input of shape {shape}, which is {samples / rate:g} s at {rate:g} "
            f"Hz, but duration={duration!r}. Check sample_rate, or leave duration out."
        )
    one_chunk = tuple(samples if number == axis else 1 for number in range(len(shape)))
    run = partial(_run, runtime, one_chunk)
    peak = _PERCH_PEAK if _PERCH_OUTPUTS.issubset(runtime.output_names) else None
    return PretrainedNetwork(path, rate, samples, file.checksum, run, peak, file.graph_checksum)


@lru_cache(maxsize=2)
def _load_birdnet(place: Path, output: int | str | None) -> _LoadedFile:
    content = birdnet.read_weights(place)
    runtime = load_runtime(str(place), content, output or birdnet.EMBEDDING_TENSOR)
    return _LoadedFile(str(place), runtime, birdnet.BIRDNET_CHECKSUM, birdnet.BIRDNET_CHECKSUM)


@lru_cache(maxsize=4)
def _external_weights(path: str, stamp: tuple[int, ...]) -> tuple[str, ...]:
    return external_weights(path)


@lru_cache(maxsize=4)
def _load_file(
    path: str, weights: tuple[str, ...], stamps: object, output: int | str | None
) -> _LoadedFile:
    """The ``stamps`` of the files are there only as part of the cache's key."""
    content = Path(path).read_bytes()
    runtime = load_runtime(path, content, output)
    digest = hashlib.sha256(content)
    graph_checksum = digest.hexdigest()
    for name in weights:
        with open(name, "rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return _LoadedFile(path, runtime, digest.hexdigest(), graph_checksum)


def _run(runtime: Runtime, shape: tuple[int, ...], chunks: np.ndarray) -> np.ndarray:
    # One at a time: on a processor a batch is no faster, and a chunk's result cannot depend on it.
    return np.array([runtime(chunk.reshape(shape)) for chunk in chunks])
