"""Learn from long recordings in little memory, by keeping only some of their energies.

A recording is divided into tiles of windows. The tiles that hold labels are kept first, and then a
random few of the others, for background.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind._audio.recordings import Recording
from skwind._bands.energies import BandEnergies, join_bands
from skwind._bands.filterbank import FilterbankTransformer
from skwind._base import map_recordings
from skwind._detection.paging import pages
from skwind._events import covered, intervals
from skwind._labels import class_keys, true_calls

_TILE = 2048  # windows; enough to measure the steady level in
_LABELLED_SHARE = 2 / 3  # of the windows kept, at most, go to the tiles with calls


class Excerpt(NamedTuple):
    """A stretch of a recording, with its rows of y timed from its start."""

    bands: BandEnergies
    table: pd.DataFrame
    recording: Recording


def read_excerpts(
    filterbank: FilterbankTransformer,
    recordings: Sequence[Recording],
    tables: Sequence[pd.DataFrame],
    most_windows: int,
    rng: np.random.Generator,
) -> list[Excerpt]:
    """Excerpts of about ``most_windows`` in all; or the whole recordings, if they have fewer."""
    seconds = _TILE * filterbank.window_
    durations = [recording.duration for recording in recordings]
    chosen = _choose_tiles(tables, durations, seconds, most_windows * filterbank.window_, rng)
    jobs = list(zip(recordings, tables, chosen, strict=True))
    found = map_recordings(partial(_read, filterbank), jobs, filterbank.n_jobs)
    return [excerpt for excerpts in found for excerpt in excerpts]


def _choose_tiles(
    tables: Sequence[pd.DataFrame],
    durations: list[float],
    tile_seconds: float,
    budget: float,
    rng: np.random.Generator,
) -> list[set[int]]:
    """The numbers of the tiles to keep of each recording, for ``budget`` seconds in all."""
    of_label: dict[str, list[tuple[int, int]]] = {}
    reviewed: list[tuple[int, int]] = []
    every_tile: list[tuple[int, int]] = []
    for number, (table, duration) in enumerate(zip(tables, durations, strict=True)):
        count = max(1, math.ceil(duration / tile_seconds))
        calls = true_calls(table)
        keys = class_keys(calls)
        for key in sorted(set(keys)):
            tiles = np.flatnonzero(
                covered(intervals(calls[keys == key]), tile_seconds, count)
            ).tolist()
            of_label.setdefault(key, []).extend((number, tile) for tile in tiles)
        tiles = np.flatnonzero(covered(intervals(table), tile_seconds, count)).tolist()
        reviewed.extend((number, tile) for tile in tiles)
        every_tile.extend((number, tile) for tile in range(count))

    chosen: list[set[int]] = [set() for _ in tables]

    def take(tiles: list[tuple[int, int]], seconds: float) -> float:
        spent = 0.0
        for number, tile in rng.permutation(tiles).tolist():
            if spent >= seconds:
                break
            if tile not in chosen[number]:
                chosen[number].add(tile)
                spent += min(tile_seconds, durations[number] - tile * tile_seconds)
        return spent

    for_each_label = _LABELLED_SHARE * budget / len(of_label)
    for with_calls in of_label.values():
        budget -= take(with_calls, for_each_label)
    budget -= take(reviewed, budget / 2)
    take(every_tile, budget)
    return chosen


def _read(
    filterbank: FilterbankTransformer, job: tuple[Recording, pd.DataFrame, set[int]]
) -> list[Excerpt]:
    recording, table, wanted = job
    if not wanted:
        return []
    runs: dict[int, list[BandEnergies]] = {}  # adjacent tiles, by the number of the first
    first, last = 0, max(wanted)
    with filterbank._open(recording) as pieces:
        for number, (tile, _) in enumerate(pages(pieces, _TILE, margin=0)):
            if number in wanted:
                runs.setdefault(first, []).append(tile)
            else:
                first = number + 1
            if number == last:
                break

    excerpts = []
    for first, tiles in runs.items():
        bands = join_bands(tiles)
        start = first * _TILE * bands.window
        times = intervals(table) - start
        inside = (times[:, 1] > 0) | (times[:, 0] == 0)
        inside &= times[:, 0] < bands.duration
        times = times[inside].clip(0, bands.duration)
        rows = table[inside].assign(start=times[:, 0], end=times[:, 1])
        excerpts.append(Excerpt(bands, rows, recording.between(start, start + bands.duration)))
    return excerpts
