"""Where an input lies in another CRS or on another grid, for choosing and filling the mosaic's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import SeamweaveError
from ..grid.grid import Grid, enclosing, outline
from ..grid.window import Window
from ..runtime.versions import unwrap
from .crs import crs_name, period, reproject_where_possible, same_crs
from .source import Source

# Corners this close to the grid, in pixels, count as on it: files round their coordinates.
ALIGNED = 0.01


def outline_in(source: Source, crs: str) -> np.ndarray:
    """Points (x, y) that span a source's frame, without a jump at the antimeridian."""
    own, frame = source.grid.crs, source.grid.frame
    rim = source.to_map(outline(frame, 64))
    if not own or same_crs(own, crs):
        return rim
    rim = reproject_where_possible(rim, own, crs)
    rim = rim[np.isfinite(rim).all(1)]
    if len(rim) < 3 or not np.ptp(rim, axis=0).all():
        raise SeamweaveError(
            f"{source.origin} cannot be moved from {crs_name(own)} to {crs_name(crs)}: its "
            "coordinates do not fit them. Check its CRS."
        )
    if turn := period(crs):
        rim[:, 0] = unwrap(rim[:, 0], period=turn)
        if turn == 360 and abs(rim[-1, 0] - rim[0, 0]) > turn / 2:
            # The outline goes round a pole.
            pole = np.copysign(90, rim[:, 1].mean())
            rim = np.r_[
                np.c_[(rim[:, 0] + 180) % 360 - 180, rim[:, 1]], [(-180, pole), (180, pole)]
            ]
    elif period(own) and np.ptp(source.to_map(outline(frame))[:, 0]) > period(own) / 8:
        # The outline of a continent or of the world need not enclose it in another projection.
        lattice = np.indices((65, 65)).reshape(2, -1).T / 64 * (frame.width, frame.height)
        inner = reproject_where_possible(source.to_map(lattice), own, crs)
        rim = np.r_[rim, inner[np.isfinite(inner).all(1)]]
    return rim


def turned_towards(x: float, points: np.ndarray, crs: str) -> np.ndarray:
    """Move points together by whole turns of the globe, to lie as near to `x` as they can."""
    turn = period(crs)
    centre = (points[:, 0].min() + points[:, 0].max()) / 2
    return points + np.array([turn * round((x - centre) / turn), 0]) if turn else points


def in_crs(source: Source, crs: str, x: float) -> Source:
    """Give a source `crs`, if that only respells its own (its outline does not move in it).

    On a map that repeats round the globe, the source is also moved to the turn nearest to `x`.
    """
    grid = source.grid
    rim = source.to_map(outline(grid.frame, 2))
    if grid.crs and not same_crs(grid.crs, crs):
        moved = reproject_where_possible(rim, grid.crs, crs)
        if not np.abs(moved - rim).max() < ALIGNED / 2 * np.sqrt(grid.pixel_area):
            return source
    shift = 0.0 if source.control_points else float((turned_towards(x, rim, crs) - rim)[0, 0])
    transform = (grid.transform[0] + shift, *grid.transform[1:])
    return replace(source, grid=replace(grid, transform=transform, crs=crs))


def middle_of(grid: Grid) -> float:
    return float(grid.to_map(np.array([[grid.width / 2, grid.height / 2]]))[0, 0])


def frame_on(grid: Grid, source: Source) -> Window:
    """The window of `grid` that a source's frame touches."""
    rim = turned_towards(middle_of(grid), outline_in(source, grid.crs), grid.crs)
    return enclosing(grid.to_pixels(rim), ALIGNED)


def is_aligned(grid: Grid, other: Grid) -> bool:
    """Whether `other`'s pixels are pixels of `grid`, so that they need no resampling."""
    if not same_crs(grid.crs, other.crs):
        return False
    corners = outline(other.frame, 1)
    shifts = grid.to_pixels(other.to_map(corners)) - corners
    return bool(np.abs(shifts - np.round(shifts[0])).max() < ALIGNED)


def pixel_steps(source: Source, crs: str) -> np.ndarray:
    """How far (x, y) moves in `crs` for one column and for one row, at the source's centre."""
    grid = source.grid
    corners = np.add([(0, 0), (1, 0), (0, 1)], (grid.width / 2, grid.height / 2))
    points = reproject_where_possible(source.to_map(corners), grid.crs, crs)
    if not np.isfinite(points).all():
        # The centre is off the map, as that of a world map can be.
        side = np.sqrt(np.prod(np.ptp(outline_in(source, crs), axis=0)) / grid.frame.area)
        return np.diag([side, -side])
    if turn := period(crs):
        points[:, 0] = unwrap(points[:, 0], period=turn)
    return points[1:] - points[0]


def pixel_size(source: Source, crs: str) -> tuple[float, float]:
    """The source's pixel size if it is upright in `crs`, else that of a square of equal area."""
    grid = source.grid
    _, a, b, _, d, e = grid.transform
    if not source.control_points and same_crs(grid.crs, crs):
        if b == d == 0:
            return abs(a), abs(e)
        if a == e == 0:
            return abs(b), abs(d)
    side = float(f"{np.sqrt(abs(np.linalg.det(pixel_steps(source, crs)))):.6g}")
    return side, side
