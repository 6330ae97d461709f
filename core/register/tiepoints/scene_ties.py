"""Tie points between two scenes of any size, for `tiepoints` and the FOM seam method.

Matches on reduced copies guide those in full-size tiles. Points are (column, row) on the grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.cells import MEANS, SHARE
from ...grid.footprint import FULL
from ...grid.window import Window
from ...scenes.scan import FINEST_STORED
from ...scenes.scene import Scene
from ..corners import edge_corners
from ..correlation import agreement_around
from ..grey import Grey
from .guided import GUIDES, Clustering, Matches, Matching, follow, match, predict
from .merit import merit_at
from .patch import automatic_patches
from .repeats import proved

#: The reduced copies of an overlap have at most this many cells, and if possible are this wide.
MOST_CELLS, NARROWEST = 160_000, 32
#: Seek one coarse match (a guide) in each GUIDED_AREA pixels, and at least FEWEST_GUIDES.
GUIDED_AREA, FEWEST_GUIDES = 80**2, 48
PHOTO_GUIDES = 800
#: The side of the tiles that are matched at full resolution.
TILE = 640
#: Scenes are taken to be in register if this share of the coarse corners matches as they lie.
IN_REGISTER = 0.5
#: Chance makes small clusters too, so matches must reach a (count, or share of the corners). The
#: first pair is for coarse matches, and the second for fine ones that have no coarse guides.
CREDIBLE, CREDIBLE_UNGUIDED = (20, 0.12), (10, 0.3)
#: Their surroundings must also agree this well.
CONFIRMING = 0.25


class Ties(NamedTuple):
    """Each point's place in the first scene and in the second, its correlation and its FOM."""

    first: np.ndarray
    second: np.ndarray
    correlation: np.ndarray
    merit: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Ties]) -> Ties:
        none = cls(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0), np.zeros(0))
        return cls(*map(np.concatenate, zip(none, *parts)))

    @property
    def middle(self) -> np.ndarray:
        return (self.first + self.second) / 2

    def only(self, chosen: np.ndarray) -> Ties:
        return Ties(*(column[chosen] for column in self))


def grey_of(scene: Scene, window: Window, factor: int = 1) -> Grey:
    """The mean of a scene's bands in a window of cells."""
    if factor == 1:
        values = scene.pixels(window).mean(0, np.float32)
        return Grey(values, scene.clear(window) & np.isfinite(values))
    cells = scene.cells(window, factor)
    valid = cells[SHARE] == 1
    if factor in scene.footprint.levels:
        valid &= scene.footprint.cover(window, factor) == FULL
    return Grey(cells[MEANS].mean(0), valid)


def _fitting_factor(pixels: int) -> int:
    """The finest level at which so many pixels can be matched in one piece."""
    factor = 1
    while pixels > MOST_CELLS * factor**2:
        factor *= 2
    return factor


def _coarse_settings(settings: Matching, cells: int, corners: int) -> Matching:
    """Settings that track about `corners` corners on reduced copies of `cells` cells."""
    spacing = max(round((cells / corners) ** 0.5), 6)
    return Matching(reach=6, spacing=spacing, patch_correlation=settings.patch_correlation)


def coarse_matches(
    first: Scene,
    second: Scene,
    window: Window,
    settings: Matching,
    max_offset: int,
    hint: Window | None = None,
) -> Matches:
    """Matches on reduced copies of two georeferenced scenes, as pixels; none if in doubt.

    `hint` is a patch of the first scene to use instead of an automatic one. Where a pattern
    repeats and nothing unique decides, the georeferencing does: the matches nearest to it are
    returned, marked as `ambiguous`.
    """
    factor = finest = _fitting_factor(window.area)
    while factor < FINEST_STORED and min(window.shape) >= 2 * factor * NARROWEST:
        factor *= 2
    found = _matches_at(factor, first, second, window, settings, max_offset, hint)
    if found.ambiguous and factor > finest:
        # What is unique may be too small for the usual cells.
        found = _matches_at(finest, first, second, window, settings, max_offset, hint)
    return found


