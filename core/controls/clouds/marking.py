"""Marking the cloud, shadow and glint of a scene that is known to have some, tile by tile."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...grid.distance import distance_to
from ...grid.resample import repeat
from ...grid.tilemap import TILE, TileMap
from ...grid.window import Window
from ...runtime.job import checkpoint
from ...scenes.scene import Scene
from .comparing import Comparison, read
from .kinds import CLOUD, EDGE, GLINT, SHADOW
from .matching import AGREEING, Match, detail, likeness, local_mean, whiteness

#: In cells: how far a tile looks past its border, and the margin around all that is found.
HALO, MARGIN = 48, 3


class Witness(NamedTuple):
    """A scene to compare with, and the kinds that it is known to have itself."""

    scene: Scene
    match: Match
    kinds: frozenset[int]


class Search(NamedTuple):
    scene: Scene
    kinds: frozenset[int]
    witnesses: list[Witness]
    bands: list[int]
    #: In cells of `factor` pixels.
    tile: Window
    factor: int

    @property
    def memory(self) -> int:
        return self.tile.grown(HALO).area * 4 * (8 * len(self.bands) + 30)


def mark(search: Search) -> TileMap:
    """The kinds in one tile, at full resolution."""
    scene, factor = search.scene, search.factor
    window = search.tile.grown(HALO) & scene.frame.coarser(factor).grown(1)
    own, known = read(scene, search.bands, window, factor)
    cores, fringes = _weigh(search, own, known, window)
    bright = CLOUD if CLOUD in search.kinds else GLINT
    kinds = np.zeros(window.shape, np.uint8)
    found = {SHADOW: 1, bright: 0}
    for kind, side in found.items():
        kinds[distance_to(fringes[side], MARGIN + 1) <= MARGIN] = EDGE[kind]
    for kind, side in found.items():
        kinds[cores[side]] = kind
    marked, pixels = TileMap(np.uint8), search.tile.finer(factor) & scene.frame
    for key in pixels.tiles(TILE) if kinds.any() else ():
        part = Window.tile(*key, TILE) & pixels
        marked.write(part, repeat(kinds, window, factor, part) * scene.footprint.mask(part))
    return marked


def _weigh(
    search: Search, own: np.ndarray, known: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """Let the witnesses vote. Returns the cores and the whole extents, each of bright and dark."""
    strong, weak = np.zeros((2, 2, *window.shape), np.float32)
    cleared = np.zeros(window.shape, bool)
    for witness in search.witnesses:
        checkpoint()
        other, seen = read(witness.scene, search.bands, window, search.factor)
        pair = Comparison(own, witness.match.apply(other), known & seen, witness.match)
        if not pair.known.any():
            continue
        # A scene with no clouds of its own is seldom the odd one, and its vote counts for more.
        weight, least_blame = (1, 0.45) if witness.kinds else (2, 0.2)
        ours = (pair.blame > least_blame) | witness.match.overcast
        same = pair.known & (np.abs(pair.excess.mean(0)) < pair.threshold(1.5, 0.03))
        for side, change in enumerate((pair.whiter, pair.darker)):
            smooth = local_mean(change, pair.known, 3) * pair.known
            strong[side] += weight * (ours & (smooth > pair.threshold(3.5, 0.1)))
            weak[side] += weight * (ours & (smooth > pair.threshold(1.8, 0.04)))
        strong -= 0.9 * weight * same
        weak -= 0.9 * weight * same
        alike = likeness(*(detail(grey, pair.known) for grey in pair.greys))[0] > AGREEING
        cleared |= same & (alike | (not witness.kinds))
    cores = strong > 0
    if CLOUD in search.kinds:
        cores[0] = _with_lookalikes(cores[0], own, known & ~cleared, search.witnesses)
    elif GLINT not in search.kinds:
        cores[0] = False
    if search.kinds == {GLINT}:
        cores[1] = False
    return cores, np.stack([_joined(core, votes > 0) for core, votes in zip(cores, weak)])


def _with_lookalikes(
    cloud: np.ndarray, own: np.ndarray, doubtful: np.ndarray, witnesses: list[Witness]
) -> np.ndarray:
    """Extend the proven cloud over what is as white, where no other scene shows the ground."""
    if not cloud.any():
        return cloud
    level = np.median([witness.match.level for witness in witnesses], 0)
    contrast = np.median([witness.match.contrast for witness in witnesses])
    white = whiteness(own - level[:, None, None])
    return _joined(cloud, doubtful & (white > max(np.percentile(white[cloud], 25), contrast / 2)))


def _joined(seeds: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The seeds, and the patches of `more` that touch them."""
    patches, count = ndimage.label(seeds | more, np.ones((3, 3)))
    return np.bincount(patches[seeds], minlength=count + 1).astype(bool)[patches]
