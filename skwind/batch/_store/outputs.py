"""The record of the files that skwind exported, against which a user's edits are detected."""

import os
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from skwind.batch._find.file_state import file_digest
from skwind.batch._find.names import as_on_disk
from skwind.batch._store.sql import put

_ALWAYS_HASHED = 2**20  # bytes. A larger file is known by its size and time, if those are the same.


class Output(NamedTuple):
    """An exported file. It is recorded before it is written."""

    path: str
    """Within the results folder."""
    file: str
    """The name of its recording; empty for a table of the whole survey."""
    fingerprint: str
    digest: str | None
    previous: str | None = None
    """The digest of what it replaces, which is still there if the writer was killed."""
    size_and_time: str = ""

    def path_in(self, folder: Path) -> Path:
        return folder / as_on_disk(self.path)

    def is_within(self, folder: Path) -> bool:
        """Outputs get deleted, so a store from elsewhere must not lead out of its folder."""
        return Path(os.path.abspath(self.path_in(folder))).is_relative_to(os.path.abspath(folder))

    def is_unedited(self, folder: Path) -> bool:
        """Whether the file is there, and is as skwind wrote it."""
        path = self.path_in(folder)
        if not self.is_within(folder):
            return False
        with suppress(OSError):
            if path.stat().st_size > _ALWAYS_HASHED and size_and_time(path) == self.size_and_time:
                return True
            return file_digest(path) in {self.digest, self.previous} - {None}
        return False


def size_and_time(path: Path) -> str:
    info = path.stat()
    return f"{info.st_size} {info.st_mtime_ns}"


def read_outputs(database: sqlite3.Connection) -> dict[str, Output]:
    return {row[0]: Output(*row) for row in database.execute("SELECT * FROM outputs")}


def read_output(database: sqlite3.Connection, path: str) -> Output | None:
    row = database.execute("SELECT * FROM outputs WHERE path = ?", (path,)).fetchone()
    return row and Output(*row)


def outputs_of(database: sqlite3.Connection, fingerprints: Iterable[str]) -> list[Output]:
    query = "SELECT * FROM outputs WHERE fingerprint = ?"
    return [Output(*row) for key in fingerprints for row in database.execute(query, (key,))]


def misplaced_outputs(database: sqlite3.Connection) -> list[tuple[Output, str | None]]:
    """The tables whose recording has another name now, with that name; None if it was dropped."""
    query = """
        SELECT *, (SELECT min(file) FROM files WHERE fingerprint = outputs.fingerprint)
        FROM outputs WHERE file != '' AND NOT EXISTS (
            SELECT 1 FROM files WHERE file = outputs.file AND fingerprint = outputs.fingerprint)"""
    return [(Output(*fields), name) for *fields, name in database.execute(query)]


def record_outputs(
    database: sqlite3.Connection, outputs: Iterable[Output], forgotten: Iterable[str] = ()
) -> None:
    """Record these outputs, and no longer those at the ``forgotten`` paths."""
    database.executemany("DELETE FROM outputs WHERE path = ?", [(path,) for path in forgotten])
    for output in outputs:
        put(database, "outputs", output._asdict())
