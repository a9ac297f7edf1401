"""Check what a person says of an event, and put it in the store."""

import getpass
import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral
from typing import Any

import pandas as pd

from skwind._annotations.labels import ACCEPTED, CHECKED, UNREVIEWED, VERDICT, label_key
from skwind._validation.parameters import check_number
from skwind.batch._find.names import as_in_tables
from skwind.batch._store.legacy import present_mark
from skwind.batch._store.renaming import rename
from skwind.batch._store.reviewed_run import ReviewedRun
from skwind.batch._store.verdict_matching import BOX, as_text
from skwind.batch._store.verdicts import DRAWN, UNSURE, Change, Mark, record

_LONGEST_LABEL, _LONGEST_NOTE = 200, 2000  # characters
_DECIMALS = 6  # as in detections.csv


class VerdictWriter:
    """Each method makes one step, which is on disk when it returns. `undo` takes its number."""

    def __init__(self, run: ReviewedRun, reviewer: str | None) -> None:
        self._run = run
        self.reviewer = (
            _login_name() if reviewer is None else _one_line("a reviewer's name", reviewer)
        )

    def give(
        self,
        events: int | Iterable[int],
        verdict: str,
        label: str | None = None,
        note: str | None = None,
    ) -> int:
        """The same verdict, and perhaps the same new label and note, for each of these events."""
        rows = self.rows(events)
        if verdict != UNREVIEWED and (rows[VERDICT] == CHECKED).any():
            raise ValueError("a checked interval is not an event; it can only be cleared")
        if label is not None:
            rows = rows.assign(label=self._spelling(label))
        return self._record(rows, verdict, _note(note), is_moved=False)

    def move(
        self, event: int, start: float, end: float, low: float | None, high: float | None
    ) -> int:
        rows = self.rows([event])
        start, end = self._times(rows["file"].iloc[0], start, end)
        rows = rows.assign(start=start, end=end)
        if rows[VERDICT].iloc[0] == CHECKED:
            return self._record(rows, CHECKED, None, is_moved=True)
        if low is not None or high is not None:
            low, high = _band(low, high)
            rows = rows.assign(low=low, high=high)
        return self._record(rows, ACCEPTED, None, is_moved=True)

    def add(
        self,
        file: str,
        start: float,
        end: float,
        low: float | None,
        high: float | None,
        label: str,
        verdict: str,
        note: str | None = None,
    ) -> int:
        """A drawn call, or a checked interval."""
        start, end = self._times(file, start, end)
        if verdict != CHECKED:
            label = self._spelling(label)
        file = self._run.original(file)
        mark = Mark(*self._run.fingerprints.of(file), start, end, label, DRAWN, file)
        said = start, end, *_band(low, high), label, verdict
        change = Change(mark, *said, _note(note) or "", self._search(file, label))
        return self._run.store.write(_record_step, [change], self.reviewer)

    def rename(self, old: str, new: str) -> None:
        """Give a label another name, on every event that has it."""
        old, new = _one_line("a label", old), _one_line("a label", new)
        in_use = {label_key(label): label for label in self._run.table()["label"].unique() if label}
        if label_key(old) not in in_use:
            known = ", ".join(map(repr, sorted(in_use.values()))) or "none"
            raise ValueError(f"no event has the label {old!r}; the labels are: {known}")
        if label_key(old) != label_key(new):
            detected = set(map(label_key, self._run.detections["label"].unique()))
            if {label_key(old), label_key(new)} <= detected:
                raise ValueError(
                    f"the run has detections of both {old!r} and {new!r}, and under one name a "
                    "call that both found would count twice; choose another name"
                )
            new = in_use.get(label_key(new), new)
        self._run.store.write(rename, old, new, self.reviewer)

    def rows(self, events: int | Iterable[int]) -> pd.DataFrame:
        """The events with these numbers, as they now stand."""
        numbers = list(events) if isinstance(events, Iterable) else [events]
        table = self._run.table()
        for number in numbers:
            if isinstance(number, bool) or not isinstance(number, Integral):
                raise ValueError(f"{number!r} is not an event's number; give those of an index")
            if number not in table.index:
                raise ValueError(
                    f"event {number} is not listed now: it was removed, or a newer model has "
                    "replaced the one that proposed it. Select the events again"
                )
        rows = as_text(table.loc[numbers])
        return rows.assign(
            found_start=rows["start"], found_end=rows["end"], found_label=rows["label"]
        )

    def _record(self, rows: pd.DataFrame, verdict: str, note: str | None, *, is_moved: bool) -> int:
        """An event that joins several has the marks of them all, and each keeps its own box."""
        standing = self._run.verdicts
        earlier_of = defaultdict(list)
        for earlier in standing[standing["event"].isin(rows.index)].to_dict("records"):
            earlier_of[earlier["event"]].append(earlier)

        changes = []
        for number, row in zip(rows.index, rows.to_dict("records"), strict=True):
            file, label = row["file"], row["label"]
            for earlier in earlier_of[number] or [self._unmarked(row)]:
                said = verdict
                if verdict == UNREVIEWED and row[VERDICT] and not earlier_of[number]:
                    # Its verdict comes from a table or a wider event, and would stay.
                    said = UNSURE
                box = row if is_moved else earlier
                change = Change(
                    mark=Mark(*(earlier[name] for name in Mark._fields)),
                    **{name: box[name] for name in BOX},
                    label=label,
                    verdict=said,
                    note=earlier["note"] if note is None else note,
                    search=self._search(file, label),
                    overrules=verdict == UNREVIEWED or bool(earlier["disagreement"]),
                )
                changes.append(change)
        return self._run.store.write(_record_step, changes, self.reviewer)

    def _unmarked(self, row: dict[str, Any]) -> dict[str, Any]:
        """What stands in for the earlier verdict on an event that has none."""
        fingerprint, channel = self._run.fingerprints.of(row["file"])
        return row | {
            "fingerprint": fingerprint,
            "channel": channel,
            "note": "",
            "disagreement": "",
        }

    def _search(self, file: str, label: str) -> str:
        searches = self._run.files.at[file, "searches"]
        return next((search.band for search in searches if search.is_for(label)), "")

    def _times(self, file: str, start: float, end: float) -> tuple[float, float]:
        """Checked, and cut to the recording's length where that can be known."""
        start = check_number("start", start, closed=True, hint=", in seconds")
        end = check_number("end", end, start, hint=", in seconds")
        duration = self._run.duration(file)
        if start >= duration:
            raise ValueError(
                f"start={start:g} is past the end of {file}, which lasts {duration:g} s"
            )
        if end > duration:
            end = duration
        return round(start, _DECIMALS), round(end, _DECIMALS)

    def _spelling(self, label: str) -> str:
        """A label that is in use keeps its spelling, so that "Ruru" and "ruru" count as one."""
        label = _one_line("a label", label)
        in_use = self._run.table()["label"].unique()
        return next((known for known in in_use if label_key(known) == label_key(label)), label)


