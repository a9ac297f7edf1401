"""Compare the files that a run found with the survey: which are known, which moved, which are new.

Names start from the deepest folder that holds everything that has been given. So running on two
cards in turn gives the same names as running on both at once.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from skwind._audio.fingerprint import begins_with, fingerprint_of, is_sampled, opening_of
from skwind.batch._find.audio_files import (
    SurveyFile,
    common_root,
    name_below,
    path_below,
    root_of,
    with_stems,
)
from skwind.batch._find.audio_folder import AudioFolder, remembered_folders
from skwind.batch._find.file_state import (
    is_unmodified,
    same_bytes,
    size_and_start,
    state_if_readable,
)
from skwind.batch._find.names import as_in_tables, as_on_disk
from skwind.batch._find.own_output import has_originals, was_written_by_skwind
from skwind.batch._run.analyse_recording import Identity
from skwind.batch._run.workers.failure import Failure
from skwind.batch._store import legacy
from skwind.batch._store.cut_copies import lengths_in_use
from skwind.batch._store.database import Store
from skwind.batch._store.recordings import KnownFile, is_provisional, known_files
from skwind.batch._store.sql import read_property

#: Fingerprints each of these files, wherever the run's work is done.
Identify = Callable[[list[SurveyFile]], Iterable[tuple[SurveyFile, Identity | Failure]]]


@dataclass(frozen=True)
class RunPlan:
    """What a run is about to do to a survey. Nothing has been changed yet."""

    given: str
    """The deepest folder that holds all the paths of this run."""
    root: str
    """The folder that all names start from."""
    prefix: str
    """The folders that go before the earlier names, if they started further down."""
    recordings: list[SurveyFile]
    """The files of this run, under their names in the survey."""
    identities: dict[str, Identity]
    """For the path of each file whose sound is known without analysing it."""
    imported: dict[str, str]
    """The true fingerprint for each provisional one that was recognised."""
    removed_names: list[str]
    """The earlier names to remove, because the file has moved or is no survey audio."""
    skips_own_output: bool


def plan_run(store: Store, found: Sequence[SurveyFile], identify: Identify) -> RunPlan:
    """Only a file that begins with the same bytes as a known one is decoded here."""
    known = store.read(known_files)
    note = store.read(read_property, "audio", {})
    given_root = root_of(found)
    root = _survey_root(store.folder, note, known, given_root)
    has_moved = root != note.get("folder")
    identities = _recognise(found, known, root, identify, has_moved=has_moved)
    paths_of = _paths_of_known(known, identities)
    root = _moved_root(known, root, paths_of) or root

    skips_own_output = has_originals(file.path for file in found)
    if not skips_own_output:
        _refuse_own_output(store.folder, found, known, root)
    removed_names = []
    for row in known:
        is_elsewhere = row in paths_of and _path(root, row) not in paths_of[row]
        if (is_elsewhere and not is_there(root, row)) or (skips_own_output and _is_own_output(row)):
            removed_names.append(row.file)

    if {row.file for row in known if row.fingerprint} <= set(removed_names):
        root, removed_names = given_root, [row.file for row in known]
    new_root = common_root(root, given_root)
    paths = {name_below(new_root, file.path): file.path for file in found}
    return RunPlan(
        given=given_root,
        root=new_root,
        prefix="" if root == new_root else as_in_tables(name_below(new_root, root)),
        recordings=with_stems({as_in_tables(name): path for name, path in paths.items()}),
        identities=identities,
        imported={
            row.fingerprint: identities[paths[0]].fingerprint
            for row, paths in paths_of.items()
            if is_provisional(row.fingerprint)
        },
        removed_names=removed_names,
        skips_own_output=skips_own_output,
    )


def find_cut_copies(store: Store, root: str) -> dict[str, str]:
    """For the fingerprint of each recording that is only the start of another, that other's."""
    lengths = store.read(lengths_in_use)
    by_opening = defaultdict(list)
    for key in sorted(lengths, key=lengths.__getitem__):
        by_opening[opening_of(key)].append(key)
    by_opening.pop("", None)
    parts_of = {whole: parts for *parts, whole in by_opening.values() if parts}

    wholes = {}
    for row in store.read(known_files) if parts_of else ():
        if row.fingerprint in parts_of and is_there(root, row):
            for part in parts_of.pop(row.fingerprint):
                with suppress(ValueError, OSError):
                    if begins_with(_path(root, row), part, lengths[part]):
                        wholes[part] = row.fingerprint
    return wholes


def is_there(root: str, row: KnownFile) -> bool:
    """Whether a known file is still where it was."""
    return same_bytes(state_if_readable(_path(root, row)), row.state)


def _path(root: str, row: KnownFile) -> str:
    return path_below(root, as_on_disk(row.file))


