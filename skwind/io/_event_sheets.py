"""Which sheets of a workbook hold events, and joining the events of those sheets."""

import re
import warnings
from collections.abc import Mapping, Sequence

import pandas as pd

from skwind._annotations.labels import ACCEPTED, VERDICT
from skwind.io._formats.base import Source
from skwind.io._formats.columns import KNOWN, USUAL, has_columns, has_event_header
from skwind.io._tables import find_header, parse_table

# The list of recordings, which 'skwind detect' writes beside its detections.
_RUN_SHEET = ("file", "status", "duration", "events")
_STARTS = (*USUAL.start, "OFFSET")
_SECONDS = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


def split_sheets(sheets: Sequence[Source]) -> tuple[list[Source], list[Source]]:
    """The sheets with events, or else the first; and the others that a user has filled."""
    if len(sheets) == 1:
        return list(sheets), []
    users_own = [sheet for sheet in sheets if not _lists_recordings(sheet.text)]
    with_header = [sheet for sheet in users_own if _has_header(sheet.text)]
    chosen = list(filter(_has_seconds, with_header)) or with_header[:1] or [sheets[0]]
    return chosen, [sheet for sheet in users_own if sheet not in chosen]


def _lists_recordings(text: str) -> bool:
    has_all_names = find_header(text, _RUN_SHEET).n_expected == len(_RUN_SHEET)
    return has_all_names and not has_columns(text, (*USUAL.end, "start"))


def _has_header(text: str) -> bool:
    return has_event_header(text) or has_columns(text, ["IN FILE"], ["OFFSET"])


def _has_seconds(sheet: Source) -> bool:
    """A sheet of deployments also has a start and an end, but they are dates."""
    table = parse_table(sheet.text, sheet.path, KNOWN)
    return not table.rows or any(map(_SECONDS.fullmatch, table.text(*_STARTS)))


def join_sheets(sheets: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The events of the sheets with these names, as one table in the order of the workbook."""
    files = [file for events in sheets.values() for file in events.attrs.get("files", [])]
    filled = {name: events for name, events in sheets.items() if len(events)} or dict(sheets)
    joined = pd.concat(filled, names=["sheet", "row"])
    text_columns = joined.select_dtypes(exclude="number").columns.drop(VERDICT, errors="ignore")
    joined[text_columns] = joined[text_columns].fillna("")
    if VERDICT in joined:
        joined = _with_every_verdict(joined)
    joined = joined.reset_index(drop=True)
    joined.attrs = {"files": files}
    return joined


def _with_every_verdict(joined: pd.DataFrame) -> pd.DataFrame:
    """A sheet without verdicts lists calls, but for the rows that another sheet reviews."""
    identity = joined.columns.intersection(["file", "start", "end", "label"])
    events = pd.MultiIndex.from_frame(joined[identity])
    is_reviewed = joined[VERDICT].notna().to_numpy()
    joined = joined[is_reviewed | ~events.isin(events[is_reviewed])]
    for sheet in joined[joined[VERDICT].isna()].index.unique("sheet"):
        warnings.warn(
            f"{sheet} has no verdicts, unlike another sheet, so its rows were taken for calls; if "
            "they are still to be reviewed, give it an empty column named 'verdict'",
            stacklevel=5,
        )
    return joined.fillna({VERDICT: ACCEPTED})
