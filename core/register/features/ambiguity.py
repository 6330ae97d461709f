"""Checking a match between photos of a repeating pattern, such as the windows of a facade.

A match that is off by one repeat looks as good as the right one, so pairing.py asks for witnesses:
patches that occur just once in each photo. A twin is a look-alike elsewhere in the same photo.
"""

from __future__ import annotations

import numpy as np

from ...runtime.job import checkpoint
from ..correlation import surfaces
from ..grey import Grey, project
from ..projective import zoom
from .view import View

PIXELS = 350_000
RADIUS = 10
MOST_TRIED, NEEDED, ENOUGH = 24, 3, 5
#: A witness differs from its best twin by over MARGIN times as much as from its match, plus SLACK.
MARGIN, SLACK = 2.0, 0.06


def witnessed(first: View, second: View, matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points of `first` lie near a witness; none, if there are too few witnesses."""
    fine = first.factor_for(PIXELS)
    sides = (first, fine), (second, second.nearest_factor(fine * zoom(matrix, points.mean(0))))
    wholes = [view.grey(factor).standardised() for view, factor in sides]
    offsets = np.indices((2 * RADIUS + 1,) * 2)[::-1].reshape(2, -1).T - RADIUS
    # Patches that overlap would testify to the same thing.
    apart = np.unique((points // (RADIUS * fine)) @ (1, 1 << 24), return_index=True)[1]
    witnesses = []
    for point in points[np.sort(apart)[:MOST_TRIED]]:
        checkpoint()
        here = (point // fine + 0.5 + offsets) * fine
        ours = first.sample(fine, *here.T)
        theirs = second.sample(sides[1][1], *project(matrix, here).T)
        if not (np.isfinite(ours + theirs).all() and ours.std() and theirs.std()):
            continue
        limit = 1 - MARGIN * (1 - np.corrcoef(ours, theirs)[0, 1]) - SLACK
        spots = point / fine, project(matrix, point[None])[0] / sides[1][1]
        if limit > 0 and all(_twin(*at) < limit for at in zip(wholes, spots)):
            witnesses.append(point)
        if len(witnesses) == ENOUGH:
            break
    if len(witnesses) < NEEDED:
        return np.zeros(len(points), bool)
    return abs(points[:, None] - witnesses).max(2).min(1) < 1.5 * RADIUS * fine


def _twin(image: Grey, spot: np.ndarray) -> float:
    """The best correlation of the patch at a spot with any other place in its own image."""
    col, row = spot.astype(int)
    patch = image.chips(np.array([[col, row]]), RADIUS)
    if not patch.valid.all():
        return 1.0
    surface = surfaces(patch.values, Grey(image.values[None], image.valid[None]))[0]
    # Leave out the patch's own peak, but no more: a long ridge, as on an edge, counts as a twin.
    top, left = row - RADIUS, col - RADIUS
    surface[max(top - 5, 0) : top + 6, max(left - 5, 0) : left + 6] = -1
    return float(surface.max())
