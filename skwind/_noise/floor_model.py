"""Give one recording its noise floor: decide which bands to fit, and by which method.

It takes `BandEnergies` and a target. It returns the same energies with ``floor``, ``floor_dof`` and
``target`` set. There are three kinds of floor:

- the paper's polynomial, fitted separately in every window (`floor.polynomial_floor`);
- a constant level in each band, which is what a detector without wind adjustment assumes;
- each band's steady level, with a polynomial for the gusts on top (`steady_floor`).
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from skwind._bands.energies import BandEnergies
from skwind._noise.floor import EXACT, TINY, log_energy, polynomial_floor, steady_level
from skwind._noise.polynomial_fit import polynomial_design
from skwind._noise.steady_floor import GustModel, steady_floor
from skwind._noise.usable_bands import bands_in_range, non_empty_bands, without_silence

#: The numbers of the bands in each item of a target, or None if there is no target.
TargetBands: TypeAlias = tuple[tuple[int, ...], ...] | None

_LOCAL_DEGREE = 1  # Any spectrum is nearly straight close to the target.
_GLOBAL_DEGREE = 3  # The paper's pilot study chose a cubic for the whole spectrum.


@dataclass(frozen=True)
class FloorModel:
    """The checked settings of a `NoiseFloorRegressor`, which describes them."""

    method: str
    degree: int | None
    tau: float
    fit_range: tuple[float, float] | None
    locality: float | None
    steady: float | None = None

    def degree_for(self, has_target: bool) -> int:
        """The degree that was given, or else the one that suits a local or a global fit."""
        if self.degree is not None:
            return self.degree
        if has_target and self.locality:
            return _LOCAL_DEGREE
        return _GLOBAL_DEGREE

    def allowed_bands(self, bands: BandEnergies, target: TargetBands) -> np.ndarray:
        """A mask of the bands that may enter the fit. It is an error if they are too few."""
        allowed = bands_in_range(bands, self.fit_range)
        for item in target or ():
            allowed[list(item)] = False

        degree = self.degree_for(has_target=bool(target))
        if self.method != "constant" and allowed.sum() <= degree:
            raise ValueError(
                f"A floor of degree {degree} needs at least {degree + 1} bands, but only "
                f"{allowed.sum()} are left outside the target. Narrow the target, or raise "
                "sample_rate. In Python, there are more ways. Lower the degree, widen fit_range, "
                "or raise level."
            )
        return allowed

    def apply(self, bands: BandEnergies, target: TargetBands) -> BandEnergies:
        """Give ``bands`` with their floor and target."""
        bands = replace(bands, target=target)
        _check_target_was_recorded(bands)

        # A steady or constant floor pools many windows, so its error is slight beside one energy's.
        floor_dof = np.full(len(bands.dof), EXACT)
        if self.steady is not None:
            floor = self._steady_floor(bands, self.steady)
        elif self.method == "constant":
            floor = _constant_floor(bands)
        else:
            floor, floor_dof = self._polynomial_floor(bands)
        return replace(bands, floor=floor, floor_dof=floor_dof)

    @property
    def _quantile(self) -> float | None:
        """``tau`` as the solvers take it, for which None means least squares."""
        return self.tau if self.method == "quantile" else None

    def _bands_to_fit(self, bands: BandEnergies, with_sound: np.ndarray, degree: int) -> np.ndarray:
        """The allowed bands ``with_sound``; or all that are allowed, if those would be too few."""
        allowed = self.allowed_bands(bands, bands.target)
        fitted = allowed & with_sound
        if fitted.sum() <= degree:
            return allowed
        return fitted

    def _polynomial_floor(self, bands: BandEnergies) -> tuple[np.ndarray, np.ndarray]:
        degree = self.degree_for(has_target=bool(bands.target))
        locality = self.locality
        if locality is not None:
            locality *= max(degree, 1)  # A curve needs more bands than a line does.
        return polynomial_floor(
            bands.energies,
            bands.frequencies,
            bands.dof,
            self._bands_to_fit(bands, non_empty_bands(bands), degree),
            degree,
            self._quantile,
            near=bands.target_bands,
            locality=locality,
        )

    def _steady_floor(self, bands: BandEnergies, seconds: float) -> np.ndarray:
        gusts = None
        if self.method != "constant":
            degree = self.degree_for(has_target=bool(bands.target))
            # `non_empty_bands` looks at the whole recording, and this floor may see only a page of
            # it.
            recorded = bands.edges[1:] <= bands.bandwidth
            fitted = self._bands_to_fit(bands, recorded, degree)
            design = polynomial_design(np.log(bands.frequencies), degree, fitted)
            gusts = GustModel(design, fitted, self._quantile)
        return steady_floor(bands.energies, bands.silent, bands.dof, seconds / bands.window, gusts)


def _constant_floor(bands: BandEnergies) -> np.ndarray:
    """Each band's stationary level, in every window."""
    logs = log_energy(without_silence(bands, bands.energies))
    level = np.exp(steady_level(logs, bands.dof)).clip(min=TINY)
    return np.broadcast_to(level.astype(np.float32), bands.shape)


def _check_target_was_recorded(bands: BandEnergies) -> None:
    """Refuse a target with a band that lies wholly above what the source could hold."""
    target = bands.target_bands
    if target and bands.edges[target[-1]] >= bands.bandwidth:
        raise ValueError(
            f"{bands.name} was recorded at {2 * bands.bandwidth:g} Hz, so the target, which "
            f"reaches {bands.span(target)[1]:g} Hz, is above its Nyquist frequency. Choose a "
            f"target below {bands.bandwidth:g} Hz, or leave this recording out."
        )
