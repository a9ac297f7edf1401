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

from skwind._annotations.intervals import covered
from skwind._annotations.labels import class_keys, positives
from skwind._annotations.tables import intervals, is_unlabelled
from skwind._audio.recordings import Recording
from skwind._bands.energies import BandEnergies, join_bands
from skwind._bands.filterbank import FilterbankTransformer
from skwind._detection.paging import pages
from skwind._estimator.base import map_recordings

_TILE = 2048  # windows; enough to measure the steady level in
_LABELLED_SHARE = 2 / 3  # of the windows kept, at most, go to the tiles with calls


class Excerpt(NamedTuple):
    """A section of a recording, with its rows of y timed from its start."""

    bands: BandEnergies
    table: pd.DataFrame
    recording: Recording
    source: int
    """The place in X of the recording that it was cut from."""
    start: float
    """In seconds from the start of that recording."""


def read_excerpts(
    filterbank: FilterbankTransformer,
    recordings: Sequence[Recording],
    tables: Sequence[pd.DataFrame],
    most_windows: int,
    rng: np.random.Generator,
) -> list[Excerpt]:
    """Up to about ``most_windows`` of labelled audio, and the same of unlabelled audio.

    Recordings that have fewer are kept whole.
    """
    tile_seconds = _TILE * filterbank.window_
    budget = most_windows * filterbank.window_
    chosen: dict[int, set[int]] = {}
    unlabelled = np.array([is_unlabelled(table) for table in tables])
    for group in (np.flatnonzero(~unlabelled).tolist(), np.flatnonzero(unlabelled).tolist()):
        durations = [recordings[number].duration for number in group]
        tiles = _choose_tiles([tables[k] for k in group], durations, tile_seconds, budget, rng)
        chosen.update(zip(group, tiles, strict=True))

    jobs = [(k, recordings[k], tables[k], chosen[k]) for k in range(len(tables)) if chosen[k]]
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
        calls = positives(table)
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

    for_each_label = _LABELLED_SHARE * budget / max(1, len(of_label))
    for with_calls in of_label.values():
        budget -= take(with_calls, for_each_label)
    budget -= take(reviewed, budget / 2)
    take(every_tile, budget)
    return chosen


def _read(
    filterbank: FilterbankTransformer, job: tuple[int, Recording, pd.DataFrame, set[int]]
) -> list[Excerpt]:
    source, recording, table, wanted = job
    numbers = np.array(sorted(wanted))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)  # of adjacent tiles
    tiles: dict[int, BandEnergies] = {}
    for to_read in runs if recording.can_seek else [numbers]:
        tiles.update(_read_tiles(filterbank, recording, to_read))

    excerpts = []
    for run in runs:
        # A last tile that is shorter than a window has no energies.
        if run[0] not in tiles:
            continue
        bands = join_bands([tiles[number] for number in run if number in tiles])
        start = run[0] * _TILE * bands.window
        times = intervals(table) - start
        inside = (times[:, 1] > 0) | (times[:, 0] == 0)
        inside &= times[:, 0] < bands.duration
        times = times[inside].clip(0, bands.duration)
        rows = table[inside].assign(start=times[:, 0], end=times[:, 1])
        stretch = recording.between(start, start + bands.duration)
        excerpts.append(Excerpt(bands, rows, stretch, source, start))
    return excerpts


def _read_tiles(
    filterbank: FilterbankTransformer, recording: Recording, numbers: np.ndarray
) -> dict[int, BandEnergies]:
    """The tiles with these sorted numbers. All that lies between them is decoded too."""
    first, last = numbers[0], numbers[-1]
    tile_seconds = _TILE * filterbank.window_
    stretch = recording.between(first * tile_seconds, (last + 1) * tile_seconds)
    if stretch.duration < filterbank.window_ and first > 0:
        return {}
    with filterbank._open(stretch) as pieces:
        numbered = enumerate(pages(pieces, _TILE, margin=0), first)
        return {number: tile for number, (tile, _) in numbered if number in numbers}
