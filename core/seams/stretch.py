"""A stretch: one piece of seam between two scenes, which network.py hands to a pairwise method.

Lines are (n, 2) arrays of (column, row) on the block's grid, where whole numbers are the corners of
pixels. Left and right are as seen along the line on a north-up map.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Union

import numpy as np
from scipy import ndimage, spatial

from ..controls.obstacles import Obstacles
from ..grid.distance import distance_to
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..overlap.equaliser import Equaliser
from .partition import Scenes, seam_mask

#: A seam keeps this many pixels from other seams and from its scenes' edges, where it can.
CLEARANCE = 8
#: A piece of fewer pixels than this is a speck.
SPECK = 8

Pair = tuple[int, int]


@dataclass(frozen=True)
class Stretch:
    """What a pairwise method gets. `left` and `right` are the labels on the seam's two sides."""

    left: int
    right: int
    #: The two scenes, by label.
    scenes: Scenes
    equaliser: Equaliser
    #: The seam to improve, in steps of one pixel edge. It is no loop, and runs roughly one way.
    coarse: np.ndarray
    #: The box around `area`, with a rim of one pixel.
    window: Window
    #: Where the new seam may run. Both scenes have data there, and one of them owns it.
    area: np.ndarray
    #: The partition so far, over the window.
    labels: np.ndarray
    #: The coarse seam goes round these where it can, and the new one should too.
    obstacles: Obstacles

    def equalised(self, label: int, window: Window) -> np.ndarray:
        """One scene's (bands, rows, columns) as floats, at the brightness of the block."""
        return self.equaliser.apply(label, self.scenes[label].pixels(window))


class Route(NamedTuple):
    """A new seam, in the coarse one's direction. The network joins it to the coarse one's ends."""

    path: np.ndarray
    #: Anything that the method needs later. The network returns only the routes that have notes.
    notes: Any = None


class Declined(NamedTuple):
    """Keeps the coarse seam. The reason completes "a.tif and b.tif keep their seam: ..."."""

    reason: str


Answer = Union[Route, Declined]


class Router(Protocol):
    """A pairwise method. It is sent to the workers, so it holds settings and no pixels."""

    @property
    def reach(self) -> int:
        """How far a seam may move, in pixels. With the length of a stretch, it bounds memory."""

    def route(self, stretch: Stretch) -> Answer: ...


def room_around(
    coarse: np.ndarray, scenes: Scenes, partition: TileMap, reach: int
) -> tuple[Window, np.ndarray]:
    """Where a seam may move: the `window` and `area` of its `Stretch`."""
    first, second = scenes.values()
    (left, top), (right, bottom) = coarse.min(0).tolist(), coarse.max(0).tolist()
    span = Window(top, left, bottom, right).grown(1)
    whole = ((span.grown(reach) & first.frame & second.frame) | span).grown(CLEARANCE)
    labels = partition.read(whole)
    usable = np.logical_or(*(labels == label for label in scenes))
    usable &= first.footprint.mask(whole) & second.footprint.mask(whole)
    window = (whole.around(usable) | span).grown(1) & whole
    labels, usable = window.crop(labels, whole), window.crop(usable, whole)

    beside = np.zeros(window.shape, bool)
    cols, rows = (coarse - (window.left, window.top)).T
    for up, back in np.ndindex(2, 2):
        beside[rows - up, cols - back] = True
    from_seam = distance_to(beside, reach)
    barred = ((labels > 0) & ~usable) | (seam_mask(labels) & ~beside)
    clear = distance_to(barred, CLEARANCE) >= np.minimum(from_seam, CLEARANCE)
    free = usable & clear & (from_seam < reach)
    pieces, count = ndimage.label(free & ~_behind_holes(free, barred, beside))
    reached = np.zeros(count + 1, bool)
    reached[pieces[beside]] = True
    reached[0] = False
    area = reached[pieces]
    box = (window.around(area) | span).grown(1) & window
    return box, box.crop(area, window)


def _behind_holes(free: np.ndarray, barred: np.ndarray, seam: np.ndarray) -> np.ndarray:
    """A slit from each barred hole in the free pixels, straight away from the seam.

    A route round the far side of a hole, such as a cloud, would leave it behind as an island.
    """
    slits = np.zeros(free.shape, bool)
    gaps, count = ndimage.label(~free, np.ones((3, 3)))
    enclosed = np.ones(count + 1, bool)
    enclosed[np.r_[0, gaps[0], gaps[-1], gaps[:, 0], gaps[:, -1]]] = False
    if enclosed.any() and len(holes := np.argwhere(barred & enclosed[gaps])):
        holes = holes[np.unique(gaps[tuple(holes.T)], return_index=True)[1]]
        line = np.argwhere(seam)
        away = holes - line[spatial.cKDTree(line).query(holes)[1]]
        for hole, way in zip(holes, away / abs(away).max(1, keepdims=True).clip(1)):
            ray = np.rint(hole + np.arange(max(free.shape))[:, None] * way).astype(int)
            ray = ray[((ray >= 0) & (ray < free.shape)).all(1)]
            under = gaps[tuple(ray.T)]
            slits[tuple(ray[np.cumsum((under > 0) & ~enclosed[under]) == 0].T)] = True
        slits = (distance_to(slits, 3) < 3) & ~seam
    return slits


def specks_of(mask: np.ndarray) -> np.ndarray:
    """The pixels of a mask that lie in tiny pieces."""
    pieces = ndimage.label(mask)[0]
    return (np.bincount(pieces.ravel()) < SPECK)[pieces] & mask


def steps_of(corners: np.ndarray) -> np.ndarray:
    """A line along the edges of pixels, with a point at every pixel's corner."""
    sides = np.diff(corners, axis=0)
    return np.r_[corners[:1], np.sign(sides).repeat(np.abs(sides).sum(1), 0)].cumsum(0)


def winding(ring: np.ndarray, window: Window) -> np.ndarray:
    """How often a closed line goes anticlockwise round each pixel's centre."""
    x, y = (ring - (window.left + 0.5, window.top + 0.5)).T
    row = np.ceil(y).clip(0, window.height).astype(np.intp)
    counts = np.abs(np.diff(row))
    side = np.repeat(np.arange(len(counts)), counts)
    rows = np.arange(len(side)) + (np.minimum(row[:-1], row[1:]) + counts - counts.cumsum())[side]
    fall = np.diff(y)[side]
    cols = np.ceil(x[side] + (rows - y[side]) * np.diff(x)[side] / fall)
    turns = np.zeros((window.height, window.width + 1), np.int16)
    np.add.at(turns, (rows, cols.clip(0, window.width).astype(np.intp)), np.where(fall > 0, 1, -1))
    return turns.cumsum(1, dtype=np.int16)[:, :-1]
