"""Which windows and bands of a recording can be used to estimate its noise.

Each function takes one recording's `BandEnergies`. Windows of digital silence, bands that a filter
has emptied and bands outside the chosen range would all mislead an estimate of the noise.
"""

import numpy as np

from skwind._bands.energies import BandEnergies
from skwind._noise.empty_bands import empty_bands
from skwind._noise.floor import log_energy

_ENOUGH_WINDOWS = 1024  # to estimate a band's level far better than a filter's attenuation


def without_silence(bands: BandEnergies, values: np.ndarray) -> np.ndarray:
    """The rows of ``values`` (windows, ...) for the windows without digital silence.

    A wholly silent recording keeps all its rows, so that there is something to take a median of.
    """
    if bands.silent.all() or not bands.silent.any():
        return values
    return values[~bands.silent]


def subsampled(rows: np.ndarray, most: int) -> np.ndarray:
    """At most ``most`` of the rows, evenly spaced, so that a long recording costs no more."""
    stride = 1 + len(rows) // most
    return rows[::stride]


def typical_log_energy(bands: BandEnergies, max_windows: int) -> np.ndarray:
    """Each band's median log energy, over at most so many of the windows with sound."""
    energies = subsampled(without_silence(bands, bands.energies), max_windows)
    return np.median(log_energy(energies), axis=0)


def non_empty_bands(bands: BandEnergies) -> np.ndarray:
    """A mask of the bands that hold sound."""
    typical = typical_log_energy(bands, _ENOUGH_WINDOWS)
    return ~empty_bands(typical, bands.edges, bands.bandwidth)


def bands_in_range(bands: BandEnergies, fit_range: tuple[float, float] | None) -> np.ndarray:
    """A mask of the bands that are centred in ``fit_range`` (Hz).

    None leaves out only the highest band, which holds the roll-off of the recorder's or the
    resampler's anti-aliasing filter.
    """
    centres = bands.frequencies
    if fit_range is None:
        return centres < centres[-1]
    low, high = fit_range
    return (centres >= low) & (centres <= high)
