"""File names: how the store spells them, which recording one means, and those of backups."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

from skwind.batch._find.audio_files import AUDIO_SUFFIXES

_WORD_AFTER_NAME = re.compile(r"[ _-](labels?|annotations?|selections?)$")
# A table spells out in this way each byte of a name that is not valid Unicode.
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")
_DISPLACED = re.compile(r" \(earlier \d+\)(?=(\.[^./]*)?$)")


def displaced_name(name: str, number: int) -> str:
    """What a survey calls a recording whose file now holds other sound."""
    stem, suffix = os.path.splitext(name)
    return f"{stem} (earlier {number}){suffix}"


def name_before_displacement(name: str) -> str:
    return _DISPLACED.sub("", name)


def as_in_tables(name: str) -> str:
    """A name as the store and the tables spell it, which is always valid Unicode."""
    return name.encode(errors="backslashreplace").decode()


def as_on_disk(name: str) -> str:
    """The inverse of `as_in_tables`."""
    return _ESCAPED_BYTE.sub(lambda found: chr(int(found[1], 16)), name)


class NameMatch(NamedTuple):
    name: str
    whole: bool  # Whether every folder in the recording's name matched too.


class NameIndex:
    """Finds recordings by the end of their paths, which may have been written on Windows."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_file: dict[str, list[str]] = defaultdict(list)
        self._by_stem: dict[str, list[str]] = defaultdict(list)
        for name in names:
            file = _parts(name)[-1]
            self._by_file[file].append(name)
            self._by_stem[os.path.splitext(file)[0]].append(name)

    def of_file(self, path: str) -> list[NameMatch]:
        """The recordings whose names have the most in common with the end of ``path``."""
        *folders, file = _parts(path)
        names = self._by_file.get(file) or self._by_stem.get(file, [])
        stem, suffix = os.path.splitext(file)
        if not names and suffix in AUDIO_SUFFIXES:  # Converted since it was labelled.
            names = self._by_stem.get(stem, [])

        n_shared = {name: _shared_end(folders, _folders(name)) for name in names}
        most_shared = max(n_shared.values(), default=0)
        matches = []
        for name in names:
            if n_shared[name] == most_shared:
                matches.append(NameMatch(name, whole=most_shared == len(_folders(name))))
        whole_matches = [match for match in matches if match.whole]
        return whole_matches or matches

    def certain_name(self, path: str) -> str | None:
        """The recording that ``path`` means, if only one matches, and in all of its folders."""
        matches = self.of_file(path)
        if len(matches) == 1 and matches[0].whole:
            return matches[0].name
        return None

    def of_table(self, path: str) -> list[NameMatch]:
        """The recordings that a table is named after, as in NAME.Table.1.selections.txt.

        The longest stem that matches a recording and its folders wins, or else the longest that
        matches at all.
        """
        folder, name = os.path.split(path)
        first_found: list[NameMatch] = []
        for stem in _stems(name):
            matches = self.of_file(os.path.join(folder, stem))
            if matches and matches[0].whole:
                return matches
            if not first_found:
                first_found = matches
        return first_found


def _stems(name: str) -> Iterator[str]:
    """What a table's recording may be called, the longest first."""
    while "." in name:
        name = name.rpartition(".")[0]
        yield name
        yield _WORD_AFTER_NAME.sub("", name.lower())


def _parts(path: str) -> list[str]:
    return re.split(r"[\\/]", unicodedata.normalize("NFC", path).casefold())


def _folders(path: str) -> list[str]:
    return _parts(path)[:-1]


def _shared_end(folders: list[str], others: list[str]) -> int:
    """How many folders two paths have in common, counted from the deepest."""
    n_shared = 0
    for folder, other in zip(reversed(folders), reversed(others), strict=False):
        if folder != other:
            break
        n_shared += 1
    return n_shared


def backup_path(path: Path, reason: str, number: int) -> Path:
    """Such as detections.earlier-1.csv."""
    stem, _, suffixes = path.name.partition(".")
    return path.with_name(f"{stem}.{reason}-{number}.{suffixes}")


def free_backup_path(path: Path, reason: str) -> Path:
    """The first `backup_path` that does not exist yet."""
    names = (backup_path(path, reason, number) for number in count(1))
    return next(name for name in names if not name.exists())
