"""Raven's selection tables, which BirdNET also writes."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind.io._events import Event, each_event
from skwind.io._formats.base import Details, Format, Source
from skwind.io._formats.columns import KNOWN, USUAL, has_columns, read_columns, without_empty_rows
from skwind.io._tables import Table, format_row, parse_table

_FILE = ("Begin Path", "Begin File")
_OFFSET = "File Offset (s)"
# Raven rounds the offset more than the begin time, so a smaller difference (s) is no shift.
_MIN_SHIFT = 0.01
_HEADER = (
    *("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)"),
    *("Low Freq (Hz)", "High Freq (Hz)", "Annotation"),
)


def _recognises(text: str) -> bool:
    own = ("Begin Time (s)", "Selection", "View", _OFFSET, *_FILE)
    return has_columns(text, USUAL.start, own)


def _read(source: Source) -> pd.DataFrame:
    table, files = without_empty_rows(parse_table(source.text, source.path, KNOWN), USUAL)
    events = read_columns(table, source, USUAL)
    if table.has("Channel"):
        events["channel"] = table.numbers("Channel", required=False) - 1
    once = _first_of_each_selection(table, events)
    _count_from_own_file(table, events)
    events = events.iloc[once].reset_index(drop=True)
    events.attrs["files"] = files
    return events


def _first_of_each_selection(table: Table, events: pd.DataFrame) -> list[int]:
    """Raven lists a selection once per view. The spectrogram's row is the one with its band."""
    if not table.has("View") and not table.has("Selection"):
        return list(range(len(events)))
    blank = [""] * len(events)
    numbers = table.text("Selection") if table.has("Selection") else blank
    views = table.text("View") if table.has("View") else blank
    files = events.get("file", numbers)
    channels = np.array(events.get("channel", np.zeros(len(events))))
    # Rows with the same number and times are still two selections if they differ within one view.
    rows = events.assign(number=numbers, file=files, view=views, channel=channels)
    identity = ["number", "file", "start", "end"]
    contents = rows.groupby(["low", "high", "label"], dropna=False, sort=False).ngroup()
    in_one_view = [rows[name] for name in (*identity, "view", "channel")]
    rows["rank"] = contents.groupby(in_one_view, dropna=False).rank("dense")
    selections = rows[[*identity, "rank"]].itertuples(index=False, name=None)

    chosen: dict[tuple, int] = {}
    for row, selection in enumerate(selections):
        if selection not in chosen:
            chosen[selection] = row
            continue
        earlier = chosen[selection]
        if channels[earlier] != channels[row]:
            channels[[earlier, row]] = np.nan  # It is drawn on several, so it is on none alone.
        if views[earlier].lower().startswith("waveform"):
            chosen[selection] = row
    if "channel" in events:
        events["channel"] = channels
    return list(chosen.values())


def _count_from_own_file(table: Table, events: pd.DataFrame) -> None:
    """Make each event's times count from the start of its own file."""
    if not table.has(_OFFSET):
        if table.has(*_FILE) and events["file"].nunique() > 1:
            raise ValueError(
                f"{table.path}: the table covers several files, so its times run on from file to "
                f"file; in Raven, add the measurement {_OFFSET!r} and save it again"
            )
        return
    shift = table.numbers(_OFFSET, required=False) - events["start"]
    shift = np.where(abs(shift) > _MIN_SHIFT, shift, 0)
    if shift.any() and "file" not in events:
        raise ValueError(
            f"{table.path}: the table covers several files but does not name them; in Raven, add "
            "the measurement 'Begin File' and save it again"
        )
    for column in ("start", "end"):
        shifted = (events[column] + shift).round(9)  # without the sum's rounding error
        events[column] = np.where(shift != 0, shifted, events[column])


def _write(events: pd.DataFrame, details: Details) -> str:
    has_score = "score" in events
    header = (*_HEADER, "Score") if has_score else _HEADER
    lines = [format_row(header, "\t")]
    for number, event in enumerate(each_event(events), 1):
        lines.append(_line(number, event, elapsed=0.0, more=[event.score] if has_score else []))
    return "".join(lines)


class Listed(NamedTuple):
    """One of the recordings of a table over several."""

    path: str
    duration: float
    events: Iterable[Event]


def survey_lines(recordings: Iterable[Listed]) -> Iterator[str]:
    """One table for many recordings, whose times run on as if the files were played in turn."""
    yield format_row([*_HEADER, "Score", _FILE[0], _OFFSET], "\t")
    number, elapsed = 0, 0.0
    for path, duration, events in recordings:
        for event in events:
            number += 1
            yield _line(number, event, elapsed, [event.score, path, event.start])
        elapsed += duration


def _line(number: int, event: Event, elapsed: float, more: list[object]) -> str:
    box = (elapsed + event.start, elapsed + event.end, event.low, event.high)
    cells = [f"{0 if math.isnan(value) else value:.6f}" for value in box]
    channel = 1 if math.isnan(event.channel) else int(event.channel) + 1  # Raven counts from 1.
    rest = format_row([event.label, *more], "\t")
    return "\t".join([str(number), "Spectrogram 1", str(channel), *cells, rest])


FORMAT = Format(
    name="raven",
    recognises=_recognises,
    read=_read,
    write=_write,
    ending=".selections.txt",
    table_name="{stem}.Table.1.selections.txt",  # Raven's own default
)
