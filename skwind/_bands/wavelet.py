"""The first step: sound to wavelet packet energies."""

import math
from collections.abc import Iterator

import numpy as np

from skwind._audio.segments import segments
from skwind._bands.decimation import decimate
from skwind._bands.energies import BandEnergies
from skwind._bands.transformer import BandTransformer
from skwind._bands.wavelet_filters import reach
from skwind._bands.wavelet_packet import MAX_LEVEL, packet_transform
from skwind._bands.window_sums import SilenceDetector, WindowSums, sum_squares
from skwind._estimator.base import Cache
from skwind._validation.parameters import check_flag, check_integer, check_number


class WaveletPacketTransformer(BandTransformer):
    """Split recordings into equal frequency bands, and measure their energy in short windows.

    The bands are the leaves of an orthogonal wavelet packet tree, in order of frequency and
    aligned in time. An energy is the mean of a window's squared coefficients. Files are read in
    blocks, so they may be of any length.

    Parameters
    ----------
    sample_rate : float, default=16000
        The rate of the analysis, in Hz. Paths and ``(array, rate)`` pairs are resampled to it, and
        plain arrays are taken to be at it.
    window : float, default=0.1
        The length of a window, in seconds. It is rounded to whole coefficients.
    wavelet : str, default="meyer"
        "meyer", or an orthogonal PyWavelets wavelet such as "sym8".
    level : int, default=5
        The depth of the tree, 1 to 12, which gives ``2**level`` bands.
    sharp : bool, default=True
        Give every edge of the Meyer tree the same narrow transition, so that a call does not leak
        into distant bands. False is the classical tree. Other wavelets are not affected.
    channel : int or None, default=0
        The channel to analyse, counted from 0. None is the mean of all.
    memory : str, path, joblib.Memory or None, default=None
        A folder in which to cache each recording's energies, so that a search computes them once.
        A file that has changed on disk is computed again.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    window_ : float
        The window after rounding, in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> from skwind import WaveletPacketTransformer
    >>> tone = np.sin(2 * np.pi * 1600 * np.arange(16000) / 16000)
    >>> bands = WaveletPacketTransformer().fit_transform([tone])[0]
    >>> float(bands.to_frame().mean().idxmax())
    1625.0
    """

    def __init__(
        self,
        sample_rate: float = 16000,
        window: float = 0.1,
        *,
        wavelet: str = "meyer",
        level: int = 5,
        sharp: bool = True,
        channel: int | None = 0,
        memory: Cache = None,
        n_jobs: int | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.window = window
        self.wavelet = wavelet
        self.level = level
        self.sharp = sharp
        self.channel = channel
        self.memory = memory
        self.n_jobs = n_jobs

    def _coefficients_per_window(self) -> int:
        return max(1, round(self.window * self.sample_rate / 2**self.level))

    def _true_window(self) -> float:
        check_number("window", self.window, hint=", in seconds")
        check_integer("level", self.level, 1, MAX_LEVEL)
        check_flag("sharp", self.sharp)
        reach(self.wavelet)
        return float(self._coefficients_per_window() * 2**self.level / self.sample_rate)

    def _split(self, blocks: Iterator[np.ndarray], rate: float) -> BandEnergies:
        level = int(self.level)
        blocks, rate_ratio = decimate(blocks, rate, self.sample_rate, bands=2**level)
        tree = packet_transform(self.wavelet, level, bool(self.sharp), rate_ratio)

        per_window = self._coefficients_per_window()
        sums = WindowSums(per_window)
        silence = SilenceDetector(per_window * tree.bands)
        for segment, count in segments(blocks, tree.hop, tree.margin, tree.stride):
            analysed = round(count / rate_ratio)  # the same time, in samples of the analysis
            silence.update(segment[tree.margin : tree.margin + count], analysed)
            # The last segment is padded, and the coefficients of the padding are dropped.
            kept = math.ceil(analysed / tree.bands)
            sums.add(sum_squares(tree.forward(segment), kept, per_window, sums.phase), kept)

        edges = np.linspace(0, self.sample_rate / 2, tree.bands + 1)
        dof = np.full(tree.bands, float(per_window))
        return self._as_band_energies(sums.means(tree.bands), edges, dof, silence, level)
