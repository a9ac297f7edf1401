"""The few statements that every part of the store needs."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

#: Follows a column, and takes a JSON list as its parameter, which may be of any length.
AMONG = "IN (SELECT value FROM json_each(?))"


def read_property(database: sqlite3.Connection, name: str, default: Any = None) -> Any:
    row = database.execute("SELECT value FROM properties WHERE name = ?", (name,)).fetchone()
    return default if row is None else json.loads(row[0])


def write_property(database: sqlite3.Connection, name: str, value: object) -> None:
    database.execute("REPLACE INTO properties VALUES (?, ?)", (name, json.dumps(value)))


def put(database: sqlite3.Connection, table: str, row: Mapping[str, Any]) -> int:
    """Insert or replace a row, and give its id."""
    places = ", ".join("?" * len(row))
    statement = f"REPLACE INTO {table} ({', '.join(row)}) VALUES ({places})"
    return database.execute(statement, list(row.values())).lastrowid or 0


def select(database: sqlite3.Connection, query: str, *values: object) -> pd.DataFrame:
    """A query's rows, as Python objects."""
    cursor = database.execute(query, values)
    names = [name for name, *_ in cursor.description]
    rows = np.array(cursor.fetchall(), object).reshape(-1, len(names))
    return pd.DataFrame(rows, columns=names, dtype=object)


def advance(database: sqlite3.Connection, counter: str) -> None:
    """Increase one of the counters of `revisions`."""
    write_property(database, counter, read_property(database, counter, 0) + 1)


def revisions(database: sqlite3.Connection) -> tuple[int, int]:
    """Counters that go up whenever the verdicts change, and whenever the ranking does."""
    return read_property(database, "verdicts", 0), read_property(database, "ranking", 0)
