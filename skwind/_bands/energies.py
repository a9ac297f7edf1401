"""`BandEnergies`, which each step of a pipeline passes to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BandEnergies:
    """One recording's energy by window and band, and what is known of its noise.

    It is immutable. ``numpy.asarray`` gives the energies, and `to_frame` a labelled table.

    Attributes
    ----------
    energies : ndarray of shape (windows, bands)
        Mean power, scaled so that white noise of variance 1 gives 1 in every band. After
        `LogSpectralSubtractor` it is relative to the noise floor.
    edges : ndarray of shape (bands + 1,)
        Where the bands meet, in Hz.
    window : float
        The true length of a window, in seconds.
    dof : ndarray of shape (bands,)
        Each band's degrees of freedom: in noise, an energy is its level times ``chi2(dof) / dof``.
    sample_rate : float
        The rate of the analysis, in Hz.
    duration : float
        The recording's length, in seconds. What follows the last whole window is left out.
    silent : ndarray of shape (windows,)
        Which windows hold digital silence. They give no events.
    bandwidth : float
        The highest frequency that the source could hold, in Hz.
    level : int or None
        The depth of the wavelet packet tree, or None for another filterbank.
    name : str
        The file's path, or the recording's place in X.
    floor : ndarray of shape (windows, bands), or None
        The noise floor, once `NoiseFloorRegressor` has run.
    floor_dof : ndarray of shape (bands,), or None
        How well that floor is known: the degrees of freedom of an energy that is as uncertain.
    target : tuple of tuples of int, or None
        The bands of each item of that step's target.
    adjusted : {"log", "power"} or None
        How the floor was subtracted, once it has been.

    Examples
    --------
    >>> import numpy as np
    >>> from skwind import WaveletPacketTransformer
    >>> noise = np.random.default_rng(0).normal(size=48000)
    >>> bands = WaveletPacketTransformer().fit_transform([noise])[0]
    >>> bands
    BandEnergies(3 s: 30 windows of 0.1 s x 32 bands, 0-8000 Hz)
    >>> bands.to_frame().shape
    (30, 32)
    """

    energies: np.ndarray
    edges: np.ndarray
    window: float
    dof: np.ndarray
    sample_rate: float
    duration: float
    silent: np.ndarray
    bandwidth: float
    level: int | None = None
    name: str = "the recording"
    floor: np.ndarray | None = None
    floor_dof: np.ndarray | None = None
    target: tuple[tuple[int, ...], ...] | None = None
    adjusted: str | None = None

    def __post_init__(self) -> None:
        for name in ("energies", "edges", "dof", "silent", "floor", "floor_dof"):
            value = getattr(self, name)
            if isinstance(value, np.ndarray):
                # A view, so that the caller's own array stays writable.
                view = value.view(np.ndarray)
                view.flags.writeable = False
                object.__setattr__(self, name, view)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return self.energies.astype(dtype or self.energies.dtype, copy=bool(copy))

    def __repr__(self) -> str:
        windows, bands = self.shape
        parts = [
            f"{self.duration:.5g} s: {windows} windows of {self.window:.4g} s x {bands} bands",
            f"{self.edges[0]:.0f}-{self.edges[-1]:.0f} Hz",
        ]
        if self.floor is not None:
            parts.append(f"{self.adjusted}-adjusted" if self.adjusted else "with floor")
        if self.target:
            parts.append("target {:.0f}-{:.0f} Hz".format(*self.span(self.target_bands)))
        return f"BandEnergies({', '.join(parts)})"

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of windows and of bands."""
        return self.energies.shape

    @property
    def times(self) -> np.ndarray:
        """The middle of each window, in seconds."""
        return (np.arange(len(self.energies)) + 0.5) * self.window

    @property
    def frequencies(self) -> np.ndarray:
        """The middle of each band, in Hz."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def target_bands(self) -> list[int]:
        """The bands of the whole target, in order; none if there is no target."""
        return sorted({band for item in self.target or () for band in item})

    def span(self, bands: Sequence[int] | np.ndarray) -> tuple[float, float]:
        """The lowest and highest frequency of some bands, in Hz."""
        return float(self.edges[min(bands)]), float(self.edges[max(bands) + 1])

    def to_frame(self) -> pd.DataFrame:
        """The energies as a table: a row per window (s) and a column per band (Hz)."""
        return pd.DataFrame(
            self.energies.copy(),
            index=pd.Index(self.times, name="time"),
            columns=pd.Index(self.frequencies, name="frequency"),
        )


def join_bands(pieces: Sequence[BandEnergies]) -> BandEnergies:
    """Consecutive stretches of one recording as one."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    floor = None
    if first.floor is not None:
        floor = np.concatenate([np.asarray(piece.floor) for piece in pieces])
    # Durations are added as whole samples, so that rounding errors do not build up.
    samples = sum(round(piece.duration * piece.sample_rate) for piece in pieces)
    return replace(
        first,
        energies=np.concatenate([piece.energies for piece in pieces]),
        silent=np.concatenate([piece.silent for piece in pieces]),
        floor=floor,
        duration=samples / first.sample_rate,
    )


def cut_bands(bands: BandEnergies, start: int, stop: int | None = None) -> BandEnergies:
    """The windows from ``start`` up to ``stop``, as if they were a recording of their own."""
    end = bands.duration  # The last stretch also takes what follows the last whole window.
    if stop is not None and stop < len(bands.energies):
        end = stop * bands.window
    return replace(
        bands,
        energies=bands.energies[start:stop],
        silent=bands.silent[start:stop],
        floor=None if bands.floor is None else bands.floor[start:stop],
        duration=end - start * bands.window,
    )
