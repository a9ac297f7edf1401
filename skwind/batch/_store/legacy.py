"""Read the files in which releases 0.1 and 0.2 kept a survey. None of them is ever changed.

They knew a recording by its name, which is its provisional fingerprint until a run reads its audio
again. A review also stored a digest of some samples.
"""

import hashlib
import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import cache
from pathlib import Path, PurePath, PurePosixPath
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from skwind._audio.files import AudioReader, open_audio
from skwind.batch._find.audio_folder import remembered_folders
from skwind.batch._find.file_state import same_bytes, state_if_readable
from skwind.batch._find.names import as_in_tables, as_on_disk
from skwind.batch._store.outputs import Output
from skwind.batch._store.recordings import (
    BY_NAME,
    BY_OLD_DIGEST,
    KnownFile,
    is_provisional,
    known_file,
    known_files,
)
from skwind.batch._store.searches import Search, parse_searches
from skwind.batch._store.sql import put, write_property
from skwind.batch._store.verdicts import (
    ALL_CHANNELS,
    DETECTED,
    Change,
    History,
    Mark,
    Step,
    parse_step,
)

STATE_FILE = ".skwind-state.sqlite"
REVIEW_FILE = "review.sqlite"
_REPORT_FILE = ".skwind-report.sqlite"
_AUDIO_NOTE = ".skwind-state-audio.json"
_VERSION = 1  # of each of these
_DIGEST_FRAMES, _DIGEST_BYTES = 2**14, 2**16
_TABLES_WITH_FINGERPRINTS = (
    *("files", "analyses", "run_recordings", "outputs"),
    *("marks", "ranked", "candidates"),
)


