"""Queries on a review.

Nothing that a person decided is ever overwritten. A *mark* names an interval of one channel of a
recording, by where an event was first seen there. A *step* makes *changes* to some marks, and each
reviewer's latest change that has not been undone applies. Renaming a label is a step too.
"""

import math
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import pandas as pd

from skwind._annotations.labels import ACCEPTED, CHECKED, REJECTED, UNREVIEWED, VERDICT, label_keys
from skwind.batch._store.searches import UNNAMED
from skwind.batch._store.sql import advance, put, read_property, select, write_property

ALL_CHANNELS = -1  # the mean of all channels
DETECTED, PROPOSED, DRAWN = "detected", "proposed", "drawn"
UNSURE = "unsure"  # The person looked and could not tell. Outside the review it is no verdict.
RENAMED = "renamed"  # This change is on no recording, and gives its mark's label another name.

_VERDICTS = (ACCEPTED, REJECTED, UNSURE, CHECKED, UNREVIEWED, RENAMED)
_SOURCES = (DETECTED, PROPOSED, DRAWN, RENAMED)
_HISTORY = "changes JOIN marks ON marks.id = mark JOIN steps ON steps.id = step"
_NUMBERS = dict.fromkeys(["found_start", "found_end", "start", "end", "low", "high"], float)


class Mark(NamedTuple):
    """An event as it was first seen, and the sound that it is in."""

    fingerprint: str
    channel: int
    found_start: float
    found_end: float
    found_label: str
    source: str
    file: str
    """What the recording was called then."""


class Change(NamedTuple):
    """A reviewer's verdict on an event, with the box and the label that they gave it."""

    mark: Mark
    start: float
    end: float
    low: float
    high: float
    label: str
    verdict: str
    note: str = ""
    search: str = ""
    """The `Search.band` that had this label, so that the verdict can follow if it is renamed."""
    overrules: bool = False
    """Whether it takes the place of what other reviewers decided before."""


class Step(NamedTuple):
    """One action of a reviewer. Its ``uid`` is the same in every copy of the review."""

    uid: str
    reviewer: str
    made: str
    undone: bool


CHANGE_FIELDS = Mark._fields + Change._fields[1:]
History = list[tuple[Step, list[Change]]]
_FIELD_TYPES = Step.__annotations__ | Mark.__annotations__ | Change.__annotations__


def parse_step(
    step: Mapping[str, Any], changes: Iterable[Mapping[str, Any]]
) -> tuple[Step, list[Change]]:
    """One step from the values of its fields. Raises ValueError if any is impossible."""
    parsed = []
    for change in changes:
        if not change["found_start"] <= change["found_end"] or not change["start"] <= change["end"]:
            raise ValueError("an event ends before it starts")
        if change[VERDICT] not in _VERDICTS or change["source"] not in _SOURCES:
            raise ValueError("a verdict or its source is unknown")
        mark = Mark(*_typed_values(change, Mark._fields))
        parsed.append(Change(mark, *_typed_values(change, Change._fields[1:])))
    return Step(*_typed_values(step, Step._fields)), parsed


def _typed_values(row: Mapping[str, Any], names: Sequence[str]) -> Iterator[Any]:
    for name in names:
        value, kind = row[name], _FIELD_TYPES[name]
        if kind is float:
            is_unknown_band = value is None and name in ("low", "high")
            is_valid = is_unknown_band or (type(value) in (int, float) and not math.isnan(value))
        else:
            is_valid = value in (0, 1) if kind is bool else type(value) is kind
        if not is_valid:
            raise ValueError(f"{name} is {value!r}")
        yield value


def read_history(database: sqlite3.Connection, step: int | None = None) -> History:
    """One step, or all in order. Raises DatabaseError if a value is damaged."""
    condition = "1" if step is None else f"step = {step}"
    fields = Step._fields + CHANGE_FIELDS
    query = f"SELECT {', '.join(fields)} FROM {_HISTORY} WHERE {condition} ORDER BY changes.id"
    rows = (dict(zip(fields, row, strict=True)) for row in database.execute(query))
    history = []
    try:
        for _, group in groupby(rows, itemgetter("uid")):
            changes = list(group)
            history.append(parse_step(changes[0], changes))
    except (ValueError, TypeError) as error:
        raise sqlite3.DatabaseError(f"a verdict is impossible: {error}") from error
    return history


