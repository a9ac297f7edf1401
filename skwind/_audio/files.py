"""Read sound files in blocks, and repair damaged headers on the way."""

import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
import soundfile

from skwind._audio.ffmpeg import UNKNOWN_LENGTH, DecoderError, FFmpegDecoder
from skwind._audio.file_view import FileView
from skwind._audio.metadata import read_metadata
from skwind._audio.mp3 import (
    after_stray_bytes,
    find_length_tag,
    frames_follow,
    frames_start,
    has_audio_after_count,
    joined_mp3,
    with_overstated_length,
)
from skwind._audio.riff import Layout, read_layout
from skwind._audio.signatures import ffmpeg_format, has_second_stream, is_libsndfile_format
from skwind._audio.triggered import Expanded, Gap, find_gaps, may_be_triggered
from skwind._runtime.extras import MissingExtraError

MIN_SAMPLE_RATE = 100
MAX_SAMPLE_RATE = 2_000_000
MAX_CHANNELS = 256

_SKIP_FRAMES = 2**18  # frames that are decoded at a time, only to get past them
_COUNT_FRAMES = 1024  # frames that are decoded at a time to count them; damage may cost as many
_HEAD = 4096  # bytes from which a file's format is recognised
_DECODER_ERRORS = (soundfile.LibsndfileError, DecoderError)
_MPEG1_RATE = 32000  # Hz. Below this, the MP3 decoder prints errors of its own after a seek.


class AudioFileError(ValueError):
    """A sound file cannot be read. The message names the file and the cause."""


@contextmanager
def open_audio(path: str | os.PathLike[str]) -> Iterator["AudioReader"]:
    """Open a sound file for reading in blocks.

    Raises FileNotFoundError if nothing is at ``path``, and AudioFileError if it holds no audio
    that can be read.
    """
    name = os.fspath(path)
    try:
        mode = os.stat(name).st_mode
        if stat.S_ISDIR(mode):
            os.scandir(name).close()  # A folder that cannot be listed is reported as such.
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "not a regular file"
            raise AudioFileError(f"{name}: this is {kind}; give the path of a sound file")
        file = open(name, "rb")  # noqa: SIM115
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(f"{name}: no such file; check the path") from None
    except OSError as error:
        raise _unreadable(name, error) from error
    with file:
        try:
            reader = AudioReader(name, file)
        except OSError as error:
            raise _unreadable(name, error) from error
        yield reader


