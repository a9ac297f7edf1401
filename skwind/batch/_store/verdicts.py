"""Queries on a review.

Nothing that a person decided is ever overwritten. A *mark* names an interval of one channel of a
recording, by where an event was first seen there. A *step* makes *changes* to some marks, and each
reviewer's latest change that has not been undone stands. What a learnt model proposes is kept too.
"""

import secrets
import sqlite3
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import pandas as pd

from skwind._annotations.labels import ACCEPTED, REJECTED, UNREVIEWED, VERDICT, label_keys
from skwind.batch._store.searches import UNNAMED
from skwind.batch._store.sql import put, read_property, select, write_property

ALL_CHANNELS = -1  # stands for their mean
DETECTED, PROPOSED, DRAWN = "detected", "proposed", "drawn"
UNSURE = "unsure"  # The person looked and could not tell. Outside the review it is no verdict.
HISTORY = "changes JOIN marks ON marks.id = mark JOIN steps ON steps.id = step"

_CANDIDATE_COLUMNS = ["start", "end", "low", "high", "score", "label"]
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
    """What a person says of an event."""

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
    """Whether it takes the place of what other reviewers said before."""


class Step(NamedTuple):
    """One action of a reviewer. Its ``uid`` is the same in every copy of the review."""

    uid: str
    reviewer: str
    made: str
    undone: bool


class Revisions(NamedTuple):
    """Counters that go up whenever either part of the review changes."""

    verdicts: int
    ranking: int


class Ranking(NamedTuple):
    """What the model that was last learnt has found."""

    summary: dict[str, object]
    files: pd.DataFrame
    """The recordings that it has been through."""
    candidates: pd.DataFrame


CHANGE_FIELDS = Mark._fields + Change._fields[1:]


def revisions(database: sqlite3.Connection) -> Revisions:
    return Revisions(*(read_property(database, name, 0) for name in Revisions._fields))


def standing(database: sqlite3.Connection) -> pd.DataFrame:
    """The verdict on each mark, oldest first.

    Where reviewers disagree it is "unsure", and ``disagreement`` tells who said what.
    """
    query = f"""
        SELECT mark, {", ".join(CHANGE_FIELDS)}, uid, reviewer, made FROM {HISTORY}
        WHERE changes.id IN (
            SELECT max(changes.id) FROM changes JOIN steps ON steps.id = step
            LEFT JOIN (
                SELECT mark, max(changes.id) AS overruling
                FROM changes JOIN steps ON steps.id = step
                WHERE overrules AND NOT undone GROUP BY mark
            ) USING (mark)
            WHERE NOT undone AND changes.id >= ifnull(overruling, 0) GROUP BY mark, reviewer)
        ORDER BY changes.id"""
    opinions = select(database, query).astype(_NUMBERS | {"mark": int, "channel": int})
    # A migrated verdict has no reviewer, and is most likely by whoever changes it now.
    is_followed = opinions["mark"].duplicated(keep="last")
    opinions = opinions[~(is_followed & (opinions["reviewer"] == ""))]

    is_decided = opinions[VERDICT].isin([ACCEPTED, REJECTED])
    decided_last = opinions.loc[is_decided.sort_values(kind="stable").index]
    verdicts = decided_last.drop_duplicates("mark", keep="last").sort_index()
    decided = opinions[is_decided]
    shared = decided[decided["mark"].duplicated(keep=False)]
    disagreements = {mark: _disagreement(rows) for mark, rows in shared.groupby("mark")}
    verdicts["disagreement"] = verdicts["mark"].map(disagreements).astype(object).fillna("")
    verdicts.loc[verdicts["disagreement"] != "", VERDICT] = UNSURE
    return verdicts[verdicts[VERDICT] != UNREVIEWED].reset_index(drop=True)


def _disagreement(opinions: pd.DataFrame) -> str:
    """Such as "one: accepted as ruru; two: rejected". Empty if they agree."""
    is_accepted = opinions[VERDICT] == ACCEPTED
    kinds = set(label_keys(opinions[is_accepted])) - set(UNNAMED)
    if opinions[VERDICT].nunique() == 1 and len(kinds) <= 1:
        return ""
    said = opinions[VERDICT].mask(is_accepted, f"{ACCEPTED} as " + opinions["label"])
    return "; ".join(sorted(opinions["reviewer"] + ": " + said))


def step_uids(database: sqlite3.Connection) -> set[str]:
    """Every step that this review knows of, whether or not it still stands."""
    return {uid for (uid,) in database.execute("SELECT uid FROM steps")}


def record(database: sqlite3.Connection, changes: Sequence[Change], reviewer: str) -> int:
    """Make one step, and give its number."""
    made = datetime.now(UTC).isoformat(timespec="seconds")
    return add_step(database, Step(secrets.token_hex(8), reviewer, made, False), changes)


def undo(database: sqlite3.Connection, step: int | None) -> int | None:
    """Take back a step, by default the latest. Give its number, if there was one."""
    if step is None:
        (step,) = database.execute("SELECT max(id) FROM steps WHERE NOT undone").fetchone()
    update = "UPDATE steps SET undone = 1 WHERE id = ? AND NOT undone"
    if step is None or not database.execute(update, (step,)).rowcount:
        return None
    _note_change(database, step)
    return step


def add_step(database: sqlite3.Connection, step: Step, changes: Iterable[Change]) -> int:
    number = put(database, "steps", step._asdict())
    for change in changes:
        mark = _mark_number(database, change.mark)
        put(database, "changes", change._asdict() | {"mark": mark, "step": number})
    _note_change(database, number)
    return number


def _mark_number(database: sqlite3.Connection, mark: Mark) -> int:
    """A mark is the same whatever its recording is called."""
    same = " AND ".join(f"{name} = ?" for name in Mark._fields[:-1])
    row = database.execute(f"SELECT id FROM marks WHERE {same}", mark[:-1]).fetchone()
    return row[0] if row else put(database, "marks", mark._asdict())


def _note_change(database: sqlite3.Connection, step: int) -> None:
    advance(database, "verdicts")
    if read_property(database, "unlogged") is None:
        write_property(database, "unlogged", step)
    else:  # Several steps have changed, so the log is written anew.
        write_property(database, "log", None)


def advance(database: sqlite3.Connection, revision: str) -> None:
    write_property(database, revision, read_property(database, revision, 0) + 1)


def read_ranking(database: sqlite3.Connection) -> Ranking:
    candidates = select(database, "SELECT * FROM candidates")
    types = dict.fromkeys(_CANDIDATE_COLUMNS[:-1], float) | {"id": int}
    summary = read_property(database, "learnt", {})
    return Ranking(summary, select(database, "SELECT * FROM ranked"), candidates.astype(types))


def start_ranking(database: sqlite3.Connection, summary: dict[str, object]) -> None:
    """Note that a new model was learnt, and forget what the last one found."""
    write_property(database, "learnt", summary)
    database.execute("DELETE FROM ranked")
    database.execute("DELETE FROM candidates")
    advance(database, "ranking")


def add_ranking(
    database: sqlite3.Connection, found: dict[tuple[str, int, str], pd.DataFrame]
) -> None:
    """Keep the model's events, by the fingerprint, the channel and the name of their recording."""
    insert = "INSERT INTO candidates VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)"
    for sound, events in found.items():
        if database.execute("INSERT OR IGNORE INTO ranked VALUES (?, ?, ?)", sound).rowcount:
            rows = events[_CANDIDATE_COLUMNS].itertuples(index=False, name=None)
            database.executemany(insert, (sound[:2] + row for row in rows))
    advance(database, "ranking")