def _matches_at(
    factor: int,
    first: Scene,
    second: Scene,
    window: Window,
    settings: Matching,
    max_offset: int,
    hint: Window | None,
) -> Matches:
    cells = window.grown(max(max_offset, min(window.shape) if hint else 0)).coarser(factor)
    base, other = grey_of(first, cells, factor), grey_of(second, cells, factor)
    inner = window.coarser(factor).grown(Matching.window // 2)
    within = np.zeros(cells.shape, bool)
    within[(inner & cells).within(cells)] = True
    guides = max(window.area // GUIDED_AREA, FEWEST_GUIDES)
    settings = _coarse_settings(settings, inner.area, guides)
    if hint:
        found = match(base, other, settings, hint=_patch_in(hint, cells, factor))
        return _in_pixels(_confirmed(found, base, other, settings, CREDIBLE), cells, factor)
    whole, base = base, Grey(base.values, base.valid & within)
    corners = edge_corners(base, settings.spacing, settings.window // 2 + 1)
    found = nearest = follow(base, other, corners, settings, first_round=len(corners))
    reach = -(-max_offset // factor)
    if found.share < IN_REGISTER and max_offset:
        for patch in automatic_patches(base, other, settings.patch_correlation, reach)[:1]:
            # A patch that lies where the first search looked would only find the same again.
            if abs(patch.offset).max() > settings.reach / 2:
                moved = follow(base, other, corners, settings, patch)
                found = max(found, moved, key=lambda matches: len(matches.base))
    found = _confirmed(found, base, other, settings, CREDIBLE)
    if max_offset:
        found = proved(found, whole, other, settings, reach)
    if found.ambiguous:
        found = _confirmed(nearest, base, other, settings, CREDIBLE)._replace(ambiguous=True)
    return _in_pixels(found, cells, factor)


def coarse_photo_matches(
    first: Scene, second: Scene, settings: Matching, hint: Window | None = None
) -> Matches:
    """The same for photos, which each have a grid of their own and may overlap anywhere.

    Nothing but a `hint` vouches for a match that is `ambiguous`, so it has no points.
    """
    factor = _fitting_factor(max(first.frame.area, second.frame.area))
    cells = Window(0, 0, *(first.frame | second.frame)[2:]).coarser(factor)
    base, other = grey_of(first, cells, factor), grey_of(second, cells, factor)
    # Parallax carries a photo's points farther from its patch's offset.
    settings = replace(_coarse_settings(settings, cells.area, PHOTO_GUIDES), reach=10)
    found = match(base, other, settings, hint=hint and _patch_in(hint, cells, factor))
    found = _confirmed(found, base, other, settings, CREDIBLE)
    if not hint:
        found = proved(found, base, other, settings)
    if found.ambiguous:
        return Matches.none()._replace(ambiguous=True)
    return _in_pixels(found, cells, factor)


def _patch_in(hint: Window, cells: Window, factor: int) -> Window:
    return hint.coarser(factor).shifted(-cells.top, -cells.left)


def _in_pixels(found: Matches, cells: Window, factor: int) -> Matches:
    """Matches in a window of cells, as pixels of the grid."""
    base, other = ((points + _origin(cells)) * factor for points in found[:2])
    return found._replace(base=base, other=other)


def tiles_of(window: Window) -> list[Window]:
    """Nearly equal tiles: a sliver would have too few matches to tell outliers by."""
    rows, cols = (
        np.linspace(start, stop, 1 + -(-(stop - start) // TILE)).astype(int).tolist()
        for start, stop in (window[::2], window[1::2])
    )
    return [
        Window(top, left, bottom, right)
        for top, bottom in zip(rows, rows[1:])
        for left, right in zip(cols, cols[1:])
    ]


def ties_in(
    first: Scene,
    second: Scene,
    tile: Window,
    coarse: Matches,
    settings: Matching,
    wanted: np.ndarray | None = None,
) -> tuple[Ties, int]:
    """The tie points in a tile of the first scene, and how many corners were sought.

    `wanted` is a mask over the tile of where to look.
    """
    if wanted is not None:
        box = tile.around(wanted)
        tile, wanted = box, box.crop(wanted, tile)
    if not tile.area:
        return Ties.joined([]), 0
    border = settings.window // 2 + 1
    around = tile.grown(max(border, 6))
    base = grey_of(first, around)
    corners = edge_corners(base, settings.spacing, border) + _origin(around)
    if wanted is not None:
        corners = corners[wanted[corners[:, 1] - tile.top, corners[:, 0] - tile.left]]
    return _tracked(second, corners, coarse, settings, (base, around))


def ties_at(
    first: Scene, second: Scene, points: np.ndarray, coarse: Matches, settings: Matching
) -> Ties:
    """Ties at given points of the first scene, all close together. Unmatched ones drop out."""
    pixels = np.floor(points).astype(int)
    around = box_around(pixels).grown(settings.window // 2 + 1)
    alone = replace(settings, clustering=Clustering.NONE, shrink=False)
    return _tracked(second, pixels, coarse, alone, (grey_of(first, around), around))[0]


def _tracked(
    second: Scene,
    corners: np.ndarray,
    coarse: Matches,
    settings: Matching,
    read: tuple[Grey, Window],
) -> tuple[Ties, int]:
    """Track pixels of the first scene, of which a window is already read, into the second."""
    base, around = read
    expected = corners
    if coarse.sought and len(corners):
        shifts = predict(coarse.base, coarse.other - coarse.base, corners)[0]
        expected = corners + np.rint(shifts).astype(int)
    there = box_around(expected).grown(settings.window // 2 + 2 * settings.reach) & second.frame
    if not (len(corners) and there.area):
        return Ties.joined([]), 0
    other, here_origin, there_origin = grey_of(second, there), _origin(around), _origin(there)
    earlier = coarse._replace(base=coarse.base - here_origin, other=coarse.other - there_origin)
    # Without coarse matches, the two grids' own offset is all that is known.
    offset = here_origin - there_origin
    # Coarse matches already guide well enough to take many corners at once.
    at_once = len(corners) // 2 if coarse.sought else 0
    found = follow(
        base,
        other,
        corners - here_origin,
        settings,
        offset=offset,
        earlier=earlier,
        first_round=at_once,
    )
    sought = found.sought
    if not coarse.sought and settings.clustering != Clustering.NONE:
        found = _confirmed(found, base, other, settings, CREDIBLE_UNGUIDED)
    merit = merit_at(base, other, found.base, found.other)
    ties = Ties(found.base + here_origin, found.other + there_origin, found.correlation, merit)
    return ties, sought


def _confirmed(
    found: Matches, base: Grey, other: Grey, settings: Matching, enough: tuple[int, float]
) -> Matches:
    """The matches, or none if they may all be chance."""
    count = len(found.base)
    if count < max(GUIDES, min(enough[0], enough[1] * found.sought)):
        return Matches.none()
    some = np.s_[:: 1 + count // 64]
    around = agreement_around(
        base, other, found.base[some], found.other[some], settings.window // 2
    )
    return found if np.median(around) >= CONFIRMING else Matches.none()


def _origin(window: Window) -> np.ndarray:
    return np.array([window.left, window.top])


def box_around(points: np.ndarray) -> Window:
    """The smallest window that holds the pixels under some points."""
    if not len(points):
        return Window(0, 0, 0, 0)
    pixels = np.floor(points).astype(int)
    (left, top), (right, bottom) = pixels.min(0).tolist(), (pixels.max(0) + 1).tolist()
    return Window(top, left, bottom, right)