def current_verdicts(database: sqlite3.Connection) -> pd.DataFrame:
    """The verdict on each mark, oldest first.

    Where reviewers disagree it is "unsure", and ``disagreement`` says who decided what.
    """
    query = f"""
        SELECT mark, {", ".join(CHANGE_FIELDS)}, uid, reviewer, made FROM {_HISTORY}
        WHERE verdict != '{RENAMED}' AND changes.id IN (
            SELECT max(changes.id) FROM changes JOIN steps ON steps.id = step
            LEFT JOIN (
                SELECT mark, max(changes.id) AS overruling
                FROM changes JOIN steps ON steps.id = step
                WHERE overrules AND NOT undone GROUP BY mark
            ) USING (mark)
            WHERE NOT undone AND changes.id >= ifnull(overruling, 0) GROUP BY mark, reviewer)
        ORDER BY changes.id"""
    latest = select(database, query).astype(_NUMBERS | {"mark": int, "channel": int})
    # A migrated verdict has no reviewer, and is most likely by whoever changes it now.
    is_followed = latest["mark"].duplicated(keep="last")
    latest = latest[~(is_followed & (latest["reviewer"] == ""))]

    is_decided = latest[VERDICT].isin([ACCEPTED, REJECTED])
    decided_last = latest.loc[is_decided.sort_values(kind="stable").index]
    verdicts = decided_last.drop_duplicates("mark", keep="last").sort_index()
    decided = latest[is_decided]
    shared = decided[decided["mark"].duplicated(keep=False)]
    disagreements = {mark: _disagreement(rows) for mark, rows in shared.groupby("mark")}
    verdicts["disagreement"] = verdicts["mark"].map(disagreements).astype(object).fillna("")
    verdicts.loc[verdicts["disagreement"] != "", VERDICT] = UNSURE
    return verdicts[verdicts[VERDICT] != UNREVIEWED].reset_index(drop=True)


def _disagreement(latest: pd.DataFrame) -> str:
    """Such as "one: accepted as ruru; two: rejected". Empty if they agree."""
    is_accepted = latest[VERDICT] == ACCEPTED
    kinds = set(label_keys(latest[is_accepted])) - set(UNNAMED)
    if latest[VERDICT].nunique() == 1 and len(kinds) <= 1:
        return ""
    decisions = latest[VERDICT].mask(is_accepted, f"{ACCEPTED} as " + latest["label"])
    return "; ".join(sorted(latest["reviewer"] + ": " + decisions))


def renamings(database: sqlite3.Connection) -> list[tuple[str, str]]:
    """The old and the new name of each renaming of a label, in order."""
    query = f"""SELECT found_label, label FROM {_HISTORY}
                WHERE verdict = '{RENAMED}' ORDER BY changes.id"""
    return database.execute(query).fetchall()


def step_uids(database: sqlite3.Connection) -> set[str]:
    """Every step that this review knows of, undone or not."""
    return {uid for (uid,) in database.execute("SELECT uid FROM steps")}


def record(database: sqlite3.Connection, changes: Sequence[Change], reviewer: str) -> int:
    """Make one step, and give its number."""
    made = datetime.now(UTC).isoformat(timespec="seconds")
    return add_step(database, Step(secrets.token_hex(8), reviewer, made, False), changes)


def undo(database: sqlite3.Connection, step: int | None) -> int | None:
    """Take back a step, by default the latest. Give its number, if there was one.

    A renaming is never undone, because later verdicts hold the new name.
    """
    query = f"""SELECT max(step) FROM changes JOIN steps ON steps.id = step
                WHERE NOT undone AND verdict != '{RENAMED}' AND step = ifnull(?, step)"""
    (step,) = database.execute(query, (step,)).fetchone()
    if step is None:
        return None
    database.execute("UPDATE steps SET undone = 1 WHERE id = ?", (step,))
    _mark_for_log(database, step)
    return step


def add_step(database: sqlite3.Connection, step: Step, changes: Iterable[Change]) -> int:
    number = put(database, "steps", step._asdict())
    for change in changes:
        mark = _mark_number(database, change.mark)
        put(database, "changes", change._asdict() | {"mark": mark, "step": number})
    _mark_for_log(database, number)
    return number


def _mark_number(database: sqlite3.Connection, mark: Mark) -> int:
    """A mark is the same whatever its recording is called."""
    same = " AND ".join(f"{name} = ?" for name in Mark._fields[:-1])
    row = database.execute(f"SELECT id FROM marks WHERE {same}", mark[:-1]).fetchone()
    return row[0] if row else put(database, "marks", mark._asdict())


def _mark_for_log(database: sqlite3.Connection, step: int) -> None:
    advance(database, "verdicts")
    if read_property(database, "unlogged") is None:
        write_property(database, "unlogged", step)
    else:  # Several steps have changed, so the log is written anew.
        write_property(database, "log", None)
