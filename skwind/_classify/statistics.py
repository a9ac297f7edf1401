"""A row of features per recording, for classifying whole clips.

It takes `BandEnergies` from any step. It returns a table with a row per recording, and a column for
each statistic of each band's log energy over time.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skwind._audio.recording_list import index_of
from skwind._bands.energies import BandEnergies
from skwind._bands.step import BandStep
from skwind._noise.usable_bands import without_silence
from skwind._validation.parameters import check_option

_STATISTICS: dict[str, Callable[..., np.ndarray]] = {
    "mean": np.mean,
    "std": np.std,
    "min": np.min,
    "max": np.max,
    "median": np.median,
    "q10": partial(np.quantile, q=0.1),
    "q90": partial(np.quantile, q=0.9),
}
_MIN_ENERGY = 1e-8  # Energies are held 80 dB below the reference, so that 0 has a logarithm.


class _Summary(TransformerMixin):
    """Computes the table for `BandStatistics`.

    ``set_output(transform="pandas")`` keeps an index only if X is a pandas object. So
    `BandStatistics` hands its list on to this class as a DataFrame of one column.
    """

    statistics: Sequence[str]

    def transform(self, X: pd.DataFrame) -> np.ndarray:
        rows = []
        for bands in X[0]:
            levels = _log_levels(bands)
            summaries = [_STATISTICS[name](levels, axis=0) for name in self.statistics]
            rows.append(np.concatenate(summaries))
        return np.array(rows)


class BandStatistics(_Summary, BandStep):
    """Summarise each band's energy over time: a row of features per recording, for any classifier.

    The statistics are of the natural log of the energy, without digital silence. It is relative to
    the floor after `LogSpectralSubtractor`, and otherwise to the recording's typical energy, so a
    recorder's gain does not matter.

    Parameters
    ----------
    statistics : list of str, default=("mean", "std", "q90", "max")
        They may be any of "mean", "std", "min", "max", "median", "q10" and "q90".

    Attributes
    ----------
    edges_ : ndarray of shape (bands + 1,)
        The bands that were seen in ``fit``, in Hz.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skwind import BandStatistics, WaveletPacketTransformer
    >>> from skwind.datasets import make_survey
    >>> X, _ = make_survey(3, duration=4, random_state=0)
    >>> pipe = make_pipeline(WaveletPacketTransformer(), BandStatistics())
    >>> table = pipe.set_output(transform="pandas").fit_transform(X)
    >>> table.shape, table.columns[6]
    ((3, 128), 'mean_1500_1750Hz')
    """

    def __init__(self, statistics: Sequence[str] = ("mean", "std", "q90", "max")) -> None:
        self.statistics = statistics

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def fit(self, X: Sequence[BandEnergies], y: ArrayLike | None = None) -> Self:
        """Note the bands of X, a list of `BandEnergies` from any step."""
        if not isinstance(self.statistics, list | tuple) or not self.statistics:
            raise ValueError(f"statistics={self.statistics!r} must be a list, such as ['mean'].")
        for name in self.statistics:
            check_option("statistics", name, list(_STATISTICS))
        self.edges_ = np.array(self._check_bands(X)[0].edges)
        return self

    def transform(self, X: Sequence[BandEnergies]) -> np.ndarray:
        """Give the features, of shape (recordings, statistics * bands)."""
        check_is_fitted(self)
        recordings = self._check_bands(X)
        for bands in recordings:
            if not np.array_equal(bands.edges, self.edges_):
                raise ValueError(
                    f"{bands.name} has other bands than those that BandStatistics was fitted on: "
                    "use the same first step, or fit again."
                )
        column = pd.Series(recordings, index=index_of(recordings), dtype=object)
        return super().transform(column.to_frame())

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> np.ndarray:
        """Name each feature by its statistic and band, as in ``mean_1500_1750Hz``."""
        check_is_fitted(self)
        edges = [f"{round(edge, 1):g}" for edge in self.edges_]
        bands = [f"{low}_{high}Hz" for low, high in pairwise(edges)]
        return np.array([f"{name}_{band}" for name in self.statistics for band in bands], object)


def _log_levels(bands: BandEnergies) -> np.ndarray:
    """The log energies (windows with sound, bands), relative to something that has their gain."""
    energies = without_silence(bands, bands.energies).astype(float)
    if bands.adjusted != "log":  # A ratio to the floor is already free of the gain.
        if bands.adjusted is None:
            reference = np.median(energies)
        else:
            # Power subtraction leaves mostly zeros, so the floor gives the scale.
            reference = np.median(without_silence(bands, np.asarray(bands.floor)))
        # In a nearly silent recording the median is 0, and in a wholly silent one the mean is too.
        energies /= reference or energies.mean() or 1
    return np.log(energies.clip(min=_MIN_ENERGY))
