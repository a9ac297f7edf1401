"""`WaveletShrinkageDenoiser`, which is the paper's denoiser."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from skwind._audio.recordings import Recording
from skwind._bands.wavelet_filters import reach
from skwind._bands.wavelet_packet import MAX_LEVEL, PacketTransform, packet_transform
from skwind._denoise.base import Denoiser
from skwind._denoise.shrinkage import (
    Deviation,
    fitted_deviation,
    robust_deviation,
    sample_coefficients,
    shrink,
)
from skwind._validation.parameters import check_integer, check_number, check_option

_STRENGTHS = {"ols": 1.0, "quantile": 1.0, "constant": 3.0, "per_band": 3.0}
_FITTED = ("ols", "quantile")


class WaveletShrinkageDenoiser(Denoiser):
    """Remove wind by soft thresholding of wavelet packet coefficients, as published.

    A coefficient ``y`` becomes ``sign(y) * max(0, |y| - strength * sigma)``, where ``sigma`` is the
    noise's standard deviation in its band and window [1]_. `WindDenoiser` removes far more.

    Parameters
    ----------
    sample_rate : float, default=16000
        The rate of the output, in Hz. Paths and ``(array, rate)`` pairs are resampled to it, and
        plain arrays are taken to be at it.
    noise : {"quantile", "ols", "constant", "per_band"}, default="quantile"
        How ``sigma`` is found. "quantile" and "ols" regress each window's log energies on log
        frequency. "constant" is one value for the recording, as in standard shrinkage: the median
        absolute deviation of the top octave's coefficients, over 0.6745. "per_band" takes that
        value for each band, and so removes steady calls too.
    strength : float or None, default=None
        The threshold, in standard deviations. None is the paper's: 1 for the regressions, and
        otherwise 3. 0 changes nothing.
    window : float, default=0.25
        The length of a window, in seconds. It is rounded to whole coefficients.
    degree : int, default=3
        The degree of the regression's polynomial.
    tau : float, default=0.2
        The quantile that is fitted, strictly between 0 and 1.
    wavelet : str, default="meyer"
        "meyer", or an orthogonal PyWavelets wavelet such as "sym8".
    level : int, default=5
        The depth of the tree, 1 to 12, which gives ``2**level`` bands.
    channel : int or None, default=0
        The channel to denoise, counted from 0. None is the mean of all.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    window_ : float
        The window after rounding, in seconds.

    References
    ----------
    .. [1] J. Juodakis and S. Marsland, "Wind-robust sound event detection and denoising for
       bioacoustics".

    Examples
    --------
    >>> from skwind import WaveletShrinkageDenoiser
    >>> from skwind.datasets import make_wind
    >>> wind = make_wind(5, random_state=0)
    >>> (left,) = WaveletShrinkageDenoiser(noise="ols").fit_transform([wind])
    >>> bool(left.std() < wind.std())
    True
    """

    def __init__(
        self,
        sample_rate: float = 16000,
        noise: str = "quantile",
        *,
        strength: float | None = None,
        window: float = 0.25,
        degree: int = 3,
        tau: float = 0.2,
        wavelet: str = "meyer",
        level: int = 5,
        channel: int | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.noise = noise
        self.strength = strength
        self.window = window
        self.degree = degree
        self.tau = tau
        self.wavelet = wavelet
        self.level = level
        self.channel = channel
        self.n_jobs = n_jobs

    def _true_window(self) -> float:
        check_option("noise", self.noise, list(_STRENGTHS))
        if self.strength is not None:
            check_number("strength", self.strength, closed=True, hint=", or None for the paper's")
        check_number("window", self.window, 0, 60, hint=", in seconds")
        check_number("tau", self.tau, 0, 1)
        reach(self.wavelet)
        bands = 2 ** check_integer("level", self.level, 1, MAX_LEVEL)
        if self.noise in _FITTED:
            check_integer("degree", self.degree, 0, bands - 2, hint=", or raise the level")
        return float(self._window_size() * bands / self.sample_rate)

    def _window_size(self) -> int:
        return max(1, round(self.window / 2**self.level * self.sample_rate))

    def _denoise(self, recording: Recording, channel: int | None) -> Iterator[np.ndarray]:
        tree = packet_transform(self.wavelet, int(self.level), False)
        strength = _STRENGTHS[self.noise] if self.strength is None else self.strength
        deviation = self._deviation(recording, channel, tree)
        with recording.open(self.sample_rate, channel) as (blocks, _):
            yield from shrink(blocks, tree, self._window_size(), deviation, strength)

    def _deviation(
        self, recording: Recording, channel: int | None, tree: PacketTransform
    ) -> Deviation:
        with recording.open(self.sample_rate, channel) as (blocks, rate):
            # A recording from a lower sample rate leaves the upper bands empty.
            filled = max(2, int(tree.bands * min(1, rate / self.sample_rate)))
            if self.noise in _FITTED:
                tau = self.tau if self.noise == "quantile" else None
                return partial(fitted_deviation, filled=filled, degree=int(self.degree), tau=tau)
            rows = sample_coefficients(blocks, tree)
        if self.noise == "constant":
            rows = rows[filled // 2 : filled].reshape(1, -1)
        steady = robust_deviation(rows)
        return lambda _: steady
