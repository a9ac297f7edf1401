"""The schema of the store, and how its file is opened, migrated and repaired.

A folder without a store, such as one of an earlier release, is read through a temporary one. The
first write builds the same store on disk, in one transaction, and changes no earlier file.
"""

import json
import os
import shutil
import sqlite3
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from skwind.batch._find.names import free_backup_path
from skwind.batch._store import legacy, outputs, repair, verdict_log, verdicts
from skwind.batch._store.csv_tables import import_tables
from skwind.batch._store.verdict_log import LOG_FILE
from skwind.io._atomic import atomic_write, remove_partial_files

STORE_FILE = ".skwind-survey-state.sqlite"
VERSION = 2  # Version 1 is the set of files that `legacy` reads.
#: A folder has one of these once anything in it has been reviewed.
VERDICT_FILES = (LOG_FILE, legacy.REVIEW_FILE)
REVIEW_FILES = (STORE_FILE, *VERDICT_FILES)

_RUN_LOCK = ".skwind-survey-state.lock"
_LOCK_TIMEOUT = 60.0  # seconds to wait for another program that is writing
_DAMAGE = (sqlite3.DatabaseError, json.JSONDecodeError, UnicodeDecodeError)
# docs/file-formats.md describes each table.
_SCHEMA = """
    CREATE TABLE properties (name TEXT PRIMARY KEY, value TEXT);
    CREATE TABLE runs (
        id INTEGER PRIMARY KEY, started TEXT, finished TEXT, version TEXT, folder TEXT,
        settings TEXT, channel INTEGER, searches TEXT, models TEXT, options TEXT);
    CREATE TABLE run_recordings (
        run INTEGER, fingerprint TEXT, PRIMARY KEY (run, fingerprint)) WITHOUT ROWID;
    CREATE INDEX runs_by_fingerprint ON run_recordings (fingerprint);
    CREATE TABLE files (
        file TEXT PRIMARY KEY, fingerprint TEXT, first_name TEXT, added INTEGER, status TEXT,
        start_time TEXT, zone TEXT, note TEXT, recorder TEXT, latitude REAL, longitude REAL,
        length REAL, sample_rate INTEGER, channels INTEGER, time_expansion INTEGER, stamp TEXT,
        old_digest TEXT, header TEXT, clock TEXT) WITHOUT ROWID;
    CREATE INDEX files_by_fingerprint ON files (fingerprint);
    CREATE INDEX files_by_old_digest ON files (old_digest) WHERE old_digest IS NOT NULL;
    CREATE TABLE analyses (
        id INTEGER PRIMARY KEY, fingerprint TEXT, settings TEXT, run INTEGER, searched TEXT,
        current TEXT, channel INTEGER, duration REAL, usable REAL, wind_db REAL, gust_db REAL,
        remarks TEXT, labels TEXT, events INTEGER, has_noise INTEGER,
        UNIQUE (fingerprint, settings));
    CREATE TABLE events (analysis INTEGER PRIMARY KEY, crc INTEGER, packed BLOB);
    CREATE TABLE noise (
        id INTEGER PRIMARY KEY, analysis INTEGER, label TEXT, low REAL, high REAL, crc INTEGER,
        summary TEXT);
    CREATE INDEX noise_by_analysis ON noise (analysis, label, low, high);
    CREATE TABLE outputs (
        path TEXT PRIMARY KEY, file TEXT, fingerprint TEXT, digest TEXT, previous TEXT,
        size_and_time TEXT);
    CREATE INDEX outputs_by_fingerprint ON outputs (fingerprint);
    CREATE TABLE marks (
        id INTEGER PRIMARY KEY, fingerprint TEXT, channel INTEGER, found_start REAL,
        found_end REAL, found_label TEXT, source TEXT, file TEXT);
    CREATE INDEX marks_by_fingerprint ON marks (fingerprint, found_start);
    CREATE TABLE steps (
        id INTEGER PRIMARY KEY, uid TEXT UNIQUE, reviewer TEXT, made TEXT, undone INTEGER);
    CREATE TABLE changes (
        id INTEGER PRIMARY KEY, step INTEGER, mark INTEGER, start REAL, end REAL, low REAL,
        high REAL, label TEXT, verdict TEXT, note TEXT, search TEXT, overrules INTEGER);
    CREATE INDEX changes_by_step ON changes (step);
    CREATE TABLE merged (stamp TEXT PRIMARY KEY);
    CREATE TABLE ranked (
        fingerprint TEXT, channel INTEGER, file TEXT, PRIMARY KEY (fingerprint, channel));
    CREATE TABLE candidates (
        id INTEGER PRIMARY KEY AUTOINCREMENT, fingerprint TEXT, channel INTEGER, start REAL,
        end REAL, low REAL, high REAL, score REAL, label TEXT);
    CREATE INDEX candidates_by_fingerprint ON candidates (fingerprint)
"""

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Query = Callable[Concatenate[sqlite3.Connection, _Arguments], _Result]


