"""The mask: a grid of the places that a detected call may have come from.

It takes the recorders' positions and a buffer, in metres. It returns the centres of square cells,
over which the likelihood is summed. `share_beyond` tells, after a fit, whether it was wide enough.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skwind._validation.parameters import check_number
from skwind.survey._checks import Points, check_points, check_recorders
from skwind.survey._detection_functions import Curve, heard_anywhere

_USUAL_CELLS = 4000  # A fit's time grows with their number.
_MIN_CELLS_ACROSS = 10  # the buffer, which is about two for each sigma
_MAX_CELLS = 5_000_000  # More than this comes from a spacing in the wrong unit.
_MAX_TYPED_CORNERS = 100  # A longer outline is from a GIS, where tiny loops do no harm.
_M2_PER_HA = 1e4
_CROSSING_TOLERANCE = (
    1e-9  # A corner that only touches an edge, but for rounding, does not cross it.
)
_MAX_OFFSET = 10  # times the recorders' own extent: a mask there is in another projection
_OUTER_BUFFERS = 3  # buffers: how far out the calls that a mask leaves out are counted
_SHARE_TO_HOLD = 0.9995  # of detected calls, for a buffer to be wide enough


def make_mask(
    recorders: Points, buffer: float, *, spacing: float | None = None, polygon: Points | None = None
) -> tuple[np.ndarray, float]:
    """Lay a square grid over the ground within ``buffer`` of any recorder.

    Parameters
    ----------
    recorders : DataFrame with columns x and y, or array-like of shape (n_recorders, 2)
        The recorders' positions, in metres.
    buffer : float
        The distance in metres beyond which no call is detected, which is four or five times sigma.
    spacing : float, optional
        The side of a cell, in metres. The default gives about 4000 cells, but is at most a tenth of
        the buffer.
    polygon : DataFrame with columns x and y, or array-like of shape (n_corners, 2), optional
        The outline of the habitat in metres, with its corners in order. Cells outside are left out.

    Returns
    -------
    mask : ndarray of shape (n_cells, 2)
        The centres of the cells, in metres.
    cell_area : float
        The area of one cell, in hectares.

    Examples
    --------
    >>> from skwind.survey import make_mask
    >>> mask, cell_area = make_mask([(0, 0), (100, 0)], buffer=500, spacing=10)
    >>> cell_area, round(len(mask) * cell_area)
    (0.01, 89)
    """
    positions, _ = check_recorders(recorders)
    buffer = check_number("buffer", buffer, hint=", in metres")
    corners = None if polygon is None else _check_polygon(polygon)
    if spacing is None:
        spacing = _default_spacing(positions, buffer, corners)
    spacing = check_number("spacing", spacing, 0, buffer, hint=" (the buffer), in metres")
    mask = _grid(positions, buffer, spacing, corners)
    if not len(mask):
        raise ValueError(
            f"No part of polygon lies within {buffer:g} m of a recorder. Give it in metres, in "
            "the same projection as the recorders."
        )
    return mask, spacing**2 / _M2_PER_HA


def _default_spacing(positions: np.ndarray, buffer: float, corners: np.ndarray | None) -> float:
    """The side of a cell that gives `_USUAL_CELLS`, if that is fine enough."""
    coarsest = buffer / _MIN_CELLS_ACROSS
    # The recorders' circles overlap, so their area is measured by counting coarse cells.
    area = len(_grid(positions, buffer, coarsest, corners=None)) * coarsest**2
    if corners is not None:
        area = min(area, _area(corners))
    return min(np.sqrt(area / _USUAL_CELLS), coarsest)


def _check_polygon(polygon: Points) -> np.ndarray:
    corners = check_points(polygon, "polygon")
    if not _area(corners) > 0:
        raise ValueError("polygon encloses nothing: give at least three corners, in order.")
    if len(corners) <= _MAX_TYPED_CORNERS and _crosses_itself(corners):
        raise ValueError("polygon crosses itself: give its corners in order around the outline.")
    return corners


def _area(corners: np.ndarray) -> float:
    """A polygon's area in square metres, by the shoelace formula."""
    x, y = (corners - corners[0]).T  # Map coordinates are large, and would lose precision.
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def _crosses_itself(corners: np.ndarray) -> bool:
    """Whether two edges cross, which they do if each has its ends on both sides of the other."""
    x, y = (corners - corners[0]).T
    # Edge i runs from corner i to the next. These arrays are (edges, 1) and (edges, corners).
    edge_x = (np.roll(x, -1) - x)[:, np.newaxis]
    edge_y = (np.roll(y, -1) - y)[:, np.newaxis]
    to_corner_x = x - x[:, np.newaxis]
    to_corner_y = y - y[:, np.newaxis]
    # The cross product's sign tells on which side of an edge a corner lies.
    side = edge_x * to_corner_y - edge_y * to_corner_x
    side_of_next_corner = np.roll(side, -1, axis=1)
    straddles = side * side_of_next_corner < -_CROSSING_TOLERANCE
    return bool((straddles & straddles.T).any())


