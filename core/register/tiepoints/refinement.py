"""Refining a link: its rough ties are replaced by corners tracked from coarse to fine levels."""

from __future__ import annotations

import numpy as np

from ...grid.grid import enclosing
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from ...runtime.job import checkpoint
from ..corners import edge_corners
from ..features.pairing import FEWEST_TIES, Link
from ..features.view import View
from ..grey import Grey, project
from ..projective import corners_of, robust_fit, scaling, slopes, zoom
from .guided import Matches, Matching, follow
from .tracking import track

#: Guided matching works on at most this many cells of the overlap, and tracks this many corners.
OVERLAP_PIXELS, CORNERS = 250_000, 450
MIN_CORRELATION = 0.7
#: A link that was only predicted must match this share of its corners.
UNGUIDED_SHARE = 0.3
RADIUS, REACH = 7, 2
BATCH = 400


def overlap_of(first: View, second: View, matrix: np.ndarray) -> shapely.Polygon:
    """The part of `first` that `matrix` takes into `second`."""
    height, width = second.shape
    rim = np.c_[corners_of(first.shape), np.ones(4)]
    x, y, depth = matrix * np.sign(np.linalg.det(matrix))
    # Clipped side by side, because a corner may lie beyond the other view's horizon.
    for side in (x, y, width * depth - x, height * depth - y):
        inside, kept = rim @ side, []
        for k in range(len(rim)):
            if (inside[k] > 0) != (inside[k - 1] > 0):
                fall = inside[k] - inside[k - 1]
                kept.append(rim[k] + (rim[k - 1] - rim[k]) * inside[k] / fall)
            if inside[k] > 0:
                kept.append(rim[k])
        if len(kept) < 3:
            return shapely.Polygon()
        rim = np.array(kept)
    return shapely.Polygon(rim[:, :2])


def refine_link(task: tuple[Link, View, View]) -> Link:
    """Replace a link's ties by tracked corners. It keeps its own if too few are found."""
    link, first, second = task
    overlap = overlap_of(first, second, link.matrix)
    if not overlap.area:
        return link
    # Take corners from the coarser view: all that it shows is also visible in the finer one.
    if zoom(link.matrix, shapely.get_coordinates(overlap.centroid)[0]) < 0.8:
        return _refined(link.reversed(), second, first).reversed()
    return _refined(link, first, second)


def _refined(link: Link, first: View, second: View) -> Link:
    overlap = overlap_of(first, second, link.matrix)
    if not overlap.area:
        return link
    window = enclosing(shapely.get_coordinates(overlap)) & Window(0, 0, *first.shape)
    ratio = zoom(link.matrix, shapely.get_coordinates(overlap.centroid)[0])
    factor = first.factor_for(OVERLAP_PIXELS, window)
    cells = window.coarser(factor)
    to_first = scaling(factor) @ scaling(1, cells.left, cells.top)
    to_second = link.matrix @ to_first
    base = first.grey(factor, cells)
    level = second.nearest_factor(factor * ratio)
    other = second.seen_through(level, to_second[None], cells.shape)
    spacing = max(int(np.sqrt(overlap.area / CORNERS) / factor), 6)
    settings = Matching(min_correlation=MIN_CORRELATION, reach=6, spacing=spacing)
    corners = edge_corners(Grey(base.values, base.valid & other.valid), spacing, RADIUS)
    guides = Matches(
        project(np.linalg.inv(to_first), link.base),
        project(np.linalg.inv(to_second), link.other),
        np.ones(len(link.base)),
        len(link.base),
    )
    found = follow(base, other, corners, settings, earlier=guides, first_round=len(corners))
    if len(found.base) < max(FEWEST_TIES, 0.3 * min(link.strength, CORNERS / 3)):
        return link
    if not link.strength and (found.share < UNGUIDED_SHARE or len(found.base) < 3 * FEWEST_TIES):
        return link
    points, matches = project(to_first, found.base), project(to_second, found.other)
    matrix = link.matrix
    # On a plane, the new ties give a better shape to the windows that follow.
    fit = robust_fit(points, matches, factor * ratio)
    if fit and fit[1].mean() > 0.6:
        matrix = fit[0]
    for finer in sorted({f for f in (factor // 4, first.finest) if f in first.levels})[::-1]:
        reach = max(REACH, factor // finer // 2)
        levels = (first, finer), (second, second.nearest_factor(finer * ratio))
        for start in range(0, len(points), BATCH):
            part = np.s_[start : start + BATCH]
            points[part], matches[part] = _tracked(
                levels, matrix, points[part], matches[part], reach
            )
        factor = finer
    return link._replace(matrix=matrix, base=points, other=matches)


def _tracked(
    levels: tuple[tuple[View, int], tuple[View, int]],
    matrix: np.ndarray,
    points: np.ndarray,
    matches: np.ndarray,
    reach: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Correct matches at a finer level. Those that are too blurred there stay as they are."""
    checkpoint()
    (first, step), (second, factor) = levels
    local = slopes(matrix, points)
    centres = (points // step + 0.5) * step
    matches = matches + np.einsum("nij,nj->ni", local, centres - points)
    rim = RADIUS + reach + 1
    side = 2 * rim + 1
    # Each view's chips are one tall image, so that one call tracks them all.
    base = first.seen_through(step, _chips(step * np.eye(2), centres, side), (side, side))
    other = second.seen_through(factor, _chips(step * local, matches, side), (side, side))
    middles = np.c_[np.zeros(len(points), int), np.arange(len(points)) * side] + rim
    shifts, scores = track(base, other, middles, np.zeros(points.shape), RADIUS, reach)
    shifts *= (scores > MIN_CORRELATION - 0.1)[:, None] * step
    return centres, matches + np.einsum("nij,nj->ni", local, shifts)


def _chips(local: np.ndarray, centres: np.ndarray, side: int) -> np.ndarray:
    """The matrices that take a square to each of the centres, with the `local` slopes."""
    matrices = np.tile(np.eye(3), (len(centres), 1, 1))
    matrices[:, :2, :2], matrices[:, :2, 2] = local, centres - local.sum(-1) * side / 2
    return matrices
