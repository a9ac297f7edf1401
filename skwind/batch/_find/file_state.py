"""Detect whether a file has changed, by its size, its times and its digest."""

import hashlib
import os
from pathlib import Path

_HASHED_BYTES = 2**16  # of a recording's start: its header, and some sound


def file_state(path: str | Path) -> str:
    """A file's size, its times, and a digest of its first bytes, as text.

    Recorders on one schedule write files of the same size and time, which the digest tells apart.
    """
    with open(path, "rb") as file:
        info = os.fstat(file.fileno())
        start = hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()[:16]
    return f"{info.st_size} {info.st_mtime_ns} {info.st_ctime_ns} {start}"


def state_if_readable(path: str | Path) -> str | None:
    """As `file_state`; None if there is no regular file that can be read."""
    try:
        return file_state(path) if os.path.isfile(path) else None
    except OSError:
        return None


def size_and_start(state: str | None) -> str:
    """The part of a state that copying or moving the file leaves as it is."""
    if not state:
        return ""
    size, *_, start = state.split()
    return f"{size} {start}"


def same_bytes(state: str | None, other: str | None) -> bool:
    """Whether two states may be of copies of one file."""
    return bool(state) and size_and_start(state) == size_and_start(other)


def is_unmodified(state: str | None, other: str | None) -> bool:
    """As `same_bytes`, and with the same time of modification."""
    return same_bytes(state, other) and str(state).split()[1] == str(other).split()[1]


def file_digest(path: Path) -> str | None:
    """The SHA-256 of a file, or None if there is none."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None
