"""Turn the weak labels in y into located calls, before the analysis is chosen from them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skwind._annotations.labels import is_weak, true_calls
from skwind._annotations.tables import intervals, join_rows
from skwind._audio.recordings import Recording
from skwind._noise.locate_calls import has_weak_labels, locate_in_bands, with_weak_labels
from skwind._recogniser.excerpts import read_excerpts
from skwind._recogniser.filterbank_choice import whole_spectrum

# Nothing is known of the calls yet, so the window is a usual one for the sample rate.
_WINDOW_SAMPLES = 512
_LONGEST_WINDOW = 0.1  # seconds
_WINDOWS_PER_CLIP = 8  # at least
_MOST_WINDOWS = 200_000
_COLUMNS = ["start", "end", "low", "high", "label"]


def locate(
    recordings: Sequence[Recording],
    tables: Sequence[pd.DataFrame],
    channel: int | None,
    rng: np.random.Generator,
) -> list[pd.DataFrame]:
    """The tables, with the calls that were located in place of each weak label."""
    tables = with_weak_labels(tables, [recording.duration for recording in recordings])
    if not has_weak_labels(tables):
        return tables

    rates, lengths = [], []
    for recording, table in zip(recordings, tables, strict=True):
        spans = intervals(table[is_weak(table)]).clip(0, recording.duration)
        rates += [recording.sample_rate] * len(spans)
        lengths += list(np.diff(spans)[:, 0])
    rate = float(np.quantile(rates, 0.5, method="lower"))
    window = min(_WINDOW_SAMPLES / rate, _LONGEST_WINDOW, np.median(lengths) / _WINDOWS_PER_CLIP)
    filterbank = whole_spectrum(rate, window, channel).fit(recordings)
    excerpts = read_excerpts(filterbank, recordings, tables, _MOST_WINDOWS, rng)

    # Only the weak rows are replaced. Those outside the excerpts become unlabelled audio.
    bands = [excerpt.bands for excerpt in excerpts]
    found = locate_in_bands(bands, [excerpt.table for excerpt in excerpts])
    rows = [[table[~is_weak(table)]] for table in tables]
    for excerpt, table in zip(excerpts, found, strict=True):
        new = table.iloc[(~is_weak(excerpt.table)).sum() :]
        if is_weak(excerpt.table).any():
            times = {edge: new[edge] + excerpt.start for edge in ("start", "end")}
            rows[excerpt.source].append(new.assign(**times))
    return [join_rows(parts) for parts in rows]


def located_calls(
    recordings: Sequence[Recording], given: Sequence[pd.DataFrame], located: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """The calls that `locate` added to the ``given`` tables, with each one's place in X."""
    given = with_weak_labels(given, [recording.duration for recording in recordings])
    rows = [pd.DataFrame(columns=["recording", *_COLUMNS])]
    for number, (before, after) in enumerate(zip(given, located, strict=True)):
        if is_weak(before).any():
            new = after.iloc[(~is_weak(before)).sum() :]
            rows.append(true_calls(new).reindex(columns=_COLUMNS).assign(recording=number))
    return join_rows(rows)[["recording", *_COLUMNS]]
