"""Queries on the runs that a survey is made of."""

import sqlite3

import pandas as pd

from skwind.batch._store.analyses import IS_CURRENT
from skwind.batch._store.sql import select


def read_runs(database: sqlite3.Connection) -> pd.DataFrame:
    """Each run, with how many ``recordings`` it covered and in how many it is ``current``."""
    query = f"""
        SELECT *, (SELECT count(*) FROM run_recordings WHERE run = runs.id) AS recordings
        FROM runs LEFT JOIN (
            SELECT run AS id, count(*) AS current FROM analyses
            WHERE {IS_CURRENT} AND fingerprint IN (SELECT fingerprint FROM files) GROUP BY run
        ) USING (id) ORDER BY id"""
    return select(database, query)


def files_of_run(database: sqlite3.Connection, run: int) -> list[str]:
    """The present names of the recordings that a run covered."""
    query = "SELECT file FROM files JOIN run_recordings USING (fingerprint) WHERE run = ?"
    return [file for (file,) in database.execute(query, (run,))]
