"""Find where a recording is clipped, in its own samples, since resampling rounds the flat tops."""

from collections.abc import Iterable, Iterator

import numpy as np

_WINDOW = 0.1  # seconds
_FULL_SCALE = 0.99
_CLIPPED_SHARE = 0.1  # of a window's samples: a little less than makes it count as silent


class ClippingMeter:
    """Counts the clipped samples in each window, while the blocks are streamed to a model."""

    def __init__(self, frames: int, sample_rate: int, channel: int | None) -> None:
        self._size = max(1, round(_WINDOW * sample_rate))
        self._channel = channel
        self._counts = np.zeros(-(-frames // self._size))
        self._window = self._size / sample_rate

    def watch(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Pass on the blocks (frames, channels) of the whole recording."""
        position = 0
        for block in blocks:
            self._count(block, position)
            position += len(block)
            yield block

    @property
    def seconds(self) -> float:
        """How much of the recording is too clipped to be analysed."""
        return float(self._is_clipped().sum() * self._window)

    def on_windows(self, count: int, window: float) -> np.ndarray:
        """Which of ``count`` windows of another length, in seconds, are clipped at their middle."""
        is_clipped = self._is_clipped()
        if not is_clipped.any():
            return np.zeros(count, bool)
        middles = (np.arange(count) + 0.5) * window
        return is_clipped[(middles / self._window).astype(int).clip(max=len(is_clipped) - 1)]

    def _is_clipped(self) -> np.ndarray:
        return self._counts >= _CLIPPED_SHARE * self._size

    def _count(self, block: np.ndarray, position: int) -> None:
        if self._channel is not None:
            block = block[:, int(self._channel) :][:, :1]
        limit = _FULL_SCALE * (2**15 if block.dtype == np.int16 else 1)
        if not block.size or (-limit < block.min() and block.max() < limit):
            return
        # Floating-point samples may pass full scale unharmed, so the top must also be flat.
        is_clipped = (block[1:] == block[:-1]) & ((block[1:] >= limit) | (block[1:] <= -limit))
        windows = (position + 1 + np.flatnonzero(is_clipped.any(axis=1))) // self._size
        self._counts += np.bincount(windows, minlength=len(self._counts))
