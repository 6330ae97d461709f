"""A grid: a raster's size and place on the map, which converts between pixels and coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .window import Window


@dataclass(frozen=True)
class Grid:
    """GDAL's six-number geotransform, a size in pixels, and a CRS as WKT, or "" for none."""

    transform: tuple[float, ...]
    height: int
    width: int
    crs: str

    @property
    def frame(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def pixel_area(self) -> float:
        _, a, b, _, d, e = self.transform
        return abs(a * e - b * d)

    @property
    def north_up(self) -> bool:
        _, a, b, _, d, e = self.transform
        return a > 0 > e and b == d == 0

    def to_map(self, points: np.ndarray) -> np.ndarray:
        """Take rows of (column, row) to (x, y). (0, 0) is the top left corner of the grid."""
        x, a, b, y, d, e = self.transform
        cols, rows = points.T
        return np.stack([x + cols * a + rows * b, y + cols * d + rows * e], 1)

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        x, a, b, y, d, e = self.transform
        east, north = (points - (x, y)).T
        return np.stack([east * e - north * b, north * a - east * d], 1) / (a * e - b * d)

    def cut(self, window: Window) -> Grid:
        """The grid of one window of this one."""
        x, y = self.to_map(np.array([[window.left, window.top]]))[0].tolist()
        _, a, b, _, d, e = self.transform
        return Grid((x, a, b, y, d, e), window.height, window.width, self.crs)


def outline(window: Window, per_side: int = 16) -> np.ndarray:
    """Points (column, row) around a window, enough to follow it through a reprojection."""
    top, left, bottom, right = window
    corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom)], float)
    shares = np.arange(per_side)[:, None] / per_side
    sides = corners[:, None] + (corners[[1, 2, 3, 0]] - corners)[:, None] * shares
    return sides.reshape(-1, 2)


def enclosing(points: np.ndarray, tolerance: float = 0.0) -> Window:
    """The smallest window that holds points (column, row), give or take `tolerance` pixels."""
    left, top = np.floor(points.min(0) + tolerance)
    right, bottom = np.ceil(points.max(0) - tolerance)
    return Window(int(top), int(left), int(max(bottom, top + 1)), int(max(right, left + 1)))
