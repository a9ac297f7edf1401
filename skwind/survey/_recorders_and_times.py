"""Find each detection's recorder, and its time by a common clock.

It takes the table of detections and, if there is one, the run's table of recordings. The recorder
comes from a column or from the file's path. The time comes from a column, from that table, or from
the file's name. `check_effort` warns if the recorders did not all run together.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from skwind._audio.clock import time_in_name
from skwind.survey._checks import find_column
from skwind.survey._verdicts import as_words

_TO_THE_SECOND = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")
_FRACTION_OF_A_SECOND = r":\d\d[.,]\d*[1-9]"
_NOT_IN_A_WORD = r"(?![^\W_])"  # No letter or digit follows, so "hut1" does not begin "hut12".
_ENOUGH_EFFORT = 0.9  # of the longest recorder's time. Cards and batteries never last quite alike.
_NO_RECORDER = -1


def _key(text: str) -> str:
    """Without case, or the leading zeros that a spreadsheet drops."""
    return re.sub(r"^0+(?=\d)", "", unicodedata.normalize("NFC", text).casefold())


def _recorder_of(file: str, keys: dict[str, int]) -> int:
    """The number of a file's recorder, given each recorder's number by its `_key`."""
    *folders, name = map(_key, re.split(r"[\\/]", file))
    found = {folder for folder in folders if folder in keys}
    beginnings = [key for key in keys if re.match(re.escape(key) + _NOT_IN_A_WORD, name)]
    if beginnings:
        found.add(max(beginnings, key=len))  # "hut_2_0001.wav" is hut_2's, and not hut's.
    if len(found) > 1:
        raise ValueError(
            f"{file!r} could belong to recorder {' or '.join(sorted(found))}. Add a column "
            "'recorder' to the detections."
        )
    return keys[found.pop()] if found else _NO_RECORDER


def recorders_of(files: Iterable[str], names: list[str], *, whole: bool = False) -> np.ndarray:
    """The recorder that names a folder of each file, or begins its name; -1 if none does.

    With ``whole``, ``files`` are themselves names of recorders.
    """
    keys = {_key(name): number for number, name in enumerate(names)}
    if len(keys) < len(names):
        raise ValueError("Two recorders' names differ only in case or leading zeros. Rename one.")
    # A file has many detections, so each is looked up only once.
    codes, distinct = pd.factorize(pd.Series(files, dtype=object))
    if whole:
        found = [keys.get(_key(name), _NO_RECORDER) for name in distinct]
    else:
        found = [_recorder_of(file, keys) for file in distinct]
    return np.array(found, dtype=int)[codes]


def find_recorders(events: pd.DataFrame, names: list[str]) -> np.ndarray:
    """The number of each event's recorder."""
    column = find_column(events.columns, ("recorder", "file"))
    if column is None:
        raise ValueError(
            "The detections do not say where they were made. Add a column 'recorder' or 'file'."
        )
    sources = as_words(events[column])
    holds_files = str(column).strip().lower() == "file"
    numbers = recorders_of(sources, names, whole=not holds_files)
    unmatched = sources[numbers == _NO_RECORDER]
    if len(unmatched):
        raise ValueError(
            f"No recorder matches {unmatched.iloc[0]!r}. A recorder's name must be a "
            f"folder of the file, or begin the file's name; the recorders are {names[:20]}. Add "
            "its position, or remove its detections."
        )
    return numbers


