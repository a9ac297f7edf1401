"""The forms that X may take, and each recording as a stream of samples at one rate."""

import os
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import xxhash
from scipy import sparse

from skwind._audio.files import open_audio
from skwind._audio.recording_list import RecordingList, with_index_of
from skwind._audio.resampling import resample, to_float
from skwind._audio.shared_decoding import SharedPath
from skwind._validation.parameters import is_number
from skwind._validation.types import Recordings

USUAL_RATE = 16000  # Hz: what a plain array is taken to be, where nothing says otherwise
_BLOCK = 2**20  # samples, over all channels, read at a time
_MAX_CHANNELS = 8  # more columns than this are not mistaken for channels
_MIN_FRAMES = 500  # fewer rows than this are not mistaken for the samples of those channels
_FORMS = "Each item of X is a path, a 1-D array of samples, or an (array, rate) pair."


@dataclass(frozen=True, eq=False)
class Recording:
    """One item of X: a file's path, or samples (frames, channels) and their rate if it is known."""

    name: str
    source: str | np.ndarray
    rate: float | None = None
    frames: tuple[int, int] | None = None
    """The start and the end of the part of a file that is meant, if it is not the whole."""

    def between(self, start: float, end: float) -> "Recording":
        """The part from ``start`` to ``end`` seconds, as a recording of its own."""
        rate, count = self._rate_and_frames

        def nearest_frame(seconds: float) -> int:
            return round(min(max(seconds * rate, 0), count))

        first, stop = nearest_frame(start), nearest_frame(end)
        if not isinstance(self.source, str):
            return replace(self, source=self.source[first:stop])
        offset = self.frames[0] if self.frames else 0
        return replace(self, frames=(offset + first, offset + stop))

    @property
    def is_plain_array(self) -> bool:
        """Whether these are samples that came without their rate."""
        return self.rate is None and not isinstance(self.source, str)

    @property
    def sample_rate(self) -> float:
        """The recording's own rate, in Hz. A plain array must have been through `with_rates`."""
        return self._rate_and_frames[0]

    @property
    def duration(self) -> float:
        """In seconds."""
        rate, frames = self._rate_and_frames
        return frames / rate

    @property
    def can_seek(self) -> bool:
        """Whether a part can be read without decoding all that comes before it."""
        if not isinstance(self.source, str):
            return True
        with open_audio(self.source) as reader:
            return reader.can_seek

    @cached_property
    def _rate_and_frames(self) -> tuple[float, int]:
        if isinstance(self.source, str):
            with open_audio(self.source) as reader:
                start, stop = self.frames or (0, reader.frames)
                return reader.sample_rate, stop - start
        assert self.rate is not None
        return self.rate, len(self.source)

    @contextmanager
    def open(
        self, sample_rate: float, channel: int | None = 0
    ) -> Iterator[tuple[Iterator[np.ndarray], float]]:
        """Give finite float32 blocks of one channel at ``sample_rate``, and the source's own rate.

        ``channel=None`` is the mean of all channels. The blocks may be views of the caller's array.
        """
        with self.open_at_own_rate(sample_rate, channel) as (blocks, rate):
            yield resample(blocks, rate, sample_rate), rate

    @contextmanager
    def open_at_own_rate(
        self, sample_rate: float, channel: int | None = 0
    ) -> Iterator[tuple[Iterator[np.ndarray], float]]:
        """Like `open`, for a caller that brings the blocks to ``sample_rate`` itself.

        They are int16 if the source is, and otherwise float32.
        """
        if not isinstance(self.source, str):
            rate = self.rate or sample_rate
            yield self._mono(_array_blocks(self.source, rate, sample_rate), channel), rate
            return

        with open_audio(self.source) as reader:
            size = _block_frames(reader.channels, reader.sample_rate, sample_rate)
            start, stop = self.frames or (0, None)
            blocks = self._shared_blocks(size)
            if blocks is None:
                blocks = reader.blocks(size, reader.native_dtype, start=start, stop=stop)
            yield self._mono(blocks, channel), reader.sample_rate

    def read(self, sample_rate: float, channel: int | None = 0) -> np.ndarray:
        """All the samples that `open` gives, as one array."""
        with self.open(sample_rate, channel) as (blocks, _):
            return join_blocks(blocks)

    def _shared_blocks(self, size: int) -> Iterator[np.ndarray] | None:
        if isinstance(self.source, SharedPath) and self.frames is None:
            return self.source.take_blocks(size)
        return None

    def fingerprint(self) -> tuple[object, ...]:
        """A small value that changes whenever the sound may have."""
        if isinstance(self.source, str):
            with open_audio(self.source):
                info = os.stat(self.source)
            times = info.st_mtime_ns, info.st_ctime_ns
            return os.path.realpath(self.source), info.st_size, *times, self.frames
        digest = xxhash.xxh3_128_hexdigest(np.ascontiguousarray(self.source).data)
        return digest, self.source.shape, self.source.dtype.str, self.rate

    def check(self, channel: int | None) -> None:
        """Raise now what `open` would raise later about an array. A file is not read."""
        if not isinstance(self.source, str):
            self.read_through(channel)

    def read_through(self, channel: int | None) -> None:
        """Raise now what `open` would raise later."""
        with self.open(1 if self.is_plain_array else self.sample_rate, channel) as (blocks, _):
            deque(blocks, maxlen=0)

    def _check_finite(self, samples: np.ndarray, before: int) -> None:
        for at in range(0, len(samples), _BLOCK):
            finite = np.isfinite(samples[at : at + _BLOCK])
            if not finite.all():
                raise ValueError(
                    f"{self.name} holds NaN or infinite samples, the first at sample "
                    f"{before + at + finite.argmin()}. Cut them out, or replace them with zeros: "
                    "numpy.nan_to_num(samples, posinf=0, neginf=0)."
                )

    def _mono(self, blocks: Iterable[np.ndarray], channel: int | None) -> Iterator[np.ndarray]:
        done = 0
        for block in blocks:
            if channel is not None and channel >= block.shape[1]:
                raise ValueError(
                    f"{self.name} has {block.shape[1]} channel(s), so channel={channel} does not "
                    "exist. Channels count from 0. In Python, channel=None averages them all."
                )
            if channel is None:
                mono = to_float(block).mean(axis=1)
            else:
                mono = np.ascontiguousarray(block[:, int(channel)])
            if mono.dtype != np.int16:
                self._check_finite(mono, done)
            done += len(mono)
            yield mono


