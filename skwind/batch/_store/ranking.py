"""Queries on what the latest model that was trained on a review found in the recordings."""

import sqlite3
from typing import NamedTuple

import pandas as pd

from skwind.batch._store.sql import advance, read_property, select, write_property

_CANDIDATE_COLUMNS = ["start", "end", "low", "high", "score", "label"]


class Ranking(NamedTuple):
    """The model's summary, the recordings that it has scored, and its events in those."""

    summary: dict[str, object]
    files: pd.DataFrame
    candidates: pd.DataFrame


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
