"""The sound and its noise floor in the band of one kind of call, as two series in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skwind._bands.energies import BandEnergies

_EDGE_TOLERANCE = 1e-6  # A band that only touches the call's, to within rounding, is not in it.


@dataclass(frozen=True, eq=False)
class BandSeries:
    """One recording's power from ``low`` to ``high`` Hz.

    ``power`` and ``floor`` have a value for each window, and are mean squares of the samples, so
    that 1 is full scale. ``floor`` is None for a model that keeps none.
    """

    low: float
    high: float
    window: float
    power: np.ndarray
    floor: np.ndarray | None
    silent: np.ndarray


def band_series(bands: BandEnergies, low: float, high: float, factor: int = 1) -> BandSeries:
    """Pool the bands between two frequencies, in windows that are ``factor`` times as long."""
    inside = _bands_between(bands.edges, low, high)
    edges = bands.edges[inside.start : inside.stop + 1]
    # An energy is a density. Its band's share of the spectrum makes it a power.
    shares = (np.diff(edges) / (bands.sample_rate / 2)).astype(np.float32)

    def pooled(energies: np.ndarray) -> np.ndarray:
        return average_windows(energies[:, inside] @ shares[:, None], factor)[:, 0]

    return BandSeries(
        low=float(edges[0]),
        high=float(edges[-1]),
        window=bands.window * factor,
        power=pooled(bands.energies),
        floor=None if bands.floor is None else pooled(bands.floor),
        silent=any_window(bands.silent, factor),
    )


def join_series(pieces: Sequence[BandSeries]) -> BandSeries:
    """Consecutive stretches of one recording as one."""
    floors = [piece.floor for piece in pieces if piece.floor is not None]
    return replace(
        pieces[0],
        power=np.concatenate([piece.power for piece in pieces]),
        floor=np.concatenate(floors) if floors else None,
        silent=np.concatenate([piece.silent for piece in pieces]),
    )


def average_windows(values: np.ndarray, factor: int) -> np.ndarray:
    """The mean of every ``factor`` rows. The last mean may be of fewer."""
    if factor == 1:
        return values
    starts = np.arange(0, len(values), factor)
    sizes = np.diff(starts, append=len(values)).astype(np.float32)
    return np.add.reduceat(values, starts) / sizes[:, None]


def any_window(flags: np.ndarray, factor: int) -> np.ndarray:
    """Whether any of every ``factor`` flags is set."""
    if factor == 1:
        return flags
    return np.logical_or.reduceat(flags, np.arange(0, len(flags), factor))


def _bands_between(edges: np.ndarray, low: float, high: float) -> slice:
    """The bands that overlap a range of frequencies, or else the nearest one."""
    # Without the outer edges, a frequency beyond them falls in the first or the last band.
    inner_edges = edges[1:-1]
    first = np.searchsorted(inner_edges, low * (1 + _EDGE_TOLERANCE), "right")
    last = np.searchsorted(inner_edges, high * (1 - _EDGE_TOLERANCE))
    return slice(int(first), int(max(first, last)) + 1)
