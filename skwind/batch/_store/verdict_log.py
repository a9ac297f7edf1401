"""A second copy of the verdicts, which are the one thing that cannot be computed again.

Each step is appended to a text file beside the results before it is committed. A store that is
lost or damaged gets its verdicts back from there, and a log that is lost is written anew.
"""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skwind.batch._find.file_state import size_and_start, state_if_readable
from skwind.batch._store import legacy
from skwind.batch._store.sql import put, read_property, write_property
from skwind.batch._store.verdicts import CHANGE_FIELDS, HISTORY, Change, Mark, Step, add_step, undo
from skwind.io._text import write_text

LOG_FILE = "verdicts.jsonl"
LOG_VERSION = 1


@contextmanager
def logged(database: sqlite3.Connection, folder: Path) -> Iterator[None]:
    """Bring the log up to date, around a commit. If that fails, what was appended is taken off."""
    path = folder / LOG_FILE
    step = read_property(database, "unlogged")
    is_current = read_property(database, "log") == _stamp(path)
    has_steps = database.execute("SELECT 1 FROM steps LIMIT 1").fetchone()
    if not has_steps or (is_current and step is None):
        yield
        return
    size = path.stat().st_size if is_current else None
    try:
        try:
            if is_current:
                with open(path, "a", encoding="ascii", newline="") as file:
                    file.writelines(_lines(database, f"step = {step}"))
                    file.flush()
                    os.fsync(file.fileno())
            else:
                write_text(path, _lines(database, "1"))
        except OSError as error:
            raise sqlite3.OperationalError(f"{LOG_FILE}: {error.strerror}") from error
        write_property(database, "log", _stamp(path))
        write_property(database, "unlogged", None)
        yield
    except sqlite3.Error:
        if size is not None and path.stat().st_size > size:
            os.truncate(path, size)
        raise


def _lines(database: sqlite3.Connection, condition: str) -> Iterator[str]:
    query = f"""SELECT {", ".join(Step._fields + CHANGE_FIELDS)} FROM {HISTORY} WHERE {condition}
                ORDER BY changes.id"""
    steps: dict[Step, list[dict[str, Any]]] = {}
    for row in database.execute(query):
        step, change = Step(*row[: len(Step._fields)]), row[len(Step._fields) :]
        steps.setdefault(step, []).append(dict(zip(CHANGE_FIELDS, change, strict=True)))
    for step, changes in steps.items():
        yield json.dumps({"version": LOG_VERSION, **step._asdict(), "changes": changes}) + "\n"


def _stamp(path: Path) -> str:
    return size_and_start(state_if_readable(path))


def unmerged_files(database: sqlite3.Connection, folders: Sequence[Path]) -> dict[Path, str]:
    """The logs and old reviews in these folders that the store has not seen, with their stamps."""
    seen = {stamp for (stamp,) in database.execute("SELECT stamp FROM merged")}
    seen |= {"", read_property(database, "log")}
    paths = [folder / name for folder in folders for name in (LOG_FILE, legacy.REVIEW_FILE)]
    stamps = {path: _stamp(path) for path in paths}
    return {path: stamp for path, stamp in stamps.items() if stamp not in seen}


def merge_files(
    database: sqlite3.Connection, folders: Sequence[Path], *, is_only_copy: bool = False
) -> None:
    """Add the steps of `unmerged_files` that are new. The first folder is the store's own."""
    for path, stamp in unmerged_files(database, folders).items():
        if path.name == LOG_FILE:
            # A damaged log does no harm beside its store, which will write it anew.
            steps = _read_log(path, strict=is_only_copy or path.parent != folders[0])
        else:
            steps = legacy.read_steps(database, path, folders[0])
        for step, changes in steps:
            known = database.execute("SELECT id FROM steps WHERE uid = ?", (step.uid,)).fetchone()
            if known is None:
                add_step(database, step, changes)
            elif step.undone:
                undo(database, known[0])
        put(database, "merged", {"stamp": stamp})
        write_property(database, "log", None)


def _read_log(path: Path, *, strict: bool) -> list[tuple[Step, list[Change]]]:
    steps = []
    for number, line in enumerate(path.read_bytes().splitlines(keepends=True), 1):
        try:
            entry = json.loads(line)
            version = entry["version"]
            if version <= LOG_VERSION:
                steps.append(_parse_step(entry))
        except (ValueError, LookupError, TypeError):
            # A program that was killed while it wrote the last line never said that it had saved.
            is_unfinished = line.startswith(b"{") and not line.endswith(b"\n") and b"\0" not in line
            if strict and line.strip() and not is_unfinished:
                raise ValueError(
                    f"{path}: the verdicts in line {number} are damaged, and the file was left as "
                    "it is. Restore it from a backup, or delete that line to go on without them"
                ) from None
            continue
        if version > LOG_VERSION:
            raise ValueError(
                f"{path} was written by a newer skwind (log version {version}); upgrade skwind"
            )
    return steps


def _parse_step(entry: dict[str, Any]) -> tuple[Step, list[Change]]:
    changes = []
    for change in entry["changes"]:
        mark = Mark(*(change[name] for name in Mark._fields))
        changes.append(Change(mark, *(change[name] for name in Change._fields[1:])))
    return Step(*(entry[name] for name in Step._fields)), changes
