"""The paper's pilot analysis: which degree of polynomial the noise's spectrum needs.

It takes the `BandEnergies` of some recordings. It returns each degree's mean AICc, which weighs how
closely a polynomial fits a window's log energies against how many parameters it takes to do so.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from skwind._bands.energies import BandEnergies
from skwind._bands.step import check_bands
from skwind._noise.floor import log_energy
from skwind._noise.polynomial_fit import combine, fit_polynomials, polynomial_design
from skwind._noise.usable_bands import bands_in_range, non_empty_bands, subsampled
from skwind._validation.parameters import check_integer, check_range

DEGREES = range(1, 7)  # those that the paper compares
_MAX_WINDOWS = 4096  # per recording. More would not move a mean.
_MIN_VARIANCE = 1e-12  # A perfect fit would otherwise have an infinite likelihood.


def aicc_table(
    X: Sequence[BandEnergies],
    degrees: Iterable[int] = DEGREES,
    ranges: Sequence[tuple[float, float]] = ((150, 7500), (150, 6000)),
) -> pd.DataFrame:
    """Compare degrees of the noise polynomial by their small-sample Akaike criterion.

    Each window's log energies are fitted by least squares, and scored by
    ``AICc = -2 log L + 2 k n / (n - k - 1)``, for ``n`` bands and ``k`` parameters (the
    coefficients and the variance). Lower is better.

    Parameters
    ----------
    X : list of BandEnergies
        The output of `WaveletPacketTransformer` or `FilterbankTransformer`, best without calls.
    degrees : iterable of int, default=range(1, 7)
        The degrees to compare.
    ranges : list of (low, high), default=((150, 7500), (150, 6000))
        The ranges to fit, in Hz. Empty bands are left out.

    Returns
    -------
    DataFrame
        The mean over windows, with a row per degree and a column per range. It is NaN where the
        range has too few bands for the degree.

    Examples
    --------
    >>> from skwind import WaveletPacketTransformer, aicc_table
    >>> from skwind.datasets import make_wind
    >>> bands = WaveletPacketTransformer().fit_transform([make_wind(10, random_state=0)])
    >>> table = aicc_table(bands)
    >>> bool(table.loc[3, "150-6000 Hz"] < table.loc[1, "150-6000 Hz"])
    True
    """
    recordings = check_bands(X, "aicc_table", "bands")
    degrees = [check_integer("degrees", degree, 0) for degree in degrees]
    columns = {}
    for fit_range in ranges:
        low, high = check_range("ranges", fit_range)
        allowed = [bands_in_range(bands, (low, high)) for bands in recordings]
        columns[f"{low:g}-{high:g} Hz"] = mean_aicc(recordings, allowed, degrees)
    return pd.DataFrame(columns, index=pd.Index(degrees, name="degree"))


def best_degree(recordings: list[BandEnergies], allowed: list[np.ndarray]) -> int:
    """The one of `DEGREES` with the lowest `mean_aicc`; or the first, if none can be judged."""
    scores = np.nan_to_num(mean_aicc(recordings, allowed, DEGREES), nan=np.inf)
    return DEGREES[scores.argmin()]


def mean_aicc(
    recordings: list[BandEnergies], allowed: list[np.ndarray], degrees: Sequence[int]
) -> np.ndarray:
    """Each degree's mean AICc over the windows with sound, fitted in the ``allowed`` bands."""
    totals = np.zeros(len(degrees))
    n_windows = 0
    for bands, allowed_here in zip(recordings, allowed, strict=True):
        windows = subsampled(np.flatnonzero(~bands.silent), _MAX_WINDOWS)
        if len(windows) == 0:
            continue
        n_windows += len(windows)
        fitted = allowed_here & non_empty_bands(bands)
        logs = log_energy(bands.energies[windows][:, fitted])
        for place, degree in enumerate(degrees):
            totals[place] += _aicc(logs, bands.frequencies, fitted, degree).sum()
    if n_windows == 0:
        return np.full(len(degrees), np.nan)
    return totals / n_windows


def _aicc(logs: np.ndarray, frequencies: np.ndarray, fitted: np.ndarray, degree: int) -> np.ndarray:
    """The AICc of a least-squares fit to each row of ``logs`` (windows, fitted bands)."""
    n_bands = logs.shape[1]
    n_parameters = degree + 2  # the coefficients, and the variance
    if n_bands <= n_parameters + 1:
        return np.full(len(logs), np.nan)

    design = polynomial_design(np.log(frequencies), degree, fitted)[fitted]
    coefficients = fit_polynomials(design, logs, tau=None)
    residuals = logs - combine(coefficients, design.T)
    variance = np.maximum(np.mean(residuals**2, axis=1), _MIN_VARIANCE, dtype=float)

    deviance = n_bands * (np.log(2 * np.pi * variance) + 1)  # -2 log L, for normal errors
    return deviance + 2 * n_parameters * n_bands / (n_bands - n_parameters - 1)
