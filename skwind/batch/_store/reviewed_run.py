"""A results folder with its review: what the page, the report and the commands all read."""

import os
import threading
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from skwind._annotations.labels import CHECKED, UNREVIEWED, VERDICT, label_key
from skwind._audio.files import open_audio
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import find_recordings
from skwind.batch._find.audio_folder import (
    AudioFolder,
    MissingAudioError,
    audio_note,
    missing_message,
    remembered_folders,
)
from skwind.batch._find.clock import event_time, parse_start
from skwind.batch._find.names import as_in_tables
from skwind.batch._find.recorders import recorder_of
from skwind.batch._store import csv_tables, verdict_matching, verdicts
from skwind.batch._store.analyses import EVENT_NUMBERS
from skwind.batch._store.csv_tables import DETECTION_COLUMNS, DETECTIONS, FILES
from skwind.batch._store.database import REVIEW_FILES, Store, is_results_folder
from skwind.batch._store.fingerprint_index import FingerprintIndex, channel_of
from skwind.batch._store.outputs import read_output
from skwind.batch._store.ranking import Ranking, read_ranking
from skwind.batch._store.recordings import read_survey
from skwind.batch._store.renaming import LabelNames, read_names, renamed
from skwind.batch._store.runs import read_runs
from skwind.batch._store.searches import Search
from skwind.batch._store.sql import read_property, revisions, write_property
from skwind.batch._store.verdicts import DETECTED, PROPOSED, UNSURE

# What the store knows of a file besides the columns of files.csv, and the value if it is unknown.
_STORED_ONLY = {"zone": "", "first_name": "", "added": 0, "has_noise": False, "analysis": np.nan}


