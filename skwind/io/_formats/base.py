"""What an annotation format is."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from skwind._validation.types import StrPath


@dataclass(frozen=True)
class Source:
    """A file to read, and how the caller wants it read."""

    text: str
    path: StrPath
    label_column: str | None = None
    other_columns: bool = False
    """Also give the columns that have no meaning here, as text, and take none for labels."""
    verdict_column: str | None = None


@dataclass(frozen=True)
class Details:
    """What some formats need to know besides the events."""

    duration: float | None = None
    species: str | None = None


@dataclass(frozen=True, kw_only=True)
class Format:
    """One program's way of keeping annotations."""

    name: str
    recognises: Callable[[str], bool]
    """Whether a file's text is in this format."""
    read: Callable[[Source], pd.DataFrame]
    """Gives an `annotation_frame`, perhaps with ``score``, ``file``, ``channel`` and ``verdict``.

    ``attrs["files"]`` may list recordings that the table says have no events.
    """
    suffixes: tuple[str, ...] = (".txt", ".csv", ".tsv")
    as_played: bool = True
    """Whether its times in a time-expanded file are those of the slowed sound, not real time."""
    write: Callable[[pd.DataFrame, Details], str] | None = None
    ending: str | None = None
    """A name that ends in this is written in this format."""
    table_name: str | None = None
    """What ``skwind detect`` calls a recording's table, from its ``stem`` or its ``name``."""
