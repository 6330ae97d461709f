"""Collars that are only nearly white or nearly black, such as (255, 255, 252) or (2, 2, 2).

Snow and deep water have those colours too. So the colour is taken from the frame's corners only if
it is flat there, and what is left must have the shape of a scene's footprint.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..files.bands import Bands
from ..grid.strips import strips
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime import shapely2 as shapely

#: How far the colour may be from black, and from white in 255ths. A collar that does not surround
#: the scene may be only NEAR from white if it has grain, and from black if it has a tint.
FAR, NEAR_WHITE, NEAR_BLACK, TINT = 24, 10, 5, 3
#: In a collar with grain, most pixels are within this much of its colour.
GRAIN = 4
#: More patches than this along the frame's edge are the squares of a map's grid, not a collar.
MOST_PATCHES = 12


class OffColour(NamedTuple):
    colour: tuple[float, ...]
    #: How many corners of the frame have it.
    corners: int
    grainy: bool


def off_colour(patches: list[np.ndarray], bands: Bands, lossy: bool) -> OffColour | None:
    """The nearly pure colour that most corners have. Each patch is (bands, pixels)."""
    flat = []
    for patch in patches:
        colour = np.round(np.median(patch, 1))
        stray = abs(patch - colour[:, None]).max(0)
        if np.median(stray) <= GRAIN:
            flat.append((colour, bool(stray.any())))
    found = []
    for colour, _ in flat:
        alike = [(other, grainy) for other, grainy in flat if abs(other - colour).max() <= GRAIN]
        exact = [other for other, grainy in alike if not grainy]
        middle = exact[0] if exact else np.round(np.median([other for other, _ in alike], 0))
        one = OffColour(tuple(middle.tolist()), len(alike), not (exact or lossy))
        if _is_near_enough(one, bands):
            found.append(one)
    return max(found, key=lambda one: one.corners, default=None)


def _is_near_enough(found: OffColour, bands: Bands) -> bool:
    low, high, surrounds = min(found.colour), max(found.colour), found.corners >= 3
    from_white = 255 * (1 - low / bands.highest)
    if from_white <= FAR:
        return surrounds or not found.grainy or from_white <= NEAR_WHITE
    # Water is blue or green, and noisy.
    neutral = high <= NEAR_BLACK or high - low <= TINT
    return high <= FAR and (surrounds or (neutral and not found.grainy))


def leaves_a_footprint(collar: TileMap, frame: Window, found: OffColour) -> bool:
    """Whether the data is convex, and either has a few straight sides or fills its frame."""
    area, ends = 0, []
    for strip in strips(frame, 4 << 20):
        data = collar.read(strip) == 0
        rows = np.flatnonzero(data.any(1))
        area += np.count_nonzero(data)
        for cols in (data.argmax(1), frame.width - data[:, ::-1].argmax(1)):
            ends += [np.c_[cols[rows], rows + strip.top + edge] for edge in (0, 1)]
    if not area:
        return False
    hull = shapely.convex_hull(shapely.multipoints(np.concatenate(ends)))
    slack = max(2.0, 0.002 * max(frame.shape))
    points = shapely.get_coordinates(hull.simplify(slack))
    middles, lengths = (points[1:] + points[:-1]) / 2, np.hypot(*np.diff(points, axis=0).T)
    free = np.minimum(middles, (frame.width, frame.height) - middles).min(1) > slack
    few_sides = np.count_nonzero(free & (lengths > 4 * slack)) <= max(found.corners + 1, 2)
    if few_sides and hull.area - area <= slack * lengths[free].sum():
        return True
    left, top, right, bottom = hull.bounds
    fills = min((right - left) / frame.width, (bottom - top) / frame.height) > 0.95
    return found.corners >= 3 and not found.grainy and fills and area > 0.93 * hull.area