class ReviewedRun:
    """The detections are read once. The verdicts are read again whenever anyone has changed them.

    A folder without results is taken for one of recordings, unless ``audio`` names those.

    Attributes
    ----------
    files : DataFrame
        The rows of files.csv, indexed by name, with each file's ``searches``.
    detections, as_found : DataFrame
        The run's events, with the label ``names`` that the review gave, and without. As in `table`,
        text is categorical, and the codes of ``file`` are rows of ``files``.
    verdicts, unmatched : DataFrame
        The verdicts on these recordings, each with the number of its ``event``; and the others.
    """

    def __init__(self, results: StrPath, audio: StrPath | None = None) -> None:
        self.folder = results_folder(results)
        self.store = Store(self.folder)
        note = self.store.read(read_property, "audio", {})
        given = None if audio is None else Path(os.path.abspath(audio))
        self.has_detections = (self.folder / DETECTIONS).is_file()
        self.is_edited = self._is_edited(DETECTIONS)
        self.n_missing_rows = 0  # How many fewer events an edited table has than the store.
        if self.has_detections:
            files, events = self._read_run()
        else:
            remembered = list(remembered_folders(self.folder, note))
            given = given or next(filter(Path.is_dir, remembered), self.folder)
            files = self._files_to_draw_on(given, remembered)
            events = csv_tables.with_columns(pd.DataFrame(), csv_tables.EVENT_DEFAULTS)
        self.files = _complete(files)
        self._listed_times = events.get("time")
        self.detections = self.as_found = _compact(events, self.files.index)
        self._searches_as_run = self.files["searches"].copy()
        self.names: LabelNames = {}

        self.fingerprints = FingerprintIndex(self.store, self.files, not self.has_detections)
        oldest_first = self.files["duration"].iloc[self.files["added"].argsort(kind="stable")]
        self.audio = AudioFolder(self.folder, note, oldest_first, given, self.fingerprints.is_at)
        self.fingerprints.locate = self.audio.locate
        # Calls that were drawn before the first run are in the folder of the recordings.
        self.store.merge_verdicts(self.audio.folder)

        self._lock = threading.Lock()
        self._revisions = (-1, -1)
        self._warned: set[str] = set()
        self.table()

    def table(self) -> pd.DataFrame:
        """All events with their verdicts, as `verdict_matching` describes. Do not change it."""
        with self._lock:
            present = self.store.read(revisions)
            if present != self._revisions:
                has_new_names = self._read_names()
                if has_new_names or present[1] != self._revisions[1]:
                    self._read_ranking()
                self._read_verdicts()
                self._revisions = present
            return self._table

    def plain(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Some rows of `table` with ordinary text in their columns, and with a ``time``."""
        files = self.files.iloc[np.unique(rows["file"].cat.codes)]
        began = dict(
            zip(files.index, map(parse_start, files["start_time"], files["zone"]), strict=True)
        )
        rows = verdict_matching.as_text(rows)
        times = map(event_time, map(began.get, rows["file"]), rows["start"].tolist())
        time = pd.Series(list(times), rows.index, object)
        if self._listed_times is not None:  # A table may give times where files.csv has none.
            time = time.where(time != "", self._listed_times.reindex(rows.index, fill_value=""))
        return rows.assign(time=time)

    def events(self, file: str | None = None) -> pd.DataFrame:
        """The detections and the judged events, with only the verdicts that y knows.

        With ``file``, those of that recording, also if it is counted under the name of a copy.
        """
        table = self.table()
        wanted = is_listed(table)
        if file is not None:
            wanted &= table["file"] == self.original(file)
        return self.as_events(table[wanted].sort_values(["file", "start"], kind="stable"))

    def as_events(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Some rows of `table` in the form of `events`."""
        events = self.plain(rows)
        events[VERDICT] = events[VERDICT].mask(events[VERDICT] == UNSURE, UNREVIEWED)
        return events[[*DETECTION_COLUMNS, VERDICT]]

    def original(self, file: str) -> str:
        """The name under which a file's recording is counted."""
        if file not in self.files.index:
            raise ValueError(f"{file!r} is not among the recordings of {self.folder}")
        return self.files.at[file, "copy_of"] or file

    @property
    def has_verdicts(self) -> bool:
        """Whether the store holds any verdict on these recordings."""
        self.table()
        return bool(len(self.verdicts))

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """The rows of ``files`` that neither failed nor are copies."""
        return self.files[(self.files["status"] != "failed") & (self.files["copy_of"] == "")]

    def duration(self, file: str) -> float:
        """The seconds that a recording lasts; NaN if neither the run nor the file can say."""
        if self.files.at[self.original(file), "duration"] > 0:
            return float(self.files.at[self.original(file), "duration"])
        path = self.audio.locate(file)
        with suppress(ValueError, OSError), open_audio(path) as audio:
            return audio.duration
        return np.nan

    @property
    def usual_channel(self) -> int | None:
        """The channel of the first recording that was analysed, which is usually that of all."""
        return self.channel(self.recordings.index[0]) if len(self.recordings) else 0

    def channel(self, file: str) -> int | None:
        """The channel that was analysed; None for the mean of all."""
        channel = channel_of(self.files, file)
        return None if channel == verdicts.ALL_CHANNELS else channel

    def remember_audio(self, folder: Path) -> None:
        """Take the recordings to be in this folder, from now on and in later commands."""
        self.audio.move_to(folder)
        self.store.write(write_property, "audio", audio_note(self.folder, folder))

    def _is_edited(self, table: str) -> bool:
        """Whether this table exists, and is neither as the store exported it nor emptied."""
        path, output = self.folder / table, self.store.read(read_output, table)
        if not path.is_file():
            return False
        if output is not None and path.stat().st_size == 0:
            return self.store.read(read_runs).empty  # Only a store with a run can stand in for it.
        return output is None or not output.is_unedited(self.folder)

    def _read_run(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """From the store, except that an edited table overrides it."""
        files, events = self.store.read(read_survey)
        has_edited_files = self._is_edited(FILES)
        if has_edited_files:
            listed = csv_tables.read_file_table(self.folder / FILES)
            stored = files.set_index("file")[[*_STORED_ONLY, "fingerprint", "searches"]]
            files = listed.drop(columns="fingerprint").join(stored, on="file")
        if self.is_edited:
            n_stored = len(events)
            events = csv_tables.read_detection_table(self.folder / DETECTIONS)
            self.n_missing_rows = n_stored - len(events)
        if not self.is_edited and not has_edited_files:
            return files, events

        unlisted = pd.Index(events["file"].unique(), dtype=object).difference(files["file"])
        if len(unlisted):
            files = pd.concat([files, pd.DataFrame({"file": unlisted})])
        return _with_searches_of(events, files.sort_values("file", ignore_index=True)), events

    def _files_to_draw_on(self, audio: Path, remembered: list[Path]) -> pd.DataFrame:
        if is_results_folder(self.folder):
            raise ValueError(
                f"{self.folder} has no {DETECTIONS}. If its run has not finished, wait for it, or "
                "run the same 'skwind detect' again. If the table was deleted, 'skwind export' "
                "writes it again"
            )
        if remembered and audio == self.folder and audio not in remembered:
            raise MissingAudioError(missing_message("The recordings are", remembered[-1]))
        names = sorted(as_in_tables(recording.name) for recording in find_recordings(audio))
        return pd.DataFrame({"file": names, "searches": [()] * len(names)})

    def _read_names(self) -> bool:
        """Apply the names of the labels, and return whether they have changed."""
        names = self.store.read(read_names)
        if names == self.names:
            return False
        self.names = names
        columns = {name: column.values for name, column in self.as_found.items()}
        columns["label"] = renamed(self.as_found["label"], names).values
        self.detections = pd.DataFrame(columns, copy=False)
        self.files["searches"] = [
            tuple(search.renamed(names) for search in own) for own in self._searches_as_run
        ]
        return True

    def _read_ranking(self) -> None:
        summary, ranked, candidates = self.store.read(read_ranking)
        ranked["file"] = self.fingerprints.present_names(ranked)
        ranked = ranked[ranked["file"] != ""]
        candidates = candidates.merge(ranked, on=["fingerprint", "channel"])
        candidates["label"] = renamed(candidates["label"], self.names)
        self.ranking = Ranking(summary, ranked, candidates)
        self._ranked, self._proposals = verdict_matching.with_ranking(self.detections, self.ranking)

    def _read_verdicts(self) -> None:
        current = self.store.read(verdicts.current_verdicts)
        names = self.fingerprints.present_names(current)
        self.unmatched = current[names == ""]
        own = current.assign(file=names)[names != ""].reset_index(drop=True)
        as_stored = own["found_label"]  # It is part of what names a mark.
        own = own.assign(
            **{name: renamed(own[name], self.names) for name in ("label", "found_label")}
        )
        own = verdict_matching.with_present_labels(own, self.files["searches"].reindex(own["file"]))
        self._table, own = verdict_matching.with_verdicts(self._ranked, self._proposals, own)
        self.verdicts = own.assign(found_label=as_stored)

        absent = self.unmatched.drop_duplicates(["fingerprint", "channel"])["file"]
        self._warn_once(
            absent,
            f"reviewed recording(s), such as {{}}, are not among those of {self.folder}, or were "
            "analysed on another channel. Their verdicts are kept, and apply again once a run "
            "includes that sound",
        )
        disputed = own[own["disagreement"] != ""]
        self._warn_once(
            (
                f"{row.file} at {row.start:g} s ({row.disagreement})"
                for row in disputed.itertuples()
            ),
            "event(s) on which reviewers disagree, such as {}, count as unreviewed. They are "
            "listed as unsure, and one more verdict settles each",
        )

    def _warn_once(self, subjects: Iterable[str], message: str) -> None:
        if new := sorted(set(subjects) - self._warned):
            self._warned.update(new)
            warnings.warn(f"{len(new)} {message.replace('{}', new[0], 1)}", stacklevel=2)


def is_listed(table: pd.DataFrame) -> pd.Series:
    """Which rows of `ReviewedRun.table` are detections, or other events with a verdict."""
    is_detection = (table.index >= 0) & (table["source"] != PROPOSED)
    return is_detection | ~table[VERDICT].isin([UNREVIEWED, UNSURE, CHECKED])


def results_folder(results: StrPath) -> Path:
    """The folder that is given, or that holds the table or the review that is given."""
    path = Path(os.path.abspath(results))
    if path.is_file() and path.name in (DETECTIONS, *REVIEW_FILES):
        return path.parent
    if path.is_file():
        raise ValueError(
            f"{results} is a file; give the folder that 'skwind detect' wrote, or a folder of "
            "recordings"
        )
    if not path.is_dir():
        raise FileNotFoundError(f"{results}: no such folder; check the path")
    return path


def open_run(detections: StrPath) -> ReviewedRun | None:
    """The run or the review at a folder or its detections.csv; None for a mere table."""
    path = Path(detections)
    folder = path.parent if path.name == DETECTIONS else path
    is_finished = is_results_folder(folder) and (folder / DETECTIONS).is_file()
    if is_finished or any((folder / name).is_file() for name in REVIEW_FILES):
        return ReviewedRun(folder)
    return None


def _with_searches_of(events: pd.DataFrame, files: pd.DataFrame) -> pd.DataFrame:
    """Where the store cannot say what a table's run looked for, the table's own labels do."""
    inferred = tuple(csv_tables.infer_searches(events)) or (Search(""),)
    stored = [own if isinstance(own, tuple) else inferred for own in files["searches"]]
    known = {label_key(search.label) for own in set(stored) for search in own}
    if "" not in known and any(
        label_key(search.label) not in known for search in inferred if search.label
    ):
        stored = [own and inferred for own in stored]  # A label was changed in a spreadsheet.
    return files.assign(searches=pd.Series(stored, files.index, object))


def _complete(files: pd.DataFrame) -> pd.DataFrame:
    """Every column of files.csv and of the store, with a recorder, and indexed by name."""
    searches = files["searches"].to_numpy()
    defaults = csv_tables.FILE_DEFAULTS | _STORED_ONLY
    files = csv_tables.with_columns(csv_tables.with_searched(files), defaults)
    files["searches"] = searches
    recorders = map(recorder_of, files["file"].tolist(), files["recorder"].tolist())
    files["recorder"] = pd.Series(list(recorders), files.index, object)
    return files.set_axis(pd.Index(files["file"].to_numpy(), dtype=object))


def _compact(events: pd.DataFrame, files: pd.Index) -> pd.DataFrame:
    """The detections with the columns of `ReviewedRun.table`, sharing their numbers."""
    file = pd.Categorical(events["file"])
    if not file.categories.equals(files):
        file = file.set_categories(files)
    zeros = np.zeros(len(events), np.int8)
    unreviewed = pd.Categorical.from_codes(zeros, [UNREVIEWED])
    columns = {
        "file": file,
        **{name: events[name].to_numpy() for name in EVENT_NUMBERS},
        "label": pd.Categorical(events["label"]),
        VERDICT: pd.Categorical(events[VERDICT]) if VERDICT in events else unreviewed,
        "learnt": np.broadcast_to(np.nan, len(events)),
        "source": pd.Categorical.from_codes(zeros, [DETECTED]),
    }
    return pd.DataFrame(columns, copy=False)
