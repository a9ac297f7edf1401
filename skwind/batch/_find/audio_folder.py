"""Where the recordings of a survey are, also after they or the results have moved."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path

import pandas as pd

from skwind._audio.files import open_audio
from skwind.batch._find.names import as_on_disk, name_before_displacement

_FILES_TRIED = 200  # A folder that holds none of so many recordings is not the one.
_SAME_LENGTH = 0.01  # as a share of the duration
_LENGTH_SLACK = 1  # seconds, besides that share


class MissingAudioError(FileNotFoundError):
    """A recording of a run is not where it was. The message says how to tell where it is."""


def missing_message(subject: str, where: Path | str) -> str:
    """What to tell someone whose recordings were not found."""
    return (
        f"{subject} not in {where}. If the recordings have moved, say where they are now with "
        "--audio DIR. In Python, that is audio=DIR."
    )


def audio_note(results: Path, folder: str | Path) -> dict[str, str]:
    """What the store keeps of the folder that the recordings' names start from."""
    note = {"folder": str(folder)}
    with suppress(ValueError):  # On Windows, no relative path leads to another drive.
        note["relative"] = os.path.relpath(folder, results).replace(os.sep, "/")
    return note


def remembered_folders(results: Path, note: Mapping[str, str]) -> Iterator[Path]:
    """Where an `audio_note` says that the recordings are, the likeliest first."""
    # The relative path comes first, so that a copy of a whole project uses its own audio.
    if "relative" in note:
        yield Path(os.path.abspath(results / note["relative"]))
    if "folder" in note:
        yield Path(note["folder"])


class AudioFolder:
    """Finds the recordings that a survey names, and no other file.

    ``durations`` gives the seconds that each lasts, or NaN if that is not known, with the latest
    additions last. ``is_recording`` says whether a path still holds the recording of that name.
    """

    def __init__(
        self,
        results: Path,
        note: Mapping[str, str],
        durations: pd.Series,
        given: Path | None = None,
        is_recording: Callable[[str, Path], bool] = lambda file, path: True,
    ) -> None:
        self._results = results
        self._note = note
        self._durations = durations
        self._is_recording = is_recording
        if given is not None and not given.is_dir():
            raise NotADirectoryError(f"{given}: no such folder; give the folder of the recordings")
        self.folder = given or self._search()

    def locate(self, file: str) -> Path:
        """The path of a recording of the survey."""
        if file not in self._durations:
            raise ValueError(f"{file!r} is not among the recordings of {self._results}")
        if self.folder is None:
            found = self._search()  # Its disk may have been plugged in since.
            self.folder = self.folder or found  # Another thread may have been told meanwhile.
        path = self.folder and _file_within(self.folder, file)
        if path is None:
            where = self.folder or self._note.get("folder") or f"a folder near {self._results}"
            raise MissingAudioError(missing_message(f"{file} is", where))
        if not self._is_recording(file, path):
            subject = f"{path.name} now holds other sound. The recording {file} is"
            raise MissingAudioError(missing_message(subject, str(self.folder)))
        return path

    def holds_recordings(self, folder: Path) -> bool:
        """Whether a folder has a file with the name and the length of a recording of the survey."""
        files = self._durations.index
        step = max(1, len(files) // _FILES_TRIED)
        # Of many cards that were read in turn, only the last may still be there.
        for file in chain(files[-1:], files[::step]):
            path = _file_within(folder, file)
            if path is None:
                continue
            duration = self._durations[file]
            tolerance = _SAME_LENGTH * duration + _LENGTH_SLACK
            with suppress(ValueError, OSError), open_audio(path) as audio:
                if math.isnan(duration) or abs(audio.duration - duration) <= tolerance:
                    return True
        return False

    def move_to(self, folder: Path) -> None:
        """Take the recordings to be in this folder."""
        if not self.holds_recordings(folder):
            example = next(iter(self._durations.index), "")
            raise MissingAudioError(
                f"{folder} holds none of the recordings of {self._results}; give the folder "
                f"that has {example} in it"
            )
        self.folder = folder

    def _search(self) -> Path | None:
        for folder in remembered_folders(self._results, self._note):
            if self.holds_recordings(folder):
                return folder
        # Recorders on one schedule give their files the same names, so only one may fit.
        guesses = [folder for folder in self._nearby() if self.holds_recordings(folder)]
        if len(guesses) == 1:
            return guesses[0]
        return None

    def _nearby(self) -> Iterator[Path]:
        """Where to look if the run did not say, as those of early releases do not."""
        if self._note:
            return
        parent = self._results.parent
        yield parent
        with suppress(OSError):
            yield from filter(Path.is_dir, sorted(parent.iterdir()))


def _file_within(folder: Path, file: str) -> Path | None:
    """The file with this name below the folder. An edited table cannot lead out of it."""
    for name in (file, name_before_displacement(file)):
        path = os.path.normpath(folder / as_on_disk(name))
        if Path(path).is_relative_to(folder) and os.path.isfile(path):
            return Path(path)
    return None