def old_digest(path: str | Path, audio: AudioReader) -> str:
    """What a review would have noted of a file; empty if that is silence, which many share."""
    if audio.can_seek:
        samples = next(audio.blocks(_DIGEST_FRAMES, start=audio.frames // 2))
        if (samples == samples[0]).all():
            return ""
        content = samples.tobytes()
    else:
        with open(path, "rb") as file:
            content = file.read(_DIGEST_BYTES)
    return BY_OLD_DIGEST + hashlib.sha256(content).hexdigest()[:16]


def awaits_old_digests(database: sqlite3.Connection) -> bool:
    """Whether any reviewed recording is still known only as the old review knew it."""
    query = "SELECT 1 FROM marks WHERE fingerprint GLOB ? OR fingerprint GLOB ? LIMIT 1"
    return bool(database.execute(query, (f"{BY_NAME}*", f"{BY_OLD_DIGEST}*")).fetchone())


def is_same_sound(imported: KnownFile, state: str, digest: str) -> bool | None:
    """Whether a file is this imported recording; None if only its analysis can decide."""
    if imported.old_digest and digest:
        return imported.old_digest == digest
    return same_bytes(imported.state, state) or None


def provisional_fingerprints(
    database: sqlite3.Connection, file: str, state: str, digest: str, result: dict[str, Any]
) -> list[str]:
    """Those under which an earlier release knew a file that has just been analysed."""
    query = "SELECT fingerprint FROM files WHERE old_digest = ? AND fingerprint GLOB ?"
    found = [key for (key,) in database.execute(query, (digest, f"{BY_NAME}*"))]
    found = [digest, *found] if digest else []

    # A file that was converted has another suffix. All names that add one sort between these.
    stem = os.path.splitext(file)[0]
    new_measures = result["duration"], result["wind_db"], result["gust_db"]
    query = """SELECT fingerprint FROM files JOIN analyses USING (fingerprint)
               WHERE file > ? AND file < ? AND file != ?
               AND (duration, wind_db, gust_db) = (?, ?, ?)"""
    converted = database.execute(query, (f"{stem}.", f"{stem}/", file, *new_measures))
    found += [key for (key,) in converted if is_provisional(key)]

    known = known_file(database, file)
    key = known.fingerprint if known else BY_NAME + file
    query = "SELECT duration, wind_db, gust_db FROM analyses WHERE fingerprint = ?"
    measures = database.execute(query, (key,)).fetchone()
    if known is None:  # If that name has an analysis, it is of another file.
        is_same: bool | None = measures is None
    elif (is_same := is_provisional(key) and is_same_sound(known, state, digest)) is None:
        has_only_a_name = measures is None or known.state is None
        is_same = has_only_a_name or measures == new_measures
    return [*found, key] if is_same else found


def reidentify(database: sqlite3.Connection, provisional: str, fingerprint: str) -> None:
    """Give an imported recording, and its review, the fingerprint that it is found to have."""
    for table in _TABLES_WITH_FINGERPRINTS:
        update = f"UPDATE OR IGNORE {table} SET fingerprint = ? WHERE fingerprint = ?"
        n_changed = database.execute(update, (fingerprint, provisional)).rowcount
        if n_changed and table == "marks":
            write_property(database, "log", None)  # The log of verdicts is then written again.


def present_mark(database: sqlite3.Connection, mark: Mark) -> Mark:
    """A mark with its true fingerprint, if a run has found that since the review was opened."""
    if not mark.fingerprint.startswith(BY_NAME):
        return mark
    query = """SELECT fingerprint FROM files WHERE first_name = ? AND fingerprint != ''
               AND NOT EXISTS (SELECT 1 FROM analyses WHERE fingerprint = ?) ORDER BY added"""
    names = mark.fingerprint.removeprefix(BY_NAME), mark.fingerprint
    row = database.execute(query, names).fetchone()
    return mark._replace(fingerprint=row[0]) if row else mark


def read_audio_note(folder: Path) -> dict[str, str]:
    """Where the recordings were. Release 0.1 did not say, and a damaged note is ignored."""
    with suppress(OSError, ValueError, AttributeError):
        note = json.loads((folder / _AUDIO_NOTE).read_bytes())
        return {key: value for key, value in note.items() if isinstance(value, str)}
    return {}


def complete_files(files: pd.DataFrame) -> pd.DataFrame:
    """Fill in the columns of files.csv that release 0.1 did not write."""
    files = files.copy()
    # Only a release that can average the channels also writes the time expansion.
    is_early = files["time_expansion"].isna()
    # It reported a silent recording only in its note.
    is_silent = files["wind_db"].isna() & files["note"].str.contains("digital silence")
    usable = files["duration"].mask(is_silent & files["duration"].notna(), 0.0)
    files["usable"] = files["usable"].fillna(usable[is_early])
    files.loc[is_early & files["channel"].isna(), "channel"] = 0
    files.loc[is_early & files["duration"].notna(), "time_expansion"] = 1
    return files


def read_outputs(folder: Path) -> dict[str, Output]:
    """The files that runs and reports wrote."""
    outputs = {}
    for path, name, digest in _cache_rows(
        folder / STATE_FILE, "SELECT path, name, digest FROM outputs"
    ):
        path, name = (as_in_tables(os.fsdecode(text)) for text in (path, name))
        outputs[path] = Output(path, name, name and BY_NAME + name, digest)
    for path, digest in _cache_rows(folder / _REPORT_FILE, "SELECT name, digest FROM outputs"):
        outputs[path] = Output(path, "", "", digest)
    return outputs


def read_results(folder: Path) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each recording's name, `file_state` and result, from the run that wrote detections.csv."""
    query = """SELECT results.name, stamp, result FROM results JOIN outputs USING (settings)
               WHERE path = CAST('detections.csv' AS BLOB)"""
    for key, state, text in _cache_rows(folder / STATE_FILE, query):
        name, _, _ = os.fsdecode(key).partition("\0")  # Release 0.2 put the settings after it.
        with suppress(ValueError, TypeError):
            result = json.loads(text)
            # Release 0.1 gave an event no channel.
            result["events"] = [[*event, 0][:7] for event in result["events"]]
            yield as_in_tables(name), state, result


def measured_floors(folder: Path) -> dict[str, str]:
    """The noise summaries that a report measured from the audio, as JSON, by `floor_key`."""
    return dict(_cache_rows(folder / _REPORT_FILE, "SELECT key, summaries FROM floors"))


def floor_key(
    file: str,
    duration: float,
    channel: int | None,
    bands: Sequence[tuple],
    events: list[np.ndarray],
) -> str:
    """A band is a label, its edges and its window. ``events`` holds the times in each band."""
    form = "_Band(label={!r}, low={!r}, high={!r}, window={!r})"
    listed = ", ".join(form.format(*band) for band in bands)
    times = [own.tolist() for own in events]
    described = f"({file!r}, {duration!r}, {channel!r}, [{listed}], {times!r})"
    return hashlib.sha256(described.encode()).hexdigest()


def _cache_rows(path: Path, query: str) -> Iterator[tuple]:
    """As many as can be read. All that these files hold can be computed again."""
    # As immutable, a file in write-ahead mode can be read in a folder that cannot be written.
    address = read_only(Path(os.path.abspath(path)))
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        _check_version(database, path)
        yield from database.execute(query)


def read_only(path: PurePath) -> str:
    """SQLite's address for reading a file without taking a lock or writing anything."""
    # Path.as_uri would put a network share's server where SQLite allows only an empty name.
    written = path.as_posix()
    if not written.startswith("/"):  # It starts with a drive's letter.
        written = f"/{written}"
    return f"file://{quote(os.fsencode(written))}?immutable=1&mode=ro"


def _check_version(database: sqlite3.Connection, path: Path) -> int:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > _VERSION:
        raise ValueError(
            f"{path} was written by a newer skwind (version {version}); upgrade skwind"
        )
    return version


def _review_rows(path: Path, query: str) -> list[dict[str, Any]]:
    if not path.is_file():
        return []
    try:
        with closing(sqlite3.connect(path)) as review:
            review.row_factory = sqlite3.Row
            return list(map(dict, review.execute(query))) if _check_version(review, path) else []
    except sqlite3.DatabaseError as error:
        raise _damaged(path, error) from error


def _damaged(review: Path, error: Exception) -> ValueError:
    return ValueError(
        f"{review}: this is not a review of skwind's, or it is damaged ({error}); it was left as "
        "it is. Restore it from a backup, or move it away to go on without it"
    )


class _RecordingFinder:
    """Finds the recording of the store that each mark of an old review is on."""

    def __init__(self, database: sqlite3.Connection, review: Path, folder: Path) -> None:
        note = read_audio_note(folder)
        self._database = database
        self._analysed = as_in_tables(note.get("analysed", ""))
        self._folders = [*remembered_folders(folder, note), review.parent]
        self._by_stem: dict[str, list[KnownFile]] = defaultdict(list)
        for known in known_files(database):
            if known.fingerprint:
                self._by_stem[PurePosixPath(known.file).stem.casefold()].append(known)
        self.fingerprint = cache(self._fingerprint)

    def _fingerprint(self, file: str, analysed: str, noted: str) -> str:
        """``noted`` is the mark's digest, and ``analysed`` the folder of the run that it was on."""
        digest = noted and BY_OLD_DIGEST + noted
        same_stem = self._by_stem[PurePosixPath(file).stem.casefold()]
        for known in sorted(same_stem, key=lambda known: known.file != file):
            present = digest and self._digest_now(known)
            is_by_name = known.file == file and (analysed == self._analysed or not digest)
            if present == digest if present else is_by_name:
                update = "UPDATE files SET old_digest = ? WHERE file = ? AND ? != ''"
                self._database.execute(update, (digest, known.file, digest))
                return known.fingerprint
        return digest or BY_NAME + file

    def _digest_now(self, known: KnownFile) -> str:
        """Of the sound that was analysed, if that is at hand. It may have been replaced since."""
        for folder in self._folders:
            path = folder / as_on_disk(known.file)
            if same_bytes(state_if_readable(path), known.state):
                with suppress(ValueError, OSError), open_audio(path) as audio:
                    return old_digest(path, audio)
        return ""


def _analyses(database: sqlite3.Connection) -> dict[str, tuple[int, tuple[Search, ...]]]:
    """The channel and the searches of each imported recording."""
    query = f"SELECT fingerprint, ifnull(channel, {ALL_CHANNELS}), searched FROM analyses"
    rows = database.execute(f"{query} WHERE settings = ''")
    return {key: (channel, parse_searches(searched)) for key, channel, searched in rows}


def read_history(database: sqlite3.Connection, path: Path, folder: Path) -> History:
    """The steps of the old review at ``path``, for the store of ``folder``."""
    finder, analyses = _RecordingFinder(database, path, folder), _analyses(database)
    # The review did not note the channel, which is taken to be that of its run.
    usual_channel = next((channel for channel, _ in analyses.values()), 0)
    steps: dict[int, tuple[Step, list[dict[str, Any]]]] = {}
    for row in _review_rows(path, "SELECT * FROM changes JOIN marks ON marks.id = mark ORDER BY 1"):
        if row["step"] not in steps:
            # A review that was copied from another folder has the same steps as that one.
            content = [row[name] for name in ("step", "made", "file", "start", "label", "verdict")]
            uid = hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]
            steps[row["step"]] = Step(uid, "", row["made"], row["undone"]), []
        key = finder.fingerprint(row["file"], row["folder"], row["fingerprint"])
        channel, searches = analyses.get(key, (usual_channel, ()))
        new_fields = {"fingerprint": key, "channel": channel, "search": _band(row, searches)}
        steps[row["step"]][1].append(Change._field_defaults | row | new_fields)
    try:
        return [parse_step(step._asdict(), changes) for step, changes in steps.values()]
    except (ValueError, TypeError) as error:
        raise _damaged(path, error) from error


def _band(change: dict[str, Any], searches: Sequence[Search]) -> str:
    """The band of the search that a verdict has its label from, if it has."""
    for search in searches:
        if search.is_for(change["label"]):
            return search.band
    has_kept_label = change["source"] == DETECTED and change["label"] == change["found_label"]
    if has_kept_label and None not in (change["low"], change["high"]):
        return Search("", change["low"], change["high"]).band
    return ""


def import_ranking(database: sqlite3.Connection, folder: Path) -> None:
    """Copy what the latest learnt model found, unless that was in another folder's recordings."""
    path = folder / REVIEW_FILE
    analysed = as_in_tables(read_audio_note(folder).get("analysed", ""))
    models = _review_rows(path, "SELECT * FROM lessons ORDER BY id")
    if not models or models[-1]["folder"] != analysed:
        return
    write_property(database, "learnt", json.loads(models[-1]["summary"]))
    analyses = _analyses(database)
    for table in ("ranked", "candidates"):
        for row in _review_rows(path, f"SELECT * FROM {table}"):
            key = BY_NAME + (row["file"] if table == "ranked" else row.pop("file"))
            channel, _ = analyses.get(key, (0, ()))
            put(database, table, row | {"fingerprint": key, "channel": channel})