def check_recordings(X: Recordings | Sequence[Recording]) -> list[Recording]:
    """Check the form of X, without reading any sound."""
    if isinstance(X, str | os.PathLike):
        raise ValueError(f"X is a single path, but it must be a list of recordings: pass [{X!r}].")
    if sparse.issparse(X):
        raise TypeError("X is sparse, but sound is dense: pass X.toarray().")
    if _as_pair(X):
        raise ValueError("X is a single (array, rate) pair: pass a list, [(array, rate)].")
    given = X
    if hasattr(X, "__array__"):
        X = np.asarray(X)
        if X.ndim == 2 and X.shape[1] == 1 and X.dtype.kind in "OU":  # a table's column of paths
            X = X[:, 0]
        elif X.ndim == 2 and X.shape[1] <= _MAX_CHANNELS and len(X) >= _MIN_FRAMES:
            warnings.warn(
                f"X has shape {X.shape}, which looks like one stereo or multichannel recording "
                f"(samples, channels), and is read as that, at sample_rate. Pass [(X, rate)] to "
                "say so, X.T for a recording per channel, or list(X) for a recording per row.",
                stacklevel=3,
            )
            X = given = [X]
    if isinstance(X, Mapping) or not hasattr(X, "__len__") or getattr(X, "ndim", 1) == 0:
        raise ValueError(f"X must be a list of recordings, not {type(X).__name__}. {_FORMS}")
    if len(X) == 0:
        raise ValueError(f"X holds no recordings: give at least one. {_FORMS}")
    if is_number(next(iter(X))):
        raise ValueError(
            "X is a bare 1-D array, but it must be a list of recordings. "
            "Reshape your data: for one recording, pass [samples]."
        )
    rate = given.sample_rate if isinstance(given, RecordingList) else None
    recordings = [_recording(item, f"X[{index}]", rate) for index, item in enumerate(X)]
    return with_index_of(given, recordings)