class AudioReader:
    """An open sound file.

    Attributes
    ----------
    sample_rate, channels : int
        The rate is in real time, also for a time-expanded file.
    stored_rate : int
        The rate that the header states.
    metadata : Metadata
    format, subtype : str
        As soundfile names them, such as "WAV" and "PCM_16".
    tags : dict of str
        The text fields that soundfile knows, such as "comment".
    rough_duration : float
        Seconds, from the header alone; for a damaged FLAC or MP3 file it is a guess.
    """

    def __init__(self, name: str, file: BinaryIO) -> None:
        self._name = name
        self._file: Any = file
        self._size = os.fstat(file.fileno()).st_size
        native = name if sys.platform == "win32" else os.fsencode(name)
        # Gives what the decoder opens: the file's name, or a repaired view of the file.
        self._source: Callable[[], str | bytes | FileView] = lambda: native
        self._notes: list[str] = []
        head = file.read(_HEAD)
        if not head:
            raise AudioFileError(f"{name}: the file is empty (0 bytes)")
        self._ffmpeg_format = ffmpeg_format(head)
        if head.startswith(b"ID3") and name.lower().endswith(".aac"):
            self._ffmpeg_format = "aac"
        self._layout = read_layout(file)
        if self._layout and _holds_mp3(file, self._layout):
            self._restrict_to(self._layout.offset, self._layout.size)
            self._find_mp3_frames(starts_with_zeros=False)
        elif self._layout:
            self._repair_header(self._layout, is_bw64=head.startswith(b"BW64"))
        elif not is_libsndfile_format(head) and not self._ffmpeg_format:
            self._find_mp3_frames(starts_with_zeros=not any(head))

        with self._decoder() as sound:
            self.stored_rate: int = sound.samplerate
            self.channels: int = sound.channels
            self.format: str = sound.format
            self.subtype: str = sound.subtype
            self.tags: dict[str, str] = sound.copy_metadata()
            self._stated_frames: int = min(sound.frames, UNKNOWN_LENGTH)
        chunks = self._layout.metadata if self._layout else []
        self.metadata = read_metadata(chunks, self.tags, max(1, self.stored_rate))
        self.sample_rate = self.stored_rate * self.metadata.expansion
        self._check_limits()
        frames = (
            self._stated_frames
            if self._stated_frames < UNKNOWN_LENGTH
            else self._size // self.channels
        )
        self.rough_duration = frames / self.sample_rate
        if self.format == "MP3":
            self._check_mp3_length(self._file, self._size)

    @cached_property
    def gaps(self) -> list[Gap]:
        """The stretches that a triggered AudioMoth left out. They are read as digital silence."""
        layout = self._layout
        if layout is None or self.format == "MP3" or not may_be_triggered(self._name, layout):
            return []
        if gaps := find_gaps(self._file, layout):
            self._source = lambda: Expanded(self._file, layout, gaps)
            with self._decoder() as sound:
                self._stated_frames = sound.frames
        return gaps

    @cached_property
    def frames(self) -> int:
        """The samples that each channel really holds."""
        if self.gaps:
            return self._stated_frames
        frames = self._stated_frames
        if self.format == "FFMPEG":
            frames = self._count_frames()
        elif self.format in ("FLAC", "MP3", "OGG") and not self._ends_as_stated():
            frames = self._count_frames()
            found = frames / self.sample_rate
            if self.format == "MP3" and frames != self._stated_frames and self._mp3_stops_short():
                raise self._damaged(frames, "the rest cannot be decoded")
            if self._stated_frames not in (frames, UNKNOWN_LENGTH):
                self._note_length(self._stated_frames / self.sample_rate, found)
            elif self._stated_frames == UNKNOWN_LENGTH and self.format != "MP3":
                self._note_length(None, found)
        if frames == 0:
            raise self._no_audio()
        return frames

    @property
    def duration(self) -> float:
        """The seconds that the file really holds."""
        return self.frames / self.sample_rate

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings for the user, such as that the header was wrong."""
        notes = self._notes if self.frames else []
        if has_second_stream(self._file, self.format):
            joined = (
                f"several {self.format} files were joined end to end, and only the first "
                f"{self.duration:.2f} s were read; give the parts, or convert the file with FFmpeg"
            )
            notes = [*notes, joined]
        return tuple(notes)

    @property
    def remarks(self) -> tuple[str, ...]:
        """What is unusual about the file, though nothing is wrong with it."""
        remarks = []
        if self.metadata.expansion > 1:
            remarks.append(
                f"the file is time-expanded {self.metadata.expansion} times; times and "
                "frequencies are given in real time"
            )
        if self.gaps:
            left_out = sum(gap.length for gap in self.gaps) / self.sample_rate
            remarks.append(
                f"the recorder was triggered, and left out {left_out:.1f} s of quiet; times are "
                "those of the expanded recording"
            )
        return tuple(remarks)

    @property
    def can_seek(self) -> bool:
        """Whether `blocks` can jump to its start. In an MP3 file that corrupts the next frames."""
        return self.format not in ("MP3", "FFMPEG")

    @property
    def native_dtype(self) -> str:
        """The type in which the samples are quickest to read."""
        return "int16" if self.subtype == "PCM_16" else "float32"

    def excerpts(self, starts: list[int], size: int) -> list[np.ndarray]:
        """The ``size`` frames from each of these starts, of a file that `can_seek`."""
        excerpts = []
        stop = self.frames
        with self._decoder() as sound:
            for start in starts:
                self._seek(sound, start)
                excerpts.append(
                    self._read(sound, start, min(size, stop - start), self.native_dtype)
                )
        return excerpts

    def blocks(
        self, size: int, dtype: str = "float32", *, start: int = 0, stop: int | None = None
    ) -> Iterator[np.ndarray]:
        """Yield the frames from ``start`` to ``stop``, in new arrays of at most ``size`` rows."""
        stop = self.frames if stop is None else min(stop, self.frames)
        # NumPy converts the commonest kind of sample three times faster than libsndfile does.
        converts = self.subtype == "PCM_16" and dtype == "float32"
        with self._decoder() as sound:
            if 0 < start < stop:
                self._seek(sound, start)
            for position in range(start, stop, size):
                count = min(size, stop - position)
                if converts:
                    integers = self._read(sound, position, count, "int16")
                    yield np.multiply(integers, 2.0**-15, dtype=dtype)
                else:
                    yield self._read(sound, position, count, dtype)

    def _seek(self, sound: "_Decoder", frame: int) -> None:
        if not self.can_seek:
            for position in range(0, frame, _SKIP_FRAMES):
                self._read(sound, position, min(_SKIP_FRAMES, frame - position), "float32")
            return
        try:
            sound.seek(frame)
        except _DECODER_ERRORS as error:
            raise self._damaged(frame, error.error_string) from error

    def _read(self, sound: "_Decoder", position: int, count: int, dtype: str) -> np.ndarray:
        try:
            block = sound.read(count, dtype, always_2d=True)
        except _DECODER_ERRORS as error:
            raise self._damaged(position, error.error_string) from error
        if len(block) < count:
            raise self._damaged(position + len(block), "it ends early")
        return block

    def _repair_header(self, layout: Layout, is_bw64: bool) -> None:
        if layout.size == 0:
            raise self._no_audio()
        # BW64 is RF64 under another name, which libsndfile does not know.
        if layout.size != layout.declared or is_bw64:
            header = layout.repaired_header()
            self._source = lambda: FileView(header, self._file, layout.offset, layout.size)
        # Some recorders count the header in the audio's size, which needs no warning.
        if layout.declared is None or not 0 <= layout.declared - layout.size <= layout.offset:
            rate = layout.bytes_per_second
            self._note_length(layout.declared and layout.declared / rate, layout.size / rate)

    def _restrict_to(self, start: int, size: int) -> None:
        """From here on, take these bytes for the whole file."""
        self._file, self._size = FileView(b"", self._file, start, size), size
        self._source = lambda: FileView(b"", self._file, 0, self._size)

    def _find_mp3_frames(self, starts_with_zeros: bool) -> None:
        if start := after_stray_bytes(self._file):
            self._restrict_to(start, self._size - start)
        elif starts_with_zeros:
            raise AudioFileError(
                f"{self._name}: the file starts with zeros and has no header; the recorder never "
                "wrote it, or the copy from the card failed"
            )

    def _check_mp3_length(self, file: BinaryIO, size: int) -> None:
        tag = find_length_tag(file)
        if tag is None:
            self._source = lambda: with_overstated_length(file, size)
            self._stated_frames = UNKNOWN_LENGTH
        elif has_audio_after_count(file, tag):
            self._source = lambda: joined_mp3(file, size, tag)
            self._stated_frames = UNKNOWN_LENGTH

    def _count_frames(self) -> int:
        frames = 0
        with self._decoder() as sound, suppress(soundfile.LibsndfileError):
            try:
                while count := len(sound.read(_COUNT_FRAMES, "float32")):
                    frames += count
            except DecoderError as error:
                raise self._damaged(frames, error.error_string) from error
        return frames

    def _mp3_stops_short(self) -> bool:
        """Whether decoding stopped at damage, judged from the file's position afterwards."""
        if self._stated_frames < UNKNOWN_LENGTH:
            self._source = lambda: FileView(b"", self._file, 0, self._size)
            self._count_frames()
        return frames_follow(self._file)

    def _note_length(self, stated: float | None, found: float) -> None:
        claim = "gives no length" if stated is None else f"says {stated:.2f} s"
        if claim == f"says {found:.2f} s":
            return  # The difference is too small to report.
        self._notes.append(
            f"the header {claim} but the file holds {found:.2f} s, which were read; "
            "the recorder may have lost power"
        )

    def _check_limits(self) -> None:
        if not MIN_SAMPLE_RATE <= self.sample_rate <= MAX_SAMPLE_RATE:
            raise AudioFileError(
                f"{self._name}: the sample rate of {self.sample_rate} Hz is outside the limits of "
                f"{MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE} Hz; the header may be damaged"
            )
        if self.channels > MAX_CHANNELS:
            raise AudioFileError(
                f"{self._name}: {self.channels} channels are more than the limit of "
                f"{MAX_CHANNELS}; the header may be damaged"
            )

    def _ends_as_stated(self) -> bool:
        """Whether a seek to the last frame confirms the header, which saves counting."""
        if not 0 < self._stated_frames < UNKNOWN_LENGTH:
            return False
        if self.format == "MP3" and self.sample_rate < _MPEG1_RATE:
            return False
        with self._decoder() as sound, suppress(soundfile.LibsndfileError):
            return sound.reaches(self._stated_frames)
        return False

    def _decoder(self) -> Any:
        try:
            if self._ffmpeg_format:
                return FFmpegDecoder(FileView(b"", self._file, 0, self._size), self._ffmpeg_format)
            return _Decoder(self._source())
        except MissingExtraError as error:
            raise AudioFileError(f"{self._name}: {error}") from None
        except _DECODER_ERRORS as error:
            raise AudioFileError(
                f"{self._name}: not a sound file that can be read "
                f"({error.error_string.rstrip('.')}); convert it to WAV or FLAC"
            ) from error

    def _no_audio(self) -> AudioFileError:
        return AudioFileError(f"{self._name}: the file has a header but no audio")

    def _damaged(self, frame: int, cause: str) -> AudioFileError:
        return AudioFileError(
            f"{self._name}: the audio is damaged after {frame / self.sample_rate:.1f} s "
            f"({cause.rstrip('.')}); copy the file from the card again"
        )


def _holds_mp3(file: BinaryIO, layout: Layout) -> bool:
    """Whether a WAV file's audio is MP3, whatever its header says."""
    return layout.size > 0 and (layout.is_mp3 or frames_start(file, layout.offset))


def _unreadable(name: str, error: OSError) -> AudioFileError:
    return AudioFileError(
        f"{name}: cannot be read ({error.strerror}); check its permissions and its disk"
    )


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        # soundfile would seek after every read, and each seek corrupts the next MP3 frames.
        return False

    def reaches(self, frames: int) -> bool:
        self.seek(frames - 1)
        return len(self.read(1)) == 1
