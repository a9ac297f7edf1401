"""Sums over windows, of streams whose pieces need not end where a window does."""

import numpy as np

from skwind._runtime.jit import kernel

_MIN_RUN = 32  # this many equal samples in a row are digital silence
_TOLERANCE = 1e-6  # of the local peak: a resampler leaves this much rounding noise in silence
_SILENT_SHARE = 0.125  # of a window; with less silence, it is still close to a whole one


class WindowSums:
    """Collects sums per window (windows, columns) from consecutive pieces of a stream."""

    def __init__(self, size: int) -> None:
        self.size, self.seen = size, 0
        self._parts: list[np.ndarray] = []

    @property
    def phase(self) -> int:
        """How much of the current window has been seen."""
        return self.seen % self.size

    def add(self, sums: np.ndarray, count: int) -> None:
        """Take the sums of the windows that the next ``count`` items touch."""
        if self.phase:
            sums[0] += self._parts[-1][-1]
            self._parts[-1] = self._parts[-1][:-1]
        self._parts.append(sums)
        self.seen += count

    def means(self, columns: int) -> np.ndarray:
        """Each whole window's mean. A stream shorter than a window gives its own mean."""
        if not self.seen:
            return np.zeros((1, columns), np.float32)
        sums = np.concatenate(self._parts)[: max(1, self.seen // self.size)]
        sums /= min(self.size, self.seen)
        return sums


class SilenceDetector(WindowSums):
    """Finds the windows that hold digital silence: a constant value, zero or not."""

    def update(self, samples: np.ndarray, count: int | None = None) -> None:
        """Take the next samples. If they are at a higher rate, they stand for ``count`` of ours."""
        if count is None:
            count = len(samples)
        if count > 0:
            self.add(_flat_samples(samples, count, self.size, self.phase), count)

    def flags(self) -> np.ndarray:
        """Which windows are silent. Too few samples to tell count as silence."""
        return (self.means(1)[:, 0] > _SILENT_SHARE) | (self.seen < _MIN_RUN)


@kernel
def sum_squares(rows: np.ndarray, count: int, size: int, phase: int) -> np.ndarray:
    """Sum the squares of the first ``count`` columns by window, giving (windows, rows)."""
    sums = np.empty(((phase + count + size - 1) // size, len(rows)), np.float32)
    for row in range(len(rows)):
        for window in range(len(sums)):
            start = window * size - phase
            part = rows[row, max(0, start) : min(count, start + size)]
            total = np.float32(0)
            for k in range(len(part)):
                total += part[k] * part[k]
            sums[window, row] = total
    return sums


@kernel
def _flat_samples(samples: np.ndarray, count: int, size: int, phase: int) -> np.ndarray:
    """Of shape (windows, 1): how many of ``count`` places, spread over the samples, are silent."""
    flat = np.zeros(((phase + count + size - 1) // size, 1), np.float32)
    run = _MIN_RUN * len(samples) // count
    peak = np.float32(0)
    for at in range(0, len(samples), run):
        peak = max(peak, abs(samples[at]))

    for start in range(0, len(samples) - 1, run):
        end = min(start + run, len(samples))
        at = start + 1
        while at < end and abs(samples[at] - samples[start]) <= _TOLERANCE * peak:
            at += 1
        if at < end:
            continue
        # The run is flat. It is shared out among the windows that it lies in.
        first = phase + start * count // len(samples)
        stop = phase + end * count // len(samples)
        for window in range(first // size, (stop - 1) // size + 1):
            flat[window, 0] += min(stop, (window + 1) * size) - max(first, window * size)
    return flat
