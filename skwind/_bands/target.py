"""The ways to say where a call lies in frequency, and the bands that they mean."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from skwind._validation.parameters import check_integer, check_range

# A band is part of a target if the range covers this share of it, or it holds this share of the
# range. So a range that is drawn a little too wide does not bring in its neighbours.
_MIN_OVERLAP = 0.25


@dataclass(frozen=True, order=True)
class Node:
    """A node of the wavelet packet tree: one of ``2**level`` equal bands below Nyquist.

    Parameters
    ----------
    level : int
        The depth in the tree.
    index : int
        The band, counted from 0 in order of frequency.

    Examples
    --------
    >>> from skwind import Node
    >>> Node(5, 6).band(sample_rate=16000)
    (1500.0, 1750.0)
    """

    level: int
    index: int

    def __post_init__(self) -> None:
        level = check_integer("Node's level", self.level, 0, 30)
        index = check_integer("Node's index", self.index, 0, 2**level - 1, f" at level {level}")
        object.__setattr__(self, "level", level)
        object.__setattr__(self, "index", index)

    def __repr__(self) -> str:
        return f"Node({self.level}, {self.index})"

    def band(self, sample_rate: float) -> tuple[float, float]:
        """The node's lower and upper edges, in Hz."""
        width = sample_rate / 2 ** (self.level + 1)
        return self.index * width, (self.index + 1) * width


def resolve_target(
    target: object, edges: np.ndarray, sample_rate: float, level: int | None
) -> tuple[tuple[int, ...], ...]:
    """The bands of each item of ``target``. ``level`` is the tree's depth, if the bands are one."""
    items = [target]
    if isinstance(target, list | range | np.ndarray):
        items = list(target)
    elif isinstance(target, tuple) and all(isinstance(item, Node | tuple) for item in target):
        items = list(target)  # Any other tuple is a pair of frequencies.
    if not items:
        raise ValueError("target is empty: give a (low, high) pair in Hz, a Node, or None.")
    resolved = [_bands(item, edges, sample_rate, level) for item in items]
    return tuple(dict.fromkeys(resolved))  # in order, and each only once


def _bands(
    item: object, edges: np.ndarray, sample_rate: float, level: int | None
) -> tuple[int, ...]:
    count = len(edges) - 1
    if isinstance(item, Integral) and not isinstance(item, bool):
        if not 0 <= int(item) < count:
            raise ValueError(
                f"target band {item} does not exist: the bands are 0 to {count - 1}. "
                "For frequencies in Hz give a tuple, target=(low, high), not a list."
            )
        return (int(item),)
    if isinstance(item, Node):
        if level is not None and item.level > level:
            raise ValueError(
                f"target {item} is deeper than the tree: give WaveletPacketTransformer "
                f"level={item.level}, or choose a node of level {level} or less."
            )
        low, high = item.band(sample_rate)
    elif isinstance(item, tuple | list):
        low, high = check_range("target", item)
    else:
        raise ValueError(
            f"target={item!r} is not understood: give a (low, high) tuple in Hz, a Node, a band's "
            "number, a list of these, 'auto' or None."
        )
    if high > sample_rate / 2:
        raise ValueError(
            f"target ({low:g}, {high:g}) Hz reaches above the Nyquist frequency, "
            f"{sample_rate / 2:g} Hz. Lower the target, or raise sample_rate to {2 * high:g} "
            "or more."
        )
    overlap = np.minimum(edges[1:], high) - np.maximum(edges[:-1], low)
    if overlap.max() <= 0:
        raise ValueError(
            f"target ({low:g}, {high:g}) Hz is outside the bands, which span {edges[0]:.0f} to "
            f"{edges[-1]:.0f} Hz. Move the target, or widen the filterbank."
        )
    chosen = overlap >= _MIN_OVERLAP * np.minimum(np.diff(edges), high - low)
    return tuple(np.flatnonzero(chosen | (overlap == overlap.max())).tolist())