class Store:
    """Runs queries on the store of a folder. Any number of threads and processes may share it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / STORE_FILE
        self.repairs = 0  # Row numbers that were read before a repair may be out of date.
        self._reviewed_folders = [folder]
        self._temporary: sqlite3.Connection | None = None
        self._uses_copy = False  # True if the file needs a change, and cannot be written.
        self._lock = threading.RLock()

    def __del__(self) -> None:
        if self._temporary is not None:
            self._temporary.close()

    def read(
        self,
        query: _Query[_Arguments, _Result],
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> _Result:
        """Call ``query`` with a connection that sees one moment of the store."""
        return self._with_repair(self._read, lambda database: query(database, *args, **kwargs))

    def write(
        self,
        query: _Query[_Arguments, _Result],
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> _Result:
        """Call ``query`` in a transaction, which is on disk when this returns."""
        return self._with_repair(self._write, lambda database: query(database, *args, **kwargs))

    def migrate(self) -> None:
        """Put the store on disk, if it is not there yet and the folder can be written."""
        if not self.path.exists():
            with suppress(OSError):
                self.write(lambda database: None)

    def merge_verdicts(self, audio_folder: Path | None) -> None:
        """Check the verdicts, and add those of the log, an old review and the audio's folder."""
        if audio_folder is not None and audio_folder not in self._reviewed_folders:
            self._reviewed_folders.append(audio_folder)
        self.read(verdicts.read_history)
        if not self.read(verdict_log.needs_update, self._reviewed_folders):
            return
        if self.path.is_file() and not self._uses_copy:
            with suppress(OSError):
                self.write(lambda database: None)  # Every write merges, and updates the log.
                return
            if not self.read(verdict_log.unmerged_files, self._reviewed_folders):
                return
            copy = _temporary_database()
            self.read(sqlite3.Connection.backup, copy)
            self._temporary, self._uses_copy = copy, True
        self.read(verdict_log.merge_files, self._reviewed_folders)

    @contextmanager
    def locked_for_run(self) -> Iterator[None]:
        """Keep other runs out of the folder, and check the store. A review may go on meanwhile."""
        with closing(self._connect(self.folder / _RUN_LOCK, timeout=1)) as lock:
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                raise ValueError(
                    f"another run is writing to {self.folder}; wait for it, or choose another "
                    "output folder"
                ) from None
            except sqlite3.DatabaseError:
                raise OSError(f"{self.folder / _RUN_LOCK} should be empty; delete it") from None
            if self.path.exists():
                remove_partial_files(self.folder)
            self.write(repair.check)
            yield

    def _read(self, query: Callable[[sqlite3.Connection], _Result]) -> _Result:
        if self.path.is_file() and not self._uses_copy:
            with closing(self._connect(self.path)) as database:
                database.execute("BEGIN")
                if self._version(database):
                    return query(database)
        with self._lock:
            if self._temporary is None:
                database = _temporary_database()
                database.execute("BEGIN")
                self._create(database)
                database.execute("COMMIT")
                self._temporary = database
            return query(self._temporary)

    def _write(self, query: Callable[[sqlite3.Connection], _Result]) -> _Result:
        # Closing the connection drops whatever was not committed.
        with closing(self._connect(self.path)) as database:
            # A commit then waits for the disk, so that it survives a power cut as well as a kill.
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("BEGIN IMMEDIATE")
            if self._version(database):
                verdict_log.merge_files(database, self._reviewed_folders)
            else:
                self._create(database)
            result = query(database)
            with verdict_log.logged(database, self.folder):
                database.execute("COMMIT")
        self._uses_copy = False
        return result

    def _create(self, database: sqlite3.Connection) -> None:
        """Make the tables, and migrate into them whatever the folder holds."""
        _make_tables(database)
        import_tables(database, self.folder)
        verdict_log.merge_files(database, self._reviewed_folders, is_only_copy=True)

    def _version(self, database: sqlite3.Connection) -> int:
        """The version of the file's format; 0 if nothing has been written to it yet."""
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise ValueError(
                f"{self.path} was written by a newer skwind (store version {version}); upgrade "
                "skwind"
            )
        return version

    def _connect(self, path: Path, timeout: float = _LOCK_TIMEOUT) -> sqlite3.Connection:
        try:
            return sqlite3.connect(path, timeout=timeout, isolation_level=None)
        except sqlite3.OperationalError as error:
            raise self._unusable(error) from error

    def _with_repair(
        self,
        access: Callable[[Callable[[sqlite3.Connection], _Result]], _Result],
        query: Callable[[sqlite3.Connection], _Result],
    ) -> _Result:
        try:
            try:
                return access(query)
            except _DAMAGE as error:
                if not _is_damage(error) or not self.path.is_file():
                    raise
                self._rebuild(error)
            return access(query)
        except sqlite3.OperationalError as error:
            raise self._unusable(error) from error

    def _rebuild(self, damage: Exception) -> None:
        """Replace a damaged file by what it still holds, the exported tables and the log."""
        with self._lock:
            rebuilt = self._salvage()
            self.repairs += 1
            try:
                kept = free_backup_path(self.folder / "store.sqlite", "damaged")
                with atomic_write(self.path) as partial:
                    with closing(sqlite3.connect(partial)) as copy:
                        rebuilt.backup(copy)
                    shutil.copyfile(self.path, kept)
                rebuilt.close()
                outcome = f"It is kept as {kept.name}"
            except (OSError, sqlite3.OperationalError):
                self._temporary, self._uses_copy = rebuilt, True
                outcome = "It was left as it is, because the folder cannot be written"
        n_verdicts = len(self._read(verdicts.current_verdicts))
        warnings.warn(
            f"{self.path} was damaged ({damage}), so the survey was rebuilt, with its "
            f"{n_verdicts} verdict(s). {outcome}",
            stacklevel=2,
        )

    def _salvage(self) -> sqlite3.Connection:
        """If the verdicts are damaged in the log too, this raises, and nothing has been changed."""
        rebuilt = _temporary_database()
        rebuilt.execute("BEGIN")
        _make_tables(rebuilt)
        with closing(self._connect(self.path)) as damaged:
            if not repair.salvage_results(damaged, rebuilt):
                import_tables(rebuilt, self.folder)
            has_review = repair.salvage_review(damaged, rebuilt)
        verdict_log.merge_files(rebuilt, self._reviewed_folders, is_only_copy=not has_review)
        rebuilt.execute("COMMIT")
        return rebuilt

    def _unusable(self, error: Exception) -> OSError:
        return OSError(
            f"{self.path}: the survey cannot be read or saved ({error}); check that the folder is "
            "writable, that its disk is not full, and that no other program holds the file"
        )