def _grid(
    positions: np.ndarray, buffer: float, spacing: float, corners: np.ndarray | None
) -> np.ndarray:
    """The centres (cells, 2) of the cells within ``buffer`` of a recorder, and in the polygon."""
    # A box around each recorder, and not one around all: they may stand in distant clusters.
    low = positions - buffer
    high = positions + buffer
    if corners is not None:
        low = np.maximum(low, corners.min(axis=0))
        high = np.minimum(high, corners.max(axis=0))

    # All boxes count their columns and rows on one grid.
    origin = positions.min(axis=0) + spacing / 2
    first = np.ceil((low - origin) / spacing)
    stop = np.floor((high - origin) / spacing) + 1
    stop = np.maximum(stop, first)  # A box outside the polygon is empty.
    boxes = np.unique(np.hstack([first, stop]), axis=0)
    box_sizes = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)
    if box_sizes.sum() > _MAX_CELLS:
        raise ValueError(
            f"A spacing of {spacing:g} m in a buffer of {buffer:g} m makes too many cells. "
            "Widen the spacing: a quarter of sigma is fine enough."
        )

    # As one complex number, column + 1j * row, a cell in several boxes is quickly made unique.
    box_cells = []
    for first_column, first_row, stop_column, stop_row in boxes:
        columns = np.arange(first_column, stop_column)
        rows = np.arange(first_row, stop_row)
        box_cells.append(np.add.outer(columns, 1j * rows).ravel())
    cells = np.unique(np.concatenate(box_cells))

    points = origin + spacing * np.column_stack([cells.real, cells.imag])
    points = points[_to_nearest_recorder(points, positions) <= buffer]
    if corners is None:
        return points
    from matplotlib.path import Path  # It is slow to import, and most masks have no polygon.

    return points[Path(corners).contains_points(points)]


def _to_nearest_recorder(points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    distances, _ = KDTree(positions).query(points)
    return distances


def check_mask(mask: Points, cell_area: object, positions: np.ndarray) -> tuple[np.ndarray, float]:
    """A mask that the user made, as an array, and its cell area in hectares."""
    points = check_points(mask, "mask")
    area = check_number("cell_area", cell_area, hint=": the hectares in one cell of the mask")
    if repeated := len(points) - len(np.unique(points, axis=0)):
        raise ValueError(
            f"mask repeats {repeated} cell(s), which inflates its area. List each once."
        )
    nearest = _to_nearest_recorder(points, positions).min()
    recorders_extent = np.ptp(positions, axis=0).max()
    mask_extent = np.ptp(points, axis=0).max()
    if nearest > _MAX_OFFSET * recorders_extent + mask_extent:
        raise ValueError(
            f"mask lies {nearest:.0f} m from the nearest recorder. Give both in metres, in the "
            "same projection."
        )
    return points, area


def cell_side(cell_area: float) -> float:
    """The side in metres of a square cell of this many hectares."""
    return float(np.sqrt(cell_area * _M2_PER_HA))


def share_beyond(
    curve: Curve, theta: np.ndarray, positions: np.ndarray, buffer: float, polygon: Points | None
) -> tuple[float, float]:
    """The share of detected calls that come from beyond the buffer, and a buffer that would do.

    It looks three times as far as the buffer. The buffer that it gives leaves out 1 in 2000 of the
    calls that are detected from there.
    """
    points, _ = make_mask(positions, _OUTER_BUFFERS * buffer, polygon=polygon)
    distances = cdist(points, positions)
    heard = heard_anywhere(curve.chances(distances, theta))
    to_nearest = distances.min(axis=1)
    share = heard[to_nearest > buffer].sum() / heard.sum()

    outward = np.argsort(to_nearest)
    heard_so_far = np.cumsum(heard[outward])
    last_needed = outward[np.searchsorted(heard_so_far, _SHARE_TO_HOLD * heard.sum())]
    return float(share), float(to_nearest[last_needed])
