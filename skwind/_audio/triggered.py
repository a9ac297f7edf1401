"""AudioMoth's triggered files, in which a short marker stands for each quiet stretch.

A marker is 256 samples of 16 bits. The first 32 are the bits of a count, lowest first, as +1 and
-1. The rest are 0. It stands for that count of 256 samples.
"""

import mmap
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from skwind._audio.file_view import FileView
from skwind._audio.riff import Layout

_MARKER = 256  # samples
_BITS = 32  # in a marker's count
_SAMPLE = 2  # bytes
_FULL_SCALE = 2**15
# The highest bit is never set, since the count would be of months.
_MARKER_END = b"\xff\xff" + bytes((_MARKER - _BITS) * _SAMPLE)
_NAME_OR_COMMENT = re.compile(
    r"\dT\.wav$|AudioMoth.*(threshold|trigger)", re.IGNORECASE | re.DOTALL
)


class Gap(NamedTuple):
    """A stretch that was left out, counted in samples."""

    stored_at: int
    """Where its marker lies in the file's audio."""
    start: int
    """Where it lies in the whole recording."""
    length: int


def may_be_triggered(name: str, layout: Layout) -> bool:
    """Whether a WAV file is worth searching for markers. A renamed one still has its comment."""
    comment = dict(layout.metadata).get(b"LIST", b"").decode("latin-1")
    return layout.is_16_bit_mono and bool(
        _NAME_OR_COMMENT.search(name) or _NAME_OR_COMMENT.search(comment)
    )


def find_gaps(file: BinaryIO, layout: Layout) -> list[Gap]:
    """The gaps of a file, in order."""
    gaps: list[Gap] = []
    added = 0  # how many samples longer the gaps so far are than their markers
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for stored_at, count in _find_markers(content, layout):
            gaps.append(Gap(stored_at, start=stored_at + added, length=count * _MARKER))
            added += (count - 1) * _MARKER
    return gaps


def _find_markers(content: mmap.mmap, layout: Layout) -> Iterator[tuple[int, int]]:
    """Where each marker lies in the file's audio, in samples, and its count."""
    lower_bits = (_BITS - 1) * _SAMPLE  # the bytes of a marker that come before `_MARKER_END`
    audio_end = layout.offset + layout.size
    found = content.find(_MARKER_END, layout.offset + lower_bits, audio_end)
    while found >= 0:
        first = found - lower_bits
        stored_at, is_between_samples = divmod(first - layout.offset, _SAMPLE)
        bits = np.frombuffer(content[first : first + _BITS * _SAMPLE], "<i2")
        count = sum(1 << place for place in np.flatnonzero(bits == 1).tolist())
        if count and not is_between_samples and np.isin(bits, (-1, 1)).all():
            yield stored_at, count
        found = content.find(_MARKER_END, found + 1, audio_end)


class Expanded(FileView):
    """A triggered file as a plain WAV file, with zeros in its gaps."""

    def __init__(self, file: BinaryIO, layout: Layout, gaps: list[Gap]) -> None:
        size = layout.size + _SAMPLE * _samples_saved(gaps)
        header = replace(layout, size=size).repaired_header()
        super().__init__(header, file, layout.offset, size)

        # Each stretch of sound, in bytes: its start in the file, and its two ends in the whole.
        marker_ends = [_SAMPLE * (gap.stored_at + _MARKER) for gap in gaps]
        gap_starts = [_SAMPLE * gap.start for gap in gaps]
        gap_ends = [_SAMPLE * (gap.start + gap.length) for gap in gaps]
        self._stored = layout.offset + np.array([0, *marker_ends])
        self._starts = np.array([0, *gap_ends])
        self._ends = np.array([*gap_starts, size])

    def _bytes(self, count: int) -> bytes:
        header = self._header[self._position : self._position + count]
        if len(header) == count:
            return header
        start = self._position + len(header) - len(self._header)
        return header + self._audio(start, count - len(header))

    def _audio(self, start: int, count: int) -> bytes:
        """So many bytes of the whole recording's samples, from the byte ``start`` on."""
        audio = bytearray(count)
        first_stretch = int(np.searchsorted(self._ends, start, "right"))
        stop_stretch = int(np.searchsorted(self._starts, start + count))
        for stretch in range(first_stretch, stop_stretch):
            stretch_start = int(self._starts[stretch])
            begin = max(start, stretch_start)
            end = min(start + count, int(self._ends[stretch]))
            self._file.seek(int(self._stored[stretch]) + begin - stretch_start)
            sound = self._file.read(end - begin)
            place = begin - start
            audio[place : place + len(sound)] = sound
        return bytes(audio)


def _samples_saved(gaps: list[Gap]) -> int:
    return sum(gap.length - _MARKER for gap in gaps)


def stored_frames(frames: int, gaps: list[Gap]) -> int:
    """How many samples a recording of ``frames`` takes, with markers for its gaps."""
    return frames - _samples_saved(gaps)


def with_markers(blocks: Iterable[np.ndarray], gaps: list[Gap]) -> Iterator[np.ndarray]:
    """The blocks (samples, 1) of a whole recording, with a marker again in place of each gap."""
    waiting = iter(gaps)
    gap = next(waiting, None)
    position = 0
    for block in blocks:
        end = position + len(block)
        kept_from = position
        while gap is not None and gap.start < end:
            if gap.start >= position:
                yield block[kept_from - position : gap.start - position]
                yield _marker(gap.length // _MARKER)
            kept_from = gap.start + gap.length
            if kept_from > end:  # The gap goes on into the next block.
                break
            gap = next(waiting, None)
        yield block[kept_from - position :]
        position = end


def _marker(count: int) -> np.ndarray:
    bits = [(count >> place) & 1 for place in range(_BITS)]
    samples = np.zeros((_MARKER, 1), np.float32)
    samples[:_BITS, 0] = np.where(bits, 1, -1)
    return samples / _FULL_SCALE
