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
from .casting import cast_shadows
from .comparing import Comparison, read
from .kinds import CLOUD, EDGE, GLINT, MARGIN, SHADOW
from .matching import Match, local_mean, mixed
from .testimony import CHARGES, Votes, testimony

#: In cells: how far a tile looks past its border, and the margin around all that is found.
HALO, MARGIN_WIDTH = 64, 3
#: A faint difference within this many cells of a cloud or a shadow may be part of it.
REACH = 24
#: Where this share of the surroundings is marked, the gaps are too.
CROWDED = 0.55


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


class Extent(NamedTuple):
    """Where one kind is sure, likely and possible."""

    core: np.ndarray
    edge: np.ndarray
    wide: np.ndarray


def mark(search: Search) -> TileMap:
    """The kinds in one tile, at full resolution."""
    scene, factor = search.scene, search.factor
    window = search.tile.grown(HALO) & scene.frame.coarser(factor).grown(1)
    own, known = read(scene, search.bands, window, factor)
    kinds = _kinds(search, own, known, _vote(search, own, known, window))
    marked, pixels = TileMap(np.uint8), search.tile.finer(factor) & scene.frame
    for key in pixels.tiles(TILE) if kinds.any() else ():
        part = Window.tile(*key, TILE) & pixels
        marked.write(part, repeat(kinds, window, factor, part) * scene.footprint.mask(part))
    return marked


def _vote(search: Search, own: np.ndarray, known: np.ndarray, window: Window) -> Votes:
    tally = np.zeros((len(Votes._fields), *window.shape), np.int16)
    for witness in search.witnesses:
        checkpoint()
        other, seen = read(witness.scene, search.bands, window, search.factor)
        pair = Comparison(own, witness.match.apply(other), known & seen, witness.match)
        if pair.known.any():
            votes = testimony(pair, bool(witness.kinds))
            # A witness with no clouds of its own counts double, and a tie goes against the scene.
            weight = np.int16(1 if witness.kinds else 2)
            tally += np.stack(votes) * (10 * weight)
            tally[:CHARGES] -= votes.cleared * (9 * weight)
    return Votes(*(tally > 0))


def _kinds(search: Search, own: np.ndarray, known: np.ndarray, votes: Votes) -> np.ndarray:
    """Keep the differences that have the marks of their kind, and add margins."""
    extents: dict[int, Extent] = {}
    cloud = np.zeros_like(known)
    if CLOUD in search.kinds:
        cloud = _with_lookalikes(_sure_bright(votes), own, known, votes, search.witnesses)
    if search.kinds != {GLINT}:
        extents[SHADOW] = _dark(cloud, votes)
    if CLOUD in search.kinds:
        extents[CLOUD] = _bright(cloud, votes)
    elif GLINT in search.kinds:
        extents[GLINT] = _bright(_sure_bright(votes), votes)
    kinds = np.zeros(known.shape, np.uint8)
    near = _near(np.any([extent.core for extent in extents.values()], 0), REACH)
    for kind, extent in extents.items():
        faint, plain = (votes.dim, votes.dark) if kind == SHADOW else (votes.hazy, votes.bright)
        faint = _without_specks(faint & (votes.seen_clear | plain))
        kinds[_near(extent.wide | faint & near, MARGIN_WIDTH)] = MARGIN[kind]
    kinds[(kinds == 0) & (local_mean(kinds > 0, known, 21) > CROWDED)] = MARGIN[list(extents)[-1]]
    for kind, extent in extents.items():
        kinds[_near(extent.edge, 1)] = EDGE[kind]
    for kind, extent in extents.items():
        kinds[extent.core] = kind
    return kinds


def _sure_bright(votes: Votes) -> np.ndarray:
    """Judged cell by cell, or a harvested field would pass for the cloud that it touches."""
    veiled = _near(_mostly(votes.soft_haze) & votes.pale, 2) & votes.pale
    return votes.bright & (_near(votes.thick, 2) | veiled & _soft_patches(votes))


def _soft_patches(votes: Votes) -> np.ndarray:
    return _with_share(votes.bright, votes.soft_haze, 0.12)


def _bright(core: np.ndarray, votes: Votes) -> Extent:
    patches = _joined(core | _soft_patches(votes), votes.bright)
    edge = core | votes.hazy & _near(core, 4) | patches & _near(_mostly(votes.soft_haze), 3)
    return Extent(core, edge, _joined(patches | edge, _without_specks(votes.hazy)))


def _dark(cloud: np.ndarray, votes: Votes) -> Extent:
    """A shadow has a soft edge, or lies where the clouds' shadows should."""
    cast = cast_shadows(cloud, votes.dark, votes.seen & ~cloud) & ~votes.cleared
    soft = _with_share(votes.dark, votes.soft_shade, 0.15)
    core = soft & _near(_mostly(votes.soft_shade), 4)
    core |= _near(cast, 2) & votes.dark | cast & votes.dim
    patches = soft | core | _with_share(votes.dark, cast, 0.3)
    edge = patches | cast | votes.dim & _near(core, 3)
    return Extent(core, edge, edge | _joined(patches, _without_specks(votes.dim)))


def _mostly(mask: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(mask.astype(np.float32), 7) > 0.4


def _without_specks(mask: np.ndarray) -> np.ndarray:
    return ndimage.binary_opening(mask, np.ones((2, 2)))


def _near(mask: np.ndarray, cells: int) -> np.ndarray:
    return distance_to(mask, cells + 1) <= cells


def _with_share(patches: np.ndarray, marks: np.ndarray, share: float) -> np.ndarray:
    """The patches of which at least this share has the marks."""
    labels, count = ndimage.label(patches)
    sizes, marked = (
        np.bincount(labels[x], minlength=count + 1) for x in (patches, patches & marks)
    )
    return ((marked >= share * sizes) & (marked >= 8))[labels]


def _with_lookalikes(
    cloud: np.ndarray, own: np.ndarray, known: np.ndarray, votes: Votes, witnesses: list[Witness]
) -> np.ndarray:
    """Extend the proven cloud over what is as white, where no other scene shows the ground."""
    if not cloud.any():
        return cloud
    matched = min((witness.match for witness in witnesses), key=lambda match: match.haze_noise)
    glow = mixed(matched.weights, own - matched.level[:, None, None])
    least = max(np.percentile(glow[cloud], 20), 0.4 * matched.contrast)
    white = known & (glow > least)
    # White ground that both scenes show has the same detail in both, if only along its outline.
    white &= ~_with_share(white & ~cloud, votes.cleared, 0.15)
    in_both = white & votes.seen & ~votes.seen_clear & (glow > 2 * least)
    return _joined(cloud | in_both, white & ~votes.cleared)


def _joined(seeds: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The seeds, and the patches of `more` that touch them."""
    patches, count = ndimage.label(seeds | more, np.ones((3, 3)))
    return np.bincount(patches[seeds], minlength=count + 1).astype(bool)[patches]
