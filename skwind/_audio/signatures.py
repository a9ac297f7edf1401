"""Recognise a sound file's format by its signature (magic bytes)."""

import mmap
import re
from typing import BinaryIO

HEAD = 12  # bytes that are enough

# The formats that libsndfile reads, except MP3, which has no signature unless it has tags.
_LIBSNDFILE = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|FORM....AIF[FC]|fLaC|OggS|caff|riff|\.snd", re.S
)
# The formats that FFmpeg reads, by the names that it gives them.
_FFMPEG = {
    "mp4": re.compile(rb"....ftyp(?!hei|mif|avif|crx)", re.S),  # Those others are photographs.
    "aac": re.compile(rb"\xff[\xf0\xf1\xf8\xf9]"),
    "wv": re.compile(rb"wvpk"),
    "asf": re.compile(rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11"),
}
_MP3 = re.compile(rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")
# What a FLAC or an OGG stream starts with, in enough bytes never to come up by chance.
_STREAM_START = {"FLAC": b"fLaC\x00\x00\x00\x22", "OGG": b"OggS\x00\x02" + bytes(8)}


def is_libsndfile_format(head: bytes) -> bool:
    """Whether a file has the signature of a format that libsndfile reads."""
    return _LIBSNDFILE.match(head) is not None


def ffmpeg_format(head: bytes) -> str | None:
    """FFmpeg's name for the file's format, if it is one that needs FFmpeg."""
    for name, signature in _FFMPEG.items():
        if signature.match(head):
            return name
    return None


def is_sound(path: str) -> bool:
    """Whether a file has a sound format's signature, whatever its name."""
    try:
        with open(path, "rb") as file:
            head = file.read(HEAD)
    except OSError:
        return False
    return (
        is_libsndfile_format(head)
        or ffmpeg_format(head) is not None
        or _MP3.match(head) is not None
    )


def has_second_stream(file: BinaryIO, format: str) -> bool:
    """Whether a second FLAC or OGG file follows the first, as when files are joined end to end."""
    if format not in _STREAM_START:
        return False
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        first = content.find(_STREAM_START[format])
        # Streams that play together all start within the first few kilobytes.
        return content.find(_STREAM_START[format], first + 1024) > 0
