"""Atomic writes: a file appears only when it is complete."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a hidden path to write to, which takes the place of ``path`` if the block succeeds.

    Missing folders are made. The hidden name ends in ".part", so a writer that goes by the suffix
    must be told its format.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".skwind-{secrets.token_hex(8)}.part")
    try:
        yield partial
        with open(partial, "r+b") as file:
            os.fsync(file.fileno())
        with unless_in_use(path):
            os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically. If the disk refuses, the error names the file and the fix."""
    with atomic_write(path) as partial:
        try:
            partial.write_bytes(content)
        except OSError as error:
            advice = (
                f"{error.strerror}; check that its disk is writable and has room, and run again"
            )
            raise OSError(error.errno, advice, os.fspath(path)) from error


@contextmanager
def unless_in_use(path: Path) -> Iterator[None]:
    """Explain a refusal to replace or move a file. Windows refuses while Excel has it open."""
    try:
        yield
    except PermissionError as error:
        advice = (
            "it is open in another program, such as Excel, or is read-only; close it, and run "
            "the same command again"
        )
        raise PermissionError(error.errno, advice, os.fspath(path)) from error


def remove_partial_files(folder: str | os.PathLike[str]) -> None:
    """Delete what a killed run was writing, anywhere below ``folder``."""
    for partial in Path(folder).rglob(".skwind-*.part"):
        partial.unlink(missing_ok=True)
