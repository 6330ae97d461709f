"""Fitting four sides to a roughly upright shape, such as the frame of a scanned map.

The sides may be turned, lean towards each other or bow slightly. Whatever sticks out of the shape,
such as lettering or a legend box, does not move them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .window import Window

#: A point this many pixels from a side lies on it, and a side holds at least SUPPORT of its points.
TOLERANCE, SUPPORT = 1.5, 0.35
#: The steepest slope that a side may have, about 20 degrees.
STEEPEST = 0.36
#: For the top, bottom, left and right side: the way into the shape.
INWARD = (1, -1, 1, -1)


class Quadrilateral(NamedTuple):
    """Each side is a polynomial: the row at a column for the first two, and the reverse."""

    top: np.ndarray
    bottom: np.ndarray
    left: np.ndarray
    right: np.ndarray

    def inside(self, window: Window, inset: float = 0.0) -> np.ndarray:
        """The pixels whose centres lie more than `inset` within all sides."""
        rows = np.arange(window.top, window.bottom)[:, None] + 0.5
        cols = np.arange(window.left, window.right) + 0.5
        return (
            (rows > np.polyval(self.top, cols) + inset)
            & (rows < np.polyval(self.bottom, cols) - inset)
            & (cols > np.polyval(self.left, rows) + inset)
            & (cols < np.polyval(self.right, rows) - inset)
        )

    def ends(self, side: int) -> tuple[float, float]:
        """The columns, or for the left and right side the rows, of a side's two corners."""

        def meeting(other: np.ndarray) -> float:
            along = other[-1]
            for _ in range(8):
                along = np.polyval(other, np.polyval(self[side], along))
            return float(along)

        first, second = self[2:] if side < 2 else self[:2]
        return meeting(first), meeting(second)

    def points(self, side: int, along: np.ndarray, depth: np.ndarray | float) -> np.ndarray:
        """(rows, columns) of the pixels at these places along a side, and this far within it."""
        across = np.polyval(self[side], along) + INWARD[side] * depth
        both = np.floor(np.broadcast_arrays(across, along)).astype(int)
        return both if side < 2 else both[::-1]

    def finer(self, factor: float) -> Quadrilateral:
        return Quadrilateral(*(side * (1 / factor, 1, factor) for side in self))

    def moved_in(self, depths: list[float]) -> Quadrilateral:
        sides = zip(self, INWARD, depths)
        return Quadrilateral(*(side + np.array([0, 0, way * depth]) for side, way, depth in sides))


def fit_quadrilateral(shape: np.ndarray) -> Quadrilateral | None:
    """None unless the mask has four straight sides."""
    sides = []
    for number, view in enumerate((shape, shape[::-1], shape.T, shape.T[::-1])):
        if (side := _upper_side(view)) is None:
            return None
        sides.append(side if INWARD[number] > 0 else np.array([0, 0, len(view)]) - side)
    return Quadrilateral(*sides)


def _upper_side(shape: np.ndarray) -> np.ndarray | None:
    columns = np.flatnonzero(shape.any(0))
    if len(columns) < 40:
        return None
    # Near its ends, the outline of a turned shape belongs to the neighbouring sides.
    columns = columns[len(columns) // 7 : -len(columns) // 7]
    x, y = columns + 0.5, shape.argmax(0)[columns].astype(float)
    picks = np.linspace(0, len(x) - 1, 24).astype(int)
    first, second = (picks[k] for k in np.triu_indices(len(picks), 4))
    slopes = (y[second] - y[first]) / (x[second] - x[first])
    misses = y - y[first, None] - slopes[:, None] * (x - x[first, None])
    # Things that are attached lie outside the true side, and nothing lies within it.
    scores = (abs(misses) <= TOLERANCE).mean(1) - 2 * (misses > TOLERANCE).mean(1)
    on = abs(misses[scores.argmax()]) <= TOLERANCE
    for tolerance in (TOLERANCE, TOLERANCE, TOLERANCE, 1.0):
        if on.sum() < 8:
            return None
        side = np.r_[0, np.polyfit(x[on], y[on], 1)]
        bowed = np.polyfit(x[on], y[on], 2)
        # Parallels bow on a conic projection, but only by a little.
        if 0.7 < abs(bowed[0]) * (np.ptp(x) / 2) ** 2 < 0.02 * np.ptp(x):
            side = bowed
        miss = y - np.polyval(side, x)
        on = abs(miss) <= tolerance
    upright = abs(np.polyval(np.polyder(side), x.mean())) <= STEEPEST
    return side if upright and on.mean() >= SUPPORT and (miss > 2).mean() <= 0.1 else None
