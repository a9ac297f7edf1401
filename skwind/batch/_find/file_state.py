"""Tell whether a file has changed, and find a name under which to keep one."""

import hashlib
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

_STAMPED_BYTES = 2**16  # of a recording's start: its header, and some sound


def file_state(path: str | Path) -> str:
    """Changes when the file does. Its start tells apart recorders that ran on one schedule."""
    with open(path, "rb") as file:
        info = os.fstat(file.fileno())
        start = hashlib.sha256(file.read(_STAMPED_BYTES)).hexdigest()[:16]
    return f"{info.st_size} {info.st_mtime_ns} {info.st_ctime_ns} {start}"


def state_if_readable(path: str | Path) -> str | None:
    """As `file_state`; None if there is no regular file that can be read."""
    try:
        return file_state(path) if os.path.isfile(path) else None
    except OSError:
        return None


def size_and_start(stamp: str | None) -> str:
    """The part of a stamp that copying or moving the file leaves as it is."""
    if not stamp:
        return ""
    size, *_, start = stamp.split()
    return f"{size} {start}"


def same_bytes(stamp: str | None, other: str | None) -> bool:
    """Whether two stamps may be of copies of one file."""
    return bool(stamp) and size_and_start(stamp) == size_and_start(other)


def is_unmodified(stamp: str | None, other: str | None) -> bool:
    """As `same_bytes`, and with the same time of modification."""
    return same_bytes(stamp, other) and str(stamp).split()[1] == str(other).split()[1]


def file_digest(path: Path) -> str | None:
    """The SHA-256 of a file, or None if there is none."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None


def aside(path: Path, reason: str, number: int) -> Path:
    """Such as detections.earlier-1.csv."""
    stem, _, suffixes = path.name.partition(".")
    return path.with_name(f"{stem}.{reason}-{number}.{suffixes}")


def free_names(path: Path, reason: str) -> Iterator[Path]:
    """The names that a file could be set aside as, and that nothing has yet."""
    names = (aside(path, reason, number) for number in count(1))
    return (name for name in names if not name.exists())
