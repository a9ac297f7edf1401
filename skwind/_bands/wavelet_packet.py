"""The wavelet packet transform and its inverse, computed on the spectra of overlapping blocks.

It takes samples, and returns the paper's wavelet coefficients, as an array (bands, coefficients).

The transform is a tree. Each *parent* is split by a low-pass and a high-pass filter into two
*children*, which keep every second sample. The last level's children are the *leaves*, or bands.

Filtering multiplies a spectrum by the filter's response. Keeping every second sample folds the
spectrum in two, so that each bin is added to its *alias*, the bin that mirrors it about the middle.
The two together are a *butterfly*. So the tree costs the same for every wavelet: one FFT, a
butterfly per level, and a short inverse FFT per band.

An FFT joins a block's end to its start, which corrupts the coefficients within the filters' *reach*
of either. So the blocks overlap, and only the middle of each is kept.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from skwind._audio.resampling import RESAMPLER_REACH, resampler_gains
from skwind._bands.wavelet_filters import reach, responses
from skwind._runtime.jit import kernel

MAX_LEVEL = 12
_BLOCK = 1024  # coefficients per band in one FFT block
_BATCH = 2**18  # samples transformed at once: a balance of Python's overhead and the cache
_FFT_LANES = 4  # scipy transforms this many blocks side by side, and any left over more slowly
_MAX_IMPULSES = 32  # that the delays are measured with


class PacketTransform:
    """All ``2**level`` leaves of an orthogonal packet tree, in frequency order and aligned in time.

    Coefficient ``n`` of every band describes samples ``n * bands`` to ``(n + 1) * bands``.

    With ``sharp``, the Meyer wavelet has the same narrow transition at every band's edge.

    The input may be at ``rate_ratio`` times the rate of the analysis. `forward` then resamples it
    on the way, and there is no `inverse`.

    Attributes
    ----------
    bands : int
        The number of leaves, which is also the number of samples per coefficient.
    margin : int
        The samples of context that `forward` consumes on either side, and `inverse` likewise.
    stride : int
        Between their margins, inputs hold a whole multiple of this many samples.
    hop : int
        A multiple of ``stride`` that is efficient to pass at once.
    """

    def __init__(
        self, wavelet: str, level: int, sharp: bool, rate_ratio: Fraction = Fraction(1)
    ) -> None:
        self.bands = 2**level

        # A block and its margins, in coefficients per band.
        self._reach = reach(wavelet)
        if rate_ratio != 1:
            self._reach += math.ceil(RESAMPLER_REACH / self.bands)
        # Both must be whole numbers of input samples too, and so multiples of this period.
        samples_per_coefficient = self.bands * rate_ratio
        period = samples_per_coefficient.denominator
        self._reach = period * math.ceil(self._reach / period)
        block = period * 2 ** math.ceil(math.log2(_BLOCK / period))
        self._kept = block - 2 * self._reach  # the middle of a block

        # The same, in input samples.
        self._input_size = int(block * samples_per_coefficient)
        self.margin = int(self._reach * samples_per_coefficient)
        self.stride = self._input_size - 2 * self.margin

        self._size = block * self.bands  # a block, in samples at the rate of the analysis
        self.hop = self.stride * _blocks_at_once(self._size)

        self._table = _butterfly_table(wavelet, level, sharp, self._size)
        self._gains = _real_gains(self._table)
        # Each band's first kept coefficient. Its delay is measured before any resampler is added.
        self._first = self._reach + self._delays()
        if rate_ratio != 1:
            self._gains = _real_gains(_with_low_pass(self._table, self._input_size, self._size))

    def forward(self, samples: np.ndarray) -> np.ndarray:
        """Coefficients (bands, n) of the float32 ``samples`` that lie between the margins."""
        samples = np.ascontiguousarray(samples, np.float32)
        count = (len(samples) - 2 * self.margin) // self.stride
        # The blocks overlap, and are views of the samples.
        strides = (samples.itemsize * self.stride, samples.itemsize)
        blocks = np.ndarray((count, self._input_size), np.float32, samples, 0, strides)
        return _join(self._leaves(blocks), self._first, self._kept)

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        """The samples of those ``coefficients`` (bands, n) that lie between the margins."""
        blocks = sliding_window_view(coefficients, _BLOCK, axis=1)[:, :: self._kept]
        # Each band is turned back by the delay that `forward` took out of it.
        delays = self._first - self._reach
        delayed = (np.arange(_BLOCK) - delays[:, None]) % _BLOCK
        leaves = np.take_along_axis(blocks.transpose(1, 0, 2), delayed[None], axis=2)
        spectra = _merge(np.ascontiguousarray(fft.rfft(leaves)), self._table)
        return fft.irfft(spectra)[:, self.margin : -self.margin].ravel()

    def _leaves(self, blocks: np.ndarray) -> np.ndarray:
        """From blocks of samples to (blocks, bands, coefficients), margins and delays included."""
        spectra = _split(fft.rfft(blocks), self._size // 2, self._gains, self.bands)
        return fft.irfft(spectra, overwrite_x=True)

    def _delays(self) -> np.ndarray:
        """Each band's delay in whole coefficients: where it puts the energy of an impulse."""
        # Where the energy goes depends on where in a coefficient's span the impulse falls, so the
        # impulses are spread evenly over one span.
        count = min(_MAX_IMPULSES, self.bands)
        offsets = (2 * np.arange(count) + 1) * self.bands // (2 * count)  # in samples
        times = self._size // 2 + offsets
        energy = np.zeros((self.bands, self._size // self.bands))
        for time in times:
            impulse = np.eye(1, self._size, time, np.float32)
            energy += self._leaves(impulse)[0] ** 2

        # These times are in coefficients.
        middles = np.arange(energy.shape[1]) + 0.5
        centres = energy @ middles / energy.sum(axis=1)
        true_centre = (times.mean() + 0.5) / self.bands
        return np.rint(centres - true_centre).astype(int)


packet_transform = lru_cache(maxsize=8)(PacketTransform)


def _blocks_at_once(size: int) -> int:
    """How many blocks of ``size`` samples make a batch."""
    count = max(1, _BATCH // size)
    if count < _FFT_LANES:
        return count
    return count - count % _FFT_LANES


def _butterfly_table(wavelet: str, level: int, sharp: bool, size: int) -> np.ndarray:
    """The filters' responses for blocks of ``size`` samples, one level below the other.

    There is a row for each bin of a child's spectrum. The columns are the low-pass and the
    high-pass response at that bin of the parent's, and then both at the bin that folds on to it.
    """
    tables = []
    for depth in range(level):
        parent_size = size >> depth
        # The classical tree's first transitions span many leaves; sharp ones span the same
        # few hertz as the last.
        narrowing = 2.0 ** (depth + 1 - level) if sharp else 1.0
        pair = responses(wavelet, parent_size, narrowing)
        bins = np.arange(parent_size // 4 + 1)
        tables.append(np.concatenate([pair[:, bins], pair[:, bins + parent_size // 2]]).T)
    return np.ascontiguousarray(np.concatenate(tables), np.complex64)


def _with_low_pass(table: np.ndarray, input_size: int, size: int) -> np.ndarray:
    """The table, with a resampler's low-pass filter folded into its first level."""
    # A longer FFT gives larger values, in proportion.
    low_pass = resampler_gains(input_size, size) * size / input_size
    rows = size // 4 + 1  # those of the first level
    at_own_bin = low_pass[:rows, None]
    at_alias = low_pass[::-1][:rows, None]
    table = table.copy()
    table[:rows, :2] *= at_own_bin
    table[:rows, 2:] *= at_alias
    return table


def _real_gains(table: np.ndarray) -> np.ndarray:
    """The table as `_fold` wants it: (child, the four real parts of its two responses, rows)."""
    # Keeping every second sample gives the mean of a bin and its alias, and not their sum.
    own = table.T[:2] / 2
    alias = table.T[2:] / 2
    return np.ascontiguousarray(np.stack([own.real, own.imag, alias.real, alias.imag], axis=1))


@kernel
def _split(spectra: np.ndarray, half: int, gains: np.ndarray, bands: int) -> np.ndarray:
    """Half spectra of blocks (blocks, bins) to those of their leaves (blocks, bands, bins).

    A half spectrum is the bins from 0 Hz to the Nyquist frequency, as ``rfft`` gives them. Only the
    bins up to ``half`` are used. Real and imaginary parts are kept apart on the way, which lets the
    loops vectorise.
    """
    leaves = np.empty((len(spectra), half + bands), np.complex64)
    # The spectra of one level's nodes lie end to end. Each has one bin more than its share of
    # `half`, so the leaves need the most room.
    parents = np.empty((2, half + bands), np.float32)
    children = np.empty((2, half + bands), np.float32)
    for block in range(len(spectra)):
        spectrum = spectra[block].view(np.float32)
        for k in range(half + 1):
            parents[0, k] = spectrum[2 * k]
            parents[1, k] = spectrum[2 * k + 1]

        nodes = 1
        parent_bins = half + 1
        row = 0  # where this level starts in the gains
        while nodes < bands:
            child_bins = parent_bins // 2 + 1
            for node in range(nodes):
                start = node * parent_bins
                real = parents[0, start : start + parent_bins]
                imag = parents[1, start : start + parent_bins]
                for child in range(2):
                    # A high-pass child is mirrored in frequency, so its own children swap places.
                    place = 2 * node + (child + node) % 2
                    _fold(real, imag, gains[child], row, children, place * child_bins)
            parents, children = children, parents
            nodes *= 2
            parent_bins = child_bins
            row += child_bins

        leaf = leaves[block].view(np.float32)
        for k in range(half + bands):
            leaf[2 * k] = parents[0, k]
            leaf[2 * k + 1] = parents[1, k]
    return leaves.reshape((len(spectra), bands, half // bands + 1))


@kernel
def _fold(
    real: np.ndarray, imag: np.ndarray, gains: np.ndarray, row: int, out: np.ndarray, to: int
) -> None:
    """A child's spectrum, from each bin of its parent's and the conjugate of that bin's alias."""
    # The response at the bin itself is a + ib, and at its alias c + id.
    a, b = gains[0, row:], gains[1, row:]
    c, d = gains[2, row:], gains[3, row:]
    out_real, out_imag = out[0, to:], out[1, to:]
    last = np.uintp(len(real) - 1)
    for k in range(len(real) // 2 + 1):
        alias = last - np.uintp(k)
        x, y = real[k], imag[k]
        u, v = real[alias], imag[alias]
        # (a + ib)(x + iy) + (c + id)(u - iv)
        folded_real = a[k] * x - b[k] * y + c[k] * u + d[k] * v
        folded_imag = a[k] * y + b[k] * x + d[k] * u - c[k] * v
        out_real[k] = folded_real
        out_imag[k] = folded_imag


@kernel
def _merge(leaves: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Undo `_split`. The filters are orthogonal, so their conjugates reverse each butterfly."""
    nodes, row = leaves, len(table)
    while nodes.shape[1] > 1:
        blocks, count, size = nodes.shape
        row -= size
        back = np.conj(table[row : row + size])
        parents = np.empty((blocks, count // 2, 2 * size - 1), np.complex64)
        for block in range(blocks):
            for node in range(count // 2):
                # As in `_split`, the children of every other node have swapped places.
                swapped = node % 2
                low = nodes[block, 2 * node + swapped]
                high = nodes[block, 2 * node + 1 - swapped]
                parent = parents[block, node]
                for k in range(size):
                    parent[2 * size - 2 - k] = np.conj(back[k, 2] * low[k] + back[k, 3] * high[k])
                    parent[k] = back[k, 0] * low[k] + back[k, 1] * high[k]
        nodes = parents
    return nodes[:, 0]


@kernel
def _join(leaves: np.ndarray, first: np.ndarray, count: int) -> np.ndarray:
    """Lay end to end ``count`` coefficients of each block, from each band's own ``first``."""
    blocks, bands, _ = leaves.shape
    joined = np.empty((bands, blocks * count), np.float32)
    for block in range(blocks):
        for band in range(bands):
            source, out = leaves[block, band, first[band] :], joined[band, block * count :]
            for k in range(count):
                out[k] = source[k]
    return joined