def _survey_root(results: Path, note: dict[str, str], known: list[KnownFile], given: str) -> str:
    """Where the known names start from, whether or not the recordings are still there."""
    if note.get("folder") == "":  # They are on several drives.
        return ""
    oldest_first = sorted(known, key=lambda row: row.added)
    lengths = pd.Series({row.file: row.length or None for row in oldest_first}, dtype=float)
    if folder := AudioFolder(results, note, lengths).folder:
        return str(folder)
    analysed = [row for row in oldest_first if row.fingerprint]
    if analysed and not note:  # Nothing says where they are, but cards are often kept side by side.
        with suppress(OSError):
            beside = map(str, Path(given).parent.iterdir())
            if len(fitting := [own for own in beside if _holds(own, analysed[-1])]) == 1:
                return fitting[0]
    remembered = [str(folder) for folder in remembered_folders(results, note)]
    related = [folder for folder in remembered if common_root(folder, given) in (folder, given)]
    return next(iter(related), note.get("folder", given))


def _holds(folder: str, row: KnownFile) -> bool:
    """Whether this very recording is there. Recorders on one schedule give theirs its name."""
    if is_provisional(row.fingerprint):
        return is_there(folder, row)
    with suppress(ValueError, OSError):
        return fingerprint_of(_path(folder, row)) == row.fingerprint
    return False


def _recognise(
    found: Sequence[SurveyFile],
    known: list[KnownFile],
    root: str,
    identify: Identify,
    *,
    has_moved: bool,
) -> dict[str, Identity]:
    """The identities of the files that are unchanged, or that look like copies of known ones."""
    by_path = {_path(root, row): row for row in known if row.header}
    known_bytes = {size_and_start(row.state) for row in known if row.fingerprint} - {""}
    identities, unverified = {}, []
    for recording in found if known_bytes else ():
        state = state_if_readable(recording.path)
        row = by_path.get(recording.path)
        if row and row.state == state:
            header = json.loads(str(row.header))
            identities[recording.path] = Identity(row.fingerprint, str(state), "", header)
            continue
        # An edit in place may lie between the samples of a fingerprint, so it is analysed again.
        may_hide_edit = row and is_sampled(row.fingerprint) and not is_unmodified(row.state, state)
        if size_and_start(state) in known_bytes and (has_moved or not may_hide_edit):
            unverified.append(recording)
    for recording, identity in identify(unverified) if unverified else ():
        if not isinstance(identity, Failure):
            identities[recording.path] = identity
    return identities


def _paths_of_known(
    known: list[KnownFile], identities: dict[str, Identity]
) -> dict[KnownFile, list[str]]:
    """The paths at which this run has found the sound of each known file."""
    by_fingerprint, by_bytes = defaultdict(list), defaultdict(list)
    for path, identity in identities.items():
        by_fingerprint[identity.fingerprint].append(path)
        by_bytes[size_and_start(identity.state)].append(path)

    paths_of = {}
    for row in known:
        paths = by_fingerprint.get(row.fingerprint, [])
        if is_provisional(row.fingerprint):
            alike = by_bytes.get(size_and_start(row.state), [])
            # Different recordings may begin alike, so the name decides between them.
            for path in sorted(alike, key=lambda path: not _ends_in(path, row.file)):
                identity = identities[path]
                if legacy.is_same_sound(row, identity.state, identity.old_digest):
                    paths = [path, *by_fingerprint[identity.fingerprint]]
                    break
        if paths:
            paths_of[row] = paths
    return paths_of


def _ends_in(path: str, file: str) -> bool:
    return Path(path).as_posix().endswith("/" + as_on_disk(file))


def _moved_root(known: list[KnownFile], root: str, paths_of: dict[KnownFile, list[str]]) -> str:
    """The folder to which the whole survey has been moved or copied; empty if it has not."""
    if any(_path(root, row) in paths for row, paths in paths_of.items()):
        return ""
    for row, paths in paths_of.items():
        if path := next((path for path in paths if _ends_in(path, row.file)), None):
            left_behind = (row for row in known if row.fingerprint and row not in paths_of)
            if any(is_there(root, row) for row in left_behind):
                return ""
            return str(Path(path).parents[row.file.count("/")])
    return ""


def _is_own_output(row: KnownFile) -> bool:
    return row.header is not None and json.loads(row.header)["is_own_output"]


def _refuse_own_output(
    results: Path, found: Sequence[SurveyFile], known: list[KnownFile], root: str
) -> None:
    """Denoised copies or clips may be a survey of their own, but add nothing to their originals."""
    paths = {recording.path for recording in found}
    others = (row for row in known if row.fingerprint and _path(root, row) not in paths)
    if any(not _is_own_output(row) for row in others):
        for recording in found:
            if was_written_by_skwind(recording.path):
                raise ValueError(
                    f"{recording.path} is a denoised copy or a clip, and {results} holds the "
                    "results of original recordings; choose another output folder for these"
                )
