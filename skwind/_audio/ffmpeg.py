"""M4A, AAC, WavPack and WMA through PyAV, with the few methods that libsndfile's decoder has."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

import numpy as np

from skwind._audio.file_view import FileView
from skwind._runtime.extras import require

if TYPE_CHECKING:
    from av import AudioFrame, AudioStream

UNKNOWN_LENGTH = 2**62


class DecoderError(Exception):
    """FFmpeg could not decode the file."""

    @property
    def error_string(self) -> str:
        return str(self)


class FFmpegDecoder:
    """Reads the first sound stream of a file, from its start."""

    def __init__(self, source: FileView, format: str) -> None:
        self._av = require("av", "An M4A, AAC, WavPack or WMA file", "ffmpeg")
        try:
            # Given an open file and its format, FFmpeg neither guesses nor opens anything else.
            self._container = self._av.open(source, format=format, metadata_errors="replace")
        except (self._av.FFmpegError, EOFError) as error:
            raise DecoderError(getattr(error, "strerror", None) or error) from error
        streams = self._container.streams.audio
        if not streams or streams[0].codec_context is None:
            self._container.close()
            raise DecoderError("it holds no sound")
        self._frames = self._decode(streams[0])
        # The rate is taken from the first frame, since AAC may double the rate that the header
        # states.
        first = next(self._frames, None)
        if first is None:
            self._container.close()
            raise DecoderError("it holds no sound")
        self.samplerate: int = first.sample_rate
        self.channels: int = len(first.layout.channels)
        self.format = "FFMPEG"
        self.subtype: str = streams[0].codec_context.name.upper()
        self.frames = UNKNOWN_LENGTH
        self._held = self._samples(first)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._container.close()

    def copy_metadata(self) -> dict[str, str]:
        """The text fields that a WAV file could hold too."""
        tags = {name.lower(): text for name, text in self._container.metadata.items()}
        return {name: tags[name] for name in ("title", "artist", "comment") if name in tags}

    def read(self, count: int, dtype: str, always_2d: bool = True) -> np.ndarray:
        """The next ``count`` frames (frames, channels), or as many as are left."""
        parts, held = [self._held], len(self._held)
        while held < count and (frame := next(self._frames, None)) is not None:
            parts.append(self._samples(frame))
            held += len(parts[-1])
        samples = np.concatenate(parts)
        self._held = samples[count:]
        return samples[:count].astype(dtype)

    def _decode(self, stream: "AudioStream") -> Iterator["AudioFrame"]:
        failure = None
        try:
            for packet in self._container.demux(stream):
                if failure is not None and packet.size:
                    raise failure
                try:
                    yield from packet.decode()
                except self._av.FFmpegError as error:
                    failure = error  # It is ignored if this is the last packet, truncated.
        except self._av.FFmpegError as error:
            raise DecoderError(error.strerror) from error

    def _samples(self, frame: "AudioFrame") -> np.ndarray:
        if (frame.sample_rate, len(frame.layout.channels)) != (self.samplerate, self.channels):
            raise DecoderError("its sample rate or its channels change")
        values = frame.to_ndarray()
        values = values.T if frame.format.is_planar else values.reshape(-1, self.channels)
        if values.dtype.kind == "f":
            return values
        full_scale = 2.0 ** (8 * values.itemsize - 1)
        if values.dtype.kind == "u":  # Unsigned samples have their zero half way up.
            return values / full_scale - 1
        return values / full_scale
