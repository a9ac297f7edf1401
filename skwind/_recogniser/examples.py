"""Labelled sound as a classifier of windows sees it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# What is known of a window, for each label.
CALL, BACKGROUND, UNCHECKED = 1, 0, -1
SUSPECTED = -2  # Unchecked, and so likely to be a call that nothing is learnt from it.


class Clip(NamedTuple):
    """A stretch of sound, and what is known of each window in it."""

    ratios: np.ndarray
    """Of energy to noise floor, of shape (windows, bands)."""
    marks: np.ndarray
    """`CALL`, `BACKGROUND`, `UNCHECKED` or `SUSPECTED`, of shape (windows, labels)."""


@dataclass(frozen=True)
class Examples:
    """All that there is to learn from."""

    recordings: list[Clip]
    calls: list[list[np.ndarray]]
    """For each label and each recording, the calls' starts and ends (n, 2), in windows."""
    rejected: list[np.ndarray]
    """For each recording, the events (n, 2) that a person has rejected, in windows."""
    call_lengths: np.ndarray
    """Each label's median length, in windows."""
    call_bands: list[slice]
    """The bands in which each label is loud."""
    frequencies: np.ndarray
    """The middle of each band, in Hz."""
    dof: np.ndarray


def join_clips(clips: list[Clip]) -> Clip:
    """The clips end to end."""
    ratios = np.concatenate([clip.ratios for clip in clips])
    return Clip(ratios, np.concatenate([clip.marks for clip in clips]))


def middles_within(spans: np.ndarray, count: int) -> np.ndarray:
    """Which of ``count`` windows have their middle in one of the ``spans`` (n, 2), in windows.

    A span that is too short to hold any middle has the window that it lies in.
    """
    first = np.ceil(spans[:, 0] - 0.5)
    stop = np.ceil(spans[:, 1] - 0.5)
    too_short = stop <= first
    first[too_short] = np.floor(spans[too_short].mean(axis=1))
    stop[too_short] = first[too_short] + 1
    changes = np.zeros(count + 1, int)
    np.add.at(changes, first.clip(0, count).astype(int), 1)
    np.add.at(changes, stop.clip(0, count).astype(int), -1)
    return changes.cumsum()[:-1] > 0
