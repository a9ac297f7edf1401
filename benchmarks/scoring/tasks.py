"""Annotated recordings as tasks, and their split into training and test halves."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd
import soundfile

from skwind.batch import read_labelled


@dataclass(frozen=True, eq=False)
class Task:
    """One kind of call to find. Any other sound in the recordings counts as background."""

    name: str
    paths: list[str]
    calls: list[pd.DataFrame]
    """For each recording: ``start`` and ``end``, and ``low`` and ``high`` if they were marked."""

    def take(self, numbers):
        """The task on some of its recordings."""
        return Task(self.name, [self.paths[n] for n in numbers], [self.calls[n] for n in numbers])

    def halves(self):
        """The numbers of the recordings in each half, which hold about as many calls."""
        counts = pd.Series([len(table) for table in self.calls])
        most_calls_first = counts.sort_values(ascending=False, kind="stable").index.tolist()
        return most_calls_first[0::2], most_calls_first[1::2]


def read_task(folder, label=None):
    """The calls with this ``label`` in a folder, or all of its calls as one kind.

    The annotations may be in any form that `skwind.batch.read_labelled` reads. A recording without
    any is taken to hold no calls.
    """
    tables = _read_folder(Path(folder).resolve())
    paths = sorted(tables)
    calls = [tables[path] for path in paths]
    if label is not None:
        calls = [table[table["label"] == label] for table in calls]

    n_with_calls = sum(len(table) > 0 for table in calls)
    if n_with_calls < 2:
        labels = sorted({str(own) for table in tables.values() for own in table["label"]})
        raise ValueError(
            f"{folder}: {n_with_calls} recording(s) hold {label or 'calls'}, but the training half "
            f"and the test half each need one. Its labels are {labels}."
        )
    has_bands = any(table["low"].notna().any() for table in calls)
    columns = ["start", "end", "low", "high"] if has_bands else ["start", "end"]
    calls = [table[columns].sort_values("start", ignore_index=True) for table in calls]
    return Task(label or Path(folder).resolve().name, paths, calls)


@cache
def _read_folder(folder):
    tables = dict(zip(*read_labelled(folder, unlabelled="empty"), strict=True))
    for path, table in tables.items():
        if "verdict" in table or "channel" in table:
            raise ValueError(
                f"{path} is only partly checked, or has calls on another channel than the first. "
                "Scoring needs every call marked, on the first channel: leave this recording out."
            )
    return tables


def list_audio(folder):
    """The sound files in a folder, at any depth, in the order of their paths."""
    suffixes = {f".{name.lower()}" for name in soundfile.available_formats()} | {".aif"}
    files = (path for path in Path(folder).resolve().rglob("*") if not path.name.startswith("."))
    paths = sorted(str(path) for path in files if path.suffix.lower() in suffixes)
    if not paths:
        raise ValueError(f"{folder} holds no sound files: give a folder of WAV, FLAC, MP3 or Ogg.")
    return paths


def split_by_source(paths, source_of=str):
    """Two halves that take the sources in turn, so that no source's clips are in both."""
    sources = sorted({source_of(path) for path in paths})
    if len(sources) < 2:
        raise ValueError(f"{paths[0]} cannot be split in two: give at least two recordings.")
    in_first = set(sources[0::2])
    first = [path for path in paths if source_of(path) in in_first]
    second = [path for path in paths if source_of(path) not in in_first]
    return first, second
