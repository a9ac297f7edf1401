"""Find the recordings in files and folder trees, and name them so that outputs never collide."""

import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from skwind._audio.signatures import is_sound
from skwind._validation.types import StrPath

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".mp3", ".ogg", ".oga", ".opus"}
    | {".aif", ".aiff", ".aifc", ".caf"}
    | {".wv", ".m4a", ".aac", ".wma"}
    # These cannot be read, and should be reported as failed.
    | {".wac", ".w4v"}
)
_SIDE_FILES = (".txt", ".csv", ".tsv", ".data", ".json", ".log", ".xml")
_SYSTEM_FOLDERS = {"$recycle.bin", "system volume information", "__macosx", "lost+found", "@eadir"}


class SurveyFile(NamedTuple):
    """A sound file, and its place in the mirrored tree of outputs."""

    path: str
    """Absolute."""
    name: str
    """Relative to the folder given, with forward slashes: "site 1/night.WAV"."""
    stem: str
    """The name without its suffix, unless another recording would then have the same stem."""


def find_recordings(
    paths: StrPath | Iterable[StrPath], *, output: StrPath | None = None
) -> list[SurveyFile]:
    """The recordings at and below ``paths``, sorted by name.

    Names are relative to the deepest folder that holds all of ``paths``. Hidden files, system
    folders and the folder ``output`` are passed over. A folder that cannot be listed is returned
    as if it were a recording, so that it fails by name when it is opened.
    """
    given = existing_paths(paths)
    real_output = None if output is None else os.path.realpath(output)
    visited = {real_output} if real_output else set()
    is_alone = len(given) == 1  # Several paths may come from a wildcard, and not all be meant.
    found: set[str] = set()
    folders = []
    for path in given:
        full = os.path.abspath(path)
        if os.path.isdir(full):
            folders.append(full)
            real = os.path.realpath(full)
            # "skwind detect * -o out" names the output folder too, when it is run again.
            if is_alone or real not in visited:
                found.update(_sound_files(full, visited))
            elif real == real_output and any(walk(full, AUDIO_SUFFIXES, set())):
                warnings.warn(
                    f"the sound files in {path} were passed over, because it is the output "
                    "folder; if they are wanted, choose another",
                    stacklevel=3,
                )
        elif is_alone or not _is_side_file(os.path.basename(full)):
            folders.append(os.path.dirname(full))
            found.add(full)
    if not found:
        raise ValueError(
            f"no recordings in {', '.join(map(str, given[:5]))}; "
            "looked for WAV, FLAC, MP3 and other sound files at every depth"
        )
    return with_stems(_relative_names(found, folders))


def with_stems(paths_by_name: dict[str, str]) -> list[SurveyFile]:
    """These files in order of name, each with a stem of its own."""
    # Case is ignored, because some file systems would take two such outputs for one.
    uses: Counter[str] = Counter()
    for name in paths_by_name:
        stem, _ = os.path.splitext(name)
        uses.update([stem.casefold(), name.casefold()])

    recordings = []
    for name, path in sorted(paths_by_name.items()):
        stem, _ = os.path.splitext(name)
        is_shared = uses[stem.casefold()] > 1
        recordings.append(SurveyFile(path, name, name if is_shared else stem))
    return recordings


def existing_paths(paths: StrPath | Iterable[StrPath]) -> list[StrPath]:
    """One path or several as a list, each of which must exist."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise ValueError("no paths were given; name at least one file or folder")
    for path in given:
        if not os.path.lexists(path):
            raise FileNotFoundError(f"{path}: no such file or folder; check the path")
    return given


def _suffix(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def _is_side_file(name: str) -> bool:
    return name.startswith("._") or name.lower().endswith(_SIDE_FILES)


def _sound_files(folder: str, visited: set[str]) -> Iterator[str]:
    """Those that are named as sound, or hold it and have no suffix. Any others give a warning."""
    passed_over = []
    for path in walk(folder, None, visited):
        name = os.path.basename(path)
        suffix = _suffix(name)
        is_hidden = name.startswith(".")
        if os.path.isdir(path) or (suffix in AUDIO_SUFFIXES and not is_hidden):
            yield path
        elif _is_side_file(name) or name.startswith(".skwind-") or not os.path.isfile(path):
            continue
        elif is_sound(path):
            # With a suffix such as .bak it may be a second copy, which would be counted twice.
            if is_hidden or suffix[1:2].isalpha():
                passed_over.append(path)
            else:
                yield path
    for path in passed_over:
        warnings.warn(
            f"{path} holds sound, but was passed over for its name; if it is wanted, rename it or "
            "name it as one of the paths",
            stacklevel=4,
        )


def walk(
    folder: str, suffixes: Collection[str] | None, visited: set[str], *, deep: bool = True
) -> Iterator[str]:
    """The files below a folder, but not below the real paths in ``visited``.

    With ``suffixes``, only the files that have one of them and are not hidden.
    """
    visited.add(os.path.realpath(folder))
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        yield folder
        return
    for name in names:
        path = os.path.join(folder, name)
        is_hidden = name.startswith(".") or name.lower() in _SYSTEM_FOLDERS
        if os.path.isdir(path):
            if deep and not is_hidden and os.path.realpath(path) not in visited:
                yield from walk(path, suffixes, visited)
        elif suffixes is None or (_suffix(name) in suffixes and not is_hidden):
            yield path


def _relative_names(paths: Iterable[str], folders: list[str]) -> dict[str, str]:
    root = common_root(*folders)
    return {name_below(root, path): path for path in paths}


def common_root(*folders: str) -> str:
    """The deepest folder that holds all of these; empty if they are on several drives."""
    try:
        return os.path.commonpath(folders)
    except ValueError:
        return ""


def root_of(recordings: Sequence[SurveyFile]) -> str:
    """The folder that the names of `find_recordings` start from."""
    path, name, _ = recordings[0]
    if name == ".":  # The folder itself could not be listed.
        return path
    parents, depth = Path(path).parents, name.count("/")
    return str(parents[depth]) if depth < len(parents) else ""


def name_below(root: str, path: str) -> str:
    """A path's name from a `common_root`. Of several drives, each becomes a folder."""
    if not root:
        return Path(path).as_posix().replace(":", "").lstrip("/")
    return os.path.relpath(path, root).replace(os.sep, "/")


def path_below(root: str, name: str) -> str:
    """The inverse of `name_below`."""
    return os.path.normpath(os.path.join(root, name) if root else name.replace("/", ":/", 1))