def is_results_folder(folder: str | Path) -> bool:
    """Whether a run, of any release, has written into this folder."""
    names = (_RUN_LOCK, legacy.STATE_FILE)
    return any(os.path.exists(os.path.join(folder, name)) for name in names)


def unedited_outputs(paths: Collection[str]) -> set[str]:
    """Those of these absolute paths that a run wrote, and that nobody has changed since."""
    wanted, unedited = set(paths), set()
    for folder in filter(is_results_folder, {up for path in paths for up in Path(path).parents}):
        if (folder / STORE_FILE).is_file():
            written = Store(folder).read(outputs.read_outputs)
        else:
            written = legacy.read_outputs(folder)
        for output in written.values():
            path = str(output.path_in(folder))
            if path in wanted and output.is_unedited(folder):
                unedited.add(path)
    return unedited


def _make_tables(database: sqlite3.Connection) -> None:
    # executescript would commit, and a migration must be one transaction.
    for statement in _SCHEMA.split(";"):
        database.execute(statement)
    database.execute(f"PRAGMA user_version = {VERSION}")


def _temporary_database() -> sqlite3.Connection:
    """One that SQLite keeps in memory, or in the system's temporary folder if it grows large."""
    return sqlite3.connect("", isolation_level=None, check_same_thread=False)


def _is_damage(error: Exception) -> bool:
    """Whether the file is at fault, and not a full disk, a lock, or a mistake in a query."""
    if isinstance(error, sqlite3.OperationalError):
        return str(error).startswith(("Could not decode", "no such table", "unsupported file"))
    return type(error) in _DAMAGE
