"""The base of the steps that take band energies, and the check of their order."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skwind._audio.recording_list import with_index_of
from skwind._bands.energies import BandEnergies

_ORDER = (
    "The order is WaveletPacketTransformer (or FilterbankTransformer), NoiseFloorRegressor, "
    "LogSpectralSubtractor, then a detector; make_detector builds it."
)
STAGES = ("bands", "floor", "adjusted")
_NEXT_STEP = {"bands": "NoiseFloorRegressor", "floor": "LogSpectralSubtractor"}


def check_bands(X: Sequence[BandEnergies], who: str, stage: str | None) -> list[BandEnergies]:
    """Require of X the output of the step before ``who``: one of `STAGES`, or None for any."""
    if isinstance(X, BandEnergies):
        raise ValueError(f"{who} takes a list with an item per recording: pass [bands].")
    if isinstance(X, pd.DataFrame) and X.shape[1] == 1:
        X = X.iloc[:, 0]
    items: list = with_index_of(X, X) if hasattr(X, "__len__") else [X]
    if not items:
        raise ValueError(f"X holds no recordings: give {who} at least one.")
    for item in items:
        if not isinstance(item, BandEnergies):
            raise ValueError(
                f"{who} needs band energies but was given {type(item).__name__}: put "
                f"WaveletPacketTransformer before it. {_ORDER}"
            )
        reached = _stage_of(item)
        if stage is not None and STAGES.index(reached) < STAGES.index(stage):
            missing = _NEXT_STEP[reached]
            raise ValueError(f"{who} needs the output of {missing}: put that before it. {_ORDER}")
        if stage in _NEXT_STEP and item.adjusted:
            raise ValueError(f"{who} must come before any LogSpectralSubtractor. {_ORDER}")
    return items


def _stage_of(bands: BandEnergies) -> str:
    if bands.adjusted:
        return "adjusted"
    if bands.floor is not None:
        return "floor"
    return "bands"


class Reach(NamedTuple):
    """A step's receptive field: the context that a window needs for its result to be exact."""

    windows: int
    """On either side of that window."""
    grid: int = 1
    """The step works in blocks, so a stretch must start at a multiple of this many windows."""


class BandStep(BaseEstimator):
    """A step whose X is a list of `BandEnergies` that have reached its ``_stage``."""

    _stage: str | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _check_bands(self, X: Sequence[BandEnergies]) -> list[BandEnergies]:
        return check_bands(X, type(self).__name__, self._stage)

    def _reach(self, window: float) -> Reach | None:
        """The step's reach for windows this long (s), or None if it needs the whole recording."""
        return None
