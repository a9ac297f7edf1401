"""Audacity label tracks: start, end and text, each perhaps followed by a row of frequencies.

BirdNET writes them too, with its confidence as a fourth cell.
"""

import math
import re

import numpy as np
import pandas as pd

from skwind.io._events import Event, annotation_frame, check_order, each_event
from skwind.io._formats.base import Details, Format, Source
from skwind.io._tables import Table, format_row, split_rows

# Audacity writes tabs; a spreadsheet may have saved the file again with something else.
_SEPARATORS = "\t;,"
_TIME = r'[ "]*[-+]?[\d.,]+(?:[eE][-+]?\d+)?[ "]*'
_CHARACTERS_SEARCHED = 1000  # for a row that begins with two times
_BAND_ROW = "\\"  # the first cell of a row of frequencies
_NO_EDGE = -1  # stands for a frequency that is not given
_CONFIDENCE = re.compile(r"0[.,]\d+|[01]([.,]0*)?")
_SCIENTIFIC_NAME = re.compile(r"^[A-Z][a-z]+(\s[a-z]+)*(,\s|_)")


def _separator(text: str) -> str | None:
    """The separator, if the text has rows like a label track's."""
    for separator in _SEPARATORS:
        two_times = rf"^{_TIME}{separator}{_TIME}(?:{separator}|\r|$)"
        if re.search(two_times, text[:_CHARACTERS_SEARCHED], re.MULTILINE):
            return separator
    return None


def _read(source: Source) -> pd.DataFrame:
    table = _as_table(source)
    start, end = table.numbers("start"), table.numbers("end")
    check_order(table, start, end)
    low = table.numbers("low", required=False)
    high = table.numbers("high", required=False)
    score = table.numbers("score", required=False)
    labels = table.text("label")
    if np.isnan(score).all():
        return annotation_frame(start, end, low, high, labels)
    # BirdNET gives the scientific name and then the common one, which its other tables go by.
    common_names = [_SCIENTIFIC_NAME.sub("", label) for label in labels]
    return annotation_frame(start, end, low, high, common_names).assign(score=score)


def _as_table(source: Source) -> Table:
    """A row for each label, into which its row of frequencies is joined."""
    separator = _separator(source.text) or "\t"
    header = ["start", "end", "label", "score", "low", "high"]
    table = Table(source.path, separator, header, rows=[], lines=[])
    band_columns = slice(header.index("low"), None)
    for line, cells in split_rows(source.text, separator, source.path):
        if len(cells) > 3 and not _is_birdnets(cells):
            raise ValueError(
                f"{source.path}, line {line}: {len(cells)} cells, where Audacity has start, end "
                "and label; any other table needs columns named 'start' and 'end'"
            )
        cells += [""] * (len(header) - len(cells))
        if cells[0] == _BAND_ROW and table.rows:
            table.rows[-1][band_columns] = cells[1:3]
        else:
            table.rows.append(cells)
            table.lines.append(line)
    return table


def _is_birdnets(cells: list[str]) -> bool:
    if len(cells) != 4:
        return False
    _, _, label, confidence = cells
    is_named = any(letter.isalpha() for letter in label)
    return is_named and _CONFIDENCE.fullmatch(confidence) is not None


def _write(table: pd.DataFrame, details: Details) -> str:
    """A label track, with frequency rows if any event has a band."""
    events = list(each_event(table))
    has_bands = any(map(_has_an_edge, events))
    lines = []
    for event in events:
        lines.append(f"{event.start:.6f}\t{event.end:.6f}\t" + format_row([event.label], "\t"))
        if has_bands:
            lines.append(f"{_BAND_ROW}\t{_edge(event.low):.6f}\t{_edge(event.high):.6f}\n")
    return "".join(lines)


def _has_an_edge(event: Event) -> bool:
    return not (math.isnan(event.low) and math.isnan(event.high))


def _edge(hertz: float) -> float:
    return _NO_EDGE if math.isnan(hertz) else hertz


FORMAT = Format(
    name="audacity",
    recognises=lambda text: _separator(text) is not None,
    read=_read,
    write=_write,
    ending=".labels.txt",
    table_name="{stem}.labels.txt",
)
