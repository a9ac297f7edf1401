"""The base class of a step that gives band energies their noise floor.

A subclass estimates the floor of one recording. This class checks what it returns, and passes it on
to the next step as the ``floor`` of that recording's `BandEnergies`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self, TypeAlias

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skwind._bands.energies import BandEnergies
from skwind._bands.step import BandStep
from skwind._bands.target import Node, resolve_target
from skwind._estimator.base import InUse, RecordingTransformer, map_recordings
from skwind._noise.floor import EXACT, TINY
from skwind._validation.types import Calls

#: A range in Hz, a node of the packet tree, or a band's number.
TargetItem: TypeAlias = tuple[float, float] | Node | int
#: A ``target`` parameter: one item, several, "auto" or None.
Target: TypeAlias = TargetItem | Sequence[TargetItem] | np.ndarray | str | None


def _given_target(step: object) -> Target:
    """A subclass that serves only features and plots need not have a ``target`` at all."""
    return getattr(step, "target", None)


class BaseFloor(RecordingTransformer, BandStep, ABC):
    """Base class for a step that estimates the noise, in the place of `NoiseFloorRegressor`.

    A subclass writes `estimate`. The detectors also need a target band, so one that
    goes before them has a parameter ``target``, as `NoiseFloorRegressor` does.

    Examples
    --------
    >>> import numpy as np
    >>> from skwind import make_detector
    >>> from skwind.base import BaseFloor
    >>> from skwind.datasets import make_survey
    >>> class MedianFloor(BaseFloor):
    ...     def estimate(self, bands):
    ...         return np.median(bands.energies, axis=0)
    >>> pipe = make_detector(None).set_params(noisefloorregressor=MedianFloor((1500, 2250)))
    >>> X, y = make_survey(1, duration=12, snr=(20, 25), wind=0, random_state=0)
    >>> pipe.fit(X).score(X, y)
    1.0
    """

    _stage = "bands"
    target_ = InUse(_given_target)

    def __init__(self, target: Target = None) -> None:
        self.target = target

    @abstractmethod
    def estimate(self, bands: BandEnergies) -> np.ndarray:
        """The noise's mean energy in one recording, whose ``target`` is already set.

        Returns
        -------
        ndarray of shape (windows, bands), or of a shape that broadcasts to it
        """

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Check the target against the bands. Nothing is learnt."""
        for bands in self._check_bands(X):
            with_target(bands, _given_target(self))
        self.target_ = _given_target(self)
        return self

    def transform(self, X: Sequence[BandEnergies]) -> list[BandEnergies]:
        """Give each recording's `BandEnergies` with its ``floor`` and ``target``."""
        check_is_fitted(self)
        n_jobs = getattr(self, "n_jobs", None)
        return map_recordings(self._transform_one, self._check_bands(X), n_jobs)

    def predict(self, X: Sequence[BandEnergies]) -> list[np.ndarray]:
        """Give each recording's floor, as an array (windows, bands) in the energies' units."""
        return [np.array(bands.floor) for bands in self.transform(X)]

    def _transform_one(self, bands: BandEnergies) -> BandEnergies:
        bands = with_target(bands, _given_target(self))
        floor = np.asarray(self.estimate(bands), np.float32)
        who = f"{type(self).__name__}.estimate"
        if not (np.isfinite(floor).all() and (floor >= 0).all()):
            raise ValueError(
                f"{who} gave {bands.name} a floor that is negative or not finite: return "
                "energies, and not their logarithms."
            )
        try:
            floor = np.broadcast_to(floor.clip(min=TINY), bands.shape)
        except ValueError:
            raise ValueError(
                f"{who} gave a floor of shape {floor.shape}: return one of shape {bands.shape}, "
                "with a row per window and a column per band."
            ) from None
        # Nothing is known of this floor's error. The detector's calibration measures it instead.
        return replace(bands, floor=floor, floor_dof=np.full(len(bands.dof), EXACT))


def with_target(bands: BandEnergies, target: Target) -> BandEnergies:
    """The same energies, with ``target`` resolved into bands."""
    if target is None:
        return replace(bands, target=None)
    target_bands = resolve_target(target, bands.edges, bands.sample_rate, bands.level)
    return replace(bands, target=target_bands)
