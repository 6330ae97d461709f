"""Finding the triangle of a Delaunay mesh that holds each of many points."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from ...runtime.compiled import kernel_or

#: A point is on a triangle's edge if it lies no more than this share of the triangle beyond it.
ON_EDGE = 1e-12
OUTSIDE, UNDECIDED = -1, -2


def barycentric(mesh: spatial.Delaunay, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The three vertices around each point and their weights, as (3, n). Outside, those are 0."""
    x, y = np.ascontiguousarray(points.T, float)
    triangles = np.full(len(x), UNDECIDED)
    corners, weights = np.zeros((3, len(x)), np.intp), np.zeros((3, len(x)))
    _walk(mesh.points, mesh.simplices, mesh.neighbors, x, y, triangles, corners, weights)
    if len(left := np.flatnonzero(triangles == UNDECIDED)):
        found = mesh.find_simplex(points[left])
        corners[:, left] = own = mesh.simplices.take(found, 0).T
        x, y = (axis.take(own) - at[left] for axis, at in zip(mesh.points.T, (x, y)))
        areas = np.stack([x[a] * y[b] - y[a] * x[b] for a, b in ((1, 2), (2, 0), (0, 1))])
        weights[:, left] = areas / areas.sum(0) * (found != OUTSIDE)
    return corners, weights


def _leave_to_scipy(*_: np.ndarray) -> None:
    """Without numba, every point stays undecided."""


# scipy may give a point on an edge to the other triangle, whose weights round differently.
@kernel_or(_leave_to_scipy, stands_in=False)
def _walk(
    vertices: np.ndarray,
    simplices: np.ndarray,
    neighbours: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    triangles: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
) -> None:
    """From the last point's triangle, cross the edge that the point is farthest beyond, and so on.

    A point stays undecided if the walk meets a triangle with no area, or does not end.
    """
    at = 0
    for k in range(len(x)):
        for _ in range(len(simplices)):
            a, b, c = simplices[at, 0], simplices[at, 1], simplices[at, 2]
            ax, bx, cx = vertices[a, 0] - x[k], vertices[b, 0] - x[k], vertices[c, 0] - x[k]
            ay, by, cy = vertices[a, 1] - y[k], vertices[b, 1] - y[k], vertices[c, 1] - y[k]
            first, second, third = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
            total, least = first + second + third, min(first, second, third)
            if not total > ON_EDGE * abs(least):
                at = (at + 1) % len(simplices)
                break
            if least >= -ON_EDGE * total:
                triangles[k], corners[0, k], corners[1, k], corners[2, k] = at, a, b, c
                weights[0, k], weights[1, k] = first / total, second / total
                weights[2, k] = third / total
                break
            beyond = neighbours[at, 0 if least == first else 1 if least == second else 2]
            if beyond < 0:
                triangles[k] = OUTSIDE
                break
            at = beyond