def join_blocks(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """A stream of samples as one new array. The stream may be empty."""
    return np.concatenate([np.empty(0, np.float32), *blocks])


def with_rates(recordings: list[Recording], rate: float) -> list[Recording]:
    """The same recordings, with the plain arrays among them taken to be at ``rate``."""
    known = []
    for recording in recordings:
        known.append(replace(recording, rate=rate) if recording.is_plain_array else recording)
    return with_index_of(recordings, known)


def _as_pair(item: Any) -> tuple[Any, float] | None:
    """The samples and rate of a pair, in soundfile's order or in that of scipy.io.wavfile."""
    sequence = isinstance(item, tuple | list) or getattr(item, "dtype", None) == np.dtype(object)
    if not sequence or len(item) != 2:
        return None
    for samples, rate in permutations(item):
        if isinstance(rate, np.ndarray) and rate.ndim == 0:
            rate = rate.item()
        if is_number(rate) and hasattr(samples, "__len__") and not isinstance(samples, str):
            return samples, rate
    return None


def _recording(item: object, name: str, rate: float | None) -> Recording:
    if isinstance(item, Recording):  # One estimator hands its checked X on to another.
        return item
    if isinstance(item, str | os.PathLike):
        return Recording(str(item), item if isinstance(item, SharedPath) else str(item))
    if hasattr(item, "energies") or hasattr(item, "columns"):
        raise ValueError(
            f"{name} is {type(item).__name__}, not sound: the steps are in the wrong order. "
            "Denoisers come first, then one WaveletPacketTransformer or FilterbankTransformer."
        )
    samples, rate = _as_pair(item) or (item, rate)
    if rate is not None and not 0 < rate < np.inf:
        raise ValueError(f"{name} has the sample rate {rate}: give a rate in Hz, above 0.")
    samples = np.asarray(samples)
    if samples.dtype.kind == "c":
        raise ValueError(f"{name}: Complex data not supported; pass the real part.")
    if samples.dtype == object and samples.ndim == 1:
        samples = samples.astype(float)
    if samples.dtype.kind not in "fiub" or samples.ndim not in (1, 2):
        raise ValueError(f"{name} is not sound ({samples.dtype}, shape {samples.shape}). {_FORMS}")
    if samples.ndim == 1:
        samples = samples[:, None]
    elif 0 < len(samples) < samples.shape[1]:  # librosa puts channels first, soundfile last
        samples = samples.T
    return Recording(name, samples, rate)


def _block_frames(channels: int, rate: float, sample_rate: float) -> int:
    return max(1, int(_BLOCK / max(channels, sample_rate / rate)))


def _array_blocks(samples: np.ndarray, rate: float, sample_rate: float) -> Iterator[np.ndarray]:
    """Blocks (frames, channels) of an array, as float32 unless it is int16."""
    size = _block_frames(samples.shape[1], rate, sample_rate)
    is_float_mono = samples.dtype == np.float32 and samples.shape[1] == 1
    if is_float_mono and samples.flags.c_contiguous and rate == sample_rate:
        # Nothing needs converting, and one block avoids the copies that would join several.
        size = max(1, len(samples))
    for start in range(0, len(samples), size):
        block = samples[start : start + size]
        yield block if block.dtype == np.int16 else to_float(block)
