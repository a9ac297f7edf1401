"""A row of features for each window, for any scikit-learn classifier."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import ndimage
from sklearn.base import BaseEstimator

from skwind._bands.energies import BandEnergies
from skwind._validation.parameters import check_integer, check_number

_FLOOR_LEVEL = np.log(2)  # log(1 + ratio) where the energy is at the floor
# The stretches beside a window whose mean spectra are features, in calls' lengths from it.
_NEIGHBOURS = ((-1.5, -0.7), (-0.7, -0.3), (-0.3, -0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 1.5))
_FLANK = 2  # a tone is compared with the bands this far off, and a click with the windows


class BaseFrameFeatures(BaseEstimator, ABC):
    """Base class for the features that `FrameClassifier` gives to a scikit-learn classifier.

    A subclass writes `extract`. It is also run on augmented crops of the recordings, in which only
    the ``energies`` have meaning.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from skwind import FrameClassifier
    >>> from skwind.base import BaseFrameFeatures
    >>> class Spectrum(BaseFrameFeatures):
    ...     def extract(self, bands, call_duration):
    ...         return np.log1p(bands.energies)
    >>> step = FrameClassifier(LogisticRegression(), features=Spectrum())
    """

    @abstractmethod
    def extract(self, bands: BandEnergies, call_duration: float) -> np.ndarray:
        """The features of one recording's adjusted energies.

        Parameters
        ----------
        bands : BandEnergies
        call_duration : float
            The median length of the labelled calls, in seconds.

        Returns
        -------
        ndarray of shape (windows, features)
        """

    def reach(self, call_duration: float, window: float) -> int | None:
        """How many windows on either side a row depends on; None, the default, if all may.

        With a reach, a long recording is worked through in pieces, which saves memory.
        """
        return None


class ContextFeatures(BaseFrameFeatures):
    """Describe a window by its spectrum, the spectra around it, and the texture of the sound.

    With ``level = log(1 + energy / floor)``, the features are, in order:

    - the window's own level in ``n_bands`` groups of bands;
    - the mean level, in half as many groups, of six stretches within 1.5 calls of the window;
    - how *loud* (the level above the noise), how *tonal* (above the bands to either side) and how
      *sudden* (above the windows to either side) the sound is. Each is a root mean square in half
      as many groups, once over a call's length and once over the whole ``context``.

    Parameters
    ----------
    n_bands : int, default=32
        Adjacent bands are averaged until there are no more than this.
    context : float, default=5.0
        How far the widest features look on either side, in calls' lengths.

    Examples
    --------
    >>> from skwind import ContextFeatures, make_detector
    >>> from skwind.datasets import make_wind
    >>> (bands,) = make_detector((1500, 2250))[:3].fit_transform([make_wind(5, random_state=0)])
    >>> ContextFeatures().extract(bands, call_duration=0.7).shape
    (50, 224)
    """

    def __init__(self, n_bands: int = 32, context: float = 5.0) -> None:
        self.n_bands = n_bands
        self.context = context

    def extract(self, bands: BandEnergies, call_duration: float) -> np.ndarray:
        """The features (windows, features) of one recording, for calls this long (s)."""
        fine = check_integer("n_bands", self.n_bands, 2)
        coarse = fine // 2
        context = check_number("context", self.context, hint=", in calls' lengths")
        call = call_duration / bands.window
        level = np.log1p(bands.energies)

        features = [_group(level, fine)]
        spectrum = _group(level, coarse)
        for start, end in _NEIGHBOURS:
            features.append(_mean_between(spectrum, start * call, end * call))

        flanks = np.zeros(2 * _FLANK + 1)
        flanks[[0, -1]] = 0.5
        held = ndimage.uniform_filter1d(level, 3, axis=0)
        broad = ndimage.uniform_filter1d(level, 3, axis=1)
        loud = level - _FLOOR_LEVEL
        tonal = held - ndimage.correlate1d(held, flanks, axis=1)
        sudden = broad - ndimage.correlate1d(broad, flanks, axis=0)
        for texture in (loud, tonal, sudden):
            power = _group(texture.clip(0) ** 2, coarse)
            for reach in (call / 2, context * call):
                features.append(np.sqrt(_mean_between(power, -reach, reach).clip(0)))
        return np.hstack(features, dtype=np.float32)

    def reach(self, call_duration: float, window: float) -> int:
        """How many windows on either side a row depends on."""
        calls = max(self.context, _NEIGHBOURS[-1][1])
        return round(calls * call_duration / window) + _FLANK + 1


def _group(values: np.ndarray, most: int) -> np.ndarray:
    """Average adjacent columns, so that at most ``most`` remain."""
    bands = values.shape[1]
    edges = np.linspace(0, bands, min(most, bands) + 1).round().astype(int)
    return np.add.reduceat(values, edges[:-1], axis=1) / np.diff(edges)


def _mean_between(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """For each row, the mean of those from ``start`` to ``end`` rows after it that exist."""
    count = len(values)
    running = np.zeros((count + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=running[1:])
    first = (np.arange(count) + round(start)).clip(0, count - 1)
    stop = (np.arange(count) + round(end) + 1).clip(first + 1, count)
    return (running[stop] - running[first]) / (stop - first)[:, None]
