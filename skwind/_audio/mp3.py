"""The true length of an MP3 file, whose tag may be missing or may count only its first part."""

import os
import re
import struct
from typing import BinaryIO, NamedTuple

from skwind._audio.file_view import FileView

ID3V1_BYTES = 128
ID3V2_HEAD = 10  # bytes, of which the last four give the size of the rest
_LONGEST_FRAME = 1441  # bytes
_BITRATE_RANGE = 64  # More than the ratio of MP3's highest bit rate to its lowest.
_LONGEST_LEAD = 2**20  # bytes of other data before the first frame
_SYNC = re.compile(rb"\xff(?=[\xe2\xe3\xf2\xf3\xfa\xfb])")  # of Layer III
_FRAMES_IN_A_ROW = 5  # so many never follow one another by chance
_FRAMES_AT_END = 6  # If so many start within the last eight frames' room, the file ends in audio.

# By the index in a frame's header: kbit/s for MPEG-1 and for the later kinds, and MPEG-1's Hz.
_MPEG1_BITRATES = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_LATER_BITRATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_SAMPLE_RATES = (44100, 48000, 32000, 0)
_MPEG1, _MPEG2, _MPEG2_5 = 3, 2, 0  # as a frame's header numbers them
_RATE_DIVISORS = {_MPEG1: 1, _MPEG2: 2, _MPEG2_5: 4}

_LENGTH_TAG_WITHIN = 64  # bytes of the first frame's start
_HAS_BOTH_COUNTS = 0b11  # among a length tag's flags


class _OverstatedView(FileView):
    def _bytes(self, count: int) -> bytes:
        # The decoder looks for a tag at the claimed end, and gives up if nothing is there.
        at_tag = self._position == self._end - ID3V1_BYTES
        return bytes(count) if at_tag else super()._bytes(count)


class LengthTag(NamedTuple):
    """Where, in an MP3 file, the first frame states the length. Offsets are in bytes."""

    start: int  # of that frame
    fields: int  # of the counts of frames and bytes
    stop: int | None  # where it says that the audio ends, if it says


def after_stray_bytes(file: BinaryIO) -> int:
    """Where an MP3 file's frames start, if anything but tags comes before them; otherwise 0."""
    start = _after_tags(file, 0)
    content = file.read(_LONGEST_LEAD)
    for sync in _SYNC.finditer(content):
        stray_bytes = sync.start()
        if _frames_start_at(content, stray_bytes):
            return start + stray_bytes if stray_bytes else 0
    return 0


def frames_start(file: BinaryIO, position: int) -> bool:
    """Whether MP3 frames start at this byte of a file, or after the ID3 tags there."""
    _after_tags(file, position)
    return _frames_start_at(file.read(_FRAMES_IN_A_ROW * _LONGEST_FRAME), 0)


def _frames_start_at(content: bytes, position: int) -> bool:
    for _ in range(_FRAMES_IN_A_ROW):
        length = _frame_length(content[position : position + 3])
        if not length:
            return False
        position += length
    return True


def _frame_length(header: bytes) -> int:
    """In bytes, or 0 if this is not the header of a frame."""
    if len(header) < 3 or not _SYNC.match(header):
        return 0
    version = (header[1] >> 3) & 0b11
    bitrate_index = header[2] >> 4
    rate_index = (header[2] >> 2) & 0b11
    is_padded = (header[2] >> 1) & 1

    if version == _MPEG1:
        samples, bitrates = 1152, _MPEG1_BITRATES
    else:
        samples, bitrates = 576, _LATER_BITRATES
    rate = _SAMPLE_RATES[rate_index] // _RATE_DIVISORS[version]
    bitrate = 1000 * bitrates[bitrate_index]
    if not rate or not bitrate:
        return 0
    return samples // 8 * bitrate // rate + is_padded


def find_length_tag(file: BinaryIO) -> LengthTag | None:
    """The length tag of an MP3 file, if it has one."""
    start = _after_tags(file, 0)
    frame = file.read(_LENGTH_TAG_WITHIN)
    at = max(frame.find(b"Xing"), frame.find(b"Info"))
    if at < 0:
        return None
    # Its name, its flags, and its counts of frames and of bytes take four bytes each.
    tag = frame[at:]
    flags = int.from_bytes(tag[4:8])
    stop = None
    if flags & _HAS_BOTH_COUNTS == _HAS_BOTH_COUNTS:
        stop = start + int.from_bytes(tag[12:16])
    return LengthTag(start, fields=start + at + 8, stop=stop)


def id3v2_bytes(head: bytes) -> int:
    """The whole size of the ID3v2 tag that starts with these `ID3V2_HEAD` bytes."""
    size = 0
    for byte in head[6:]:  # Each holds seven bits, so that none looks like a frame's start.
        size = (size << 7) + byte
    return ID3V2_HEAD + size


def _after_tags(file: BinaryIO, position: int) -> int:
    """Move the file to the first byte from ``position`` on that is in no ID3 tag."""
    while True:
        file.seek(position)
        head = file.read(ID3V2_HEAD)
        if head.startswith(b"ID3"):
            position += id3v2_bytes(head)
        elif head.startswith(b"TAG"):
            position += ID3V1_BYTES
        else:
            return file.seek(position)


def frames_follow(file: BinaryIO) -> bool:
    """Whether an MP3 file ends in audio that lies well beyond where it has been read to."""
    span = 8 * _LONGEST_FRAME
    position = file.tell()
    if position + span > file.seek(0, os.SEEK_END):
        return False
    file.seek(-span, os.SEEK_END)
    end = file.read()
    _after_tags(file, 0)
    sync = file.read(2)  # Every frame starts as the first does.
    return any(sync) and end.count(sync) >= _FRAMES_AT_END


def has_audio_after_count(file: BinaryIO, tag: LengthTag) -> bool:
    """Whether more audio follows what the tag counts, as when files were joined end to end."""
    if tag.stop is None:
        return False
    _after_tags(file, tag.stop)
    more = file.read(_LONGEST_FRAME)
    return len(more) == _LONGEST_FRAME and more[0] == 0xFF and 0xE0 <= more[1] < 0xFF


def joined_mp3(file: BinaryIO, size: int, tag: LengthTag) -> FileView:
    """An MP3 file of ``size`` bytes whose tag counts more frames than it can hold."""
    file.seek(tag.start)
    length = min(size - tag.start, 2**32 - 1)
    header = file.read(tag.fields - tag.start) + struct.pack(">II", length // 8, length)
    return FileView(header, file, tag.fields + 8, size - tag.fields - 8)


def with_overstated_length(file: BinaryIO, size: int) -> FileView:
    """An MP3 file of ``size`` bytes that claims to be far longer.

    Without a length tag, libsndfile guesses the length from the size and the first frame's bit
    rate, and never reads past its guess.
    """
    return _OverstatedView(b"", file, 0, size * _BITRATE_RANGE)
