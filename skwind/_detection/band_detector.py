"""What the band detectors share: they search the target's bands for spans of windows.

A subclass finds the spans in one recording's adjusted energies. A span is a row with a start and
an end in windows, a score, and the numbers of its lowest and highest band. This class checks the
input, and turns those spans into a table of events in seconds and Hz.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skwind._annotations.intervals import ROUNDING
from skwind._bands.energies import BandEnergies
from skwind._detection.base import COLUMNS, BaseDetector
from skwind._detection.spans import END, HIGH, LOW, NO_SPANS, SCORE, START
from skwind._noise.usable_bands import without_silence
from skwind._validation.parameters import check_number


class BandDetector(BaseDetector):
    """Finds events in the target's bands."""

    min_duration: float

    @abstractmethod
    def _check_parameters(self) -> None:
        """Raise an error for any wrong parameter of the subclass."""

    @abstractmethod
    def _spans(self, bands: BandEnergies) -> np.ndarray:
        """The joined spans of one recording that has sound in it."""

    def detect(self, bands: BandEnergies) -> pd.DataFrame:
        """Find the events in one recording."""
        spans = NO_SPANS if bands.silent.all() else self._spans(bands)
        return pd.DataFrame(self._event_rows(bands, spans), columns=COLUMNS)

    def _check_fitted_values(self) -> None:
        """Validate a loaded model, whose file may have been edited."""
        self._check_settings()

    def _check_settings(self) -> None:
        check_number("min_duration", self.min_duration, closed=True, hint=", in seconds")
        self._check_parameters()

    def _check_input(self, X: Sequence[BandEnergies]) -> list[BandEnergies]:
        self._check_settings()
        recordings = self._check_bands(X)
        if any(bands.target is None for bands in recordings):
            raise ValueError(
                f"{type(self).__name__} needs a target band, to know where to listen: give "
                "NoiseFloorRegressor(target=(low, high)) in Hz, or target='auto'."
            )
        return [_as_ratio(bands) for bands in recordings]

    def _event_rows(self, bands: BandEnergies, spans: np.ndarray) -> np.ndarray:
        """The spans that are long enough, as rows of `COLUMNS`."""
        # The only window of a very short recording ends after the sound does.
        start = np.minimum(spans[:, START] * bands.window, bands.duration)
        end = np.minimum(spans[:, END] * bands.window, bands.duration)
        low = bands.edges[spans[:, LOW].astype(int)]
        high = bands.edges[spans[:, HIGH].astype(int) + 1]
        rows = np.column_stack([start, end, low, high, spans[:, SCORE]])
        return rows[end - start >= self.min_duration - ROUNDING]


def _as_ratio(bands: BandEnergies) -> BandEnergies:
    """Energies whose background is about 1, whichever way the floor was subtracted."""
    if bands.adjusted == "log":
        return bands
    # What power subtraction left has no scale of its own, so it takes that of the typical floor.
    typical_floor = np.median(without_silence(bands, np.asarray(bands.floor)), axis=0)
    with np.errstate(over="ignore"):
        ratio = np.nan_to_num(1 + bands.energies / typical_floor)
    return replace(bands, energies=ratio, floor=np.broadcast_to(typical_floor, bands.shape))
