"""Checks of what a survey is made of: positions and capture histories."""

import re
from collections.abc import Collection, Hashable
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.utils import check_array

#: Positions in metres: a table with columns x and y, or an array (points, 2).
Points: TypeAlias = pd.DataFrame | ArrayLike
#: Capture histories (calls, recorders), with 1 where a recorder detected a call and otherwise 0.
Captures: TypeAlias = pd.DataFrame | ArrayLike
Name = TypeVar("Name", bound=Hashable)

X_COLUMNS = ("x", "easting", "east", "utmx", "utme", "utmeasting")
Y_COLUMNS = ("y", "northing", "north", "utmy", "utmn", "utmnorthing")
NAME_COLUMNS = ("recorder", "recorderid", "recordername", "name", "id", "device", "station", "site")
DEGREE_COLUMNS = ("lat", "latitude", "lon", "long", "lng", "longitude")
_PROJECT = "Project them to metres first, for example to UTM with a GIS or pyproj."
# Read as metres, positions in degrees would put the recorders closer together than this.
_CLOSEST_RECORDERS = 0.25
_LARGEST_DEGREE = 360


def _key(name: Hashable) -> str:
    """A column's name without its case, its punctuation, or a unit as in "x_m" and "x (m)"."""
    return re.sub(r"[\s_]m$|[(\[]m[)\]]|[\W_]", "", str(name).strip().casefold())


def find_column(columns: Collection[Name], names: tuple[str, ...]) -> Name | None:
    """The column with the first of these names, whatever its case, spaces or "(m)"; else None."""
    for name in names:
        for column in columns:
            if _key(column) == _key(name):
                return column
    return None


def coordinate_columns(columns: Collection[Name], what: str) -> list[Name]:
    """The names of the x and y columns."""
    x = find_column(columns, X_COLUMNS)
    y = find_column(columns, Y_COLUMNS)
    if x is not None and y is not None:
        return [x, y]
    if find_column(columns, DEGREE_COLUMNS) is not None:
        raise ValueError(f"{what}: the positions are in degrees, not metres. {_PROJECT}")
    raise ValueError(
        f"{what}: needs columns x and y (or easting and northing) in metres, but has "
        f"{[str(column) for column in columns][:20]}. Rename them."
    )


def check_points(points: Points, what: str) -> np.ndarray:
    """Positions as an (n, 2) array."""
    if isinstance(points, pd.DataFrame) and not isinstance(points.columns, pd.RangeIndex):
        points = points[coordinate_columns(points.columns, what)]
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold x and y in metres, as numbers: {error}") from None
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise ValueError(f"{what} must have a row of x and y per point; got shape {array.shape}.")
    if not np.isfinite(array).all():
        row = np.isfinite(array).all(axis=1).argmin() + 1
        raise ValueError(f"{what}: point {row} lacks x or y. Fill it in, or remove the point.")
    return array


def neighbour_distance(points: np.ndarray) -> float:
    """The median distance from a place to the nearest other one."""
    places = np.unique(points, axis=0)
    distances, _ = KDTree(places).query(places, k=2)  # The nearest to each place is itself.
    return float(np.median(distances[:, 1]))


def check_recorders(
    recorders: Points, what: str = "recorders"
) -> tuple[np.ndarray, list[str] | None]:
    """The recorders' positions in metres, and their names if they have any."""
    positions = check_points(recorders, what)
    could_be_degrees = np.abs(positions).max() <= _LARGEST_DEGREE
    if could_be_degrees and neighbour_distance(positions) < _CLOSEST_RECORDERS:
        raise ValueError(
            f"{what}: the positions look like degrees, since as metres neighbours would be "
            f"{neighbour_distance(positions):.2g} m apart. {_PROJECT}"
        )
    if not isinstance(recorders, pd.DataFrame):
        return positions, None
    column = find_column(recorders.columns, NAME_COLUMNS)
    unnamed = recorders.index.name is None and pd.api.types.is_integer_dtype(recorders.index)
    if column is None and unnamed:
        return positions, None
    given = recorders.index if column is None else recorders[column]
    names = [str(name).strip() for name in given]
    if "" in names:
        raise ValueError(f"{what}: recorder {names.index('') + 1} has no name. Fill it in.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{what}: {twice!r} is listed twice. Give each recorder one row.")
    return positions, names


def check_several_recorders(positions: np.ndarray) -> None:
    """Refuse a design that can say nothing of distance."""
    if len(np.unique(positions, axis=0)) < 2:
        raise ValueError(
            "Density cannot be estimated from one recorder, or from recorders in one place: how "
            "far calls carry is learnt from which recorders hear the same call. Use several, "
            "close enough to share calls."
        )


def check_captures(captures: Captures, n_recorders: int, names: list[str] | None) -> np.ndarray:
    """The histories of the calls that were heard, as booleans in the recorders' order."""
    if isinstance(captures, pd.DataFrame):
        if {"start", "end"} <= set(captures.columns):
            raise ValueError("captures holds detections. Pass them through make_captures first.")
        if names is not None:
            captures = _in_order_of(names, captures)
    array = np.empty((0, n_recorders))
    try:
        if np.shape(captures)[:1] != (0,):
            array = check_array(captures, dtype=float, ensure_all_finite=False)
    except ValueError as error:
        raise ValueError(f"captures must hold only 0 and 1, in a row per call: {error}") from None
    if array.shape[1] != n_recorders:
        raise ValueError(
            f"captures must have a row per call and a column for each of the {n_recorders} "
            f"recorders; got shape {array.shape}."
        )
    odd_values = array[(array != 0) & (array != 1)]
    if odd_values.size:
        raise ValueError(
            "captures must hold only 1 (detected) and 0 (not detected), and no NaN or inf; got "
            f"{odd_values[0]:g}."
        )
    if not array.any():
        raise ValueError(
            "Density cannot be estimated: there are no detections, so nothing shows how far "
            "calls carry or what area was surveyed."
        )
    return array[array.any(axis=1)].astype(bool)


def _in_order_of(names: list[str], captures: pd.DataFrame) -> pd.DataFrame:
    """The columns in the recorders' order if any bears a recorder's name, or else as given."""
    spellings = {name.casefold(): name for name in names}
    captures = captures.rename(
        columns=lambda column: spellings.get(str(column).strip().casefold(), str(column))
    )
    if set(names).isdisjoint(captures.columns):
        return captures
    unpaired = set(names) ^ set(captures.columns)
    if unpaired:
        raise ValueError(
            f"The columns of captures must be the recorders' names, but {sorted(unpaired)} "
            "are in only one of the two."
        )
    return captures[names]


def check_recaptures(histories: np.ndarray) -> None:
    """Refuse histories in which no call was heard twice."""
    if histories.sum(axis=1).max() < 2:
        raise ValueError(
            f"Density cannot be estimated: none of the {len(histories)} calls was heard by more "
            "than one recorder, so nothing shows how far calls carry. Check that the recorders' "
            "clocks agree to within the offset allowed; if they do, the recorders stand too far "
            "apart."
        )