def _record_step(database: sqlite3.Connection, changes: list[Change], reviewer: str) -> int:
    changes = [change._replace(mark=present_mark(database, change.mark)) for change in changes]
    return record(database, changes, reviewer)


def _one_line(what: str, text: str) -> str:
    is_text = isinstance(text, str) and " ".join(text.split()).isprintable()
    if not is_text or not 0 < len(text.strip()) <= _LONGEST_LABEL:
        raise ValueError(f"{what} must be text of 1 to {_LONGEST_LABEL} characters")
    return " ".join(text.split())


def _note(note: str | None) -> str | None:
    if note is not None and (not isinstance(note, str) or len(note) > _LONGEST_NOTE):
        raise ValueError(f"a note must be text of at most {_LONGEST_NOTE} characters")
    return note and as_in_tables(note.strip())


def _login_name() -> str:
    with suppress(OSError, KeyError, ImportError):  # Which of these it is depends on the system.
        return as_in_tables(getpass.getuser())
    return "unknown"


def _band(low: float | None, high: float | None) -> tuple[float, float]:
    if low is None and high is None:
        return math.nan, math.nan
    low = check_number("low", low, closed=True, hint=", in Hz")
    high = check_number("high", high, low, hint=", in Hz")
    return round(low, _DECIMALS), round(high, _DECIMALS)