def _parse(text: str) -> datetime | None:
    if _TO_THE_SECOND.match(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    return None


def _time_in_name(file: str) -> datetime | None:
    return time_in_name(re.split(r"[\\/]", file)[-1])


def find_times(
    events: pd.DataFrame, recorders: np.ndarray, recordings: pd.DataFrame | None
) -> pd.Index:
    """When each event began: clock times, or seconds if every recorder has a single file.

    A ``time`` that a spreadsheet has reformatted or rounded gives way to the file's own start.
    """
    blank = pd.Series("", events.index)
    files = as_words(events.get("file", blank))
    column = events.get(find_column(events.columns, ("time",)), blank)
    stated = as_words(column)
    file_starts = _file_starts(set(files), recordings)
    # The stated times were rounded if the starts have fractions of a second, and they have none.
    is_exact = (
        pd.api.types.is_datetime64_any_dtype(column)
        or not (events["start"] % 1).any()
        or stated.str.contains(_FRACTION_OF_A_SECOND).any()
    )

    times = []
    for file, text, start in zip(files, stated, events["start"], strict=True):
        time = _parse(text)
        file_began = file_starts[file]
        if file_began and not (time and is_exact):
            time = file_began + pd.Timedelta(seconds=start)
        times.append(time)

    known = [time for time in times if time]
    if len(known) == len(times):
        return _clock_index(known)

    # Seconds will do in place of clock times only if no detection has one, and each recorder has a
    # single file for them to count from.
    max_files = files.groupby(recorders).nunique().max()
    if known or stated.ne("").any() or max_files > 1:
        row = times.index(None)
        clue = f" (its time is {stated.iloc[row]!r})" if stated.iloc[row] else ""
        raise ValueError(
            f"The clock time of a detection in {files.iloc[row]!r} is not known{clue}, so it "
            "cannot be compared with other recorders'. Fill in the column 'time' as "
            "2024-01-31T21:00:05.250, or name the recordings as RECORDER_20240131_210000.wav."
        )
    if files.ne("").any():
        warnings.warn(
            "The recordings have no clock times, so all were taken to start at the same moment.",
            stacklevel=4,
        )
    return pd.Index(events["start"], name="start")


def _file_starts(files: set[str], recordings: pd.DataFrame | None) -> dict[str, datetime | None]:
    """When each file began: by the table of recordings, or else by its name."""
    listed = {}
    if recordings is not None:
        listed = recordings.set_index("file")["start_time"].to_dict()
    starts = {}
    for file in files:
        starts[file] = _parse(listed.get(file, "")) or _time_in_name(file)
    return starts


def _clock_index(times: list[datetime]) -> pd.DatetimeIndex:
    """The times as an index, in UTC if they have zones."""
    n_zoned = sum(time.tzinfo is not None for time in times)
    if 0 < n_zoned < len(times):
        raise ValueError(
            "Some detections' times have a time zone and some have none, so they cannot be "
            "compared. Give all of them one, or none, in the column 'time'."
        )
    return pd.DatetimeIndex(pd.to_datetime(times, utc=n_zoned > 0), name="time")


def _time_covered(recordings: pd.DataFrame) -> float:
    """The seconds in which at least one recorder ran, as far as clock times are known."""
    spans = []
    for text, length in zip(recordings["start_time"], recordings["duration"], strict=True):
        if length > 0 and (began := _parse(text)):
            start = pd.Timestamp(began).timestamp()
            spans.append((start, start + length))

    covered = 0.0
    reached = -np.inf
    for start, end in sorted(spans):
        covered += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return covered


def check_effort(heard: np.ndarray, names: list[str], recordings: pd.DataFrame | None) -> None:
    """Warn of recorders that were not running throughout, which the model takes for distant."""
    if recordings is not None:
        numbers = recorders_of(recordings["file"], names)
        in_survey = numbers != _NO_RECORDER
        durations = recordings["duration"].fillna(0)[in_survey]
        seconds = np.bincount(numbers[in_survey], weights=durations, minlength=len(names))
        if seconds.any():
            if problem := _uneven_effort(seconds, names, recordings[in_survey]):
                warnings.warn(
                    f"{problem} The model needs all to run together: remove these, or keep only "
                    "the common time.",
                    stacklevel=4,
                )
            return

    # Without the recordings' lengths, the only sign is a recorder with no detections.
    silent = [name for number, name in enumerate(names) if number not in heard]
    if len(heard) and silent:
        warnings.warn(
            f"Nothing was detected at {', '.join(silent)}. That counts as evidence that calls "
            "were far away, so remove any recorder that was not running.",
            stacklevel=4,
        )


def _uneven_effort(seconds: np.ndarray, names: list[str], recordings: pd.DataFrame) -> str:
    """What shows that the recorders, with these ``seconds`` of audio each, did not run together."""
    longest = seconds.max()
    short = np.flatnonzero(seconds < _ENOUGH_EFFORT * longest)
    if len(short):
        shares = ", ".join(f"{names[number]} {seconds[number] / longest:.0%}" for number in short)
        return f"Some recorders have less audio than the rest ({shares})."
    whole_survey = _time_covered(recordings)
    if longest < _ENOUGH_EFFORT * whole_survey:
        return (
            "By their clocks the recorders ran at different times: none covers more than "
            f"{longest / whole_survey:.0%} of the survey. Check the clocks and their time zones."
        )
    return ""
