"""Add a run's results to the store as they come in."""

import json
import os
import sqlite3
import time
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from skwind import __version__
from skwind._validation.option_names import reword
from skwind.batch import _export
from skwind.batch._find.audio_files import SurveyFile, path_below
from skwind.batch._find.audio_folder import audio_note
from skwind.batch._find.clock import Clock, zone_name
from skwind.batch._find.file_state import same_bytes, state_if_readable
from skwind.batch._find.names import as_in_tables, as_on_disk, name_before_displacement
from skwind.batch._find.schedule import Schedule
from skwind.batch._run.analyse_recording import Identity, Outcome
from skwind.batch._run.plan import RunPlan, find_cut_copies, is_there
from skwind.batch._run.workers.failure import Failure
from skwind.batch._store import analyses, legacy, recordings
from skwind.batch._store.cut_copies import CutCopy, leave_out_cut_copies
from skwind.batch._store.database import Store
from skwind.batch._store.recordings import is_provisional
from skwind.batch._store.renaming import read_names
from skwind.batch._store.searches import Search
from skwind.batch._store.sql import put, write_property

# A commit waits for the disk. At this interval, a kill costs little and short files are not slowed.
_SECONDS_BETWEEN_COMMITS = 1.0
_HEADER_COLUMNS = ("latitude", "longitude", "length", "sample_rate", "channels", "time_expansion")


@dataclass(frozen=True)
class RunSettings:
    """What the store records of a run."""

    key: str
    """Changes with anything that could change a recording's result."""
    searches: list[Search]
    channel: int | None
    models: list[str]
    options: dict[str, str]
    formats: list[str]
    species: str | None


