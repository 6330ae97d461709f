"""The graph in which the FOM method seeks a stretch of seam: tie points, joined to near ones.

Real tie points leave gaps, on water or behind buildings, and Kang's graph would fall apart there.
So it also has longer edges, and "plain" points (not tie points) along the coarse seam. Both pay a
toll, an extra cost, so that path.py uses them only where nothing else gets through.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import spatial

from ...grid.window import Window
from ...register.corners import largest_near
from ...register.tiepoints.scene_ties import Ties
from ...runtime.versions import delaunay
from ..stretch import Stretch
from .path import Graph, edge_factors

#: Tie points are near within this many times their usual distance from their third neighbour.
NEAR = 2.0
MOST_NEIGHBOURS = 16
#: The steps along the coarse seam between plain points.
WAYPOINT_STEPS = 16
#: The tolls for visiting a plain point; for an edge's excess over `link` (in links, squared); for
#: each pixel of an edge outside the stretch's area; and for each unit of an obstacle's price.
WAYPOINT_TOLL, GAP_TOLL, OUTSIDE_TOLL, OBSTACLE_TOLL = 30.0, 10.0, 100.0, 0.1


class Vertices(NamedTuple):
    """The stretch's start, its tie points, the plain points, and its end."""

    points: np.ndarray
    #: Each one's index among the tie points, or -1.
    tie: np.ndarray


class Ground(NamedTuple):
    """What the graph knows of the ground between the tie points."""

    #: The toll for each pixel of an edge, over the stretch's window.
    tolls: np.ndarray
    #: Plain points where the scenes agree, which pay no toll of their own.
    agreeing: np.ndarray = np.zeros((0, 2))


def stretch_graph(
    stretch: Stretch, ties: Ties, link: float | None, ground: Ground
) -> tuple[Graph, Vertices]:
    """`link` is the longest edge that counts as near; None takes it from the points' density."""
    coarse = stretch.coarse.astype(float)
    plain = coarse[WAYPOINT_STEPS // 2 : -2 : WAYPOINT_STEPS]
    along = len(plain)
    plain = np.r_[plain, _detours(stretch), ground.agreeing]
    points = np.r_[coarse[:1], ties.middle, plain, coarse[-1:]]
    tie = np.r_[-1, np.arange(len(ties.merit)), np.full(len(plain) + 1, -1)]
    real = tie >= 0
    shifts, merit = np.zeros(points.shape), np.zeros(len(points))
    shifts[real], merit[real], merit[-1] = ties.second - ties.first, ties.merit, 100
    astray = spatial.cKDTree(coarse).query(points)[0]

    welcome = real.copy()
    welcome[[0, -1]] = welcome[-1 - len(ground.agreeing) :] = True
    principal, waypoints = np.flatnonzero(welcome), np.flatnonzero(~welcome)
    link = link or _usual_link(points[principal])
    chain = np.r_[0, waypoints[:along], len(points) - 1]
    pairs = np.r_[
        principal[_near(points[principal], link)],
        principal[_triangle_sides(points[principal])],
        _triangle_sides(points),
        np.c_[chain[:-1], chain[1:]],
    ]
    keys = np.unique(pairs.min(1).astype(np.int64) * len(points) + pairs.max(1))
    pairs = np.column_stack(np.divmod(keys, len(points)))
    lengths = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
    tolls = GAP_TOLL * np.square(np.maximum(lengths / link - 1, 0))
    tolls += _sums_along(ground.tolls, stretch.window, *points[pairs.T])

    edges = np.r_[pairs, pairs[:, ::-1]]
    tolls = np.r_[tolls, tolls] + WAYPOINT_TOLL * np.isin(edges[:, 1], waypoints)
    factors = edge_factors(edges, points, shifts, astray, merit)
    return Graph(edges, factors, tolls, len(points)), Vertices(points, tie)


def trespasses(stretch: Stretch, line: np.ndarray) -> bool:
    """Whether a line cuts an area to avoid, although the coarse seam does not."""
    avoid, window = stretch.obstacles.avoid, stretch.window
    if not avoid:
        return False
    barred = avoid.mask(window)
    # A seam runs between pixels, so it cuts only where it has such pixels on both sides.
    within = barred & np.roll(barred, 1, 0) & np.roll(barred, 1, 1) & np.roll(barred, 1, (0, 1))
    new, coarse = (
        _sums_along(within, window, path[:-1] + 0.5, path[1:] + 0.5).any()
        for path in (line, stretch.coarse)
    )
    return bool(new and not coarse)


def _detours(stretch: Stretch) -> np.ndarray:
    """Plain points all over the area, if there are obstacles to find a way round."""
    window = stretch.window
    if not stretch.obstacles:
        return np.zeros((0, 2))
    price = stretch.obstacles.price(window)
    free = stretch.area & (price == 0) & price[stretch.area].any()
    cells = np.argwhere(free[::WAYPOINT_STEPS, ::WAYPOINT_STEPS])[:, ::-1]
    return cells * WAYPOINT_STEPS + (window.left + 0.25, window.top + 0.25)


def _usual_link(points: np.ndarray) -> float:
    apart = spatial.cKDTree(points).query(points, min(4, len(points)))[0][:, -1]
    return max(NEAR * float(np.median(apart)), 1.0)


def _near(points: np.ndarray, link: float) -> np.ndarray:
    count = min(MOST_NEIGHBOURS + 1, len(points))
    apart, nearest = spatial.cKDTree(points).query(points, count)
    near = (apart <= link) & (nearest != np.arange(len(points))[:, None])
    return np.c_[np.nonzero(near)[0], nearest[near]]


def _triangle_sides(points: np.ndarray) -> np.ndarray:
    if len(points) < 4:
        return np.column_stack(np.triu_indices(len(points), 1))
    # Points on a straight seam cannot be triangulated, so "QJ" nudges them, the same way each time.
    triangles = delaunay(points - points[0], qhull_options="QJ").simplices
    return np.r_[triangles[:, :2], triangles[:, 1:], triangles[:, ::2]]


def barrier_tolls(stretch: Stretch) -> np.ndarray:
    """What an edge pays for each pixel that lies outside the area, or on an obstacle."""
    window = stretch.window
    price = np.where(stretch.area, np.float32(0), np.float32(OUTSIDE_TOLL))
    if stretch.obstacles:
        # Pixels outside the area never change hands, so a way round an obstacle is no use there.
        price *= 100
        price += OBSTACLE_TOLL * largest_near(stretch.obstacles.price(window))
    return price


def _sums_along(
    price: np.ndarray, window: Window, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """The sum of a window's pixels along each of some straight lines."""
    lengths = np.hypot(*(ends - starts).T)
    counts = np.ceil(lengths / 1.5).astype(int).clip(1)
    edge = np.repeat(np.arange(len(counts)), counts)
    first = counts.cumsum() - counts
    along = ((np.arange(len(edge)) - first[edge] + 0.5) / counts[edge]).astype(np.float32)
    cols, rows = (
        (np.repeat(start - origin, counts) + along * np.repeat(end - start, counts))
        .astype(np.intp)
        .clip(0, size - 1)
        for start, end, origin, size in zip(
            starts.T, ends.T, (window.left, window.top), window.shape[::-1]
        )
    )
    return np.add.reduceat(price[rows, cols], first, dtype=float) * lengths / counts
