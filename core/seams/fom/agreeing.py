"""The FOM method's use of the ground between tie points, which Kang's paper does not look at.

Tie points are corners of high contrast, where any misfit shows most, and a straight edge between
two of them cuts whatever lies there. So the graph also gets points where the scenes agree as they
lie, and the chosen edges then bend to follow such ground.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, spatial

from ...grid.distance import distance_to
from ..ground import cheapest_way
from ..stretch import Stretch

#: An edge bends at most this many pixels aside, and this share of the way to a tie point.
BULGE, OPENING = 10, 0.8
#: A way that passes within this many pixels of a tie point is drawn through it.
SNAP = 3


def agreeing_points(stretch: Stretch, price: np.ndarray, spacing: int) -> np.ndarray:
    """The (column, row) of the cheapest place in each square of `spacing`, within the area."""
    price = np.where(stretch.area, ndimage.uniform_filter(price, 5), np.inf)
    padding = [(0, -side % spacing) for side in price.shape]
    price = np.pad(price, padding, constant_values=np.inf)
    squares = price.reshape(-1, spacing, price.shape[1] // spacing, spacing).swapaxes(1, 2)
    squares = squares.reshape(*squares.shape[:2], -1)
    rows, cols = np.nonzero(squares.min(2) < np.inf)
    down, across = np.divmod(squares.argmin(2)[rows, cols], spacing)
    origin = stretch.window.left + 0.25, stretch.window.top + 0.25
    return np.c_[cols * spacing + across, rows * spacing + down] + origin


def followed(
    stretch: Stretch, price: np.ndarray, line: np.ndarray, pinned: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest way near a line, which narrows to pass through its `pinned` points.

    Also returns where each new point lies on the old line, as a fractional index of its points.
    """
    origin = stretch.window.left, stretch.window.top
    along = np.r_[0, np.hypot(*np.diff(line, axis=0).T).cumsum()]
    each = np.linspace(0, along[-1], int(along[-1]) + 2)
    places = np.array([np.interp(each, along, axis) for axis in (line - origin).T[::-1]])
    places = np.rint(places).astype(int).clip(0, np.array(price.shape)[:, None] - 1)
    pins = np.r_[-np.inf, along[pinned], np.inf]
    after = pins.searchsorted(each)
    leeway = (OPENING * np.minimum(each - pins[after - 1], pins[after] - each)).clip(1, BULGE)

    drawn, samples = np.zeros(price.shape, bool), spatial.cKDTree(places.T)
    drawn[tuple(places)] = True
    allowed = distance_to(drawn, BULGE + 1) <= BULGE
    if (narrow := leeway < BULGE).any():
        drawn[tuple(places[:, ~narrow])] = False
        doubtful = np.argwhere(distance_to(drawn, BULGE + 1) <= BULGE)
        apart, nearest = samples.query(doubtful)
        allowed[tuple(doubtful.T)] = apart <= leeway[nearest]
    way = cheapest_way(price, allowed, places[:, 0], places[:, -1])
    points = (way[:, ::-1] + origin).astype(float)
    apart, nearest = spatial.cKDTree(points).query(line[pinned])
    # The way may cut a hairpin bend short. Elsewhere it takes in the pinned point itself.
    points[nearest[apart < SNAP]] = line[pinned][apart < SNAP]
    # Points in the middle of a straight run add nothing but bulk.
    kept = np.r_[True, np.diff(points, 2, axis=0).any(1), True]
    return points[kept], np.interp(each[samples.query(way[kept])[1]], along, range(len(line)))
