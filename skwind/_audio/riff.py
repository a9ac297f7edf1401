"""The chunks of a WAV file: where its audio really lies, and what the recorder wrote beside it."""

import math
import os
import re
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

_UNSET = 0xFFFFFFFF
_MAX_CHUNKS = 1000
_MAX_METADATA_BYTES = 16 * 2**20
_METADATA = {b"LIST", b"guan", b"wamd", b"bext", b"iXML", b"_PMX", b"id3 ", b"ID3 "}
MARK = b"skwd"
_PADDING = b"\x00\xff"  # what a card holds where nothing was written
_SCAN = 2**20  # bytes
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_MAX_BODY_BYTES = 1024  # that are kept of the fmt chunk, or of the mark
_PLAIN_HEADER_BYTES = 44
_SECTOR_BYTES = 512  # the least that a card writes
_MP3_TAG = b"\x55\x00"  # WAVE_FORMAT_MPEGLAYER3, with which the fmt chunk then starts
_DS64_BYTES = 36  # the whole chunk in which RF64 states its sizes
# Where the fmt chunk has its fields.
_CHANNELS, _BYTES_PER_SECOND = slice(2, 4), slice(8, 12)
_FRAME_BYTES, _SAMPLE_BITS = slice(12, 14), slice(14, 16)


@dataclass
class Layout:
    """Where a WAV file's chunks lie, and what they hold. Offsets and sizes are in bytes."""

    rf64: bool
    fmt: bytes = b""
    offset: int = 0
    declared: int | None = 0  # None if the writer marked the size as unknown
    size: int = 0
    metadata: list[tuple[bytes, bytes]] = field(default_factory=list)
    leading: int = 0  # how many of the metadata chunks come before the audio
    mark: bytes = b""  # the body of skwind's own chunk

    @property
    def bytes_per_second(self) -> int:
        return max(1, int.from_bytes(self.fmt[_BYTES_PER_SECOND], "little"))

    @property
    def frame_bytes(self) -> int:
        """The size of one sample of every channel, as stated. A damaged header may say 0."""
        return int.from_bytes(self.fmt[_FRAME_BYTES], "little")

    @property
    def is_16_bit_mono(self) -> bool:
        return self.fmt[_CHANNELS] == b"\x01\x00" and self.fmt[_SAMPLE_BITS] == b"\x10\x00"

    @property
    def is_mp3(self) -> bool:
        return self.fmt.startswith(_MP3_TAG)

    def repaired_header(self) -> bytes:
        """A header that correctly states the ``size`` bytes of audio."""
        fmt = pack_chunk(b"fmt ", self.fmt)
        total = 4 + len(fmt) + 8 + self.size
        if total < _UNSET and not self.rf64:
            start = struct.pack("<4sI4s", b"RIFF", total, b"WAVE")
            return start + fmt + struct.pack("<4sI", b"data", self.size)
        frames = self.size // max(1, self.frame_bytes)
        sizes = pack_chunk(b"ds64", struct.pack("<QQQI", total + _DS64_BYTES, self.size, frames, 0))
        start = struct.pack("<4sI4s", b"RF64", _UNSET, b"WAVE")
        return start + sizes + fmt + struct.pack("<4sI", b"data", _UNSET)


def pack_chunk(name: bytes, body: bytes) -> bytes:
    """A chunk as it stands in a file: name, size, body, and a pad to an even length."""
    return struct.pack("<4sI", name, len(body)) + body + bytes(len(body) % 2)


def read_layout(file: BinaryIO) -> Layout | None:
    """Walk the chunks of a WAV or RF64 file, or return None for any other file."""
    end = file.seek(0, os.SEEK_END)
    start = _read_at(file, 0, 12)
    if start[:4] not in (b"RIFF", b"RF64", b"BW64") or start[8:] != b"WAVE":
        return None
    layout = Layout(rf64=start[:4] != b"RIFF")
    position = len(start)
    long_size = None  # the audio's size, from RF64's ds64 chunk
    metadata_budget = _MAX_METADATA_BYTES
    for _ in range(_MAX_CHUNKS):
        if position + 8 > end:
            break
        name, size = struct.unpack("<4sI", _read_at(file, position, 8))
        position += 8
        if name == b"data" and not layout.offset:
            layout.offset, layout.leading = position, len(layout.metadata)
            layout.declared = long_size if size == _UNSET else size
            size = layout.size = _audio_size(file, layout, position, end)
        elif position + size > end:
            break
        elif name == b"fmt ":
            layout.fmt = file.read(min(size, _MAX_BODY_BYTES))
        elif name == MARK:
            layout.mark = file.read(min(size, _MAX_BODY_BYTES))
        elif name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        elif name in _METADATA and size <= metadata_budget:
            body = file.read(size)
            metadata_budget -= size
            if name != b"LIST" or body.startswith(b"INFO"):
                layout.metadata.append((name, body))
        position += size
        # An odd chunk is followed by a pad byte, which some writers leave out.
        if size % 2 and not _chunk_starts(file, position, end):
            position += 1
    return layout


def _audio_size(file: BinaryIO, layout: Layout, offset: int, end: int) -> int:
    """The bytes of audio that are there, which after a power cut is not what the header says."""
    present, declared = end - offset, layout.declared
    if declared is not None and 0 <= declared - present <= offset:
        return present  # The header is right, or has counted itself in.
    if declared is None or declared > present:
        return _without_unwritten_tail(file, layout, offset, end)
    after = offset + declared
    if any(_chunk_starts(file, after + pad, end) for pad in {0, declared % 2}):
        return declared
    # A recorder may start by stating no audio, or the size of the header alone. If it got no
    # further, what follows is at most a note of its own, and then room that was never written.
    if declared in (0, _PLAIN_HEADER_BYTES, offset) and after + 1 < end:
        if _end_of_written(file, offset, end) <= offset + _SECTOR_BYTES:
            return 0
        return _without_unwritten_tail(file, layout, offset, end)

    # Some recorders update the header now and then. Padding and tags are not such lost audio,
    # but a dropout at that very place may look like padding.
    first = _first_written(file, after, end)
    is_tag = _read_at(file, first, 8).startswith((b"ID3", b"TAG", b"APETAGEX", *_METADATA))
    if is_tag or _end_of_written(file, first, end) - first < layout.bytes_per_second:
        return declared
    return _without_unwritten_tail(file, layout, offset, end)


def _without_unwritten_tail(file: BinaryIO, layout: Layout, offset: int, end: int) -> int:
    """The audio's size in a file that was never closed, and may have been made at full size."""
    written = _end_of_written(file, offset, end) - offset
    if written == 0 or end - offset - written < layout.bytes_per_second:
        return end - offset
    frame = max(1, layout.frame_bytes)
    return math.ceil(written / frame) * frame


def _first_written(file: BinaryIO, start: int, end: int) -> int:
    for position in range(start, end, _SCAN):
        block = _read_at(file, position, _SCAN)
        if rest := block.lstrip(_PADDING):
            return position + len(block) - len(rest)
    return end


def _end_of_written(file: BinaryIO, start: int, end: int) -> int:
    for stop in range(end, start, -_SCAN):
        position = max(start, stop - _SCAN)
        if rest := _read_at(file, position, stop - position).rstrip(_PADDING):
            return position + len(rest)
    return start


def _chunk_starts(file: BinaryIO, position: int, end: int) -> bool:
    head = _read_at(file, position, 8)
    fits = position + 8 + int.from_bytes(head[4:], "little") <= end
    return head[:4] in _METADATA or (fits and _CHUNK_NAME.match(head) is not None)


def _read_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)