@dataclass
class RunWriter:
    """The survey is not changed until the first result is in, so a usage error changes nothing."""

    store: Store
    plan: RunPlan
    settings: RunSettings
    clock: Clock
    schedule: Schedule | None = None
    failures: dict[str, str] = field(default_factory=dict)
    """The cause, for the name of each file that failed."""
    own_output: set[str] = field(default_factory=set)
    """The names of skwind's own clips and denoised copies, which were skipped."""
    undropped: list[str] = field(default_factory=list)
    """The names of the recordings that had been dropped, and now count again."""
    cut_copies: list[CutCopy] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._number = 0
        self._started = _now()
        self._committed_at = 0.0
        self._pending: list[tuple[SurveyFile, Outcome | Failure]] = []
        self._fingerprints: set[str] = set()
        self._displaced: set[str] = set()
        self._counted: set[str] = set()
        for earlier in self.store.read(recordings.clock_settings):
            self.clock.remember(*earlier)
        self._analysed = self._reusable()

    def _reusable(self) -> set[str]:
        """The fingerprints that have an analysis under these settings, and of the right hours."""
        searched = self.store.read(analyses.analysed_with, self.settings.key)
        wanted = defaultdict(list)
        for path, name, _ in self.plan.recordings:
            if self.schedule and (identity := self.plan.identities.get(path)):
                # A name without a time leaves the hours as they were.
                with suppress(ValueError):
                    spans = self.schedule.spans(name, identity.fingerprint, identity.header)
                    wanted[identity.fingerprint].append(spans)
        return {key for key, spans in searched.items() if spans in (wanted.get(key) or [spans])}

    def is_reused(self, recording: SurveyFile) -> bool:
        """Whether the store held this sound's analysis under these settings."""
        identity = self.plan.identities.get(recording.path)
        if identity is None or identity.fingerprint not in self._analysed:
            return False
        return not (self.plan.skips_own_output and identity.header["is_own_output"])

    def add(self, recording: SurveyFile, outcome: Outcome | Failure) -> None:
        """Store a new result, now or with the next few."""
        if isinstance(outcome, Failure):
            self.failures[recording.name] = reword(outcome.without_path(recording.path))
        self._pending.append((recording, outcome))
        if time.monotonic() >= self._committed_at + _SECONDS_BETWEEN_COMMITS:
            self._commit()

    def finish(self) -> None:
        """Store what is left, and warn of the recordings whose files now hold other sound."""
        self._commit()
        new_cut_copies = find_cut_copies(self.store, self.plan.root)
        self.cut_copies = self.store.write(leave_out_cut_copies, new_cut_copies)
        displaced = self.store.write(self._finish)
        _export.rename_recording_tables(self.store)
        if displaced:
            warnings.warn(
                f"{len(displaced)} file(s) now hold other sound. The survey keeps the earlier "
                f"recordings, with their verdicts, under names such as {displaced[0]!r}; if they "
                "are not wanted, remove them with 'skwind drop'",
                stacklevel=3,
            )

    def _commit(self) -> None:
        pending, self._pending = self._pending, []
        is_first = not self._number
        if is_first:
            self._back_up_replaced()
            reused = filter(self.is_reused, self.plan.recordings)
            identities = self.plan.identities
            pending += [(file, Outcome(identities[file.path], None)) for file in reused]
        n_displaced = len(self._displaced)
        changed = self.store.write(self._add_outcomes, pending, is_first)
        if is_first or len(self._displaced) > n_displaced:
            _export.rename_recording_tables(self.store)
        _export.remove_tables_of(self.store, changed)

        done = {}
        for recording, outcome in pending:
            if isinstance(outcome, Outcome) and recording.name not in self.own_output:
                done[recording] = outcome.identity.fingerprint
        formats, species = self.settings.formats, self.settings.species
        self.failures |= _export.write_recording_tables(self.store, done, formats, species)
        self._committed_at = time.monotonic()

    def _back_up_replaced(self) -> None:
        """Back up the tables of results that this run is about to replace."""
        settings, plan = self.settings, self.plan
        replaced = self.store.read(
            analyses.replaced_by, settings.key, settings.searches, settings.channel
        )
        in_run = {identity.fingerprint for identity in plan.identities.values()}
        in_run |= plan.imported.keys()
        names = {recording.name for recording in plan.recordings}
        for row in self.store.read(recordings.known_files) if replaced else ():
            if is_provisional(row.fingerprint) and row.file in names:
                in_run.add(row.fingerprint)
        if replaced & in_run and (kept := _export.back_up_tables(self.store, replaced & in_run)):
            warnings.warn(
                f"The folder held the results of other settings; they are kept as {kept}",
                stacklevel=5,
            )

    def _add_outcomes(
        self,
        database: sqlite3.Connection,
        pending: list[tuple[SurveyFile, Outcome | Failure]],
        is_first: bool,
    ) -> set[str]:
        """Give the fingerprints of the recordings whose current events have changed."""
        if is_first:
            self._begin(database)
        changed, names = set(), read_names(database)
        for recording, outcome in pending:
            if isinstance(outcome, Failure):
                self._add_failure(database, recording)
                continue
            identity, result = outcome
            if self.plan.skips_own_output and identity.header["is_own_output"]:
                self.own_output.add(recording.name)
                # An earlier release counted it. An original that it has overwritten stays.
                known = recordings.known_file(database, recording.name)
                if known and (not known.fingerprint or is_provisional(known.fingerprint)):
                    recordings.remove_files(database, [recording.name])
                continue
            key = identity.fingerprint
            if result is not None:
                old_identity = recording.name, identity.state, identity.old_digest
                for provisional in legacy.provisional_fingerprints(database, *old_identity, result):
                    legacy.reidentify(database, provisional, key)
                self._add_file(database, recording.name, identity)
            if key in self._counted:  # It is a copy, and the original's tables must stay.
                continue
            self._counted.add(key)
            if result is not None:
                spans = result.get("spans")
                searches = [search._replace(spans=spans) for search in self.settings.searches]
                result = result | {"searches": searches}
                analyses.add_analysis(database, key, self.settings.key, result)
            if analyses.make_current(database, key, self.settings.key, self._number, names):
                changed.add(key)
        return changed

    def _begin(self, database: sqlite3.Connection) -> None:
        """Record the run, and put each file that is already known under its present name."""
        settings, plan = self.settings, self.plan
        run = {
            "started": self._started,
            "version": __version__,
            "folder": as_in_tables(plan.given),
            "settings": settings.key,
            "channel": settings.channel,
            "searches": json.dumps(settings.searches),
            "models": json.dumps(settings.models),
            "options": json.dumps(settings.options),
        }
        self._number = put(database, "runs", run)
        write_property(database, "audio", audio_note(self.store.folder, plan.root))
        for provisional, fingerprint in plan.imported.items():
            legacy.reidentify(database, provisional, fingerprint)
        if plan.prefix or plan.removed_names:
            recordings.rename_files(database, plan.prefix, plan.removed_names)
        for path, name, _ in plan.recordings:
            if path in plan.identities:
                self._add_file(database, name, plan.identities[path])
        recordings.forget_moved(database)

    def _add_file(self, database: sqlite3.Connection, name: str, identity: Identity) -> None:
        header = identity.header
        began, time_notes, clock = self.clock.start(name, identity.fingerprint, header)
        # None keeps the time from an earlier name. An invalid time of its own clears that.
        no_time = "" if time_notes else None
        row = {column: header[column] for column in _HEADER_COLUMNS} | {
            "file": name,
            "fingerprint": identity.fingerprint,
            "status": "repaired" if header["notes"] else "ok",
            "start_time": began.isoformat() if began else no_time,
            "zone": zone_name(began),
            "note": ". ".join(map(reword, [*header["notes"], *time_notes])),
            "recorder": header["recorder"] or "",
            "stamp": identity.state,
            "header": json.dumps(header),
            "clock": json.dumps(clock) if any(clock) else None,
        }
        self._put_file(database, row)
        self._fingerprints.add(identity.fingerprint)

    def _add_failure(self, database: sqlite3.Connection, recording: SurveyFile) -> None:
        cause = as_in_tables(self.failures[recording.name])
        earlier = recordings.known_file(database, recording.name)
        state = state_if_readable(recording.path)
        if earlier and earlier.fingerprint and (not state or same_bytes(state, earlier.state)):
            note = f"the last run failed on it, so its earlier results are kept: {cause}"
            recordings.add_note(database, recording.name, note)
            return
        empty = dict.fromkeys(("fingerprint", "start_time", "zone", "recorder"), "")
        self._put_file(
            database, empty | {"file": recording.name, "status": "failed", "note": cause}
        )

    def _put_file(self, database: sqlite3.Connection, row: dict[str, Any]) -> None:
        earlier = recordings.known_file(database, row["file"])
        if earlier and earlier.fingerprint not in ("", row["fingerprint"]):
            self._displaced.add(earlier.fingerprint)
        if earlier is None and recordings.was_dropped(database, row["fingerprint"]):
            self.undropped.append(row["file"])
        recordings.add_file(database, row | {"added": self._number})

    def _finish(self, database: sqlite3.Connection) -> list[str]:
        """Forget the names that hold nothing now. Give those of the recordings that were displaced.

        A recording that is merely missing stays, since its card may only have been taken out.
        """
        root, given = self.plan.root, os.path.join(self.plan.given, "")
        in_run = {recording.name for recording in self.plan.recordings}
        gone, displaced = [], []
        for row in recordings.known_files(database):
            path = path_below(root, as_on_disk(row.file))
            if row.file in in_run:
                continue
            if row.fingerprint:
                is_gone = row.fingerprint in self._fingerprints and not is_there(root, row)
            else:  # It failed, and has been deleted since.
                is_gone = path.startswith(given) and not os.path.lexists(path)
            if is_gone:
                gone.append(row.file)
            elif (
                row.fingerprint in self._displaced and name_before_displacement(row.file) in in_run
            ):
                displaced.append(row.file)
        recordings.remove_files(database, gone)
        database.execute("UPDATE runs SET finished = ? WHERE id = ?", (_now(), self._number))
        return displaced


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
