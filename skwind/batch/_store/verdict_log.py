"""A second copy of the verdicts, which are the one thing that cannot be computed again.

Each step is appended to a text file beside the results before it is committed. A store that is
lost or damaged gets its verdicts back from there, and a log that is lost is written again.
"""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import xxhash

from skwind._annotations.labels import label_key
from skwind.batch._store import legacy, verdicts
from skwind.batch._store.renaming import names_after
from skwind.batch._store.sql import put, read_property, write_property
from skwind.batch._store.verdicts import CHANGE_FIELDS, RENAMED, History
from skwind.io._text import write_text

LOG_FILE = "verdicts.jsonl"
LOG_VERSION = 1


@contextmanager
def logged(database: sqlite3.Connection, folder: Path) -> Iterator[None]:
    """Bring the log up to date, around a commit. If that fails, what was appended is removed."""
    path = folder / LOG_FILE
    step = read_property(database, "unlogged")
    can_append = not _is_outdated(database, folder)
    if can_append and step is None:
        yield
        return
    size = path.stat().st_size if can_append else None
    lines = list(_lines(verdicts.read_history(database, step if can_append else None)))
    try:
        try:
            if can_append:
                with open(path, "a", encoding="ascii", newline="") as file:
                    file.writelines(lines)
                    file.flush()
                    os.fsync(file.fileno())
            else:
                write_text(path, lines)
        except OSError as error:
            raise sqlite3.OperationalError(f"{LOG_FILE}: {error.strerror}") from error
        write_property(database, "log", _digest(path))
        write_property(database, "unlogged", None)
        yield
    except sqlite3.Error:
        if size is not None and path.stat().st_size > size:
            os.truncate(path, size)
        raise


def _lines(history: History) -> Iterator[str]:
    for step, changes in history:
        rows = [dict(zip(CHANGE_FIELDS, (*mark, *rest), strict=True)) for mark, *rest in changes]
        yield json.dumps({"version": LOG_VERSION, **step._asdict(), "changes": rows}) + "\n"


def _digest(path: Path) -> str:
    """Of the whole file, so that damage anywhere in it shows. Empty if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            return xxhash.xxh3_64_hexdigest(path.read_bytes())
    return ""


def _is_outdated(database: sqlite3.Connection, folder: Path) -> bool:
    """Whether there are verdicts, and the log is not as the store last left it."""
    has_steps = database.execute("SELECT 1 FROM steps LIMIT 1").fetchone()
    return bool(has_steps) and read_property(database, "log") != _digest(folder / LOG_FILE)


def needs_update(database: sqlite3.Connection, folders: Sequence[Path]) -> bool:
    """Whether there is a file to merge, or a log to write again. The store is in the first."""
    return bool(unmerged_files(database, folders)) or _is_outdated(database, folders[0])


def unmerged_files(database: sqlite3.Connection, folders: Sequence[Path]) -> dict[Path, str]:
    """The logs and old reviews in these folders that the store has not seen, with their digests."""
    seen = {digest for (digest,) in database.execute("SELECT stamp FROM merged")}
    seen |= {"", read_property(database, "log")}
    paths = [folder / name for folder in folders for name in (LOG_FILE, legacy.REVIEW_FILE)]
    digests = {path: _digest(path) for path in paths}
    return {path: digest for path, digest in digests.items() if digest not in seen}


def merge_files(
    database: sqlite3.Connection, folders: Sequence[Path], *, is_only_copy: bool = False
) -> None:
    """Add the new steps of each log and old review in these folders. The store is in the first."""
    for path, digest in unmerged_files(database, folders).items():
        if path.name != LOG_FILE:
            history = legacy.read_history(database, path, folders[0])
        elif path.parent == folders[0]:
            # A damaged log does no harm beside its store, which will write it again.
            history = _read_log(path, strict=is_only_copy)
        else:
            history = _with_renamings_applied(_read_log(path, strict=True))
        for step, changes in history:
            known = database.execute("SELECT id FROM steps WHERE uid = ?", (step.uid,)).fetchone()
            if known is None:
                verdicts.add_step(database, step, changes)
            elif step.undone:
                verdicts.undo(database, known[0])
        put(database, "merged", {"stamp": digest})
        write_property(database, "log", None)


def _with_renamings_applied(history: History) -> History:
    """Another folder's renamings apply to its own verdicts, and not to this survey's detections."""
    every_change = (change for _, changes in history for change in changes)
    renamings = (change for change in every_change if change.verdict == RENAMED)
    names = names_after((change.mark.found_label, change.label) for change in renamings)
    return [
        (step, [own._replace(label=names.get(label_key(own.label), own.label)) for own in changes])
        for step, changes in history
        if all(change.verdict != RENAMED for change in changes)
    ]


def _read_log(path: Path, *, strict: bool) -> History:
    history = []
    for number, line in enumerate(path.read_bytes().splitlines(keepends=True), 1):
        try:
            entry = json.loads(line)
            version = entry["version"]
            if version <= LOG_VERSION:
                history.append(verdicts.parse_step(entry, entry["changes"]))
        except (ValueError, LookupError, TypeError):
            # A program that was killed while it wrote the last line never reported it as saved.
            is_unfinished = not line.endswith((b"\n", b"]}")) and b"\0" not in line
            if strict and line.strip() and not (is_unfinished and line.startswith(b"{")):
                raise ValueError(
                    f"{path}: the verdicts in line {number} are damaged, and the file was left as "
                    "it is. Restore it from a backup, or delete that line to go on without them"
                ) from None
            continue
        if version > LOG_VERSION:
            raise ValueError(
                f"{path} was written by a newer skwind (log version {version}); upgrade skwind"
            )
    return history
